"""Runs every scan once, so that it is compiled or loaded before a worker holds partitions."""

from __future__ import annotations

import numpy as np

from streamcpd.ingest.scanning import avro, influx, json, otlp
from streamcpd.ingest.scanning.batches import record_table
from streamcpd.ingest.scanning.spans import Spans


def compile_record_scan() -> None:
    record_table(b"", np.zeros((1, 6), np.int64))


def compile_format_scans() -> None:
    """A worker compiles only that of its format, as it opens it."""
    influx.point_table(Spans.of([]))
    otlp.objects(Spans.of([]), np.zeros((2, 1, 1, 2), np.int64))
    avro.field_spans(Spans.of([]), np.zeros((1, 3), np.int64), 0)


def compile_scans() -> None:
    compile_record_scan()
    shapes, scalars, _ = json.split(Spans.of([b"1e3"]))
    shapes.factorize()
    json.doubles(scalars)
