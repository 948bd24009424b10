"""The monitors that suit a sample of records."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from streamcpd import wording
from streamcpd.errors import InputError
from streamcpd.ingest.conditions import stem_of, wildcards
from streamcpd.ingest.records import Records
from streamcpd.service.init.survey import Survey, is_counter

MOST_LISTED = 4  # names, before wildcards stand for them
MOST_QUANTILES = 3
RECORDS_AN_INTERVAL = 20
INTERVALS = {"1m": 60, "5m": 300, "15m": 900, "1h": 3600}

_RATE = "they only grow, so their growth per second is watched"


class Noted(NamedTuple):
    """A value of the config, with the comment that goes beside it."""

    value: Any
    comment: str


Entry = dict[str, Any]


def plain(entry: Mapping[str, Any]) -> Entry:
    return {name: value.value if isinstance(value, Noted) else value for name, value in entry.items()}


def of_records(table: Records, knows_counters: bool) -> list[Entry]:
    if knows_counters:
        return [{"name": Noted("all", "a counter is watched as a rate, a histogram as its rate, mean and p95")}]
    readings = defaultdict(list)
    columns = table.column("name", "label"), table.own_keys(None), table.times.tolist(), table.column("value", "value")
    for name, key, time, value in zip(*columns, strict=True):
        readings[name].append((key, time, value))
    counters = [name for name, found in readings.items() if is_counter(name, found)]
    return _split_by_name({}, "name", counters, list(readings))


def of_fields(survey: Survey) -> list[Entry]:
    shared: Entry = {}
    if survey.key:
        count = len(set(survey.series(survey.key)))
        shared["key"] = Noted(survey.key, f"each value is a series of its own; the sample has {count:,}")
    if survey.time:
        shared["time"] = survey.time
    if survey.is_log:
        return _of_log(survey, shared)
    if not (values := survey.values):
        raise InputError("has no field of numbers to watch, and no times by which to count its records")
    if survey.metric_name and len(values) == 1:
        names = list(dict.fromkeys(map(str, survey.columns[survey.metric_name].values())))
        counters = survey.counters(values[0], by=survey.metric_name) if survey.pace() > 0 else []
        return _split_by_name({"value": values[0], **shared}, survey.metric_name, counters, names)
    counters = [path for path in values if survey.pace() > 0 and survey.counters(path)]
    gauges = [path for path in values if path not in counters]
    monitors = [{"name": name, "value": value, **shared} for name, value in _chosen(survey, gauges, "values")]
    for name, value in _chosen(survey, counters, "counters"):
        monitors.append({"name": name, "value": value, "transform": Noted("rate", _RATE), **shared})
    return _distinctly_named(monitors)


def _split_by_name(shared: Entry, field: str, counters: list[str], names: list[str]) -> list[Entry]:
    everything = Noted("all", f"{len(names):,} metric{'s' * (len(names) > 1)}; where narrows them")
    if len(counters) in (0, len(names)):
        return [{"name": everything, **shared} | ({"transform": Noted("rate", _RATE)} if counters else {})]
    like = {"like": _shortened(counters, [name for name in names if name not in counters])}
    return [
        {"name": "gauges", "where": {field: {"not": like}}, **shared},
        {"name": "counters", "where": {field: like}, "transform": Noted("rate", _RATE), **shared},
    ]


def _chosen(survey: Survey, paths: list[str], name: str) -> list[tuple[str, Any]]:
    """The names and ``value`` entries of monitors for just these fields: one pattern, unless they are few or text."""
    found = [path for path in paths if path in survey.numeric]
    partial = any(len(survey.columns[path]) < survey.count for path in paths)
    if len(found) < 3 and not partial:
        found = []
    singles = [(path.rpartition(".")[2] or path, path) for path in paths if path not in found]
    if not found:
        return singles
    stem = stem_of(found)
    others = [p for p in survey.numeric if p.startswith(stem) and p not in (*found, survey.time, *survey.key)]
    excluding = [f"{stem}*", *(f"!{pattern}" for pattern in _shortened(others, found))]
    listing = _shortened(found, others)
    listing[0] += "*" * (not any("*" in pattern for pattern in listing))
    # What is new is more likely to be a gauge, so only they get the open pattern.
    by_list = name == "counters" and not any(map(wildcards(listing), others))
    return [(name, Noted(listing if by_list else excluding, "each field that matches is a series")), *singles]


def _shortened(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """Patterns that match these names and none of the others.

    >>> _shortened(["net.bytes_in", "net.bytes_out", "io.a", "io.b", "cpu.time"], ["net.speed", "cpu.load"])
    ['net.bytes_*', 'io.*', 'cpu.time']
    """
    if len(names) <= MOST_LISTED:
        return list(names)

    def pattern(name: str) -> str:
        for prefix in (name[: match.end()] for match in re.finditer(r"[._]", name)):
            if not any(other.startswith(prefix) for other in others):
                return f"{prefix}*" if sum(one.startswith(prefix) for one in names) > 1 else name
        return name

    return list(dict.fromkeys(map(pattern, names)))


def _of_log(survey: Survey, shared: Entry) -> list[Entry]:
    pace = survey.pace()
    every = next((text for text, seconds in INTERVALS.items() if not seconds < RECORDS_AN_INTERVAL * pace), "1h")
    note = f"a series has a record every {wording.duration(pace)}" if pace > 0 else "one sample for each"
    monitors: list[Entry] = [{"name": "count", "every": Noted(every, note), "aggregate": "count", **shared}]
    shared = plain(shared)
    if survey.errors:
        monitors.append({"name": "errors", "every": every, "aggregate": "share", "of": survey.errors, **shared})
    usual = [path for path in survey.values if len(survey.columns[path]) >= 0.98 * survey.count]
    timings = re.compile(r"laten|durat|elapsed|time|ms$|sec", re.IGNORECASE).search
    for path in sorted(usual, key=lambda path: not timings(path))[:MOST_QUANTILES]:
        name = f"{path.rpartition('.')[2]}-p95"
        monitors.append({"name": name, "value": path, "every": every, "aggregate": "p95", **shared})
    return _distinctly_named(monitors)


def _distinctly_named(monitors: list[Entry]) -> list[Entry]:
    taken = set()
    for number, monitor in enumerate(monitors, 1):
        while monitor["name"] in taken:
            monitor["name"] += f"-{number}"
        taken.add(monitor["name"])
    return monitors
