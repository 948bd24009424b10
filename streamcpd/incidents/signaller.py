"""The half of ``Incidents`` that stays with the series: it feeds a monitor, and turns what that sees into signals."""

from __future__ import annotations

import heapq
import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from streamcpd.detectors.traits import Traits
from streamcpd.events import UNUSUAL, Event
from streamcpd.incidents import shifts
from streamcpd.incidents.grouping import Labeller, is_alone, labels_in, place_of, shared
from streamcpd.incidents.roll import Roll, Turn
from streamcpd.incidents.signals import (
    ACCEPTED,
    AWAY,
    BACK,
    BLIP,
    EVICTED,
    HEARD,
    LEFT,
    OUTAGE,
    SILENT,
    Group,
    Signal,
    group_from,
    pack,
    unpack,
)
from streamcpd.monitor import Monitor
from streamcpd.monitor.keys import from_json, to_json
from streamcpd.monitor.monitor import Fed, KeyedInputs
from streamcpd.monitor.tap import Tap

_KINDS = (BLIP, AWAY, OUTAGE, BACK, ACCEPTED)  # as the kernels number them
_NONE, _MOST_PLACES = -1, 2048
_INHERITED = 1.0  # the severity of a series that had an alert before there were incidents


@dataclass(slots=True)
class _Seated:
    """A group, as far as this source holds it."""

    key: Hashable  # of its first series, which stands for it
    labels: Mapping[str, str] | None = None  # that its series share, once there are two
    count: int = 0


