"""Which column is which: the time, the values, and the keys that tell series apart."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from itertools import product

import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.cells import name_among
from streamcpd.ingest.files.dates import mostly_dates
from streamcpd.ingest.files.numerals import mostly_numbers, resembles_numbers, sample_of
from streamcpd.ingest.options import listed, quoted
from streamcpd.ingest.times import EPOCH_RANGE, epoch_seconds, is_clock
from streamcpd.ingest.units import compound_seconds

TIME_NAME = re.compile(
    r"(t|ts|ds|time|times|date|date ?time|time ?stamp|epoch|unix ?time|year|month|week|day|period|elapsed|seconds"
    r"|time period|ref date|zeit|datum|zeitstempel|jahr|fecha|año|temps|année)( (s|sec|ms|us|ns|min|h|utc))?"
)
TIME_WORD = re.compile(r"time|date|stamp|epoch|created|updated|\b(ts|at)$")
_INDEX_NAME = re.compile(r"index|idx|row|n|i|no|nr|step|sample|seq|unnamed 0|index level 0|")
_LABEL_NAME = re.compile(r"(.* )?(id|key|channel|partition|offset)|year|month|day|hour|minute|second")
_DURATION_WORD = re.compile(r"duration|elapsed|took|latency|dauer|durée|\b(run|wall|cpu|lap|real|build) ?time|^real$")
_CALENDAR_WORDS = {
    **dict.fromkeys(["yy", "yyyy", "yr", "jahr", "année", "año", "ano", "anno", "jaar", "år", "rok"], "year"),
    **dict.fromkeys(["mo", "monat", "mois", "mes", "mês", "mese", "maand", "månad"], "month"),
    **dict.fromkeys(["tag", "jour", "día"], "day"),
}
# These count only after the part before, as short: on their own, mm is rain and hr a pulse.
_SHORT_PARTS = {
    **dict.fromkeys(product(["yy", "yyyy"], ["mm"]), "month"),
    **dict.fromkeys(product(["mm", "mo"], ["dd", "dy"]), "day"),
    **dict.fromkeys(product(["dd", "dy"], ["hh", "hr"]), "hour"),
    **dict.fromkeys(product(["hh", "hr"], ["mm", "mn"]), "minute"),
}
CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def words_of(name: str) -> str:
    """A column's name in lower case and without punctuation: ``"time s"`` for ``"Time (s)"``."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def names_time(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(words := words_of(name)) or TIME_WORD.search(words))


def calendar_columns(names: Iterable[str]) -> dict[str, str]:
    """The columns that hold the parts of ``CALENDAR``, by the part.

    >>> calendar_columns(["YY", "MM", "DD", "hh", "mm"])["minute"], calendar_columns(["Jahr", "mm"])
    ('mm', {'year': 'Jahr'})
    """
    found, last = {}, ""
    for name in names:
        words = words_of(name)
        if (part := _SHORT_PARTS.get((last, words)) or _CALENDAR_WORDS.get(words, words)) in CALENDAR:
            found[part] = name
        last = words
    return found


def column_named(frame: pl.DataFrame, name: str) -> str:
    """The column that a user means: as for ``name_among``, or by its number from 1."""
    if found := name_among(frame.columns, name):
        return found
    if name.isdecimal() and 1 <= int(name) <= frame.width:
        return frame.columns[int(name) - 1]
    raise InputError(f"has no column {quoted(name)}. Its columns are {listed(frame.columns, 30)}")


def holds_numbers(column: pl.Series) -> bool:
    """Whether a column is meant to hold numbers and has any."""
    if column.dtype == pl.String:
        return mostly_numbers(column)
    kind = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
    return (kind.is_numeric() or kind == pl.Duration) and column.null_count() < len(column)


def holds_clocks(column: pl.Series) -> bool:
    """Whether a column holds times of day without dates."""
    sample = sample_of(column) if column.dtype == pl.String else []
    return 2 * sum(map(is_clock, sample)) > len(sample)


