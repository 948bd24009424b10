"""From a path to typed columns, oldest row first."""

from __future__ import annotations

import io
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers import content
from streamcpd.readers.columns import column_named, find_time, unread_times
from streamcpd.readers.dates import dates, mostly_dates
from streamcpd.readers.delimited import read_delimited
from streamcpd.readers.documents import is_json, read_json
from streamcpd.readers.numerals import mostly_numbers, numbers, usual_mark_of
from streamcpd.readers.options import ReadOptions, quoted
from streamcpd.readers.timeline import join_time_parts, oldest_first, read_times
from streamcpd.readers.workbooks import read_workbook

log = logging.getLogger(__name__)

NO_TIME = "none"


@dataclass(frozen=True)
class Table:
    """A file's columns, with what it takes to report on a cell: ``rows`` has each row's number in the file."""

    frame: pl.DataFrame
    rows: pl.Series
    time: str | None
    options: ReadOptions
    usual_mark: str | None = None

    def numbers(self, name: str) -> pl.Series:
        """A column as floats. A cell that is neither a number nor missing is an error."""
        return numbers(self.frame, name, self.options, strict=True, rows=self.rows, usual_mark=self.usual_mark)


def read_table(
    path: str | Path, *, time: str | None = None, text: Collection[str] = (), **options: Any
) -> pl.DataFrame:
    """The typed columns of a file, or of standard input for ``-``, oldest row first.

    ``time`` names the column that orders the rows, ``text`` those to keep as written, and ``options`` are the fields of
    ``ReadOptions``. Nested fields become columns named ``a.b``. A column that cannot be typed as a whole stays text.

    >>> path = getfixture("tmp_path") / "load.csv"
    >>> _ = path.write_text("Tag;Last\\n02.01.2024;7,5\\n01.01.2024;6,25\\n")
    >>> read_table(path).row(0)
    (datetime.datetime(2024, 1, 1, 0, 0), 6.25)
    """
    with errors_named(path):
        return load_table(path, ReadOptions(**options), time=time, text=text).frame


@contextmanager
def errors_named(path: str | Path) -> Iterator[None]:
    """Put the file's name in front of what is wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if str(path) == '-' else path}: {error}") from None


def load_table(
    path: str | Path,
    options: ReadOptions,
    *,
    time: str | None = None,
    text: Collection[str] = (),
    values: Collection[str] = (),
    data: bytes | None = None,
) -> Table:
    """As ``read_table``. The columns in ``values`` are not taken for the time, and ``time="none"`` takes none.

    ``data`` is the file's content, if that has been loaded.
    """
    frame, rows, delimiter = _read_cells(content.load(path) if data is None else data, options)
    if frame.is_empty():
        raise InputError("has no data")
    usual_mark = usual_mark_of(frame, delimiter)
    as_written = _present(frame, text)
    find = time is None
    time = None if time is None or (time == NO_TIME and time not in frame.columns) else column_named(frame, time)
    frame = pl.DataFrame(
        [column if column.name in as_written else _typed(column, options, usual_mark) for column in frame]
    )
    if find:
        time = find_time(frame, exclude=as_written + _present(frame, values))
        if time is None and (unread := unread_times(frame.drop(as_written))):
            log.info("%s could not be read as times, so the rows were taken in the file's order", quoted(unread))
    if time is not None:
        frame = join_time_parts(frame, time, options, rows)
        frame = frame.with_columns(read_times(frame[time], options, rows))
        if (order := oldest_first(frame[time])) is not None:
            frame, rows = frame[order], rows.gather(order)
    return Table(frame, rows, time, options, usual_mark)


def _present(frame: pl.DataFrame, names: Collection[str]) -> list[str]:
    found = []
    for name in names:
        with suppress(InputError):
            found.append(column_named(frame, name))
    return found


def _read_cells(data: bytes, options: ReadOptions) -> tuple[pl.DataFrame, pl.Series, str | None]:
    """The format is told from the content, since names mislead and standard input has none."""
    if content.is_workbook(data):
        return *read_workbook(data, options), None
    if data.startswith(b"PAR1") and b"\0" in data[: content.HEAD_BYTES]:
        try:
            frame = pl.read_parquet(io.BytesIO(data))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"cannot be read as Parquet: {str(error).splitlines()[0]}") from None
    else:
        data = content.as_utf8(data, options.encoding)
        if data[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
            raise InputError("is HTML or XML, not a table. If a spreadsheet opens it, save it from there as CSV")
        if options.delimiter or options.skip_rows or not is_json(data):
            return read_delimited(data, options)
        frame = read_json(data, options)
    frame = pl.DataFrame([plain for column in frame for plain in _plain_columns(column)])
    return frame, pl.int_range(1, len(frame) + 1, dtype=pl.UInt32, eager=True), None


def _plain_columns(column: pl.Series) -> Iterator[pl.Series]:
    """The many types of Parquet and JSON, as the few that a text file has."""
    kind = column.dtype
    if kind == pl.Struct:
        for field in column.struct.unnest():
            yield from _plain_columns(field.alias(f"{column.name}.{field.name}"))
    elif kind in (pl.Date, pl.Datetime):
        yield column.cast(pl.Datetime("us", "UTC" if getattr(kind, "time_zone", None) else None))
    elif kind == pl.Time:
        yield column.dt.to_string("%H:%M:%S%.f")
    elif kind in (pl.String, pl.Categorical, pl.Enum):
        yield column.cast(pl.String).str.strip_chars()
    elif kind == pl.Array:
        yield column.arr.to_list()
    else:
        yield column.cast(pl.Float64) if kind.is_float() or kind.is_decimal() else column


def _typed(column: pl.Series, options: ReadOptions, usual_mark: str | None) -> pl.Series:
    """What is wrong with a column matters only to whoever uses it, and is reported then."""
    if column.dtype.is_numeric() and options.missing:
        cleaned = numbers(column.to_frame(), column.name, options)
        return column.set(cleaned.is_null(), None)
    if column.dtype != pl.String:
        return column
    with suppress(InputError):
        if mostly_dates(column):
            return dates(column, options)
        if mostly_numbers(column):
            values = numbers(column.to_frame(), column.name, options, strict=True, usual_mark=usual_mark)
            whole = column.cast(pl.Int64, strict=False)
            return whole if whole.is_null().equals(values.is_null()) else values
        if column.head(100).str.contains("(?i)^(true|false)$").all() and column.null_count() < len(column):
            return numbers(column.to_frame(), column.name, options, strict=True).cast(pl.Boolean)
    return column
