"""InfluxDB's line protocol and annotated CSV."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from line_protocol_parser import LineFormatError, parse_line

from streamcpd.errors import InputError

if TYPE_CHECKING:
    from streamcpd.ingest.files.cells import Cells

MAX_LINES_IN_A_POINT = 100
LINE_ERRORS = (LineFormatError, ValueError)
LINE_SIGN = rb'(\xef\xbb\xbf)?(\s*#[^\n]*+\n)*+\s*+(\\.|[^\0- \\])++ (\\.|[^\0- \\=,])++=[-\d."tTfF]'

_whole_point = re.compile(
    rb'(?:\\.|[^\\ \n])++ (?:(?:\\.|[^\\=\n])++=(?:"(?:\\.|[^\\"])*+"|[^, \n]++),?)++[^\n]*'
).match
_CREATE = re.compile(rb"(?m)^CREATE DATABASE .*")  # An export begins with this statement.
_HEADER = rb'"?"?,result,table,'
_ANNOTATED = re.compile(rb"\s*(?:#(?:group|datatype|default),.*\n)*" + _HEADER)


def parse_point(line: bytes) -> Any:
    """A line's ``measurement``, ``tags``, ``fields`` and ``time``, or ``None`` for a comment."""
    if b"\0" in line:
        raise ValueError("it holds a zero byte")
    return parse_line(line)


def point_with_breaks(lines: list[bytes], first: int) -> tuple[bytes, int] | None:
    """A string that a line opens may end in a later one. The point on one line, and how many more it took."""
    if b'="' in lines[first]:
        found = _whole_point(b"\n".join(lines[first : first + 1 + MAX_LINES_IN_A_POINT]))
        if found and (breaks := found[0].count(b"\n")):
            return found[0].replace(b"\n", b" "), breaks
    return None


def is_line_protocol(data: bytes) -> bool:
    """Whether text begins with a point."""
    head = _CREATE.sub(b"", data[:8192])
    if re.match(LINE_SIGN, head):
        with suppress(*LINE_ERRORS):
            first = next(line for line in map(bytes.strip, head.split(b"\n")) if line and line[:1] != b"#")
            return b"=" not in first.partition(b",")[0].partition(b" ")[0] and bool(
                b'="' in first or parse_point(first)
            )
    return False


def read_line_protocol(data: bytes) -> Cells:
    """A row for each field that is a number, named ``measurement.field`` as in the service."""
    import polars as pl

    from streamcpd.ingest.files.cells import Cells

    lines, series, records, done = _CREATE.sub(b"", data).split(b"\n"), {}, [], 0  # type: ignore[var-annotated]
    for number, line in enumerate(lines, 1):
        if number <= done or not (line := line.strip()):
            continue
        try:
            try:
                point = parse_point(line)
            except LINE_ERRORS:
                if not (whole := point_with_breaks(lines, number - 1)):
                    raise
                point, done = parse_point(whole[0]), number + whole[1]
        except LINE_ERRORS as error:
            raise InputError(f"line {number} is not Influx line protocol: {error}") from None
        for field, value in reversed(point["fields"].items()) if point else ():  # The library gives the last first.
            if not isinstance(value, str):
                which = series.setdefault((f"{point['measurement']}.{field}", *point["tags"].items()), len(series))
                records.append((number, which, point["time"] or None, float(value)))
    if not records:
        raise InputError("has no field that is a number")
    schema = {"row": pl.UInt32, "which": pl.UInt32, "time": pl.Int64, "value": pl.Float64}
    frame = pl.DataFrame(records, schema=schema, orient="row")
    labels = pl.DataFrame(
        [
            {"series": name} | {tag + "_" * (tag in ("series", "time", "value")): text for tag, text in tags}
            for name, *tags in series
        ],
        infer_schema_length=None,
    )
    measured = frame.select("time", "value") if frame["time"].count() else frame.select("value")
    return Cells(measured.hstack(labels[frame["which"]]), frame["row"], tuple(labels.columns), "value")


def is_annotated_csv(data: bytes) -> bool:
    """Whether text is the answer to a Flux query, with its annotations or without."""
    return _ANNOTATED.match(data) is not None


def read_annotated_csv(data: bytes) -> Cells:
    """The answer's tables, which may differ in their columns, one below the other."""
    import polars as pl

    from streamcpd.ingest.files.cells import Cells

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
