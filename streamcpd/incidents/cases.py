"""An incident while it is open: its series, and what has been said of it."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, fields
from functools import reduce
from typing import Any

from streamcpd.events import UNUSUAL
from streamcpd.incidents.grouping import shared
from streamcpd.incidents.records import Finding, Incident, Notice
from streamcpd.incidents.signals import AWAY, BACK, OUTAGE, SILENT, Group, Series, Signal, group_from

MOST_SERIES = 100  # in a notice
_FOR_BREADTH = 0.25  # of the worst group's score, that is added for each e-fold of the groups
_UPDATES_AFTER = (60.0, 300.0, 1500.0, 7200.0)  # seconds from one notice to the next, at least
_ALIKE = 0.5  # of a series' worst severity, from which it keeps a page open
_WORSE = 1.5  # times the severity or the series that were told, which is an update


@dataclass(slots=True, eq=False)
class Member:
    """A series in a case."""

    case: Case
    worst: Signal
    started: float
    kind: str  # the worst that it has been
    away: bool = False
    ended: float | None = None
    listed: bool = False  # in a notice

    def relapses(self, signal: Signal, time: float) -> bool:
        """Whether it was back only for a moment, as when it flaps, and this is more of the same."""
        return signal.severity >= _ALIKE * self.worst.severity and time <= self.started + signal.accept_after

    def finding(self) -> Finding:
        worst = self.worst
        return Finding(
            key=worst.key,
            labels=worst.labels,
            severity=worst.severity,
            unusual=worst.severity >= UNUSUAL,
            started=self.started,
            ended=None if self.away else self.ended,
            expected=worst.expected,
            seen=worst.seen,
            kind={OUTAGE: "outage", SILENT: "silence"}.get(self.kind, "shift"),
            monitor=worst.monitor,
        )


@dataclass(slots=True, eq=False)
class Case:
    """It takes in further series while it is *active*, which is until ``active_until``. Then it only holds its own."""

    id: str
    budget: str
    began: float
    active_until: float
    metrics: list[str]  # those in which its first group went wrong
    kin: int = 1  # groups that have just gone wrong in those, in this case and others
    quiet: float = 0.0  # seconds without news after which it is no longer active
    score: float = 0.0  # the worst of any group at any time
    plain: bool = False  # whether it pages whatever the budget
    stark: bool = False  # whether it at least began like that
    bar: float = 0.0
    entered: bool = False  # into the budget
    opened: float | None = None
    told: list[float] = field(default_factory=list)  # when the last notice was, and all that it said
    updates: int = 0
    away: int = 0
    accept_at: float = math.inf  # when its lesser shifts are the new normal
    due: float = math.inf  # when it is next looked at
    last_end: float = -math.inf
    reason: str = BACK
    members: dict[Series, Member] = field(default_factory=dict)
    groups: dict[Group, None] = field(default_factory=dict)

    @property
    def severity(self) -> float:
        return self.score * (1 + _FOR_BREADTH * math.log(max(len(self.groups), 1)))

    @property
    def ends_at(self) -> float:
        settling = self.quiet / 2 * (self.reason == BACK)  # so that what flaps is one incident
        return math.inf if self.away else max(self.active_until, self.last_end + settling)

    @property
    def is_full(self) -> bool:
        """Whether it has had all its updates, so that further trouble must be another case."""
        return self.updates == len(_UPDATES_AFTER)

    @property
    def updates_at(self) -> float:
        if self.opened is None or self.is_full:
            return math.inf
        time, severity, series, groups = self.told
        grown = self.severity >= _WORSE * severity or len(self.members) >= _WORSE * series or len(self.groups) > groups
        return time + _UPDATES_AFTER[self.updates] if grown else math.inf

    def rewind(self, seconds: float) -> None:
        for name in ("began", "active_until", "last_end", "accept_at"):
            setattr(self, name, getattr(self, name) - seconds)

    def bystanders(self) -> list[Member]:
        """Series that moved too little, beside the worst, to keep the case open."""
        least = max(member.worst.severity for member in self.members.values()) / 2
        return [member for member in self.members.values() if member.kind == AWAY and member.worst.severity < least]

    def notice(self, state: str, time: float) -> Notice:
        chosen = self._chosen(MOST_SERIES, listed_only=state == "resolved")
        for member in chosen:
            member.listed = True
        self.told = [time, self.severity, len(self.members), len(self.groups)]
        return Notice(state=state, time=time, **self._described(chosen, state == "resolved"))

    def incident(self, resolved: float | None = None) -> Incident:
        paged = self.opened is not None
        described = self._described(self._chosen(MOST_SERIES if paged else 10), resolved is not None)
        return Incident(paged=paged, opened=self.opened, resolved=resolved, bar=self.bar, **described)

    def _chosen(self, most: int, listed_only: bool = False) -> list[Member]:
        """Those that have been listed, then each group's worst, then each group's second, and so on."""
        members = sorted(self.members.values(), key=lambda member: (member.kind != OUTAGE, -member.worst.severity))
        seen, turns = Counter[Group](), []
        for member in members:
            seen[member.worst.group] += 1
            turns.append(0 if member.listed else seen[member.worst.group])
        places = sorted(sorted(range(len(members)), key=turns.__getitem__)[:most])
        return [members[place] for place in places if members[place].listed or not listed_only]

    def _described(self, chosen: list[Member], over: bool) -> dict[str, Any]:
        members = self.members.values()
        return {
            "id": self.id,
            "started": min(member.started for member in members),
            "severity": self.severity,
            "labels": dict(reduce(shared, (member.worst.labels for member in members))),
            "series": tuple(member.finding() for member in chosen),
            "series_count": len(members),
            "group_count": len(self.groups),
            "reason": self.reason if over else None,
        }

    def to_json(self) -> dict[str, Any]:
        stored = {one.name: getattr(self, one.name) for one in fields(self)}
        members = [[m.worst.to_json(), m.started, m.kind, m.away, m.ended, m.listed] for m in self.members.values()]
        return stored | {"members": members, "groups": list(self.groups)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Case:
        own: dict[str, Any] = stored | {"members": {}, "groups": dict.fromkeys(map(group_from, stored["groups"]))}
        case = cls(**own)
        for worst, *rest in stored["members"]:
            signal = Signal.from_json(worst)
            case.members[signal.series] = Member(case, signal, *rest)
        return case
