"""The variance of a window's count, from the gaps that lie wholly inside it.

Nothing is ever subtracted, so nothing drifts. Time is cut into blocks of one window. A window is the end of the last
block joined to the start of this one. A block's cells are turned into its ends, in place, when it is full.
"""

from __future__ import annotations

import numpy as np

from streamcpd.kernels.rate.grid import TALLY
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, View, at, record
from streamcpd.kernels.runtime.simd import greater

GAPS = record(left=FLOAT, right=FLOAT, head=TALLY, whole=TALLY)
UNKNOWN = -1.0


def gaps_for(h: int) -> np.dtype:
    """A window's memory. The last tally of the block stays empty, and the variances are those of the last h ticks."""
    return np.dtype([("gaps", GAPS), ("block", TALLY, h + 1), ("variances", FLOAT, h)])


@inline
def _join(earlier: View, later: View, joined: View) -> None:
    squares = earlier.squares + later.squares
    if earlier.count and later.count:
        squares += (later.first - earlier.last) ** 2
    first, last = earlier.first if earlier.count else later.first, later.last if later.count else earlier.last
    joined.count, joined.first, joined.last, joined.squares = earlier.count + later.count, first, last, squares


@inline
def _count_variance(tally: View, length: float) -> float:
    """The length times the gaps' variance over their mean cubed."""
    gaps, span = tally.count - 1, tally.last - tally.first
    if gaps < 2:
        return UNKNOWN
    if span == 0:  # events that all share one time came or failed to come as one
        return tally.count * tally.count
    mean = span / gaps
    return length / mean * greater(tally.squares / (mean * mean) - gaps, 0.0) / (gaps - 1)


@kernel
def slide_gaps(gaps: View, h: int, step: float, place: int, cell: View) -> None:
    """Takes a closed cell, and updates the variances of both windows."""
    slot, block = place % h, at(TALLY, gaps[1], 0)
    variances = at(FLOAT, block[h + 1], 0)
    _join(block[h], cell, block[slot])
    _join(gaps.head, cell, gaps.head)
    _join(block[slot + 1], gaps.head, gaps.whole)
    gaps.left = variances[slot]
    gaps.right = variances[slot] = _count_variance(gaps.whole, h * step)
    if slot == h - 1:
        for earlier in range(h - 2, -1, -1):
            _join(block[earlier], block[earlier + 1], block[earlier])
        gaps.head.count = gaps.head.squares = 0.0
