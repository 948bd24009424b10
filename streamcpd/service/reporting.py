"""Puts outcomes into the metrics and the log."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable

from streamcpd.config.inputs import Monitoring
from streamcpd.engine.outcome import REASONS, Outcome
from streamcpd.engine.task import Task
from streamcpd.errors import InputError
from streamcpd.incidents.pager import Pager
from streamcpd.logs import Throttle
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.service.announcer import Announcer
from streamcpd.service.idleness import Idleness
from streamcpd.views.page import FleetPage

log = logging.getLogger(__name__)

SECONDS_BETWEEN_WARNINGS = 30.0


class Reporter:
    def __init__(self, config: Monitoring, max_keys: int) -> None:
        self.metrics = WorkerMetrics([monitor.name for monitor in config.monitors], REASONS, max_keys)
        for monitor in config.monitors:
            self.metrics.tallies[monitor.name].viewer.labels_of = monitor.labels
        self.announcer = Announcer(config.incidents.group_by)
        self.page: FleetPage | None = None
        self._throttle = Throttle(log, SECONDS_BETWEEN_WARNINGS)
        self._idleness = Idleness(config.monitors)
        self._unseen = {monitor.name: monitor for monitor in config.monitors}

    def count(self, outcome: Outcome, place: str, first: int = 0) -> None:
        """``place`` is what an offset is called in this source, such as "data.csv, row", and counts from ``first``."""
        tallies = self.metrics.tallies
        for monitor, count in outcome.samples.items():
            tallies[monitor].samples += count
            tallies[monitor].rejected["not_finite"] += outcome.not_finite[monitor]
        for offset, monitor, reason, detail in outcome.rejections:
            tallies[monitor].rejected[reason] += 1
            message = "%s %d: monitor %s skips it (%s): %s"
            self._throttle.warn((monitor, reason), message, place, offset + first, monitor, reason, detail)
        for raised in outcome.events:
            self.metrics.count_events(raised.monitor, [raised.event])
        for name, key in outcome.new_series if self._unseen else ():
            if config := self._unseen.pop(name, None):
                for doubt in config.incidents.doubts(config.incident_labels(key)):
                    log.warning("monitor %s: its first series %s", name, doubt)
        self._idleness.note(outcome)

    def show(self, tasks: Iterable[Task], pager: Pager | None, force: bool = False) -> None:
        """At every turn of the loop."""
        self._idleness.warn()
        if self.page:
            self.page.turn(tasks, pager, force)

    def finish(self) -> None:
        """The input has ended. Raises if there was some, and nothing of it could be used."""
        complaints, (samples, _, rejected) = self._idleness.complaints(), self._totals()
        if not samples and (len(complaints) == len(self.metrics.tallies) or rejected["not_finite"]):
            causes = complaints or ["every value is null, NaN or infinite"]
            raise InputError("\n  ".join(["nothing in the input could be used:", *causes]))
        for complaint in complaints:
            log.warning("%s", complaint)
        if not (samples or rejected or complaints):
            log.warning("the input had no new message")

    def summary(self) -> str:
        def listed(counts: Counter[str]) -> str:
            return ", ".join(f"{count:,} {name}" for name, count in sorted(counts.items())) or "none"

        samples, events, rejected = self._totals()
        return f"samples: {samples:,}; events: {listed(events)}; rejected: {listed(rejected)}"

    def _totals(self) -> tuple[int, Counter[str], Counter[str]]:
        samples, events, rejected = 0, Counter[str](), Counter[str]()
        for tally in self.metrics.tallies.values():
            samples, events, rejected = samples + tally.samples, events + tally.events, rejected + tally.rejected
        return samples, events, rejected
