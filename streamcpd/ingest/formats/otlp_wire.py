"""OTLP's two encodings, decoded into objects with the same attributes: those of its protobuf definition.

Resources, scopes and attributes stay bytes. They are most of a message and the same each time, so they serve as the key
of a cache, and are decoded once for each series. protobuf's own `json_format.Parse` is too slow for a topic.
"""

from __future__ import annotations

import base64
from typing import Any, Generic, TypeVar

import msgspec
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.metrics.v1 import metrics_pb2
from opentelemetry.proto.resource.v1 import resource_pb2

KINDS = ("gauge", "sum", "histogram", "exponential_histogram", "summary")

_Point = TypeVar("_Point")


class _Object(msgspec.Struct, rename="camel", gc=False):
    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None


class _BucketRun(_Object):
    offset: int = 0
    bucket_counts: list[int] = []


class _DataPoint(_Object):
    attributes: msgspec.Raw = msgspec.Raw(b"[]")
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


class _Data(_Object, Generic[_Point]):
    data_points: list[_Point] = []
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class _WireMetric(_Object, Generic[_Point]):
    name: str = ""
    gauge: _Data[_Point] | None = None
    sum: _Data[_Point] | None = None
    histogram: _Data[_Point] | None = None
    exponential_histogram: _Data[_Point] | None = None
    summary: _Data[_Point] | None = None

    def WhichOneof(self, group: str) -> str | None:
        for kind in KINDS:
            if getattr(self, kind) is not None:
                return kind
        return None


class _ScopeMetrics(_Object, Generic[_Point]):
    scope: msgspec.Raw = msgspec.Raw(b"{}")
    metrics: list[_WireMetric[_Point]] = []


class _ResourceMetrics(_Object, Generic[_Point]):
    resource: msgspec.Raw = msgspec.Raw(b"{}")
    scope_metrics: list[_ScopeMetrics[_Point]] = []


class _Request(_Object, Generic[_Point]):
    resource_metrics: list[_ResourceMetrics[_Point]]


# Not strict, as 64-bit integers and NaN come as text.
_decode_whole = msgspec.json.Decoder(_Request[_DataPoint], strict=False).decode
_decode_but_points = msgspec.json.Decoder(_Request[msgspec.Raw], strict=False).decode
_decode_point = msgspec.json.Decoder(_DataPoint, strict=False).decode


def from_json(payload: bytes, bad_points: list[str]) -> Any:
    """A point of the wrong shape is left out, and what is wrong with it goes to ``bad_points``."""
    try:
        return _decode_whole(payload)
    except msgspec.ValidationError:
        request: Any = _decode_but_points(payload)
    for metric in (
        m for resource in request.resource_metrics for scope in resource.scope_metrics for m in scope.metrics
    ):
        if kind := metric.WhichOneof("data"):
            data = getattr(metric, kind)
            undecoded, data.data_points = data.data_points, []
            for point in undecoded:
                try:
                    data.data_points.append(_decode_point(point))
                except msgspec.ValidationError as error:
                    bad_points.append(f"{metric.name[:100]}: {error}")
    return request


def _lazy_pool() -> Any:
    """The library's own definition, with those three fields as bytes, which are the same on the wire."""
    pool = descriptor_pool.DescriptorPool()
    for module in (common_pb2, resource_pb2, metrics_pb2):
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for field in (field for message in file.message_type for field in message.field):
            if module is metrics_pb2 and field.name in ("resource", "scope", "attributes"):
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
        pool.Add(file)
    return pool


_POOL = _lazy_pool()
from_protobuf, point_from_protobuf = (
    message_factory.GetMessageClass(_POOL.FindMessageTypeByName(kind.DESCRIPTOR.full_name)).FromString
    for kind in (metrics_pb2.MetricsData, metrics_pb2.NumberDataPoint)
)


def attributes(resource: bytes, scope: bytes, own: bytes | tuple[bytes, ...]) -> tuple[dict[str, Any], str]:
    """Those of a point over those of its resource, and its scope's name. Protobuf has the point's one by one."""
    origin, library = resource_pb2.Resource(), common_pb2.InstrumentationScope()
    if isinstance(own, tuple):
        origin.ParseFromString(resource)
        library.ParseFromString(scope)
        pairs = list(map(common_pb2.KeyValue.FromString, own))
    else:
        json_format.ParseDict(msgspec.json.decode(resource) or {}, origin, ignore_unknown_fields=True)
        json_format.ParseDict(msgspec.json.decode(scope) or {}, library, ignore_unknown_fields=True)
        listed = {"values": msgspec.json.decode(own)}
        pairs = list(json_format.ParseDict(listed, common_pb2.KeyValueList(), ignore_unknown_fields=True).values)
    return {pair.key: _plain(pair.value) for pair in (*origin.attributes, *pairs)}, library.name


def _plain(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return list(map(_plain, value.array_value.values))
    if kind == "kvlist_value":
        return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
    return base64.b64encode(value.bytes_value).decode() if kind == "bytes_value" else kind and getattr(value, kind)
