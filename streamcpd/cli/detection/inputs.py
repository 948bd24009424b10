"""From options to the series that they ask for, out of a file or out of Prometheus."""

from __future__ import annotations

import logging
import time
from datetime import UTC, datetime, tzinfo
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
from streamcpd.ingest.files.options import listed, quoted
from streamcpd.ingest.files.series import Series, between, event_series, sampled_series
from streamcpd.ingest.files.table import Table, errors_named, load_table
from streamcpd.ingest.files.timeline import seconds
from streamcpd.ingest.times import parse_time

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

log = logging.getLogger(__name__)

_NO_KEY = "none"
_EARLIEST_EPOCH = 1e8


def from_file(given: Given, show: Show) -> tuple[list[Series], type[Detector] | None]:
    """The file's series, and the detector that was asked for or that they call for."""
    kind, options, path = detector_class(given), read_options(given), given.get("file", "-")
    named, labels = given.get("column", []), [*given.get("key", []), *filter(None, [given.get("channel")])]
    show("Reading")
    with errors_named(path):
        table = load_table(
            path,
            options,
            time=given.get("time"),
            text=_with_parts(labels),
            values=[] if counts_events(kind) else _with_parts(named),
        )
        no_key = given.get("key") == [_NO_KEY] and _NO_KEY not in table.frame.columns
        keys = [] if no_key else roles.columns_named(table, given.get("key", []))
        named = roles.columns_named(table, named)
        if "detector" not in given and not counts_events(kind) and not named and roles.holds_only_times(table, keys):
            log.info("there are only times, so each row was taken as an event")
            kind = detector_class(given, for_events=True)
        if kind is not None and counts_events(kind):
            return _events(given, table, named, keys, kind), kind
        if table.keys and not no_key:
            keys = roles.own_keys(table, keys)
        return _samples(given, table, named, keys, kind), kind


def _with_parts(names: list[str]) -> list[str]:
    return [*names, *(part for name in names for part in name.split(","))]


def _samples(
    given: Given, table: Table, named: list[str], keys: list[str], kind: type[Detector] | None
) -> list[Series]:
    table, _, _ = _cut(given, table)
    is_track = kind is not None and kind.__name__ == "Movement"
    values = named or roles.value_columns(table, keys, most=3 if is_track else 1)
    if "key" not in given and not table.keys:
        keys = roles.key_columns(table, values)
    return sampled_series(table, values, keys, together=kind is not None and kind.takes == "vector")


def _events(given: Given, table: Table, named: list[str], keys: list[str], kind: type[Detector]) -> list[Series]:
    channel = column_named(table.frame, given["channel"]) if "channel" in given else None
    table = roles.with_event_times(table, named, [*keys, channel or ""])
    if channel is None and kind.takes == "time_and_channel":
        channel = roles.channel_column(table, keys)
    if unused := find_values(table.frame, exclude=[table.time or "", channel or "", *keys]):
        log.info("each row was taken as one event, whatever stands in %s", listed(unused, 3))
    table, since, until = _cut(given, table)
    return event_series(table, keys, channel, since, until)


def _cut(given: Given, table: Table) -> tuple[Table, float | None, float | None]:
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


def from_prometheus(given: Given, show: Show) -> tuple[list[Series], type[Detector] | None]:
    """The query's series, and the detector that was asked for."""
    from streamcpd.service.prometheus.recorded import read_history

    kind, zone = detector_class(given), read_options(given).timezone
    if counts_events(kind):
        raise InputError("Prometheus holds samples, not the times of events. Query rate(...) and leave out --detector")
    now = time.time()
    since, until = _span(given, now, ZoneInfo(zone) if zone else UTC)
    assert since is not None
    try:
        step = parse_duration(given.get("step", "1m"))
    except ValueError as error:
        raise InputError(f"--step: {error}") from None
    show("Reading")
    series = read_history(
        given["prometheus"],
        given["query"],
        since,
        now if until is None else until,
        step,
        headers=given.get("http_header", ()),
        zone=zone or "UTC",
        on_page=lambda done, total: show("Reading", done, total),
    )
    return series, kind


def _span(given: Given, end: float, zone: tzinfo | None) -> tuple[float | None, float | None]:
    """``--since`` and ``--until`` in seconds. Without a ``zone``, the times are plain numbers."""
    until = _moment(given, "until", end, zone)
    since = _moment(given, "since", end if until is None else until, zone)
    if since is not None and until is not None and since >= until:
        raise InputError("--since must lie before --until")
    return since, until


def _is_relative(text: str) -> bool:
    return text[-1:].islower() and text[-1] != "z"


def _moment(given: Given, name: str, end: float, zone: tzinfo | None) -> float | None:
    if (text := given.get(name)) is None:
        return None
    try:
        if _is_relative(text):
            return end - parse_duration(text)
        if zone is None:
            return parse_duration(text.removeprefix("-")) * (-1 if text.startswith("-") else 1)
        if text.replace(".", "").isdecimal() and float(text) >= _EARLIEST_EPOCH:
            return parse_time(text)
        moment = datetime.fromisoformat(text)
        return parse_time(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    except ValueError:
        times = "a number like those in the time column" if zone is None else "a time such as 2024-03-01T12:00"
        raise InputError(f"{flag(name)} must be {times} or a duration such as 7d, not {quoted(text)}") from None
