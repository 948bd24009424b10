"""The engine of an input that has one partition. ``run``, ``backtest`` and ``detect -c`` all drive this."""

from __future__ import annotations

import math

from streamcpd.engine.outcome import Outcome
from streamcpd.engine.task import Task
from streamcpd.incidents.pager import Pager
from streamcpd.ingest.samples import Batch


class Engine:
    """The positions of a ``timed`` input are epoch milliseconds, before which all has been read.

    The ``pager`` is as it was at the task's snapshot, so it hears the signals of a replay too.
    """

    def __init__(self, task: Task, pager: Pager | None = None, timed: bool = False) -> None:
        self.task, self.pager, task.timed = task, pager, timed

    def feed(self, batch: Batch | None, position: int, waited: float = 0.0, now: float = 0.0) -> Outcome:
        """Take the messages up to ``position``, and the seconds ``waited`` in which nothing else arrived.

        ``now`` dates the samples that have no time.
        """
        task = self.task
        for processor in task.processors:
            processor.signals.now = now
        outcome = task.feed(batch, position)
        outcome.add(task.watch(waited))
        return self._paged(outcome, task.complete)

    def finish(self, end: float = math.nan) -> Outcome:
        """The input has ended, with its last message or at a later ``end``. An incident that is going on stays so."""
        outcome = self.task.finish(end)
        return self._paged(outcome, self.task.reached)

    def _paged(self, outcome: Outcome, complete: float) -> Outcome:
        if self.pager:
            if not self.task.timed and -math.inf < self.task.reached < self.pager.time:
                self.pager.rewind(self.task.reached)  # A wrong clock has been put right.
            self.pager.update(outcome.replayed + outcome.signals)
            outcome.notices = self.pager.advance(complete)
        return outcome
