"""What a Monitor tells of its series."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from streamcpd.events import Event


@dataclass(frozen=True, kw_only=True)
class SeriesStatus:
    """How one series stands.

    Attributes
    ----------
    samples, skipped
        Its inputs so far: those that were used, and those that were not finite.
    score
        The windows' largest statistic over the threshold; 0 until a double window is full.
    alarm, unusual
        Whether an alarm is open, and whether that is an unusual one.
    last_time, last_change
        The time that it has reached, and its last ``change``. Either may be ``None``.

    Examples
    --------
    >>> from streamcpd import Monitor
    >>> from streamcpd.detectors import MeanVariance
    >>> monitor = Monitor(MeanVariance())
    >>> monitor.update("web-1", 20.5, time=1000.0)
    []
    >>> monitor.inspect("web-1")
    SeriesStatus(samples=1, skipped=0, score=0.0, alarm=False, last_time=1000.0, last_change=None, unusual=False)
    """

    samples: int
    skipped: int
    score: float
    alarm: bool
    last_time: float | None
    last_change: Event | None
    unusual: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Status:
    """How many series stand: the fields of :class:`SeriesStatus` as arrays, in the order of ``keys``.

    ``last_change_time`` and ``last_change_index`` say when the last change was confirmed, and
    ``last_unusual_time`` when the last unusual event was raised. A missing time is NaN, a missing index -1.

    ``severity`` is that of the newest sample or of the open alarm. ``away`` says that the series has not come back from
    an unusual sample. ``expected`` is what the newest sample should have been, and samples routinely lie from ``low``
    to ``high``. They are NaN but for a series of numbers with ``noise="auto"`` that has had 100 samples.

    Examples
    --------
    >>> from streamcpd import Monitor
    >>> from streamcpd.detectors import MeanVariance
    >>> monitor = Monitor(MeanVariance())
    >>> monitor.update_many(["a", "b", "a"], [1.0, 2.0, 3.0])
    []
    >>> monitor.status().keys, monitor.status().samples.tolist()
    (['a', 'b'], [2, 1])
    """

    keys: list[Hashable]
    samples: np.ndarray
    skipped: np.ndarray
    score: np.ndarray
    alarm: np.ndarray
    last_time: np.ndarray
    last_change_time: np.ndarray
    last_change_index: np.ndarray
    unusual: np.ndarray
    last_unusual_time: np.ndarray
    severity: np.ndarray
    away: np.ndarray
    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray
