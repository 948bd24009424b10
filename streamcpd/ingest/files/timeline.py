"""The time column: reading it, and putting the rows in its order."""

from __future__ import annotations

import logging
import re

import numpy as np
import polars as pl

from streamcpd.durations import DAY
from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import CALENDAR, calendar_columns, holds_clocks, holds_epochs, words_of
from streamcpd.ingest.files.dates import clocks, dates, month_column, mostly_dates
from streamcpd.ingest.files.numerals import Notation, locate, mostly_numbers
from streamcpd.ingest.options import ReadOptions, quoted
from streamcpd.ingest.times import PER_SECOND, SERIAL_OF_1970, epoch_seconds

log = logging.getLogger(__name__)

_COMPACT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def seconds(times: pl.Series) -> np.ndarray:
    """A time column as floats, with NaN for none: epoch seconds for dates, which count as UTC if they have no zone.

    >>> seconds(pl.Series(["2024-01-01 00:00"]).str.to_datetime()).tolist()
    [1704067200.0]
    """
    if times.dtype == pl.Datetime:
        return times.dt.epoch("us").to_numpy() / 1e6
    return Notation().numbers(times).to_numpy()


def join_time_parts(frame: pl.DataFrame, time: str, options: ReadOptions, rows: pl.Series) -> pl.DataFrame:
    """Complete the time column from others: a date from a time of day beside it, a year from a month and a day."""
    by_words = calendar_columns(frame.columns)
    if by_words.get("year") == time and "month" in by_words:
        count = next((place for place, part in enumerate(CALENDAR) if part not in by_words), len(CALENDAR))
        parts = [frame[by_words[part]] for part in CALENDAR[:count]]
        if parts[1].dtype == pl.String and (months := month_column(parts[1])) is not None:
            parts[1] = months
        if all(part.dtype.is_integer() for part in parts):
            filled = [*(part.cast(pl.String) for part in parts), *("1", "1", "1", "0", "0", "0")[count:]]
            text = pl.select(pl.format("{}-{}-{} {}:{}:{}", *map(pl.lit, filled))).to_series().alias(time)
            return frame.with_columns(dates(text, ReadOptions(time_format="%Y-%m-%d %H:%M:%S"), rows))
    place = frame.columns.index(time)
    for other in frame.columns[place + 1 : place + 2] + frame.columns[max(place - 1, 0) : place]:
        day, clock = (frame[other], frame[time]) if holds_clocks(frame[time]) else (frame[time], frame[other])
        if holds_clocks(clock) and (day.dtype == pl.Datetime or (day.dtype == pl.String and mostly_dates(day))):
            day = day if day.dtype == pl.Datetime else dates(day, options, rows)
            if (day == day.dt.truncate("1d")).all():
                return frame.with_columns((day + clocks(clock, options, rows)).alias(time))
    return frame


def read_times(column: pl.Series, options: ReadOptions, rows: pl.Series) -> pl.Series:
    """A column as dates, as durations if it holds times of day, or as plain numbers if it holds neither."""
    if options.time_format and (column.dtype == pl.String or column.dtype.is_integer()):
        column = dates(column.cast(pl.String), options, rows)
    elif holds_clocks(column):
        column = _past_midnight(clocks(column, options, rows))
    elif column.dtype == pl.String and not mostly_numbers(column):
        column = dates(column, options, rows)
    elif not column.dtype.is_temporal():
        if not column.dtype.is_integer():
            column = Notation(options).numbers(column, rows)
            column = column.set(~column.is_finite().fill_null(True), None)
        column = _from_numbers(column, options)
    return _in_zone(column, options.timezone, rows) if options.timezone and column.dtype == pl.Datetime else column


def _past_midnight(clock: pl.Series) -> pl.Series:
    """Times of day, counted on where they pass midnight."""
    if (seconds(clock) > DAY).any():
        return clock
    steps = pl.Series(seconds(clock)).fill_nan(None).forward_fill().diff().fill_null(0)
    days = (steps < -DAY / 2).cast(pl.Int64).cum_sum() - (steps > DAY / 2).cast(pl.Int64).cum_sum()
    return clock + ((days - days.min()) * DAY * 10**6).cast(pl.Duration("us"))


