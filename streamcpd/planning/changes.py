"""The changes that one can plan for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from streamcpd.detectors import arguments


@dataclass(frozen=True, kw_only=True)
class Step:
    """A lasting change in the mean or the spread of samples, in the data's units.

    Attributes
    ----------
    shift
        How far the mean moves, up or down.
    sd, sd_after
        The standard deviation before and after. By default it stays the same.
    autocorrelation
        That of neighbouring samples. The more alike they are, the less each one tells.

    Examples
    --------
    Latency with a standard deviation of 10 ms rises by 5 ms:

    >>> Step(shift=5, sd=10)
    Step(shift=5, sd=10, sd_after=None, autocorrelation=0.0)
    """

    shift: float = 0.0
    sd: float = 1.0
    sd_after: float | None = None
    autocorrelation: float = 0.0

    def __post_init__(self) -> None:
        _check_finite("shift", self.shift)
        arguments.positive("sd", self.sd)
        if self.sd_after is not None:
            arguments.positive("sd_after", self.sd_after)
        _check_finite("autocorrelation", self.autocorrelation)
        if not -1 < self.autocorrelation < 1:
            raise ValueError(f"autocorrelation must lie between -1 and 1, not {self.autocorrelation!r}")
        if self.shift == 0 and self.sd_after in (None, self.sd):
            raise ValueError("shift is 0 and the standard deviation stays the same, so nothing changes")


@dataclass(frozen=True, kw_only=True)
class RateChange:
    """A lasting change in the number of events a second.

    Attributes
    ----------
    rate, rate_after
        Events a second. A ``rate_after`` of 0 is a stream that dies.
    cv
        The standard deviation of the gaps between events, over their mean: 1 for a Poisson process, less for a
        heartbeat, more for bursts.

    Examples
    --------
    >>> RateChange(rate=5, rate_after=6)
    RateChange(rate=5, rate_after=6, cv=1.0)
    """

    rate: float
    rate_after: float
    cv: float = 1.0

    def __post_init__(self) -> None:
        arguments.positive("rate", self.rate)
        arguments.positive("rate_after", self.rate_after, or_zero=True)
        if not 1e-6 <= arguments.positive("cv", self.cv) <= 1e6:
            raise ValueError(f"cv must lie between 1e-06 and 1e+06, not {self.cv!r}")
        if self.rate == self.rate_after:
            raise ValueError("rate_after is the same as the rate before, so nothing changes")


def _check_finite(name: str, value: object) -> None:
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
