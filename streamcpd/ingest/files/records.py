"""JSON's records as rows, and the paths that lead into their arrays."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from streamcpd.ingest.cells import MISSING
from streamcpd.ingest.documents import leaves, lookup
from streamcpd.ingest.files.cells import Cells, name_among
from streamcpd.ingest.files.columns import TIME_WORD, words_of
from streamcpd.ingest.limits import check_table
from streamcpd.ingest.options import ReadOptions, quoted

log = logging.getLogger(__name__)

_SAMPLE = 100
Record = dict[str, Any]


def read_records(items: Sequence[Record], options: ReadOptions, wanted: Collection[str] | None) -> Cells:
    """A column for each field. Arrays are opened as far as ``wanted`` leads into them; for ``None``, not at all."""
    records, keys = [dict(fields(item)) for item in items], list[str]()
    if wanted is not None:
        for name in wanted:
            _follow(records, name)
        if array := _array_to_open(records, wanted):
            keys = [name for name, value in _first_inside(records, array).items() if _is_label(name, value, array)]
            rows = sum(len(_objects(record.get(array))) for record in records)
            check_table(rows, max(map(len, records)), options)
            records = [row for record in records for row in _opened(record, array)]
    names = dict.fromkeys(name for record in records for name in record)
    check_table(len(records), len(names), options)
    frame = pl.DataFrame([column(name, [record.get(name) for record in records]) for name in names])
    return _without_aggregates(Cells.of(frame, keys))


def fields(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields, and those of the objects in it as ``a.b``."""
    return leaves(record, prefix, arrays=0)


def steps_of(path: str) -> list[str]:
    """
    >>> steps_of("runs[0].ms"), steps_of("runs.0.ms"), steps_of(".runs[].ms")
    (['runs', '0', 'ms'], ['runs', '0', 'ms'], ['runs', 'ms'])
    """
    return [step for step in re.split(r"[.\[\]]", path) if step not in ("", "*")]


def _follow(records: list[Record], path: str) -> None:
    """Give the records a field for a path with a place in an array."""
    steps = steps_of(path)
    split = next((place for place, step in enumerate(steps) if step.lstrip("-").isdecimal()), 0)
    array = ".".join(steps[:split])
    for record in records if split else ():
        if (value := lookup(record.get(array), ".".join(steps[split:]))) not in (None, MISSING):
            record.setdefault(path, value)


def _first_inside(records: Sequence[Record], array: str) -> Record:
    items = (item for record in records[:_SAMPLE] for item in _objects(record.get(array))[:_SAMPLE])
    return {name: value for item in items for name, value in fields(item, f"{array}.") if value is not None}


def _objects(value: Any) -> list[Record]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _is_label(name: str, value: Any, array: str) -> bool:
    return (isinstance(value, str) and not re.search(r"unit|^[-\d:.TZ+ ]{4,}$", f"{name}\n{value}", re.M)) or (
        name == f"{array}.key"
    )


def _array_to_open(records: Sequence[Record], wanted: Collection[str]) -> str | None:
    """The array of objects that a name leads into or, with no name, that has the records' only measurements."""
    sample = records[:_SAMPLE]
    outside = list(dict.fromkeys(name for record in sample for name in record))
    inside = {name: _first_inside(sample, name) for name in outside if any(_objects(one.get(name)) for one in sample)}
    if wanted:
        unknown = [".".join(steps_of(name)) for name in wanted if name not in outside]
        unknown = [name for name in unknown if not name_among(outside, name)]
        return next((array for array in inside if any(name_among([*inside[array]], name) for name in unknown)), None)
    numeric = [array for array in inside if any(map(_is_number, inside[array].values()))]
    if not numeric:
        return None
    array = min(numeric, key=lambda name: name.count("."))
    own = [name for name in outside if "." not in name and name != "key" and not TIME_WORD.search(words_of(name))]
    if all(len({value for one in sample if _is_number(value := one.get(name))}) <= 1 for name in own):
        return array
    example = next(name for name, value in inside[array].items() if _is_number(value))
    log.info("%s holds numbers too. --column can name them, as in %s", quoted(array), quoted(example))
    return None


def _opened(record: Record, array: str) -> Iterator[Record]:
    outer = {name: value for name, value in record.items() if name != array}
    return (outer | dict(fields(item, f"{array}.")) for item in _objects(record.get(array)))


def _without_aggregates(cells: Cells) -> Cells:
    """Google Benchmark lists the mean and the spread of a benchmark's runs among the runs."""
    frame = cells.frame
    kind, name = (name_among(frame.columns, field) for field in ("run_type", "run_name"))
    if not (kind and name and frame[kind].dtype == pl.String):
        return cells
    runs = frame[kind].ne_missing("aggregate")
    return Cells(frame.filter(runs), cells.rows.filter(runs), (name,)) if runs.any() else cells


def column(name: str, values: list[Any]) -> pl.Series:
    """Numbers, vectors of numbers, or else text."""
    types = set(map(type, values)) - {type(None)}
    with suppress(TypeError, OverflowError, pl.exceptions.PolarsError):
        if types == {list} and all(item is None or _is_number(item) for item in next(filter(None, values), ())):
            return pl.Series(name, values, dtype=pl.List(pl.Float64))
        if types and types <= {int, float}:
            return pl.Series(name, values, dtype=pl.Float64 if float in types else pl.Int64)
    return pl.Series(name, list(map(as_text, values)), dtype=pl.String)


def as_text(value: Any) -> str | None:
    """A value as a cell of a text file."""
    return value if value is None or isinstance(value, str) else json.dumps(value)
