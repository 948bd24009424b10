"""A result whose changes were found elsewhere, so that they can be drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from streamcpd.events import Event
from streamcpd.recorded.result import Result


def with_changes(result: Result, changes: Sequence[Event]) -> Result:
    """The result of a named detector with these changes in place of its own, and still its statistic."""
    findings: Any = _Given(result, changes)
    return Result(result._recording, findings)


class _Given:
    def __init__(self, result: Result, changes: Sequence[Event]) -> None:
        self._recording, self._own = result._recording, result._findings
        field = "time" if self._recording.span else "index"
        self._changes = sorted(changes, key=lambda event: getattr(event, field))
        self.places = [getattr(event, field) for event in self._changes]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def changes(self) -> Sequence[Event]:
        return self._changes

    def estimates(self) -> list[Mapping[str, Any]]:
        recording, estimates = self._recording, self.detector.estimates
        stretches = [recording.values[first:end] for first, end in recording.stretches(self.places)]
        if recording.span is None:
            return list(map(estimates, stretches))
        spans = pairwise([recording.span[0], *self.places, recording.span[1]])
        return [estimates(some, duration=last - first) for some, (first, last) in zip(stretches, spans, strict=True)]
