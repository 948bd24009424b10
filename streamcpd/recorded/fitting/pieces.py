"""Ways to cut a series into flat and sloping pieces."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamcpd.recorded.fitting import search
from streamcpd.recorded.fitting.noise import EVEN, Noise, excerpts, noise_of
from streamcpd.recorded.fitting.search import Places
from streamcpd.recorded.recording import Floats

_ALL_PLACES = 200  # Up to this length every place is a candidate.
_MOST_CANDIDATES = 200_000
_PROMISING = 0.4  # A candidate gains this share of the price on its own. Beside other cuts it may gain more.
_BATCH = 128


@dataclass(frozen=True, eq=False)
class Pieces:
    """The series ``x``, of mean 0 and variance 1, cut at the inner ``edges``.

    A piece slopes along ``t`` if that explains more than ``slope_price``. An empty ``t`` counts the samples.
    """

    x: Floats
    t: Floats
    sums: Floats
    edges: Places
    slope_price: float

    @cached_property
    def _fit(self) -> tuple[Floats, Floats, float]:
        lines, gains = np.empty((self.cuts + 1, 3)), np.empty(self.cuts + 1)
        explained = search.describe(self.sums, self.edges, self.slope_price, lines, gains)
        return lines, gains[:-1], explained

    @property
    def slopes(self) -> Floats:
        return self._fit[0][:, 1]

    def times(self, first: int, last: int) -> Floats:
        return self.t[first:last] if len(self.t) else np.arange(first, last, dtype=float)

    @property
    def gains(self) -> Floats:
        """The sum of squares that each cut explains, given the others."""
        return self._fit[1]

    def left(self, first: int = 0, last: int | None = None) -> Floats:
        """What the pieces leave unexplained from ``first`` to ``last``."""
        left = np.empty((len(self.x) if last is None else last) - first)
        piece = int(self.edges.searchsorted(first, "right")) - 1
        search.subtract(self.x, self.t, self.edges, self._fit[0], piece, first, left)
        return left

    @cached_property
    def sample(self) -> Floats:
        """Enough of what is left to estimate its memory."""
        parts = [self.left(first, last) for first, last in excerpts(len(self.x))]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def variance(self) -> float:
        """That of what is left. It is a difference of sums, as long as that keeps enough digits."""
        variance = 1 - self._fit[2] / len(self.x)
        return variance if variance > 1e-5 else float(np.mean(self.left() ** 2))

    @property
    def cuts(self) -> int:
        return len(self.edges) - 2

    @cached_property
    def sloping(self) -> int:
        return int(np.count_nonzero(self.slopes))

    @property
    def parameters(self) -> int:
        return 1 + 2 * self.cuts + self.sloping

    @cached_property
    def noise(self) -> Noise:
        return noise_of(self.sample, self.variance, len(self.x), self.parameters)

    def around(self, k: int) -> tuple[int, int, int]:
        """Cut ``k`` between the edges before and after it."""
        a, cut, b = self.edges[k : k + 3].tolist()
        return a, cut, b

    def fitted(self, t: int) -> float:
        return float(self.x[t] - self.left(t, t + 1)[0])

    def without(self, cuts: Places, price: float) -> Pieces:
        """The best that remains when these cuts are given up."""
        return replace(self, edges=np.delete(self.edges, cuts + 1)).tidied(price)

    def tidied(self, price: float) -> Pieces:
        """With each cut moved to its best place, and those dropped that are then not worth ``price``."""
        search.settle(self.sums, edges := self.edges.copy(), self.slope_price)
        return replace(self, edges=search.best_edges(self.sums, edges, price, self.slope_price))


def best_gain(x: Floats) -> float:
    """The most that a step explains in any of many stretches."""
    sums, gains = np.zeros((len(x) + 1, 2)), np.zeros(len(x), np.float32)
    search.accumulate(x, EVEN, sums)
    search.find_candidates(sums, 0.0, np.inf, gains)
    return float(gains.max())


class Cutter:
    """Cuts one series at any price from ``lowest`` up."""

    def __init__(self, x: Floats, t: Floats, lowest: float) -> None:
        self._x, self._t, self._sums = x, t, np.zeros((len(x) + 1, 4 if len(t) else 2))
        search.accumulate(x, t, self._sums)
        if len(x) > _ALL_PLACES:
            gains = np.zeros(len(x), np.float32)
            search.find_candidates(self._sums, _PROMISING * lowest, lowest / 2, gains)
            places = np.flatnonzero(gains > _PROMISING * lowest)
            self._places = places[np.argsort(-gains[places], kind="stable")[:_MOST_CANDIDATES]]
            self._gains = gains[self._places]

    def whole(self, slope_price: float) -> Pieces:
        return Pieces(self._x, self._t, self._sums, np.array([0, len(self._x)]), slope_price)

    def once(self, slope_price: float) -> Pieces:
        """The best single cut, whatever it gains."""
        cut, _ = search.best_cut(self._sums, 0, len(self._x), slope_price, 1024)
        return Pieces(self._x, self._t, self._sums, np.array([0, cut, len(self._x)]), slope_price)

    def at(self, price: float, slope_price: float) -> Pieces:
        n = len(self._x)
        if n <= _ALL_PLACES:
            places = np.arange(n + 1)
        else:
            places = np.sort(np.concatenate([[0, n], self._places[self._gains > _PROMISING * price]]))
            places = self._thinned(places, 0.75 * price, slope_price)
        edges = search.best_edges(self._sums, places, price, slope_price)
        pieces = Pieces(self._x, self._t, self._sums, edges, slope_price)
        return pieces if n <= _ALL_PLACES else pieces.tidied(price).tidied(price)

    def _thinned(self, places: Places, price: float, slope_price: float) -> Places:
        """The candidates that are of use among their neighbours. Choosing from all at once takes quadratic time."""
        while len(places) > 4 * _BATCH:
            batches = (places[start : start + _BATCH + 1] for start in range(0, len(places) - 1, _BATCH))
            kept = np.unique(np.concatenate([search.best_edges(self._sums, b, price, slope_price) for b in batches]))
            if len(kept) > len(places) / 2:
                return kept
            places = kept
        return places
