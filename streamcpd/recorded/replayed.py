"""The findings of a detector that the caller named."""

# mypy takes a cached property for one that cannot be written.
# mypy: disable-error-code="override"

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from streamcpd.detectors import Detector
from streamcpd.detectors.replay import Replay
from streamcpd.detectors.traits import Traits
from streamcpd.events import Event
from streamcpd.recorded.findings import Findings
from streamcpd.recorded.placing import event_intervals, sample_intervals
from streamcpd.recorded.recording import Floats, Recording


class Replayed(Findings):
    """A run of a fresh copy of the detector over the whole recording."""

    detector: Detector

    def __init__(self, recording: Recording, detector: Detector, alpha: float | None) -> None:
        self._recording = recording
        self._run = run = _replay(recording, detector, alpha)
        self.detector, self.threshold, self._changes = run.detector, run.threshold, recording.changes_among(run.events)
        self.places = self.cuts = list(map(recording.place_of, self._changes))
        self.period = "1d" if run.has_daily_season else detector.period or None
        # The run knows the largest statistic of the windows, but a change may have come from other evidence.
        self.statistic = run.statistic = max([run.statistic, *(event.statistic or 0.0 for event in self._changes)])
        self.p_value = run.p_value

    @cached_property
    def _run(self) -> Replay:
        """A pickled result has only its detector, and runs that again for the traces."""
        return _replay(self._recording, self.detector.clone({"threshold": self.threshold, "arl": None}), None)

    @cached_property
    def changes(self) -> list[Event]:
        if not self._changes:
            return []
        place = event_intervals if self._recording.span else sample_intervals
        detector = self.detector.clone({"period": self.period}) if self.period else self.detector
        intervals = place(self._recording, Traits(detector), self._changes)
        return [replace(event, interval=interval) for event, interval in zip(self._changes, intervals, strict=True)]

    @cached_property
    def estimates(self) -> list[Mapping[str, Any]]:
        values, span, cuts = self._recording.values, self._recording.span, self.cuts
        if span is None:
            return [self.detector.estimates(values[a:b]) for a, b in pairwise([0, *cuts, len(values)])]
        stretches = zip(self._recording.stretches(cuts), pairwise([span[0], *cuts, span[1]]), strict=True)
        return [self.detector.estimates(values[a:b], duration=last - first) for (a, b), (first, last) in stretches]

    @cached_property
    def traces(self) -> Mapping[Any, Any]:
        return self._run.traces()


def _replay(recording: Recording, detector: Detector, alpha: float | None) -> Replay:
    start, end = recording.span or (None, None)
    times = None if recording.span else times_for(recording, detector)
    return Replay(detector, recording.values, alpha=alpha, times=times, start=start, end=end)


def times_for(recording: Recording, detector: Detector) -> Floats | None:
    """The samples' times in seconds, which only a season needs."""
    timeline = recording.timeline
    if timeline and ((detector.period is None and timeline.numeric) or Traits(detector).needs_times):
        return timeline.seconds
    return None
