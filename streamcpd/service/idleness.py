"""Says so when a monitor finds nothing to watch, and what the messages do hold."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.engine.outcome import Outcome
from streamcpd.ingest.conditions import any_of, spelling
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.options import listed
from streamcpd.ingest.samples import Batch, Rejection
from streamcpd.ingest.table import Table
from streamcpd.wording import printable

log = logging.getLogger(__name__)

# One topic may carry many metrics, so a few messages without a match mean nothing.
MESSAGES_TO_WAIT = 1000
SECONDS_TO_WAIT = 10.0


class Idleness:
    """Warns once of each monitor that has taken nothing of the first messages."""

    def __init__(self, monitors: Iterable[MonitorConfig]) -> None:
        self._idle = {monitor.name: monitor for monitor in monitors}
        self._missed: dict[str, tuple[str, float]] = {}  # what the first messages held, and when they came
        self._counts: Counter[str] = Counter()
        self._warned: set[str] = set()

    def note(self, outcome: Outcome) -> None:
        for name in outcome.matched & self._idle.keys():
            del self._idle[name]
            self._missed.pop(name, None)
            if name in self._warned:
                log.info("monitor %s has now found something to watch", name)
        for name, batch in outcome.missed:
            if name in self._idle and (count := message_count(batch)):
                self._missed[name] = self._missed.get(name) or (sight(self._idle[name], batch), time.monotonic())
                self._counts[name] += count
        self.warn()

    def warn(self) -> None:
        """Call it also while no messages come."""
        for name, (_, since) in self._missed.items():
            due = self._counts[name] >= MESSAGES_TO_WAIT or time.monotonic() - since >= SECONDS_TO_WAIT
            if due and name not in self._warned:
                self._warned.add(name)
                log.warning("%s", self._complaint(name))

    def complaints(self) -> list[str]:
        """One for each monitor that has had messages and taken nothing."""
        return list(map(self._complaint, self._missed))

    def _complaint(self, name: str) -> str:
        count, (seen, _) = self._counts[name], self._missed[name]
        return printable(f"monitor {name} has matched nothing in {count:,} message{'s' * (count > 1)}. {seen}")


def message_count(batch: Batch) -> int:
    if isinstance(batch, Table):
        return len({*batch.offsets.tolist(), *(offset for offset, _ in batch.faults)})
    return len(batch.offsets) if isinstance(batch, Messages) else 0


def sight(monitor: MonitorConfig, batch: Batch, with_rejections: bool = True) -> str:
    """Why the monitor takes nothing of this batch, and what is there instead."""
    table = batch.table if isinstance(batch, Messages) else batch
    assert isinstance(table, Table)
    if not len(table.offsets):
        if not table.faults:
            return "They hold no records"
        return f"The first cannot be read: {table.faults[0][1].detail}" * with_rejections
    rejections: list[Rejection] = []
    table.samples(monitor, rejections)
    causes = [f"It rejects them: {rejection.detail}" for rejection in rejections[len(table.faults) :][:with_rejections]]
    left = np.ones(len(table.offsets), bool)
    for path, choices in monitor.where.items():
        cells = table.column(path, "label")
        values = list(dict.fromkeys(filter(None, (spelling(cells[row]) for row in np.flatnonzero(left).tolist()))))
        left &= np.fromiter(map(any_of(choices), cells), bool, len(cells))
        if not left.any():
            causes.append(f"None passes where: {path} is {listed(values, 8) if values else 'missing'}")
            break
    if not rejections and not causes and monitor.patterns:
        causes.append(f"No field that is a number matches {listed(monitor.patterns)}")
    return ". ".join([*causes, table.outline()])
