"""The streaming kernel of MeanVariance(noise="iid") against the paper's batch procedure."""

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.detectors.replay import replay
from tests.detectors.subjects import changes_in, run
from tests.kernels import paper

REGIONS = ("circle", "ellipse", "square")
# More windows than one vector instruction takes, and none a multiple of another.
WINDOWS = (7, 12, 25, 33, 64)


def detector(windows=WINDOWS, region="circle", threshold=4.0):
    return MeanVariance(windows=windows, region=region, threshold=threshold, noise="iid")


def skewed_regimes(seed, length=600):
    rng = np.random.default_rng(seed)
    lengths = np.diff([0, *np.sort(rng.integers(0, length, rng.integers(1, 8))), length])
    means, sds = rng.normal(0, 2, len(lengths)), rng.lognormal(0, 0.6, len(lengths))
    return np.repeat(means, lengths) + np.repeat(sds, lengths) * rng.gamma(4, 0.5, length)


def assert_statistics_agree(x, region, trusted=lambda places, h: places >= 0):
    for h, trace in replay(detector(region=region), x).traces().items():
        assert trace.places.tolist() == list(range(h, len(x) - h + 1))
        rows, table = trusted(trace.places, h), paper.scores(x, h)
        np.testing.assert_allclose(trace.components[rows], table[rows], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(trace.statistic[rows], paper.distance(table[rows], region), rtol=1e-6, atol=1e-6)


def test_the_oracle_on_a_case_worked_by_hand():
    # Left: mean 1, variance 2, third moment 2, v² 2. Right: mean 6, variance 6, third moment 0, v² 18.
    (row,) = paper.scores([0, 0, 3, 3, 6, 9], 3)
    assert row == pytest.approx((5 / (8 / 3) ** 0.5, 4 / (20 / 3) ** 0.5, 2 / (8 * 20) ** 0.5))


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(("scale", "level"), [(1, 0), (1, 1e9), (1, -1e12), (1e-100, 0), (1e100, 0)])
def test_statistics_agree_at_any_level_and_scale(region, scale, level):
    assert_statistics_agree(scale * skewed_regimes(0) + level, region)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(("spike", "level"), [(1e12, 0), (-1e12, 1e9), (1e3, 0), (1e300, 0)])
def test_statistics_agree_from_the_sample_on_which_a_spike_has_left(region, spike, level):
    x = skewed_regimes(1) + level
    x[200] += spike
    assert_statistics_agree(x, region, lambda places, h: (places - h > 200) | (places + h <= 200))


@pytest.mark.parametrize(
    "shape",
    [
        lambda noise, t: noise + 1e5 * (t >= 300),
        lambda noise, t: noise * np.where(t < 300, 1e9, 1),
        lambda noise, t: noise * 0.9**t,
        lambda noise, t: noise + 100 * t,
    ],
    ids=["a huge step", "the spread collapses", "the spread fades", "a steep trend"],
)
def test_statistics_agree_where_running_sums_lose_their_digits(shape):
    x = shape(np.random.default_rng(2).normal(size=900), np.arange(900))
    assert_statistics_agree(x, "circle", lambda places, h: (places == 300) | (abs(places - 300) >= h))


def test_beside_a_step_of_1e9_statistics_agree_and_at_it_they_are_capped():
    x = np.random.default_rng(2).normal(size=600) + 1e9 * (np.arange(600) >= 300)
    assert_statistics_agree(x, "circle", lambda places, h: abs(places - 300) >= h)
    (change,) = changes_in(run(detector((64,), threshold=6), x))
    assert change.index == 300 and 1e9 < change.statistic <= 1e9 * 64**0.5


def test_the_score_is_exact_after_millions_of_samples():
    rng, monitor = np.random.default_rng(3), Monitor(detector((10, 50)))
    for _ in range(6):
        x = 1e9 + rng.normal(size=500_000)
        monitor.update_many([None] * len(x), x)
        largest = max(paper.distance(paper.scores(x[-2 * h :], h), "circle")[0] for h in (10, 50))
        assert monitor.inspect(None).score * 4.0 == pytest.approx(largest, abs=1e-8)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("windows", [(20,), (20, 40), (10, 60), (15, 20, 25, 30, 35, 40)], ids=str)
def test_streaming_picks_and_merges_as_the_batch_algorithms_do(windows, region):
    by_window = dict.fromkeys(windows, 0)
    for seed in range(20):
        x, threshold = skewed_regimes(seed), (3.0, 4.0)[seed % 2]
        changes = changes_in(run(detector(windows, region, threshold), x))
        expected = paper.change_points(x, windows, region, threshold)
        assert sorted((change.index, change.window) for change in changes) == expected, seed
        for change in changes:
            by_window[change.window] += 1
    assert by_window[windows[0]] > 20 and (len(windows) == 1 or sum(by_window.values()) > by_window[windows[0]])


@pytest.mark.parametrize("region", REGIONS)
def test_a_change_carries_the_papers_statistic_strength_and_angle(region):
    x = skewed_regimes(4, 2000)
    changes = changes_in(run(detector((40, 80), region), x))
    assert changes
    for change in changes:
        h, place = change.window, change.index
        table = paper.scores(x[place - h : place + h], h)
        e, v, _ = table[0]
        assert change.statistic == pytest.approx(paper.distance(table, region)[0], rel=1e-9)
        assert (change.strength, change.angle) == pytest.approx((np.hypot(e, v) / h**0.5, np.arctan2(v, e)), rel=1e-9)


def test_estimates_are_those_of_the_windows_on_either_side():
    x = np.random.default_rng(5).normal(np.repeat([0, 9], 300), np.repeat([1, 2], 300))
    (change,) = changes_in(run(detector((50,), threshold=6), x))
    for side, values in ((change.before, x[250:300]), (change.after, x[300:350])):
        assert side == pytest.approx({"mean": values.mean(), "sd": values.std(ddof=1)})


def test_the_wait_is_capped_for_a_statistic_that_never_stops_climbing():
    """Here the batch procedure has its highest peak at the very end, so it could not decide anything before."""
    t = np.arange(3000)
    x = np.sin(t * np.pi / 2 + 0.3) + 0.05 * t + 2e-6 * t**2
    table = paper.scores(x, 40)
    assert paper.pick(table, 40, "circle", 4.0)[0] > 2900
    changes = changes_in(detector((40,)).update_many(x))
    assert changes[0].detected_index <= 5 * 40
    assert all(change.detected_index - change.index < 4 * 40 for change in changes)
    assert min(np.diff([change.index for change in changes])) >= 40
