"""The columns that one monitor takes from a batch of messages."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from streamcpd.ingest.categorical import taken

if TYPE_CHECKING:
    from streamcpd.config import MonitorConfig
    from streamcpd.ingest.readings import Reading


class Rejection(NamedTuple):
    offset: int
    monitor: str
    reason: str
    detail: str


@dataclass(frozen=True)
class Samples:
    """Rows in the order of their offsets.

    ``values`` has one column for each value field, or the channel's number, or none. ``places`` say where a row first
    stood in the source, which differs from its offset after a repartition. ``readings`` mark the rows whose values
    are those of counters and histograms.
    """

    offsets: np.ndarray
    places: np.ndarray
    keys: Sequence[Hashable]
    times: np.ndarray
    values: np.ndarray
    readings: list[Reading | None] | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: Sequence[int] | np.ndarray) -> Samples:
        rows = np.asarray(rows, np.intp)
        keys = taken(self.keys, rows)
        readings = self.readings and [self.readings[row] for row in rows.tolist()]
        return Samples(self.offsets[rows], self.places[rows], keys, self.times[rows], self.values[rows], readings)

    def between(self, start: int, end: int) -> Samples:
        first, last = np.searchsorted(self.offsets, (start, end))
        return self if last - first == len(self) else self.take(np.arange(first, last))

    @staticmethod
    def joined(parts: Sequence[Samples]) -> Samples:
        offsets, places, times, values = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("offsets", "places", "times", "values")
        )
        readings = None
        if any(part.readings for part in parts):
            readings = [reading for part in parts for reading in part.readings or [None] * len(part)]
        return Samples(offsets, places, [key for part in parts for key in part.keys], times, values, readings)


class Batch(Protocol):
    """Consecutive messages of one partition."""

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        """The rows that the monitor selects and can use. Those that it cannot use are added to ``rejections``."""


def as_key(stored: Any) -> Hashable:
    """A key as it was before MessagePack made a list of it."""
    return tuple(stored) if isinstance(stored, list) else stored
