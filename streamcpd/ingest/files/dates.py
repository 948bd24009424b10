"""A column of text as dates. Polars parts the cells into days and clocks, and each distinct day is read once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import timedelta

import polars as pl

from streamcpd.durations import DAY
from streamcpd.errors import InputError
from streamcpd.ingest.files.numerals import locate, sample_of, without_missing
from streamcpd.ingest.months import in_english, month_numbers
from streamcpd.ingest.options import ReadOptions, cure, quoted
from streamcpd.ingest.times import AT, CLOCK, OTHER_CLOCKS, is_date, likely_orders, parted, start_of

_SAMPLE = 2000
_USUAL = re.compile(
    r"(?:\d{4}(?P<iso>[-/.])\d\d(?P=iso)\d\d|\d\d?(?P<mark>[-/.])\d\d?(?P=mark)\d{4})(?P<gap>[T ])"
    r"\d\d?:\d\d(?P<seconds>:\d\d(?:\.\d+)?)?(?P<half> [AP]M)?(?P<zone>Z|[+-]\d\d:\d\d)?"
)


def mostly_dates(cells: pl.Series) -> bool:
    """Whether a column of text is meant to hold dates, even if some cells spoil it."""
    sample = sample_of(cells)
    sample = sample[:: len(sample) // 25 + 1]
    return 2 * sum(map(is_date, in_english(sample))) > len(sample)


def dates(cells: pl.Series, options: ReadOptions, rows: pl.Series | None = None) -> pl.Series:
    """A column of text as dates: in UTC if the cells have offsets, else as written."""
    if options.time_format:
        return _complete(cells, _read_given(cells, options.time_format), options, rows)
    if (read := _read_usual(cells, options)) is not None:
        return read
    filled = without_missing(cells, options)
    for pattern, plain in OTHER_CLOCKS.items():
        if filled.gather_every(len(cells) // _SAMPLE + 1).str.contains(pattern).any():
            filled = filled.str.replace(pattern, plain)
    # A pattern for the whole cell would take five times as long as one that begins at the clock.
    before = filled.str.splitn(":", 2).struct[0].str.strip_chars_end("0123456789")
    parts = filled.str.strip_prefix(before).str.extract_groups(f"^{CLOCK}(.*)$").struct.unnest()
    days = (before + AT + parts[:, -1]).fill_null(filled)
    distinct = days.drop_nulls().unique(maintain_order=True)
    english, places = in_english(distinct.to_list()), days.cast(pl.Enum(distinct)).to_physical()
    clock = _durations(parts).fill_null(timedelta())
    clock = clock.set(clock >= timedelta(seconds=DAY), None)
    _refuse_days_without_year(cells, english, rows)
    orders = [options.date_order] if options.date_order else likely_orders(english)
    best, *others = (_starts(cells, english, places, order) + clock for order in orders)
    best = _complete(cells, best, options, rows)
    for other in others:
        if (differs := (best != other).fill_null(False)).any():
            both = " or ".join(f"{reading.filter(differs)[0]:%d %B %Y}".lstrip("0") for reading in (best, other))
            raise InputError(
                f"column {quoted(cells.name)}: {locate(cells, differs, rows)} may be {both}. "
                f"Say which with {cure('date_order', *orders)}"
            )
    return best


def _read_usual(cells: pl.Series, options: ReadOptions) -> pl.Series | None:
    """The quick way: all cells are in digits as the first is, and a sample proves the order of day and month."""
    if not (first := len(cells) and _USUAL.fullmatch(cells[0] or "")):
        return None
    orders = ["ymd"] if first["iso"] else [options.date_order] if options.date_order else None
    orders = orders or likely_orders([parted(cell)[0] for cell in sample_of(cells)[::10]])
    if len(orders) > 1 or (first["mark"] and orders == ["ymd"]):
        return None
    day = (first["iso"] or first["mark"]).join(f"%{part}" for part in orders[0].replace("y", "Y"))
    clock = f"%{'I' if first['half'] else 'H'}:%M" + ":%S%.f" * bool(first["seconds"]) + " %p" * bool(first["half"])
    read = _read_given(cells, day + first["gap"] + clock + "%#z" * bool(first["zone"]))
    return read if read.null_count() == cells.null_count() and (read.dt.year() >= 100).all() else None


def _starts(cells: pl.Series, days: Sequence[str], places: pl.Series, order: str) -> pl.Series:
    """The midnight of each cell's day, or null."""
    starts = [start_of(day, order) for day in days]
    if any(start.year < 1969 for start in starts if start):  # Beside 1950, the year 30 is no forecast.
        starts = [start_of(day, order, 0) for day in days]
    zoned = {bool(start.tzinfo): place for place, start in enumerate(starts) if start}
    if len(zoned) > 1:
        with_offset, without = (quoted(cells.filter(places == zoned[kind])[0]) for kind in (True, False))
        raise InputError(
            f"column {quoted(cells.name)} mixes times with an offset, such as {with_offset}, and without, such "
            f"as {without}, so their order is unknown. Write them all one way"
        )
    plain = [start and start.replace(tzinfo=None) - (start.utcoffset() or timedelta()) for start in starts]
    return pl.Series(plain, dtype=pl.Datetime("us", "UTC" if True in zoned else None)).gather(places)


