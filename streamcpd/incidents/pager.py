"""The half of ``Incidents`` that sees the whole fleet: signals in, notices out. It alone owns an incident's life."""

from __future__ import annotations

import hashlib
import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, NamedTuple

from streamcpd.events import UNUSUAL
from streamcpd.incidents.archive import Archive
from streamcpd.incidents.budget import Budget
from streamcpd.incidents.cases import Case, Member, Series, series_of
from streamcpd.incidents.census import HANDOVER, Census
from streamcpd.incidents.grouping import metric_of
from streamcpd.incidents.records import Incident, Notice
from streamcpd.incidents.scores import counts_until, quiet_after, score_of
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
    group_from,
    pack,
    unpack,
)

Unit = tuple[Group, str]  # what is scored: a group's series under one budget

_LEAST_SCORE = 0.2  # that makes an incident
_SILENCE = 2.0  # the severity of a silent group, which is that of the largest moves
_CROWD = 4  # groups in the same metrics, which is no coincidence. For plain outages two suffice
_SAME = 0.75  # of the metrics in which either went wrong, that both did
_TOGETHER = 0.5  # of the quiet time, within which groups go wrong together


class GroupTrouble(NamedTuple):
    """A group at one moment."""

    unit: Unit
    score: float
    signals: list[Signal]
    metrics: tuple[str, ...]


