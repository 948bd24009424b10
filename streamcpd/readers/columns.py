"""Which column is which: the time, the values, and the keys that tell series apart."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers.dates import is_clock, mostly_dates
from streamcpd.readers.moments import epoch_seconds
from streamcpd.readers.numerals import mostly_numbers, sample_of
from streamcpd.readers.options import listed, quoted

TIME_NAME = re.compile(
    r"(t|ts|ds|time|times|date|date ?time|time ?stamp|epoch|unix ?time|year|month|week|day|period|elapsed|seconds"
    r"|zeit|datum|zeitstempel|fecha|temps)( (s|sec|ms|us|ns|min|h|utc))?"
)
TIME_WORD = re.compile(r"time|date|stamp|epoch|created|updated|\b(ts|at)$")
_INDEX_NAME = re.compile(r"index|idx|row|n|i|no|nr|step|sample|seq|unnamed 0|index level 0|")
_LABEL_NAME = re.compile(r"(.* )?(id|key|channel|partition|offset)|year|month|day|hour|minute|second")
EPOCH_RANGE = (1e8, 4.2e9)  # 1973 to 2103


def words_of(name: str) -> str:
    """A column's name in lower case and without punctuation: ``"time s"`` for ``"Time (s)"``."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def column_named(frame: pl.DataFrame, name: str) -> str:
    """The column that a user means: by its name, in any letter case, or by its number from 1."""
    if name in frame.columns:
        return name

    def folded(text: str) -> list[str]:
        return unicodedata.normalize("NFKC", text).casefold().split()

    alike = [column for column in frame.columns if folded(column) == folded(name)]
    if len(alike) == 1:
        return alike[0]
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


def _steps(column: pl.Series) -> np.ndarray:
    steps = np.diff(column.drop_nulls().to_physical().cast(pl.Float64).to_numpy())
    return steps[steps != 0]


def _runs_one_way(column: pl.Series) -> bool:
    """Mostly, that is: a time starts again with each series of a file."""
    steps = _steps(column)
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9)


def _counts_rows(column: pl.Series) -> bool:
    if not column.dtype.is_numeric() or column.null_count() or len(column) < 3:
        return False
    if len(column) > 1000 and not _counts_rows(column.head(1000)):
        return False
    steps = _steps(column)
    return len(steps) == len(column) - 1 and bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def _time_rank(column: pl.Series, is_first: bool, has_other_numbers: bool) -> int:
    """How strongly a column suggests itself as the time, from 0 for not at all."""
    words = words_of(column.name)
    named = TIME_NAME.fullmatch(words) is not None
    if column.dtype == pl.Datetime or (column.dtype == pl.String and mostly_dates(column)):
        # A date that never changes is that of the export.
        return 5 + named if (column != column.drop_nulls().first()).any() else 1
    if holds_clocks(column):
        return 3
    if column.dtype == pl.String:
        # Dates in a spelling that is not known: better an error than rows in an unknown order.
        return 2 * (words in ("date", "datetime", "date time", "timestamp", "datum") and not mostly_numbers(column))
    if not (column.dtype.is_numeric() or column.dtype == pl.Duration):
        return 0
    nameless = column.name.isdecimal() or _INDEX_NAME.fullmatch(words) is not None
    # "response_time" and even "time" may be a measurement, so the name alone is not enough.
    if (named or TIME_WORD.search(words)) and column.dtype.is_numeric() and holds_epochs(column):
        return 5 + named
    if not has_other_numbers:
        return 0
    if named and _runs_one_way(column):
        return 4
    if nameless and column.dtype.is_numeric() and holds_epochs(column) and _runs_one_way(column):
        return 4
    return int((is_first or nameless) and _counts_rows(column) and (nameless or column[1] > column[0]))


def find_time(frame: pl.DataFrame, exclude: Collection[str] = ()) -> str | None:
    """The column that orders the rows, if there is one.

    >>> find_time(pl.DataFrame({"response_time": [0.3, 0.1, 0.2], "ts": [1700000000, 1700000060, 1700000120]}))
    'ts'
    """
    numeric = {column.name for column in frame if holds_numbers(column)}
    calendar = {words_of(name): name for name in numeric if name not in exclude}
    ranks = {
        column.name: _time_rank(column, place == 0, bool(numeric - {column.name}))
        for place, column in enumerate(frame)
        if column.name not in exclude and column.null_count() < len(column)
    }
    best = max(ranks.values(), default=0)
    if best < 5 and {"year", "month"} <= calendar.keys():
        return calendar["year"]
    candidates = [name for name, rank in ranks.items() if rank == best and rank]
    if len(candidates) > 1 and best > 1:
        # Where they all put the rows in the same order, as the start and end of a period do, the first will serve.
        orders = [frame[name].arg_sort() for name in candidates]
        ascending = all(frame[name].is_sorted() for name in candidates)
        if not ascending and not all(order.equals(orders[0]) for order in orders):
            raise InputError(f"the time may be in {listed(candidates)}. Choose one with --time (in a config: time)")
    return candidates[0] if candidates else None


def unread_times(frame: pl.DataFrame) -> str | None:
    """A column of text that looks as if it named the times: it has digits, and differs from row to row."""
    for column in frame.head(100).select(pl.col(pl.String)):
        if column.str.contains("[0-9]").all() and column.n_unique() > len(column) / 2 and not holds_numbers(column):
            return column.name
    return None


def find_values(frame: pl.DataFrame, exclude: Collection[str] = ()) -> list[str]:
    """The columns that may hold the values. Row numbers, ids and constants count only if there is nothing else.

    >>> find_values(pl.DataFrame({"row": [1, 2, 3], "host": ["a", "b", "a"], "ms": [7.0, 9.5, 8.1]}))
    ['ms']
    """
    columns = [column for column in frame if column.name not in exclude]
    numeric = [column for column in columns if holds_numbers(column)]
    unlabelled = [column for column in numeric if not _LABEL_NAME.fullmatch(words_of(column.name))]
    measured = [
        column
        for column in unlabelled
        if column.dtype == pl.List
        or not (
            _counts_rows(column)
            or (column == column.drop_nulls()[0]).all()
            or (TIME_WORD.search(words_of(column.name)) and column.dtype.is_numeric() and holds_epochs(column))
        )
    ]
    flags = [column for column in columns if column.dtype == pl.Boolean]
    return [column.name for column in measured or unlabelled or numeric or flags]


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
