"""Tells a format from the first bytes of a message, for ``init`` and for the words on one that cannot be read."""

from __future__ import annotations

import re
from typing import NamedTuple


class Known(NamedTuple):
    format: str | None  # None for one that no setting reads
    title: str
    cure: str
    framed: bool = False


OTLP_JSON = Known("otlp", "OTLP in JSON", "set source.format: otlp")
OTLP_PROTOBUF = Known("otlp", "OTLP in protobuf", "set source.format: otlp")
JSON = Known("json", "JSON", "set source.format: json")
INFLUX = Known("influx", "Influx line protocol", "set source.format: influx")
AVRO_CONTAINER = Known("avro", "an Avro container", "set source.format: avro")
FRAMED_JSON = Known("json", "JSON in Confluent's framing", "set source.format: json and source.schema_registry", True)
FRAMED_AVRO = Known("avro", "Avro in Confluent's framing", "set source.format: avro and source.schema_registry", True)

_SIGNS = {
    rb'\s*\{\s*"resourceMetrics"': OTLP_JSON,
    rb'\s*\{\s*"resource(Logs|Spans)"': Known(None, "OTLP logs or traces", "only metrics are read"),
    # A request begins with its first resource's metrics, and these with the resource or a scope.
    rb"\n[\x80-\xff]{0,4}[\x01-\x7f][\n\x12][\x80-\xff]{0,4}[\x00-\x7f][\n\x12]": OTLP_PROTOBUF,
    rb'(\xef\xbb\xbf)?\s*(\{\s*["}]|\[\s*[\[\]{"\d-]|-?\d+(\.\d+)?([eE][-+]?\d+)?\s*$)': JSON,
    rb"Obj\x01": AVRO_CONTAINER,
    rb'\0....\s*(\{\s*"|\[\s*\{)': FRAMED_JSON,
    rb"\0.....": FRAMED_AVRO,
    rb"\x1f\x8b": Known(None, "gzip", "have the producer use Kafka's own compression, or give a source.decoder"),
    rb'# (HELP|TYPE) [\w:]+ |[\w:]+\{\w+="[^\n]*\} [-+\dN]': Known(
        None, "Prometheus's text format", "have Prometheus scrape it, and use source.type: prometheus"
    ),
    rb'(\xef\xbb\xbf)?(\s*#[^\n]*+\n)*+\s*+(\\.|[^\0- \\])++ (\\.|[^\0- \\=,])++=[-\d."tTfF]': INFLUX,
}
_PATTERNS = [(re.compile(sign, re.DOTALL).match, known) for sign, known in _SIGNS.items()]


def recognise(payload: bytes) -> Known | None:
    """
    >>> recognise(b"cpu,host=a idle=97.5 1700000000000000000").title, recognise(b"hello world")
    ('Influx line protocol', None)
    """
    return next((known for match, known in _PATTERNS if match(payload, 0, 8192)), None)
