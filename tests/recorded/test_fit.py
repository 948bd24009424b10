"""``detect`` without a detector."""

import math
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.false_changes import NOISES, false_share
from streamcpd import detect
from streamcpd.recorded.fitting import search

T = np.arange(240)


def share_found(make, truths, margin, runs=20):
    """How often the changes are exactly the true ones."""
    rng = np.random.default_rng(0)
    found = [detect(make(rng)).change_points for _ in range(runs)]
    return np.mean([len(own) == len(truths) and np.allclose(own, truths, 0, margin) for own in found])


def noisy(shape, sd=1.0):
    return lambda rng: shape + sd * rng.standard_normal(np.shape(shape))


@pytest.mark.parametrize("noise", [name for name in NOISES if not name.startswith(("AR(2)", "AR(1), 0.9"))])
def test_alpha_holds_on_noise(noise):
    lengths, runs = (12, 30, 100, 300), 30
    share = np.mean([false_share(noise, length, runs) for length in lengths])
    assert share <= 0.05 + 3 * math.sqrt(0.05 * 0.95 / (runs * len(lengths)))


def test_a_smaller_alpha_holds_too():
    assert false_share("Exponential", 100, 400, alpha=0.005) <= 0.005 + 3 * math.sqrt(0.005 / 400)


CHANGES = {
    "a dozen points": (noisy(6.0 * (T[:12] >= 5)), [5], 0),
    "a step of 1.5 sd": (noisy(1.5 * (T >= 100)), [100], 8),
    "three from the start": (noisy(8.0 * (T >= 3)), [3], 0),
    "three from the end": (noisy(8.0 * (T >= 237)), [237], 0),
    "a brief plateau": (noisy(6.0 * ((T >= 100) & (T < 108))), [100, 108], 0),
    "a step on a trend": (noisy(0.2 * T - 6 * (T >= 150)), [150], 1),
    "a turn": (noisy(0.2 * np.abs(T - 80)), [80], 12),
    "a step in a season": (noisy(5 * np.sin(T * np.pi / 6) + 3 * (T >= 130)), [130], 3),
    "a step among outliers": (noisy(3.0 * (T >= 100) + 50 * (T % 67 == 20)), [100], 2),
    "a step in the spread": (noisy(0.0 * T, 1 + 3 * (T >= 120)), [120], 8),
    "a step in counts": (lambda rng: rng.poisson(1 + 3 * (T >= 60)), [60], 5),
    "a step in two of three": (noisy(np.outer(T >= 70, [2, 0, -2])), [70], 3),
    "a step with holes": (noisy(np.where(T % 7 == 3, np.nan, 0.1 * T + 6 * (T >= 120))), [120], 1),
    "none on a line": (noisy(0.5 * T), [], 0),
    "none on a parabola": (noisy(T**2 / 500), [], 0),
    "none in exponential growth": (noisy(10 * np.exp(T / 80)), [], 0),
    "none in noisy exponential growth": (lambda rng: np.exp(T / 60 + 0.03 * rng.standard_normal(240)), [], 0),
    "a step in exponential growth": (
        lambda rng: np.exp(T / 100 + 0.03 * rng.standard_normal(240) - 0.4 * (T >= 180)),
        [180],
        1,
    ),
    "none at a spike": (noisy(1e9 * (T == 100)), [], 0),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_changes_are_found_and_no_others(name):
    assert share_found(*CHANGES[name]) >= 0.75


@pytest.mark.parametrize(
    ("name", "what"), [("a step of 1.5 sd", "mean"), ("a turn", "trend"), ("a step in the spread", "variance")]
)
def test_a_change_says_what_changed(name, what):
    rng = np.random.default_rng(1)
    named = [change.what for _ in range(20) for change in detect(CHANGES[name][0](rng)).changes]
    assert named.count((what,)) >= 15


def test_a_turn_has_its_slopes_and_a_vector_its_components():
    rng = np.random.default_rng(1)
    [turn], [step] = (detect(CHANGES[name][0](rng)).changes for name in ("a turn", "a step in two of three"))
    assert (turn.before["slope"], turn.after["slope"]) == pytest.approx((-0.2, 0.2), abs=0.02)
    assert step.components == (0, 2)


@pytest.mark.parametrize("seed", range(5))
def test_every_step_between_constants_is_exact(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(12, 60, 9)
    x = np.repeat(rng.choice([-3, -1, 0.2, 1, 2], 9).cumsum(), lengths)
    assert detect(x).change_points == lengths.cumsum()[:-1].tolist()


@pytest.mark.parametrize("x", [[], [3.0], [1, 2], [1, 1, 9, 9], [None] * 20, [7.5] * 500, T, 1e9 + 0.1 * T])
def test_nothing_is_too_short_or_too_plain(x):
    result = detect(x)
    assert result.change_points == []
    assert repr(result).startswith("No change")


@pytest.mark.parametrize(("scale", "offset"), [(-1, 0), (1e-12, 0), (1e150, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    x = noisy(np.interp(T, [0, 60, 61, 150, 240], [0, 0, 5, 5, 25]))(np.random.default_rng(2))
    assert len(detect(x).change_points) == 2
    assert detect(scale * x + offset).change_points == detect(x).change_points


@pytest.mark.parametrize(
    ("shape", "sd", "period"),
    [
        (8 * np.sin(T * np.pi / 6) - 15 * (T >= 65), 5, 12),
        (-5.0 * (T % 7 > 4) + 3 * (T > 150), 1, 7),
        (T**2 / 800 + T / 3 + 3 * np.sin(T / 2.2), 0.3, 4.4 * np.pi),
    ],
    ids=["not a multiple", "weekends", "small beside a curved trend"],
)
def test_a_season_is_found(shape, sd, period):
    rng = np.random.default_rng(3)
    periods = [detect(noisy(shape, sd)(rng)).period for _ in range(10)]
    assert periods == pytest.approx([period] * 10, rel=0.02)


def test_a_long_series_keeps_its_small_and_its_brief_changes():
    x = np.random.default_rng(4).standard_normal(400_000)
    x[100_000:] += 0.2
    x[300_000:300_020] += 6
    slight, *brief = detect(x).changes
    assert slight.interval[0] <= 100_000 <= slight.interval[1]
    assert [change.index for change in brief] == [300_000, 300_020]


def test_a_burst_in_a_long_constant_is_found():
    x = np.zeros(400_000)
    x[[8000, 8005, 8010]] = 1
    assert detect(x).change_points == pytest.approx([8000, 8011], abs=5)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_all_partitions(seed):
    n, price, slope_price = 20, 2.0, 1.5
    x, sums = np.random.default_rng(seed).standard_normal(n).cumsum(), np.zeros((n + 1, 2))
    search.accumulate(x, np.empty(0), sums)

    def cost(a, b):
        flat = (b - a) * x[a:b].var()
        if b - a < search.SHORTEST_SLOPE:
            return flat if b - a >= search.SHORTEST else math.inf
        return min(flat, np.polyfit(T[a:b], x[a:b], 1, full=True)[1][0] + slope_price)

    costs = {pair: cost(*pair) + price for pair in combinations(range(n + 1), 2)}
    partitions = [(0, *cuts, n) for count in range(6) for cuts in combinations(range(3, n - 2), count)]
    best = min(partitions, key=lambda edges: sum(map(costs.get, pairwise(edges))))
    assert tuple(search.best_edges(sums, np.arange(n + 1), price, slope_price)) == best


RUNS_OF_VALUES = st.lists(st.tuples(st.floats() | st.integers(-3, 3), st.integers(1, 12)), max_size=30)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(RUNS_OF_VALUES)
@pytest.mark.filterwarnings("error")
def test_any_numbers_give_a_whole_result(runs):
    x = [value for value, count in runs for _ in range(count)]
    result = detect(x)
    assert result.change_points == sorted(set(result.change_points))
    assert all(0 < change.interval[0] <= change.index <= change.interval[1] < len(x) for change in result.changes)
    assert sum(segment.stop - segment.start for segment in result.segments) == len(x)
    assert 0 <= result.p_value <= 1
    assert result.p_value < 0.05 or not result.changes
    assert repr(result)
