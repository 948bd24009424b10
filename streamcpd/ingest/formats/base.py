"""What every format does, and the limits that hold for all."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from streamcpd.ingest.cells import Problem
from streamcpd.ingest.dialect import Dialect
from streamcpd.ingest.formats.recognition import recognise
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes, Payloads, Table

if TYPE_CHECKING:
    from streamcpd.config.inputs import Limits

# What a message says once, such as its tags, is repeated for each record. That may fill so many messages.
MOST_REPEATS = 64


class Format(ABC):
    name: str  # as in the config
    batched = False  # whether to count records, and not messages, for a monitor that names no field

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.dialect = Dialect()
        self.most_repeated = MOST_REPEATS * max(limits.message_bytes, 1 << 20)

    @abstractmethod
    def read(self, payloads: Payloads, envelopes: Envelopes) -> Table:
        """A row for each record. What cannot be decoded is among the table's faults. A tombstone gives neither."""

    def ready(self, *payloads: Payloads) -> bool:
        """Whether ``read`` has what it needs. If not, this has waited a moment and said why: ask again."""
        return True

    def decode_key(self, key: bytes) -> str | None:
        """The text of a key that is encoded as the messages are."""
        return None

    def _admitted(self, payloads: Payloads) -> tuple[Spans, dict[int, Problem]]:
        """The payloads with ``None`` for those that are too long, and the problems of those by their numbers."""
        spans = Spans.of(payloads)
        long = spans.ends - spans.starts > self.limits.message_bytes
        refused = self._refusing(long, self._too_long())
        return Spans(spans.data, spans.starts, np.where(long, -1, spans.ends)) if refused else spans, refused

    @staticmethod
    def _refusing(messages: np.ndarray, problem: Problem) -> dict[int, Problem]:
        return dict.fromkeys(np.flatnonzero(messages).tolist(), problem)

    def _too_long(self) -> Problem:
        return Problem("too_large", f"longer than limits.message_bytes ({self.limits.message_bytes})")

    def _swollen(self) -> Problem:
        return Problem(
            "too_large", f"written out record by record, it is over {MOST_REPEATS} times limits.message_bytes"
        )

    def _too_many(self) -> Problem:
        return Problem("too_large", f"more records than limits.records ({self.limits.records})")

    def _malformed(self, payload: bytes, cause: object) -> Problem:
        known = recognise(payload)
        if known and known.format != self.name:
            return Problem("malformed", f"it looks like {known.title}: {known.cure}")
        return Problem("malformed", str(cause)[:200])
