"""Copies series that are in trouble out of their detectors, which soon forget them, into their incidents' charts.

A signal comes before its incident, in a backlog long before. So the recorder looks at a series from its first signal
on, holds those looks for a while, and files them once an incident names the series.
"""

from __future__ import annotations

import hashlib
import math
import time
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from streamcpd.engine.processor import Processor
from streamcpd.events import UNUSUAL
from streamcpd.incidents import Finding, Incident
from streamcpd.incidents.scores import score_of
from streamcpd.incidents.signals import AWAY, BLIP, OUTAGE, SILENT, Signal
from streamcpd.views.page.excerpts import Excerpt
from streamcpd.views.page.shelf import CHART, Shelf

CHARTS = {True: 24, False: 4}  # of an incident, by whether it is paged
SAMPLES_BEFORE = 160
SAMPLES_AFTER = 96  # for which a series is followed when it is no longer away
SAMPLES_BETWEEN_LOOKS = 64
MOST_FOLLOWED = 500  # of a processor
MOST_ROWS = 300_000  # in all looks
MOST_CREDIT, ROWS_FOR_A_CREDIT = 200.0, 200  # A first look takes a credit, so a storm cannot slow the loop much.
SECONDS_BETWEEN_FILINGS = 2.0, 60.0  # the longer, the older the incident


class SeriesName(NamedTuple):
    monitor: str | None
    key: Hashable
    topics: tuple[str | None, ...]
    component: str

    @classmethod
    def of(cls, found: Signal | Finding) -> SeriesName:
        topics = found.labels.get("topic"), found.labels.get("kafka_topic")
        return cls(found.monitor, found.key, topics, found.labels.get("component", ""))


def chart_name(incident: Incident, finding: Finding) -> str:
    digest = hashlib.blake2b(ascii(tuple(SeriesName.of(finding))).encode(), digest_size=8).hexdigest()
    return f"{CHART}{incident.id}/{digest}"


@dataclass(slots=True)
class _Followed:
    looked: float = -math.inf  # this and the next: the series' number of inputs
    until: float = math.inf
    end: float = -math.inf  # of the last look


