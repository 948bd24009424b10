"""What ``detect`` found, apart from how it is shown."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import asdict
from functools import cached_property
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from streamcpd.events import Event, as_json
from streamcpd.recorded import storing
from streamcpd.recorded.findings import Findings
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.segment import Segment

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

_TINY = 1e-290


class Segmentation:
    """The changes and the segments, worked out when they are first asked for."""

    def __init__(self, recording: Recording, findings: Findings) -> None:
        self._recording = recording
        self._findings = findings

    def __getstate__(self) -> dict[str, Any]:
        return storing.plain(self._recording, self._findings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._recording, self._findings = storing.opened(state)

    @cached_property
    def change_points(self) -> list[Any]:
        """The index of the first sample of each new regime, in order. For event rates, the times of the changes."""
        return list(self.change_times if self._recording.span else self._findings.places)

    @cached_property
    def change_times(self) -> list[Any]:
        """The time of each change, of the type that came in. ``None`` for each if the series has no times."""
        return [self._recording.time_of(place) for place in self._findings.places]

    @cached_property
    def changes(self) -> list[Event]:
        """The ``change`` events: what changed, from what to what, the evidence, and an interval for the place."""
        return [self._recording.labelled(event) for event in self._findings.changes]

    @cached_property
    def segments(self) -> list[Segment]:
        """The stretches between the changes, with estimates from the whole of each."""
        cuts, span = self._findings.cuts, self._recording.span
        stretches = self._recording.stretches(cuts)
        time_of = self._recording.time_of
        bounds = list(pairwise([span[0], *cuts, span[1]])) if span else [(a, b - 1) for a, b in stretches]
        return [
            Segment(start=a, stop=b, start_time=time_of(first), end_time=time_of(last), estimates=estimates)
            for (a, b), (first, last), estimates in zip(stretches, bounds, self._findings.estimates, strict=True)
            if span or b > a
        ]

    @property
    def threshold(self) -> float:
        """What a change's statistic had to pass."""
        return self._findings.threshold

    @property
    def statistic(self) -> float:
        """The largest statistic along the series."""
        return self._findings.statistic

    @property
    def p_value(self) -> float:
        """The chance of so large a statistic, anywhere in a series of this length without a change.

        It is never 0. Below 1e-290 it is a bound that still falls as the statistic grows.
        """
        p_value = self._findings.p_value
        return max(_TINY / max(self.statistic, 1.0), sys.float_info.min) if p_value < _TINY else p_value

    @property
    def detector(self) -> Detector | None:
        """The copy of the detector that ran, or ``None`` if ``detect`` fitted levels and slopes by itself."""
        return self._findings.detector

    @property
    def period(self) -> Any:
        """The season that was taken out, if any: the detector's, given or learnt, or so many samples in hindsight."""
        return self._findings.period

    @property
    def _events(self) -> Sequence[Event]:
        """All that a live detector raised, or else the changes."""
        return self._findings.raised or self.changes

    def traces(self) -> Mapping[Any, Any]:
        """For each window, the statistic along the series: its ``places``, ``statistic`` and ``components``."""
        return self._findings.traces

    def to_dict(self) -> dict[str, Any]:
        """The changes, the segments and the evidence as valid JSON."""
        names = ("change_points", "threshold", "statistic", "p_value", "period")
        return {
            **{name: as_json(getattr(self, name)) for name in names},
            "changes": [event.to_dict() for event in self.changes],
            "segments": [as_json(asdict(segment)) for segment in self.segments],
        }


def with_changes(result: Segmentation, events: Sequence[Event]) -> Segmentation:
    """The result with the changes among these events in place of its own, and still its statistic."""
    recording, findings = result._recording, copy(result._findings)
    findings.changes = recording.changes_among(events)
    findings.raised = events if len(events) > len(findings.changes) else ()
    findings.places = list(map(recording.place_of, findings.changes))
    # A detector's figures have a segment between each two changes. The fit's would draw a line across a step.
    if result.detector and findings.places != findings.cuts:
        findings.cuts = findings.places
        vars(findings).pop("estimates", None)
    return type(result)(recording, findings)


def __getattr__(name: str) -> Any:
    """Pickles of the releases up to 90509ee name ``Result`` here."""
    if name != "Result":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("streamcpd.results").Result
