"""Finds the table in a JSON document: records, rows, parallel arrays, or a list of series that each have their own."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.documents import lookup
from streamcpd.ingest.files.across import read_across
from streamcpd.ingest.files.cells import Cells, name_among
from streamcpd.ingest.files.columns import TIME_NAME, names_time, words_of
from streamcpd.ingest.files.layout import find_table, grid_of, kind_of
from streamcpd.ingest.files.records import Record, as_text, column, fields, read_records, steps_of
from streamcpd.ingest.limits import check_table
from streamcpd.ingest.options import ReadOptions, listed
from streamcpd.ingest.times import is_epoch
from streamcpd.labels import selector

SERIES = "series"
# The fields by which programs name a series, best first.
_NAMES = ("metric", "target", "Label", "label", "name", "command", "key_as_string", "key", "Id", "id", "scope", "tags")
_FEWEST_POINTS = 5


@dataclass(frozen=True)
class Search:
    """``wanted`` are the columns that were asked for. With ``whole_records``, a record never becomes several rows."""

    options: ReadOptions
    wanted: Collection[str] = ()
    whole_records: bool = False

    def table(self, document: Any) -> Cells:
        """The table that a wanted name leads to from the top, or else the document's only one."""
        for name in self.wanted if isinstance(document, dict) else ():
            part, taken = _end_of_path(document, steps_of(name))
            if taken:
                short = {".".join(steps_of(name)[taken:]): name for name in self.wanted}
                with suppress(InputError):
                    cells = replace(self, wanted=[*short, *self.wanted]).within(part)
                    names = {end: name for end, name in short.items() if end in cells.frame.columns}
                    if name in names.values() and name not in cells.frame.columns:
                        return replace(cells, frame=cells.frame.rename(names), value=None)
        return self.within(document)

    def within(self, document: Any) -> Cells:
        """The table of a list or an object."""
        return self._of_list(document) if isinstance(document, list) else self._of_object(document)

    def _of_list(self, items: list[Any]) -> Cells:
        if not items:
            raise InputError("is empty")
        shapes = [type(item) if isinstance(item, dict | list) else None for item in items if item is not None]
        if shapes == [dict, list] and items[-1] and isinstance(items[-1][0], dict):  # a page's details, and its records
            return self._of_list(items[-1])
        if len(set(shapes)) > 1:
            odd = next(place for place, shape in enumerate(shapes) if shape != shapes[0])
            raise InputError(
                f"record {odd + 1} is of another kind than the first: all must be objects, arrays or values"
            )
        if list in shapes:
            return self._of_rows([item or [] for item in items])
        if dict not in shapes:
            return Cells.of(column("value", items).to_frame())
        items = [item or {} for item in items]
        if self._are_series(items):
            with suppress(InputError):
                cells = self._of_series(items)
                if len(items) == 1 or not self.wanted or cells.has(self.wanted):
                    return cells
        return read_records(items, self.options, None if self.whole_records else self.wanted)

    def _of_rows(self, rows: list[list[Any]]) -> Cells:
        width = max(map(len, rows))
        if (
            width > max(len(rows), _FEWEST_POINTS)
            and _are_times("", rows[0])
            and all(len(row) == width for row in rows)
        ):
            names = ["time", *(["value"] if len(rows) == 2 else map(str, range(2, len(rows) + 1)))]
            return Cells.of(pl.DataFrame(list(map(column, names, rows))), value="value" if len(rows) == 2 else None)
        check_table(len(rows), width, self.options)
        grid = grid_of([list(map(as_text, row)) for row in rows])
        if across := read_across(grid, 1, self.wanted):
            return across
        frame = find_table(grid, self.options)[0]
        if frame.columns == ["1", "2"]:
            timed = [_are_times("", cells.head(9).to_list()) for cells in frame]
            if any(timed) and not (all(timed) and frame[:, 0].equals(frame[:, 1])):
                frame.columns = ["time", "value"] if timed[0] and not _is_graphite(frame, timed) else ["value", "time"]
                return Cells.of(frame, value="value")
        return Cells.of(frame)

    def _are_series(self, items: Sequence[Record]) -> bool:
        """Whether each object holds a series, as against one sample that has a vector or a list in it."""
        arrays = [(name, value) for item in items[:20] for name, value in _arrays(item)]
        if not arrays:
            return False
        if len(items) == 1 or any({"metric", "target"} & item.keys() and _has_pairs(item) for item in items[:20]):
            return True
        if self.whole_records and len(items) > max(len(value) for _, value in arrays):
            return False
        is_timed = any(_are_times(name, [value]) for name, value in fields(items[0]))
        if any(_holds_times(name, value) for name, value in arrays):
            return not is_timed or max(len(value) for _, value in arrays) >= _FEWEST_POINTS
        long = [name for name, value in arrays if len(value) >= max(len(items), _FEWEST_POINTS) or name == "times"]
        return bool(long) and not is_timed and len(set(_names_of(items))) == len(items) and _names_of(items)[0] != ""

    def _of_series(self, items: Sequence[Record]) -> Cells:
        frames, values, keys = [], set(), {SERIES: None}
        for item, name in zip(items, _names_of(items), strict=True):
            if not any(True for _ in _arrays(item)):
                continue  # A series without points.
            cells = self._of_object(item)
            frame = cells.frame
            if SERIES in cells.keys:
                frame = frame.with_columns((pl.lit(name + " " * bool(name)) + frame[SERIES]).alias(SERIES))
            elif name and SERIES not in frame.columns:
                frame = frame.with_columns(pl.lit(name).alias(SERIES))
            labels = {label: text for label, text in item.items() if isinstance(text, str) and text != name}
            labels = {
                label: text for label, text in labels.items() if label not in frame.columns and not _is_time(text)
            }
            frames.append(frame.with_columns(pl.lit(text).alias(label) for label, text in labels.items()))
            keys |= dict.fromkeys([*cells.keys, *labels])
            values.add(cells.value)
        check_table(sum(map(len, frames)), len({name for one in frames for name in one.columns}), self.options)
        frame = pl.concat(frames, how="diagonal_relaxed")
        value = values.pop() if len(values) == 1 else None
        return Cells.of(frame, [key for key in keys if key in frame.columns], value)

    def _of_object(self, document: Record) -> Cells:
        document = {name: _paired(value) for name, value in document.items()}
        lists = {name: value for name, value in document.items() if isinstance(value, list) and value}
        objects = {name: value for name, value in document.items() if isinstance(value, dict) and value}
        header = lists.get("columns") or lists.get("schema") or lists.get("meta")
        body = next((lists[name] for name in ("data", "values", "rows", "datarows") if name in lists), None)
        labels = lists.get("labels", [])
        if body and isinstance(body[0], list) and len(labels) == len(body[0]) and _are_names(labels):
            header = header or labels  # Netdata
        if header and body and all(isinstance(row, list) for row in body):  # pandas's "split", InfluxQL, SQL
            names = [str(name.get("name", name.get("text")) if isinstance(name, dict) else name) for name in header]
            if "index" in lists:
                names, body = ["index", *names], [[i, *row] for i, row in zip(lists["index"], body, strict=False)]
            return self._of_list([dict(zip(names, row, strict=False)) for row in body])
        if not lists and document and all(kind_of(label) in ("date", "number") for label in document):
            entries = (entry if isinstance(entry, dict) else {"value": entry} for entry in document.values())
            return self._of_list([{"index": label} | entry for label, entry in zip(document, entries, strict=True)])
        by_label = [value for value in objects.values() if kind_of(next(iter(value))) in ("date", "number")]
        flat = not any(isinstance(next(iter(value.values())), dict) for value in by_label)
        if not lists and objects and len(by_label) == len(objects) and flat:  # pandas
            index = list(dict.fromkeys(label for value in by_label for label in value))
            check_table(len(index), len(objects), self.options)
            return self._of_columns({"index": index} | {n: list(map(v.get, index)) for n, v in objects.items()})
        found = self._tables_among(document, lists | objects)
        if not found:
            return read_records([document], self.options, None)
        found = {name: cells for name, cells in found.items() if cells.has(self.wanted)} or found
        longest = max(len(cells.frame) for cells in found.values())
        found = {
            name: cells for name, cells in found.items() if len(cells.frame) > max(longest / 10, longest > 1)
        } or found
        if "aggregations" in found:  # A search engine adds some hits, unless it is told not to.
            found.pop("hits", None)
        if len(found) > 1:
            name, cells = next(iter(found.items()))
            path = f"{name}.{cells.frame.columns[-1]}" if name in document else cells.frame.columns[-1]
            raise InputError(
                f"holds several lists that do not form one table: {listed(list(found))}. "
                f"Choose with --column, as in {listed([path])}"
            )
        return next(iter(found.values()))

    def _tables_among(self, document: Record, members: Record) -> dict[str, Cells]:
        """By the member that holds each."""
        arrays = dict(_parallel_arrays(document))
        longest = max(map(len, arrays.values()), default=0)
        columns = {name: values for name, values in arrays.items() if len(values) == longest}
        own = {name: value for name, value in members.items() if isinstance(value, list) and len(value) == longest}
        found, errors = {}, dict[int, InputError]()  # by the size of what failed
        if any(name in arrays for name in own):
            if not any(_are_times(name, values) for name, values in columns.items() if name in own):
                columns = {}
            rows = {name: value for name, value in own.items() if not isinstance(value[0], dict)}
            columns = rows | {name: values for name, values in columns.items() if name.partition(".")[0] not in rows}
            found[next(iter(columns))] = self._of_columns(columns)
            if len(columns) > len(rows):
                return found
            members = {name: value for name, value in members.items() if name not in rows}
        for name, value in members.items():
            if (
                isinstance(value, list)
                or any(isinstance(item, list | dict) for item in value.values())
                or _by_time(value)
            ):
                try:
                    found[name] = Cells.of(column(name, value).to_frame()) if name in arrays else self.within(value)
                except InputError as error:
                    errors.setdefault(len(str(value)), error)
        if errors and max(errors) > max((len(str(members.get(name, document))) for name in found), default=0):
            raise errors[max(errors)]
        return found

    def _of_columns(self, columns: dict[str, list[Any]]) -> Cells:
        check_table(0, len(columns), self.options)
        frame = pl.DataFrame([column(name, values) for name, values in columns.items()])
        return Cells.of(frame, value=name_among(frame.columns, "values") if frame.width == 2 else None)


