"""The changes that one can plan for."""

from __future__ import annotations

from dataclasses import dataclass

from streamcpd.inputs import finite, positive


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
        finite("shift", self.shift)
        positive("sd", self.sd)
        if self.sd_after is not None:
            positive("sd_after", self.sd_after)
        if not -1 < finite("autocorrelation", self.autocorrelation) < 1:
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
        positive("rate", self.rate)
        positive("rate_after", self.rate_after, or_zero=True)
        if not 1e-6 <= positive("cv", self.cv) <= 1e6:
            raise ValueError(f"cv must lie between 1e-06 and 1e+06, not {self.cv!r}")
        if self.rate == self.rate_after:
            raise ValueError("rate_after is the same as the rate before, so nothing changes")
