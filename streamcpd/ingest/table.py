"""Rows with named fields: what every format and file is turned into."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamcpd.ingest.categorical import taken
from streamcpd.ingest.cells import Fields, Problem, Role
from streamcpd.ingest.dialect import Dialect
from streamcpd.ingest.selection import Selection

if TYPE_CHECKING:
    from streamcpd.config import MonitorConfig
    from streamcpd.ingest.readings import Reading
    from streamcpd.ingest.samples import Rejection, Samples

Payloads = Sequence[bytes | None]


class Envelopes(NamedTuple):
    """What messages have beside their payloads. ``timestamps`` are epoch seconds, or NaN."""

    offsets: np.ndarray
    timestamps: np.ndarray
    keys: Payloads | None = None

    def take(self, rows: np.ndarray) -> Envelopes:
        return Envelopes(self.offsets[rows], self.timestamps[rows], self.keys and taken(self.keys, rows))


class Table(ABC):
    """A row for each record. Those of one message share its envelope.

    ``times`` are those of a monitor that names no field for them. ``faults`` are the messages and records that could
    not be decoded, by offset; they have no row.
    """

    most_records = math.inf  # that a pattern may make of one message

    def __init__(self, envelopes: Envelopes) -> None:
        self.offsets, self.timestamps, self._keys = envelopes
        self.times = self.timestamps
        self.dialect = Dialect()
        self.faults: list[tuple[int, Problem]] = []

    @abstractmethod
    def column(self, path: str, role: Role) -> Sequence[Any]:
        """The field of every row, or ``MISSING``."""

    @abstractmethod
    def outline(self) -> str:
        """What the rows hold, in words for someone whose monitor found nothing in them."""

    def numbers(self, path: str, role: Role, rows: np.ndarray) -> np.ndarray | None:
        """The field of these rows, if they all hold numbers and there is a quicker way to them than ``column``."""
        return None

    def fields(self, patterns: Sequence[str], rows: np.ndarray) -> Fields:
        """The numbers in these rows whose paths match."""
        return Fields([], [], [])

    def text_fields(self) -> list[str]:
        """The paths that hold text in the first rows, unless rows name their own series."""
        return []

    def message_keys(self) -> Sequence[Hashable]:
        return [None] * len(self.offsets) if self._keys is None else self.dialect.keys(self._keys)

    def own_keys(self, paths: Sequence[str] | None) -> Sequence[Hashable] | None:
        """The keys of rows that name their series themselves."""
        return None

    def readings(self, all_counters: bool) -> list[Reading | None] | None:
        """What the rows say of their values, if some are not to be watched as they stand."""
        return None

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        return Selection(self, monitor).samples(rejections)
