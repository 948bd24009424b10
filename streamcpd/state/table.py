"""The table that says what is in a row, and the copying of rows from one table to another by name.

A table is JSON: the size of a row, and each section's version, offset, length, record size and fields. A field is its
type, its offset in the record, and for arrays its shape and strides.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import RowSection

Table = dict[str, Any]
Field = tuple[str, np.dtype, int, tuple[int, ...], tuple[int, ...]]

_TYPES = ("<i8", "<f8", "<f4", "<u4", "<u2", "|i1")


class Columns(dict[str, np.ndarray]):
    """Many rows' fields by ``section.field``. Each has an axis of rows, one of records, and then the field's own."""

    def under(self, prefix: str) -> list[str]:
        """The names of a section's fields, of those of a record in it, or of one field."""
        return [name for name in self if name == prefix or name.startswith(prefix + ".")]

    def rename(self, old: str, new: str) -> None:
        for name in self.under(old):
            self[new + name.removeprefix(old)] = self.pop(name)

    def drop(self, prefix: str) -> None:
        for name in self.under(prefix):
            del self[name]


def fields_of(dtype: np.dtype) -> Iterator[Field]:
    """The numbers in a record, however deep. That of a section of plain numbers has no name."""
    if dtype.subdtype:
        base, outer = dtype.subdtype
        steps = np.empty(outer, base).strides
        yield from (
            (name, kind, at, (*outer, *shape), (*steps, *more)) for name, kind, at, shape, more in fields_of(base)
        )
    elif dtype.fields is None:
        yield "", dtype, 0, (), ()
    else:
        for outer_name, (inner, start, *_) in dtype.fields.items():
            for name, kind, at, shape, strides in fields_of(inner):
                yield _joined(outer_name, name), kind, start + at, shape, strides


def table_of(sections: Iterable[RowSection], size: int) -> Table:
    """The table of rows of ``size`` bytes."""
    described = {
        section.name: {
            "version": section.version,
            "offset": section.offset,
            "length": section.length,
            "size": section.dtype.itemsize,
            "fields": {
                name: [kind.str, at, list(shape), list(strides)]
                for name, kind, at, shape, strides in fields_of(section.dtype)
            },
        }
        for section in sections
    }
    return {"size": size, "sections": described}


def columns_of(rows: np.ndarray, table: Table) -> Columns:
    """Views of the rows, which are contiguous bytes."""
    names = ((section_name, name) for section_name, section in table["sections"].items() for name in section["fields"])
    return Columns({_joined(*name): column_of(rows, table, *name) for name in names})


def column_of(rows: np.ndarray, table: Table, section_name: str, name: str) -> np.ndarray:
    """One of ``columns_of``."""
    section = table["sections"][section_name]
    kind, at, shape, strides = section["fields"][name]
    start, shape, strides = section["offset"] + at, (section["length"], *shape), (section["size"], *strides)
    if kind not in _TYPES or not _fits(rows.shape[1], np.dtype(kind).itemsize, start, shape, strides):
        raise ValueError(f"{_joined(section_name, name)} has an unknown type, or does not fit into a row")
    return np.ndarray((len(rows), *shape), kind, rows, start, (rows.shape[1], *strides))


def _fits(row_size: int, size: int, start: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> bool:
    """In Python's integers, since numpy's own check overflows."""
    end = start + size + sum((count - 1) * stride for count, stride in zip(shape, strides, strict=True))
    return min(start, *shape, *strides) >= 0 and max(end, size * math.prod(shape)) <= row_size


def rows_of(columns: Columns, count: int, table: Table) -> np.ndarray:
    """New rows with the fields that they share with the columns. All else is zero, as in a new series."""
    rows = np.zeros((count, table["size"]), np.uint8)
    for name, target in columns_of(rows, table).items():
        if (source := columns.get(name)) is not None:
            if source.shape != target.shape:
                raise ValueError(f"{name} has the shape {source.shape[1:]}, not {target.shape[1:]}")
            with np.errstate(all="ignore"):
                target[...] = source
    return rows


def _joined(outer: str, inner: str) -> str:
    return f"{outer}.{inner}" if inner else outer
