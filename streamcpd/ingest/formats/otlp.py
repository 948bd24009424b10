"""OTLP metrics, in JSON or protobuf. A counter is to be a rate, and a histogram its rate, mean and high quantile."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import json_format
from google.protobuf.message import DecodeError

from streamcpd.config.inputs import Limits
from streamcpd.ingest.categorical import Categorical, taken
from streamcpd.ingest.cells import Problem
from streamcpd.ingest.formats import otlp_wire as wire
from streamcpd.ingest.formats.base import Format, Payloads
from streamcpd.ingest.formats.objects import deeper_than
from streamcpd.ingest.formats.recognition import OTLP_PROTOBUF, recognise
from streamcpd.ingest.keys import LabelSet, entries
from streamcpd.ingest.memo import Memo
from streamcpd.ingest.readings import QUANTILE, Buckets, Delta, Reading, RunningMean, Total, quantile
from streamcpd.ingest.records import Metric, Records
from streamcpd.ingest.scanning import otlp as scan
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes
from streamcpd.ingest.times import epoch_seconds
from streamcpd.labels import SCOPE, selector

MAX_BUCKETS = 10_000  # A reading must fit in a message of the repartition topic.

# They describe a resource without telling it from another, are long, and would begin a new series with each upgrade.
_is_descriptive = re.compile(
    r"telemetry\.(sdk|distro|auto)\.|process\.(command|executable\.|runtime\.)|os\.(description|version)$"
).match
_NO_RECORDED_VALUE = 1
_LEVEL, _TOTAL, _DELTA = range(3)
_ERRORS = (ValueError, TypeError, OverflowError, RecursionError, DecodeError, json_format.ParseError)
_STATS = ("rate", "mean", f"p{100 * QUANTILE:g}")


class _Stream(NamedTuple):
    """One metric of one producer. A histogram has a series for each statistic."""

    name: str
    source: int
    metrics: list[Metric]


Row = tuple[Metric, float, float, Reading | None]  # with its time and value


class Otlp(Format):
    """The scan reads the usual point of a gauge or a sum. The libraries decode each other point."""

    name = "otlp"
    batched = True

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        stream = partial(_stream, limits.nesting, Memo(wire.described))
        self._streams: Memo[tuple[Any, ...], _Stream | Problem] = Memo(stream)
        scan.objects(Spans.of([]), wire.FIELDS)  # which compiles it, before a worker holds partitions

    def read(self, payloads: Payloads, envelopes: Envelopes) -> Records:
        (offsets, timestamps, _), (messages, refused) = envelopes, self._admitted(payloads)
        objects, is_json = scan.objects(messages, wire.FIELDS)
        points, kinds, own = self._points(objects, messages, refused)
        streams, codes = self._streams_of(points, is_json[points[:, scan.MESSAGE]], own)
        sound = np.array([isinstance(stream, _Stream) for stream in streams], bool)
        plain = np.isin(points[:, scan.FORM], (scan.INT, scan.DOUBLE, scan.NUMERAL)) & sound[codes]
        plain &= (points[:, scan.TYPE] == wire.NUMBER) & (points[:, scan.FLAGS] == 0)

        # A row for each plain point, and then those of the others.
        metrics = [stream.metrics[0] for stream in streams if isinstance(stream, _Stream)]
        places, numbers = np.flatnonzero(plain), (np.cumsum(sound) - 1)[codes[plain]]
        usual = points if plain.all() else points[plain]
        times, values = usual[:, scan.TIME].view(np.uint64).astype(float), scan.values(messages.data, usual)
        readings = _readings(streams, codes[plain], kinds[plain], usual[:, scan.START].view(np.uint64) / 1e9)
        problems: list[tuple[int, Problem]] = []
        others = np.flatnonzero(~plain)
        about = (points[others].tolist(), map(streams.__getitem__, codes[others].tolist()), kinds[others].tolist())
        if rows := list(_decoded(zip(others.tolist(), *about, strict=True), messages.data, is_json, problems)):
            more_places, more_metrics, more_times, more_values, more_readings = zip(*rows, strict=True)
            more = Categorical.of(more_metrics)
            places, numbers = np.r_[places, more_places], np.r_[numbers, len(metrics) + more.codes]
            times, values = np.r_[times, more_times], np.r_[values, more_values]
            metrics, readings = metrics + more.categories, [*readings, *more_readings]

        owners = points[places, scan.MESSAGE]
        many = np.bincount(np.r_[owners, [message for message, _ in problems]].astype(int)) > self.limits.records
        if rows or many.any():
            order = np.argsort(places, kind="stable")
            order = order[~many[owners[order]]]
            owners, numbers, times, values = owners[order], numbers[order], times[order], values[order]
            readings, refused = list(taken(readings, order)), refused | self._refusing(many, self._too_many())
        times = np.where(times, epoch_seconds(times), timestamps[owners])
        table = Records(metrics, numbers, offsets[owners], times, values, readings if any(readings) else None)
        faults = sorted([*refused.items(), *(one for one in problems if one[0] not in refused)], key=lambda one: one[0])
        table.timestamps, table.faults = timestamps[owners], [(offsets.item(at), fault) for at, fault in faults]
        return table

    def _points(
        self, table: np.ndarray, messages: Spans, refused: dict[int, Problem]
    ) -> tuple[np.ndarray, np.ndarray, list[Spans]]:
        """Those of the messages within the limits, how each counts, and its resource, scope, name and attributes."""
        lineage = [np.flatnonzero(table[:, scan.TYPE] >= wire.NUMBER)]
        for _ in range(4):
            lineage.insert(0, table[lineage[0], scan.PARENT])
        owners, sizes = table[lineage[-1], scan.MESSAGE], table[:, scan.OWN_END] - table[:, scan.OWN]
        counts = np.bincount(owners, minlength=len(messages))
        is_whole = np.isin(np.arange(len(messages)), table[table[:, scan.TYPE] == 0, scan.MESSAGE])
        for number in np.flatnonzero((counts == 0) & (messages.ends > messages.starts)).tolist():
            payload = messages[number]  # Much parses as fields that are not known.
            if not (is_whole[number] and (b'"resourceMetrics"' in payload or recognise(payload) is OTLP_PROTOBUF)):
                refused[number] = self._unreadable(payload, is_whole[number])
        swollen = np.bincount(owners, sum(sizes[rows] for rows in lineage[:3]), len(messages)) > self.most_repeated
        refused |= self._refusing(counts > self.limits.records, self._too_many())
        refused |= self._refusing(swollen, self._swollen())
        if refused:
            lineage = [rows[~np.isin(owners, list(refused))] for rows in lineage]
        kind, is_level = table[:, scan.TYPE], table[:, scan.MONOTONIC] == 0  # A total that may fall is a level.
        counting = np.where((kind == wire.GAUGE) | ((kind == wire.SUM) & is_level), _LEVEL, _TOTAL)
        counting[table[:, scan.TEMPORALITY] == 1] = _DELTA
        own = [Spans(messages.data, table[rows, scan.OWN], table[rows, scan.OWN_END]) for rows in lineage]
        return table[lineage[-1]], counting[lineage[3]], [*own[:3], own[4]]

    def _streams_of(self, points: np.ndarray, is_json: np.ndarray, own: list[Spans]) -> tuple[list[Any], np.ndarray]:
        """The distinct ones, and the number of each point's."""
        codes = 2 * points[:, scan.TYPE] + is_json
        for spans in own:
            codes, firsts = spans.factorize(codes)
        kinds = points[firsts, scan.TYPE].tolist(), is_json[firsts].tolist()
        parts = (spans[firsts] for spans in own)
        return list(map(self._streams.__getitem__, zip(*kinds, *parts, strict=True))), codes

    def _unreadable(self, payload: bytes, is_whole: bool) -> Problem:
        """The library names the damage."""
        is_json, cause = b'"resourceMetrics"' in payload, "it holds no metrics" if is_whole else "it has another shape"
        try:
            json_format.Parse(payload, wire.TYPES[0](), True) if is_json else wire.TYPES[0].FromString(payload)
        except _ERRORS as error:
            cause = str(error)
        cause = f"not OTLP metrics: {cause}"[:200]
        return Problem("malformed", cause) if is_json else self._malformed(payload, cause)


