"""What the panels need to know of a result, worked out once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcpd import wording
from streamcpd.detectors.traits import Traits
from streamcpd.events import Event
from streamcpd.plots import style
from streamcpd.plots.lettering import distinct
from streamcpd.plots.thinning import Floats
from streamcpd.plots.timeaxis import time_axis
from streamcpd.recorded.result import Segmentation, with_changes

_MOST_NUMBERED = 12


def with_peaks(result: Segmentation) -> Segmentation:
    """A live detector raises a plain step before its windows have filled. In hindsight, its evidence is their peak."""
    if result.detector is None or Traits(result.detector).score not in ("mean", "moments") or not result.change_points:
        return result
    windows = result.detector.settings()["windows"]
    events = result._findings.raised or result._findings.changes

    def at_peak(event: Event) -> Event:
        for window, trace in result.traces().items():
            near = trace.statistic[slice(*np.searchsorted(trace.places, event.index + np.array([-1, 1]) * window / 4))]
            if (peak := float(np.fmax.reduce(near, initial=0.0))) > (event.statistic or 0.0):
                event = replace(event, window=window, statistic=peak)
        return event

    early = [event.kind == "change" and event.window not in windows for event in events]
    return (
        with_changes(result, [at_peak(e) if own else e for e, own in zip(events, early, strict=True)])
        if any(early)
        else result
    )


class Scene:
    """Places are indexes, or seconds for events."""

    def __init__(self, result: Segmentation) -> None:
        self.result, self.recording = with_peaks(result), result._recording
        self.places = list(result._findings.places)
        self.axis = time_axis(self.recording)
        self.settings: dict[str, Any] = result.detector.settings() if result.detector else {}
        self.score = Traits(result.detector).score if result.detector else "hindsight"
        self.is_track = self.score in ("slope", "increments")

    @cached_property
    def table(self) -> Floats:
        """The samples, with a column for each component."""
        values = self.recording.values
        return values if values.ndim == 2 else values[:, None]

    @cached_property
    def adjusted(self) -> Floats | None:
        """The same with the season taken out, where the fit found one."""
        values = self.result._findings.adjusted
        return None if values is None else values.reshape(self.table.shape)

    @property
    def dense(self) -> bool:
        """Whether the samples fill a solid area, which would hide what lies behind it."""
        return not self.recording.span and len(self.table) > 10_000

    @cached_property
    def width(self) -> int:
        """How many components or channels there are."""
        return self.settings.get("channels", 1) if self.recording.span else self.table.shape[1]

    @property
    def traces(self) -> Mapping[Any, Any]:
        return self.result.traces()

    @cached_property
    def colours(self) -> dict[Any, Any]:
        return dict(zip(self.traces, style.shades(len(self.traces)), strict=True))

    @cached_property
    def strongest(self) -> list[int]:
        """The changes that get a number and a place in the detail panels, in their order in time."""
        statistics = np.array([event.statistic for event in self.result.changes], dtype=float)
        return sorted(np.argsort(-statistics, kind="stable")[:_MOST_NUMBERED].tolist())

    @cached_property
    def intervals(self) -> Floats:
        """The two ends of each change's interval on the axis."""
        pairs = zip(self.result._findings.changes, self.places, strict=True)
        ends = np.array([event.interval or (place, place) for event, place in pairs]).reshape(-1, 2)
        return self.axis.before(ends)

    def name(self, component: int) -> str:
        recording = self.recording
        if self.width == 1:
            return wording.printable(recording.name)
        if recording.components:
            return wording.printable(recording.components[component])
        if self.is_track and self.width <= 3:
            return "xyz"[component]
        return f"{'channel' if recording.span else 'component'} {component}"

    @cached_property
    def short_names(self) -> list[str]:
        return distinct([self.name(j) or "value" for j in range(self.width)], 36 if self.width == 1 else 18)

    def estimates(self, name: str, component: int = 0) -> Floats:
        """One estimate of each segment, NaN where it has none."""
        values = (segment.estimates.get(name) for segment in self.result.segments)
        return np.array([value[component] if isinstance(value, list) else value for value in values], dtype=float)

    def window_of(self, number: int) -> Any:
        """The traced window that is nearest to the one which found this change."""
        window = self.result.changes[number].window
        return min(self.traces, key=lambda traced: abs(traced - window) if traced and window else 0)

    def is_peak(self, number: int) -> bool:
        """Whether a traced window found this change. Outages and slow changes have evidence of their own."""
        return self.score not in ("mean", "moments") or self.result.changes[number].window in self.traces

    def colour_of(self, number: int) -> Any:
        return self.colours[self.window_of(number)] if self.is_peak(number) else style.CHANGE

    def score_at(self, number: int) -> tuple[float, float, Floats] | None:
        """The place, statistic and components of the peak that raised a change. None if no trace has that peak."""
        if not self.is_peak(number):
            return None
        window, place = self.window_of(number), self.places[number]
        trace = self.traces[window]
        first = np.searchsorted(trace.places, place - (window or 0))
        last = np.searchsorted(trace.places, place + (window or 0), "right")
        if first == last:
            return None
        # A detector may settle the place some way from the peak, which is then known by its height.
        misses = np.abs(trace.statistic[first:last] - np.float64(self.result.changes[number].statistic))
        row = first + np.lexsort([np.abs(trace.places[first:last] - place), misses])[0]
        components = np.empty(0) if trace.components is None else trace.components[row].astype(float)
        return trace.places[row], float(trace.statistic[row]), components

    def components_shown(self, most: int) -> list[int]:
        """All if there is room, else those that changed most often."""
        named = [component for event in self.result.changes for component in event.components]
        counts = np.bincount(np.array(named, dtype=int), minlength=self.width)
        return sorted(np.argsort(-counts, kind="stable")[:most].tolist())

    def window_text(self, window: float) -> str:
        return wording.duration(window) if self.recording.span and self.axis.temporal else wording.number(window)
