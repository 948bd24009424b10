"""From what a team will bear to what one series is allowed."""

from __future__ import annotations

from datetime import timedelta

from streamcpd.detectors import arguments

_MOST_SERIES = 10**12


def fleet_arl(*, every: float | str | timedelta, series: int = 1, sample_rate: float | None = None) -> float:
    """The ``arl`` at which all the series together raise one false alarm in the time ``every``, on average.

    Parameters
    ----------
    every
        Seconds, a ``timedelta``, or text such as ``"1w"``.
    series
        How many series share the budget. They need not be independent, but if they are not, alarms come in bursts.
    sample_rate
        Samples a second in each series. Leave it out for the rate detectors, whose ``arl`` is in seconds.

    Examples
    --------
    >>> fleet_arl(series=10_000, every="1w", sample_rate=1)
    6048000000.0
    """
    seconds = arguments.whole("series", series, 1, _MOST_SERIES) * arguments.seconds("every", every)
    return seconds if sample_rate is None else seconds * arguments.positive("sample_rate", sample_rate)
