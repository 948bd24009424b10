"""The findings of the fit: every component's changes, put into the data's units."""

# mypy takes a cached property for one that cannot be written.
# mypy: disable-error-code="override"

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from streamcpd.events import Event
from streamcpd.recorded import intervals, routine
from streamcpd.recorded.findings import Findings, FitTrace
from streamcpd.recorded.fitting.clock import Clock
from streamcpd.recorded.fitting.column import fit_column
from streamcpd.recorded.fitting.judging import chance, needed
from streamcpd.recorded.fitting.lines import Line, line_through
from streamcpd.recorded.fitting.search import SHORTEST, Places
from streamcpd.recorded.fitting.sightings import Sighting, merged
from streamcpd.recorded.fitting.steps import zero_runs
from streamcpd.recorded.recording import Floats, Recording

_WHAT = ("mean", "trend", "variance")
_LARGEST = 1e300  # Sums and differences of larger values overflow.
_NEAREST = 9  # Samples beside a change that show its level, where a segment's line does not.


class _Component:
    """One component's usable samples, without their season, and what was found in them."""

    def __init__(self, values: Floats, clock: Clock, alpha: float) -> None:
        self.rows = np.flatnonzero(np.isfinite(values))
        x = np.ascontiguousarray(values) if len(self.rows) == len(values) else values[self.rows]
        if len(x) and max(x.max(), -x.min()) > _LARGEST:
            x = np.clip(x, -_LARGEST, _LARGEST)
        self.column = column = fit_column(x, self.rows, clock, needed(len(values), alpha))
        runs, evidence = zero_runs(x), 4 * needed(len(values), alpha)
        zeros = [Sighting(at, at, at, evidence).at(self.rows) for run in runs for at in run if 0 < at < len(x)]
        self.outages = {int(self.rows[a]) for a, _ in runs}
        self.sightings = [sighting.at(column.rows) for sighting in column.sightings]
        if zeros:
            inside = [range(self.rows[a] + 1, self.rows[b - 1] + 1) for a, b in runs]
            self.sightings = merged(zeros, [s for s in self.sightings if not any(s.place in run for run in inside)])
        self.ticks = self.rows.astype(float) if clock.ticks is None else clock.ticks[self.rows]
        self.season = None if column.season is None else np.interp(self.rows, column.rows, column.season)
        self.values = x if self.season is None else x - self.season
        self._sloping = np.zeros(len(x), bool)
        for a, b in column.sloping:
            self._sloping[slice(*self.rows.searchsorted([column.rows[a], column.rows[b - 1] + 1]))] = True

    def line(self, a: int, b: int) -> Line:
        own = slice(*self.rows.searchsorted([a, b]))
        sloping = np.count_nonzero(self._sloping[own]) > (own.stop - own.start) / 4
        return line_through(self.ticks[own], self.values[own], bool(sloping))

    def sides(self, change: Sighting, a: int, b: int, lines: Sequence[Line], time: float) -> list[float]:
        """What was expected and what was seen just after a change between the rows ``a`` and ``b``."""
        ends = (change.first, change.last) if change.gradual else (change.place, change.place)
        start, first, last, stop = self.rows.searchsorted([a, *ends, b]).tolist()
        nearest = slice(max(first - _NEAREST, start), first), slice(last, min(last + _NEAREST, stop))
        means = [line.at(time) for line in lines]
        for k, near in enumerate(nearest):
            # Where the series wanders or bends, a segment's line may be far off at its end.
            if len(off := np.sort(self.values[near] - lines[k].at(self.ticks[near]))) >= _NEAREST:
                low, middle, high = off[[1, len(off) // 2, -2]].tolist()
                means[k] += middle * (abs(middle) > high - low)
        if self.season is None or last >= stop:
            return means
        period = self.column.period or 1
        seen = np.arange(last, min(last + max(round(period / 12), 1), stop))
        # The season's size may have changed here, so the one that was expected is that of an earlier cycle.
        earlier = seen - round(period * math.ceil((seen[-1] + 1 - first) / period))
        regular = earlier[0] >= start and self.ticks[seen[0]] - self.ticks[earlier[0]] == seen[0] - earlier[0]
        return [means[0] + self.season[earlier if regular else seen].mean(), means[1] + self.season[seen].mean()]


class Hindsight(Findings):
    """Levels, slopes and spreads fitted to each component, which share ``alpha`` equally."""

    def __init__(self, recording: Recording, alpha: float) -> None:
        self._vectors = recording.values.ndim == 2
        self._length, self._timeline = len(recording.values), recording.timeline
        table = recording.values if self._vectors else recording.values[:, None]
        (n, width), self._clock = table.shape, Clock(recording.timeline)
        self._components = [_Component(values, self._clock, alpha / width) for values in table.T]
        views = [
            [replace(s, components=frozenset({j})) for s in own.sightings] for j, own in enumerate(self._components)
        ]
        self._changes = merged(*views) if width > 1 else views[0]
        if self._clock.runs is not None:
            self._changes = merged([_at_a_build(change, self._clock.runs) for change in self._changes])
        self.places = self.cuts = [change.place for change in self._changes]
        self.ticks = {} if self._clock.ticks is None else dict.fromkeys(range(width), self._clock.ticks)
        columns = [component.column for component in self._components]
        evidence = max([change.evidence for change in self._changes] or [column.doubt for column in columns])
        self.threshold, self.statistic = math.sqrt(needed(n, alpha / width)), math.sqrt(evidence)
        self.p_value = min(width * chance(n, evidence), 1.0)
        period = max((column.period for column in columns if column.period), default=None)
        self.period = period and (int(period) if period == int(period) else round(period, 3))

    @cached_property
    def changes(self) -> list[Event]:
        edges, events = [0, *self.cuts, self._length], []
        for k, change in enumerate(self._changes):
            lines, time = self._lines[k : k + 2], self._time(change.place - 1, change.place)
            sloping = "trend" in change.what or any(line.slope for own in lines for line in own)
            before, after = (self._estimates(own, time, sloping) for own in lines)
            for j, component in enumerate(self._components):
                means = component.sides(change, edges[k], edges[k + 2], [own[j] for own in lines], time)
                before["mean"][j], after["mean"][j] = map(float, means)
            events.append(
                Event(
                    kind="change",
                    episode=k,
                    index=change.place,
                    detected_index=self._length - 1,
                    statistic=math.sqrt(change.evidence),
                    threshold=self.threshold,
                    what=tuple(name for name in _WHAT if name in change.what),
                    before=self._unwrapped(before),
                    after=self._unwrapped(after),
                    components=tuple(sorted(change.components)) if len(self._components) > 1 else (),
                    interval=(change.first, change.last),
                )
            )
        seconds = self._timeline.seconds if self._timeline and self._timeline.numeric else None
        return routine.graded(events, seconds, set[int]().union(*(own.outages for own in self._components)))

    @cached_property
    def estimates(self) -> list[Mapping[str, Any]]:
        bounds = pairwise([0, *self.cuts, self._length])
        return [
            self._unwrapped(self._estimates(own, self._time(a, b - 1), any(line.slope for line in own)))
            for own, (a, b) in zip(self._lines, bounds, strict=True)
        ]

    @cached_property
    def adjusted(self) -> Floats | None:
        if self.period is None:
            return None
        table = np.full((self._length, len(self._components)), np.nan)
        for column, component in zip(table.T, self._components, strict=True):
            column[component.rows] = component.values
        return table if self._vectors else table[:, 0]

    @cached_property
    def traces(self) -> Mapping[Any, Any]:
        """The evidence for moving each cut to other places between its neighbours, or for a single cut."""
        n, edges, heights = self._length, [0, *self.cuts, self._length], np.zeros(self._length + 1)
        best = int(np.argmax([component.column.doubt for component in self._components]))
        changes = self._changes or [Sighting(n // 2, 0, 0, self.statistic**2, components=frozenset({best}))]
        for change, a, b in zip(changes, edges, edges[2:] or [n], strict=False):
            own = self._components[min(change.components)]
            first, cut, last = own.rows.searchsorted([a, change.place, b]).tolist()
            lines, spreads = bool(own.line(a, b).slope), change.what == {"variance"}
            gains = intervals.profile(own.values[first:last], cut - first, lines=lines, spreads=spreads).deviance
            if (top := np.nanmax(gains, initial=0)) > 0:
                gains = np.interp(np.arange(a + 1, b), own.rows[first + 1 : last], np.fmax(gains, 0) / top)
                heights[a + 1 : b] = np.maximum(heights[a + 1 : b], gains * change.evidence)
        heights[self.cuts] = [change.evidence for change in self._changes]
        return FitTrace.of(heights, self.cuts)

    @cached_property
    def _lines(self) -> list[list[Line]]:
        """For each segment and component. They leave out the passages from one level to the next."""
        starts = [0, *(change.last if change.gradual else change.place for change in self._changes)]
        stops = [*(change.first if change.gradual else change.place for change in self._changes), self._length]
        settled = zip(starts, stops, pairwise([0, *self.cuts, self._length]), strict=True)
        bounds = [(a, b) if b - a >= SHORTEST else whole for a, b, whole in settled]
        return [[component.line(a, b) for component in self._components] for a, b in bounds]

    def _time(self, a: int, b: int) -> float:
        """Halfway between two rows."""
        return (a + b) / 2 if self._clock.ticks is None else float(self._clock.ticks[[a, b]].mean())

    def _estimates(self, lines: list[Line], time: float, sloping: bool) -> dict[str, list[float]]:
        return {
            "mean": [line.at(time) for line in lines],
            "sd": [line.sd for line in lines],
            **({"slope": [math.nan if math.isnan(line.mean) else line.slope for line in lines]} if sloping else {}),
        }

    def _unwrapped(self, estimates: dict[str, list[float]]) -> dict[str, Any]:
        return {name: values if self._vectors else values[0] for name, values in estimates.items()}


def _at_a_build(change: Sighting, runs: Places) -> Sighting:
    """A change among the runs of one build most likely came with a build."""
    place, slack = int(runs[np.argmin(np.abs(runs - change.place))]), (change.last - change.first) // 2 + 1
    if not max(change.first - slack, 1) <= place <= change.last + slack:
        return change
    return replace(change, place=place, first=min(change.first, place), last=max(change.last, place))
