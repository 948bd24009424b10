"""OTLP metrics, in JSON or protobuf. A counter is to be a rate, and a histogram its rate, mean and high quantile."""

from __future__ import annotations

import math
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
from google.protobuf import json_format
from google.protobuf.message import DecodeError

from streamcpd.config.inputs import Limits
from streamcpd.ingest.categorical import Categorical, taken
from streamcpd.ingest.cells import Problem
from streamcpd.ingest.formats import otlp_wire
from streamcpd.ingest.formats.base import Format, Payloads
from streamcpd.ingest.formats.objects import deeper_than
from streamcpd.ingest.formats.recognition import JSON, OTLP_PROTOBUF, recognise
from streamcpd.ingest.keys import LabelSet, entries
from streamcpd.ingest.memo import Memo
from streamcpd.ingest.readings import QUANTILE, Buckets, Delta, Reading, RunningMean, Total, quantile
from streamcpd.ingest.records import Metric, Records
from streamcpd.ingest.scanning import otlp as scan
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.times import epoch_seconds
from streamcpd.labels import SCOPE, selector

MAX_BUCKETS = 10_000  # A reading must fit in a message of the repartition topic.

# They describe a resource without telling it from another, are long, and would begin a new series with each upgrade.
_is_descriptive = re.compile(
    r"telemetry\.(sdk|distro|auto)\.|process\.(command|executable\.|runtime\.)|os\.(description|version)$"
).match
_begins_as_json = re.compile(rb'\s*\{\s*["}]').match
_DELTA = (1, "1", "AGGREGATION_TEMPORALITY_DELTA")
_NO_RECORDED_VALUE = 1
_ERRORS = (ValueError, TypeError, OverflowError, RecursionError, DecodeError, json_format.ParseError)
_STATS = ("rate", "mean", f"p{100 * QUANTILE:g}")


class _Stream(NamedTuple):
    """One metric of one producer. A histogram has a series for each statistic."""

    source: int
    metrics: list[Metric]


@dataclass(slots=True)
class _DecodedPoints:
    """Records as they are decoded. A time is an epoch in any unit, or NaN for that of the message."""

    metrics: list[Metric] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    readings: list[Reading | None] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)  # of the present message

    def add(self, metric: Metric, time: float, value: float, reading: Reading | None = None) -> None:
        self.metrics.append(metric)
        self.times.append(time)
        self.values.append(value)
        self.readings.append(reading)

    def refuse(self, first: int, problem: Problem) -> None:
        """The present message, whose rows begin here."""
        del self.metrics[first:], self.times[first:], self.values[first:], self.readings[first:]
        self.problems[:] = [problem]


