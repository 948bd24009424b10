"""Learns by how much a window's squared scores run above 1 while nothing changes.

Whitening takes out dependence at lag one. What is left, such as slow wander or calm and stormy spells, shows here.
"""

from __future__ import annotations

import math

from streamcpd.kernels.compiling import inline
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.memory import FLOAT, View, record

INFLATION = record(excess=FLOAT, count=FLOAT)

_PRIOR = 8.0  # looks at a score that was as it should be
_MEMORY = 512.0
_CLIP = 8.0


@inline
def observe(inflation: View, square: float) -> None:
    """Takes one look at a squared score. The start of a change that is not yet known can count only so much."""
    inflation.count = lesser(inflation.count + 1, _MEMORY)
    seen = lesser(square, _CLIP * (1 + greater(inflation.excess, 0.0))) - 1
    inflation.excess += (seen - inflation.excess) / (inflation.count + _PRIOR)


@inline
def factor(inflation: View) -> float:
    """What to divide the squared score by. An excess that chance explains is left out."""
    excess, chance = inflation.excess, math.sqrt(3 / (inflation.count + _PRIOR))
    return 1 + greater(excess - chance * chance / excess, 0.0) if excess > 0 else 1.0
