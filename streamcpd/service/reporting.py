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
        self.announcer = Announcer(config.incidents.group_by)
        self.page: FleetPage | None = None
        self._throttle = Throttle(log, SECONDS_BETWEEN_WARNINGS)
        self._idleness, self._monitors = Idleness(config.monitors), len(config.monitors)
        self._unseen = {monitor.name: monitor for monitor in config.monitors}
        self._samples = 0
        self._events: Counter[str] = Counter()
        self._rejected: Counter[str] = Counter()

    def count(self, outcome: Outcome, place: str, first: int = 0) -> None:
        """``place`` is what an offset is called in this source, such as "data.csv, row", and counts from ``first``."""
        for monitor, count in outcome.samples.items():
            self.metrics.count_samples(monitor, count)
            self._samples += count
        for monitor, count in (+outcome.not_finite).items():
            self._reject(monitor, "not_finite", count)
        for offset, monitor, reason, detail in outcome.rejections:
            self._reject(monitor, reason, 1)
            message = "%s %d: monitor %s skips it (%s): %s"
            self._throttle.warn((monitor, reason), message, place, offset + first, monitor, reason, detail)
        for raised in outcome.events:
            self.metrics.count_events(raised.monitor, [raised.event])
            self._events[raised.event.kind] += 1
        for name, key in outcome.new_series if self._unseen else ():
            if config := self._unseen.pop(name, None):
                for doubt in config.incidents.doubts(config.incident_labels(key)):
                    log.warning("monitor %s: its first series %s", name, doubt)
        self._idleness.note(outcome)

    def show(self, tasks: Iterable[Task], pager: Pager | None, force: bool = False) -> None:
        if self.page:
            self.page.turn(tasks, pager, force)

    def finish(self) -> None:
        """The input has ended. Raises if there was some, and nothing of it could be used."""
        complaints = self._idleness.take_complaints()
        if not self._samples and (len(complaints) == self._monitors or self._rejected["not_finite"]):
            causes = complaints or ["every value is null, NaN or infinite"]
            raise InputError("\n  ".join(["nothing in the input could be used:", *causes]))
        for complaint in complaints:
            log.warning("%s", complaint)
        if not (self._samples or self._rejected or complaints):
            log.warning("the input had no new message")

    def summary(self) -> str:
        def listed(counts: Counter[str]) -> str:
            return ", ".join(f"{count:,} {name}" for name, count in sorted(counts.items())) or "none"

        return f"samples: {self._samples:,}; events: {listed(self._events)}; rejected: {listed(self._rejected)}"

    def _reject(self, monitor: str, reason: str, count: int) -> None:
        self.metrics.count_rejected(monitor, reason, count)
        self._rejected[reason] += count
