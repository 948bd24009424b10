"""What ``detect`` found, apart from how it is shown."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from streamcpd.events import Event, as_json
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
        return [self._recording.labelled(event) for event in self._findings.changes()]

    @cached_property
    def segments(self) -> list[Segment]:
        """The stretches between the changes, with estimates from the whole of each."""
        cuts, span = self._findings.cuts, self._recording.span
        stretches = self._recording.stretches(cuts)
        time_of = self._recording.time_of
        bounds = list(pairwise([span[0], *cuts, span[1]])) if span else [(a, b - 1) for a, b in stretches]
        return [
            Segment(start=a, stop=b, start_time=time_of(first), end_time=time_of(last), estimates=estimates)
            for (a, b), (first, last), estimates in zip(stretches, bounds, self._findings.estimates(cuts), strict=True)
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

    def traces(self) -> Mapping[Any, Any]:
        """For each window, the statistic along the series: its ``places``, ``statistic`` and ``components``."""
        return self._findings.traces()

    def to_dict(self) -> dict[str, Any]:
        """The changes, the segments and the evidence as valid JSON."""
        names = ("change_points", "threshold", "statistic", "p_value", "period")
        return {
            **{name: as_json(getattr(self, name)) for name in names},
            "changes": [event.to_dict() for event in self.changes],
            "segments": [as_json(asdict(segment)) for segment in self.segments],
        }
