"""The null law of the CUSUM tests: the supremum of a weighted sum of squared Brownian bridges.

Equal weights have an exact series (Kiefer). Unequal weights are mapped to the equal-weight law, with a fractional
number of bridges, whose tail has the same height and slope at the observed value. No random numbers are drawn.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import gammaln, jv, jvp, zeta

# A random walk passes a level less often than a Brownian motion: as if the level were this many steps' sd higher.
_OVERSHOOT = float(-zeta(0.5) / math.sqrt(2 * math.pi))

# One minus a sum loses its digits below this, and the leading term of the tail takes over.
_SERIES_FLOOR = 1e-10


def weighted_tail(statistic: float, weights: NDArray[np.float64], steps: int) -> float:
    """The chance that the sum of ``weights[i] * bridge_i**2``, seen on a grid of ``steps``, passes ``statistic``."""
    largest = weights.max()
    if statistic <= 0 or largest <= 0:
        return 1.0
    level, bridges = _equal_weight_match(statistic / largest, weights[weights > 0] / largest)
    return equal_tail(_continuous(math.sqrt(level), steps) ** 2, bridges)


def one_sided_tail(statistic: float, steps: int) -> float:
    """The chance that one bridge, seen on a grid of ``steps``, rises above ``statistic``."""
    return math.exp(-2 * _continuous(statistic, steps) ** 2) if statistic > 0 else 1.0


def equal_tail(level: float, bridges: float) -> float:
    """The chance that the sum of so many squared bridges ever passes ``level``."""
    if 4 * level > bridges:
        leading = math.exp((bridges - 1) / 2 * math.log(2 * level) - 2 * level - gammaln(bridges / 2))
        leading *= 2 * math.sqrt(math.pi * (1 - (bridges - 1) / (4 * level)))
        if leading < _SERIES_FLOOR:
            return leading
    order = bridges / 2 - 1
    # The terms peak near the root of bridges * level, and have died out ten standard deviations further on.
    zeros = _bessel_zeros(order, math.sqrt(level) * (math.sqrt(bridges) + 10))
    logs = 2 * order * np.log(zeros) - zeros**2 / (2 * level) - 2 * np.log(abs(jv(order + 1, zeros)))
    below = 4 * np.exp(logs - gammaln(bridges / 2) - bridges / 2 * math.log(2 * level)).sum()
    return float(np.clip(1 - below, 0, 1))


def _continuous(level: float, steps: int) -> float:
    return level + _OVERSHOOT / math.sqrt(steps)


def _equal_weight_match(statistic: float, weights: NDArray[np.float64]) -> tuple[float, float]:
    """The level and number of unweighted bridges with the same saddlepoint at mid-time. The largest weight is 1."""
    # At mid-time a bridge has variance 1/4. The match is singular at the mean, so the body borrows it from just above.
    height = max(4 * statistic, 1.01 * weights.sum())

    # The tilt s is found as gap = 1 - 2s, which keeps its digits far out in the tail.
    rest = 1 - weights
    gap = brentq(lambda g: (weights / (rest + g * weights)).sum() - height, 0.5 / height, 1, xtol=1e-300)
    shrink = rest + gap * weights
    slope = (1 - gap) * height
    share = -np.log(shrink).sum() / slope
    ratio = brentq(lambda r: math.log(r) / (r - 1) - share, 1 + 1e-9, 4 / share**2)
    bridges = slope / (ratio - 1)

    # The two tails now agree in the exponent. This shift makes up for the factor in front (Barndorff-Nielsen's r*).
    factor = (1 - gap) * float(np.linalg.norm(weights / shrink)) / ((ratio - 1) * math.sqrt(bridges))
    shift = 2 * math.log(factor) / (1 - 1 / ratio)
    return (ratio * bridges + shift) * statistic / height, bridges


def _bessel_zeros(order: float, limit: float) -> NDArray[np.float64]:
    """The zeros of a Bessel function of any order from -1/2, up to ``limit``. SciPy has them for whole orders only."""
    grid = np.arange(max(order, 0.5), limit + 1)  # the zeros lie above the order, and about pi apart
    negative = jv(order, grid) < 0
    zeros = grid[:-1][negative[:-1] != negative[1:]] + 0.5
    for _ in range(5):
        zeros -= jv(order, zeros) / jvp(order, zeros)
    return zeros
