"""The stretch between two changes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Segment:
    """A stretch of a recorded series without a change.

    Attributes
    ----------
    start, stop
        The segment is ``data[start:stop]``. For event rates they count events, of all channels together.
    start_time, end_time
        The times of its first and last sample, or ``None``. For event rates, the times between which it lies.
    estimates
        What holds in it, in the data's units, such as ``{"mean": 6.1, "sd": 0.4}``. Vectors have a list for each name.

    Examples
    --------
    >>> from streamcpd import detect
    >>> detect([20.0] * 30 + [35.0] * 30, times=range(1900, 1960)).segments[1]
    Segment(start=30, stop=60, start_time=1930, end_time=1959, estimates={'mean': 35.0, 'sd': 0.0})
    """

    start: int
    stop: int
    start_time: Any = None
    end_time: Any = None
    estimates: Mapping[str, Any] = field(default_factory=dict, hash=False)
