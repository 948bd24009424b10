"""What a test returns."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CusumResult:
    """The outcome of a test for one change.

    Attributes
    ----------
    statistic
        The largest value of the test's CUSUM.
    p_value
        The chance of so large a statistic in a stationary series.
    change_point
        Where the CUSUM is largest: the index of the first value of the new regime, skipped values included. It means
        something only if ``p_value`` is small, and is ``None`` if the CUSUM never leaves 0.

    Examples
    --------
    >>> from streamcpd.cusum import berkes_test
    >>> berkes_test([7.0] * 100)
    CusumResult(statistic=0.0, p_value=1.0, change_point=None)
    """

    statistic: float
    p_value: float
    change_point: int | None