class Signaller:
    """One for each monitor and partition, under its own ``source``. Make it after the monitor's series are loaded.

    ``name`` is the monitor's. ``state`` is what ``state()`` gave. Without it, the groups' past is taken from their
    series. Feeding the same rows again from a snapshot and its state gives the same signals.
    """

    def __init__(
        self,
        monitor: Monitor,
        *,
        source: str = "",
        name: str | None = None,
        group_by: Sequence[str] | None = None,
        labels: Labeller | None = None,
        resolve_after: float = 86_400.0,
        state: bytes | None = None,
    ) -> None:
        self.monitor, self.source, self._name, self._resolve_after = monitor, source, name, resolve_after
        self._traits = Traits(monitor.detector)
        self._tap, self._roll, self._outbox = Tap(monitor, resolve_after), Roll(), list[Signal]()
        self.batch, self.trust_times = self._tap.batch, self._roll.trust_times
        self._seated = 0  # the series that have a group
        self._numbers: dict[Group, int] = {}  # but for those of one series
        self._groups: dict[int, _Seated] = {}
        self._number_at = np.zeros(0, np.int64)  # by the monitor's slot
        self._shifts: dict[Hashable, shifts.Shift] = {}
        # A series in trouble signals again and again.
        self._place = lru_cache(_MOST_PLACES)(partial(place_of, labels or labels_in, group_by, name))
        self._resume(unpack(state) if state else {})

    @property
    def complete(self) -> float:
        """The event time up to which all signals have been given."""
        return self._roll.complete

    def take(self) -> list[Signal]:
        """The signals since the last call."""
        taken, self._outbox = self._outbox, []
        return taken

    def update_rows(self, keys: Any, xs: Any, times: Any = None) -> list[tuple[int, Event]]:
        """In place of the monitor's."""
        return self.feed(self.batch(keys, xs, times))

    def feed(self, batch: KeyedInputs, clock: float = math.nan) -> list[tuple[int, Event]]:
        """As ``update_rows``, for what ``batch`` has checked. ``clock`` is the time of samples that have none."""
        self._forget(self._tap.dropped())
        fed = self._tap.feed(batch)
        if not len(fed.slots):
            return []
        values = fed.rows if fed.rows.shape[1] == 1 else np.where(np.isfinite(fed.rows).all(axis=1), 0.0, np.nan)
        times = fed.rows[:, 0] if self._traits.counts_events else batch.times
        if times is None:
            times = np.broadcast_to(clock, len(values))
        numbers, newcomers = self._numbers_of(fed.slots)
        joined: dict[int, list[int]] = {}
        for row, number, _ in reversed(newcomers):
            numbers[row] = ~number
            joined.setdefault(number, []).append(row)
        stamps, turns = self._roll.call(numbers, times, values)
        for turn in turns:
            while newcomers and newcomers[-1][0] < turn[0]:
                self._join(*newcomers.pop()[1:])
            self._turn(turn)
        for _, number, labels in reversed(newcomers):
            self._join(number, labels)
        for row, component, state, outside, started, step, *sizes in fed.signals:
            time, key = stamps.item(row), self._tap.key_at(fed.slots.item(row))
            # By the source's clock, which a series' own may differ from.
            started = time - max(times.item(row) - started, 0.0) if math.isfinite(started) else time
            rows = joined.get(number := self._number_at.item(fed.slots.item(row)), ())
            peers = self._groups[number].count - (len(rows) - bisect_right(rows, row))  # as of this row
            sizes += component, self._resolve_after, peers * fed.rows.shape[1], bool(outside)
            self._send(time, _KINDS[state], key, started, step or 60.0, *sizes)
        if self._traits.counts_events and (fed.events or self._shifts):
            self._follow_point_events(fed, stamps)
        elif fed.events:
            self._follow((stamps.item(row), event) for row, event in fed.events)
        return fed.events

    def collect(self) -> None:
        """After the monitor's own ``advance`` or ``flush``: takes in what that raised."""
        reached = self._roll.time
        self._follow((max(event.detected_time or reached, reached), event) for event in self._tap.unseen())

    def advance(self, time: float) -> None:
        """All has come up to and including this time, samples or not."""
        for turn in self._roll.advance(time):
            self._turn(turn)

    def drop(self, keys: Iterable[Hashable]) -> None:
        """In place of the monitor's."""
        self.monitor.drop(keys)
        self._forget(self._tap.dropped())

    def close(self) -> None:
        """Ends all that this source has begun, for a monitor that is removed or starts afresh."""
        self._forget([(slot, key, True) for key, slot in self._tap.slots().items()])

    def state(self) -> bytes:
        """To be stored with the monitor's snapshot."""
        self._forget(self._tap.dropped())
        groups = [
            [self._group(seated), to_json(seated.key), seated.labels, self._roll.entry(number)]
            for number, seated in self._groups.items()
        ]
        away = [[to_json(key), *shift] for key, shift in self._shifts.items()]
        clock = self._roll.clock.item()
        return pack({"clock": clock, "complete": self.complete, "groups": groups, "shifts": away})

    def _resume(self, state: dict[str, Any]) -> None:
        stored = {group_from(group): rest for group, *rest in state.get("groups", ())}
        slots, status = self._tap.slots(), self.monitor.status()
        numbers, newcomers = self._numbers_of(np.fromiter(slots.values(), np.int64, len(slots)))
        for _, number, labels in reversed(newcomers):
            self._join(number, labels)
        if state:
            for name, value in zip(self._roll.clock.dtype.names, state["clock"], strict=True):
                self._roll.clock[name] = value * (name != "groups")
            self._roll.complete = state["complete"]
            self._shifts = {from_json(key): shifts.Shift(*rest) for key, *rest in state["shifts"]}
        heard = np.full(len(self._roll.table), math.nan)
        np.fmax.at(heard, numbers, status.last_time)
        for number, seated in self._groups.items():
            if entry := stored.pop(self._group(seated), None):
                seated.key, seated.labels = from_json(entry[0]), entry[1]
                self._roll.resume(number, entry[2])
            elif math.isfinite(heard[number]) and (gap := self._usual_gap(seated.key)):
                self._roll.assume(number, heard.item(number), gap)
                self._turn((0, number, 0, heard.item(number), -math.inf))
        for key, shift, seen in () if state else shifts.inherited(self.monitor, self._roll.time):
            self._shifts[key], sizes = shift, (*[_INHERITED] * 3, shift.expected, seen, 0, self._resolve_after)
            self._send(self._roll.time, AWAY, key, shift.time, 60.0, *sizes)
        for group in stored:  # its series are gone, or are grouped otherwise now
            self._outbox.append(Signal(self._roll.time, LEFT, self.source, group))

    def _usual_gap(self, key: Hashable) -> float:
        recent = self.monitor.recent(key)
        times = recent.times[
            recent.values.reshape(len(recent.times), -1).any(axis=1) | (not self._traits.counts_events)
        ]
        gaps = np.diff(np.unique(times[np.isfinite(times)]))
        return float(max(np.median(gaps), np.quantile(gaps, 0.99) / 2)) if len(gaps) >= 8 else 0.0

    def _group(self, seated: _Seated) -> Group:
        return self._place(seated.key)[0]

    def _shared_labels(self, seated: _Seated) -> Mapping[str, str]:
        return self._place(seated.key)[1] if seated.labels is None else seated.labels

    def _numbers_of(self, slots: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int, Mapping[str, str]]]]:
        """Each row's group. Then the first row, group and labels of each new series, last first."""
        if (more := self._tap.slot_count - len(self._number_at)) > 0:
            self._number_at = np.concatenate([self._number_at, np.full(more, _NONE)])
        numbers, newcomers = self._number_at.take(slots), []
        if self._seated == len(self.monitor):
            return numbers, []
        rows = np.flatnonzero(numbers == _NONE)
        for row in np.sort(rows[np.unique(slots[rows], return_index=True)[1]]).tolist():
            key = self._tap.key_at(slots.item(row))
            group, labels = self._place(key)
            if (number := self._numbers.get(group)) is None:
                self._groups[number := self._roll.add()] = _Seated(key)
                if not is_alone(group):
                    self._numbers[group] = number
            self._number_at[slots[row]] = number
            newcomers.append((row, number, labels))
        return self._number_at[slots], newcomers[::-1]

    def _join(self, number: int, labels: Mapping[str, str]) -> None:
        seated = self._groups[number]
        if seated.count:
            seated.labels = shared(self._shared_labels(seated), labels)
        seated.count, self._seated = seated.count + 1, self._seated + 1

    def _forget(self, dropped: list[tuple[int, Hashable, bool]]) -> None:
        for slot, key, away in dropped:
            if slot >= len(self._number_at) or (number := self._number_at.item(slot)) == _NONE:
                continue
            for component in range(self._tap.width if self._shifts.pop(key, None) or away else 0):
                self._send(self._roll.time, EVICTED, key, component=component)
            self._number_at[slot], seated = _NONE, self._groups[number]
            seated.count, self._seated = seated.count - 1, self._seated - 1
            if not seated.count:
                self._outbox.append(Signal(self._roll.time, LEFT, self.source, group := self._group(seated)))
                self._numbers.pop(group, None)
                self._roll.remove(number)
                del self._groups[number]

    def _turn(self, turn: Turn) -> None:
        _, number, silent, time, since = turn
        seated = self._groups[number]
        signal = Signal(time, HEARD, self.source, self._group(seated), self._name, started=max(since, 0.0))
        if silent:
            labels, step = self._shared_labels(seated), self._roll.table["gap"].item(number)
            signal = signal._replace(kind=SILENT, key=seated.key, labels=dict(labels), step=step)
        self._outbox.append(signal)

    def _follow_point_events(self, fed: Fed, stamps: np.ndarray) -> None:
        """The detector's events, each before the point event that raised it, if that may test a shift."""
        first = np.fmin.reduce(fed.rows[:, 0])
        keys = {key for key, shift in self._shifts.items() if shift.is_tested_at(first)}
        slots = [self._tap.slots()[key] for key in keys.union(event.key for _, event in fed.events)]
        tested = np.flatnonzero(np.isin(fed.slots, slots)).tolist()
        for row, event in heapq.merge(fed.events, zip(tested, repeat(None)), key=itemgetter(0)):
            time, key = stamps.item(row), self._tap.key_at(fed.slots.item(row))
            if event:
                self._follow([(time, event)])
            elif kind := shifts.weigh(self._shifts, key, *fed.rows[row].tolist()):
                shift = self._shifts[key]
                sizes = (*[shift.severity] * 3, shift.expected, shift.seen, 0, self._resolve_after)
                self._send(time, kind, key, shift.time, 60.0, *sizes)

    def _follow(self, events: Iterable[tuple[float, Event]]) -> None:
        only_inherited = self._tap.has_severities
        for time, event in () if only_inherited and not self._shifts else events:
            if only_inherited and event.key not in self._shifts:
                continue
            if kind := shifts.follow(self._shifts, event, time, self._resolve_after):
                before, after = (None, None) if kind == BACK else shifts.moved_in(event)
                started = time - max(event.detected_time - event.time, 0.0) if event.time is not None else time
                severity = event.severity * (kind != BACK)
                # A rate's false alarm has some severity, and must not page before later events bear it out.
                counts = max(severity - UNUSUAL * self._traits.counts_events, 0.0)
                sizes = (severity, counts, counts, before, after, 0, self._resolve_after)
                outside = kind != BACK and self._shifts[event.key].has_stopped
                self._send(time, kind, event.key, started, 60.0, *sizes, outside=outside)

    def _send(self, time: float, kind: str, key: Hashable, *fields: Any, **named: Any) -> None:
        if time > -math.inf:
            group, labels = self._place(key)
            signal = Signal(time, kind, self.source, group, self._name, key, labels, *fields, **named)
            if self._tap.has_severities and self._tap.width > 1:
                signal = signal._replace(labels={**labels, "component": str(signal.component)})
            self._outbox.append(signal)
