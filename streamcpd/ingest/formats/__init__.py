"""The formats of messages. Each turns a batch of payloads into a table, and loads its library only if it is used."""

from __future__ import annotations

from typing import TYPE_CHECKING

from streamcpd.extras import require
from streamcpd.ingest.dialect import Dialect
from streamcpd.ingest.formats.base import Format
from streamcpd.ingest.formats.objects import Custom, Json

if TYPE_CHECKING:
    from streamcpd.config.encoding import Encoding
    from streamcpd.config.inputs import Limits

__all__ = ["Format", "open_format"]


def open_format(source: Encoding, limits: Limits) -> Format:
    """Keep it from batch to batch: it remembers schemas and series."""
    opened = _format(source, limits)
    opened.dialect = Dialect(source.read, opened.decode_key)
    return opened


def _format(source: Encoding, limits: Limits) -> Format:
    if source.decoder:
        return Custom(limits, source.decoder, source.each)
    if source.format == "influx":
        from streamcpd.ingest.formats.influx import Influx

        return Influx(limits)
    if source.format == "otlp":
        require("otlp", "Reading OTLP")
        from streamcpd.ingest.formats.otlp import Otlp

        return Otlp(limits)
    if source.format == "avro":
        require("avro", "Reading Avro")
        from streamcpd.ingest.formats.avro import Avro

        return Avro(limits, source)
    return Json(limits, source.each, framed=bool(source.schema_registry))
