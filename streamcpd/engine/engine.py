"""The engine of an input that has one partition. ``run``, ``backtest`` and ``detect -c`` all drive this."""

from __future__ import annotations

import math

from streamcpd.engine.outcome import Outcome
from streamcpd.engine.task import Task
from streamcpd.ingest.samples import Batch


class Engine:
    """The positions of a ``timed`` input are epoch milliseconds, before which all has been read."""

    def __init__(self, task: Task, timed: bool = False) -> None:
        self.task, self._timed = task, timed

    def feed(self, batch: Batch | None, position: int, waited: float = 0.0) -> Outcome:
        """Take the messages up to ``position``, and the seconds ``waited`` in which nothing else arrived."""
        task = self.task
        passed = max(position - max(task.position, task.output), 0) / 1000
        outcome = task.feed(batch, position)
        outcome.add(task.watch(passed, limit=math.inf) if self._timed else task.watch(waited))
        return outcome

    def finish(self) -> Outcome:
        """The input has ended."""
        return self.task.finish()
