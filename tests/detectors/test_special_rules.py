"""Cases that the plain statistic gets wrong. Each bound lies between the counts with and without one rule."""

import numpy as np
import pytest

from streamcpd.detectors import MeanVariance
from tests.detectors.noises import LONG_MEMORY, ODD, ar


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def changes(x, **options):
    detector = MeanVariance(**options)
    return [event for event in detector.update_many(x) + detector.flush() if event.kind == "change"]


def alarms(x, **options):
    return sum(event.kind == "alarm" for event in MeanVariance(**options).update_many(x))


def levels(rng, means, lengths):
    return rng.normal(np.repeat(means, lengths))


def test_a_step_that_many_windows_see_is_one_change(rng):
    assert sum(len(changes(levels(rng, [0, 3.5], 600))) == 1 for _ in range(60)) >= 55


def test_a_short_regime_is_measured_by_its_own_samples(rng):
    found = (changes(levels(rng, [0, 4, 0], [1000, 40, 500])) for _ in range(60))
    assert sum(any(abs(c.index - 1000) < 5 and abs(c.after["mean"] - 4) < 0.6 for c in each) for each in found) >= 55


def test_a_run_of_steps_is_not_taken_for_noise(rng):
    assert len(changes(levels(rng, [0, 2.5] * 20, 130))) >= 35


def test_a_ramp_does_not_hide_a_step_on_it(rng):
    t = np.arange(6000)
    found = (changes(0.05 * t + rng.normal(size=6000) + 6 * (t >= 4000)) for _ in range(15))
    assert sum(any(abs(c.index - 4000) < 5 for c in each) for each in found) >= 9


def test_a_steep_step_is_found_by_a_tiny_window(rng):
    found = (changes(levels(rng, [0, 4], [200, 100]), windows=8) for _ in range(60))
    assert sum(any(c.index == 200 for c in each) for each in found) >= 25


def test_the_steps_of_a_slow_counter_are_not_each_a_change(rng):
    assert len(changes(np.cumsum(rng.random(30_000) < 0.01))) <= 30


def test_errors_that_come_in_runs_are_not_taken_for_independent_ones(rng):
    assert sum(alarms(1.0 * (ar(rng.normal(size=1500), 0.5) > 1.6), arl=1e4) for _ in range(100)) <= 28


def test_a_young_series_that_wanders_is_given_the_benefit_of_the_doubt(rng):
    assert sum(len(changes(LONG_MEMORY["normal plus a slow wander"](rng, 1000))) for _ in range(100)) <= 92


def test_bursts_make_the_detector_cautious(rng):
    assert alarms(ar(rng.standard_t(3, 300_000), 0.7) + 2 * np.repeat(rng.random(30_000) < 0.002, 10)) <= 38


def test_two_tight_modes_keep_the_promise(rng):
    assert alarms(ODD["two tight modes"](rng, 500_000), arl=5e4) <= 10


def test_the_alarm_of_a_burst_is_cleared_once_it_has_faded(rng):
    events = (event for _ in range(40) for event in MeanVariance().update_many(levels(rng, [0, 3, 0], [1000, 12, 500])))
    assert sum(event.detected_index - event.index for event in events if event.kind == "cleared") <= 5000


def test_a_storm_keeps_its_alarm_open_whichever_way_the_samples_go(rng):
    assert sum(alarms(rng.normal(0, np.repeat([1, 4], [1000, 500]))) == 1 for _ in range(100)) >= 53


def test_whitening_does_not_blunt_errors_that_are_independent(rng):
    runs = (
        MeanVariance().update_many(1.0 * (rng.random(1060) < np.repeat([0.05, 0.3], [1000, 60]))) for _ in range(200)
    )
    assert sum(map(bool, runs)) >= 143


def test_a_young_random_walk_is_expected_to_go_far(rng):
    assert sum(len(changes(np.cumsum(rng.normal(size=1500)))) for _ in range(300)) <= 187


def test_a_step_during_warm_up_is_not_taken_for_noise(rng):
    found = (changes(levels(rng, [0, 6, 8], [70, 160, 200])) for _ in range(150))
    assert sum(any(abs(c.index - 230) <= 10 for c in each) for each in found) >= 137


def test_a_slope_is_not_reported_again_and_again(rng):
    """Without the rules for clumped ranks, for steps on a slope, or for a slope that goes on, it is."""
    ramp = 0.005 * np.maximum(np.arange(6000) - 1500, 0)
    assert sum(len(changes(ramp + rng.normal(size=6000))) for _ in range(40)) <= 72


def test_a_staircase_without_noise_is_no_run_of_changes(rng):
    ramp = 0.1 * np.maximum(np.arange(6000) - 1500, 0)
    assert sum(len(changes(np.round(ramp + rng.normal(0, 0.1, 6000)))) for _ in range(20)) <= 400
