"""What OTLP's definition says of the objects that the scan finds, and the decoding of those that it leaves as bytes.

Resources, scopes and attributes are most of a message and the same each time, so they are decoded once for each series.
"""

from __future__ import annotations

import base64
from typing import Any

import msgspec
import numpy as np
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1 import metrics_pb2 as pb

from streamcpd.ingest.scanning import otlp as scan

TYPES: list[Any] = [
    *(pb.MetricsData, pb.ResourceMetrics, pb.ScopeMetrics, pb.Metric),
    *(pb.Gauge, pb.Sum, pb.Histogram, pb.ExponentialHistogram, pb.Summary),
    *(pb.NumberDataPoint, pb.HistogramDataPoint, pb.ExponentialHistogramDataPoint, pb.SummaryDataPoint),
]
RESOURCE, SCOPE, METRIC, GAUGE, SUM = range(1, 6)
NUMBER, HISTOGRAM, EXPONENTIAL, SUMMARY = range(9, 13)  # the points

_COLUMNS = dict.fromkeys(["resource", "scope", "name", "attributes"], scan.OWN) | {
    "aggregation_temporality": scan.TEMPORALITY,
    "is_monotonic": scan.MONOTONIC,
    "start_time_unix_nano": scan.START,
    "time_unix_nano": scan.TIME,
    "flags": scan.FLAGS,
    "as_int": scan.INT,
    "as_double": scan.DOUBLE,
}


def _fields() -> np.ndarray:
    table, types = np.zeros((2, len(TYPES), 6, 2), np.int64), {kind.DESCRIPTOR: -n for n, kind in enumerate(TYPES)}
    for number, kind in enumerate(TYPES):
        roles = {
            field: _COLUMNS.get(field.name) or types.get(field.message_type, 0) for field in kind.DESCRIPTOR.fields
        }
        for place, field in enumerate(filter(roles.get, roles)):
            is_fixed = field.type in (field.TYPE_DOUBLE, field.TYPE_FIXED64, field.TYPE_SFIXED64)
            tag = 8 * field.number + (2 if field.type in (field.TYPE_MESSAGE, field.TYPE_STRING) else is_fixed)
            key, _ = scan.name_key.py_func(field.json_name.encode(), 0, len(field.json_name))
            table[:, number, place] = (tag, roles[field]), (key, roles[field])
    return table


FIELDS = _fields()


class _BucketRun(msgspec.Struct, rename="camel", gc=False):
    offset: int = 0
    bucket_counts: list[int] = []


class _DataPoint(msgspec.Struct, rename="camel", gc=False):
    """A point of any type, with the attributes that protobuf gives it. Its own parser of JSON is too slow."""

    start_time_unix_nano: int = 0
    time_unix_nano: int = 0
    flags: int = 0
    as_double: float | None = None
    as_int: int | None = None
    count: int = 0
    sum: float | None = None
    bucket_counts: list[int] | None = None
    explicit_bounds: list[float] | None = None
    scale: int = 0
    zero_count: int = 0
    positive: _BucketRun | None = None
    negative: _BucketRun | None = None

    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None


_decode_point = msgspec.json.Decoder(_DataPoint, strict=False).decode  # 64-bit integers and NaN come as text.


def point(kind: int, is_json: bool, data: bytes) -> Any:
    return _decode_point(data) if is_json else TYPES[kind].FromString(data)


def described(found: tuple[int, bool, bytes]) -> Any:
    """From its type, whether it is JSON and its own span: an object with only the fields that describe it."""
    kind, is_json, own = found
    if is_json:
        return json_format.ParseDict(msgspec.json.decode(b"{%s}" % own), TYPES[kind](), ignore_unknown_fields=True)
    return TYPES[kind].FromString(own)


def as_mapping(pairs: Any) -> dict[str, Any]:
    return {pair.key: _plain(pair.value) for pair in pairs}


def _plain(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return list(map(_plain, value.array_value.values))
    if kind == "kvlist_value":
        return as_mapping(value.kvlist_value.values)
    return base64.b64encode(value.bytes_value).decode() if kind == "bytes_value" else kind and getattr(value, kind)
