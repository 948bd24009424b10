"""From a path to typed columns, oldest row first."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files import content, influx
from streamcpd.ingest.files.cells import Cells
from streamcpd.ingest.files.columns import column_named, find_durations, find_time
from streamcpd.ingest.files.dates import dates, mostly_dates
from streamcpd.ingest.files.delimited import read_delimited
from streamcpd.ingest.files.documents import is_json, read_json, read_parquet
from streamcpd.ingest.files.numerals import Notation, mostly_numbers, plain_numbers, usual_mark_of
from streamcpd.ingest.files.order import runs_backwards
from streamcpd.ingest.files.shapes import Search
from streamcpd.ingest.files.timeline import join_time_parts, oldest_first, read_times
from streamcpd.ingest.files.workbooks import read_workbook
from streamcpd.ingest.limits import cell_limit, check_cells, check_table
from streamcpd.ingest.options import ReadOptions, quoted

log = logging.getLogger(__name__)

NO_TIME = "none"


@dataclass(frozen=True)
class FileTable:
    """A file's columns, with what it takes to report on a cell: ``rows`` has each row's number in the file.

    ``keys`` and ``value`` are as in ``Cells``.
    """

    frame: pl.DataFrame
    rows: pl.Series
    time: str | None
    options: ReadOptions
    notation: Notation
    keys: tuple[str, ...]
    value: str | None

    def numbers(self, name: str) -> pl.Series:
        """A column as floats, with any note on it. A cell that is neither a number nor missing is an error."""
        values = self.notation.numbers(self.frame[name], self.rows)
        if name in self.notation.notes:
            log.info("%s", self.notation.notes[name])
        return values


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
    whole_records: bool = False,
) -> FileTable:
    """As ``read_table``. The columns in ``values`` are not taken for the time, and ``time="none"`` takes none.

    ``data`` is the file's content, if that has been loaded. With ``whole_records``, JSON's records stay one row each.
    """
    cells = _read_cells(content.load(path) if data is None else data, Search(options, values, whole_records))
    cells = cells.with_series_as_columns(values)
    frame, rows = cells.frame, cells.rows
    if frame.is_empty():
        raise InputError("has no data")
    notation = Notation(options, usual_mark_of(frame, cells.delimiter))
    as_written = list({*_present(frame, text), *cells.keys})
    find = time is None
    time = None if time is None or (time == NO_TIME and time not in frame.columns) else column_named(frame, time)
    frame = pl.DataFrame([column if column.name in as_written else _typed(column, notation) for column in frame])
    wanted = _present(frame, values)
    for name in find_durations(frame, wanted, exclude=[*as_written, time or ""]):
        with suppress(InputError):
            frame = frame.with_columns(Notation(options).numbers(frame[name]))
            notation.notes[name] = f"{quoted(name)} was read as lengths of time, in seconds, with 1:10 as 70"
    if find:
        time = find_time(frame, exclude=as_written + wanted)
        if time is None and runs_backwards(frame.drop(as_written + wanted)):
            frame, rows = frame.reverse(), rows.reverse()
    if time is not None:
        frame = join_time_parts(frame, time, options, rows)
        frame = frame.with_columns(read_times(frame[time], options, rows))
        if (order := oldest_first(frame[time])) is not None:
            frame, rows = frame[order], rows.gather(order)
    return FileTable(frame, rows, time, options, notation, cells.keys, cells.value)


def _present(frame: pl.DataFrame, names: Collection[str]) -> list[str]:
    found = []
    for name in names:
        with suppress(InputError):
            found.append(column_named(frame, name))
    return found


def _read_cells(data: bytes, search: Search) -> Cells:
    """The format is told from the content, since names mislead and standard input has none."""
    options = search.options
    if content.is_workbook(data):
        return read_workbook(data, options, search.wanted)
    if is_parquet := data.startswith(b"PAR1") and b"\0" in data[: content.HEAD_BYTES]:
        cells = read_parquet(data, options)
    else:
        data = content.as_utf8(data, options.encoding)
        if data[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
            raise InputError("is HTML or XML, not a table. If a spreadsheet opens it, save it from there as CSV")
        read = read_json if is_json(data) else influx.reader_of(data)
        if options.delimiter or options.skip_rows or not read:
            return read_delimited(data, options, search.wanted)
        cells = read(data, search)
    check_table(0, cells.frame.width, options)
    if is_parquet or len(data) > cell_limit(options):
        check_cells(cells.frame, options)
    return cells


def _typed(column: pl.Series, notation: Notation) -> pl.Series:
    """What is wrong with a column matters only to whoever uses it, and is reported then."""
    options = notation.options
    if column.dtype.is_numeric() and options.missing:
        return column.set(notation.numbers(column).is_null(), None)
    if column.dtype != pl.String:
        return column
    if not (options.missing or options.decimal) and (plain := plain_numbers(column, notation.usual_mark)) is not None:
        return plain
    with suppress(InputError):
        if mostly_dates(column):
            return dates(column, options)
        if mostly_numbers(column):
            values, whole = notation.numbers(column), column.cast(pl.Int64, strict=False)
            return whole if whole.is_null().equals(values.is_null()) else values
        if column.head(100).str.contains("(?i)^(true|false)$").all() and column.null_count() < len(column):
            return notation.numbers(column).cast(pl.Boolean)
    return column
