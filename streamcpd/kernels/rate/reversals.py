"""Makes a window harder to impress on a stream whose changes keep undoing each other.

Very long gaps and very large clusters probe like a change and its reversal. No dispersion foresees such tails, so each
window counts the pairs that fit inside it, less those that its threshold allows.
"""

from __future__ import annotations

import math

from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser

# `place` and `rose` are of the last change.
REVERSALS = record(pairs=FLOAT, place=INT, rose=INT)

_FREE_PAIRS, _MOST_PAIRS = 2.0, 20.0  # that cost nothing, so that an outage or two is seen, and that count at most
_STEP = 0.2  # what each further pair adds to the factor. More quietens sooner, and hides true flapping
_ALLOWED = 0.15  # pairs a window, over the Gaussian tail q exp(-q²/2): about a third of its false changes


@kernel
def _pairs(run: View, reversals: View, h: int, place: int) -> float:
    allowed = _ALLOWED * run.threshold * math.exp(-run.threshold * run.threshold / 2) / h
    return greater(reversals.pairs - allowed * abs(place - reversals.place), 0.0)


@inline
def reversal_factor(run: View, series: View, reversals_at: int, number: int) -> float:
    """What a window's squared scores are to be divided by."""
    reversals = at(REVERSALS, series, reversals_at)[number]
    if reversals.pairs <= _FREE_PAIRS:
        return 1.0
    return 1 + _STEP * greater(_pairs(run, reversals, windows_of(run)[number].h, series.ticks) - _FREE_PAIRS, 0.0)


@inline
def note_change(run: View, series: View, reversals_at: int, place: int, rose: bool) -> None:
    """Counts a change that undoes the last one, in each window that spans both."""
    for number in range(run.window_count):
        reversals, h = at(REVERSALS, series, reversals_at)[number], windows_of(run)[number].h
        undone = reversals.place > 0 and reversals.rose != rose and abs(place - reversals.place) < 2 * h
        reversals.pairs = lesser(_pairs(run, reversals, h, place) + undone, _MOST_PAIRS)
        reversals.place, reversals.rose = place, rose
