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
from streamcpd.engine.outcome import Outcome, Raised
from streamcpd.engine.task import Task
from streamcpd.metrics.episodes import Episodes
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sources.prometheus import Prometheus
from streamcpd.views.page import Page

log = logging.getLogger(__name__)

EVENTS_A_SERIES = 8
PROGRESS_SECONDS = 10.0


def read_past(
    source: Prometheus, task: Task, reporter: Reporter, page: Page | None, resolve_after: float, shutdown: Shutdown
) -> Outcome | None:
    """Feed the history. Gives the events of what is still going on, or ``None`` after a stop."""
    start = source.begin()
    task.feed(None, start)
    latest: dict[tuple[str, Hashable], deque[Raised]] = defaultdict(partial(deque, maxlen=EVENTS_A_SERIES))
    changes, told = 0, time.monotonic()
    if start < source.history_end:
        log.info("reading the history since %s from %s", wording.moment(start / 1000), source.queries.api.endpoint)
    while task.position < source.history_end:
        if shutdown.requested:
            return None
        before, stretch = task.position, source.read(task.position)
        outcome = task.feed(stretch.batch, stretch.position)
        outcome.add(task.watch((task.position - before) / 1000, limit=math.inf))
        events, outcome.events = outcome.events, []
        reporter.count(outcome, source.place)
        for raised in events:
            latest[raised.monitor, raised.event.key].append(raised)
            changes += raised.event.kind == "change"
        share = (task.position - start) / max(source.history_end - start, 1)
        if page:
            page.write(events)
            page.history = share
        if source.in_touch:
            reporter.metrics.checkpointed()
        if task.position > before and time.monotonic() - told > PROGRESS_SECONDS:
            log.info("history: %d %% read", 100 * share)
            told = time.monotonic()
    if page:
        page.history = None
    since, monitors = task.position / 1000 - resolve_after, dict(task.monitors())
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
