"""What the rate statistic G looks like around a change, and which window a change needs.

The formulas are those of Messer and Schneider, "The Shark Fin Function". They are limits for many events in a window.
``before`` and ``after`` are the (mean, variance) of the gaps between events: ``(1 / rate, 1 / rate**2)`` for a Poisson
process. Near a change, G is about ``distortion * (shark_fin + standard normal noise)``.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.inputs import Floats, chance, finite, positive

__all__ = ["detection_probability", "distortion", "required_window", "shark_fin"]

Gaps = tuple[float, float]


def shark_fin(t: ArrayLike, *, change: float, window: float, before: Gaps, after: Gaps) -> Floats:
    """The expected statistic at the times ``t``, were the variances known (equation 6 over the root of equation 7).

    It is 0 further than ``window`` from the time ``change``, peaks there, and is negative if the rate falls.

    Examples
    --------
    >>> shark_fin([300, 425, 500, 575], change=500, window=150, before=(0.2, 0.04), after=(0.05, 0.01)).round(1)
    array([ 0. , 13.3, 19.9,  8.3])
    """
    old, new = _regimes(before, after)
    left, right = _shares_after(t, change, window)
    return _ratio((new.rate - old.rate) * (right - left) * math.sqrt(window), _spread(old, new, left, right), 0.0)


def distortion(t: ArrayLike, *, change: float, window: float, before: Gaps, after: Gaps) -> Floats:
    """The factor by which estimating the variances scales the statistic at the times ``t`` (equation 21).

    A window that holds gaps of both regimes misjudges their variance. At the change itself neither does, so the
    factor is 1 there, as it is further than ``window`` away.

    Examples
    --------
    >>> distortion([300, 425, 500, 575], change=500, window=150, before=(0.2, 0.04), after=(0.05, 0.01)).round(3)
    array([1.   , 1.048, 1.   , 1.018])
    """
    old, new = _regimes(before, after)
    left, right = _shares_after(t, change, window)
    estimated = np.sqrt(_mixed_dispersion(old, new, left) + _mixed_dispersion(old, new, right))
    return _ratio(_spread(old, new, left, right), estimated, 1.0)


def detection_probability(*, window: float, before: Gaps, after: Gaps, threshold: float) -> float:
    """A lower bound for the chance that the statistic passes ``threshold`` near the change (equation 14).

    It counts only the place of the change itself, so the true chance is somewhat higher.

    Examples
    --------
    A Poisson process goes from 5 to 6 events a second:

    >>> round(detection_probability(window=100, before=(1 / 5, 1 / 25), after=(1 / 6, 1 / 36), threshold=3), 3)
    0.506
    """
    height = _strength(before, after) * math.sqrt(positive("window", window))
    return NormalDist().cdf(height - positive("threshold", threshold))


def required_window(*, probability: float, before: Gaps, after: Gaps, threshold: float) -> float:
    """The smallest window for which ``detection_probability`` reaches ``probability``.

    It is infinite if the rate does not change. For a very large change it can be shorter than a few gaps, where the
    limit does not hold: a window should also span some tens of events.

    Examples
    --------
    >>> round(required_window(probability=0.9, before=(1 / 5, 1 / 25), after=(1 / 6, 1 / 36), threshold=3))
    202
    """
    height = max(positive("threshold", threshold) + NormalDist().inv_cdf(chance("probability", probability)), 0.0)
    strength = _strength(before, after)
    if height == 0:
        return 0.0
    return (height / strength) ** 2 if strength else math.inf


class _Regime(NamedTuple):
    mean: float
    variance: float

    @property
    def rate(self) -> float:
        return 1 / self.mean

    @property
    def dispersion(self) -> float:
        """The variance of the count, per unit of time."""
        return self.variance / self.mean**3


def _strength(before: Gaps, after: Gaps) -> float:
    """The height of the fin for a window of 1."""
    return abs(float(shark_fin(0, change=0, window=1, before=before, after=after)))


def _shares_after(t: ArrayLike, change: float, window: float) -> tuple[Floats, Floats]:
    """How much of the left and of the right window lies after the change."""
    offset = (np.asarray(t, dtype=float) - finite("change", change)) / positive("window", window)
    return np.clip(offset, 0, 1), np.clip(offset + 1, 0, 1)


def _spread(old: _Regime, new: _Regime, left: Floats, right: Floats) -> Floats:
    """The true standard deviation of the difference in counts, over the root of the window."""
    return np.sqrt((2 - left - right) * old.dispersion + (left + right) * new.dispersion)


def _mixed_dispersion(old: _Regime, new: _Regime, share_of_time: Floats) -> Floats:
    """What a window estimates when it pools gaps of both regimes.

    This is the variance of a mixture. Equation 20 prints the sum of the two means where their difference belongs.
    """
    rate = (1 - share_of_time) * old.rate + share_of_time * new.rate
    share = share_of_time * new.rate / rate
    variance = (1 - share) * old.variance + share * new.variance + share * (1 - share) * (old.mean - new.mean) ** 2
    return variance * rate**3


def _ratio(top: Floats, bottom: Floats, undefined: float) -> Floats:
    """Regular gaps have no variance, so both parts can vanish."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((top == 0) & (bottom == 0), undefined, top / bottom)[()]


def _regimes(before: Gaps, after: Gaps) -> tuple[_Regime, _Regime]:
    return _regime("before", before), _regime("after", after)


def _regime(name: str, gaps: Any) -> _Regime:
    try:
        mean, variance = gaps
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair, the (mean, variance) of the gaps, not {gaps!r}") from None
    if finite(f"the variance in {name}", variance) < 0:
        raise ValueError(f"the variance in {name} must not be negative, not {variance!r}")
    return _Regime(positive(f"the mean in {name}", mean), float(variance))