class Otlp(Format):
    name = "otlp"
    batched = True

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        # In two steps, so that a resource's bytes are not compared again for each of its points.
        self._origins: Memo[tuple[bytes, bytes], _Origin] = Memo(lambda found: _Origin(*found))
        self._streams: Memo[tuple[_Origin, str, bool, Any], _Stream] = Memo(partial(_stream, limits.nesting))
        self._scanned: Memo[tuple[_Origin, bytes, bytes], _Stream | None] = Memo(self._scanned_stream)
        scan.number_points(Spans.of([]))  # which compiles it, before a worker holds partitions

    def read(self, offsets: np.ndarray, payloads: Payloads, keys: Payloads | None, timestamps: np.ndarray) -> Records:
        messages, refused = self._admitted(payloads)
        faults = [(offsets.item(number), problem) for number, problem in refused.items()]
        owners, rows = self._scan(messages)
        others = np.flatnonzero(np.bincount(owners, minlength=len(messages)) == 0)
        ends = [len(owners)]
        for offset, payload in zip(offsets[others].tolist(), messages[others], strict=True):
            if payload:
                self._decode(payload.removeprefix(b"\xef\xbb\xbf"), rows)
                faults += ((offset, problem) for problem in rows.problems)
                rows.problems.clear()
            ends.append(len(rows.values))
        order = np.argsort(owners := np.r_[owners, np.repeat(others, np.diff(ends))], kind="stable")
        owners, metrics = owners[order], Categorical.of(rows.metrics)
        times, values = epoch_seconds(np.array(rows.times, float)[order]), np.array(rows.values, float)[order]
        times = np.where(np.isnan(times), timestamps[owners], times)
        readings = list(taken(rows.readings, order)) if any(rows.readings) else None
        table = Records(metrics.categories, metrics.codes[order], offsets[owners], times, values, readings)
        table.timestamps, table.faults = timestamps[owners], faults
        return table

    def _scan(self, messages: Spans) -> tuple[np.ndarray, _DecodedPoints]:
        """The rows of the messages that the compiled scan reads and that have nothing wrong, each with its message."""
        table, spans = scan.number_points(messages), (scan.RESOURCE, scan.SCOPE, scan.NAME, scan.ATTRIBUTES)
        owners, sizes = table[:, scan.MESSAGE], sum(table[:, at + 1] - table[:, at] for at in spans[:3])
        within = (np.bincount(owners) <= self.limits.records) & (np.bincount(owners, sizes) <= self.most_repeated)
        table, codes = table if within.all() else table[within[owners]], None
        parts = [Spans(messages.data, table[:, at], table[:, at + 1]) for at in spans]
        firsts = np.empty(0, np.int64)
        for part in parts:
            codes, firsts = part.factorize(codes)
        assert codes is not None
        resources, scopes, names, attributes = (part[firsts] for part in parts)
        origins = map(self._origins.__getitem__, zip(resources, scopes, strict=True))
        streams = list(map(self._scanned.__getitem__, zip(origins, names, attributes, strict=True)))
        if not all(streams):
            spoilt = table[np.array([stream is None for stream in streams])[codes], scan.MESSAGE]
            kept = ~np.isin(table[:, scan.MESSAGE], spoilt)
            table, codes = table[kept], codes[kept]
        bits, times, kinds = table[:, scan.VALUE].copy(), table[:, scan.TIME], table[:, scan.KIND]
        readings: list[Any] = [None] * len(table)
        if kinds.any():
            sources = np.array([stream.source if stream else 0 for stream in streams])[codes].tolist()
            triples = zip(kinds.tolist(), sources, (table[:, scan.START] / 1e9).tolist(), strict=True)
            readings = [
                (Delta if kind == scan.DELTA else Total)(source, start) if kind else None
                for kind, source, start in triples
            ]
        metrics: Any = Categorical([stream and stream.metrics[0] for stream in streams], codes).tolist()
        values = np.where(table[:, scan.IS_INT], bits, bits.view(float))
        return table[:, scan.MESSAGE], _DecodedPoints(
            metrics, np.where(times, times, math.nan).tolist(), values.tolist(), readings
        )

    def _scanned_stream(self, found: tuple[_Origin, bytes, bytes]) -> _Stream | None:
        with suppress(*_ERRORS):  # which the general way then names
            own = tuple(otlp_wire.point_from_protobuf(found[2]).attributes)
            return self._streams[found[0], found[1].decode(), True, own]
        return None

    def _decode(self, payload: bytes, rows: _DecodedPoints) -> None:
        is_json, bad_points, first, repeated = _is_json(payload), list[str](), len(rows.values), 0
        try:
            request = otlp_wire.from_json(payload, bad_points) if is_json else otlp_wire.from_protobuf(payload)
        except _ERRORS as error:
            return rows.refuse(first, self._unreadable(payload, error))
        for resource in request.resource_metrics:
            described = bytes(resource.resource)
            for scope in resource.scope_metrics:
                for metric in scope.metrics:
                    if (kind := metric.WhichOneof("data")) and (data := getattr(metric, kind)).data_points:
                        name, library = metric.name, bytes(scope.scope)
                        repeated += len(data.data_points) * (len(described) + len(library) + len(name))
                        if repeated > self.most_repeated:
                            return rows.refuse(first, self._swollen())
                        self._add(self._origins[described, library], name, kind, data, is_json, rows)
        rows.problems += (Problem("bad_value", fault[:200]) for fault in bad_points)
        if len(rows.values) - first + len(rows.problems) > self.limits.records:
            rows.refuse(first, self._too_many())
        elif len(rows.values) == first and not is_json and recognise(payload) is not OTLP_PROTOBUF:
            rows.refuse(first, self._unreadable(payload, "it holds no metrics"))  # Much parses as unknown fields.

    def _unreadable(self, payload: bytes, cause: object) -> Problem:
        if recognise(payload) is JSON and b'"resourceMetrics"' in payload:
            return Problem("malformed", f"not OTLP metrics: {cause}"[:200])
        return self._malformed(payload, f"not OTLP metrics: {cause}")

    def _add(self, origin: _Origin, name: str, kind: str, data: Any, is_json: bool, rows: _DecodedPoints) -> None:
        is_number = kind in ("gauge", "sum")
        reading: type[Delta | Total] | None = Total
        if kind not in ("gauge", "summary") and data.aggregation_temporality in _DELTA:
            reading = Delta
        elif kind == "gauge" or (is_number and not data.is_monotonic):  # A total that may fall is a level.
            reading = None
        # A slice is one call into the library, and to iterate is one for each item.
        points = [point for point in data.data_points[:] if not point.flags & _NO_RECORDED_VALUE]
        if is_number:
            try:
                return _add_numbers(self._streams_of(origin, name, True, points, is_json), points, reading, rows)
            except _ERRORS:
                pass  # One by one, only the bad ones are lost.
        for point in points:
            try:
                streams = self._streams_of(origin, name, is_number, [point], is_json)
                if is_number:
                    _add_numbers(streams, [point], reading, rows)
                else:
                    _add_histogram(streams[0], kind, point, reading is Delta, rows)
            except _ERRORS as error:
                reason = "too_deep" if isinstance(error, RecursionError) else "bad_value"
                rows.problems.append(Problem(reason, f"{name[:100]}: {error}"[:200]))

    def _streams_of(
        self, origin: _Origin, name: str, is_number: bool, points: list[Any], is_json: bool
    ) -> list[_Stream]:
        streams = self._streams
        if is_json:
            return [streams[origin, name, is_number, bytes(point.attributes)] for point in points]
        return [streams[origin, name, is_number, tuple(point.attributes[:])] for point in points]


