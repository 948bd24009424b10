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
    """

    start: int
    stop: int
    start_time: Any = None
    end_time: Any = None
    estimates: Mapping[str, Any] = field(default_factory=dict, hash=False)
