"""Dates as people write them. The spelling of one cell gives a format, with which polars reads all that share it."""

from __future__ import annotations

import re
from datetime import date, datetime

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.months import cell_in_english, in_english
from streamcpd.ingest.files.numerals import locate, sample_of, without_missing
from streamcpd.ingest.files.options import ReadOptions, cure, quoted

_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?|oct(?:ober)?"
    "|nov(?:ember)?|dec(?:ember)?)"
)
_CLOCK = re.compile(r"(?<![\d+:-])\d{1,2}:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d+)?)?(?P<half> ?[ap]m\b)?", re.I)
_ZONE = re.compile(r"(?: ?(?:UTC|GMT))?(?P<offset> ?[+-]\d\d(?::?\d\d)?|Z\b)| (?P<name>[A-Z]{3,4})\b")
_YEAR = r"(?P<Y>\d{4})"
_ANY_YEAR = rf"(?:{_YEAR}|(?P<y>\d\d))"
# A group named by one letter stands for that strptime code. `first` and `second` depend on the order of the date.
_DAYS = [
    re.compile(pattern + r"(?:T|_|,? | - )?@?(?: (?P<late_year>\d{4}))?", re.I)
    for pattern in (
        rf"{_YEAR}[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[.日]?",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_ANY_YEAR}",
        rf"(?P<d>\d\d?)\.?[-/ ]?(?P<B>{_MONTH})\.?[-/, ]*{_ANY_YEAR}",
        # Jan-19,12 is a month and a value.
        rf"(?![a-z]+-\d\d[, ]+-?\d)(?P<B>{_MONTH})\.?[-/ ]+(?P<d>\d\d?)(?:[-/, ]+{_ANY_YEAR}|(?= @ \d{{4}}))",
        rf"{_YEAR}\.?[-/ ](?P<B>{_MONTH})(?:[-/ ](?P<d>\d\d?)\.?)?",
        rf"{_YEAR}[-/M](?P<m>0?[1-9]|1[0-2])",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"(?P<B>{_MONTH})\.?[-/, ]+{_ANY_YEAR}(?!.*@)",  # With a time of day, the 10 of Jan 10 is a day.
        r"(?P<G>\d{4})-W(?P<V>\d\d)-(?P<u>\d)",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)(?=[T ]@)",
    )
]
# Spellings that no format covers, rewritten before a format is sought.
_REWRITES = [
    (r"[\u00a0\u202f]| {2,}| @ | at ", " "),
    (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월]$", r"\1-\2-1"),
    (r"^(\d{4})년 ?(\d\d?)월 ?(\d\d?)일", r"\1-\2-\3"),
    (r"^(\d{4})[- ]M(\d\d)$", r"\1-\2"),
    (r"(/\d{4}):(\d\d:)", r"\1 \2"),
    (r"([+-]\d{4}) [A-Z]{3,4}$", r"\1"),
    (r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"(?i)(\d)(?:st|nd|rd|th)\b", r"\1"),
    (r"(?i)\bsept\b", "Sep"),
    (r"(:\d\d),(\d)", r"\1.\2"),
    (r"^(\d{8})T(\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4"),
    (r"(\d)t(\d\d:)", r"\1T\2"),
    (r"(\d)z$", r"\1Z"),
    (r" \([A-Za-z ]+\)$|\[[A-Za-z_/]+\]$", ""),
    (r"^(\d{4})[- ]?Q([1-4])$", r"\1-Q\2"),
    (r"^(\d{4})-?W(\d\d)$", r"\1-W\2-1"),
    (r"^[QT]([1-4])[-/ ](\d{4})$", r"\2-Q\1"),
    *((rf"-Q{quarter + 1}$", f"-{3 * quarter + 1:02}") for quarter in range(4)),
]
_MAX_SPELLINGS = 24
_SAMPLE = 2000


def _rewritten(cell: str) -> str:
    for pattern, replacement in _REWRITES:
        cell = re.sub(pattern, replacement, cell)
    return cell