def _refuse_days_without_year(cells: pl.Series, days: Sequence[str], rows: pl.Series | None) -> None:
    """Jan-10 is how spreadsheets write January 2010, but in a list that stays within a month it is a day."""
    some = pl.Series(days[:_SAMPLE], dtype=pl.String)
    month, number = some.str.extract_groups(r"^([A-Za-z]+)\W+([0-2]\d|3[01])$").struct.unnest()
    if not month.null_count() and 2 * (month == month.shift()).sum() >= len(month) > 1:
        raise InputError(
            f"column {quoted(cells.name)}: {locate(cells, cells.is_not_null(), rows)} may be a day without a year. "
            f"Keep the rows' order with --time none or, if {number[0]} is a year, give {cure('time_format')}"
        )


def _complete(cells: pl.Series, read: pl.Series, options: ReadOptions, rows: pl.Series | None) -> pl.Series:
    if read.null_count() and (spoilt := read.is_null() & without_missing(cells, options).is_not_null()).any():
        raise InputError(
            f"column {quoted(cells.name)}: {locate(cells, spoilt, rows)} cannot be read as a date. Correct it, keep "
            f"the rows' order with --time none, or give its spelling as in {cure('time_format', repr('%d/%m/%Y'))}"
        )
    return read.alias(cells.name)


def _read_given(cells: pl.Series, time_format: str) -> pl.Series:
    try:
        # Python's %f is a fraction of a second, where that of polars counts nanoseconds.
        spelling = time_format.replace(".%f", "%.f")
        return cells.str.to_datetime(spelling, time_unit="us", strict=False, cache=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"time format {time_format!r} cannot be used: {str(error).splitlines()[0]}") from None


def clocks(cells: pl.Series, options: ReadOptions, rows: pl.Series | None = None) -> pl.Series:
    """A column of times of day, or of hours and minutes that have passed, as durations."""
    return _complete(cells, _durations(cells.str.extract_groups(f"^{CLOCK}$").struct.unnest()), options, rows)


def _durations(parts: pl.DataFrame) -> pl.Series:
    """From the groups of ``CLOCK``."""
    hour, minute = (parts[:, place].cast(pl.Float64) for place in range(2))
    second, half = parts[:, 2].str.replace(",", ".", literal=True).cast(pl.Float64), parts[:, 3]
    hour = hour.zip_with(half.is_null(), hour % 12 + 12 * half.is_in(["p", "P"]).cast(pl.Float64))
    total = (hour * 3600 + minute * 60 + second.fill_null(0)) * 1e6
    return total.round().cast(pl.Int64, strict=False).cast(pl.Duration("us"))


def month_column(cells: pl.Series) -> pl.Series | None:
    """As ``month_numbers``, for a column."""
    names = cells.drop_nulls().unique().to_list()
    numbers = month_numbers(names)
    return cells.replace_strict(names, numbers, return_dtype=pl.Int64) if numbers else None
