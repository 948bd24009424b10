"""From options to the series that they ask for, out of a file or out of Prometheus."""

from __future__ import annotations

import logging
import re
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from streamcpd.cli.detection.choice import counts_events, detector_class
from streamcpd.cli.detection.usage import Given, flag, read_options
from streamcpd.cli.progress import Show
from streamcpd.durations import parse_duration
from streamcpd.errors import InputError
from streamcpd.ingest.files import roles
from streamcpd.ingest.files.columns import column_named, find_values
from streamcpd.ingest.files.series import LabelledSeries, between, event_series, sampled_series
from streamcpd.ingest.files.table import FileTable, errors_named, load_table
from streamcpd.ingest.files.timeline import seconds
from streamcpd.ingest.options import listed, quoted
from streamcpd.ingest.times import parse_time
from streamcpd.labels import NAME, labels_of

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

log = logging.getLogger(__name__)

_NO_KEY = "none"
_TIME_OF_DAY = re.compile(r"\d?\d:\d\d(:\d\d)?(Z|[+-]\d\d:?\d\d)?")
_EARLIEST_EPOCH = 1e8


def from_file(given: Given, show: Show) -> tuple[list[LabelledSeries], type[Detector] | None]:
    """The file's series, and the detector that was asked for or that they call for."""
    kind = detector_class(given)
    with errors_named(given.get("file", "-")):
        table, named, keys = _table(given, show, events=counts_events(kind))
        if "detector" not in given and not counts_events(kind) and not named and roles.holds_only_times(table, keys):
            log.info("there are only times, so each row was taken as an event")
            kind = detector_class(given, for_events=True)
        if kind is not None and counts_events(kind):
            return _events(given, table, named, keys, kind), kind
        return _samples(given, _cut(given, table)[0], named, keys, kind), kind


def every_series(given: Given, show: Show) -> list[LabelledSeries]:
    """The whole file's series, with their labels. Unless columns are named, each column of numbers is one."""
    with errors_named(given.get("file", "-")):
        table, named, keys = _table(given, show, events=False)
        return _samples(given, table, named or roles.value_columns(table, keys, most=table.frame.width), keys, None)


def _table(given: Given, show: Show, events: bool) -> tuple[FileTable, list[str], list[str]]:
    """With the columns of values and of keys that were named."""
    options, named = read_options(given), given.get("column", [])
    labels = [*given.get("key", []), *filter(None, [given.get("channel")])]
    show("Reading")
    values = [] if events else _with_parts(named)
    table = load_table(given.get("file", "-"), options, time=given.get("time"), text=_with_parts(labels), values=values)
    keys = [] if _has_no_key(given, table) else roles.columns_named(table, given.get("key", []))
    return table, roles.columns_named(table, named), keys


def _has_no_key(given: Given, table: FileTable) -> bool:
    return given.get("key") == [_NO_KEY] and _NO_KEY not in table.frame.columns


def _with_parts(names: list[str]) -> list[str]:
    return [*names, *(part for name in names for part in name.split(","))]


def _samples(
    given: Given, table: FileTable, named: list[str], keys: list[str], kind: type[Detector] | None
) -> list[LabelledSeries]:
    if table.keys and not _has_no_key(given, table):
        keys = roles.own_keys(table, keys)
    is_track = kind is not None and kind.__name__ == "Movement"
    values = named or roles.value_columns(table, keys, most=3 if is_track else 1)
    if "key" not in given and not table.keys:
        keys = roles.key_columns(table, values)
    found = sampled_series(table, values, keys, together=kind is not None and kind.takes == "vector")
    return [replace(one, labels=labels_of(one.key, [*keys, NAME])) for one in found]


def _events(
    given: Given, table: FileTable, named: list[str], keys: list[str], kind: type[Detector]
) -> list[LabelledSeries]:
    channel = column_named(table.frame, given["channel"]) if "channel" in given else None
    table = roles.with_event_times(table, named, [*keys, channel or ""])
    if channel is None and kind.takes == "time_and_channel":
        channel = roles.channel_column(table, keys)
    if unused := find_values(table.frame, exclude=[table.time or "", channel or "", *keys]):
        log.info("each row was taken as one event, whatever stands in %s", listed(unused, 3))
    table, since, until = _cut(given, table)
    return event_series(table, keys, channel, since, until)


