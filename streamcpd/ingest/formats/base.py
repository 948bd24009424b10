"""What every format does, and the limits that hold for all."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamcpd.config.inputs import Limits
from streamcpd.ingest.cells import Problem
from streamcpd.ingest.formats.recognition import recognise
from streamcpd.ingest.table import Table

Payloads = Sequence[bytes | None]


class Format(ABC):
    name: str  # as in the config
    batched = False  # whether to count records, and not messages, for a monitor that names no field

    def __init__(self, limits: Limits) -> None:
        self.limits = limits

    @abstractmethod
    def read(self, offsets: np.ndarray, payloads: Payloads, keys: Payloads | None, timestamps: np.ndarray) -> Table:
        """A row for each record. What cannot be decoded is among the table's faults."""

    def ready(self, payloads: Iterable[bytes | None]) -> bool:
        """Whether ``read`` has what it needs. If not, this has waited a moment and said why: ask again."""
        return True

    def _within_limits(self, payloads: Any) -> bool:
        try:
            return max(map(len, payloads), default=0) <= self.limits.message_bytes
        except TypeError:
            return False

    def _refusal(self, payload: bytes | None) -> Problem | None:
        if payload is None:
            return Problem("malformed", "the message has no value")
        if len(payload) > self.limits.message_bytes:
            return Problem("too_large", f"longer than limits.message_bytes ({self.limits.message_bytes})")
        return None

    def _too_many(self) -> Problem:
        return Problem("too_large", f"more records than limits.records ({self.limits.records})")

    def _malformed(self, payload: bytes, cause: object) -> Problem:
        known = recognise(payload)
        if known and known.format != self.name:
            return Problem("malformed", f"it looks like {known.title}: {known.cure}")
        return Problem("malformed", str(cause)[:200])
