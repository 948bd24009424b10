"""Ways to cut a series into flat and sloping pieces."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamcpd.recorded.hindsight import search
from streamcpd.recorded.hindsight.noise import Noise, noise_of
from streamcpd.recorded.hindsight.search import Places
from streamcpd.recorded.recording import Floats

_ALL_PLACES = 200  # Up to this length every place is a candidate.
_MOST_CANDIDATES = 100_000


@dataclass(frozen=True, eq=False)
class Pieces:
    """The series ``x``, cut at the inner ``edges``. A piece slopes if that explains more than ``slope_price``."""

    x: Floats
    sums: Floats
    edges: Places
    slope_price: float

    @cached_property
    def _fit(self) -> tuple[Floats, Floats]:
        return search.remainder(self.x, self.sums, self.edges, self.slope_price)

    @property
    def left(self) -> Floats:
        """What the pieces leave unexplained."""
        return self._fit[0]

    @property
    def slopes(self) -> Floats:
        return self._fit[1]

    @property
    def cuts(self) -> int:
        return len(self.edges) - 2

    @property
    def sloping(self) -> int:
        return int(np.count_nonzero(self.slopes))

    @property
    def parameters(self) -> int:
        return 1 + 2 * self.cuts + self.sloping

    @cached_property
    def noise(self) -> Noise:
        return noise_of(self.left, self.parameters)

    @cached_property
    def gains(self) -> Floats:
        """The sum of squares that each cut explains, given the others."""
        return np.array([search.gain(self.sums, *self.around(k), self.slope_price) for k in range(self.cuts)])

    def around(self, k: int) -> tuple[int, int, int]:
        """Cut ``k`` between the edges before and after it."""
        a, cut, b = self.edges[k : k + 3].tolist()
        return a, cut, b

    def fitted(self, t: int) -> float:
        return float(self.x[t] - self.left[t])

    def without(self, cuts: Places, price: float) -> Pieces:
        """The best that remains when these cuts are given up."""
        return replace(self, edges=np.delete(self.edges, cuts + 1)).tidied(price)

    def tidied(self, price: float) -> Pieces:
        """With each cut moved to its best place, and those dropped that are then not worth ``price``."""
        edges = search.settled(self.sums, self.edges, self.slope_price)
        return replace(self, edges=search.best_edges(self.sums, edges, price, self.slope_price))


class Cutter:
    """Cuts one series at any price from ``lowest`` up."""

    def __init__(self, x: Floats, lowest: float) -> None:
        self._x, self._sums = x, search.running_sums(x)
        if len(x) > _ALL_PLACES:
            gains = search.candidate_gains(self._sums, lowest, lowest / 2)
            places = np.flatnonzero(gains > lowest / 4)
            self._places = places[np.argsort(-gains[places], kind="stable")[:_MOST_CANDIDATES]]
            self._gains = gains[self._places]

    def whole(self, slope_price: float) -> Pieces:
        return Pieces(self._x, self._sums, np.array([0, len(self._x)]), slope_price)

    def once(self, slope_price: float) -> Pieces:
        """The best single cut, whatever it gains."""
        cut, _ = search.best_cut(self._sums, 0, len(self._x), slope_price, 1024)
        return Pieces(self._x, self._sums, np.array([0, cut, len(self._x)]), slope_price)

    def at(self, price: float, slope_price: float) -> Pieces:
        n = len(self._x)
        if n <= _ALL_PLACES:
            places = np.arange(n + 1)
        else:
            places = np.sort(np.concatenate([[0, n], self._places[self._gains > price / 4]]))
        pieces = Pieces(self._x, self._sums, search.best_edges(self._sums, places, price, slope_price), slope_price)
        return pieces if n <= _ALL_PLACES else pieces.tidied(price).tidied(price)
