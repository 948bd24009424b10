"""What the fields of some records are for: the time, the keys, the values and the counters.

The time is a field of dates, or of epochs with a name like a time's. Keys are fields named like ``host``, objects named
like ``tags``, and any others that it takes to give each series a steady pace. A counter only grows, or is reset.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from streamcpd.ingest.conditions import spelling
from streamcpd.ingest.dialect import Dialect
from streamcpd.ingest.files.columns import words_of
from streamcpd.ingest.files.dump import columns_of, is_time, last_words, time_field

LABEL_OBJECTS = ("tags", "labels", "dimensions", "attributes")

_METRIC_NAME = re.compile(r"name|metric|metric name|measurement|series").fullmatch
_IDENTITY = re.compile(
    r"(.* )?(host|hostname|instance|node|server|pod|container|service|app|job|device|sensor|machine|station|site"
    r"|symbol|queue|interface|core)( (id|name))?"
).fullmatch
_NUMBERED = re.compile(
    r"(.* )?(id|key|status|code|port|core|pid|partition|offset|seq|sequence|version|index|idx|row|channel)"
    r"|year|month|day|hour|unnamed 0|"
).fullmatch
_STATUS = re.compile(r"(.* )?(status|status code|response code)|code").fullmatch
_LEVEL = re.compile(r"(.* )?(level|levelname|severity|severity text)").fullmatch
_COUNTER = re.compile(r"\b(total|count|bytes|packets|errors|requests|sent|recv|received)\b").search
MISHAPS = re.compile(r"\b(errs?|errors|drops?|dropped|failed|failures|restarts)\b").search  # which may stand still
_SURE_RISES = 10  # in a row, which noise gives once in 40 million
_FEWEST_REPEATS = 3  # of a label's value, on average


class Survey:
    """``times`` are the messages' own, for records that have no field for theirs."""

    def __init__(self, documents: Sequence[Mapping[str, Any]], times: np.ndarray, time: str | None = None) -> None:
        self.count = len(documents)
        self.columns = columns_of(documents)
        self.time = time or time_field(documents)
        self.times = (
            Dialect().times([self.columns[self.time].get(row) for row in range(self.count)], times)
            if self.time
            else times
        )
        about_capture = _capture_fields(self.columns)
        others = {
            path: cells
            for path, cells in self.columns.items()
            if path != self.time and not is_time(path, cells) and not about_capture(path)
        }
        self.numeric = [path for path, cells in self.columns.items() if any(map(_is_number, cells.values()))]
        self._labels = [path for path, cells in others.items() if _is_label(path, cells)]
        self.values = [
            path
            for path, cells in others.items()
            if path not in self._labels and not _in_label_object(path) and _mostly(_reads_as_number, cells)
        ]
        self.metric_name = next((p for p in self._labels if _METRIC_NAME(last_words(p)) and self._everywhere(p)), None)
        self.errors = self._errors()
        self.key, self.is_log = self._key()

    def series(self, paths: Sequence[str]) -> list[Hashable]:
        """For each record, something that is the same for those of one series."""
        inner = [p for p in self.columns if p in paths or p.rpartition(".")[0] in paths]
        return [tuple(spelling(self.columns[path].get(row)) for path in inner) for row in range(self.count)]

    def counters(self, path: str, by: str | None = None) -> list[str]:
        """The field's name if it is a counter. With ``by``, those values of that field for which it is."""
        series, groups = self.series(self.key), defaultdict(list)
        for row, cell in self.columns[path].items():
            if _reads_as_number(cell):
                groups[spelling(self.columns[by].get(row)) if by else path].append((series[row], self.times[row], cell))
        return [name for name, readings in groups.items() if name and is_counter(name, readings)]

    def pace(self) -> float:
        """The usual seconds between two records of a series. NaN if there are no times."""
        gaps = [np.mean(np.diff(times)) for times in self._times_by_series(self.key)]
        return float(np.median(gaps)) if gaps else float("nan")

    def _key(self) -> tuple[list[str], bool]:
        """The fields that name a series, and whether the records are a log of things that happened."""
        usable = [path for path in self._labels if self._everywhere(path) and not _in_label_object(path)]
        objects = dict.fromkeys(path.rpartition(".")[0] for path in self.columns if _in_label_object(path))
        named = [path for path in usable if _IDENTITY(last_words(path))]
        key = [path for path in usable if path == self.metric_name] + named + list(filter(self._repeats, objects))
        more = sorted((p for p in usable if p not in key and self._repeats(p)), key=self._distinct)
        # Readings come at a steady pace once every field that tells their series apart is in the key.
        tried = [*key, *more]
        if not self.errors and self._steady(tried):
            for path in reversed(more):
                tried = without if self._steady(without := [one for one in tried if one != path]) else tried
            return tried, False
        if self._steady(key):
            return key, False
        steady = next(([*key, path] for path in more if path not in self.errors and self._steady([*key, path])), None)
        if steady:
            return steady, False
        self.key = [path for path in self._labels if _IDENTITY(last_words(path)) and self._everywhere(path)]
        self.key = sorted((path for path in self.key if self._distinct(path) <= self.count / 20), key=self._distinct)[
            :2
        ]
        busy = bool(self.time) and self.pace() < 10 and not (self.metric_name and self.values == ["value"])
        if np.isfinite(self.times).any() and (self.errors or not self.values or (busy and self._random(key))):
            return self.key, True
        return key or more[:1], False

    def _steady(self, key: Sequence[str]) -> bool:
        gaps = [np.diff(times) for times in self._times_by_series(key)]
        usual = [np.sum(abs(some - np.median(some)) < 0.25 * np.median(some)) for some in gaps]
        return int(sum(usual)) > 0.7 * sum(map(len, gaps)) > 0.2 * self.count

    def _random(self, key: Sequence[str]) -> bool:
        """Gaps between things that happen by chance vary as much as they are long."""
        spreads = [np.std(gaps) / np.mean(gaps) for t in self._times_by_series(key) if (gaps := np.diff(t)).any()]
        return bool(spreads) and float(np.median(spreads)) > 0.6

    def _times_by_series(self, key: Sequence[str]) -> list[list[float]]:
        found = defaultdict(list)
        for series, time in zip(self.series(key), self.times.tolist(), strict=True):
            if time == time:
                found[series].append(time)
        return [sorted(times) for times in found.values() if len(times) > 2]

    def _errors(self) -> dict[str, Any]:
        """The condition that a failed request or a logged error meets."""
        for path, cells in self.columns.items():
            words = last_words(path)
            if _STATUS(words) and _mostly(lambda cell: bool(re.fullmatch(r"[1-5]\d\d", spelling(cell) or "")), cells):
                return {path: {"min": 500}}
            texts = {cell for cell in cells.values() if isinstance(cell, str)}
            if _LEVEL(words) and (
                usual := [text for text in sorted(texts) if text.lower() in ("info", "error", "warn")]
            ):
                case = str.upper if usual[0].isupper() else str.title if usual[0].istitle() else str.lower
                return {path: list(map(case, ("error", "fatal", "critical")))}
        return {}

    def _everywhere(self, path: str) -> bool:
        return len(self.columns[path]) >= 0.98 * self.count

    def _distinct(self, path: str) -> int:
        return len(set(self.series([path])))

    def _repeats(self, path: str) -> bool:
        """An object of labels is taken on trust unless it is new in a long run of records, as with a request's id."""
        distinct = self._distinct(path)
        if path in self.columns:
            return 1 < distinct <= self.count / _FEWEST_REPEATS
        return distinct < self.count or len(np.unique(self.times)) < self.count / 2 or self.count < 100


