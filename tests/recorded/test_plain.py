"""What anyone would see in a plot, ``detect`` finds: once, at its place, and with its size."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcpd import detect

N = 2880
ROWS = np.arange(N)
TIMES = 1.7e9 + 300.0 * ROWS
WAVE = 100 - 25 * np.cos(2 * np.pi * ROWS / 288)

BACKGROUNDS = {
    "daily": lambda rng: WAVE + lfilter([0.5], [1, -0.98], rng.standard_normal(N)),
    "wandering": lambda rng: rng.standard_t(4, N).cumsum(),
    "spiky": lambda rng: rng.normal(0, 0.01, N) + rng.random(N) * (rng.random(N) < 0.05),
    "jobs": lambda rng: rng.normal(0, 0.01, N) + (rng.random(N // 6) < 0.1).repeat(6),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize(("length", "edge"), [(N, 1), (N, 10), (N, 40), (12, 1), (60, 10)])
def test_each_edge_of_a_move_beyond_the_whole_range_is_one_change(background, length, edge):
    rng = np.random.default_rng([length, edge])
    x, at = BACKGROUNDS[background](rng), int(rng.integers(1000, 1800))
    height, corners = 1.5 * np.ptp(x), at - 1 + np.cumsum([0, edge, length, edge])
    changes = detect(x + height * np.interp(ROWS, corners, [0, 1, 1, 0]), times=TIMES).changes
    for first, last, size in [(*corners[:2], height), (*corners[2:], -height)][: 1 + (length < N)]:
        [change] = [change for change in changes if first - 2 <= change.index <= last + 2]
        assert "mean" in change.what
        assert change.after["mean"] - change.before["mean"] == pytest.approx(size, rel=0.25)
        assert change.unusual == (size > 0)


@pytest.mark.parametrize("at", [1440, 1500, 1580])
def test_the_sides_of_a_change_include_the_season_at_that_place(at):
    x = WAVE * np.random.default_rng(at).lognormal(0, 0.03, N)
    x[at : at + 9] *= 1.6
    rise, fall = detect(x, times=TIMES, alpha=0.001).changes
    assert (rise.before["mean"], rise.after["mean"]) == pytest.approx(WAVE[at + 4] * np.array([1, 1.6]), rel=0.05)
    assert fall.after["mean"] == pytest.approx(WAVE[at + 9], rel=0.08)


def test_an_outage_does_not_hide_the_season():
    x = BACKGROUNDS["daily"](np.random.default_rng(0))
    x[1500:1560] = 0
    result = detect(x)
    assert result.period == pytest.approx(288, abs=1)
    assert {1500, 1560} <= set(result.change_points)


def test_a_collapse_outranks_a_slight_shift_in_a_quiet_stretch():
    rng = np.random.default_rng(0)
    x = np.repeat([34.1, 34.0, 0.6], 1000) + rng.normal(0, 0.02, 3000) + 3 * (rng.random(3000) < 0.05)
    strongest = max(detect(x).changes, key=lambda change: change.statistic)
    assert (strongest.index, "mean" in strongest.what) == (2000, True)


def test_a_total_whose_rate_drifts_is_no_counter():
    rate = 10 + lfilter([0.1], [1, -0.99], np.random.default_rng(0).standard_normal(800))
    assert detect(rate.cumsum()).change_points == []


def test_a_metric_that_is_never_zero_dies_in_its_quiet_hours():
    x = (WAVE - 72) * np.random.default_rng(0).lognormal(0, 0.3, N)
    x[1430:1450] = 0
    dies, returns = (change for change in detect(x, times=TIMES).changes if 1400 < change.index < 1500)
    assert (dies.index, dies.unusual, returns.index, returns.unusual) == (1430, True, 1450, False)


def test_a_huge_outage_leaves_no_echo_in_the_season():
    x = BACKGROUNDS["daily"](np.random.default_rng(1))
    for at, height in (900, 1500), (1500, 150):
        x += height * np.interp(ROWS, at + np.array([0, 10, 40, 50]), [0, 1, 1, 0])
    assert detect(x, times=TIMES).change_points == pytest.approx([905, 945, 1505, 1545], abs=3)


def test_a_few_steps_at_equal_distances_are_no_season():
    rng = np.random.default_rng(0)
    levels = 3.0 * (ROWS[:1000] // 100 % 2)
    assert {detect(rng.normal(levels)).period for _ in range(30)} == {None}
