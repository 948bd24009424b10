"""The worker for a source of one partition: the demo, a file, standard input or Prometheus."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from itertools import chain

from streamcpd import wording
from streamcpd.config import Config
from streamcpd.engine.engine import Engine
from streamcpd.engine.outcome import Outcome
from streamcpd.incidents.pager import Pager
from streamcpd.service.feeding import outcomes
from streamcpd.service.history import History
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink
from streamcpd.service.sinks.alertmanager import Alertmanager
from streamcpd.service.sinks.alertmanager.earlier import EarlierAlerts
from streamcpd.service.sources import Source
from streamcpd.service.sources.prometheus import Prometheus
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.journal import Journal, read_progress
from streamcpd.service.state.records import Progress, UnreadableRecord, Writes, seal, unseal
from streamcpd.views.page.shelf import CHART

log = logging.getLogger(__name__)

PARTITION = "0"
PAGER, PAGES = "pager", "pages"  # records beside those of the journal
PROGRESS_SECONDS = 1.0

Records = dict[str, bytes]


def run_local(
    config: Config, source: Source, sinks: Sequence[Sink], reporter: Reporter, shutdown: Shutdown, memory: Records
) -> None:
    """Without a state file, ``memory`` carries the state across a reload of the config."""
    with ExitStack() as stack:
        file = stack.enter_context(closing(StateFile(config.state.path))) if config.state.path else None
        if isinstance(source, Prometheus):
            stack.callback(source.close)  # or after a reload it would go on asking
        worker = _Worker(config, source, file, memory, sinks, reporter)
        with shutdown.gracefully():
            worker.run(shutdown)


class _Worker:
    """The pager is stored with each snapshot, and a notice brings on a snapshot before any display hears of it."""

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
        self._sinks, self._reporter, self._announcer = sinks, reporter, reporter.announcer
        self._alerting = [display for display in self._announcer.displays if isinstance(display, Alertmanager)]
        records = file.read(PARTITION) if file else dict(memory)
        charts = {name: records.pop(name) for name in list(records) if name.startswith(CHART)}
        if reporter.page:
            for name, record in charts.items():
                reporter.page.shelf.load(name, record)
        elif charts:
            self._store([dict.fromkeys(charts)])
        try:
            pager, pages = (bytes(unseal(n, records.pop(n))) if n in records else None for n in (PAGER, PAGES))
            self._journal = _open_journal(config, source, records)
            self._earlier = file and EarlierAlerts(file, self._alerting)
        except UnreadableRecord as error:
            assert file
            raise file.unusable(error) from None
        task, rules = self._journal.task, config.incidents
        self._fresh = [one for one in task.processors if one.since == task.output and not one.series]
        self._pager = Pager(rules.pages_per_day, rules.budget_by, state=pager if task.output else None)
        self._pager.retain([one.signals.source for one in task.processors if one not in self._fresh])
        self._announcer.open(pages)
        self._engine = Engine(task, self._pager, source.timed)
        self._saved = time.monotonic()
        reporter.show([task], self._pager)

    def run(self, shutdown: Shutdown) -> None:
        source, task, metrics = self._source, self._journal.task, self._reporter.metrics
        if isinstance(source, Prometheus) and not self._learn(source, shutdown):
            return
        replaying = True
        for outcome in outcomes(source, self._engine):
            self._deliver(outcome)
            self._reporter.show([task], self._pager, force=outcome.final or bool(outcome.notices))
            if outcome.final:
                self._journal.hasten_snapshot()
            if outcome.final or outcome.events or outcome.notices or time.monotonic() - self._saved >= PROGRESS_SECONDS:
                self._save()
                if source.in_touch:
                    metrics.checkpointed()
            self._announcer.turn(self._pager, outcome.caught_up, force=outcome.final)
            if not task.replaying:
                metrics.refresh(task.monitors(), force=replaying)
            replaying = task.replaying
            metrics.ready = source.in_touch and not replaying
            if shutdown.requested:
                break
        else:
            self._drain(shutdown)
        if self._file or shutdown.reloading:
            self._reporter.show([task], self._pager, force=True)
            self._store_charts()
            self._snapshot()
            self._note_receipts()

    def _learn(self, source: Prometheus, shutdown: Shutdown) -> bool:
        """What starts afresh reads the history. None of it is saved before all is, or it would pass for news."""
        witness = self._journal.progress.witness
        going_on = History(self._engine, self._reporter, shutdown).learn(source, self._fresh, witness)
        if going_on is None:
            return False
        self._deliver(going_on)
        if self._fresh or witness != self._witness():
            self._journal.hasten_snapshot()
            self._saved = -math.inf  # It is not ready before that is stored.
        source.pause_at(self._journal.task.output)
        return True

    def _drain(self, shutdown: Shutdown) -> None:
        """Wait for as long as it takes: at the end of the input, nobody would send the alerts later."""
        warn_at = time.monotonic() + 3
        while not shutdown.requested and (unsent := sum(sink.unsent() for sink in self._alerting)):
            if time.monotonic() > warn_at:
                log.warning("%d incidents or their ends are still to be sent. Ctrl-C stops the wait", unsent)
                warn_at = math.inf
            time.sleep(0.1)

    def _deliver(self, outcome: Outcome) -> None:
        for sink in self._sinks:
            if outcome.events:
                sink.write(outcome.events)
            if outcome.notices:
                sink.notify(outcome.notices)
        if outcome.notices:
            self._announcer.take(outcome.notices)
            self._journal.hasten_snapshot()
        self._reporter.count(outcome, self._source.place, first=1)

    def _save(self) -> None:
        announcer = self._announcer
        self._store_charts()
        if not self._file:
            self._journal.task.forget()
            if announcer.uncommitted:
                announcer.state()
                announcer.committed()
        elif self._journal.snapshot_due(self._config.state.snapshot_interval):
            self._snapshot()
        elif not announcer.uncommitted:
            writes = self._journal.note_progress(self._witness()) if self._journal.behind else {}
            if writes := writes | ({PAGES: seal(PAGES, announcer.state())} if announcer.unsaved else {}):
                self._store([writes])
        if self._earlier:
            self._earlier.delete_if_sent()
        self._saved = time.monotonic()

    def _store_charts(self) -> None:
        if self._reporter.page and (charts := self._reporter.page.shelf.take(CHART)):
            self._store([charts])

    def _snapshot(self) -> None:
        if self._journal.snapshot_due(0):
            own: Writes = {PAGER: seal(PAGER, self._pager.state()), PAGES: seal(PAGES, self._announcer.state())}
            self._store(chain(self._journal.take_snapshot(self._witness()), [own]))
            self._announcer.committed()

    def _note_receipts(self) -> None:
        """At a stop, so that the next run repeats nothing."""
        for sink in self._alerting:
            sink.wait(1.0)
        self._announcer.turn(self._pager, caught_up=False, force=True)
        if not self._announcer.uncommitted:
            self._store([{PAGES: seal(PAGES, self._announcer.state())}])
        if self._earlier:
            self._earlier.delete_if_sent()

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


def _open_journal(config: Config, source: Source, records: Records) -> Journal:
    progress = read_progress(records)
    afresh = progress is not None and not (
        source.continues(progress.witness, progress.position) and source.count_in(progress.units)
    )
    if afresh:
        log.warning("%s is not the input that the state was built from, so all starts afresh", source.origin)
    if progress is None or afresh:
        progress = Progress(0, witness=source.witness(0))
    elif source.timed:
        log.info("resuming after %s", wording.moment((progress.position - 1) / 1000))
    else:
        log.info("resuming after %s %d", source.place, progress.position)
    origin, progress.units = source.origin, source.units
    journal = Journal(records, progress, config.monitors, origin, origin, afresh=afresh, recorded=source.recorded)
    if not (source.recorded or source.timed):
        journal.skip_replay()
    return journal
