"""The best way to cut a series into flat and sloping pieces, at a given price for each cut and each slope.

Everything works on ``sums``, the running sums of x and of t * x, so the gain of any piece costs the same few steps.
"""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from streamcpd.recorded.recording import Floats

Places = NDArray[np.int64]

SHORTEST = 3  # A shorter excursion is a spike.
SHORTEST_SLOPE = 5
_TRIES = 16  # Places tried in a stretch before the search narrows.


@njit(cache=True)
def running_sums(x: Floats) -> Floats:
    sums = np.zeros((len(x) + 1, 2))
    for t in range(len(x)):
        sums[t + 1, 0] = sums[t, 0] + x[t]
        sums[t + 1, 1] = sums[t, 1] + t * x[t]
    return sums


@njit(cache=True, error_model="numpy")
def _piece(sums: Floats, a: int, b: int, slope_price: float) -> float:
    """The sum of squares that a level explains in [a, b), and that a slope does beyond its price."""
    size = float(b - a)
    total = sums[b, 0] - sums[a, 0]
    moment = sums[b, 1] - sums[a, 1] - 0.5 * (a + b - 1) * total
    by_slope = 12 * moment * moment / (size * (size * size - 1)) - slope_price
    return total * total / size + (by_slope if by_slope > 0 and size >= SHORTEST_SLOPE else 0.0)


@njit(cache=True)
def gain(sums: Floats, a: int, cut: int, b: int, slope_price: float) -> float:
    """How much more two pieces explain than one."""
    return _piece(sums, a, cut, slope_price) + _piece(sums, cut, b, slope_price) - _piece(sums, a, b, slope_price)


@njit(cache=True)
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


@njit(cache=True)
def candidate_gains(sums: Floats, floor: float, slope_price: float) -> NDArray[np.float32]:
    """For each place, its gain if it is the best cut of a stretch. The stretches overlap and have every scale.

    Only stretches that show a quarter of ``floor`` at one of a few places are searched.
    """
    n = len(sums) - 1
    gains = np.zeros(n + 1, np.float32)
    size = n
    while size >= 4 * SHORTEST:
        for start in range(0, n - size // 2, size // 2):
            a = min(start, n - size)
            b = a + size
            glimpse = 0.0
            for part in range(1, 4):
                glimpse = max(glimpse, gain(sums, a, a + part * size // 4, b, slope_price))
            if glimpse > floor / 4 or size > n // 64:
                for price in (slope_price, np.inf):
                    cut, found = best_cut(sums, a, b, price, _TRIES)
                    gains[cut] = max(gains[cut], found)
        size //= 2
    return gains


@njit(cache=True)
def best_edges(sums: Floats, places: Places, price: float, slope_price: float) -> Places:
    """The best choice among ``places``, which run from 0 to the length: optimal partitioning, pruned as in PELT."""
    count = len(places)
    worth = np.zeros(count)
    previous = np.zeros(count, np.int64)
    alive = np.zeros(count, np.int64)
    offers = np.zeros(count)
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
    alive[first] = 0
    return alive[first:].copy()


@njit(cache=True)
def settled(sums: Floats, edges: Places, slope_price: float) -> Places:
    """The edges, with each cut moved to the best place between its neighbours."""
    edges = edges.copy()
    for k in range(1, len(edges) - 1):
        cut, most = best_cut(sums, edges[k - 1], edges[k + 1], slope_price, 64 * _TRIES)
        if most > gain(sums, edges[k - 1], edges[k], edges[k + 1], slope_price):
            edges[k] = cut
    return edges


@njit(cache=True, error_model="numpy")
def remainder(x: Floats, sums: Floats, edges: Places, slope_price: float) -> tuple[Floats, Floats]:
    """What the pieces leave of x between the first and the last edge, and each piece's slope, 0 if it is flat."""
    left = np.empty(edges[-1] - edges[0])
    slopes = np.zeros(len(edges) - 1)
    for k in range(len(slopes)):
        a, b = edges[k], edges[k + 1]
        size, middle, total = float(b - a), 0.5 * (a + b - 1), sums[b, 0] - sums[a, 0]
        if _piece(sums, a, b, slope_price) > _piece(sums, a, b, np.inf):
            slopes[k] = 12 * (sums[b, 1] - sums[a, 1] - middle * total) / (size * (size * size - 1))
        level = total / size
        for t in range(a, b):
            left[t - edges[0]] = x[t] - level - slopes[k] * (t - middle)
    return left, slopes
