"""A file that is a table: the rows of whatever ``load_table`` reads."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from streamcpd.config.inputs import FileSource, Monitoring
from streamcpd.errors import InputError
from streamcpd.ingest.cells import MISSING, Fields, Role
from streamcpd.ingest.conditions import field_matcher
from streamcpd.ingest.files.columns import column_named, find_keys, find_values, holds_numbers
from streamcpd.ingest.files.numerals import without_missing
from streamcpd.ingest.files.roles import with_event_times
from streamcpd.ingest.files.table import load_table
from streamcpd.ingest.files.timeline import read_times, seconds
from streamcpd.ingest.options import listed
from streamcpd.ingest.table import Envelopes, Table

log = logging.getLogger(__name__)

Columns = dict[tuple[str, Role], tuple[pl.Series, pl.Series | None]]  # with the cells as written, if they are text


class Rows:
    unit = "data row"

    def __init__(self, config: FileSource, monitoring: Monitoring, data: bytes) -> None:
        monitors = monitoring.monitors
        labels = [path for m in monitors for path in (*m.where, *m.of, *(m.key or ()), *filter(None, [m.channel]))]
        values = [path for monitor in monitors if not monitor.patterns for path in monitor.value or ()]
        times = [monitor.time for monitor in monitors if monitor.time]
        table = load_table(
            config.path,
            config.read,
            time=next(iter(times), None),
            text=labels,
            values=values,
            data=data,
            whole_records=True,
        )
        if table.time is None and all(not monitor.reads_values for monitor in monitors):
            with suppress(InputError):  # whose advice is about flags
                table = with_event_times(table, [], labels)
        self._table, self.length, self.units = table, table.frame.height, table.notation.units
        self._warn_of_mixed_series(
            [m.name for m in monitors if not (m.key or m.where or m.counts_events or m.every)], values
        )
        self._timestamps = seconds(table.frame[table.time]) if table.time else None
        if self._timestamps is None and (timeless := [m.name for m in monitors if m.needs_times and not m.time]):
            raise InputError(f"has no column that looks like a time. Name it as time in monitor {timeless[0]}")
        self._columns: Columns = {}
        for patterns in filter(None, (monitor.patterns for monitor in monitors)):
            values += self._matching(patterns)
        for path in labels:
            column = self._column(path)
            self._columns[path, "label"] = column.cast(pl.String) if column.dtype.is_temporal() else column, None
        for path in times:
            column = self._column(path)
            column = column if column.name == table.time else read_times(column, table.options, table.rows)
            self._columns[path, "time"] = pl.Series(seconds(column)), None
        for path in values:
            self._columns[path, "value"] = self._numbers(self._column(path))
        if any(not monitor.value and monitor.reads_values for monitor in monitors):
            self._columns["value", "value"] = self._numbers(self._only_values(labels))

    def read(self, start: int, end: int, patient: bool) -> tuple[Table, int]:
        timestamps = np.full(end - start, np.nan) if self._timestamps is None else self._timestamps[start:end]
        return _FrameSlice(self._columns, self._table.frame, start, end, timestamps), end

    def _matching(self, patterns: Sequence[str]) -> list[str]:
        frame, matches = self._table.frame, field_matcher(patterns)
        named = [column for column in frame if matches(column.name) and column.name != self._table.time]
        if not (found := [column.name for column in named if holds_numbers(column) and column.dtype != pl.List]):
            raise InputError(
                f"has no column of numbers like {listed(list(patterns))}, only {listed(frame.columns, 30)}"
            )
        return found

    def _warn_of_mixed_series(self, keyless: list[str], values: list[str]) -> None:
        frame, time = self._table.frame, self._table.time
        repeated = keyless and time and frame[time].is_duplicated().sum() > len(frame) / 2
        if repeated and (candidates := find_keys(frame, [time or "", *values])):
            message = "monitor %s takes all rows as one series, but times repeat. Should its key be %s?"
            log.warning(message, keyless[0], listed(candidates, 3))

    def _column(self, path: str) -> pl.Series:
        frame = self._table.frame
        name, _, item = path.rpartition(".")
        if path not in frame.columns and item.isdecimal() and frame.schema.get(name) == pl.List:
            return frame[name].list.get(int(item), null_on_oob=True)
        if path not in frame.columns and (inner := [name for name in frame.columns if name.startswith(f"{path}.")]):
            return pl.DataFrame([frame[name].alias(name.removeprefix(f"{path}.")) for name in inner]).to_struct(path)
        return frame[column_named(frame, path)]

    def _only_values(self, labels: list[str]) -> pl.Series:
        frame = self._table.frame
        found = ["value"] if "value" in frame.columns else find_values(frame, [self._table.time or "", *labels])
        if len(found) != 1:
            raise InputError(f"give each monitor its value: one of {listed(found or frame.columns)}")
        return frame[found[0]]

    def _numbers(self, column: pl.Series) -> tuple[pl.Series, pl.Series | None]:
        values = self._table.notation.numbers(column, strict=False)
        return values, without_missing(column, self._table.options) if column.dtype == pl.String else None

    def row(self, row: int) -> object:
        # A column's type may widen as the file grows, and other monitors keep other columns as text.
        cells = [_as_number(cell) for cell in self._table.frame.row(row) if cell is not None]
        return [cell for cell in cells if cell is not None] or self._table.frame.row(row)[0]


def _as_number(cell: Any) -> float | None:
    try:
        return cell.timestamp() if getattr(cell, "tzinfo", None) else float(cell)
    except (TypeError, ValueError):
        return None


class _Unread(NamedTuple):
    """Text that is no number in its column, whatever it would be on its own."""

    text: str

    def __repr__(self) -> str:
        return repr(self.text)


class _FrameSlice(Table):
    def __init__(self, columns: Columns, frame: pl.DataFrame, start: int, end: int, timestamps: np.ndarray) -> None:
        super().__init__(Envelopes(np.arange(start, end), timestamps))
        self._columns, self._frame, self._names = columns, frame, frame.columns
        self._rows = slice(start, end)

    def column(self, path: str, role: Role) -> list[Any]:
        converted, written = self._columns.get((path, role)) or (self._frame[path], None)
        cells = converted[self._rows].to_list()
        if written is not None:
            pairs = zip(cells, written[self._rows], strict=True)
            return [_Unread(text) if cell is None and text else cell for cell, text in pairs]
        return [MISSING if cell is None else cell for cell in cells] if role == "label" else cells

    def fields(self, patterns: Sequence[str], rows: np.ndarray) -> Fields:
        matches = field_matcher(patterns)
        paths = [name for name in self._names if (name, "value") in self._columns and matches(name)]
        columns = [self._columns[path, "value"][0][self._rows].to_numpy()[rows] for path in paths]
        cells = np.column_stack(columns)
        positions, which = np.nonzero(~np.isnan(cells))
        return Fields(
            positions.tolist(), [paths[number] for number in which.tolist()], cells[positions, which].tolist()
        )

    def text_fields(self) -> list[str]:
        return [column.name for column in self._frame[self._rows] if column.dtype == pl.String]

    def outline(self) -> str:
        return f"The columns are {listed(self._names, 20)}"
