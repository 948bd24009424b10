"""From a table to the series that it holds."""

from __future__ import annotations

import logging
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import holds_numbers, is_constant
from streamcpd.ingest.files.table import FileTable
from streamcpd.ingest.files.timeline import seconds
from streamcpd.ingest.options import quoted
from streamcpd.wording import moment, printable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelledSeries:
    """What ``detect`` takes, with a ``key`` for programs and a ``label`` for people.

    ``data`` is a column of samples or of the times of events, a frame of vectors, or the times in each channel.
    ``span`` is the time for which events were observed.
    """

    key: Hashable
    label: str
    data: pl.Series | pl.DataFrame | dict[str, pl.Series]
    times: pl.Series | None = None
    span: tuple[float, float] | tuple[None, None] = (None, None)
    labels: Mapping[str, str] = field(default_factory=dict)


def between(table: FileTable, since: float | None, until: float | None) -> FileTable:
    """The rows from one time to another, both included."""
    assert table.time is not None
    column = table.frame[table.time]
    times = seconds(column)
    keep = pl.Series((times >= (-np.inf if since is None else since)) & (times <= (np.inf if until is None else until)))
    if not keep.any():
        span = f"from {moment(column.min())} to {moment(column.max())}"
        raise InputError(f"has no rows between --since and --until. It runs {span}")
    return replace(table, frame=table.frame.filter(keep), rows=table.rows.filter(keep))


def sampled_series(
    table: FileTable, values: Sequence[str], keys: Sequence[str], together: bool
) -> list[LabelledSeries]:
    """A series for each key and column, or for each key alone if the columns are taken ``together``."""
    frames = {name: _values(table, name) for name in values}
    if list(frames) == [table.value] and table.keys and is_constant(names := table.frame[table.keys[0]]) and names[0]:
        frames = {names[0]: frames[values[0]].select(pl.first().alias(names[0]))}
    if together:
        vectors = pl.DataFrame([column for frame in frames.values() for column in frame])
        if len(frames) > 1 and (whole := _usable_rows(vectors)) < 0.9 * max(map(_usable_rows, frames.values())):
            cure = "Without a detector, each column is looked at in all its rows"
            log.info("only %s of %s rows have every column, and only those count. %s", whole, len(vectors), cure)
        frames = {", ".join(frames): vectors}
    found = []
    for key, places in _groups(table.frame, keys):
        times = table.frame[table.time][places] if table.time else None
        for name, frame in frames.items():
            data = frame.to_series()[places] if frame.width == 1 else frame[places]
            found.append(_series((*key, name) if len(frames) > 1 else key, name, data, times))
    return found


def event_series(
    table: FileTable, keys: Sequence[str], channel: str | None, since: float | None, until: float | None
) -> list[LabelledSeries]:
    """For each key, the times of its rows: in one column, or in one for each value of the column ``channel``."""
    assert table.time is not None
    frame = table.frame.drop_nulls(table.time)
    ends = seconds(frame[table.time].gather([0, -1]) if len(frame) else frame[table.time])
    if len(set(ends)) < 2:
        raise InputError(f"column {quoted(table.time)} needs two different times or more to give a rate")
    # All keys share the file's span, so that one that falls silent shows.
    span = (ends[0] if since is None else since, ends[1] if until is None else until)
    channels = [name for (name,), _ in _groups(frame, [channel])] if channel else []
    found = []
    for key, places in _groups(frame, keys):
        times = frame[table.time][places].alias("")
        if channel:
            labels = frame[channel][places].cast(pl.String)
            data = {printable(name) or "(none)": times.filter(labels.eq_missing(name)) for name in channels}
        found.append(replace(_series(key, "events", data if channel else times), span=span))
    return found


def _values(table: FileTable, name: str) -> pl.DataFrame:
    """A column's numbers, or a column for each place in its vectors."""
    column = table.frame[name]
    if column.dtype != pl.List or not holds_numbers(column):
        frame = table.numbers(name).to_frame()
    else:
        lengths = column.list.len().drop_nulls().unique().sort()
        if len(lengths) != 1 or not lengths[0]:
            raise InputError(f"column {quoted(name)} holds lists of {lengths[0]} to {lengths[-1]} numbers, not vectors")
        frame = pl.DataFrame({f"{name}[{at}]": column.list.get(at).cast(pl.Float64) for at in range(lengths[0])})
    unusable = len(frame) - _usable_rows(frame)
    if unusable == len(frame):
        raise InputError(f"column {quoted(name)} has no values")
    if unusable:
        log.info("skipped %s of %s rows, which have no value in %s", f"{unusable:,}", f"{len(frame):,}", quoted(name))
    return frame


def _usable_rows(frame: pl.DataFrame) -> int:
    return frame.select(pl.all_horizontal(pl.all().is_finite()).sum()).item()


def _groups(frame: pl.DataFrame, keys: Sequence[str]) -> list[tuple[tuple, pl.Series | slice]]:
    """Each key, as text, with the places of its rows."""
    if not keys:
        return [((), slice(None))]
    if nested := [name for name in keys if frame[name].dtype.is_nested()]:
        raise InputError(f"column {quoted(nested[0])} holds lists, which cannot be keys")
    labels = pl.DataFrame({f"key{place}": frame[name].cast(pl.String) for place, name in enumerate(keys)})
    groups = labels.with_row_index("places").group_by(labels.columns).agg("places")
    found = zip(groups.select(labels.columns).iter_rows(), groups["places"], strict=True)
    return sorted(found, key=lambda group: [_natural_order(part or "") for part in group[0]])


def _natural_order(text: str) -> tuple[str, str]:
    """web-2 before web-10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), text), text


def _series(
    key: tuple, name: str, data: pl.Series | pl.DataFrame | dict, times: pl.Series | None = None
) -> LabelledSeries:
    if not key:
        return LabelledSeries(None, printable(name), data, times)
    return LabelledSeries(key if len(key) > 1 else key[0], printable(key) or "(no key)", data, times)
