"""What is said of incidents, and of the series in them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from streamcpd.events import as_json


class _Record:
    def to_dict(self: Any) -> dict[str, Any]:
        """Every field as valid JSON."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        if "series" in values:
            values["series"] = [finding.to_dict() for finding in values["series"]]
        return as_json(values)


@dataclass(frozen=True, kw_only=True)
class Finding(_Record):
    """How one series moved.

    Attributes
    ----------
    key, labels
        The series. A metric's name is the label ``__name__``.
    severity, unusual
        As for an :class:`~streamcpd.Event`, at its worst.
    started, ended
        When it began to move, and when it was back. Either may be ``None``.
    expected, seen
        In the data's units, at its worst. A silent series has neither.
    kind
        ``"outage"`` if it is far outside its whole range or at a zero that it never has, ``"silence"`` if its group has
        stopped, and otherwise ``"shift"``.
    monitor
        In the service, the name of the monitor that watches it.

    Examples
    --------
    >>> Finding(key="cpu", severity=1.2, unusual=True, expected=20.0, seen=95.0).to_dict()["kind"]
    'shift'
    """

    key: Hashable
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)
    severity: float
    unusual: bool
    started: Any = None
    ended: Any = None
    expected: float | None = None
    seen: float | None = None
    kind: str = "shift"
    monitor: str | None = None


@dataclass(frozen=True, kw_only=True)
class _Trouble(_Record):
    id: str
    started: float
    severity: float
    labels: Mapping[str, str] = field(hash=False)
    series: tuple[Finding, ...]
    series_count: int
    group_count: int
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class Notice(_Trouble):
    """News of an incident that has been paged. Times are epoch seconds.

    Attributes
    ----------
    id, state
        ``"opened"`` once, which is the page; ``"updated"`` when it spreads or worsens; ``"resolved"`` once.
    time, started
        The sample that raised the notice, and when the trouble began.
    severity, labels
        How bad it is, and the labels that all its series share.
    series
        Up to 100 :class:`Finding`, worst first. Each group's worst is chosen before any group's second.
    series_count, group_count
        How many there are in all.
    reason
        Why it is resolved: its series are ``"back"``, a shift has been ``"accepted"`` as the new normal, a silent
        group has been ``"replaced"``, or its series were ``"evicted"``.

    Examples
    --------
    >>> worst = Finding(key="cpu", severity=1.2, unusual=True)
    >>> sizes = {"severity": 1.2, "series": (worst,), "series_count": 1, "group_count": 1}
    >>> Notice(id="a1", state="opened", time=120.0, started=60.0, labels={}, **sizes).to_dict()["series"][0]["key"]
    'cpu'
    """

    state: str
    time: float


@dataclass(frozen=True, kw_only=True)
class Incident(_Trouble):
    """An incident as it stands, paged or not. It has the fields of a :class:`Notice` but ``state`` and ``time``.

    Attributes
    ----------
    paged, opened, resolved
        Whether it was paged, and when; when it ended. A time that has not come is ``None``.
    bar
        The severity that it needed for a page.

    Examples
    --------
    >>> sizes = {"severity": 0.4, "series": (), "series_count": 0, "group_count": 1, "bar": 0.9}
    >>> Incident(id="a1", started=60.0, labels={}, paged=False, opened=None, resolved=None, **sizes).to_dict()["paged"]
    False
    """

    paged: bool
    opened: float | None
    resolved: float | None
    bar: float
