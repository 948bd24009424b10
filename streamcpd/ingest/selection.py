"""Selects a monitor's rows from a table, and turns its fields into keys, times and values."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from streamcpd.durations import WEEK
from streamcpd.ingest.categorical import Categorical, distinct, mapped, spread, taken, tested, zipped
from streamcpd.ingest.cells import MISSING, Problem, Role, plain_numbers
from streamcpd.ingest.conditions import any_of, spelling, stem_of
from streamcpd.ingest.keys import (
    MAX_KEY_LENGTH,
    MAX_SELECTOR_LENGTH,
    LabelSet,
    are_key_parts,
    key_of,
    key_part,
    parted_labels,
    short_enough,
)
from streamcpd.ingest.memo import Memo
from streamcpd.ingest.numbers import Ambiguous
from streamcpd.ingest.samples import Rejection, Samples
from streamcpd.labels import labels_of

if TYPE_CHECKING:
    from streamcpd.config import MonitorConfig
    from streamcpd.ingest.table import Table

# One time far in the future would make every later input of its series late, and all other series silent.
MAX_SECONDS_AHEAD = WEEK
MAX_EPOCH = 1e11  # the year 5138

_EXPECTED = {
    "bad_key": f"a number, a text of at most {MAX_KEY_LENGTH} characters, or an object",
    "bad_time": "a date or an epoch. Another spelling needs source.read.time_format",
    "bad_value": "a number",
    "bad_channel": "one of the monitor's channels",
}
_LONG_KEY = Problem("bad_key", f"its name is longer than {MAX_SELECTOR_LENGTH} characters")


class Selection:
    """One monitor's view of a table."""

    def __init__(self, table: Table, monitor: MonitorConfig) -> None:
        self._table, self._monitor = table, monitor
        self._problems: dict[int, Problem] = {}  # the first fault of each row
        self._rows = np.arange(len(table.offsets))
        for path, choices in monitor.where.items():
            self._rows = self._rows[self._meeting(path, choices)]

    def samples(self, rejections: list[Rejection]) -> Samples:
        table, monitor = self._table, self._monitor
        offsets = table.offsets[self._rows]
        samples = Samples(offsets, offsets, self._keys(), self._times(), self._values(), self._readings())
        if self._problems:
            usable = np.flatnonzero(~np.isin(self._rows, list(self._problems)))
            samples, self._rows = samples.take(usable), self._rows[usable]
        if monitor.patterns:
            samples = self._by_field(samples, monitor.patterns)
        rejections += (Rejection(offset, monitor.name, *why) for offset, why in table.faults)
        for row, (reason, detail) in self._problems.items():
            offset = int(table.offsets[row])
            first, end = np.searchsorted(table.offsets, (offset, offset + 1))
            which = f"record {row - first + 1} of {end - first}: " if end - first > 1 else ""
            rejections.append(Rejection(offset, monitor.name, reason, which + detail))
        return samples

    def _meeting(self, path: str, choices: Sequence[Any]) -> np.ndarray:
        cells, test = self._cells(path, "label"), any_of(choices)
        if set(map(type, distinct(cells))) <= {str, int, type(MISSING)}:  # of which none equals one of another type
            cells = Categorical.of(cells)
        return tested(test, cells)

    def _keys(self) -> Sequence[Hashable]:
        paths = self._monitor.key
        keys: Any = self._table.own_keys(paths)
        if keys is not None:
            if max(map(len, distinct(keys := self._selected(keys))), default=0) > MAX_SELECTOR_LENGTH:
                self._refuse(tested(lambda key: len(key) > MAX_SELECTOR_LENGTH, keys), _LONG_KEY)
            return keys
        if not paths:
            keys = self._selected(self._table.message_keys())
            if max(map(len, filter(None, distinct(keys))), default=0) > MAX_KEY_LENGTH:
                return self._converted("the message key", keys, lambda key: key and key_part(key), "bad_key", None)
            return keys
        columns = [self._cells(path, "label") for path in paths]
        kinds = [set(map(type, distinct(cells))) for cells in columns]
        if any(issubclass(kind, Mapping) for kind in set().union(*kinds)):
            return self._keys_with_objects(paths, zipped(columns))
        parts = list(map(self._key_parts, paths, columns, kinds))
        return parts[0] if len(parts) == 1 else zipped(parts)

    def _key_parts(self, path: str, cells: Sequence[Any], kinds: set[type]) -> Sequence[Hashable]:
        if are_key_parts(distinct(cells), kinds):
            return cells
        return self._converted(path, cells, key_part, "bad_key", None)

    def _keys_with_objects(self, paths: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> Sequence[Hashable]:
        names = self._monitor.label_names
        with suppress(TypeError, ValueError, OverflowError):
            return mapped(_object_keys(names).__getitem__, mapped(msgspec.msgpack.encode, rows))
        for path, cells in zip(paths, zip(*rows, strict=True), strict=True):  # to name the field at fault
            self._converted(path, cells, lambda cell: key_of([""], [cell]), "bad_key", None)
        return self._converted("the key", rows, partial(key_of, names), "bad_key", None)

    def _times(self) -> np.ndarray:
        path = self._monitor.time
        if path is None:
            times = self._table.times[self._rows]
        else:
            cells, dialect = self._quantities(path, "time"), self._table.dialect
            times = dialect.times(cells, self._table.timestamps[self._rows])
            if len(timeless := np.flatnonzero(np.isnan(times))):
                self._converted(path, taken(cells, timeless), dialect.check_time, "bad_time", None, timeless)
        times = np.where(np.isfinite(times), times, math.nan)
        if self._monitor.needs_times:
            self._refuse(np.isnan(times), Problem("bad_time", f"{path or 'the message'} has no time"))
        self._refuse(abs(times) > MAX_EPOCH, Problem("bad_time", f"{path or 'it'} is thousands of years away"))
        ahead = Problem("bad_time", f"{path or 'it'} is more than a week ahead of the message's timestamp")
        self._refuse(times > self._table.timestamps[self._rows] + MAX_SECONDS_AHEAD, ahead)
        return times

    def _values(self) -> np.ndarray:
        monitor = self._monitor
        if path := monitor.channel:
            number = {name: number for number, name in enumerate(monitor.channels or [])}
            cells = self._cells(path, "label")
            cells = self._converted(path, cells, lambda cell: number[spelling(cell) or ""], "bad_channel", 0)
            return _doubles(cells).reshape(-1, 1)
        if monitor.of:
            return np.all([self._meeting(*condition) for condition in monitor.of.items()], axis=0)[:, None] * 1.0
        if monitor.patterns or not monitor.reads_values:
            return np.ones((len(self._rows), monitor.width))
        paths = monitor.value or ["value"]
        return np.column_stack([self._numbers(path, self._quantities(path, "value")) for path in paths])

    def _readings(self) -> list[Any] | None:
        readings = self._table.readings(bool(self._monitor.transform)) if self._monitor.reads_values else None
        return readings and list(self._selected(readings))

    def _by_field(self, samples: Samples, patterns: Sequence[str]) -> Samples:
        """A sample for each number that the patterns find, in a series that is named after its field."""
        monitor = self._monitor
        positions, paths, cells = self._table.fields(patterns, self._rows)
        samples, self._rows = samples.take(positions), self._rows[positions]
        named = _field_keys(monitor.label_names, stem_of(patterns))
        keys = mapped(named.__getitem__, zipped([samples.keys, paths]))
        usable = tested(bool, keys)
        self._refuse(~usable, _LONG_KEY)
        if len(keys) > (most := self._table.most_records):
            _, message, counts = np.unique(samples.offsets, return_inverse=True, return_counts=True)
            usable &= counts[message] <= most
            too_many = Problem("too_large", f"the pattern finds more fields than limits.records ({most})")
            self._refuse(counts[message] > most, too_many)
        if in_use := {monitor.time, *(monitor.key or ())}.intersection(distinct(paths)):
            usable &= ~tested(in_use.__contains__, paths)
        samples = replace(samples, keys=keys, values=self._numbers("a field", cells)[:, None])
        return samples if usable.all() else samples.take(np.flatnonzero(usable))

    def _numbers(self, path: str, cells: Sequence[Any]) -> np.ndarray:
        dialect = self._table.dialect
        if (numbers := plain_numbers(distinct(cells))) is not None:
            return dialect.without_codes(spread(numbers, cells))
        number = dialect.number_reader(path, distinct(cells), self._table.timestamps)
        return dialect.without_codes(_doubles(self._converted(path, cells, number, "bad_value", math.nan)))

    def _quantities(self, path: str, role: Role) -> Any:
        numbers = self._table.numbers(path, role, self._rows)
        return self._cells(path, role) if numbers is None else numbers

    def _cells(self, path: str, role: Role) -> Sequence[Any]:
        return self._selected(self._table.column(path, role))

    def _selected(self, cells: Sequence[Any]) -> Sequence[Any]:
        return cells if len(cells) == len(self._rows) else taken(cells, self._rows)

    def _converted(
        self, path: str, cells: Sequence[Any], convert: Callable[[Any], Any], reason: str, blank: Any, which: Any = ...
    ) -> Sequence[Any]:
        """``which`` says to which of the rows the cells belong."""
        converted, faults = [], []
        for cell in distinct(cells):
            try:
                converted.append(convert(cell))
                faults.append("")
            except (TypeError, ValueError, OverflowError, KeyError) as error:
                cause = f"which {error}" if isinstance(error, Ambiguous) else f"not {_EXPECTED[reason]}"
                converted.append(blank)
                faults.append("is missing" if cell is MISSING else f"is {reprlib.repr(cell)}, {cause}")
        if any(faults):
            for row, fault in zip(self._rows[which].tolist(), spread(faults, cells), strict=True):
                if fault:
                    self._problems.setdefault(row, Problem(reason, f"{path} {fault}"))
        return spread(converted, cells)

    def _refuse(self, mask: np.ndarray, problem: Problem) -> None:
        for row in self._rows[mask].tolist():
            self._problems.setdefault(row, problem)


def _doubles(numbers: Sequence[float]) -> np.ndarray:
    return spread(np.array(distinct(numbers), float), numbers)


@cache
def _object_keys(names: tuple[str, ...]) -> Memo[bytes, Hashable]:
    """By the cells in MessagePack, since objects have no hash."""
    return Memo(lambda packed: key_of(names, msgspec.msgpack.decode(packed)))


@cache
def _field_keys(names: tuple[str, ...], stem: str) -> Memo[tuple[Hashable, str], str | None]:
    """The key of a field that a pattern found: ``idle{host="a"}``, or ``cpu.idle`` if the record has a name."""
    parted: Memo[Hashable, tuple[str, LabelSet]] = Memo(lambda key: parted_labels(labels_of(key, names)))

    def named(found: tuple[Hashable, str]) -> str | None:
        name, labels = parted[found[0]]
        with suppress(ValueError):
            return short_enough(labels.key(f"{name}{'.' * bool(name)}{found[1].removeprefix(stem)}"))
        return None

    return Memo(named)