def _cut(given: Given, table: FileTable) -> tuple[FileTable, float | None, float | None]:
    if "since" not in given and "until" not in given:
        return table, None, None
    if table.time is None or table.frame[table.time].is_null().all():
        raise InputError("--since and --until need a column of times. Name it with --time")
    times = table.frame[table.time]
    zone = ZoneInfo(table.options.timezone or "UTC") if times.dtype == pl.Datetime else None
    since, until = _span(given, float(np.nanmax(seconds(times))), zone)
    # "The last week" of a file that is shorter does not mean that nothing happened before its first row.
    if since is not None and _is_relative(given["since"]) and since < np.nanmin(seconds(times)):
        since = None
    return between(table, since, until), since, until


def from_prometheus(given: Given, show: Show) -> tuple[list[LabelledSeries], type[Detector] | None]:
    """The query's series, and the detector that was asked for."""
    kind, zone = detector_class(given), read_options(given).timezone
    if counts_events(kind):
        raise InputError("Prometheus holds samples, not the times of events. Query rate(...) and leave out --detector")
    now = time.time()
    since, until = _span(given, now, ZoneInfo(zone) if zone else UTC)
    assert since is not None
    return query_series(given, since, now if until is None else until, show), kind


def query_series(given: Given, since: float, until: float, show: Show) -> list[LabelledSeries]:
    from streamcpd.service.prometheus.recorded import read_history

    try:
        step = parse_duration(given.get("step", "1m"))
    except ValueError as error:
        raise InputError(f"--step: {error}") from None
    show("Reading")
    series = read_history(
        given["prometheus"],
        given["query"],
        since,
        until,
        step,
        headers=given.get("http_header", ()),
        zone=read_options(given).timezone or "UTC",
        on_page=lambda done, total: show("Reading", done, total),
    )
    return [replace(one, labels=labels_of(one.key, (), named=True)) for one in series]


def _span(given: Given, end: float, zone: tzinfo | None) -> tuple[float | None, float | None]:
    """``--since`` and ``--until`` in seconds. Without a ``zone``, the times are plain numbers."""
    until = moment_of(given, "until", end, zone)
    since = moment_of(given, "since", end if until is None else until, zone)
    if since is not None and until is not None and since >= until:
        raise InputError("--since must lie before --until")
    return since, until


def _is_relative(text: str) -> bool:
    return text[-1:].islower() and text[-1] != "z"


def moment_of(given: Given, name: str, end: float, zone: tzinfo | None) -> float | None:
    """An option in seconds. A duration counts back from ``end``, and a time of day is the last before it."""
    if (text := given.get(name)) is None:
        return None
    try:
        if _is_relative(text):
            return end - parse_duration(text)
        if zone is None and end >= _EARLIEST_EPOCH and not text.replace(".", "").isdecimal():
            zone = UTC  # The times are epochs that were left as numbers.
        if zone is None:
            return parse_duration(text.removeprefix("-")) * (-1 if text.startswith("-") else 1)
        if text.replace(".", "").isdecimal() and float(text) >= _EARLIEST_EPOCH:
            return parse_time(text)
        if _TIME_OF_DAY.fullmatch(text):
            clock = datetime.fromisoformat(f"2000-01-01T{'0' * (text[1] == ':')}{text}").timetz()
            today = datetime.combine(datetime.fromtimestamp(end, clock.tzinfo or zone), clock, clock.tzinfo or zone)
            return (today - timedelta(days=int(today.timestamp() > end))).timestamp()
        moment = datetime.fromisoformat(text)
        return parse_time(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    except ValueError:
        times = "a number like those in the time column" if zone is None else "a time such as 2024-03-01T12:00"
        raise InputError(f"{flag(name)} must be {times} or a duration such as 7d, not {quoted(text)}") from None
