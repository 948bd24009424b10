"""The clock that seasons and days follow: the user's time zone, as a table of its offsets from UTC."""

from __future__ import annotations

from bisect import bisect_left
from datetime import datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from streamcpd.kernels.runtime.compiling import kernel
from streamcpd.kernels.runtime.memory import FLOAT, View, at, record

DAY = 86_400.0
OFFSET = record(since=FLOAT, seconds=FLOAT)

_WEEK, _LAST = 7 * 86_400, 4_102_444_800  # the year 2100, after which the last offset stays


@lru_cache(maxsize=64)
def offsets_of(timezone: str) -> np.ndarray:
    """Each offset from UTC, with the time from which it holds."""
    if timezone == "UTC":
        return np.array([(-np.inf, 0.0)], OFFSET)
    zone = ZoneInfo(timezone)

    def offset(time: int) -> Any:
        return datetime.fromtimestamp(time, zone).utcoffset()

    table = [(-np.inf, offset(0))]
    for end in range(_WEEK, _LAST, _WEEK):
        if offset(end) != table[-1][1]:
            week = range(end - _WEEK, end + 1)
            since = week[bisect_left(week, True, key=lambda time: offset(time) != table[-1][1])]
            table.append((since, offset(since)))
    return np.array([(since, shift.total_seconds()) for since, shift in table], OFFSET)


@kernel
def utc_offset(run: View, time: float) -> float:
    """What to add to a time to get that of the user's clock."""
    offsets, low, high = at(OFFSET, run, run.offsets_at), 0, run.offset_count
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if offsets[middle].since <= time else (low, middle)
    return offsets[low].seconds
