"""A backtest's engine, and what it finds."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from operator import attrgetter

from streamcpd.config import MonitorConfig
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.engine.engine import Engine
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.incidents import Incident
from streamcpd.incidents.pager import Pager

BUDGETS = (1.0, 2.0, 4.0, 8.0)
MOST_MISSES = 1000


class Backtest:
    """Feed ``engine`` a timed input from the position ``start``, and give each outcome to ``take``.

    ``incidents`` are then those from ``since`` on, by time: all that were paged, and the worst of the others.
    ``pages`` counts the pages at each budget.
    """

    def __init__(self, rules: IncidentsConfig, monitors: Sequence[MonitorConfig], start: int, since: float) -> None:
        self.rules, self.since, self.until, self.learnt_since = rules, since, start / 1000, math.inf
        self.series = 0
        self.incidents: list[Incident] = []
        self.pages = dict.fromkeys(sorted({*BUDGETS, rules.pages_per_day}), 0)
        processors = [Processor(monitor, "", start) for monitor in monitors]
        for number, processor in enumerate(processors):
            processor.signals.source += f"/{number}"  # A monitor may come once for each topic.
        self._pager = Pager(rules.pages_per_day, rules.budget_by, on_resolved=self._note)
        self._others = {budget: Pager(budget, rules.budget_by) for budget in self.pages.keys() - {rules.pages_per_day}}
        self.engine = Engine(Task(processors, start, output=start), self._pager, timed=True)

    def take(self, outcome: Outcome) -> None:
        notices = {self.rules.pages_per_day: outcome.notices}
        for budget, other in self._others.items():
            other.update(outcome.signals)
            notices[budget] = other.advance(self._pager.time)
        for budget, own in notices.items():
            self.pages[budget] += sum(notice.state == "opened" and notice.time >= self.since for notice in own)
        self.learnt_since = min([self.learnt_since, *(float(fed.times.min()) for fed in outcome.fed)])
        self.series += len(outcome.new_series)
        self.until = (self.engine.task.position - 1) / 1000
        self.engine.task.forget()
        if outcome.final:
            for incident in self._pager.current():
                self._note(incident)
            self._prune()
            self.since = max(self.since, self.learnt_since)

    def _note(self, incident: Incident) -> None:
        if _began(incident) >= self.since:
            self.incidents.append(incident)
        if len(self.incidents) > 2 * MOST_MISSES + self.pages[self.rules.pages_per_day]:
            self._prune()

    def _prune(self) -> None:
        misses = heapq.nlargest(MOST_MISSES, (one for one in self.incidents if not one.paged), attrgetter("severity"))
        self.incidents = sorted([one for one in self.incidents if one.paged] + misses, key=_began)


def _began(incident: Incident) -> float:
    return incident.started if incident.opened is None else incident.opened
