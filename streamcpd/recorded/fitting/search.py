"""The best way to cut a series into flat and sloping pieces, at a given price for each cut and each slope.

Everything works on ``sums``, the running sums of x and of t * x, so the gain of any piece costs the same few steps.
Where t is more than the samples' count, as at uneven times, the sums of t and of its square follow in two more columns.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streamcpd.recorded.fitting.compiling import compiled, helper
from streamcpd.recorded.recording import Floats

Places = NDArray[np.int64]

SHORTEST = 3  # A shorter excursion is a spike.
SHORTEST_SLOPE = 5
_TRIES = 16  # Places tried in a stretch before the search narrows.


@compiled
def accumulate(x: Floats, t: Floats, sums: Floats) -> None:
    """An empty ``t`` counts the samples."""
    for i in range(len(x)):
        sums[i + 1, 0] = sums[i, 0] + x[i]
        sums[i + 1, 1] = sums[i, 1] + (t[i] if len(t) else i) * x[i]
    for i in range(len(t)):
        sums[i + 1, 2] = sums[i, 2] + t[i]
        sums[i + 1, 3] = sums[i, 3] + t[i] * t[i]


@helper
def _abscissa(sums: Floats, a: int, b: int) -> tuple[float, float]:
    """The mean of t in [a, b), and the sum of squares about it. That is infinite if rounding has drowned it."""
    size = float(b - a)
    if sums.shape[1] == 2:
        return 0.5 * (a + b - 1), size * (size * size - 1) / 12
    centre = (sums[b, 2] - sums[a, 2]) / size
    squares = sums[b, 3] - sums[a, 3] - size * centre * centre
    return centre, squares if squares > 1e-11 * sums[b, 3] else np.inf


@helper
def _piece(sums: Floats, a: int, b: int, slope_price: float) -> float:
    """The sum of squares that a level explains in [a, b), and that a slope does beyond its price."""
    total = sums[b, 0] - sums[a, 0]
    centre, squares = _abscissa(sums, a, b)
    moment = sums[b, 1] - sums[a, 1] - centre * total
    by_slope = moment * moment / squares - slope_price
    return total * total / (b - a) + (by_slope if by_slope > 0 and b - a >= SHORTEST_SLOPE else 0.0)


@helper
def _gain(sums: Floats, a: int, cut: int, b: int, slope_price: float) -> float:
    """How much more two pieces explain than one."""
    return _piece(sums, a, cut, slope_price) + _piece(sums, cut, b, slope_price) - _piece(sums, a, b, slope_price)


@compiled
def best_cut(sums: Floats, a: int, b: int, slope_price: float, tries: int) -> tuple[int, float]:
    """The cut of [a, b) with the largest gain, sought on a grid of ``tries`` places and then ever more finely."""
    best, most = a + SHORTEST, -np.inf
    first, last = a + SHORTEST, b - SHORTEST
    while True:
        stride = max((last - first) // tries, 1)
        for cut in range(first, last + 1, stride):
            both = _piece(sums, a, cut, slope_price) + _piece(sums, cut, b, slope_price)
            if both > most:
                best, most = cut, both
        if stride == 1:
            return best, most - _piece(sums, a, b, slope_price)
        first, last = max(best - stride, a + SHORTEST), min(best + stride, b - SHORTEST)


@compiled
def close_cuts(
    sums: Floats, a: int, cut: int, b: int, slope_price: float, early: float, late: float
) -> tuple[int, int]:
    """The first and the last cut of [a, b) that gain less than ``cut`` by no more than ``early`` or ``late``."""
    first, last, best = cut, cut, _gain(sums, a, cut, b, slope_price)
    for other in range(a + 1, b):
        if best - _gain(sums, a, other, b, slope_price) <= (early if other < cut else late):
            first, last = min(first, other), max(last, other)
    return first, last


@compiled
def find_candidates(sums: Floats, floor: float, slope_price: float, gains: NDArray[np.float32]) -> None:
    """Gives each place its gain if it is the best cut of a stretch. The stretches overlap and have every scale.

    Only stretches that show half of ``floor`` at one of their quarters are searched.
    """
    n = len(sums) - 1
    quarter = n // 4
    while quarter >= SHORTEST:
        for start in range(0, n - 2 * quarter, 2 * quarter):
            a = min(start, n - 4 * quarter)
            b = a + 4 * quarter
            if quarter < n // 256:
                between = -((sums[b, 0] - sums[a, 0]) ** 2) / 4
                for part in range(a, b, quarter):
                    between += (sums[part + quarter, 0] - sums[part, 0]) ** 2
                glimpse = 0.0
                for part in range(1, 4 if between > floor / 2 * quarter else 0):
                    glimpse = max(glimpse, _gain(sums, a, a + part * quarter, b, slope_price))
                if glimpse <= floor / 2:
                    continue
            for price in (slope_price, np.inf):
                cut, found = best_cut(sums, a, b if b + 4 <= n else n, price, min(n, _TRIES))
                gains[cut] = max(gains[cut], found)
        quarter //= 2


def best_edges(sums: Floats, places: Places, price: float, slope_price: float) -> Places:
    """The best choice among ``places``, which include both ends: optimal partitioning, pruned as in PELT."""
    numbers = np.zeros((2, len(places)), np.int64)
    return numbers[1, _partition(sums, places, price, slope_price, np.zeros(numbers.shape), numbers) :]


@compiled
def _partition(sums: Floats, places: Places, price: float, slope_price: float, floats: Floats, numbers: Places) -> int:
    """Leaves the edges at the end of the second row of ``numbers``, and returns where they begin."""
    count, worth, offers, previous, alive = len(places), floats[0], floats[1], numbers[0], numbers[1]
    living = 1
    for j in range(1, count):
        worth[j] = -np.inf
        for k in range(living):
            i = alive[k]
            offers[k] = np.inf
            if places[j] - places[i] >= SHORTEST:
                offers[k] = worth[i] + _piece(sums, places[i], places[j], slope_price)
                if offers[k] - price > worth[j]:
                    worth[j], previous[j] = offers[k] - price, i
        # A cut may have to pay for a second slope, so a start has lost only when it is behind by that as well.
        hopeless = worth[j] - (slope_price if slope_price < np.inf else 0.0) - price
        kept = 0
        for k in range(living):
            if offers[k] >= hopeless:
                alive[kept] = alive[k]
                kept += 1
        alive[kept] = j
        living = kept + 1
    j, first = count - 1, count - 1
    while j > 0:
        alive[first] = places[j]
        j, first = previous[j], first - 1
    alive[first] = places[0]
    return first


@compiled
def settle(sums: Floats, edges: Places, slope_price: float) -> None:
    """Moves each cut to the best place between its neighbours."""
    for k in range(1, len(edges) - 1):
        cut, most = best_cut(sums, edges[k - 1], edges[k + 1], slope_price, min(len(sums), 64 * _TRIES))
        if most > _gain(sums, edges[k - 1], edges[k], edges[k + 1], slope_price):
            edges[k] = cut


@compiled
def describe(sums: Floats, edges: Places, slope_price: float, lines: Floats, gains: Floats) -> float:
    """Writes each piece's level, slope and centre and each cut's gain, and returns the sum of squares explained."""
    explained = 0.0
    for k in range(len(lines)):
        a, b = edges[k], edges[k + 1]
        total = sums[b, 0] - sums[a, 0]
        centre, squares = _abscissa(sums, a, b)
        moment = sums[b, 1] - sums[a, 1] - centre * total
        sloping = _piece(sums, a, b, slope_price) > _piece(sums, a, b, np.inf)
        lines[k, 0], lines[k, 1], lines[k, 2] = total / (b - a), moment / squares if sloping else 0.0, centre
        explained += lines[k, 0] * total + lines[k, 1] * moment
        if k:
            gains[k - 1] = _gain(sums, edges[k - 1], a, b, slope_price)
    return explained


@compiled
def subtract(x: Floats, t: Floats, edges: Places, lines: Floats, k: int, first: int, left: Floats) -> None:
    """Fills ``left`` with what the pieces leave of x from ``first`` on, which lies in piece ``k``."""
    for i in range(first, first + len(left)):
        k += i >= edges[k + 1]
        left[i - first] = x[i] - lines[k, 0] - lines[k, 1] * ((t[i] if len(t) else i) - lines[k, 2])
