"""Makes a window harder to impress on a stream whose changes keep undoing each other.

Very long gaps and very large clusters look like a change and its reversal. No dispersion foresees such tails, so each
window counts the pairs that fit inside it, less those that its threshold allows.
"""

from __future__ import annotations

import math

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.memory import FLOAT, INT, View, at, record
from streamcpd.kernels.merging import windows_of

# `place` and `rose` are of the last change.
WARY = record(pairs=FLOAT, place=INT, rose=INT)

_FREE_PAIRS, _MOST_PAIRS = 2.0, 20.0
_STEP = 0.2
_ALLOWED = 0.15  # pairs a window, over the Gaussian tail q exp(-q²/2): about a third of its false changes


@kernel
def _pairs(run: View, wary: View, h: int, place: int) -> float:
    allowed = _ALLOWED * run.threshold * math.exp(-run.threshold * run.threshold / 2) / h
    return greater(wary.pairs - allowed * abs(place - wary.place), 0.0)


@inline
def wariness(run: View, series: View, wary_at: int, number: int) -> float:
    """What a window's squared scores are to be divided by."""
    wary = at(WARY, series, wary_at)[number]
    if wary.pairs <= _FREE_PAIRS:
        return 1.0
    return 1 + _STEP * greater(_pairs(run, wary, windows_of(run)[number].h, series.ticks) - _FREE_PAIRS, 0.0)


@inline
def note_change(run: View, series: View, wary_at: int, place: int, rose: bool) -> None:
    for number in range(run.window_count):
        wary, h = at(WARY, series, wary_at)[number], windows_of(run)[number].h
        undone = wary.place > 0 and wary.rose != rose and abs(place - wary.place) < 2 * h
        wary.pairs = lesser(_pairs(run, wary, h, place) + undone, _MOST_PAIRS)
        wary.place, wary.rose = place, rose
