"""What a stretch of input gave: events to send, and numbers to count."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamcpd.events import Event
from streamcpd.incidents import Notice
from streamcpd.incidents.signals import Signal
from streamcpd.ingest.samples import Batch, Rejection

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


@dataclass(frozen=True, slots=True)
class Raised:
    """An event of a monitor. ``labels`` are the fields of its key, by name."""

    offset: int
    monitor: str
    id: str
    event: Event
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)

    def record(self) -> dict[str, Any]:
        """The event as it leaves the service."""
        return {"monitor": self.monitor, "id": self.id, **self.event.to_dict(), "labels": dict(self.labels)}


def notice_record(notice: Notice) -> dict[str, Any]:
    """A notice as it leaves the service. ``kind`` tells it from the events, with which it may share a stream."""
    return {"kind": "incident", **notice.to_dict()}


class DetectorInputs(NamedTuple):
    """Inputs as a monitor's detector got them: rates for counters, aggregates for intervals, and events in order."""

    monitor: str
    keys: Sequence[Hashable]
    times: np.ndarray
    values: np.ndarray  # a row for each key


@dataclass
class Outcome:
    events: list[Raised] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    replayed: list[Signal] = field(default_factory=list)  # signals that were given before, and came again in a replay
    notices: list[Notice] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    samples: Counter[str] = field(default_factory=Counter)
    not_finite: Counter[str] = field(default_factory=Counter)
    new_series: list[tuple[str, Hashable]] = field(default_factory=list)
    fed: list[DetectorInputs] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)  # the monitors that have something to watch
    missed: list[tuple[str, Batch]] = field(default_factory=list)
    caught_up: bool = False  # whether the source has nothing more for now
    final: bool = False  # or for good

    def note_match(self, monitor: str, batch: Batch, matched: bool) -> None:
        if matched:
            self.matched.add(monitor)
        else:
            self.missed.append((monitor, batch))

    def add(self, later: Outcome) -> None:
        """Take in what is to be sent and counted of a later outcome."""
        self.events += later.events
        self.signals += later.signals
        self.new_series += later.new_series
        self.notices += later.notices
        self.rejections += later.rejections
        self.matched |= later.matched
        self.missed += later.missed
        self.samples.update(later.samples)
        self.not_finite.update(later.not_finite)
