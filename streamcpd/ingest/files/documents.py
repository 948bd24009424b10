"""JSON, JSON Lines and Parquet as columns."""

from __future__ import annotations

import io
import json
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.cells import Cells, name_among
from streamcpd.ingest.files.shapes import Search
from streamcpd.ingest.limits import check_memory, check_table
from streamcpd.ingest.options import ReadOptions, quoted

_START = re.compile(rb'\s*(?:(?:```|//|#).*\n\s*)*(?=\{\s*["}]|\[\s*(?:[\[\]{"\d-]|null|NaN|true|false))')
_LINES = re.compile(rb"\s*\{[^\n]*\}\s*\n\s*\{")
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_PARQUET_TO_ARROW = (
    "import polars, sys; polars.read_parquet(sys.stdin.buffer.read()).write_ipc_stream(sys.stdout.buffer)"
)
_BYTES_TO_INFER = 1 << 15
_DATES_OF_PYTHON = (-6.2e10, 2.534e11)  # epoch seconds. A database writes "never" as a date beyond them
_BYTES_A_BYTE = 6  # as Python's objects
_SPACE = re.compile(r"[\s,]*(?:(?:```|//|#).*\s*)*")


def is_json(data: bytes) -> bool:
    """Whether text starts as a JSON object or array does."""
    return _START.match(data) is not None


def read_json(data: bytes, search: Search) -> Cells:
    """The table in a document, or in a document a line."""
    if _LINES.match(data):
        # Python's reader takes NaN and fields of mixed types, and says where a real fault is.
        with suppress(*_POLARS_ERRORS):
            frame = _plain(_read_lines(data, search.options))
            if search.whole_records or not _needs_arrays(frame, search):
                return Cells.of(frame)
    check_memory(_BYTES_A_BYTE * len(data), "its JSON")
    try:
        documents = list(json_documents(data))
        cells = search.table(documents[0] if len(documents) == 1 else documents)
        return replace(cells, frame=_plain(cells.frame))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}") from None
    except UnicodeEncodeError as error:
        raise InputError(f"the text {quoted(error.object)} has half a surrogate pair, which is no character") from None
    except RecursionError:
        raise InputError("is nested too deeply to be a table") from None


def read_parquet(data: bytes, options: ReadOptions) -> Cells:
    """Parquet has JSON's nested types."""
    try:
        check_table(0, width := len(list(_leaf_types(pl.read_parquet_schema(io.BytesIO(data))))), options)
        check_table(pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item(), width, options)
        # In a process of its own, since polars aborts on some damage to the pages.
        done = subprocess.run([sys.executable, "-P", "-c", _PARQUET_TO_ARROW], input=data, capture_output=True)
        if done.returncode:
            raise OSError("it is damaged" if done.returncode != -9 else "it does not fit in memory")
        return Cells.of(_plain(pl.read_ipc_stream(done.stdout)))
    except (*_POLARS_ERRORS, OSError) as error:
        raise InputError(f"cannot be read as Parquet: {str(error).splitlines()[0]}") from None


def _plain(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([plain for column in frame for plain in _plain_columns(column)])


def _plain_columns(column: pl.Series) -> Iterator[pl.Series]:
    """The many types of Parquet and JSON, as the few that a text file has."""
    kind = column.dtype
    if kind == pl.Struct:
        for field in column.struct.unnest():
            yield from _plain_columns(field.alias(f"{column.name}.{field.name}"))
    elif kind in (pl.Date, pl.Datetime):
        dates = column.cast(pl.Datetime("us", "UTC" if getattr(kind, "time_zone", None) else None), strict=False)
        yield dates.set(~dates.dt.epoch("s").is_between(*_DATES_OF_PYTHON).fill_null(False), None)
    elif kind == pl.Time:
        yield column.dt.to_string("%H:%M:%S%.f")
    elif kind in (pl.String, pl.Categorical, pl.Enum):
        yield column.cast(pl.String).str.strip_chars()
    elif kind == pl.Array:
        yield column.arr.to_list()
    else:
        yield column.cast(pl.Float64) if kind.is_float() or kind.is_decimal() else column


def _needs_arrays(frame: pl.DataFrame, search: Search) -> bool:
    """Whether what is sought may lie in the lines' arrays, and not in their own fields."""
    arrays = [column for column in frame if isinstance(column.dtype, pl.List)]
    if any(column.list.len().head(20).sum() > 20 * len(frame.head(20)) for column in arrays):
        return True
    if search.wanted:
        return bool(arrays) and not all(name_among(frame.columns, name) for name in search.wanted)
    return any(column.dtype.inner.is_nested() for column in arrays)  # type: ignore[attr-defined]


def _read_lines(data: bytes, options: ReadOptions) -> pl.DataFrame:
    # Inferring types from all lines takes five times as long as reading them. The first lines will do if the count
    # of names proves that no later line has a field of its own.
    with suppress(*_POLARS_ERRORS):
        frame = pl.read_ndjson(data, schema=_schema(data, min(len(data), 4 * _BYTES_TO_INFER), options))
        filled, names = sum(map(_filled_fields, frame)), data.count(b'":')
        if filled == names or filled == names - data.count(b'":null') - data.count(b'": null'):
            return frame
    return pl.read_ndjson(data, schema=_schema(data, len(data), options))


def _schema(data: bytes, end: int, options: ReadOptions) -> pl.Schema:
    """Of the lines up to ``end``. A few at a time, since polars takes as long as lines times fields."""
    start, rows, telling, seen = 0, data.count(b"\n"), [], set[tuple[str, Any]]()
    while start < end:
        some = data[start : (start := data.find(b"\n", start + _BYTES_TO_INFER) + 1 or len(data))]
        if some.strip() and not seen >= (kinds := set(_leaf_types(_inferred(some)))):
            seen |= kinds
            telling.append(some)
            check_table(rows, len(dict(seen)), options)
    return _inferred(b"".join(telling))


def _inferred(lines: bytes) -> pl.Schema:
    return pl.scan_ndjson(lines, infer_schema_length=None).collect_schema()


def _leaf_types(schema: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, kind in schema.items():
        if isinstance(kind, pl.Struct):
            yield from _leaf_types(kind.to_schema(), f"{prefix}{name}.")
        elif isinstance(kind, pl.List) and kind.inner.is_nested():
            yield from _leaf_types({"": kind.inner}, f"{prefix}{name}[]")
        else:
            yield prefix + name, kind


def _filled_fields(column: pl.Series) -> int:
    inner = column.struct.unnest() if column.dtype == pl.Struct else pl.DataFrame()
    return column.count() + sum(map(_filled_fields, inner))


def json_documents(data: bytes) -> Iterator[Any]:
    """Those of a text that ``is_json``, however they are spread over its lines."""
    text, decoder = data.decode(), json.JSONDecoder()
    place = _end_of(_START.match(data))
    while place < len(text):
        document, place = decoder.raw_decode(text, place)
        place = _end_of(_SPACE.match(text, place))
        yield document


def _end_of(match: re.Match | None) -> int:
    assert match is not None
    return match.end()
