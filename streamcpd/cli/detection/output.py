"""Events as a table for people, and as JSON or CSV for programs."""

from __future__ import annotations

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamcpd import wording
from streamcpd.events import Event
from streamcpd.ingest.files.series import LabelledSeries
from streamcpd.recorded import display, explanation, ranking
from streamcpd.recorded.explanation import Judged
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.result import Segmentation

_CSV_FIELDS = ("key", "index", "time", "interval_first", "interval_last", "what", "components")
_CSV_EVIDENCE = ("statistic", "threshold", "window")
_CSV_LIVE = ("kind", "episode", "detected_index", "detected_time")
_CSV_REPLAY = ("monitor", *_CSV_LIVE)
_CSV_FINDING = ("key", "severity", "kind", "expected", "seen", "started", "ended", "first", "unusual")
# A spreadsheet that expects semicolons starts a cell after each, whatever the quotes say.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-+=@\uff0b\uff0d\uff1d\uff20])')
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def of_results(found: Sequence[tuple[LabelledSeries, Segmentation]], form: str) -> str:
    """The changes of each series."""
    if form == "table":
        return _table_of_results(found)
    records = [replace(event, key=series.key).to_dict() for series, result in found for event in result.changes]
    return _as_records(records, form)


def of_live(found: Sequence[tuple[LabelledSeries, tuple[Recording, list[Event]]]], detector: str, form: str) -> str:
    """All that a live detector raised in each series."""
    events = [replace(event, key=series.key) for series, (_, raised) in found for event in raised]
    if form == "table":
        recordings = [recording for _, (recording, raised) in found for _ in raised]
        return _table_of_raised(f"A live {detector}", events, {}, recordings)
    return _as_records([event.to_dict() for event in events], form, _CSV_LIVE)


def of_replay(raised: Sequence[Any], form: str) -> str:
    """All that a config's monitors raised."""
    if form == "table":
        names = {"monitor": [wording.printable(one.monitor) for one in raised]}
        return _table_of_raised("The monitors", [one.event for one in raised], names, [None] * len(raised))
    return _as_records([one.record() for one in raised], form, _CSV_REPLAY)


def of_findings(judged: Sequence[Judged], shown: Sequence[Judged], summary: Sequence[str], form: str) -> str:
    """What ``explain`` found. The table has only the series that are ``shown``."""
    if form == "table":
        more = sum(one.finding.unusual for one in judged[len(shown) :])
        rest = [f"and {more:,} more. --format csv lists every series"] * bool(more)
        return "\n".join([*summary, *display.aligned(ranking.columns(shown, judged)), *rest])
    leaders = set(explanation.moved_first(judged))
    records = [one.finding.to_dict() | {"first": one in leaders} for one in judged]
    return _as_json(records) if form == "json" else _written(list(map(_plain, records)), _CSV_FINDING)


def _as_records(records: list[dict[str, Any]], form: str, leading: tuple[str, ...] = ()) -> str:
    return _as_json(records) if form == "json" else _as_csv(records, leading + _CSV_FIELDS + _CSV_EVIDENCE)


def _table_of_results(found: Sequence[tuple[LabelledSeries, Segmentation]]) -> str:
    events = [event for _, result in found for event in result.changes]
    columns = display.columns(events, [result._recording for _, result in found for _ in result.changes])
    if len(found) == 1:
        lines = [display.headline(found[0][1])]
    else:
        labels = [series.label for series, result in found for _ in result.changes]
        columns = {"series": labels} | columns
        changed = f"{len(set(labels)):,} of " if events else ""
        lines = [f"{_counted(len(events), 'change').capitalize()} in {changed}{len(found):,} series"]
        if left_out := sum(len(result._findings.cuts) for _, result in found) - len(events):
            lines[0] += f" ({left_out:,} left out)"
    return "\n".join(lines + display.aligned(columns))


def tally(events: Sequence[Event]) -> str:
    """Such as "2 alarms, 1 change, 1 stale"."""
    kinds = Counter(event.kind for event in events).items()
    return ", ".join(_counted(n, kind) if kind in ("alarm", "change") else f"{n:,} {kind}" for kind, n in kinds)


def _table_of_raised(
    who: str, events: Sequence[Event], names: dict[str, list[str]], recordings: Sequence[Recording | None]
) -> str:
    if not events:
        return f"{who} would have raised nothing"
    series = {"series": [wording.printable(event.key) for event in events]}
    table = display.aligned(names | series | display.raised_columns(events, recordings))
    return "\n".join([f"{who} would have raised {tally(events)}", *table])


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no':{',' if count else ''}} {noun}{'s' * (count > 1)}"


def _as_json(records: Sequence[dict[str, Any]]) -> str:
    """One array, with a line for each event."""
    return "[\n" + ",\n".join(map(json.dumps, records)) + "\n]" if records else "[]"


def _as_csv(records: Sequence[dict[str, Any]], fields: Sequence[str]) -> str:
    rows = list(map(_flat, records))
    estimates = dict.fromkeys(name for row in rows for name in row if name.startswith(("before_", "after_")))
    return _written(rows, [*fields, *estimates, "severity", "unusual"])


def _written(rows: Sequence[dict[str, Any]], headings: Sequence[str]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), headings, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue().removesuffix("\n")


def _plain(record: dict[str, Any]) -> dict[str, Any]:
    key, flags = record["key"], {name: json.dumps(cell) for name, cell in record.items() if isinstance(cell, bool)}
    return record | flags | {"key": wording.printable(tuple(key) if isinstance(key, list) else key)}


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    row = _plain(record) | dict(zip(("interval_first", "interval_last"), record["interval"] or (), strict=False))
    row |= {name: " ".join(map(str, record[name])) for name in ("what", "components")}
    for name in record["before"] | record["after"]:
        for side in ("before", "after"):
            value = record[side].get(name)
            parts = {f"_{place}": part for place, part in enumerate(value)} if isinstance(value, list) else {"": value}
            row |= {f"{side}_{name}{suffix}": part for suffix, part in parts.items()}
    return row


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front, which marks it as text.

    >>> _inert("=1+1"), _inert("-7"), _inert("web-1")
    ("'=1+1", '-7', 'web-1')
    """
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub(r"\1'", wording.printable(cell))