def _readings(streams: list[Any], codes: np.ndarray, kinds: np.ndarray, starts: np.ndarray) -> list[Any]:
    if not kinds.any():
        return [None] * len(kinds)
    # Nearly all points of a running total have the start of its stream's last, and share that one's reading.
    lasts = np.zeros(len(streams), np.intp)
    lasts[codes] = rows = np.arange(len(codes))
    like = lasts[codes]
    shared = Categorical.picked(
        range(len(rows)), np.where((starts == starts[like]) & (kinds == kinds[like]), like, rows)
    )
    some = zip(*(column[shared.categories].tolist() for column in (kinds, codes, starts)), strict=True)
    found = [
        (Delta if kind == _DELTA else Total)(streams[at].source, start) if kind else None for kind, at, start in some
    ]
    return Categorical(found, shared.codes).tolist()


def _decoded(
    points: Iterator[Any], data: bytes, is_json: np.ndarray, problems: list[tuple[int, Problem]]
) -> Iterator[tuple[Any, ...]]:
    """Each row after the place of its point. A bad point costs no other."""
    for place, row, stream, counting in points:
        message, kind = row[scan.MESSAGE], row[scan.TYPE]
        if isinstance(stream, Problem):
            problems.append((message, stream))
            continue
        try:
            point = wire.point(kind, is_json.item(message), data[row[scan.BEGIN] : row[scan.END]])
            if not point.flags & _NO_RECORDED_VALUE:
                yield from [(place, *found) for found in _rows(stream, kind, counting, point)]
        except _ERRORS as error:
            problems.append((message, _problem(stream.name, error)))


