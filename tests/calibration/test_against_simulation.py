"""The tail formulas against their limit processes, and against the detectors on normal noise."""

import math
from dataclasses import replace

import numpy as np
import pytest

from streamcpd.calibration import Law, p_value, threshold_for_alpha, threshold_for_arl
from streamcpd.detectors import Mean, MeanVariance, Movement
from tests.calibration.simulation import assert_count_near, largest_norms

RUNS = 6000


@pytest.mark.parametrize(
    ("dimension", "windows", "length", "error"),
    [
        (1, (10,), 500, 0.05),
        (1, (4, 8, 16), 300, 0.05),
        (1, (10, 12, 15, 20, 30), 300, 0.1),
        (1, (10, 200), 600, 0.05),
        (2, (50, 100, 200), 1000, 0.05),
        (2, (25, 50), 100, 0.1),
        (2, tuple(range(20, 61, 4)), 400, 0.2),
        (3, (60,), 500, 0.05),
        (10, (10, 20, 40), 200, 0.1),
    ],
    ids=str,
)
def test_alpha_is_the_chance_of_passing_the_threshold(dimension, windows, length, error):
    law, largest = Law(dimension, windows), largest_norms(dimension, windows, length, RUNS)
    for alpha in (0.2, 0.05, 0.01):
        assert_count_near(np.sum(largest > threshold_for_alpha(law, length, alpha)), alpha * RUNS, error)
    assert_count_near(sum(p_value(law, length, statistic) < 0.1 for statistic in largest), 0.1 * RUNS, error)


@pytest.mark.parametrize(("dimension", "windows"), [(1, (8,)), (1, (10, 20, 40)), (3, (5, 10, 15))], ids=str)
@pytest.mark.parametrize("arl", [5_000, 30_000])
def test_arl_is_the_time_between_excursions(dimension, windows, arl):
    length, runs = 1000, 4000
    largest = largest_norms(dimension, windows, length, runs, seed=1)
    passed = np.sum(largest > threshold_for_arl(Law(dimension, windows), arl))
    assert_count_near(passed, -math.expm1(-(length - 2 * windows[0]) / arl) * runs, 0.1)


def false_alarms(detector, samples, width=1, shape=lambda noise: noise):
    events = detector.update_many(shape(np.random.default_rng(2).standard_normal((samples, width))))
    return [event for event in events if event.kind == "alarm"]


@pytest.mark.parametrize(
    ("detector", "width", "shape"),
    [
        (Mean(windows=(10, 20, 40), arl=5000, covariance=np.eye(2)), 2, None),
        (Mean(windows=(6, 12), arl=5000, noise="iid"), 1, None),
        # With separate variances the law is too hopeful below 20: by 1.3 times in a window of 10.
        (Mean(windows=(20, 40), arl=5000, noise="iid"), 3, None),
        (Movement(windows=(15, 30), arl=5000, noise="iid"), 2, None),
        (Movement(windows=(30,), arl=5000, noise="iid"), 1, None),
        (Movement(windows=(10, 20), arl=5000, noise="iid", model="random"), 2, lambda noise: noise.cumsum(axis=0)),
    ],
    ids=["known covariance", "one estimated variance", "three", "slopes in a plane", "a trend", "a random walk"],
)
def test_the_laws_for_estimated_variances_keep_arl_in_small_windows(detector, width, shape):
    assert_count_near(len(false_alarms(detector, 1_500_000, width, shape or np.asarray)), 300, 0.15)


@pytest.mark.parametrize("windows", [(50, 100, 200), (1000,)], ids=str)
def test_early_alarms_take_the_share_of_arl_that_the_formula_gives_them(windows):
    detector, samples = MeanVariance(windows=windows, arl=10_000), 3_000_000
    threshold, alarms = detector.live_threshold, false_alarms(detector, samples)
    law = detector._law(1)
    share = law.alarm_rate(threshold) - replace(law, early=range(0)).alarm_rate(threshold)
    assert_count_near(sum(alarm.window not in windows for alarm in alarms), share * samples, 0.2)
    assert len(alarms) < 300 + 3 * 300**0.5
