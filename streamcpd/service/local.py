"""The loop for a source of one partition: the demo, a file or standard input."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from streamcpd.service.config import Config
from streamcpd.service.engine.outcome import Outcome
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink
from streamcpd.service.sources import Source
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.journal import Journal, read_progress
from streamcpd.service.state.records import Progress, UnreadableRecord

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
        self._journal = _open_journal(config, source, store)
        self._saved = time.monotonic()

    def run(self, shutdown: Shutdown) -> None:
        task, metrics = self._journal.task, self._reporter.metrics
        looked = time.monotonic()
        while not shutdown.requested:
            stretch = self._source.read(task.position)
            if stretch is None:
                self._report(task.finish())
                self._journal.hasten_snapshot()
                break
            self._report(task.feed(stretch.batch, stretch.position))
            before, looked = looked, time.monotonic()
            if stretch.drained:
                self._report(task.watch(looked - before))
            if looked - self._saved >= PROGRESS_SECONDS:
                self._save(self._snapshot_interval)
            metrics.ready = not task.replaying
            metrics.refresh(task.monitors())
        self._save(snapshot_interval=0)

    def _report(self, outcome: Outcome) -> None:
        if outcome.events:
            for sink in self._sinks:
                sink.write(outcome.events)
            self._note_progress()
        self._reporter.count(outcome, self._source.place, first=1)

    def _save(self, snapshot_interval: float) -> None:
        if not self._store:
            self._journal.task.ticks.clear()  # which only a replay would need
        elif self._journal.snapshot_due(snapshot_interval):
            for writes in self._journal.take_snapshot(self._witness()):
                self._store.write(PARTITION, writes)
        else:
            self._note_progress()
        self._saved = time.monotonic()
        self._reporter.metrics.checkpointed()

    def _note_progress(self) -> None:
        if self._store and self._source.recorded and self._journal.behind:
            self._store.write(PARTITION, self._journal.note_progress(self._witness()))

    def _witness(self) -> str:
        return self._source.witness(self._journal.task.position)


def _open_journal(config: Config, source: Source, store: StateFile | None) -> Journal:
    records = store.read(PARTITION) if store else {}
    try:
        progress = read_progress(records)
        afresh = progress is not None and progress.witness != source.witness(progress.position)
        if afresh:
            log.warning("%s is not the input that the state was built from, so all starts afresh", source.origin)
        if progress is None or afresh:
            progress = Progress(0, witness=source.witness(0))
        else:
            log.info("resuming after %s %d", source.place, progress.position)
        origin = source.origin
        journal = Journal(records, progress, config.monitors, origin, origin, afresh=afresh, recorded=source.recorded)
    except UnreadableRecord as error:
        assert store
        raise store.unusable(error) from None
    if not source.recorded:
        journal.skip_replay()
    return journal
