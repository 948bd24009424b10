"""Gives a table's columns their roles: as the user named them, or as the table suggests, or with a question."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import (
    calendar_columns,
    column_named,
    find_keys,
    find_values,
    holds_numbers,
    holds_readings,
    is_constant,
)
from streamcpd.ingest.files.numerals import sample_of
from streamcpd.ingest.files.table import FileTable
from streamcpd.ingest.files.timeline import read_times
from streamcpd.ingest.options import listed, quoted

log = logging.getLogger(__name__)

_ROWS_TO_JUDGE_KEYS = 200_000


def columns_named(table: FileTable, names: Sequence[str]) -> list[str]:
    """The columns that a user means, who may also have joined their names with commas."""
    parts = (part for name in names for part in ([name] if name in table.frame.columns else name.split(",")))
    try:
        return list(dict.fromkeys(column_named(table.frame, part) for part in parts))
    except InputError as error:
        series = (
            table.frame[table.keys[0]].drop_nulls().unique(maintain_order=True) if table.value and table.keys else ()
        )
        raise InputError(f"{error}{f', and its series {listed(list(series))}' * bool(len(series))}") from None


def holds_only_times(table: FileTable, keys: Sequence[str]) -> bool:
    """Whether the table is a list of moments, with nothing that was measured at them."""
    return table.time is not None and set(table.frame.columns) == {table.time, *keys}


def value_columns(table: FileTable, keys: Sequence[str], most: int = 1) -> list[str]:
    """The columns to look at when the user named none, if there are no more than ``most``."""
    if table.value:
        return [table.value]
    taken = {table.time or "", *keys, *table.keys}
    found = find_values(table.frame, exclude=taken)
    if len(found) > most:
        raise InputError(f"the values may be in {listed(found)}. Choose with --column, which can be repeated")
    others = [column for column in table.frame if column.name not in taken and column.name not in found]
    numeric = [column for column in others if holds_numbers(column) or holds_readings(column)]
    if not found:
        seen = ", ".join(_glimpse(column) for column in others if column.name not in {c.name for c in numeric})
        if numeric:
            raise InputError(
                f"the numbers in {listed([column.name for column in numeric])} never change, and no other column has "
                f"any ({seen[:300]}). To look at them all the same, name them with --column"
            )
        advice = ". If each row is an event, use --detector rate" if table.time else ""
        raise InputError(f"has no column of numbers ({', '.join(map(_glimpse, others[:6])) or 'only times'}){advice}")
    calendar = calendar_columns(table.frame.columns).values()
    if passed := [one.name for one in numeric if not is_constant(one) and one.name not in calendar]:
        log.info("the values were taken from %s. There are numbers in %s too", listed(found), listed(passed, 5))
    return found


def _glimpse(column: pl.Series) -> str:
    sample = ["[...]"] if column.dtype.is_nested() else sample_of(column.head(1000).cast(pl.String, strict=False))
    return f"{quoted(column.name)} {f'has {quoted(sample[0])}' if sample else 'is empty'}"


def own_keys(table: FileTable, given: Sequence[str]) -> list[str]:
    """The keys that were given, and those of the file's form that it takes to keep its series apart."""
    keys, labels = list(given), table.frame.select(pl.nth(*map(table.frame.get_column_index, {*given, *table.keys})))
    labels = labels.unique()
    for key in table.keys:
        if key not in keys and len(labels[[*keys, key]].unique()) > (len(labels[keys].unique()) if keys else 1):
            keys.append(key)
    return keys


def key_columns(table: FileTable, values: Sequence[str]) -> list[str]:
    """The columns that tell series apart, where repeated times show that the file holds several."""
    taken, repeated = [table.time or "", *values], table.frame.clear()
    if table.time:
        times = table.frame[table.time]
        repeated = table.frame.filter((times == times.shift(1)) | (times == times.shift(-1)))
    if len(repeated) < len(table.frame) / 2:
        if labels := find_keys(table.frame, taken):
            log.info("all rows were taken as one series. If %s tells several apart, give --key", listed(labels, 3))
        return []
    if not (candidates := find_keys(repeated, taken, any_integers=True)):
        log.info("most times come more than once, but no column tells series apart, so all rows were taken as one")
        return []
    repeated = repeated.head(_ROWS_TO_JUDGE_KEYS)
    separating = [
        name
        for name in candidates
        if pl.DataFrame([repeated[str(table.time)], repeated[name]]).n_unique() > 0.99 * len(repeated)
    ]
    if len(separating) == 1:
        log.info("times repeat, so each %s was taken as a series. --key none takes all as one", quoted(separating[0]))
        return separating
    raise InputError(
        f"times repeat, so it may hold several series, told apart by {listed(separating or candidates)}. "
        "Choose with --key, which can be repeated, or take all rows as one series with --key none"
    )


def channel_column(table: FileTable, keys: Sequence[str]) -> str:
    """The column that says to which stream each event belongs."""
    others = [name for name in table.frame.columns if name not in (table.time, *keys)]
    candidates = find_keys(table.frame.select(others), any_integers=len(others) == 1)
    if len(candidates) != 1:
        raise InputError(f"name the column of the events' streams with --channel. It has {listed(table.frame.columns)}")
    return candidates[0]


def with_event_times(table: FileTable, named: Sequence[str], labels: Sequence[str]) -> FileTable:
    """The table with a time column, for which a bare column of numbers will do where rows are events."""
    if table.time is not None and not named:
        return table
    numeric = [column.name for column in table.frame if column.name not in labels and holds_numbers(column)]
    if len(candidates := named or numeric) != 1:
        raise InputError(f"name the column of the events' times with --time. It has {listed(table.frame.columns)}")
    times = read_times(table.frame[candidates[0]], table.options, table.rows)
    if not named and not (times.drop_nulls().is_sorted() or times.drop_nulls().is_sorted(descending=True)):
        raise InputError(
            f"{quoted(times.name)} rises and falls, unlike the times of events. If it does hold them, name it with "
            "--time. For counts or gaps, leave out --detector"
        )
    order = times.arg_sort()
    return replace(table, frame=table.frame.with_columns(times)[order], rows=table.rows[order], time=times.name)
