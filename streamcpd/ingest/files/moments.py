"""Times as messages carry them: ISO 8601, or an epoch in seconds, milli-, micro- or nanoseconds."""

from __future__ import annotations

import math
from datetime import UTC, datetime

import numpy as np

from streamcpd.ingest.files.options import quoted

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so the size of an epoch tells its unit.
_UNIT_LIMITS = (1e11, 1e14, 1e17)


def parse_time(value: object) -> float:
    """Epoch seconds from a date or an epoch in any unit. A date without an offset is taken as UTC.

    >>> parse_time("2024-01-01T01:00:00+01:00"), parse_time(1704067200500)
    (1704067200.0, 1704067200.5)
    """
    try:
        moment = _from_text(value.strip()) if isinstance(value, str) else value
        if isinstance(moment, datetime):
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if isinstance(moment, int | float) and not isinstance(moment, bool) and math.isfinite(moment):
            return moment / 1000 ** sum(abs(moment) >= limit for limit in _UNIT_LIMITS)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{quoted(value)} is not a time: expected ISO 8601 or an epoch")


def _from_text(text: str) -> datetime | float:
    if text.isdigit():
        return int(text)
    try:
        return float(text)
    except ValueError:
        return datetime.fromisoformat(text.upper())


def epoch_seconds(epochs: np.ndarray) -> np.ndarray:
    """Epoch seconds from epochs in any unit.

    >>> epoch_seconds(np.array([1704067200, 1704067200500])).tolist()
    [1704067200.0, 1704067200.5]
    """
    epochs = np.asarray(epochs, dtype=np.float64)
    return epochs / 1000.0 ** np.searchsorted(_UNIT_LIMITS, np.abs(epochs), side="right")