class Pager:
    """``state`` is what ``state()`` gave, under any settings. ``on_resolved`` sees every incident as it ends."""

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
        self._waiting = [Signal.from_json(signal) for signal in stored.get("waiting", ())]
        self._census, self._archive = Census(stored.get("census")), Archive(stored.get("archive"))
        self._cases = {case["id"]: Case.from_json(case) for case in stored.get("cases", ())}
        self._budgets: dict[str, Budget] = {}
        self._recent: dict[Unit, dict[Series, Signal]] = {}  # the signals that still count, oldest unit first
        self._active: dict[Unit, Case] = {}
        self._led_by: dict[tuple[str, str], Case] = {}  # by budget and metric, the last that began in it
        self._members: dict[Group, dict[Series, Member]] = {}  # each series' newest
        self._timers: list[tuple[float, str]] = []
        self._notices: list[Notice] = []
        self._touched: dict[Case, None] = {}  # at this moment
        self._shown: dict[str, Incident] = {}
        self._resume(stored)

    def update(self, signals: Iterable[Signal]) -> None:
        """Takes signals of any sources, each source's in their order. Nothing is decided yet."""
        self._waiting += signals

    def advance(self, time: float) -> list[Notice]:
        """Decides all up to and including this time. Signals for a time that is decided already count at its end."""
        time = max(time, self.time)
        if due := [signal for signal in self._waiting if signal.time <= time]:
            self._waiting = [signal for signal in self._waiting if signal.time > time]
            self._since = min(self._since, *(signal.time for signal in due if signal.time > -math.inf), time)
            due = sorted(self._brought_forward(due), key=lambda signal: (signal.time, signal.source))
            for moment, signals in groupby(due, lambda signal: signal.time):
                self._wake(math.nextafter(moment, -math.inf))
                self.time = moment
                self._decide(signals)
        self._wake(time)
        self.time = time
        notices, self._notices = self._notices, []
        return notices

    def retain(self, sources: Iterable[str]) -> None:
        """No other source exists any more, so their series are evicted."""
        strays = self._census.strays(set(sources))
        self._waiting += [Signal(self.time, LEFT, source, group) for source, group in strays]

    def rewind(self, time: float) -> None:
        """For a clock that has been put back: what is open goes on from there."""
        back, self.time, self._since = self.time - time, time, min(self._since, time)
        for case in self._cases.values():
            case.began, case.active_until, case.last_end = (
                t - back for t in (case.began, case.active_until, case.last_end)
            )
            self._schedule(case)
        self._recent.clear()

    def current(self) -> list[Incident]:
        """Those that are not resolved, worst first."""
        for name, case in self._cases.items():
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
                "census": self._census.to_json(),
                "archive": self._archive.to_json(self.time),
                "cases": [case.to_json() for case in self._cases.values()],
                "budgets": {name: [list(one.peaks), list(one.pages)] for name, one in self._budgets.items()},
                "recent": [signal.to_json() for signals in self._recent.values() for signal in signals.values()],
                "active": [[*unit, case.id] for unit, case in self._active.items()],
            }
        )

    def _resume(self, stored: dict[str, Any]) -> None:
        for name, (peaks, pages) in stored.get("budgets", {}).items():
            budget = self._budget(name)
            budget.peaks, budget.pages = deque(map(tuple, peaks)), deque(pages)
        for signal in map(Signal.from_json, stored.get("recent", ())):
            self._recent.setdefault(self._unit(signal), {})[series_of(signal)] = signal
        for group, budget_name, name in stored.get("active", ()):
            self._active[group_from(group), budget_name] = self._cases[name]
        for case in self._cases.values():
            self._led_by |= {(case.budget, metric): case for metric in case.metrics}
            for series, member in case.members.items():
                members = self._members.setdefault(member.worst.group, {})
                if not (series in members and members[series].away):
                    members[series] = member
            case.due = math.inf
            self._schedule(case)

    def _unit(self, signal: Signal) -> Unit:
        return signal.group, signal.labels.get(self._budget_by, "") if self._budget_by else ""

    def _budget(self, name: str) -> Budget:
        if name not in self._budgets:
            self._budgets[name] = Budget(self._pages_per_day, self._since)
        return self._budgets[name]

    def _brought_forward(self, signals: list[Signal]) -> Iterable[Signal]:
        """Late ones get the present time. If they are long past and over, they lose their severity."""
        ends = {series_of(signal): signal.time for signal in signals if signal.kind in ENDS and signal.time < self.time}
        for signal in signals:
            if signal.time >= self.time:
                yield signal
            elif (
                signal.kind not in (BLIP, AWAY, OUTAGE)
                or signal.time > self.time - quiet_after(signal)
                or (signal.kind != BLIP and signal.time > ends.get(series_of(signal), -math.inf))
            ):
                yield signal._replace(time=self.time)

    def _decide(self, signals: Iterable[Signal]) -> None:
        """Takes the signals of one moment."""
        units, groups, births = dict[Unit, None](), dict[Group, None](), False
        self._touched = {}
        for signal in signals:
            if signal.kind in PRESENCE:
                births |= self._census.take(signal)
                groups[signal.group] = None
                if signal.kind == LEFT:
                    self._evict(signal.group, (signal.source,))
            elif signal.kind == EVICTED:
                self._evict(signal.group, (signal.source, signal.key))
            elif self._follow(signal):
                unit = self._unit(signal)
                recent = self._recent[unit] = self._recent.pop(unit, {})
                last = recent.get(series_of(signal))
                if last and counts_until(last) > self.time and last.severity > signal.severity:
                    signal = last._replace(kind=signal.kind, held=max(last.held, signal.held))
                recent[series_of(signal)], units[unit] = signal, None
        troubles = [trouble for unit in units if (trouble := self._trouble_in(unit))]
        crowds = Counter((trouble.unit[1], trouble.metrics) for trouble in troubles)
        for trouble in sorted(troubles, key=lambda trouble: -trouble.score):
            self._admit(trouble, crowds[trouble.unit[1], trouble.metrics])
        for group in groups:
            self._count(group)
        if births:
            self._find_successors()
        for case in self._touched:
            self._review(case)
        while self._recent and max(map(counts_until, next(iter(self._recent.values())).values())) <= self.time:
            del self._recent[next(iter(self._recent))]

    def _follow(self, signal: Signal) -> bool:
        """Tells a case that holds the series. Says whether the signal is also news for its group."""
        member = self._members.get(signal.group, {}).get(series_of(signal))
        if signal.kind in ENDS:
            if member:
                self._end(member, signal.kind)
            if last := self._recent.get(self._unit(signal), {}).get(series_of(signal)):
                self._recent[self._unit(signal)][series_of(signal)] = last._replace(kind=BLIP)
            return False
        if member is None:
            return True
        case = member.case
        is_active = self._active.get(self._unit(signal)) is case and self.time <= case.active_until
        if is_active or member.away:
            self._note(member, signal)
        return is_active or not (member.away and case.opened is not None)

    def _trouble_in(self, unit: Unit) -> GroupTrouble | None:
        recent = self._recent[unit]
        for series in [series for series, signal in recent.items() if counts_until(signal) <= self.time]:
            del recent[series]
        signals, score = list(recent.values()), score_of(recent.values())
        if score < _LEAST_SCORE and all(signal.kind != OUTAGE for signal in signals):
            return None
        signals = [signal for signal in signals if signal.severity >= UNUSUAL] or signals
        return GroupTrouble(unit, score, signals, tuple(sorted(set(map(metric_of, signals)))))

    def _admit(self, trouble: GroupTrouble, crowd: int) -> None:
        """Puts a group's trouble into its active case, one that other groups have just begun, or a new one."""
        (unit, score, signals, metrics), silent = trouble, trouble.metrics == (SILENT,)
        case, quiet = None if silent else self._active.get(unit), max(map(quiet_after, signals))
        if case is None or self.time > case.active_until or case.is_full:
            plain = any(one.kind in (OUTAGE, SILENT) for one in signals)
            case = self._alike(unit[1], metrics, plain)
            kin = case.kin + 1 if case else 1
            if case is None or not (max(crowd, kin) >= _CROWD or (plain and case.plain)):
                name = hashlib.sha256(repr((unit, float(self.time), silent)).encode()).hexdigest()[:10]
                case = self._cases.setdefault(name, Case(name, unit[1], self.time, self.time, list(metrics)))
                self._led_by |= {(unit[1], metric): case for metric in metrics}
            case.kin = max(kin, min(crowd, _CROWD))
        if not silent:
            self._active[unit] = case
        case.score, case.quiet, case.groups[unit[0]] = max(case.score, score), max(case.quiet, quiet), None
        case.active_until = max(case.active_until, self.time + quiet * (_TOGETHER if silent else 1))
        members = self._members.setdefault(unit[0], {})
        for signal in signals:
            series, started = series_of(signal), self.time if signal.started is None else signal.started
            if (member := members.get(series)) and member.case is not case:
                if member.away and member.case.opened is not None:
                    continue
                self._end(member, BACK)
            members[series] = case.members.setdefault(series, Member(case, signal, started, BLIP))
            self._note(members[series], signal)
        if not case.members:
            self._close(case)

    def _alike(self, budget: str, metrics: tuple[str, ...], plain: bool) -> Case | None:
        """A case that has just begun in the same metrics. Outages that keep spreading stay one for longer."""
        for case in dict.fromkeys(self._led_by.get((budget, metric)) for metric in metrics):
            if case is None or case.is_full:
                continue
            until = case.active_until if plain and case.plain else case.began + _TOGETHER * case.quiet
            if self.time <= until and len({*metrics} & {*case.metrics}) >= _SAME * len({*metrics, *case.metrics}):
                return case
        return None

    def _note(self, member: Member, signal: Signal) -> None:
        case = member.case
        if signal.severity > member.worst.severity:
            member.worst = signal
        if signal.kind != BLIP:
            if not member.away:
                case.away, case.accept_at = case.away + 1, self.time + signal.accept_after + 2 * signal.step
            member.away, member.kind = True, signal.kind if member.kind != OUTAGE else OUTAGE
            case.plain |= signal.kind != AWAY
        member.ended, self._touched[case] = self.time, None

    def _end(self, member: Member, reason: str) -> None:
        if member.away:
            case = member.case
            member.away, member.ended, self._touched[case] = False, self.time, None
            case.away, case.last_end, case.reason = case.away - 1, self.time, reason

    def _end_all(self, group: Group, reason: str, chosen: Callable[[Series], bool]) -> None:
        for series, member in self._members.get(group, {}).items():
            if chosen(series):
                self._end(member, reason)

    def _evict(self, group: Group, prefix: tuple[Any, ...]) -> None:
        """A source's series, or one series, which leaves its group's silence as it is."""
        self._end_all(group, EVICTED, lambda one: one[: len(prefix)] == prefix and (len(prefix) == 1 or one[2] >= 0))

    def _count(self, group: Group) -> None:
        """Looks whether a group has fallen silent, or is back."""
        silences, members = self._census.silences(group), self._members.get(group, {})
        if not silences:
            self._end_all(group, BACK, lambda series: series[2] < 0)
        elif not any(series[2] < 0 and member.away for series, member in members.items()):
            if self._census.find_successor(silences[0]):
                self._end_all(group, REPLACED, lambda _: True)
                return
            for signal in silences:
                signals = [signal._replace(time=self.time, severity=_SILENCE)]
                self._admit(GroupTrouble(self._unit(signal), _SILENCE, signals, (SILENT,)), 1)

    def _find_successors(self) -> None:
        for case in self._cases.values():
            if case.metrics == [SILENT] and self.time <= case.active_until + HANDOVER:
                for member in case.members.values():
                    if member.away and self._census.find_successor(member.worst):
                        self._end_all(member.worst.group, REPLACED, lambda _: True)

    def _wake(self, until: float) -> None:
        while self._timers and self._timers[0][0] <= until:
            time, name = heapq.heappop(self._timers)
            if (case := self._cases.get(name)) and time == case.due:
                self.time, self._touched, case.due = max(time, self.time), {}, math.inf
                # The kernels say so sooner, unless a series has stopped or its detector has only events.
                if case.accept_at <= self.time:
                    case.accept_at = math.inf
                    for member in case.members.values():
                        if member.kind == AWAY:
                            self._end(member, ACCEPTED)
                self._review(case)

    def _review(self, case: Case) -> None:
        """Pages, updates or resolves a case, if that is due."""
        if case.id not in self._cases:
            return
        budget = self._budget(case.budget)
        self._shown.pop(case.id, None)
        if case.opened is None and (case.plain or not case.entered):
            case.bar = budget.bar(self.time)
            if case.plain or case.severity > case.bar:
                case.opened = self.time
                budget.spend(self.time)
                self._notices.append(case.notice("opened", self.time))
        if not case.entered and self.time >= case.active_until:
            case.entered = True
            for member in case.bystanders():
                self._end(member, BACK)
            budget.enter(self.time, max(case.severity, case.bar * case.plain))
        if self.time >= case.ends_at:
            if case.opened is not None:
                self._notices.append(case.notice("resolved", self.time))
            self._archive.add(incident := case.incident(self.time))
            self._close(case)
            if self._on_resolved:
                self._on_resolved(incident)
            return
        if self.time >= case.updates_at:
            case.updates += 1
            self._notices.append(case.notice("updated", self.time))
        self._schedule(case)

    def _schedule(self, case: Case) -> None:
        due = min(math.inf if case.entered else case.active_until, case.ends_at, case.updates_at, case.accept_at)
        if due != case.due and due < math.inf:
            heapq.heappush(self._timers, (due, case.id))
        case.due = due

    def _close(self, case: Case) -> None:
        del self._cases[case.id]
        for series, member in case.members.items():
            members = self._members.get(member.worst.group, {})
            if members.get(series) is member:
                del members[series]
        for group in case.groups:
            if self._active.get((group, case.budget)) is case:
                del self._active[group, case.budget]
            if not self._members.get(group):
                self._members.pop(group, None)
        for metric in case.metrics:
            if self._led_by.get((case.budget, metric)) is case:
                del self._led_by[case.budget, metric]
