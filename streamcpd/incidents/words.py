"""An incident in words, for alerts, logs and tables. All of it is plain text on one line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from streamcpd import wording
from streamcpd.incidents.grouping import grouping_labels
from streamcpd.incidents.records import Finding, Incident, Notice
from streamcpd.labels import NAME

MOST_NAMED = 3
_NAMES = (NAME, "metric", "name")
_ENDINGS = {
    "back": "its series are back",
    "accepted": "the new level is taken as normal",
    "replaced": "others have taken its place",
    "evicted": "its series are no longer watched",
}


def summary(trouble: Notice | Incident, group_by: Sequence[str] | None = None) -> str:
    """Where, what and since when.

    >>> def finding(name, **rest):
    ...     return Finding(key=name, labels={"__name__": name, "host": "web-2"}, severity=1, unusual=True, **rest)
    >>> series = (finding("latency", expected=20.1, seen=350), finding("errors", expected=0, seen=4))
    >>> summary(Notice(id="", state="opened", time=1.7e9 + 60, started=1.7e9, severity=2, labels={"host": "web-2"},
    ...                series=series, series_count=9, group_count=1))
    'web-2: latency 350, expected 20.1; errors 4, expected 0; 7 more series. Since 2023-11-14 22:13:20Z'
    """
    return f"{gist(trouble, group_by)}. Since {when(trouble.started)}"


def gist(trouble: Notice | Incident, group_by: Sequence[str] | None = None) -> str:
    """Where and what."""
    return ": ".join(filter(None, [where(trouble, group_by), what(trouble, group_by)]))


def where(trouble: Notice | Incident, group_by: Sequence[str] | None = None) -> str:
    """Its first groups, such as hosts. Empty if its series are judged alone."""
    places = list(dict.fromkeys(filter(None, (_place(finding, group_by) for finding in trouble.series))))[:MOST_NAMED]
    more = trouble.group_count - len(places)
    return ", ".join(places) + f" and {more:,} more" * (bool(places) and more > 0)


def what(trouble: Notice | Incident, group_by: Sequence[str] | None = None) -> str:
    """The leading metrics, each at its worst."""
    leading: dict[str, Finding] = {}
    for finding in trouble.series:
        whole_group = finding.kind == "silence" and _place(finding, group_by)
        leading.setdefault("" if whole_group else _metric(finding, trouble, group_by), finding)
    parts = [f"{metric} {_move(finding)}".lstrip() for metric, finding in list(leading.items())[:MOST_NAMED]]
    more = trouble.series_count - len(parts) if list(leading) != [""] else 0
    return "; ".join(parts + [f"{more:,} more series"] * (more > 0))


def description(finding: Finding, trouble: Notice | Incident) -> str:
    """One series, and how its incident ended if it has."""
    key = wording.printable(finding.key)
    name = key if NAME in finding.labels else " of ".join(filter(None, [wording.printable(finding.monitor), key]))
    since = f" since {when(finding.started)}" if finding.started is not None else ""
    until = f" until {when(finding.ended)}" if finding.ended is not None else ""
    end = f" Resolved: {ending(trouble)}." if trouble.reason else ""
    move = "it and the rest of its group are silent" if finding.kind == "silence" else _move(finding)
    return f"{name}: {move},{since}{until}".rstrip(",") + f".{end}"


def headline(notice: Notice, group_by: Sequence[str] | None = None) -> str:
    """For a log."""
    state = f"{notice.state}, as {ending(notice)}" if notice.reason else notice.state
    return f"incident {notice.id} {state}. {summary(notice, group_by)}"


def ending(trouble: Notice | Incident) -> str:
    return _ENDINGS.get(trouble.reason or "", trouble.reason or "")


def when(time: float) -> str:
    return wording.moment(time // 1 if time > 1e8 else time)


def naming_label(labels: Mapping[str, str]) -> str:
    """The one that holds the metric's name, if any does."""
    return next((label for label in _NAMES if label in labels), NAME)


def _place(finding: Finding, group_by: Sequence[str] | None) -> str:
    return wording.printable(tuple(value for _, value in grouping_labels(finding.labels, group_by)))


def _metric(finding: Finding, trouble: Notice | Incident, group_by: Sequence[str] | None) -> str:
    """Its name, and the parts of its key that do not go without saying."""
    naming = naming_label(finding.labels)
    grouping, name = grouping_labels(finding.labels, group_by), finding.labels.get(naming)
    place, key = [value for _, value in grouping], wording.printable(finding.key)
    telling = [
        wording.printable(value)
        for label, value in finding.labels.items()
        if label != naming and value not in place and value.rpartition(":")[0] not in place
        if wording.printable(value) in key and not (name and grouping and label in trouble.labels)
    ]
    name = wording.printable(name or finding.monitor)
    return f"{name} ({', '.join(telling)})" if name and telling else name or ", ".join(telling) or key


def _move(finding: Finding) -> str:
    if finding.kind == "silence":
        return "silent"
    if finding.seen is None or finding.expected is None:
        return "unusual"
    seen, expected = wording.number(finding.seen, finding.expected), wording.number(finding.expected, finding.seen)
    return f"{seen}, expected {expected}"
