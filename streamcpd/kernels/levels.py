"""Names and sizes a change in mean and variance."""

from __future__ import annotations

import math

from streamcpd.kernels.compiling import inline
from streamcpd.kernels.episodes import details_of, verdict_on
from streamcpd.kernels.lanes import greater
from streamcpd.kernels.layout import MEAN, VARIANCE
from streamcpd.kernels.memory import View

# Mean and sd before, mean and sd after, strength, angle.
DETAILS = 6
# The weaker of the two scores is named as well if chance would rarely make it so large.
ALSO = 3.0


@inline
def name_change(event: View, e: float, v: float, h: float) -> None:
    event.what = MEAN * (abs(e) >= abs(v) or abs(e) > ALSO) | VARIANCE * (abs(v) > abs(e) or abs(v) > ALSO)
    details = details_of(event)
    details[4], details[5] = math.sqrt((e * e + v * v) / h), math.atan2(v, e)


@inline
def size_change(run: View, event: View, before: tuple[float, float], after: tuple[float, float]) -> int:
    """Records the estimates, and gives the verdict on them. The mean, if it changed, says which way it went."""
    details = details_of(event)
    details[0], details[1], details[2], details[3] = before[0], before[1], after[0], after[1]
    shift = after[0] - before[0] if event.what & MEAN else 0.0
    widening = after[1] - before[1] if event.what & VARIANCE else 0.0
    size = greater(abs(shift), abs(widening))
    return verdict_on(run, size if (shift if event.what & MEAN else widening) >= 0 else -size)
