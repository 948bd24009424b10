"""JSON and JSON Lines as columns."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers.layout import find_table, grid_of, kind_of
from streamcpd.readers.options import ReadOptions, listed

_START = re.compile(rb'\s*(?:(?:```|//|#).*\n\s*)*(?=\{\s*["}]|\[\s*(?:[\[\]{"\d-]|null|NaN|true|false))')
_LINES = re.compile(rb"\s*\{[^\n]*\}\s*\n\s*\{")
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_SPACE = re.compile(r"[\s,]*(?:(?:```|//|#).*\s*)*")


def is_json(data: bytes) -> bool:
    """Whether text starts as a JSON object or array does."""
    return _START.match(data) is not None


def read_json(data: bytes, options: ReadOptions) -> pl.DataFrame:
    """The table in a document, or in a document a line."""
    if _LINES.match(data):
        try:
            return _read_lines(data)
        except _POLARS_ERRORS:
            pass  # Python's reader takes NaN and fields of mixed types, and says where a real fault is.
    try:
        documents = list(json_documents(data))
        return _table_in(documents[0] if len(documents) == 1 else documents, options)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("is nested too deeply to be a table") from None


def _read_lines(data: bytes) -> pl.DataFrame:
    # Inferring types from all lines takes five times as long as reading them. The first lines will do if the count
    # of names proves that no later line has a field of its own.
    with suppress(*_POLARS_ERRORS):
        frame = pl.read_ndjson(data, infer_schema_length=1000)
        filled = sum(map(_filled_fields, frame))
        names = data.count(b'":')
        if filled == names or filled == names - data.count(b'":null') - data.count(b'": null'):
            return frame
    return pl.read_ndjson(data, infer_schema_length=None)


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


def _table_in(document: Any, options: ReadOptions) -> pl.DataFrame:
    if isinstance(document, list):
        if len(document) == 1 and isinstance(document[0], dict) and list in map(type, document[0].values()):
            return _table_in(document[0], options)  # One series with its labels, as Prometheus and Graphite answer.
        if document and all(map(_points_of, document)):
            return pl.concat([_labelled_points(series, options) for series in document], how="diagonal_relaxed")
        return _from_list(document, options)
    lists = {name: value for name, value in document.items() if isinstance(value, list) and value}
    objects = {name: value for name, value in document.items() if isinstance(value, dict) and value}
    if {"columns", "data"} <= lists.keys():  # pandas, orient="split"
        header, rows = lists["columns"], lists["data"]
        if "index" in lists:
            header, rows = ["index", *header], [[i, *row] for i, row in zip(lists["index"], rows, strict=False)]
        return _from_list([dict(zip(map(str, header), row, strict=False)) for row in rows], options)
    if lists:
        longest = max(map(len, lists.values()))
        lists = {name: value for name, value in lists.items() if len(value) > longest / 10}
        if len(lists) == 1 and isinstance((only := next(iter(lists.values())))[0], dict | list):
            return _table_in(only, options)
        if all(len(value) == longest and not isinstance(value[0], dict) for value in lists.values()):
            return pl.DataFrame([_column(name, value) for name, value in lists.items()])
        raise InputError(f"holds several lists that do not form one table: {listed(list(lists))}. Save one on its own")
    if document and all(kind_of(label) in ("date", "number") for label in document):  # One entry for each time.
        entries = (entry if isinstance(entry, dict) else {"value": entry} for entry in document.values())
        return _from_list([{"index": label} | entry for label, entry in zip(document, entries, strict=True)], options)
    if objects and all(kind_of(next(iter(value))) in ("date", "number") for value in objects.values()):  # pandas
        labels = list(dict.fromkeys(label for value in objects.values() for label in value))
        columns = {"index": labels} | {name: list(map(value.get, labels)) for name, value in objects.items()}
        return pl.DataFrame([_column(name, value) for name, value in columns.items()])
    wrapped = [value for value in objects.values() if any(isinstance(item, list | dict) for item in value.values())]
    return _table_in(wrapped[0], options) if len(wrapped) == 1 else _from_list([document], options)


def _points_of(series: Any) -> list[Any] | None:
    """The pairs of time and value, if this is one series of an answer from Prometheus or Graphite."""
    if not isinstance(series, dict) or not {"metric", "target"} & series.keys():
        return None
    points = series.get("values", series.get("datapoints"))
    return points if isinstance(points, list) and points and isinstance(points[0], list) else None


def _labelled_points(series: dict[str, Any], options: ReadOptions) -> pl.DataFrame:
    labels = series["metric"] if "metric" in series else series["target"]
    name = ",".join(f"{name}={text}" for name, text in labels.items()) if isinstance(labels, dict) else str(labels)
    return _from_list(_points_of(series) or [], options).with_columns(series=pl.lit(name))


def _from_list(items: list[Any], options: ReadOptions) -> pl.DataFrame:
    if not items:
        raise InputError("is empty")
    shapes = [type(item) if isinstance(item, dict | list) else None for item in items if item is not None]
    if len(set(shapes)) > 1:
        odd = next(place for place, shape in enumerate(shapes) if shape != shapes[0])
        raise InputError(f"record {odd + 1} is of another kind than the first: all must be objects, arrays or values")
    if dict in shapes:
        records = [dict(_fields(item or {})) for item in items]
        names = dict.fromkeys(name for record in records for name in record)
        return pl.DataFrame([_column(name, [record.get(name) for record in records]) for name in names])
    if list in shapes:
        return find_table(grid_of([list(map(_as_text, item or ())) for item in items]), options)[0]
    return _column("value", items).to_frame()


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _column(name: str, values: list[Any]) -> pl.Series:
    types = set(map(type, values)) - {type(None)}
    try:
        if types == {list}:
            return pl.Series(name, values, dtype=pl.List(pl.Float64))
        if types and types <= {int, float}:
            return pl.Series(name, values, dtype=pl.Float64 if float in types else pl.Int64)
    except (TypeError, OverflowError, pl.exceptions.PolarsError):
        pass
    return pl.Series(name, list(map(_as_text, values)), dtype=pl.String)


def _as_text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)