def _format_of(cell: str, order: str) -> str | None:
    """The strptime format of a cell, or ``None`` if it is no date."""
    clock_format = ""
    if clock := _CLOCK.search(cell):
        half = clock["half"] and clock["half"][:-2] + "%p"
        clock_format = ("%I:%M" if half else "%H:%M") + (":%S" if clock["seconds"] else "")
        clock_format += ("%.f" if clock["fraction"] else "") + (half or "")
        end = clock.end()
        if zone := _ZONE.match(cell, end):
            clock_format += zone[0].removesuffix((zone["offset"] or "").strip()) + ("%#z" if zone["offset"] else "")
            end = zone.end()
        cell = cell[: clock.start()] + "@" + cell[end:]
    day = next(filter(None, (pattern.fullmatch(cell) for pattern in _DAYS)), None)
    found = [name for name, text in day.groupdict().items() if text] if day else []
    if day is None or ("late_year" in found and {"Y", "y", "G"} & set(found)):
        return None
    codes = {"late_year": "Y", "first": "m" if order == "mdy" else "d", "second": "d" if order == "mdy" else "m"}
    if order == "ymd" and {"first", "y"} <= set(found):
        codes |= {"first": "y", "y": "d"}
    for name in sorted(found, key=day.start, reverse=True):
        cell = cell[: day.start(name)] + "%" + codes.get(name, name) + cell[day.end(name) :]
    return cell.replace("@", clock_format)


def is_date(cell: str) -> bool:
    """Whether a cell is spelled like a date, with or without a time of day."""
    if len(cell) >= 80 or not any(map(str.isdigit, cell)):
        return False
    if _format_of(_rewritten(cell), "dmy") is not None:
        return True
    return (english := cell_in_english(cell)) != cell and _format_of(_rewritten(english), "dmy") is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    return _CLOCK.fullmatch(cell) is not None


