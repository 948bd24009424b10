"""Selects a monitor's rows from named columns, and turns its fields into keys, times and values."""

from __future__ import annotations

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from streamcpd.readers.moments import epoch_seconds, parse_time
from streamcpd.service.config.conditions import any_of, spelling
from streamcpd.service.engine.outcome import Rejection
from streamcpd.service.engine.samples import Samples

if TYPE_CHECKING:
    from streamcpd.service.config import MonitorConfig

MISSING: Any = object()
MAX_KEY_LENGTH = 1000
# One time far in the future would make every later input of its series late.
MAX_SECONDS_AHEAD = 7 * 86400
MAX_EPOCH = 1e11  # the year 5138
_PLAIN_NUMBERS = {float, int}

Role = Literal["label", "time", "value"]


class Problem(NamedTuple):
    reason: str
    detail: str


class Table(ABC):
    """A batch whose messages have named fields. ``timestamps`` are in epoch seconds."""

    def __init__(self, offsets: np.ndarray, timestamps: np.ndarray | None = None) -> None:
        self.offsets = offsets
        self.timestamps = np.full(len(offsets), math.nan) if timestamps is None else timestamps

    @abstractmethod
    def column(self, path: str, role: Role) -> list[Any]:
        """The field of every row, or ``MISSING``."""

    def message_keys(self) -> list[Hashable]:
        return [None] * len(self.offsets)

    def own_keys(self, paths: Sequence[str] | None) -> list[Hashable] | None:
        """The keys of rows that name their series themselves."""
        return None

    def problems(self) -> Mapping[int, Problem]:
        """The rows that could not be decoded."""
        return {}

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        selection = _Selection(self, monitor)
        offsets = self.offsets[selection.rows]
        samples = Samples(offsets, offsets, selection.keys(), selection.times(), selection.values())
        rejections += (Rejection(int(self.offsets[row]), monitor.name, *why) for row, why in selection.problems.items())
        return (
            samples.take(np.flatnonzero(~np.isin(selection.rows, list(selection.problems))))
            if selection.problems
            else samples
        )


