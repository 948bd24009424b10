"""The order of rows that have no times. If the newest come first and nobody notices, each rise shows as a fall."""

from __future__ import annotations

import logging
import re
from itertools import pairwise

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import holds_numbers, words_of
from streamcpd.ingest.options import cure, quoted

log = logging.getLogger(__name__)

_SERIAL_NAME = re.compile(r"(.* )?(build|run|job|pipeline|revision|release|version|iteration|number|no|nr|id)")
_FEWEST_ROWS, _SAMPLE = 8, 1000


def runs_backwards(frame: pl.DataFrame) -> bool:
    """Whether times that cannot be read, or serial numbers, show that the newest row comes first."""
    unread = next(filter(_may_name_times, frame), None)
    serials = (one for one in frame if one.dtype.is_integer() and _SERIAL_NAME.fullmatch(words_of(one.name)))
    if (falling := next(filter(_counts_down, serials if unread is None else [unread, *serials]), None)) is not None:
        log.info("%s counts down, so the rows were reversed. --time none keeps their order", quoted(falling.name))
        return True
    if unread is not None:
        _refuse_falling_years(unread)
        log.info("%s could not be read as times, so the rows were taken in the file's order", quoted(unread.name))
    return False


def _may_name_times(column: pl.Series) -> bool:
    """Whether it is text that has digits, and differs from row to row."""
    head = column.head(100)
    if head.dtype != pl.String or not head.str.contains("[0-9]").all():
        return False
    return head.n_unique() > len(head) / 2 and not holds_numbers(head)


def _counts_down(column: pl.Series) -> bool:
    """Whether most cells have smaller numbers in them than the last. A few do not, where a month or a year begins."""
    cells = column.head(_SAMPLE).drop_nulls().cast(pl.String)
    rows = [list(map(int, re.findall("[0-9]{1,20}", cell))) for cell in cells]
    steps = [{b < a for a, b in zip(*pair, strict=False) if a != b} for pair in pairwise(rows)]
    return len(rows) >= _FEWEST_ROWS and steps.count({True}) > 0.7 * len(steps) > 4 * steps.count({False})


def _refuse_falling_years(unread: pl.Series) -> None:
    """The order within each year is unknown."""
    years = unread.str.extract(r"\b((?:19|20)\d\d)\b").cast(pl.Int32)
    if not years.null_count() and years[0] > years[-1] and years.is_sorted(descending=True):
        raise InputError(
            f"column {quoted(unread.name)} seems to run back in time, but {quoted(unread[0])} cannot be read as a "
            f"date. Name it with --time and give its spelling with {cure('time_format')}, or put the oldest row first"
        )