def _from_numbers(column: pl.Series, options: ReadOptions) -> pl.Series:
    if column.null_count() == len(column):
        return column
    if options.time_unit == "excel":
        return _from_serials(column)
    if options.time_unit:
        return _from_epochs(column, PER_SECOND[options.time_unit])
    low, high = column.drop_nulls().cast(pl.Float64).to_numpy().min(), column.cast(pl.Float64).max()
    is_date = re.search("date|stamp|datum|day|month|period", words_of(column.name)) is not None
    digits = f"{low:.0f}"
    spelling = _COMPACT_FORMATS.get(len(digits))
    # Ten digits that start with 19 or 20 would be an epoch after 2030.
    if column.dtype.is_integer() and spelling and digits[:2] in ("19", "20") and (is_date or len(digits) > 6):
        text = column.cast(pl.String) + ("00" if len(digits) == 10 else "")
        read = text.str.to_datetime(spelling + "%M" * (len(digits) == 10), time_unit="us", strict=False)
        if read.null_count() == column.null_count():
            return read
    if holds_epochs(column):
        per_second = round(low / float(epoch_seconds(np.array(low))))
        if column.dtype.is_integer() and (column < low * 100).all():
            return _from_epochs(column, per_second)
        return _from_epochs(pl.Series(column.name, epoch_seconds(column.to_numpy()), nan_to_null=True), 1)
    if is_date and isinstance(high, float) and low >= 20_000 and high < 70_000:
        log.info("read the numbers in %s as a spreadsheet's dates", quoted(column.name))
        return _from_serials(column)
    if isinstance(high, float) and low >= 36_000 and high < 55_000:
        log.info("if the numbers in %s are a spreadsheet's dates, give --time-unit excel", quoted(column.name))
    return column


def _from_serials(column: pl.Series) -> pl.Series:
    # A serial number is good to a fraction of a millisecond only, and has no zone.
    return _from_epochs(((column - SERIAL_OF_1970) * (DAY * 1000.0)).round(), 1000).dt.replace_time_zone(None)


def _from_epochs(column: pl.Series, per_second: int) -> pl.Series:
    if (column.cast(pl.Float64).abs() / per_second > 2.5e11).any():
        raise InputError(f"column {quoted(column.name)} has times beyond the year 9999. Check --time-unit")
    if column.dtype.is_integer():
        micro = column // 1000 if per_second > 10**6 else column.cast(pl.Int64) * (10**6 // per_second)
    else:
        micro = (column * (1e6 / per_second)).round()
    return micro.cast(pl.Int64).cast(pl.Datetime("us", "UTC"))


def _in_zone(times: pl.Series, zone: str, rows: pl.Series) -> pl.Series:
    if getattr(times.dtype, "time_zone", None):
        return times.dt.convert_time_zone(zone)
    if _newest_first(seconds(times)):
        return _in_zone(times.reverse(), zone, rows.reverse()).reverse()
    early = times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    late = times.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null")
    if (skipped := early.is_null() & times.is_not_null()).any():
        raise InputError(f"column {quoted(times.name)}: clocks in {zone} never showed {locate(times, skipped, rows)}")
    # In the hour that comes twice, the second time starts where the clock steps back.
    twice = (early != late).fill_null(False)
    parts = pl.DataFrame({"back": times <= times.shift(), "run": twice.rle_id(), "twice": twice})
    if times.filter(~twice).is_duplicated().any():
        parts = parts.with_columns(back=times < times.shift())
    second = parts.select(pl.col("back").fill_null(False).cum_max().over("run") & pl.col("twice")).to_series()
    return late.zip_with(second, early)


def _newest_first(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return bool((steps < 0).sum() > (steps > 0).sum())


def oldest_first(times: pl.Series) -> pl.Series | None:
    """The rows' places in order of time, or ``None`` if they are in order. Rows without a time keep their neighbour."""
    if missing := times.null_count():
        log.info("column %s is empty in %s of the rows", quoted(times.name), f"{missing:,}")
        times = times.forward_fill().backward_fill()
    if times.is_sorted():
        return None
    places = pl.int_range(len(times), dtype=pl.UInt32, eager=True)
    if reverse := _newest_first(seconds(times)):
        times, places = times.reverse(), places.reverse()
        log.info("the newest row comes first, so the rows were read from the bottom up")
    if times.is_sorted():
        return places
    if _only_clock_changes(times):
        log.info("an hour comes twice, as when summer time ends, and was left in order. --timezone places it exactly")
        return places if reverse else None
    log.info("the rows were sorted by %s", quoted(times.name))
    return pl.DataFrame({"time": times, "place": places}).sort("time", maintain_order=True)["place"]


def _only_clock_changes(times: pl.Series) -> bool:
    """Whether local times only ever step back by up to an hour, early on a Sunday in spring or autumn."""
    if times.dtype != pl.Datetime("us"):
        return False
    steps = np.diff(seconds(times), prepend=np.nan)
    after = times.filter(pl.Series(steps < 0))
    at_night = (after.dt.weekday() == 7) & after.dt.hour().is_in([1, 2, 3]) & after.dt.month().is_in([3, 4, 10, 11])
    return at_night.all() and after.dt.date().is_unique().all() and bool(np.all(abs(steps[steps < 0] + 2700) <= 900))
