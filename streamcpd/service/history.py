"""Reads Prometheus' history into new monitors and edited queries. Only what is still going on is reported."""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from operator import attrgetter

from streamcpd import wording
from streamcpd.engine.engine import Engine
from streamcpd.engine.outcome import Outcome, Raised
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.incidents import Notice
from streamcpd.incidents.signals import PRESENCE, Signal
from streamcpd.labels import NAME
from streamcpd.service.feeding import outcomes
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sources.prometheus import Prometheus

log = logging.getLogger(__name__)

EVENTS_A_SERIES = 8
PROGRESS_SECONDS = 10.0


class History:
    def __init__(self, engine: Engine, reporter: Reporter, shutdown: Shutdown) -> None:
        assert engine.pager
        self._task, self._pager = engine.task, engine.pager
        self._reporter, self._shutdown = reporter, shutdown
        self._going_on, self._changes = Outcome(), 0
        self._latest: dict[tuple[str, Hashable], deque[Raised]] = defaultdict(partial(deque, maxlen=EVENTS_A_SERIES))

    def learn(self, source: Prometheus, fresh: Sequence[Processor], witness: str) -> Outcome | None:
        """Bring the fresh processors, and the others' series of the queries edited since ``witness``, up to date.

        Gives the events and notices of what is still going on, or ``None`` after a stop.
        """
        task, going_on, (outdated, added) = self._task, self._going_on, source.edits(witness)
        others = [one for one in task.processors if one not in fresh]
        for one in others if outdated else ():
            one.evict([key for key in one.series if one.config.labels(key)[NAME] in outdated], task.position, going_on)
        self._judge(going_on.signals)
        if fresh:
            self._judge(self._read(source, fresh, task.output))
        if added and others:
            # Up to the snapshot, as a replay gives all queries. The groups are heard of through the other series.
            signals = self._read(added, siblings := [one.sibling() for one in others], task.position)
            added.close()
            self._judge([signal for signal in signals if signal.kind not in PRESENCE])
            for one, sibling in zip(others, siblings, strict=True):
                one.adopt(sibling)
        if self._shutdown.requested:
            return None
        current = self._pager.current()
        away = {(one.monitor, one.key): one.started for case in current for one in case.series if one.ended is None}
        recent = [one for series, some in self._latest.items() for one in _still_going_on(some, away.get(series))]
        going_on.events += sorted(recent, key=attrgetter("offset"))
        if fresh or added:
            message = "following %d series. The history has %d changes. Paged incidents going on: %d"
            series = sum(len(one.series) for one in task.processors)
            log.info(message, series, self._changes, sum(incident.paged for incident in current))
        return going_on

    def _judge(self, signals: list[Signal]) -> None:
        """All at once, so that the pager sees which of them are long over."""
        if signals:
            self._pager.update(signals)
            self._going_on.notices += self._pager.advance(self._pager.time)

    def _read(self, source: Prometheus, processors: Sequence[Processor], until: int) -> list[Signal]:
        """Up to this position, or on a first run to the present. Gives the signals that are too late for the pager."""
        task, page, late = self._task, self._reporter.page, list[Signal]()
        start = min(source.begin(), until or math.inf)
        source.pause_at(until)
        past = Task(processors, int(start), task.clock - max(until - start, 0) / 1000)
        for processor in processors:
            processor.since = past.position
        told, stretches = time.monotonic(), outcomes(source, Engine(past, None if until else self._pager, timed=True))
        log.info("reading the history since %s from %s", wording.moment(start / 1000), source.queries.api.endpoint)
        while past.position < (end := until or source.history_end) and not self._shutdown.requested:
            before, outcome = past.position, next(stretches)
            events, outcome.events = outcome.events, []
            self._reporter.count(outcome, source.place)
            self._going_on.notices = _unfinished(self._going_on.notices + outcome.notices)
            late += outcome.signals if until else ()
            for raised in events:
                self._latest[raised.monitor, raised.event.key].append(raised)
                self._changes += raised.event.kind == "change"
            share = (past.position - start) / max(end - start, 1)
            self._reporter.show([task], self._pager, force=True)
            if page:
                page.history = share
            if source.in_touch:
                self._reporter.metrics.checkpointed()
            if past.position > before and time.monotonic() - told > PROGRESS_SECONDS:
                log.info("history: %d %% read", 100 * share)
                told = time.monotonic()
        if page:
            page.history = None
        for processor in processors:
            processor.since = past.position
        if not until:
            task.position, task.clock = past.position, past.clock
        return late


def _unfinished(notices: list[Notice]) -> list[Notice]:
    """Without those of incidents that both came and went."""
    opened, resolved = ({one.id for one in notices if one.state == state} for state in ("opened", "resolved"))
    return [notice for notice in notices if notice.id not in opened & resolved]


def _still_going_on(events: Sequence[Raised], away_since: float | None) -> Iterator[Raised]:
    """Of one series' events, its open alarm, and the unusual episodes since it has been in an incident."""
    own = [raised.event for raised in events if raised.event.kind != "stale"]
    numbers = {one.episode for one in own if one.unusual and away_since and one.detected_time >= away_since}
    if own and own[-1].kind == "alarm":
        numbers.add(own[-1].episode)
    return (raised for raised in events if raised.event.episode in numbers)