class Recorder:
    """For the loop's thread."""

    def __init__(self, shelf: Shelf) -> None:
        self.processors: list[Processor] = []
        self._shelf = shelf
        self._followed: dict[Processor, dict[SeriesName, _Followed]] = {}
        self._looks: dict[SeriesName, deque[tuple[float, Excerpt]]] = {}  # each with its event time
        self._oldest: deque[SeriesName] = deque()
        self._rows, self._credit = 0, MOST_CREDIT
        self._filed: dict[str, tuple[float, float]] = {}  # when an incident was first filed, and when it is next due

    def watch(self, processors: list[Processor]) -> None:
        """These are all that the worker holds."""
        if processors != self.processors:
            self.processors, self._filed = processors, {name: (time.monotonic(), 0.0) for name in self._open()}
            self._followed = {processor: self._followed.get(processor, {}) for processor in processors}
            for processor in processors:
                processor.signals.onlooker = partial(self._notice, processor)

    def file(self, seconds: float = math.inf, everything: bool = False) -> None:
        """Brings the charts that are due, or ``everything``, up to date, for at most so much of the thread's time."""
        now, deadline, incidents = time.monotonic(), time.thread_time() + seconds, self._shelf.incidents()
        self._filed = filed = {name: times for name, times in self._filed.items() if name in incidents}
        due = [(filed.get(name, (0, 0))[1], one) for name, one in incidents.items()]
        due = [(at, one) for at, one in due if at <= now or (everything and at < math.inf)]
        for _, incident in sorted(due, key=lambda pair: (not pair[1].paged, pair[0], -pair[1].started)):
            if time.thread_time() > deadline:
                return
            for finding in incident.series[: CHARTS[incident.paged]]:
                self._file(incident, finding, again=incident.id in filed)
            first, (least, most) = filed.get(incident.id, (now, 0))[0], SECONDS_BETWEEN_FILINGS
            pause = min(max((now - first) / 30, least), most) if incident.resolved is None else math.inf
            filed[incident.id] = first, now + pause

    def _open(self) -> Iterable[str]:
        return (name for name, (_, due) in self._filed.items() if due < math.inf)

    def _notice(self, processor: Processor, signals: Sequence[Signal], rows: int) -> None:
        if (followed := self._followed.get(processor)) is None:
            return
        self._credit = min(self._credit + rows / ROWS_FOR_A_CREDIT, MOST_CREDIT)
        for signal in sorted(_telling(signals), key=lambda signal: -signal.severity):
            if (name := SeriesName.of(signal)) in followed or self._credit >= 1:
                self._credit -= name not in followed
                self._follow(processor, name)
        for name in [name for name in followed if name.key not in processor.monitor]:
            del followed[name]
        if not followed:
            return
        status = processor.monitor.status(name.key for name in followed)
        counts = (status.samples + status.skipped).tolist()
        standing = dict(zip(status.keys, zip(counts, status.away.tolist(), strict=True), strict=True))
        for name, one in list(followed.items()):
            count, away = standing[name.key]
            one.until = count + SAMPLES_AFTER if away or one.until == math.inf else one.until
            if count >= min(one.looked + SAMPLES_BETWEEN_LOOKS, one.until):
                self._look(processor, name, one)
                one.looked = count
            if count >= one.until:
                del followed[name]

    def _follow(self, processor: Processor, name: SeriesName) -> _Followed:
        followed = self._followed[processor]
        one = followed[name] = followed.pop(name, _Followed())
        one.until = math.inf
        if len(followed) > MOST_FOLLOWED:
            del followed[next(iter(followed))]
        return one

    def _look(self, processor: Processor, name: SeriesName, followed: _Followed) -> None:
        recent = processor.monitor.recent(name.key)
        component = int(name.component) if recent.values.ndim > 1 and name.component.isdecimal() else 0
        excerpt = Excerpt.of(recent, component if recent.values.ndim == 1 or component < recent.values.shape[1] else 0)
        excerpt, followed.end = excerpt.within(followed.end), excerpt.end
        if len(excerpt.rows):
            self._looks.setdefault(name, deque()).append(
                (excerpt.end if excerpt.timed else processor.signals.now, excerpt)
            )
            self._oldest.append(name)
            self._rows += _weight(excerpt)
        while self._rows > MOST_ROWS:
            looks = self._looks[oldest := self._oldest.popleft()]
            self._rows -= _weight(looks.popleft()[1])
            if not looks:
                del self._looks[oldest]

    def _file(self, incident: Incident, finding: Finding, again: bool) -> None:
        series, name, end = SeriesName.of(finding), chart_name(incident, finding), incident.resolved or math.inf
        if not (processor := self._holder(series, finding)):
            return
        seen = self._looks[series][-1][0] if series in self._looks else -math.inf
        followed = self._follow(processor, series) if end == math.inf else self._followed[processor].get(series)
        unfinished = seen < end and (end == math.inf or again or not self._shelf.has_chart(name))
        if unfinished and seen != processor.monitor.inspect(series.key).last_time:
            self._look(processor, series, followed or _Followed())
        if series not in self._looks:
            return
        chart = before = self._shelf.chart(name)
        for taken, look in self._looks[series]:
            start = incident.started - SAMPLES_BEFORE * look.step * look.timed
            if taken < start or (chart and look.end <= chart.end) or (taken > end and not look.timed):
                continue
            if len((look := look.within(start, end) if look.timed else look).rows):
                chart = chart.continued(look) if chart else look.broken()
        if chart and chart is not before:
            self._shelf.put_chart(name, chart)

    def _holder(self, series: SeriesName, finding: Finding) -> Processor | None:
        for processor in self.processors:
            if processor.config.name == series.monitor and series.key in processor.monitor:
                labels = processor.config.incident_labels(series.key)
                if all(labels.get(label) == value for label, value in finding.labels.items() if "topic" in label):
                    return processor
        return None


def _telling(signals: Sequence[Signal]) -> Iterator[Signal]:
    """Without the small blips of a few series, which chance makes all the time and which make no incident."""
    moments = defaultdict(list)
    for signal in signals:
        if signal.kind in (BLIP, AWAY, OUTAGE, SILENT):
            moments[signal.group, signal.time // max(round(signal.step), 30)].append(signal)
    for together in moments.values():
        plain = any(one.kind in (OUTAGE, SILENT) or one.severity >= 3 * UNUSUAL for one in together)
        if plain or score_of(together) >= UNUSUAL / 2:
            yield from together


def _weight(look: Excerpt) -> int:
    return len(look.rows) + 10  # An array's own size is that of some rows.
