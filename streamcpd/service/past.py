"""A first run's look at the history in Prometheus, which tells nobody but of what is still going on."""

from __future__ import annotations

import logging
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
from streamcpd.service.feeding import outcomes
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sources.prometheus import Prometheus
from streamcpd.views.page import Page

log = logging.getLogger(__name__)

EVENTS_A_SERIES = 8
PROGRESS_SECONDS = 10.0


def read_past(
    source: Prometheus,
    engine: Engine,
    fresh: Sequence[Processor],
    reporter: Reporter,
    page: Page | None,
    shutdown: Shutdown,
) -> Outcome | None:
    """Bring the fresh ones of a task's processors to where it stands, or on a first run to the present.

    Gives the events and notices of what is still going on, or ``None`` after a stop.
    """
    task, notices = engine.task, list[Notice]()
    start, first_run = source.begin(), not task.output
    start = start if first_run else min(start, task.output)
    source.pause_at(task.output)
    past = Task(fresh, start, task.clock - max(task.output - start, 0) / 1000)
    for processor in fresh:
        processor.since = start
    latest: dict[tuple[str, Hashable], deque[Raised]] = defaultdict(partial(deque, maxlen=EVENTS_A_SERIES))
    changes, told, stretches = 0, time.monotonic(), outcomes(source, Engine(past, engine.pager, timed=True))
    log.info("reading the history since %s from %s", wording.moment(start / 1000), source.queries.api.endpoint)
    while past.position < (end := source.history_end if first_run else task.output):
        if shutdown.requested:
            return None
        before, outcome = past.position, next(stretches)
        events, outcome.events = outcome.events, []
        reporter.count(outcome, source.place)
        notices = _unfinished(notices + outcome.notices)
        for raised in events:
            latest[raised.monitor, raised.event.key].append(raised)
            changes += raised.event.kind == "change"
        share = (past.position - start) / max(end - start, 1)
        if page:
            page.write(events)
            page.history = share
        if source.in_touch:
            reporter.metrics.checkpointed()
        if past.position > before and time.monotonic() - told > PROGRESS_SECONDS:
            log.info("history: %d %% read", 100 * share)
            told = time.monotonic()
    if page:
        page.history = None
    for processor in fresh:
        processor.since = past.position
    if first_run:
        task.position, task.clock = past.position, past.clock
    assert engine.pager
    current, going_on = engine.pager.current(), Outcome(notices=notices)
    away = {(one.monitor, one.key): one.started for incident in current for one in incident.series if one.ended is None}
    for series, events_of_one in latest.items():
        going_on.events += _still_going_on(events_of_one, away.get(series))
    going_on.events.sort(key=attrgetter("offset"))
    message = "following %d series. The history has %d changes, and %d paged incidents are going on"
    log.info(message, sum(len(one.series) for one in fresh), changes, sum(incident.paged for incident in current))
    return going_on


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
