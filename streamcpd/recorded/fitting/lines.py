"""A segment's estimates, in the data's units."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from streamcpd.recorded.fitting.noise import medians
from streamcpd.recorded.recording import Floats

_GLITCH = 50  # Standard deviations of the other samples.


class Line(NamedTuple):
    """It passes through ``mean`` at the time ``centre``."""

    centre: float
    mean: float
    slope: float
    sd: float

    def at(self, t: Any) -> Any:
        return self.mean + self.slope * (t - self.centre)


def line_through(t: Floats, x: Floats, sloping: bool) -> Line:
    """The least-squares line, which is flat unless ``sloping``."""
    if not len(x):
        return Line(0.0, math.nan, 0.0, math.nan)
    origin = float(medians(x[:: len(x) // 9 + 1]))
    left = x - origin
    left /= (unit := float(np.abs(left).max()) or 1.0)
    # One or two samples can be so far out that the estimates would say nothing of the rest.
    if len(x) >= 10 and left @ left <= 3 + len(x) / _GLITCH**2:
        usual = np.partition(squares := left * left, -2)[:-2].mean()
        # Beside a constant, they are the rare events that the mean is there to count.
        if usual and not (sound := squares <= _GLITCH**2 * usual).all():
            return line_through(t[sound], x[sound], sloping)
    centre, mean, slope = float(t.sum()) / len(x), float(left.sum()) / len(x), 0.0
    left -= mean
    if sloping and len(x) > 2 and t[-1] > t[0]:
        t = t - centre
        slope = float(t @ left / (t @ t))
        left -= slope * t
    sd = math.sqrt(float(left @ left) / max(len(x) - 1 - bool(slope), 1))
    return Line(centre, origin + mean * unit, slope * unit, sd * unit if sd > 1e-12 else 0.0)