def holds_epochs(column: pl.Series) -> bool:
    """Whether all numbers of a column are epochs of our time, in any unit."""
    finite = column.filter(column.is_finite())
    ends = np.array([finite.min(), finite.max()] if len(finite) else [], dtype=float)
    # Ends that are this close share their unit with all between them.
    in_seconds = epoch_seconds(ends if len(ends) and ends[1] < 100 * ends[0] else finite.to_numpy())
    return len(in_seconds) > 0 and EPOCH_RANGE[0] <= in_seconds.min() and in_seconds.max() <= EPOCH_RANGE[1]


def is_constant(column: pl.Series) -> bool:
    """Whether all filled cells are the same."""
    filled = column.drop_nulls()
    return not column.dtype.is_nested() and all(
        part.is_empty() or (part == part[0]).all() for part in (filled[:9], filled)
    )


def _steps(column: pl.Series) -> np.ndarray:
    values = column.drop_nulls().to_physical().cast(pl.Float64).to_numpy()
    steps = np.diff(values[np.isfinite(values)])
    return steps[steps != 0]


def _runs_one_way(column: pl.Series) -> bool:
    """Mostly, that is: a time starts again with each series of a file."""
    steps = _steps(column)
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9)


def _are_even(steps: np.ndarray) -> bool:
    return bool(np.mean(steps == np.median(steps)) >= 0.9)


def _counts_rows(column: pl.Series) -> bool:
    if not column.dtype.is_numeric() or column.null_count() or len(column) < 3:
        return False
    first, second, third = column.head(3)
    if not math.isclose(second - first, third - second, rel_tol=1e-5):
        return False
    steps = _steps(column)
    return len(steps) == len(column) - 1 and bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def _holds_years(column: pl.Series) -> bool:
    if not column.dtype.is_integer() or len(column) < 8 or not 1600 <= (column[0] or 0) <= 2100:
        return False
    steps = _steps(column)
    return (
        column.is_between(1600, 2100).all() and len(steps) > 6 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.9
    )


def _time_rank(column: pl.Series, is_first: bool, has_other_numbers: bool) -> int:
    """How strongly a column suggests itself as the time, from 0 for not at all."""
    words = words_of(column.name)
    named = TIME_NAME.fullmatch(words) is not None
    if column.dtype == pl.Datetime or (column.dtype == pl.String and mostly_dates(column)):
        return 5 + named
    if holds_clocks(column):
        return 3
    if column.dtype == pl.String:
        # Dates in a spelling that is not known: better an error than rows in an unknown order.
        return 2 * (words in ("date", "datetime", "date time", "timestamp", "datum") and not mostly_numbers(column))
    if not (column.dtype.is_numeric() or column.dtype == pl.Duration):
        return 0
    nameless = column.name.isdecimal() or _INDEX_NAME.fullmatch(words) is not None
    # "response_time" and even "time" may be a measurement, so the name alone is not enough.
    if names_time(column.name) and column.dtype.is_numeric() and holds_epochs(column):
        return 5 + named
    if not has_other_numbers:
        return 0
    if named and _runs_one_way(column):
        return 4
    if column.dtype.is_numeric() and holds_epochs(column) and _runs_one_way(column):
        # Under another name it may be a count of bytes, but that does not move in even steps.
        steps = _steps(column.head(1000))
        if nameless or words in ("key", "x", "clock", "when") or (len(steps) > 6 and _are_even(steps)):
            return 4
    if _holds_years(column):
        return 3
    return int((is_first or nameless) and _counts_rows(column) and (nameless or column[1] > column[0]))


def find_durations(frame: pl.DataFrame, wanted: Collection[str], exclude: Collection[str]) -> list[str]:
    """The columns whose cells, such as ``1:10``, are lengths of time and not times of day.

    They are asked for as values. Or they rise and fall, and either their name says so or the rows are numbered.
    """
    found = []
    for column in frame.select(pl.col(pl.String)):
        if column.name in exclude or not holds_clocks(column):
            continue
        lengths = pl.Series([compound_seconds(cell) for cell in column.head(1000).drop_nulls()], dtype=pl.Float64)
        numbered = any(map(_counts_rows, frame)) and pl.Datetime not in frame.dtypes
        measured = (numbered or _DURATION_WORD.search(words_of(column.name))) and not _runs_one_way(lengths)
        if column.name in wanted or (measured and not is_constant(column)):
            found.append(column.name)
    return found


