"""The open cases: which one a group's trouble belongs to, and which ones hold a series."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from itertools import chain
from typing import Any

from streamcpd.incidents.cases import Case, Member
from streamcpd.incidents.scores import GroupTrouble, Unit, quiet_after
from streamcpd.incidents.signals import AWAY, BACK, BLIP, OUTAGE, SILENT, Group, Series, Signal, group_from

CROWD = 6  # groups that go wrong in the same metrics, which is no coincidence. For plain outages two suffice
_FAR_WORSE = 2.0  # times a score or a severity, from which it is not more of the same


class Docket:
    """``touched`` collects the cases that have changed."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        stored = stored or {"cases": [], "active": [], "led_by": []}
        self.cases = {case["id"]: Case.from_json(case) for case in stored["cases"]}
        self.touched: dict[Case, None] = {}
        self._active = {(group_from(group), budget): self.cases[name] for group, budget, name in stored["active"]}
        # By budget and metric, the last case that began in it.
        self._led_by = {(budget, metric): self.cases[name] for budget, metric, name in stored["led_by"]}
        self._members: dict[Group, dict[Series, list[Member]]] = {}
        for case in self.cases.values():
            for member in case.members.values():
                self._index(member)

    def to_json(self) -> dict[str, Any]:
        return {
            "cases": [case.to_json() for case in self.cases.values()],
            "active": [[*unit, case.id] for unit, case in self._active.items()],
            "led_by": [[*lead, case.id] for lead, case in self._led_by.items()],
        }

    def follow(self, signal: Signal, unit: Unit, time: float) -> Signal | None:
        """Tells the cases that hold a series how it goes on. Gives what is also news for its group."""
        active, news = self._active_for(unit, time), signal
        for member in self._members.get(signal.group, {}).get(signal.series, ()):
            if member.case is active:
                self._note(member, signal, time)
            elif member.case.opened is not None and (member.away or member.relapses(signal, time)):
                anew = (signal.started or 0.0) > member.started + member.case.quiet / 2
                if anew and signal.severity > _FAR_WORSE * member.worst.severity:
                    continue
                member.case.score, member.case.last_end = max(member.case.score, signal.held), time
                self._note(member, signal, time)
                if time <= member.started + signal.accept_after:
                    return None
                news = signal._replace(
                    kind=BLIP
                )  # an outage that lasts for days must not hide what the series does next
        return news

    def admit(self, trouble: GroupTrouble, crowd: int, time: float) -> None:
        """Puts trouble into its group's active case, one that other groups have just begun, or a new one.

        ``crowd`` is the number of groups that have the like at this moment.
        """
        unit, silent = trouble.unit, trouble.metrics == (SILENT,)
        case = None if silent else self._active_for(unit, time)
        # What is far worse than a page of a while ago deserves one of its own.
        if case and time > (case.opened or time) + case.quiet and trouble.score > _FAR_WORSE * case.score:
            case = None
        case = self._same_stop(trouble) or case or self._case_for(trouble, crowd, time)
        case.stark |= trouble.is_plain
        if not silent:
            self._active[unit] = case
        quiet = max(map(quiet_after, trouble.signals))
        case.score, case.quiet, case.groups[unit[0]] = max(case.score, trouble.score), max(case.quiet, quiet), None
        case.active_until = max(case.active_until, time + (quiet / 2 if silent else quiet))
        for signal in trouble.signals:
            if (member := case.members.get(signal.series)) is None:
                started = time if signal.started is None else signal.started
                for earlier in self._members.get(unit[0], {}).get(signal.series, ()):
                    started = time if earlier.away and earlier.case.opened is not None else started
                    if earlier.case.opened is None:
                        self.end(earlier, BACK, time)
                member = case.members[signal.series] = Member(case, signal, started, BLIP)
                self._index(member)
            self._note(member, signal, time)

    def end(self, member: Member, reason: str, time: float) -> None:
        if member.away:
            case = member.case
            member.away, member.ended, self.touched[case] = False, time, None
            case.away, case.last_end, case.reason = case.away - 1, time, reason

    def end_series(self, signal: Signal, time: float) -> None:
        for member in self._members.get(signal.group, {}).get(signal.series, ()):
            self.end(member, signal.kind, time)

    def members_of(self, group: Group, chosen: Callable[[Signal], bool] = bool) -> list[Member]:
        """Those that are away, and whose worst signal is chosen."""
        members = self._members.get(group, {}).values()
        return [member for each in members for member in each if member.away and chosen(member.worst)]

    def close(self, case: Case) -> None:
        del self.cases[case.id]
        for series, member in case.members.items():
            members = self._members[member.worst.group]
            members[series].remove(member)
            if not members[series]:
                del members[series]
            if not members:
                del self._members[member.worst.group]
        for group in case.groups:
            if self._active.get((group, case.budget)) is case:
                del self._active[group, case.budget]
        for metric in case.metrics:
            if self._led_by.get((case.budget, metric)) is case:
                del self._led_by[case.budget, metric]

    def _index(self, member: Member) -> None:
        self._members.setdefault(member.worst.group, {}).setdefault(member.worst.series, []).append(member)

    def _active_for(self, unit: Unit, time: float) -> Case | None:
        case = self._active.get(unit)
        return case if case and time <= case.active_until and not case.is_full else None

    def _same_stop(self, trouble: GroupTrouble) -> Case | None:
        """Events that stop are both a silence and a drop to nothing, in either order. One page tells of both."""
        group, budget = trouble.unit
        for signal in (one for one in trouble.signals if one.kind == SILENT or one.is_dead):
            began = signal.started or 0.0
            for member in chain.from_iterable(self._members.get(group, {}).values()):
                if signal.kind == SILENT:
                    same = member.away and member.worst.is_dead and abs(member.started - began) <= 2 * member.worst.step
                else:
                    same = member.kind == SILENT and (member.away or began < (member.ended or 0.0))
                if same and member.case.budget == budget:
                    return member.case
        return None

    def _case_for(self, trouble: GroupTrouble, crowd: int, time: float) -> Case:
        budget, like = trouble.unit[1], self._like(trouble, time)
        kin = max(like.kin + 1 if like else 1, crowd)
        if like and (kin >= CROWD or (trouble.is_plain and like.stark)) and trouble.score <= _FAR_WORSE * like.severity:
            like.kin = kin
            return like
        name = hashlib.sha256(repr((trouble.unit, float(time), trouble.metrics[0])).encode()).hexdigest()[:10]
        case = self.cases.setdefault(name, Case(name, budget, time, time, list(trouble.metrics), kin))
        self._led_by |= {(budget, metric): case for metric in trouble.metrics}
        return case

    def _like(self, trouble: GroupTrouble, time: float) -> Case | None:
        """A case that other groups have just begun in the same metrics. Outages that keep spreading stay one."""
        metrics = set(trouble.metrics)
        for case in dict.fromkeys(self._led_by.get((trouble.unit[1], metric)) for metric in trouble.metrics):
            if case is None or case.is_full:
                continue
            until = case.active_until if trouble.is_plain and case.plain else case.began + case.quiet / 2
            shared = len(metrics & {*case.metrics})
            # A crowd also takes in a group that shows only some of its signs.
            loose = len(case.groups) >= CROWD
            if time <= until and (2 * shared >= len(metrics) if loose else metrics == {*case.metrics}):
                return case
        return None

    def _note(self, member: Member, signal: Signal, time: float) -> None:
        case = member.case
        if signal.severity > member.worst.severity:
            member.worst = signal
        if signal.kind != BLIP:
            if not member.away:
                case.away, case.accept_at = case.away + 1, time + signal.accept_after + 2 * signal.step
            member.away, member.kind = True, OUTAGE if member.kind == OUTAGE else signal.kind
            case.plain |= signal.kind != AWAY
        member.ended, self.touched[case] = time, None
