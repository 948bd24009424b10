"""Lines of millions of points that draw quickly and lose no spike."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from streamcpd.inputs import Floats

_COLUMNS = 2400  # More than a panel has pixels across.
_STEPS_A_GAP = 10
_NARROWEST_GAP = 0.005  # of the view


def thinned(x: Floats, y: Floats, left: float, right: float, columns: int = _COLUMNS) -> tuple[Floats, Floats]:
    """The lowest and the highest point in each of so many columns between ``left`` and ``right``. ``x`` is sorted.

    >>> y = np.zeros(1000)
    >>> y[333] = 9
    >>> thinned(np.arange(1000.0), y, 0, 999, columns=4)[1]
    array([0., 0., 0., 9., 0., 0., 0., 0.])
    """
    first, last = max(int(np.searchsorted(x, left)) - 1, 0), int(np.searchsorted(x, right, "right")) + 1
    x, y = x[first:last], y[first:last]
    if len(x) <= 2 * columns:
        return x, y
    edges = np.linspace(left, right, columns + 1)
    starts = np.unique([0, *np.searchsorted(x, edges[:-1]), np.searchsorted(x, right, "right")])
    starts = starts[starts < len(x)]
    stops = np.append(starts[1:], len(x)) - 1
    low, high = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    rising = y[starts] <= y[stops]
    pairs = np.column_stack([np.where(rising, low, high), np.where(rising, high, low)])
    return np.column_stack([x[starts], x[stops]]).ravel(), pairs.ravel()


class ThinnedLine(Line2D):
    """Keeps every point, and thins those in view each time it is drawn, so that zooming in shows them all.

    It joins up across missing values, and breaks at gaps that are wide enough to see.
    """

    def __init__(self, x: Floats, y: Floats, **style: Any) -> None:
        known = np.isfinite(y)
        self._all = (x, y) if known.all() else (x[known], y[known])
        x = self._all[0]
        stride = len(x) // 1000 + 1
        self._step = float(np.median(x[1::stride] - x[:-1:stride])) if len(x) > 1 else 0.0
        self._view: tuple[float, float] | None = None
        super().__init__([], [], marker="o", markersize=2.6, markeredgewidth=0, **style)
        if len(x):
            self._show(x[0], x[-1])

    def draw(self, renderer: Any) -> None:
        if self.axes is not None:
            self._show(*sorted(self.axes.get_xlim()))
        super().draw(renderer)

    def _show(self, left: float, right: float) -> None:
        if self._view == (left, right):
            return
        self._view = left, right
        x, y = thinned(*self._all, left, right)
        few = len(x) <= 120
        gaps = np.flatnonzero(np.diff(x) > max(_STEPS_A_GAP * self._step, _NARROWEST_GAP * (right - left))) + 1
        x, y = np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)
        self.set_data(x, y)
        # A point between two gaps has no line to show it.
        beside = np.concatenate([[np.nan], x, [np.nan]])
        alone = ~(beside[:-2] < x) & ~(beside[2:] > x)
        self.set_markevery(np.flatnonzero(np.isfinite(x) & (alone | few)).tolist())


def line(axes: Axes, x: Floats, y: Floats, **style: Any) -> Line2D:
    return axes.add_line(ThinnedLine(x, y, **style))