def _end_of_path(document: Any, steps: Sequence[str]) -> tuple[Any, int]:
    """The deepest list or object on a path in which its end is a column, and the steps that lead to it."""
    part, taken = document, 0
    for step in steps[:-1]:
        if not isinstance(inner := lookup(part, step), dict | list):
            break
        part, taken = inner, taken + 1
    return part, taken


def _paired(value: Any) -> Any:
    """Solr lists each time and its count by turns."""
    alternates = isinstance(value, list) and len(value) > 2 and not len(value) % 2 and isinstance(value[0], str)
    if alternates and type(value[1]) in (int, float) and _are_times("", value[:18:2]):
        return [value[at : at + 2] for at in range(0, len(value), 2)]
    return value


def _are_names(labels: Sequence[Any]) -> bool:
    """Whether labels are of columns, one of them the time, and not of the points along an axis."""
    return any(isinstance(label, str) and TIME_NAME.fullmatch(words_of(label)) for label in labels)


def _arrays(item: Record) -> Iterator[tuple[str, list[Any]]]:
    yield from ((name, value) for name, value in fields(item) if isinstance(value, list) and value)
    yield from (("time", [*value]) for value in item.values() if isinstance(value, dict) and _by_time(value))


def _parallel_arrays(document: Record, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """The arrays of plain values, also those in objects and in a short list of metrics, each with its name."""
    for name, value in document.items():
        if isinstance(value, dict):
            yield from _parallel_arrays(value, f"{prefix}{name}.")
        elif not (isinstance(value, list) and value):
            continue
        elif not isinstance(value[0], list | dict):
            yield prefix + name, value
        elif all(isinstance(item, list) and len(item) > len(value) for item in value):
            legends = [other for other in document.values() if isinstance(other, list) and len(other) == len(value)]
            legend = next((other for other in legends if isinstance(other[0], str)), None)
            yield from zip(map(str, legend or (f"{prefix}{name}.{at}" for at in range(len(value)))), value, strict=True)
        elif all(isinstance(item, dict) for item in value) and any(_arrays(dict(value[0]))):
            for at, (item, label) in enumerate(zip(value, _names_of(value), strict=True)):
                inner = dict(_parallel_arrays(item))
                for part, values in inner.items():
                    yield (label or f"{prefix}{name}.{at}") + f".{part}" * (len(inner) > 1), values


def _is_time(value: Any) -> bool:
    return (isinstance(value, str) and kind_of(value) == "date") or is_epoch(value)


def _are_times(name: str, values: Sequence[Any]) -> bool:
    """Dates are. Large numbers are if they are called so or, without a name, if they run one way."""
    some = [value for value in values[:9] if value is not None]
    if not some or not all(map(_is_time, some)):
        return False
    if isinstance(some[0], str) and kind_of(some[0]) == "date":
        return True
    if name:
        return names_time(name) or words_of(name) in ("key", "x")
    numbers = list(map(float, some))
    return sorted(set(numbers)) in (numbers, numbers[::-1])


def _holds_times(name: str, array: list[Any]) -> bool:
    first = array[0]
    if isinstance(first, dict):
        return any(_are_times(field, [value]) for field, value in fields(first))
    if isinstance(first, list):
        return any(map(_is_time, first[:2]))
    return _are_times(name, array)


def _by_time(value: Record) -> bool:
    return len(value) >= _FEWEST_POINTS and _is_time(next(iter(value)))


def _has_pairs(item: Record) -> bool:
    return any(isinstance(value[0], list) for _, value in _arrays(item))


def _is_graphite(frame: pl.DataFrame, timed: Sequence[bool]) -> bool:
    """Graphite puts the time last. Where a growing count looks like one too, the times are those with even steps."""
    steps = [cells.cast(pl.Float64, strict=False).diff().n_unique() for cells in frame]
    return all(timed) and steps[1] < steps[0]


def _names_of(items: Sequence[Record]) -> list[str]:
    """For each series its name: from the first field that tells them apart, or else from the first there is."""
    tried = [[_spelled(_described(item).get(field)) for item in items] for field in _NAMES]
    tried.append([" ".join(v for v in item.values() if isinstance(v, str) and not _is_time(v)) for item in items])
    complete = [names for names in tried if all(names)]
    return max(complete, key=lambda names: len(set(names)), default=tried[0])


def _described(item: Record) -> Record:
    """Grafana describes a frame's series in its last field."""
    last = lookup(item, "schema.fields.-1")
    return {"tags": last.get("labels"), "name": last.get("name")} if isinstance(last, dict) else item


def _spelled(name: Any) -> str:
    if not isinstance(name, dict):
        return "" if name is None or isinstance(name, list) else str(name)
    if "__name__" in name:
        return selector({label: str(text) for label, text in name.items()})
    return ",".join(f"{label}={text}" for label, text in fields(name))
