"""The worker for a source of one partition: the demo, a file, standard input or Prometheus."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing

from streamcpd import wording
from streamcpd.config import Config
from streamcpd.engine.engine import Engine
from streamcpd.engine.outcome import Outcome
from streamcpd.service.feeding import outcomes
from streamcpd.service.past import read_past
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink
from streamcpd.service.sinks.alertmanager import Alertmanager, KeptAlerts
from streamcpd.service.sources import Source
from streamcpd.service.sources.prometheus import Prometheus
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.journal import Journal, read_progress
from streamcpd.service.state.records import Progress, UnreadableRecord, Writes
from streamcpd.views.page import Page

log = logging.getLogger(__name__)

PARTITION = "0"
PROGRESS_SECONDS = 1.0

Records = dict[str, bytes]


def run_local(
    config: Config, source: Source, sinks: Sequence[Sink], reporter: Reporter, shutdown: Shutdown, memory: Records
) -> None:
    """Without a state file, ``memory`` carries the state across a reload of the config."""
    with ExitStack() as stack:
        file = stack.enter_context(closing(StateFile(config.state.path))) if config.state.path else None
        worker = _Worker(config, source, file, memory, sinks, reporter)
        with shutdown.gracefully():
            worker.run(shutdown)


class _Worker:
    def __init__(
        self,
        config: Config,
        source: Source,
        file: StateFile | None,
        memory: Records,
        sinks: Sequence[Sink],
        reporter: Reporter,
    ) -> None:
        self._config, self._source, self._file, self._memory = config, source, file, memory
        self._sinks, self._reporter = sinks, reporter
        try:
            self._journal = _open_journal(config, source, file.read(PARTITION) if file else dict(memory))
        except UnreadableRecord as error:
            assert file
            raise file.unusable(error) from None
        self._engine = Engine(self._journal.task, source.timed)
        self._alerts = KeptAlerts(file, [sink for sink in sinks if isinstance(sink, Alertmanager)]) if file else None
        self._saved = time.monotonic()

    def run(self, shutdown: Shutdown) -> None:
        source, task, metrics = self._source, self._journal.task, self._reporter.metrics
        if isinstance(source, Prometheus) and not self._learn(source, shutdown):
            return
        replaying = True
        for outcome in outcomes(source, self._engine):
            self._deliver(outcome)
            if outcome.final:
                self._journal.hasten_snapshot()
            elif outcome.events or time.monotonic() - self._saved >= PROGRESS_SECONDS:
                self._save(self._config.state.snapshot_interval)
                if source.in_touch:
                    metrics.checkpointed()
            if not task.replaying:
                metrics.refresh(task.monitors(), force=replaying)
            replaying = task.replaying
            metrics.ready = source.in_touch and not replaying
            if shutdown.requested:
                break
        if self._file or shutdown.reloading:
            self._snapshot()
        if self._alerts:
            self._alerts.save(wait=1.0)

    def _learn(self, source: Prometheus, shutdown: Shutdown) -> bool:
        """Monitors that start afresh read the history. None of it is saved before all is, or it would pass for news."""
        task = self._journal.task
        if fresh := [one for one in task.processors if one.since == task.output and not one.series]:
            page = next((sink for sink in self._sinks if isinstance(sink, Page)), None)
            going_on = read_past(source, task, fresh, self._reporter, page, self._config.resolve_after, shutdown)
            if going_on is None:
                return False
            self._deliver(going_on)
            self._journal.hasten_snapshot()
        source.pause_at(task.output)
        return True

    def _deliver(self, outcome: Outcome) -> None:
        if outcome.events:
            for sink in self._sinks:
                sink.write(outcome.events)
            if self._alerts:
                self._alerts.save()
        self._reporter.count(outcome, self._source.place, first=1)

    def _save(self, snapshot_interval: float) -> None:
        if not self._file:
            self._journal.task.wakeups.clear()  # which only a replay would need
            self._journal.task.ledger.unsaved.clear()
        elif self._journal.snapshot_due(snapshot_interval):
            self._snapshot()
        elif self._journal.behind:
            self._store([self._journal.note_progress(self._witness())])
        if self._alerts:
            self._alerts.save()
        self._saved = time.monotonic()

    def _snapshot(self) -> None:
        if self._journal.snapshot_due(0):
            self._store(self._journal.take_snapshot(self._witness()))

    def _store(self, parts: Iterable[Writes]) -> None:
        if self._file:
            self._file.write_all(PARTITION, parts)
            return
        for name, record in (write for writes in parts for write in writes.items()):
            if record is None:
                self._memory.pop(name, None)
            else:
                self._memory[name] = record

    def _witness(self) -> str:
        return self._source.witness(self._journal.task.position)


def _can_replay(source: Source) -> bool:
    return source.recorded or source.timed


def _open_journal(config: Config, source: Source, records: Records) -> Journal:
    progress = read_progress(records)
    afresh = progress is not None and progress.witness != source.witness(progress.position)
    if afresh:
        log.warning("%s is not the input that the state was built from, so all starts afresh", source.origin)
    if progress is None or afresh:
        progress = Progress(0, witness=source.witness(0))
    elif source.timed:
        log.info("resuming after %s", wording.moment((progress.position - 1) / 1000))
    else:
        log.info("resuming after %s %d", source.place, progress.position)
    origin = source.origin
    journal = Journal(records, progress, config.monitors, origin, origin, afresh=afresh, recorded=source.recorded)
    if not _can_replay(source):
        journal.skip_replay()
    return journal
