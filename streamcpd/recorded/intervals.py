"""Where else a change could lie: the places that fit nearly as well as the best one.

The fall in deviance from the best place to the true one has a law that does not depend on the size of the change
(Siegmund, "Confidence Sets in Change-Point Problems"). It is stretched here for dependent noise and heavy tails.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcpd.recorded.recording import Floats

# The larger of two exponentials passes this with a chance of 5 %.
DROP = -2 * math.log(1 - math.sqrt(0.95))


class Profile(NamedTuple):
    """How well a cut before each sample but the first fits, and how far the noise of each side stretches that."""

    deviance: Floats
    stretch: tuple[float, float]


def plausible(profiles: Sequence[Profile], cut: int) -> tuple[int, int]:
    """The first and last place of a 95 % interval, from the profiles of all that changed. It holds ``cut``."""
    deviance = np.sum([profile.deviance for profile in profiles], axis=0)
    weights = np.array([max(profile.deviance.max(initial=0), 0) for profile in profiles])
    if not weights.any():
        return min(1, cut), max(len(deviance), cut)
    before, after = np.average([profile.stretch for profile in profiles], axis=0, weights=weights)
    best = int(np.argmax(deviance))
    # If the change truly came earlier, the samples that misled us belong to the later regime.
    allowed = DROP * np.where(np.arange(len(deviance)) < best, after, before)
    places = np.flatnonzero(deviance >= deviance[best] - allowed) + 1
    return min(int(places[0]), cut), max(int(places[-1]), cut)


def profile(x: Floats, cut: int, *, lines: bool = False, spreads: bool = False, t: Floats | None = None) -> Profile:
    """For two levels or two ``lines`` along ``t``, with one variance or two ``spreads``. ``cut`` is near the best."""
    n = len(x)
    if n < 4 or not (unit := np.abs(x - x[0]).max()) > 0:
        return Profile(np.zeros(max(n - 1, 0)), (1.0, 1.0))
    t = None if not lines else np.arange(float(n)) if t is None else t
    x = _residuals((x - x[0]) / unit, t)
    total = float(x @ x)
    if not total > 1e-24 * n:
        return Profile(np.zeros(n - 1), (1.0, 1.0))
    early, late = _unexplained(x, t)[:-1], _unexplained(x[::-1], None if t is None else t[::-1])[-2::-1]
    floor = 1e-12 * total / n
    if spreads:
        # One sample's worth of the quieter side keeps a few equal values from looking like perfect calm.
        cut = min(max(cut, 2), n - 2)
        sizes = np.arange(1, n)
        prior = 2 * min(early[cut - 1] / cut, late[cut - 1] / (n - cut)) + floor
        deviance = n * math.log(total / n) - sizes * np.log((early + prior) / (sizes + 1))
        deviance -= (n - sizes) * np.log((late + prior) / (n - sizes + 1))
        variance = 0.0
    else:
        variance = max(float((early + late).min()) / max(n - 3 - 2 * lines, 1), floor)
        deviance = (total - early - late) / variance
    best = int(np.argmax(deviance)) + 1
    sides = slice(best), slice(best, n)
    before, after = (_stretch(_residuals(x[side], None if t is None else t[side]), variance) for side in sides)
    return Profile(deviance, (before, after))


def _residuals(x: Floats, t: Floats | None) -> Floats:
    """About the mean, or about a line along ``t``."""
    x = x - x.mean()
    if t is None or t.min() == t.max():
        return x
    t = t - t.mean()
    return x - t * (t @ x) / (t @ t)


def _unexplained(x: Floats, t: Floats | None) -> Floats:
    """The residual sum of squares of the first sample, of the first two, and so on."""
    sizes, sums = np.arange(1.0, len(x) + 1), np.cumsum(x)
    squares = np.cumsum(x * x) - sums**2 / sizes
    if t is not None:
        t = t - t[0]
        centres = np.cumsum(t) / sizes
        moments, spans = np.cumsum(x * t) - sums * centres, np.cumsum(t * t) - sizes * centres**2
        squares -= np.divide(moments**2, spans, out=np.zeros(len(x)), where=spans > 0)
    return np.maximum(squares, 0.0)


def _stretch(left: Floats, assumed: float) -> float:
    """The long-run variance of a side's evidence, over what the deviance assumed: a variance, or 0 for its own."""
    n, squares = len(left), left * left
    variance = float(squares.mean())
    if n < 8 or not variance > 0:
        return 1.0
    memory = min(max(float(left[1:] @ left[:-1]) / n / variance, 0.0), 0.98)
    stretch = (1 + memory) / (1 - memory)
    if assumed:
        return max(stretch * variance / assumed, 1.0)
    return max(stretch, (float(squares @ squares) / n / variance**2 - 1) / 2)
