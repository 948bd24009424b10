"""A result whose changes were found elsewhere, or chosen among its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from streamcpd.events import Event
from streamcpd.recorded.result import Segmentation


def with_changes(result: Segmentation, events: Sequence[Event]) -> Segmentation:
    """The result with the changes among these events in place of its own, and still its statistic."""
    findings: Any = _Given(result, events)
    return type(result)(result._recording, findings)


def raised_in(result: Segmentation) -> Sequence[Event]:
    """The events of every kind that a result was given, if there are any but changes."""
    events = getattr(result._findings, "raised", ())
    return events if any(event.kind != "change" for event in events) else ()


class _Given:
    def __init__(self, result: Segmentation, events: Sequence[Event]) -> None:
        self._own, self.raised = result._findings, events
        field = "time" if result._recording.span else "index"
        self._changes = sorted((e for e in events if e.kind == "change"), key=lambda event: getattr(event, field))
        self.places = [getattr(event, field) for event in self._changes]
        # A detector's figures have a segment between each two changes. The fit's would draw a line across a step.
        self.cuts = self.places if result.detector else self._own.cuts

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def changes(self) -> Sequence[Event]:
        return self._changes
