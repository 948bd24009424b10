"""A first run's look at the history in Prometheus, which tells nobody but of what is still going on."""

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
from streamcpd.metrics.episodes import Episodes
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
    task: Task,
    fresh: Sequence[Processor],
    reporter: Reporter,
    page: Page | None,
    resolve_after: float,
    shutdown: Shutdown,
) -> Outcome | None:
    """Bring the fresh ones of a task's processors to where it stands, or on a first run to the present.

    Gives the events of what is still going on, or ``None`` after a stop.
    """
    start, first_run = source.begin(), not task.output
    start = start if first_run else min(start, task.output)
    source.pause_at(task.output)
    past = Task(fresh, start, task.clock - max(task.output - start, 0) / 1000)
    for processor in fresh:
        processor.since = start
    latest: dict[tuple[str, Hashable], deque[Raised]] = defaultdict(partial(deque, maxlen=EVENTS_A_SERIES))
    changes, told, stretches = 0, time.monotonic(), outcomes(source, Engine(past, timed=True))
    log.info("reading the history since %s from %s", wording.moment(start / 1000), source.queries.api.endpoint)
    while past.position < (end := source.history_end if first_run else task.output):
        if shutdown.requested:
            return None
        before, outcome = past.position, next(stretches)
        events, outcome.events = outcome.events, []
        reporter.count(outcome, source.place)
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
    since, monitors = past.position / 1000 - resolve_after, dict(past.monitors())
    going_on = Outcome()
    for (name, key), events_of_one in latest.items():
        if key in monitors[name] and (monitors[name].inspect(key).last_time or 0) > since:
            going_on.events += still_going_on(events_of_one, since)
    going_on.events.sort(key=attrgetter("offset"))
    unusual = {(raised.monitor, raised.event.key) for raised in going_on.events if raised.event.unusual}
    message = "following %d series. The history has %d changes, and %d series are unusual now"
    log.info(message, sum(map(len, monitors.values())), changes, len(unusual))
    return going_on


def still_going_on(events: Sequence[Raised], since: float) -> Iterator[Raised]:
    """Of one series' events, its open alarm, and the episodes that would still have an alert had we been running."""
    episodes = Episodes(math.inf)
    for raised in events:
        episodes.take(raised.event, 0.0)
    numbers = {one.event.episode for one in episodes.going_on(0.0) if one.event.detected_time > since}
    last = next((raised.event for raised in reversed(events) if raised.event.kind != "stale"), None)
    if last and last.kind == "alarm":
        numbers.add(last.episode)
    return (raised for raised in events if raised.event.episode in numbers)