def _is_json(payload: bytes) -> bool:
    """Protobuf begins with a line break, and its next bytes are a length and a tag, which may read ``{`` and ``"``."""
    if not _begins_as_json(payload):
        return False
    try:
        return payload[:1] != b"\n" or bool(msgspec.json.decode(payload, type=msgspec.Raw))
    except (ValueError, RecursionError):
        return False


def _add_numbers(
    streams: list[_Stream], points: list[Any], reading: type[Delta | Total] | None, rows: _DecodedPoints
) -> None:
    """All of them, or none if one is bad."""
    values = [point.as_double or float(point.as_int or _zero(point)) for point in points]
    times = [float(point.time_unix_nano) or math.nan for point in points]
    if reading:  # Starts are rounded as times are.
        pairs = zip(streams, points, strict=True)
        rows.readings += [reading(stream[0], point.start_time_unix_nano / 1e9) for stream, point in pairs]
    else:
        rows.readings += [None] * len(points)
    rows.metrics += [stream[1][0] for stream in streams]
    rows.times += times
    rows.values += values


def _zero(point: Any) -> int:
    if not (point.HasField("as_double") or point.HasField("as_int")):
        raise ValueError("a point has no value")
    return 0


def _add_histogram(stream: _Stream, kind: str, point: Any, delta: bool, rows: _DecodedPoints) -> None:
    time, start = float(point.time_unix_nano) or math.nan, point.start_time_unix_nano / 1e9
    source, (rate, mean, high) = stream
    count, total = float(point.count), point.sum if kind == "summary" or point.HasField("sum") else None
    bounds, counts = _buckets(kind, point)
    rows.add(rate, time, count, (Delta if delta else Total)(source, start))
    if not delta:
        if total is not None:
            rows.add(mean, time, count, RunningMean(source + 1, start, total))
        if bounds:
            rows.add(high, time, count, Buckets(source + 2, start, bounds, counts))
    elif count:
        if total is not None:
            rows.add(mean, time, total / count)
        if bounds:
            rows.add(high, time, quantile(bounds, counts))


class _Origin:
    __slots__ = ("resource", "scope")

    def __init__(self, resource: bytes, scope: bytes) -> None:
        self.resource, self.scope = resource, scope

    def __repr__(self) -> str:
        return repr((self.resource, self.scope))  # by which a memo weighs it


def _stream(levels: int, found: tuple[_Origin, str, bool, Any]) -> _Stream:
    origin, name, is_number, own = found
    attributes, scope = otlp_wire.attributes(origin.resource, origin.scope, own)
    if deeper_than(attributes, levels):
        raise RecursionError(f"attributes are nested deeper than limits.nesting ({levels})")
    labels = dict(entries(attributes))
    source = zlib.crc32(f"{name} {scope} {selector(labels)}".encode())
    labels = {label: text for label, text in labels.items() if not _is_descriptive(label)}
    if scope:
        labels[SCOPE] = scope
    if is_number:
        return _Stream(source, [Metric(name, labels)])
    if "stat" in labels:
        labels["exported_stat"] = labels["stat"]
    return _Stream(source, [Metric(name, LabelSet(labels, stat=stat)) for stat in _STATS])


def _buckets(kind: str, point: Any) -> tuple[list[float], list[int]]:
    """The upper bounds, and the count up to each and above the last."""
    if kind == "summary":
        return [], []
    if kind == "histogram":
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