def _rows(stream: _Stream, kind: int, counting: int, point: Any) -> Iterator[Row]:
    time, start, source = float(point.time_unix_nano), point.start_time_unix_nano / 1e9, stream.source
    reading = (Delta if counting == _DELTA else Total)(source, start) if counting else None
    if kind == wire.NUMBER:
        if not (point.HasField("as_double") or point.HasField("as_int")):
            raise ValueError("a point has no value")
        yield stream.metrics[0], time, point.as_double or float(point.as_int or 0), reading
        return
    rate, mean, high = stream.metrics
    count, total = float(point.count), point.sum if kind == wire.SUMMARY or point.HasField("sum") else None
    bounds, counts = _buckets(kind, point)
    yield rate, time, count, reading
    if counting != _DELTA:
        if total is not None:
            yield mean, time, count, RunningMean(source + 1, start, total)
        if bounds:
            yield high, time, count, Buckets(source + 2, start, bounds, counts)
    elif count:
        if total is not None:
            yield mean, time, total / count, None
        if bounds:
            yield high, time, quantile(bounds, counts), None


def _problem(name: str, error: Exception) -> Problem:
    return Problem("too_deep" if isinstance(error, RecursionError) else "bad_value", f"{name[:100]}: {error}"[:200])


def _stream(levels: int, described: Memo[Any, Any], found: tuple[Any, ...]) -> _Stream | Problem:
    """A point's attributes stand over those of its resource."""
    (kind, is_json, resource, library, metric, own), name = found, "a metric"
    try:
        name = described[wire.METRIC, is_json, metric].name
        scope = described[wire.SCOPE, is_json, library].scope.name
        attributes = wire.as_mapping(described[wire.RESOURCE, is_json, resource].resource.attributes)
        attributes |= wire.as_mapping(described[kind, is_json, own].attributes)
        if deeper_than(attributes, levels):
            raise RecursionError(f"attributes are nested deeper than limits.nesting ({levels})")
        labels = dict(entries(attributes))
    except _ERRORS as error:
        return _problem(name, error)
    source = zlib.crc32(f"{name} {scope} {selector(labels)}".encode())
    labels = {label: text for label, text in labels.items() if not _is_descriptive(label)}
    if scope:
        labels[SCOPE] = scope
    if kind == wire.NUMBER:
        return _Stream(name, source, [Metric(name, labels)])
    if "stat" in labels:
        labels["exported_stat"] = labels["stat"]
    return _Stream(name, source, [Metric(name, LabelSet(labels, stat=stat)) for stat in _STATS])


def _buckets(kind: int, point: Any) -> tuple[list[float], list[int]]:
    """The upper bounds, and the count up to each and above the last."""
    if kind == wire.SUMMARY:
        return [], []
    if kind == wire.HISTOGRAM:
        bounds, counts = (point.explicit_bounds or [])[:], (point.bucket_counts or [])[:]
        if counts and len(counts) != len(bounds) + 1:
            raise ValueError(f"a histogram has {len(bounds)} bounds but {len(counts)} buckets")
    else:
        bounds, counts = _exponential(point)
    if len(bounds) > MAX_BUCKETS:
        raise ValueError(f"a histogram has more than {MAX_BUCKETS:,} buckets")
    if counts and not 0 <= min(counts) <= max(counts) < 2**63:
        raise ValueError("a bucket's count is out of range")
    return bounds if counts else [], counts


def _exponential(point: Any) -> tuple[list[float], list[int]]:
    """Bucket ``i`` reaches from ``base ** i`` to the next power. Each side begins with an empty one for its edge."""
    step, bounds, counts = 2.0**-point.scale, [], []
    if (side := point.negative) and side.bucket_counts:
        bounds += [-(2.0 ** ((side.offset + at) * step)) for at in range(len(side.bucket_counts), -1, -1)]
        counts += [0, *reversed(side.bucket_counts)]
    bounds.append(0.0)
    counts.append(point.zero_count)
    if (side := point.positive) and side.bucket_counts:
        bounds += [2.0 ** ((side.offset + at) * step) for at in range(len(side.bucket_counts) + 1)]
        counts += [0, *side.bucket_counts]
    return bounds, [*counts, 0]
