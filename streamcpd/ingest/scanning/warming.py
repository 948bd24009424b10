"""Runs every scan once, so that it is compiled or loaded before a worker holds partitions."""

from __future__ import annotations

import numpy as np

from streamcpd.ingest.scanning import json
from streamcpd.ingest.scanning.batches import record_table
from streamcpd.ingest.scanning.spans import Spans


def compile_record_scan() -> None:
    record_table(b"", np.zeros((1, 6), np.int64))


def compile_scans() -> None:
    compile_record_scan()
    shapes, scalars, _ = json.split(Spans.of([b"1e3"]))
    shapes.factorize()
    json.doubles(scalars)
