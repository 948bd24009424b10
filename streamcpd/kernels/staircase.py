"""Recognises a counter that moves so rarely that each of its steps looks like a change between two constants."""

from __future__ import annotations

from streamcpd.kernels.compiling import kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, record

STAIRCASE = record(stairs=INT, rise=FLOAT)  # the changes in a row that only climbed, or only fell, and their mean size

_REPORTED = 8
_LEAP = 8.0  # usual rises


@kernel
def is_one_more_stair(staircase: View, ring: Floats, mask: int, start: int, end: int, counts: bool) -> bool:
    """Whether the stretch only goes on as the last changes did. If it ``counts``, it is remembered."""
    highest = lowest = 0.0
    for place in range(start + 1, end):
        step = ring[place & mask] - ring[(place - 1) & mask]
        highest, lowest = greater(highest, step), lesser(lowest, step)
    rise = 0.0 if highest and lowest else highest + lowest
    alike = staircase.stairs > 0 and 0 < rise / staircase.rise < _LEAP
    known = alike and staircase.stairs >= _REPORTED
    if counts:
        staircase.stairs = staircase.stairs + 1 if alike else int(rise != 0)
        staircase.rise += (rise - staircase.rise) / lesser(greater(staircase.stairs, 1), _REPORTED)
    return known
