"""The loop for a source of one partition: the demo, a file, standard input or Prometheus."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from streamcpd import wording
from streamcpd.config import Config
from streamcpd.engine.outcome import Outcome
from streamcpd.service.past import read_past
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink
from streamcpd.service.sinks.alertmanager import Alertmanager, KeptAlerts
from streamcpd.service.sources import Source
from streamcpd.service.sources.prometheus import Prometheus
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.journal import Journal, read_progress
from streamcpd.service.state.records import Progress, UnreadableRecord
from streamcpd.views.page import Page

log = logging.getLogger(__name__)

PARTITION = "0"
PROGRESS_SECONDS = 1.0


def run_local(config: Config, source: Source, sinks: Sequence[Sink], reporter: Reporter, shutdown: Shutdown) -> None:
    with ExitStack() as stack:
        store = stack.enter_context(closing(StateFile(config.state.path))) if config.state.path else None
        loop = _Loop(config, source, store, sinks, reporter)
        with shutdown.gracefully():
            loop.run(shutdown)


class _Loop:
    def __init__(
        self, config: Config, source: Source, store: StateFile | None, sinks: Sequence[Sink], reporter: Reporter
    ) -> None:
        self._source, self._store, self._sinks, self._reporter = source, store, sinks, reporter
        self._snapshot_interval = config.state.snapshot_interval
        self._resolve_after = config.resolve_after
        self._journal = _open_journal(config, source, store)
        self._alerts = KeptAlerts(store, [sink for sink in sinks if isinstance(sink, Alertmanager)]) if store else None
        self._saved = time.monotonic()

    def run(self, shutdown: Shutdown) -> None:
        task, metrics = self._journal.task, self._reporter.metrics
        polled = self._source if isinstance(self._source, Prometheus) else None
        if polled and not self._catch_up(polled, shutdown):
            return
        looked, replaying = time.monotonic(), True
        while not shutdown.requested:
            # The sinks must know of the restored episodes before a new event ends one.
            if not task.replaying:
                metrics.refresh(task.monitors(), force=replaying)
            replaying = task.replaying
            stretch = self._source.read(task.position)
            if stretch is None:
                self._report(task.finish())
                self._journal.hasten_snapshot()
                break
            self._report(task.feed(stretch.batch, stretch.position))
            before, looked = looked, time.monotonic()
            if stretch.drained:
                self._report(task.watch(looked - before))
            in_touch = not polled or polled.in_touch
            if looked - self._saved >= PROGRESS_SECONDS:
                self._save(self._snapshot_interval)
                if in_touch:
                    metrics.checkpointed()
            metrics.ready = in_touch and not task.replaying
        self._save(snapshot_interval=0)
        if self._alerts:
            self._alerts.save(wait=1.0)

    def _catch_up(self, source: Prometheus, shutdown: Shutdown) -> bool:
        """Read the history on a first run. None of it is saved before all is, so a restart cannot take it for news."""
        task = self._journal.task
        if task.output:
            source.pause_at(task.output)
            return True
        page = next((sink for sink in self._sinks if isinstance(sink, Page)), None)
        going_on = read_past(source, task, self._reporter, page, self._resolve_after, shutdown)
        if going_on is not None:
            self._deliver(going_on)
            self._journal.hasten_snapshot()
            self._save(snapshot_interval=0)
        return going_on is not None

    def _report(self, outcome: Outcome) -> None:
        self._deliver(outcome)
        if outcome.events:
            self._note_progress()

    def _deliver(self, outcome: Outcome) -> None:
        if outcome.events:
            for sink in self._sinks:
                sink.write(outcome.events)
            if self._alerts:
                self._alerts.save()
        self._reporter.count(outcome, self._source.place, first=1)

    def _save(self, snapshot_interval: float) -> None:
        if not self._store:
            self._journal.task.wakeups.clear()  # which only a replay would need
            self._journal.task.ledger.unsaved.clear()
        elif self._journal.snapshot_due(snapshot_interval):
            snapshot = self._journal.take_snapshot(self._witness())
            self._store.write_all(PARTITION, snapshot)
        else:
            self._note_progress()
        if self._alerts:
            self._alerts.save()
        self._saved = time.monotonic()

    def _note_progress(self) -> None:
        if self._store and self._journal.behind:
            self._store.write(PARTITION, self._journal.note_progress(self._witness()))

    def _witness(self) -> str:
        return self._source.witness(self._journal.task.position)


def _can_replay(source: Source) -> bool:
    return source.recorded or isinstance(source, Prometheus)


def _open_journal(config: Config, source: Source, store: StateFile | None) -> Journal:
    records = store.read(PARTITION) if store else {}
    try:
        progress = read_progress(records)
        afresh = progress is not None and progress.witness != source.witness(progress.position)
        if afresh:
            log.warning("%s is not the input that the state was built from, so all starts afresh", source.origin)
        if progress is None or afresh:
            progress = Progress(0, witness=source.witness(0))
        elif isinstance(source, Prometheus):
            log.info("resuming after %s", wording.moment((progress.position - 1) / 1000))
        else:
            log.info("resuming after %s %d", source.place, progress.position)
        origin = source.origin
        journal = Journal(records, progress, config.monitors, origin, origin, afresh=afresh, recorded=source.recorded)
    except UnreadableRecord as error:
        assert store
        raise store.unusable(error) from None
    if not _can_replay(source):
        journal.skip_replay()
    return journal