def mostly_dates(cells: pl.Series) -> bool:
    """Whether a column of text is meant to hold dates, even if some cells spoil it."""
    sample = sample_of(cells)
    sample = in_english(pl.Series(sample[:: len(sample) // 25 + 1], dtype=pl.String)).to_list()
    return 2 * sum(map(is_date, sample)) > len(sample)


def dates(cells: pl.Series, options: ReadOptions, rows: pl.Series | None = None) -> pl.Series:
    """A column of text as dates: in UTC if the cells have offsets, else as written."""
    if options.time_format:
        return _complete(cells, _read_given(without_missing(cells, options), options.time_format), options, rows)
    cells = in_english(cells)
    _refuse_days_without_year(cells, rows)
    if options.date_order:
        return _complete(cells, _read(cells, options.date_order, options), options, rows)
    # Reading in the wrong order is slow, and so a sample rules out what it can.
    readings = _best_readings(cells.gather_every(len(cells) // _SAMPLE + 1), options)
    if len(cells) >= _SAMPLE:
        readings = {order: _read(cells, order, options) for order in readings}
        readings = {
            order: read for order, read in readings.items() if not _spoilt(cells, read, options).any()
        } or _best_readings(cells, options)
    best, *others = readings.values()
    best = _complete(cells, best, options, rows)
    for other in others:
        if (differs := (best != other).fill_null(False)).any():
            days = " or ".join(f"{reading.filter(differs)[0]:%d %B %Y}".lstrip("0") for reading in (best, other))
            raise InputError(
                f"column {quoted(cells.name)}: {locate(cells, differs, rows)} may be {days}. "
                f"Say which with {cure('date_order', *readings)}"
            )
    return best


def _refuse_days_without_year(cells: pl.Series, rows: pl.Series | None) -> None:
    """Jan-10 is how spreadsheets write January 2010, but in a list that stays within a month it is a day."""
    parts = cells.drop_nulls().head(_SAMPLE).str.extract_groups(r"^([A-Za-z]+)\W+([0-2]\d|3[01])$").struct.unnest()
    month, number = parts.unique(maintain_order=True)
    if not month.null_count() and 2 * (month == month.shift()).sum() >= len(month) > 1:
        raise InputError(
            f"column {quoted(cells.name)}: {locate(cells, cells.is_not_null(), rows)} may be a day without a year. "
            f"Keep the rows' order with --time none or, if {number[0]} is a year, give {cure('time_format')}"
        )


def _best_readings(cells: pl.Series, options: ReadOptions) -> dict[str, pl.Series]:
    """The dates in each order of day, month and year that reads as many of them as any."""
    readings = {"dmy": _read(cells, "dmy", options)}
    numeric = cells.filter(cells.str.contains(r"^(?:[A-Za-z]+\.?,? )?\d\d?[-/.] ?\d\d?[-/.]"))
    if numeric.is_empty():
        return readings
    # Nobody who writes dates with points puts the month first, unless the dates themselves prove it.
    if _spoilt(cells, readings["dmy"], options).any() or not re.search(r"^\D*\d+\.", numeric[0]):
        readings["mdy"] = _read(cells, "mdy", options)
    fewest = min(reading.null_count() for reading in readings.values())
    readings = {order: reading for order, reading in readings.items() if reading.null_count() == fewest}
    if not re.search(r"[-/.] ?\d{4}", numeric[0][:12]):
        # The year of 24/01/13 may come first. That is rare, and worth a question only if it makes for fewer years.
        year_first = _read(cells, "ymd", options)
        years = min(reading.dt.year().n_unique() for reading in readings.values())
        if year_first.null_count() < fewest:
            return {"ymd": year_first}
        if year_first.null_count() == fewest and year_first.dt.year().n_unique() < years:
            readings["ymd"] = year_first
    return readings


def _spoilt(cells: pl.Series, read: pl.Series, options: ReadOptions) -> pl.Series:
    """Which cells hold something that could not be read."""
    unread = read.is_null()
    return unread.clone().scatter(unread.arg_true(), without_missing(cells.filter(unread), options).is_not_null())


def _complete(cells: pl.Series, read: pl.Series, options: ReadOptions, rows: pl.Series | None) -> pl.Series:
    if (spoilt := _spoilt(cells, read, options)).any():
        raise InputError(
            f"column {quoted(cells.name)}: {locate(cells, spoilt, rows)} cannot be read as a date. Correct it, keep "
            f"the rows' order with --time none, or give its spelling as in {cure('time_format', repr('%d/%m/%Y'))}"
        )
    return read.alias(cells.name)


def _read_given(cells: pl.Series, time_format: str) -> pl.Series:
    try:
        # Python's %f is a fraction of a second, where that of polars counts nanoseconds.
        return cells.str.to_datetime(time_format.replace(".%f", "%.f"), time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"time format {time_format!r} cannot be used: {str(error).splitlines()[0]}") from None


def _read(cells: pl.Series, order: str, options: ReadOptions) -> pl.Series:
    """The dates in one order of day and month, with null for cells that cannot be read so."""
    result = pl.Series(dtype=pl.Datetime("us")).extend_constant(None, len(cells))
    left = cells.to_frame("cell").with_row_index("place").drop_nulls()
    zoned: dict[bool, str] = {}
    tried: set[str] = set()
    for _ in range(_MAX_SPELLINGS):
        if left.is_empty():
            break
        example = left["cell"][0]
        for pattern, replacement in _REWRITES:
            if re.search(pattern, left["cell"][0]):
                tried.clear()
                left = left.with_columns(
                    pl.col("cell").str.replace_all(pattern, re.sub(r"\\(\d)", r"${\1}", replacement))
                )
        if (spelling := _format_of(left["cell"][0], order)) and spelling not in tried:
            tried.add(spelling)
            read = _read_spelling(left["cell"], spelling)
            zoned[bool(re.search("%#z|UTC|GMT", spelling))] = example
            result = read if len(read) == len(result) else result.scatter(left["place"], read)
            left = left.filter(read.is_null())
            left = left.filter(without_missing(left["cell"], options).is_not_null())
        left = left.filter(left["cell"] != example)
    if len(zoned) > 1:
        raise InputError(
            f"column {quoted(cells.name)} mixes times with an offset, such as {quoted(zoned[True])}, and without, such "
            f"as {quoted(zoned[False])}, so their order is unknown. Write them all one way"
        )
    return result.dt.replace_time_zone("UTC") if True in zoned else result


def _read_spelling(cells: pl.Series, spelling: str) -> pl.Series:
    if "%B" in spelling and "%d" not in spelling:  # Without a day, polars reads Apr but not APR.
        cells, spelling = cells + " 1", spelling + " %d"
    parsed = pl.first().str.to_datetime(spelling, time_unit="us", strict=False, cache=False)
    # The streaming engine spreads one column over all cores.
    read = cells.to_frame().lazy().select(parsed).collect(engine="streaming").to_series().dt.replace_time_zone(None)
    this_year = date.today().year
    if "%y" in spelling and (read >= datetime(this_year + 21, 1, 1)).any():
        return read.zip_with(read.dt.year() <= this_year, read.dt.offset_by("-100y"))
    # %Y also takes the 24 of 1/2/24, as the year 24.
    ancient = (read < datetime(100, 1, 1)).fill_null(False)
    return read.set(ancient, None) if ancient.any() else read


def clocks(cells: pl.Series, options: ReadOptions, rows: pl.Series | None = None) -> pl.Series:
    """A column of times of day, or of hours and minutes that have passed, as durations."""
    cells = without_missing(cells, options)
    parts = cells.str.extract_groups(r"(?i)^(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?$").struct.unnest()
    hour, minute, second = (parts[:, place].cast(pl.Float64) for place in range(3))
    half = parts[:, 3].str.to_lowercase()
    hour = hour.zip_with(half.is_null(), hour % 12 + 12 * (half == "pm").cast(pl.Float64))
    total = (hour * 3600 + minute * 60 + second.fill_null(0)) * 1e6
    return _complete(cells, total.round().cast(pl.Int64).cast(pl.Duration("us")), options, rows)
