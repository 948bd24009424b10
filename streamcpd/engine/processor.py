"""One monitor in one partition."""

from __future__ import annotations

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import Any

import msgspec
import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.engine.counters import counter_rates, samples_of_readings
from streamcpd.engine.intervals import Aggregate, Run
from streamcpd.engine.outcome import DetectorInputs, Outcome, Raised
from streamcpd.engine.series import (
    Refuse,
    Series,
    closed_intervals,
    events_in_order,
)
from streamcpd.engine.signalling import MIN_SECONDS_IN_FLIGHT, Signalling
from streamcpd.events import Event
from streamcpd.ingest.categorical import Categorical, mapped, tested
from streamcpd.ingest.keys import without_scope
from streamcpd.ingest.samples import Rejection, Samples
from streamcpd.monitor import Monitor
from streamcpd.monitor.columns import Coded

MAX_SECONDS_ASLEEP = 5.0  # The last samples before a pause are judged at a wakeup.
MAX_CHUNKS_KEPT = 10  # in an outcome, when long gaps make millions of empty intervals

_Found = tuple[int, Any, Event]  # with the offset and the place of its input


class Processor:
    """The series of one monitor. It takes offsets from ``since`` on; ``origin`` names the partition in ids.

    A ``recorded`` processor gets no wakeups, and finds stale series by the gaps between their times.
    """

    def __init__(
        self, config: MonitorConfig, origin: str, since: int, recorded: bool = False, monitor: Monitor | None = None
    ) -> None:
        self.config = config
        self.since = since
        self.monitor = Monitor(config.build_detector()) if monitor is None else monitor
        self.signals = Signalling(config, self.monitor)
        self.series: dict[Hashable, Series] = {}
        self.changed: set[Hashable] = set()  # since the last snapshot
        self._origin = origin
        self._recorded = recorded
        self._step = self.monitor.detector.settings()["step"] if config.counts_events else math.inf
        self._aggregate, self._wait_for_order = None, config.lateness
        if config.every and config.aggregate:
            self._aggregate = Aggregate(config.aggregate, config.every, config.lateness)

    @property
    def wakeup_interval(self) -> float:
        """How often it must be woken to act in time."""
        config = self.config
        shortest = min(config.evict_after, config.stale_after or math.inf, config.every or math.inf)
        return min(max(min(shortest / 10, self._step), 0.25), MAX_SECONDS_ASLEEP)

    def trust_times(self) -> None:
        """Its input has been put in the order of its times."""
        self._wait_for_order = 0.0
        self.signals.signaller.trust_times()

    def feed(self, samples: Samples, outcome: Outcome) -> None:
        if not (samples := self._admitted(samples, outcome)):
            return
        config, name = self.config, self.config.name
        gaps = list(self._gaps(samples)) if self._recorded and config.stale_after else []
        self._note_last_inputs(samples)

        not_finite = len(samples) - int(np.isfinite(samples.values).all(axis=1).sum())
        rejected_before = len(outcome.rejections)
        inputs, refuse = samples, self._refusal(samples, outcome)
        if config.counts_events:
            inputs = events_in_order(samples, self.series, self._wait_for_order, refuse)
        elif samples.readings:
            inputs = samples_of_readings(samples, self.series, refuse)
        elif config.transform:
            inputs = counter_rates(samples, self.series, refuse)
        if self._aggregate:
            closed = closed_intervals(inputs, self.series, self._aggregate, self._refusal(inputs, outcome))
            gaps = self._among_intervals(gaps, closed, inputs)
            raised = self._detect_in(closed, outcome)
        else:
            raised = self._detect(inputs.keys, inputs.times, inputs.values, outcome)
        self.signals.hand_over(outcome)
        outcome.not_finite[name] += not_finite
        outcome.samples[name] += max(len(samples) - not_finite - (len(outcome.rejections) - rejected_before), 0)

        found = gaps + [(int(inputs.offsets[row]), inputs.places.item(row), event) for row, event in raised]
        ordinals: Counter[tuple[Any, Hashable, str]] = Counter()
        for offset, place, event in found:
            ordinals[place, event.key, event.kind] += 1
            outcome.events.append(self._raised(offset, place, ordinals[place, event.key, event.kind], event))

    def wake(self, clock: float, offset: int, outcome: Outcome) -> None:
        """The partition has been watched for ``clock`` seconds in all, and has nothing unread."""
        config, idle = self.config, {}
        in_flight = max(config.lateness, MIN_SECONDS_IN_FLIGHT)
        waits = config.counts_events or config.every
        soonest = min(config.evict_after, in_flight if waits else math.inf, config.stale_after or math.inf)
        for key, one in self.series.items():
            if one.seen is None:
                one.seen = clock
                self.changed.add(key)
            elif clock - one.seen >= soonest:
                idle[key] = clock - one.seen
        passed = {}  # of each series' own time
        for key, seconds in idle.items() if waits else ():
            if (span := seconds - max(in_flight, self.series[key].patience)) >= 0:
                passed[key], self.series[key].idled = span, seconds
                self.changed.add(key)
        events = self._close({key: time + passed[key] for key, time in self._latest(passed).items()}, outcome)
        events += self._silence(passed if config.counts_events else idle, outcome)
        evicted = [key for key, seconds in idle.items() if seconds >= config.evict_after]
        self.evict(evicted, offset, outcome, events)

    def evict(self, keys: list[Hashable], offset: int, outcome: Outcome, others: Iterable[Event] = ()) -> None:
        """End these series and forget them. ``others`` are events of the same moment."""
        events = [*others, *self._close(self._latest(keys), outcome, for_good=True)]
        self._report(events + self._flush(keys, outcome), offset, outcome)
        if keys:
            self.signals.signaller.drop([key for key in keys if key in self.monitor])
            for key in keys:
                del self.series[key]
            self.changed.difference_update(keys)  # or they would pile up where no snapshot is taken
        self.signals.hand_over(outcome)

    def sibling(self) -> Processor:
        """One without series, which can learn the past of new ones for this to ``adopt``."""
        sibling = Processor(self.config, self._origin, self.since, self._recorded, Monitor(self.monitor.detector))
        sibling.signals.source = self.signals.source
        return sibling

    def adopt(self, sibling: Processor) -> None:
        keys = list(sibling.series)[: max(self.config.max_series - len(self.series), 0)]
        self.monitor.load(sibling.monitor.export([key for key in keys if key in sibling.monitor]))
        self.series.update({key: sibling.series[key] for key in keys})
        self.changed.update(keys)
        self.signals.restore(self.signals.state())  # which seats them in their groups

    def finish(self, offset: int, outcome: Outcome, end: float = math.nan) -> None:
        """The input has ended: at ``end``, or else at the latest time that any series reached."""
        dated = {key: one.time for key, one in self.series.items() if not math.isnan(one.time)}
        end = max(dated.values(), default=end) if math.isnan(end) else end
        latest = self._latest(self.series)
        events = self._close(dict.fromkeys(latest, max(latest.values(), default=end)), outcome, for_good=True)
        events += self._silence({key: end - time for key, time in dated.items() if time < end}, outcome)
        self._report(events + self._flush(list(self.series), outcome), offset, outcome)
        if dated:
            self.signals.advance(self.signals.believed(end), outcome)

    def _admitted(self, samples: Samples, outcome: Outcome) -> Samples:
        keys = Categorical.of(samples.keys)
        if not self.series.keys() >= set(keys.categories):
            keys = Categorical.of(mapped(self._stored_key, keys))
        samples, new = replace(samples, keys=keys), list(filterfalse(self.series.__contains__, keys.categories))
        room = max(self.config.max_series - len(self.series), 0)
        for key in new[:room]:
            self.series[key] = Series(scoped_key="")
            outcome.new_series.append((self.config.name, key))
        if len(new) <= room:
            return samples
        admitted = tested(self.series.__contains__, keys)
        refuse = self._refusal(samples, outcome)
        for row in np.flatnonzero(~admitted).tolist():
            refuse(row, "series_limit", f"a new series, beyond max_series ({self.config.max_series})")
        return samples.take(np.flatnonzero(admitted))

    def _stored_key(self, key: Any) -> Hashable:
        """A series that was stored without its OTLP scope goes on, with the first scope that comes."""
        if key in self.series or (former := without_scope(key)) == key or former not in self.series:
            return key
        if (one := self.series[former]).scoped_key is None:
            one.scoped_key = key
        return former if one.scoped_key == key else key

    def _refusal(self, samples: Samples, outcome: Outcome) -> Refuse:
        def refuse(row: int, reason: str, detail: str) -> None:
            outcome.rejections.append(Rejection(int(samples.offsets[row]), self.config.name, reason, detail))

        return refuse

    def _note_last_inputs(self, samples: Samples) -> None:
        coded = Categorical.of(samples.keys)
        keys, rows = coded.categories, coded.last_rows()
        stages_keep_time = self.config.counts_events or (self.config.transform and not samples.readings)
        for key, place, time in zip(keys, samples.places[rows].tolist(), samples.times[rows].tolist(), strict=True):
            one = self.series[key]
            one.place, one.seen, one.idle_events, one.stale = place, None, 0, False
            if not stages_keep_time:
                one.time = time
        self.changed.update(keys)

    def _detect(
        self, keys: Sequence[Hashable], times: np.ndarray, values: np.ndarray, outcome: Outcome | None
    ) -> list[tuple[int, Event]]:
        if not keys:
            return []
        if outcome:
            outcome.fed.append(DetectorInputs(self.config.name, keys, times, values))
        column: Any = Coded(keys.categories, keys.codes) if isinstance(keys, Categorical) else keys
        if self.config.counts_events:
            return self.signals.update(column, np.column_stack([times, values]) if values.shape[1] else times, None)
        return self.signals.update(column, values[:, 0] if values.shape[1] == 1 else values, times)

    def _detect_in(self, closed: list[Run], outcome: Outcome) -> list[tuple[int, Event]]:
        """Events, each with the row that closed its interval."""
        assert self._aggregate
        raised = []
        for number, (rows, keys, times, values) in enumerate(self._aggregate.samples(closed)):
            found = self._detect(keys, times, values, outcome if number < MAX_CHUNKS_KEPT else None)
            raised += [(rows.item(at), event) for at, event in found]
        return raised

    def _close(self, untils: Mapping[Hashable, float], outcome: Outcome, for_good: bool = False) -> list[Event]:
        """No input closes these series' intervals, but the time that they have reached."""
        if not self._aggregate:
            return []
        close, closed = self._aggregate.finish if for_good else self._aggregate.close, []
        for key, until in untils.items():
            if intervals := self.series[key].intervals:
                before = intervals.next
                closed += close(intervals, until, key)
                if intervals.next != before:
                    self.changed.add(key)
        return [event for _, event in self._detect_in(closed, outcome)]

    def _latest(self, keys: Iterable[Hashable]) -> dict[Hashable, float]:
        return {key: intervals.reached for key in keys if (intervals := self.series[key].intervals)}

    def _among_intervals(self, gaps: list[_Found], closed: list[Run], inputs: Samples) -> list[_Found]:
        """The index of a ``stale`` event counts the detector's samples, which are not the messages."""
        runs = defaultdict(list)
        for run in closed if gaps else ():
            runs[run.key].append((inputs.offsets[run.row], run.length))
        renumbered = []
        for offset, place, event in gaps:
            last = max(self._inputs(event.key) + sum(length for at, length in runs[event.key] if at < offset) - 1, 0)
            renumbered.append((offset, place, replace(event, index=last, detected_index=last)))
        return renumbered

    def _silence(self, seconds: Mapping[Hashable, float], outcome: Outcome) -> list[Event]:
        """What follows when these series have had no input for so long after their last."""
        if not self.config.counts_events:
            limit = self.config.stale_after or math.inf
            gone = [key for key, idle in seconds.items() if idle >= limit and not self.series[key].stale]
            for key in gone:
                self.series[key].stale = True
            self.changed.update(gone)
            return [self._stale(key, self._inputs(key), self.series[key].time, seconds[key]) for key in gone]
        keys_at = defaultdict(list)
        for key, idle in seconds.items():
            one = self.series[key]
            # Nothing happens between the points of the grid, and most series share one.
            until = (one.time + idle) // self._step * self._step
            if until > one.closed_until:
                one.closed_until = until
                keys_at[until].append(key)
        events = []
        for until, keys in keys_at.items():
            events += self._release(keys, until, outcome)
            events += self.monitor.advance(until, [key for key in keys if key in self.monitor])
            self.signals.signaller.collect()
        return events

    def _flush(self, keys: list[Hashable], outcome: Outcome) -> list[Event]:
        if not keys:
            return []
        released = self._release(keys, math.inf, outcome)
        events = released + self.monitor.flush([key for key in keys if key in self.monitor])
        self.signals.signaller.collect()
        return events

    def _release(self, keys: list[Hashable], until: float, outcome: Outcome) -> list[Event]:
        self.changed.update(keys)
        held = [(key, *event) for key in keys for event in self.series[key].release(until)]
        if not held:
            return []
        for key, time, _ in held:
            self.series[key].closed_until = max(self.series[key].closed_until, time)
        owners, times, channels = zip(*held, strict=True)
        return [event for _, event in self._detect(list(owners), np.array(times), np.array(channels), outcome)]

    def _gaps(self, samples: Samples) -> Iterator[_Found]:
        last: dict[Hashable, tuple[int, float]] = {}
        for row, (key, time) in enumerate(zip(samples.keys, samples.times.tolist(), strict=True)):
            one = self.series[key]
            inputs, before = last.get(key) or (self._inputs(key), math.nan if one.stale else one.time)
            if (limit := self.config.stale_after) and time - before > limit:
                yield int(samples.offsets[row]), samples.places.item(row), self._stale(key, inputs, before, limit)
            last[key] = (inputs + 1, time)

    def _inputs(self, key: Hashable) -> int:
        if key not in self.monitor:
            return 0
        status = self.monitor.inspect(key)
        return status.samples + status.skipped

    def _report(self, events: Iterable[Event], offset: int, outcome: Outcome) -> None:
        """Events that no input raised. They are sorted, as restored series stand in another order."""
        for event in sorted(events, key=lambda event: repr(event.key)):
            one = self.series[event.key]
            one.idle_events += 1
            outcome.events.append(self._raised(offset, one.place, -one.idle_events, event))

    def _raised(self, offset: int, place: int | str, ordinal: int, event: Event) -> Raised:
        # The key and the time tell apart two runs on standard input, whose places are mere line numbers.
        identity = (self._origin, place, self.config.name, event.kind, ordinal, event.key, event.time)
        digest = hashlib.blake2b(msgspec.msgpack.encode(identity), digest_size=16).hexdigest()
        return Raised(offset, self.config.name, digest, event, self.config.labels(event.key))

    def _stale(self, key: Hashable, inputs: int, time: float, idle: float) -> Event:
        last, unusual = max(inputs - 1, 0), self.series[key].goes_stale(time)
        event = Event(kind="stale", episode=-1, index=last, detected_index=last, key=key, unusual=unusual)
        return event if math.isnan(time) else replace(event, time=time, detected_time=time + idle)
