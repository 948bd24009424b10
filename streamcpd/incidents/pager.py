"""The half of ``Incidents`` that sees the whole fleet: signals in, notices out. It alone owns an incident's life."""

from __future__ import annotations

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from streamcpd.incidents.archive import Archive
from streamcpd.incidents.budget import Budget
from streamcpd.incidents.cases import Case
from streamcpd.incidents.census import HANDOVER, Census
from streamcpd.incidents.docket import CROWD, Docket
from streamcpd.incidents.records import Incident, Notice
from streamcpd.incidents.scores import GroupTrouble, Scoreboard, Unit, quiet_after
from streamcpd.incidents.signals import (
    ACCEPTED,
    AWAY,
    BACK,
    BLIP,
    ENDS,
    EVICTED,
    LEFT,
    OUTAGE,
    PRESENCE,
    REPLACED,
    SILENT,
    Group,
    Signal,
    pack,
    unpack,
)

_SILENCE = 2.0  # the severity of a silent group, which is that of the largest moves


class Pager:
    """It decides each whole second once, so its work does not grow with the number of distinct times in a second.

    ``state`` is what ``state()`` gave, under any settings. ``on_resolved`` sees every incident as it ends.
    """

    def __init__(
        self,
        pages_per_day: float = 4,
        budget_by: str | None = None,
        state: bytes | None = None,
        on_resolved: Callable[[Incident], None] | None = None,
    ) -> None:
        self._pages_per_day, self._budget_by, self._on_resolved = pages_per_day, budget_by, on_resolved
        stored = unpack(state) if state else {}
        self.time: float = stored.get("time", -math.inf)
        self._since: float = stored.get("since", math.inf)
        self._census, self._docket = Census(stored.get("census")), Docket(stored.get("docket"))
        self._archive, self._scores = Archive(stored.get("archive")), Scoreboard()
        self._budgets: dict[str, Budget] = {}
        self._waiting: list[Signal] = []
        self._earliest = math.inf  # of those
        self._timers = sorted((case.due, case.id) for case in self._docket.cases.values() if case.due < math.inf)
        self._notices: list[Notice] = []
        self._shown: dict[str, Incident] = {}
        self.update(map(Signal.from_json, stored.get("waiting", ())))
        for signal in map(Signal.from_json, stored.get("scores", ())):
            self._scores.add(self._unit(signal), signal)
        for name, (peaks, pages) in stored.get("budgets", {}).items():
            budget = self._budget(name)
            budget.peaks, budget.pages = deque(map(tuple, peaks)), deque(pages)

    def update(self, signals: Iterable[Signal]) -> None:
        """Takes signals of any sources, each source's in their order. Nothing is decided yet."""
        for signal in signals:
            self._waiting.append(signal)
            self._earliest = min(signal.time, self._earliest)

    def advance(self, time: float) -> list[Notice]:
        """Decides all up to and including this time. Signals for a time that is decided already count at its end."""
        time = max(time // 1 if math.isfinite(time) else time, self.time)
        if self._earliest <= time > -math.inf:
            waiting, self._waiting, self._earliest = self._waiting, [], math.inf
            self.update(signal for signal in waiting if signal.time > time)
            due = list(self._brought_forward([signal for signal in waiting if signal.time <= time]))
            due.sort(key=lambda signal: (signal.time, signal.source))
            for _, second in groupby(due, lambda signal: -(-signal.time // 1)):
                signals = list(second)
                self._wake(math.nextafter(signals[-1].time, -math.inf))
                self.time = signals[-1].time
                self._decide(signals)
        self._wake(time)
        self.time = time
        notices, self._notices = self._notices, []
        return notices

    def retain(self, sources: Iterable[str]) -> None:
        """No other source exists any more, so their series are evicted."""
        self.update([Signal(self.time, LEFT, source, group) for source, group in self._census.strays(set(sources))])

    def rewind(self, time: float) -> None:
        """For a clock that has been put back: what is open goes on from there."""
        back, self.time, self._scores = self.time - time // 1, time // 1, Scoreboard()
        waiting, self._waiting = self._waiting, []
        self.update(signal._replace(time=self.time) for signal in waiting)
        for case in self._docket.cases.values():
            case.rewind(back)
            self._schedule(case)

    def current(self) -> list[Incident]:
        """Those that are not resolved: the paged ones first, and then the worst."""
        for name, case in self._docket.cases.items():
            if name not in self._shown:
                self._shown[name] = case.incident()
        return sorted(self._shown.values(), key=lambda one: (not one.paged, -one.severity, one.id))

    def kept(self) -> list[Incident]:
        """``current``, and then the resolved ones of the last 14 days, newest first."""
        return self.current() + self._archive.since(self.time)[::-1]

    def pages_today(self) -> dict[str, int]:
        """The pages of the last 24 hours, for each value of ``budget_by``."""
        return {name: budget.spent(self.time) for name, budget in self._budgets.items()}

    def state(self) -> bytes:
        return pack(
            {
                "time": self.time,
                "since": self._since,
                "waiting": [signal.to_json() for signal in self._waiting],
                "scores": [signal.to_json() for signal in self._scores],
                "census": self._census.to_json(),
                "docket": self._docket.to_json(),
                "archive": self._archive.to_json(self.time),
                "budgets": {name: [list(one.peaks), list(one.pages)] for name, one in self._budgets.items()},
            }
        )

    def _unit(self, signal: Signal) -> Unit:
        return signal.group, signal.labels.get(self._budget_by, "") if self._budget_by else ""

    def _budget(self, name: str) -> Budget:
        if name not in self._budgets:
            self._budgets[name] = Budget(self._pages_per_day, self._since)
        return self._budgets[name]

    def _brought_forward(self, signals: list[Signal]) -> Iterator[Signal]:
        """Late ones get the present time, unless they tell of something that is long past and over."""
        ends = {signal.series: signal.time for signal in signals if signal.kind in ENDS and signal.time < self.time}
        for signal in signals:
            if signal.time >= self.time:
                yield signal
                continue
            old = signal.time < self.time - quiet_after(signal)
            over = signal.kind == BLIP or (
                signal.kind in (AWAY, OUTAGE) and signal.time <= ends.get(signal.series, -math.inf)
            )
            if not (old and over):
                yield signal._replace(time=self.time)

    def _decide(self, signals: list[Signal]) -> None:
        docket, time, units, groups, births = self._docket, self.time, dict[Unit, None](), dict[Group, None](), False
        self._since = min(self._since, time) if time > -math.inf else self._since
        for signal in signals:
            if signal.kind in PRESENCE:
                births, groups[signal.group] = self._census.take(signal) or births, None
                for member in docket.members_of(signal.group) if signal.kind == LEFT else ():
                    if member.worst.source == signal.source:
                        docket.end(member, EVICTED, time)
            elif signal.kind in ENDS:
                docket.end_series(signal, time)
                self._scores.end(self._unit(signal), signal.series)
            elif news := docket.follow(signal, unit := self._unit(signal), time):
                self._scores.add(unit, news)
                units[unit] = None
        if troubles := [trouble for unit in units if (trouble := self._scores.trouble_in(unit, time))]:
            crowds = Counter((trouble.unit[1], trouble.metrics) for trouble in troubles)
            for trouble in sorted(troubles, key=lambda one: (crowds[one.unit[1], one.metrics] < CROWD, -one.score)):
                docket.admit(trouble, crowds[trouble.unit[1], trouble.metrics], time)
        for group in groups:
            self._count(group)
        if births:
            self._find_successors()
        self._scores.expire(time)
        self._review_touched()

    def _count(self, group: Group) -> None:
        """Looks whether a group has fallen silent, or is back."""
        silences, held = self._census.silences(group), self._docket.members_of(group, lambda one: one.kind == SILENT)
        if not silences:
            for member in held:
                self._docket.end(member, BACK, self.time)
        elif not held and not self._is_replaced(silences[0]):
            for signal in silences:
                signals = [signal._replace(time=self.time, severity=_SILENCE)]
                self._docket.admit(GroupTrouble(self._unit(signal), _SILENCE, signals, (SILENT,)), 1, self.time)

    def _find_successors(self) -> None:
        for case in self._docket.cases.values():
            if case.plain and self.time <= case.active_until + HANDOVER:
                for member in case.members.values():
                    if member.away and member.kind == SILENT:
                        self._is_replaced(member.worst)

    def _is_replaced(self, silence: Signal) -> bool:
        """If it is, that ends all that the group is in."""
        if replaced := self._census.find_successor(silence):
            for member in self._docket.members_of(silence.group):
                self._docket.end(member, REPLACED, self.time)
        return replaced

    def _wake(self, until: float) -> None:
        while self._timers and self._timers[0][0] <= until:
            time, name = heapq.heappop(self._timers)
            if (case := self._docket.cases.get(name)) and time == case.due:
                self.time, case.due, self._docket.touched[case] = max(time, self.time), math.inf, None
                self._review_touched()

    def _review_touched(self) -> None:
        for case in list(self._docket.touched):
            self._review(case, self._budget(case.budget), self.time)
        self._docket.touched.clear()

    def _review(self, case: Case, budget: Budget, time: float) -> None:
        """Pages, updates or resolves a case, if that is due."""
        self._shown.pop(case.id, None)
        if case.opened is None and (case.plain or not case.entered):
            case.bar = budget.bar(time)
            if case.plain or case.severity > case.bar:
                case.opened = time
                budget.spend(time)
                self._notices.append(case.notice("opened", time))
        if not case.entered and time >= case.active_until:
            case.entered = True
            budget.enter(time, max(case.severity, case.bar * case.plain))
            for member in case.bystanders():
                self._docket.end(member, BACK, time)
        if time >= case.accept_at:  # the kernels say so sooner, unless a series has stopped or has only events
            case.accept_at = math.inf
            for member in case.members.values():
                if member.kind == AWAY:
                    self._docket.end(member, ACCEPTED, time)
        if time >= case.ends_at:
            self._resolve(case, time)
            return
        if time >= case.updates_at:
            case.updates += 1
            self._notices.append(case.notice("updated", time))
        self._schedule(case)

    def _resolve(self, case: Case, time: float) -> None:
        if case.opened is not None:
            self._notices.append(case.notice("resolved", time))
        self._docket.close(case)
        self._archive.add(incident := case.incident(time))
        if self._on_resolved:
            self._on_resolved(incident)

    def _schedule(self, case: Case) -> None:
        due = min(math.inf if case.entered else case.active_until, case.ends_at, case.updates_at, case.accept_at)
        if case.due != due < math.inf:
            heapq.heappush(self._timers, (due, case.id))
        case.due = due