def _capture_fields(paths: Collection[str]) -> Callable[[str], object]:
    """Tells the fields that Debezium puts around a row: where in the database's log it was, and what it was before."""
    if {"op", "source", "after"} <= {path.removeprefix("payload.").partition(".")[0] for path in paths}:
        return lambda path: not path.removeprefix("payload.").startswith("after.")
    return re.compile(r"__(op|deleted|table|db|lsn|txId|(source|transaction)_\w+|ts_[mun]s)").fullmatch  # if flattened


def is_counter(name: str, readings: Iterable[tuple[Hashable, float, Any]]) -> bool:
    """Whether values, each with its series and time, only grow, but for a rare fall to near nothing.

    >>> is_counter("n", [("a", t, t % 40) for t in range(60)]), is_counter("n", [("a", t, t % 3) for t in range(60)])
    (True, False)
    """
    last: dict[Hashable, float] = {}
    rises = resets = count = 0
    for series, _, cell in sorted(readings, key=lambda reading: reading[1]):
        value = float(cell)
        if value < 0 or last.get(series, 0) / 2 < value < last.get(series, 0):
            return False
        rises, resets = rises + (value > last.get(series, value)), resets + (value < last.get(series, value))
        last[series], count = value, count + 1
    if MISHAPS(words_of(name)) and not resets and any(last.values()) and all(v % 1 == 0 for v in last.values()):
        return count >= 3 * len(last)
    return rises >= 20 * resets + (2 if _COUNTER(words_of(name)) else _SURE_RISES)


def _in_label_object(path: str) -> bool:
    return path.rpartition(".")[0].rpartition(".")[2] in LABEL_OBJECTS


def _mostly(test: Any, cells: Mapping[int, Any]) -> bool:
    return sum(map(test, cells.values())) >= 0.9 * len(cells)


def _is_number(cell: Any) -> bool:
    return type(cell) in (int, float, Decimal)


def _reads_as_number(cell: Any) -> bool:
    with suppress(ValueError, OverflowError):
        return (_is_number(cell) or isinstance(cell, str)) and float(cell) is not None
    return False


def _is_label(path: str, cells: Mapping[int, Any]) -> bool:
    if not _mostly(_reads_as_number, cells):
        return _mostly(lambda cell: isinstance(cell, str), cells)
    named = _NUMBERED(words := last_words(path)) or _IDENTITY(words)
    return bool(named) and _mostly(lambda cell: (spelling(cell) or "").isdecimal(), cells)
