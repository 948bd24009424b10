"""InfluxDB's line protocol and annotated CSV."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.cells import Cells
from streamcpd.ingest.files.content import HEAD_BYTES
from streamcpd.ingest.files.shapes import Search
from streamcpd.ingest.formats.influx import InfluxSeries
from streamcpd.ingest.formats.recognition import INFLUX, recognise
from streamcpd.ingest.limits import check_memory, check_table
from streamcpd.ingest.scanning.influx import FAULT, FAULTS, LINE, NO_TIME, TIME, point_table
from streamcpd.ingest.scanning.spans import Spans

_BYTES_A_FIELD = 150
_CREATE = re.compile(rb"(?m)^CREATE DATABASE .*")  # An export begins with this statement.
_HEADER = rb'"?"?,result,table,'
_ANNOTATED = re.compile(rb"\s*(?:#(?:group|datatype|default),.*\n)*" + _HEADER)


def reader_of(data: bytes) -> Callable[[bytes, Search], Cells] | None:
    """For the answer to a Flux query, or for text that begins with a point, and not with pairs such as ``a=1 b=2``."""
    if _ANNOTATED.match(data):
        return _read_annotated_csv
    head = _CREATE.sub(b"", data[:HEAD_BYTES])
    if recognise(head) is not INFLUX or re.match(rb"(?:\s*#.*\n)*\s*[^ ,]*=", head):
        return None
    return None if point_table(Spans.of([head]))[0][:1, FAULT].any() else _read_line_protocol


def _read_line_protocol(data: bytes, search: Search) -> Cells:
    """A row for each field that is a number, named ``measurement.field`` as in the service."""
    check_memory(_BYTES_A_FIELD * (data.count(b"=") // 2 + data.count(b"\n")), "its fields")
    table, values = point_table(Spans.of([data := _CREATE.sub(b"", data)]))
    if len(bad := table[table[:, FAULT] > 0]):
        raise InputError(f"line {bad[0, LINE]} is not Influx line protocol: {FAULTS[bad[0, FAULT]]}")
    if not len(table):
        raise InputError("has no field that is a number")
    rows, metrics, numbers = InfluxSeries().points(data, table)
    tags = dict.fromkeys(tag for labels in {id(one.labels): one.labels for one in metrics}.values() for tag in labels)
    check_table(len(rows), len(tags) + 3, search.options)
    labels = {"series": [metric.name for metric in metrics]} | {
        tag + "_" * (tag in ("series", "time", "value")): [metric.labels.get(tag) for metric in metrics] for tag in tags
    }
    times = pl.Series("time", table[rows, TIME]).replace(NO_TIME, None)
    measured = pl.DataFrame([times] * bool(times.count()) + [pl.Series("value", values[rows])])
    lines = pl.Series(table[rows, LINE].astype(np.uint32))
    return Cells(measured.hstack(pl.DataFrame(labels)[numbers]), lines, tuple(labels), "value")


def _read_annotated_csv(data: bytes, search: Search) -> Cells:
    """The answer's tables, which may differ in their columns, one below the other."""
    names = {name for header in re.findall(rb"(?m)^" + _HEADER + rb".*", data) for name in header.strip().split(b",")}
    check_table(data.count(b"\n"), len(names) - 1, search.options)
    frames, rows, line = [], [], 0
    for block in re.split(rb"(?m)^(?=" + _HEADER + rb")", data):
        if re.match(_HEADER, block):
            try:
                frame = pl.read_csv(re.sub(rb"(?m)^#(group|datatype|default),.*", b"", block), infer_schema=False)
            except pl.exceptions.PolarsError as error:
                raise InputError(f"the table in line {line + 1} is not CSV: {str(error).splitlines()[0]}") from None
            filled = frame["table"].is_not_null()
            frames.append(frame.filter(filled)[:, 1:])
            rows.append(filled.arg_true() + (line + 2))
        line += block.count(b"\n")
    frame = pl.concat(frames, how="diagonal")
    # What stays the same within each table is its group key.
    steady = frame.group_by("table").agg(pl.all().n_unique() == 1).drop("table").select(pl.all().all())
    keys = [key.name for key in steady if key[0] and key.name not in ("_start", "_stop", "_time", "_value")]
    if "_value" not in frame.columns:
        keys = [key for key in keys if frame[key].cast(pl.Float64, strict=False).is_null().all()]
    keys.sort(key=lambda key: key != "_field")
    return Cells(frame, pl.concat(rows), (*keys, "table"), "_value" if "_value" in frame.columns else None)
