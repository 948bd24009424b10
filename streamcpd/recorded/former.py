"""Opens the results that the releases up to 90509ee pickled.

They hold the objects of a search that is gone, and worked out events only when asked. So each change keeps its place
and its evidence, and this does the sums that those releases did for the rest.
"""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from types import ModuleType
from types import SimpleNamespace as Parts
from typing import Any

import numpy as np

from streamcpd.events import UNUSUAL, Event
from streamcpd.recorded import intervals, routine
from streamcpd.recorded.findings import Findings, FitTrace
from streamcpd.recorded.fitting.lines import Line, line_through
from streamcpd.recorded.recording import Recording


def stand_in(package: str) -> None:
    """Gives pickle something to fill under each name of a package that is gone."""
    classes = dict.fromkeys(["Hindsight", "_Component", "Column", "Sighting", "View", "Change", "_Change"], Parts)
    for module in ("fit", "column", "sightings", "merging", "lines"):
        name = f"{package}.{module}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(classes, Line=Line, Trace=FitTrace)


def findings_of(recording: Recording, old: Any) -> Findings:
    if "_run" in vars(old):  # A detector's, whose class is still there.
        old.cuts, old.statistic, old.p_value = old.places, old._run.statistic, old._run.p_value
        return old
    components, changes = _of_first_release(old) if "_columns" in vars(old) else (old._components, old._changes)
    found, n, edges = Findings(), old._length, [0, *old.places, old._length]
    vars(found).update({name: vars(old)[name] for name in ("period", "threshold", "statistic", "p_value", "places")})
    found.cuts, found.ticks = old.places, {j: own.ticks for j, own in enumerate(components) if own.ticks is not None}
    passages = [[end for _, s in change.sightings for end in s.passage] or [change.place] for change in changes]
    settled = zip([0, *map(max, passages)], [*map(min, passages), n], pairwise(edges), strict=True)
    lines = [[_line(own, *((a, b) if b - a >= 3 else whole)) for own in components] for a, b, whole in settled]

    def estimates(own: list[Line], rows: tuple[int, int], sloping: bool, sides: Any = ()) -> dict[str, Any]:
        times = [np.mean(rows if one.ticks is None else one.ticks[list(rows)]) for one in components]
        values = {"mean": [float(line.at(t)) for line, t in zip(own, times, strict=True)], "sd": [x.sd for x in own]}
        values |= {"slope": [math.nan if math.isnan(line.mean) else line.slope for line in own]} if sloping else {}
        for name, component, value in sides:
            values[name][component] = float(value)
        return {name: each if old._vectors else each[0] for name, each in values.items()}

    found.estimates = [
        estimates(own, (a, b - 1), any(line.slope for line in own))
        for own, (a, b) in zip(lines, pairwise(edges), strict=True)
    ]
    events, heights = [], np.zeros(n + 1)
    for k, (change, a, b) in enumerate(zip(changes, edges, edges[2:], strict=False)):
        place, sightings = change.place, change.sightings
        what, moved = {name for _, s in sightings for name in s.what}, sorted({j for j, _ in sightings})
        evidence, sloping = max(s.evidence for _, s in sightings), any(x.slope for x in lines[k] + lines[k + 1])
        if len(what) > 1 and all(max(p := (lines[k][j].sd, lines[k + 1][j].sd)) < 1.1 * min(p) for j in moved):
            what.discard("variance")
        given = [(name, j, pair) for j, s in sightings if s.what <= what for name, pair in s.sides.items()]
        before, after = (
            estimates(
                lines[k + side],
                (place - 1, place),
                sloping or "trend" in what,
                [(*at, pair[side]) for *at, pair in given],
            )
            for side in (0, 1)
        )
        ends = [*passages[k], *_interval(change, a, b, evidence)]
        event = Event(kind="change", episode=k, index=place, detected_index=n - 1, before=before, after=after)
        event = replace(event, what=tuple(sorted(what)), components=tuple(moved) * (len(components) > 1))
        events.append(replace(event, statistic=evidence**0.5, threshold=old.threshold, interval=(min(ends), max(ends))))
        _trace(heights, change, a, b, evidence)
    if not changes and (view := max((own.column for own in components), key=lambda column: column.doubt).view):
        _trace(heights, Parts(place=n // 2, sightings=[(0, Parts(view=view, sloping=False))]), 0, n, old.statistic**2)
    heights[old.places] = [max(s.evidence for _, s in change.sightings) for change in changes]
    found.changes, found.traces = list(_judged(events, recording)), FitTrace.of(heights, old.places)
    if "_rows" in vars(old):
        kept = np.isin((trace := found.traces[None]).places, old._rows)
        found.traces = {None: FitTrace(trace.places[kept], trace.statistic[kept])}
    if old.period is not None:
        found.adjusted = np.full(recording.values.shape, np.nan)
        for column, own in zip(found.adjusted.reshape(n, -1).T, components, strict=True):
            column[own.rows] = own.values
    return found


def _of_first_release(old: Any) -> tuple[list[Any], list[Any]]:
    """Its components and changes as the second had them. It counted only the rows that had every component."""
    rows, components, changes = old._rows, [], []
    for column, absent in zip(old._columns, old._absent, strict=True):
        own = rows[: 0 if absent else None]
        column.rows, column.view = own, Parts(rows=rows, x=column.calm, t=(), spreads=False) if len(own) > 5 else None
        components.append(Parts(rows=own, values=column.values[: len(own)], ticks=None, column=column))
    for change in old._changes:
        sightings = []
        for j in dict.fromkeys(j for j, _ in change.sightings):
            column, seen = old._columns[j], [s for component, s in change.sightings if component == j]
            one = Parts(what={name for s in seen for name in s.what}, evidence=max(s.evidence for s in seen), sides={})
            one.view = Parts(**vars(column.view) | {"spreads": "variance" in one.what})
            one.sloping = "trend" in one.what or column.sloping[change.place - 1 : change.place + 1].any()
            one.abrupt, one.passage = False, [int(rows[end]) for s in seen for end in s.passage]
            sightings.append((j, one))
        changes.append(Parts(place=int(rows[change.place]), sightings=sightings))
    return components, changes


def _line(component: Any, a: int, b: int) -> Line:
    own, column = slice(*component.rows.searchsorted([a, b])), component.column
    sloping = column.sloping is not None and column.sloping[slice(*column.rows.searchsorted([a, b]))]
    t = component.rows[own].astype(float) if component.ticks is None else component.ticks[component.rows[own]]
    return line_through(t, component.values[own], bool(np.count_nonzero(sloping) > np.size(sloping) / 4))


def _profiles(change: Any, a: int, b: int) -> Iterator[intervals.Profile]:
    """For each sighting, how well the change fits before each row of [a, b) but the first."""
    for _, sighting in change.sightings:
        view = sighting.view
        first, cut, last = view.rows.searchsorted([a, change.place, b]).tolist()
        x, t = view.x[first:last], view.t[first:last] if len(view.t) else None
        own = intervals.profile(x, cut - first, lines=sighting.sloping, spreads=view.spreads, t=t)
        yield own._replace(deviance=np.pad(own.deviance, 1)[view.rows[first:last].searchsorted(np.arange(a + 1, b))])


def _interval(change: Any, a: int, b: int, evidence: float) -> list[int]:
    place, sightings = change.place, [sighting for _, sighting in change.sightings]
    if any(sighting.abrupt and sighting.place == place for sighting in sightings):
        return [place]
    if not any("trend" in sighting.what for sighting in sightings):
        sparsity = max(np.ptp(sighting.view.rows) / len(sighting.view.rows) for sighting in sightings)
        reach = int(max(1000 * sparsity, 300 * min(place - a, b - place) / evidence))
        a, b = max(a, place - reach), min(b, place + reach)
    return [a + end for end in intervals.plausible(list(_profiles(change, a, b)), place - a)]


def _trace(heights: np.ndarray, change: Any, a: int, b: int, evidence: float) -> None:
    gains = np.fmax(np.sum([profile.deviance for profile in _profiles(change, a, b)], axis=0), 0.0)
    heights[a + 1 : b] = np.maximum(heights[a + 1 : b], gains / (gains.max() or 1) * evidence)


def _judged(events: list[Event], recording: Recording) -> Iterator[Event]:
    """Unusual was what neither recurred nor was a return. It had no degrees, and so gets the least such severity."""
    seconds = recording.timeline.seconds if recording.timeline and recording.timeline.numeric else None
    earlier, spells = defaultdict[Any, list](list), defaultdict[Any, Any](lambda: (0.0, -math.inf))
    for event, today in zip(events, routine.days_at([event.index for event in events], seconds), strict=True):
        verdicts = []
        for kind, size, _ in routine.sizes(event, 1):
            away, since = spells[kind] if today - spells[kind][1] < 2 else (0.0, -math.inf)
            returns = away != 0 and -1.5 < size / away < 0
            like = (today - day for day, old in earlier[kind][-1000:] if 1.25 * old / size >= 1)
            verdicts.append(not returns and not routine.is_routine(like))
            if verdicts[-1] or returns:
                spells[kind] = (away + size) * (not returns or 1.5 * abs(size) < abs(away)), since if returns else today
            earlier[kind].append((today, size))
        yield replace(event, unusual=(unusual := any(verdicts) or not verdicts), severity=UNUSUAL * unusual)