class _Selection:
    """One monitor's view of a table. ``problems`` gathers the first fault of each row."""

    def __init__(self, table: Table, monitor: MonitorConfig) -> None:
        self._table, self._monitor = table, monitor
        # To count messages by their timestamps there is no need to decode them, and so they may hold anything.
        reads_fields = not monitor.counts_events or monitor.where or monitor.key or monitor.time or monitor.channel
        self.problems = dict(table.problems()) if reads_fields else {}
        self.rows = np.arange(len(table.offsets))
        for path, choices in monitor.where.items():
            cells = self._cells(path, "label")
            self.rows = self.rows[np.fromiter(map(any_of(choices), cells), bool, len(cells))]

    def keys(self) -> list[Hashable]:
        if (own := self._table.own_keys(self._monitor.key)) is not None:
            return self._selected(own)
        if not self._monitor.key:
            keys = self._selected(self._table.message_keys())
            if max(map(len, filter(None, keys)), default=0) > MAX_KEY_LENGTH:
                return self._converted("the message key", keys, lambda key: key and _key_part(key), "bad_key", None)
            return keys
        parts = [self._key_parts(path) for path in self._monitor.key]
        return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))

    def times(self) -> np.ndarray:
        timestamps, path = self._table.timestamps[self.rows], self._monitor.time
        if path is None:
            times = timestamps
        elif (numbers := _plain_numbers(cells := self._cells(path, "time"))) is not None:
            times = epoch_seconds(numbers)
        elif (dates := _dates_with_zones(cells)) is not None:
            times = dates
        else:
            times = np.array(self._converted(path, cells, _time, "bad_time", math.nan), float)
        times = np.where(np.isfinite(times), times, math.nan)
        if self._monitor.needs_times:
            self._refuse(np.isnan(times), Problem("bad_time", f"{path or 'the message'} has no time"))
            self._refuse(abs(times) > MAX_EPOCH, Problem("bad_time", f"{path} is thousands of years away"))
            ahead = Problem("bad_time", f"{path} is more than a week ahead of the message's timestamp")
            self._refuse(times > timestamps + MAX_SECONDS_AHEAD, ahead)
        return times

    def values(self) -> np.ndarray:
        if path := self._monitor.channel:
            channels = self._monitor.channels or []
            number = {name: number for number, name in enumerate(channels)}
            cells = self._converted(
                path, self._cells(path, "label"), lambda c: number[spelling(c) or ""], "bad_channel", 0
            )
            return np.array(cells, float).reshape(-1, 1)
        if self._monitor.counts_events:
            return np.empty((len(self.rows), 0))
        return np.column_stack([self._numbers(path) for path in self._monitor.value or ["value"]])

    def _key_parts(self, path: str) -> list[Hashable]:
        cells = self._cells(path, "label")
        if set(map(type, cells)) in ({str}, {int}):
            with suppress(ValueError):
                if all(_key_part(cell) is cell for cell in set(cells)):
                    return cells
        return self._converted(path, cells, _key_part, "bad_key", None)

    def _numbers(self, path: str) -> np.ndarray:
        numbers = _plain_numbers(cells := self._cells(path, "value"))
        return np.array(self._converted(path, cells, _number, "bad_value", math.nan)) if numbers is None else numbers

    def _cells(self, path: str, role: Role) -> list[Any]:
        return self._selected(self._table.column(path, role))

    def _selected(self, cells: list[Any]) -> list[Any]:
        return cells if len(cells) == len(self.rows) else [cells[row] for row in self.rows.tolist()]

    def _converted(
        self, path: str, cells: list[Any], convert: Callable[[Any], Any], reason: str, blank: Any
    ) -> list[Any]:
        converted = []
        for row, cell in zip(self.rows.tolist(), cells, strict=True):
            try:
                converted.append(convert(cell))
            except (TypeError, ValueError, OverflowError, KeyError):
                converted.append(blank)
                if row not in self.problems:
                    fault = "is missing" if cell is MISSING else f"is {reprlib.repr(cell)}, not {_EXPECTED[reason]}"
                    self.problems[row] = Problem(reason, f"{path} {fault}")
        return converted

    def _refuse(self, mask: np.ndarray, problem: Problem) -> None:
        for row in self.rows[mask].tolist():
            self.problems.setdefault(row, problem)


_EXPECTED = {
    "bad_key": f"a number or a text of at most {MAX_KEY_LENGTH} characters",
    "bad_time": "an ISO 8601 or epoch time",
    "bad_value": "a number",
    "bad_channel": "one of the monitor's channels",
}


def _plain_numbers(cells: list[Any]) -> np.ndarray | None:
    if set(map(type, cells)) <= _PLAIN_NUMBERS:
        with suppress(OverflowError):
            return np.array(cells, float)
    return None


def _dates_with_zones(cells: list[Any]) -> np.ndarray | None:
    with suppress(TypeError, ValueError, OverflowError):
        dates = list(map(datetime.fromisoformat, cells))
        if all(map(attrgetter("tzinfo"), dates)):
            return np.fromiter(map(datetime.timestamp, dates), float, len(dates))
    return None


def _number(cell: Any) -> float:
    return math.nan if cell is None else float(cell)


def _time(cell: Any) -> float:
    if cell is MISSING or isinstance(cell, bool):
        raise TypeError
    return math.nan if cell is None else parse_time(cell)


def _key_part(cell: Any) -> Hashable:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if type(cell) is int and -(2**63) <= cell < 2**63:
        return cell
    text = spelling(cell)
    if text is None or len(text) > MAX_KEY_LENGTH:
        raise ValueError
    text.encode()  # Half a surrogate pair could not be stored.
    return text