def find_time(frame: pl.DataFrame, exclude: Collection[str] = ()) -> str | None:
    """The column that orders the rows, if there is one.

    >>> find_time(pl.DataFrame({"response_time": [0.3, 0.1, 0.2], "ts": [1700000000, 1700000060, 1700000120]}))
    'ts'
    """
    numeric = {column.name for column in frame if holds_numbers(column)}
    calendar = calendar_columns(name for name in frame.columns if name not in exclude)
    ranks = {
        column.name: _time_rank(column, place == 0, len(numeric) > (column.name in numeric))
        for place, column in enumerate(frame)
        if column.name not in exclude and column.null_count() < len(column)
    }
    ranks = {name: rank for name, rank in ranks.items() if rank}
    if frame.width > 1 and len(frame) > 2:  # A time that never changes is that of the export.
        ranks = {name: rank for name, rank in ranks.items() if not is_constant(frame[name])}
    if len(rivals := [name for name, rank in ranks.items() if rank >= 3 and not holds_clocks(frame[name])]) > 1:
        # So is one that changes only from one series to the next.
        counts = {name: frame[name].head(100_000).n_unique() for name in rivals}
        for name, count in counts.items():
            if 5 * count <= max(counts.values()) and not TIME_NAME.fullmatch(words_of(name)):
                del ranks[name]
    best = max(ranks.values(), default=0)
    if best < 5 and calendar.get("year") in numeric and "month" in calendar:
        return calendar["year"]
    candidates = [name for name, rank in ranks.items() if rank == best and rank]
    if len(candidates) > 1 and best > 1:
        # Where they all put the rows in the same order, as the start and end of a period do, the first will serve.
        orders = [frame[name].arg_sort() for name in candidates]
        ascending = all(frame[name].is_sorted() for name in candidates)
        if not ascending and not all(order.equals(orders[0]) for order in orders):
            raise InputError(f"the time may be in {listed(candidates)}. Choose one with --time (in a config: time)")
    return candidates[0] if candidates else None


def find_values(frame: pl.DataFrame, exclude: Collection[str] = ()) -> list[str]:
    """The columns that may hold the values. Row numbers and ids count only if there is nothing else.

    Constants do only if nothing at all changes.

    >>> find_values(pl.DataFrame({"row": [1, 2, 3], "host": ["a", "b", "a"], "ms": [7.0, 9.5, 8.1]}))
    ['ms']
    """
    columns = [column for column in frame if column.name not in exclude]
    columns = [column for column in columns if not is_constant(column)] or columns
    numeric = [column for column in columns if holds_numbers(column)]
    unlabelled = [
        column for column in numeric if column.dtype.is_float() or not _LABEL_NAME.fullmatch(words_of(column.name))
    ]
    measured = [
        column
        for column in unlabelled
        if column.dtype == pl.List
        or not (
            _counts_rows(column)
            or (TIME_WORD.search(words_of(column.name)) and column.dtype.is_numeric() and holds_epochs(column))
        )
    ]
    flags = [column for column in columns if column.dtype == pl.Boolean]
    found = measured or list(filter(holds_readings, columns)) or unlabelled or numeric or flags
    return [column.name for column in found]


def holds_readings(column: pl.Series) -> bool:
    """Whether a column of text has many numbers in it, whether or not they can be read."""
    if column.dtype != pl.String or _LABEL_NAME.fullmatch(words_of(column.name)):
        return False
    return resembles_numbers(column) and not mostly_dates(column)


def find_keys(frame: pl.DataFrame, exclude: Collection[str] = (), *, any_integers: bool = False) -> list[str]:
    """The columns that may tell series apart: labels with a few values, each on many rows."""
    labels = [
        column
        for column in frame
        if column.name not in exclude
        and (column.dtype == pl.String or column.dtype.is_integer())
        and (any_integers or not holds_numbers(column) or _LABEL_NAME.fullmatch(words_of(column.name)))
    ]
    return [column.name for column in labels if 1 < column.drop_nulls().n_unique() <= len(frame) / 5]
