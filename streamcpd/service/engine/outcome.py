"""What a stretch of input gave: events to send, and numbers to count."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamcpd.events import Event

REASONS = (
    "malformed",
    "too_large",
    "too_deep",
    "bad_key",
    "bad_time",
    "bad_value",
    "bad_channel",
    "not_finite",
    "late",
    "series_limit",
)


class Raised(NamedTuple):
    offset: int
    monitor: str
    id: str
    event: Event

    def record(self) -> dict[str, Any]:
        """The event as it leaves the service."""
        return {"monitor": self.monitor, "id": self.id, **self.event.to_dict()}


class Rejection(NamedTuple):
    offset: int
    monitor: str
    reason: str
    detail: str


@dataclass
class Outcome:
    events: list[Raised] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    samples: Counter[str] = field(default_factory=Counter)
    not_finite: Counter[str] = field(default_factory=Counter)
    new_series: list[tuple[str, Hashable]] = field(default_factory=list)

    def add(self, later: Outcome) -> None:
        """Take in what is to be sent and counted of a later outcome."""
        self.events += later.events
        self.rejections += later.rejections
        self.samples.update(later.samples)
        self.not_finite.update(later.not_finite)
