"""A file: the rows of whatever ``streamcpd.readers`` reads, or a message on each line."""

from __future__ import annotations

import hashlib
import logging
from abc import abstractmethod
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers import content, find_values, numbers, seconds
from streamcpd.readers.columns import column_named, find_keys
from streamcpd.readers.options import listed
from streamcpd.readers.roles import with_event_times
from streamcpd.readers.table import errors_named, load_table
from streamcpd.readers.timeline import read_times
from streamcpd.service.config.inputs import FileSource, Monitoring
from streamcpd.service.engine.messages import Messages
from streamcpd.service.engine.table import MISSING, Role, Table
from streamcpd.service.sources.base import Source, Stretch
from streamcpd.service.sources.stdin import message_lines

log = logging.getLogger(__name__)

ROWS_A_BATCH = 20_000


def open_file(config: FileSource, monitoring: Monitoring) -> Source:
    with errors_named(config.path):
        if config.decoder:
            return _Lines(config, monitoring)
        try:
            return _Rows(config, monitoring)
        except InputError as error:
            # A dump of a topic may hold bad messages, which make it no table but must not stop the service.
            with suppress(InputError, ValueError, IndexError, RecursionError):
                if "no column" not in str(error) and (lines := _Lines(config, monitoring)).starts_with_an_object():
                    log.info("%s: %s. Reading it line by line", config.path, error)
                    return lines
            raise


class _File(Source):
    recorded = True
    length: int

    def __init__(self, config: FileSource, unit: str) -> None:
        self.origin = config.path.name
        self.place = f"{'standard input' if str(config.path) == '-' else config.path}, {unit}"

    def read(self, position: int) -> Stretch | None:
        end = min(position + ROWS_A_BATCH, self.length)
        return Stretch(self._batch(position, end), end) if position < end else None

    def witness(self, position: int) -> str:
        """Some of the rows that were read, so that a file may grow or move but not be swapped."""
        if position > self.length:
            return "shorter"
        rows = np.linspace(0, position - 1, min(position, 16), dtype=int).tolist()
        return hashlib.blake2b(repr([self._row(row) for row in rows]).encode(), digest_size=16).hexdigest()

    @abstractmethod
    def _batch(self, start: int, end: int) -> Table: ...

    @abstractmethod
    def _row(self, row: int) -> object: ...


class _Lines(_File):
    def __init__(self, config: FileSource, monitoring: Monitoring) -> None:
        super().__init__(config, "message")
        self._decoder, self._limits = config.decoder, monitoring.limits
        self._lines = message_lines(content.load(config.path))
        self.length = len(self._lines)

    def starts_with_an_object(self) -> bool:
        return self.length > 1 and isinstance(msgspec.json.decode(self._lines[0]), dict)

    def _batch(self, start: int, end: int) -> Table:
        return Messages(np.arange(start, end), self._lines[start:end], self._limits, self._decoder)

    def _row(self, row: int) -> object:
        return self._lines[row]


class _Rows(_File):
    def __init__(self, config: FileSource, monitoring: Monitoring) -> None:
        super().__init__(config, "data row")
        monitors = monitoring.monitors
        labels = [path for m in monitors for path in (*m.where, *(m.key or ()), *filter(None, [m.channel]))]
        values = [path for monitor in monitors for path in monitor.value or ()]
        times = [monitor.time for monitor in monitors if monitor.time]
        table = load_table(config.path, config.read, time=next(iter(times), None), text=labels, values=values)
        if table.time is None and all(monitor.counts_events for monitor in monitors):
            with suppress(InputError):  # whose advice is about flags
                table = with_event_times(table, [], labels)
        self._table, self.length = table, table.frame.height
        self._warn_of_mixed_series([m.name for m in monitors if not (m.key or m.where or m.counts_events)], values)
        self._timestamps = seconds(table.frame[table.time]) if table.time else None
        if self._timestamps is None and (timeless := [m.name for m in monitors if m.needs_times and not m.time]):
            raise InputError(f"has no column that looks like a time. Name it as time in monitor {timeless[0]}")
        # Each has its number, and for a cell that is none, the cell.
        self._columns: dict[tuple[str, Role], tuple[pl.Series, pl.Series | None]] = {}
        for path in labels:
            column = self._column(path)
            self._columns[path, "label"] = column.cast(pl.String) if column.dtype.is_temporal() else column, None
        for path in times:
            column = self._column(path)
            column = column if column.name == table.time else read_times(column, table.options, table.rows)
            self._columns[path, "time"] = pl.Series(seconds(column)), None
        for path in values:
            self._columns[path, "value"] = self._numbers(self._column(path))
        if any(not monitor.value and not monitor.counts_events for monitor in monitors):
            self._columns["value", "value"] = self._numbers(self._only_values(labels))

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
        return frame[column_named(frame, path)]

    def _only_values(self, labels: list[str]) -> pl.Series:
        frame = self._table.frame
        found = ["value"] if "value" in frame.columns else find_values(frame, [self._table.time or "", *labels])
        if len(found) != 1:
            raise InputError(f"give each monitor its value: one of {listed(found or frame.columns)}")
        return frame[found[0]]

    def _numbers(self, column: pl.Series) -> tuple[pl.Series, pl.Series | None]:
        values = numbers(column.to_frame(), column.name, self._table.options, usual_mark=self._table.usual_mark)
        return values, column if column.dtype == pl.String else None

    def _batch(self, start: int, end: int) -> Table:
        timestamps = None if self._timestamps is None else self._timestamps[start:end]
        return _Slice(self._columns, start, end, timestamps)

    def _row(self, row: int) -> object:
        # A column's type may widen as the file grows, and other monitors keep other columns as text.
        cells = [_as_number(cell) for cell in self._table.frame.row(row) if cell is not None]
        return [cell for cell in cells if cell is not None] or self._table.frame.row(row)[0]


def _as_number(cell: Any) -> float | None:
    try:
        return cell.timestamp() if getattr(cell, "tzinfo", None) else float(cell)
    except (TypeError, ValueError):
        return None


class _Slice(Table):
    def __init__(
        self,
        columns: dict[tuple[str, Role], tuple[pl.Series, pl.Series | None]],
        start: int,
        end: int,
        timestamps: np.ndarray | None,
    ) -> None:
        super().__init__(np.arange(start, end), timestamps)
        self._columns = columns
        self._rows = slice(start, end)

    def column(self, path: str, role: Role) -> list[Any]:
        converted, written = self._columns[path, role]
        cells = converted[self._rows].to_list()
        if written is not None:
            return [text if cell is None else cell for cell, text in zip(cells, written[self._rows], strict=True)]
        return [MISSING if cell is None else cell for cell in cells] if role == "label" else cells
