"""The formulas against averages of the statistic, which is computed here directly from simulated events."""

import math

import numpy as np
import pytest

from streamcpd.theory import detection_probability, distortion, required_window, shark_fin

CHANGE, WINDOW = 500, 150
PLACES = np.array([300.0, 380, 425, 470, 500, 530, 575, 620, 700])
CASES = {
    "rate and variance rise": ((0.2, 0.04), (0.05, 0.01)),
    "regular gaps, strong distortion": ((0.2, 0.005), (0.1, 0.001)),
    "the rate falls": ((0.1, 0.005), (0.2, 0.02)),
}


def events(rng, before, after, end=1000):
    parts = []
    for start, stop, (mean, variance) in ((0, CHANGE, before), (CHANGE, end, after)):
        gaps = rng.gamma(mean**2 / variance, variance / mean, int(1.5 * (stop - start) / mean))
        times = start + np.cumsum(gaps)
        parts.append(times[times <= stop])
    return np.concatenate(parts)


def difference_and_estimated_sd(times, place, window):
    first, middle, last = np.searchsorted(times, [place - window, place, place + window])
    gaps = np.diff(times[first:middle]), np.diff(times[middle:last])
    return last - 2 * middle + first, math.sqrt(window * sum(g.var(ddof=1) / g.mean() ** 3 for g in gaps))


@pytest.mark.parametrize(("before", "after"), CASES.values(), ids=CASES)
def test_the_statistic_scatters_about_the_distorted_fin(before, after):
    rng, runs = np.random.default_rng(1), 300
    streams = [events(rng, before, after) for _ in range(runs)]
    difference, sd = np.array([[difference_and_estimated_sd(s, t, WINDOW) for t in PLACES] for s in streams]).T
    model = {"change": CHANGE, "window": WINDOW, "before": before, "after": after}
    fin, factor = shark_fin(PLACES, **model), distortion(PLACES, **model)

    statistic = difference / sd
    # Four standard errors, and 1 % for the bias of a ratio in a finite window.
    margin = 4 * statistic.std(axis=1) / math.sqrt(runs) + 0.01 * abs(fin)
    assert np.all(abs(statistic.mean(axis=1) - factor * fin) < margin)
    # The distortion alone is the counts' true spread over the estimated one.
    assert difference.std(axis=1) / sd.mean(axis=1) == pytest.approx(factor, rel=4 / math.sqrt(2 * runs))


def test_the_bound_is_the_chance_at_the_change_and_below_the_chance_nearby():
    rng, runs = np.random.default_rng(2), 500
    model = {"before": (1 / 5, 1 / 25), "after": (1 / 6, 1 / 36)}
    streams = [events(rng, **model) for _ in range(runs)]
    places = (CHANGE, CHANGE - 20, CHANGE + 20)
    passed = np.array([[np.divide(*difference_and_estimated_sd(s, t, 100)) > 3 for t in places] for s in streams])

    bound = detection_probability(window=100, threshold=3, **model)
    assert passed[:, 0].mean() == pytest.approx(bound, abs=4 * 0.5 / math.sqrt(runs))
    assert passed.any(axis=1).mean() > bound


@pytest.mark.parametrize("probability", [0.2, 0.5, 0.99])
@pytest.mark.parametrize(("before", "after"), CASES.values(), ids=CASES)
def test_the_required_window_inverts_the_bound(probability, before, after):
    model = {"before": before, "after": after, "threshold": 4}
    window = required_window(probability=probability, **model)
    assert detection_probability(window=window, **model) == pytest.approx(probability)


def test_a_change_in_variance_alone_has_no_fin_and_no_window_finds_it():
    gaps = {"before": (0.2, 0.01), "after": (0.2, 0.09)}
    assert not shark_fin(PLACES, change=CHANGE, window=WINDOW, **gaps).any()
    assert distortion(PLACES, change=CHANGE, window=WINDOW, **gaps) == pytest.approx(1)
    assert required_window(probability=0.9, threshold=4, **gaps) == math.inf


@pytest.mark.filterwarnings("error")
def test_a_change_between_two_regular_beats_is_certain():
    gaps = {"before": (1, 0), "after": (2, 0)}
    assert list(shark_fin([0, CHANGE], change=CHANGE, window=WINDOW, **gaps)) == [0, -math.inf]
    assert list(distortion([0, CHANGE], change=CHANGE, window=WINDOW, **gaps)) == [1, 1]
    assert detection_probability(window=10, threshold=4, **gaps) == 1


def test_the_unit_of_time_does_not_matter():
    seconds = {"change": 500, "window": 150, "before": (0.2, 0.04), "after": (0.05, 0.01)}
    millis = {"change": 5e5, "window": 1.5e5, "before": (200, 4e4), "after": (50, 1e4)}
    for function in (shark_fin, distortion):
        assert function(1000 * PLACES, **millis) == pytest.approx(function(PLACES, **seconds))


@pytest.mark.parametrize(
    ("wrong", "error", "message"),
    [
        ({"before": 5}, TypeError, "before must be a pair"),
        ({"after": (0, 1)}, ValueError, "mean in after must be a finite number above 0"),
        ({"after": (1, -1)}, ValueError, "variance in after must not be negative"),
        ({"threshold": math.nan}, ValueError, "threshold must be a finite number"),
        ({"threshold": "4"}, TypeError, "threshold must be a number"),
        ({"probability": 90}, ValueError, "probability must lie between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(wrong, error, message):
    with pytest.raises(error, match=message):
        required_window(**{"probability": 0.9, "before": (1, 1), "after": (2, 4), "threshold": 4, **wrong})
