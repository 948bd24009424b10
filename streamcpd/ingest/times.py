"""A time as programs and people write it: an epoch in any unit, ISO 8601, or a day in some spelling with a clock."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from streamcpd.durations import DAY
from streamcpd.ingest.months import MONTHS, cell_in_english
from streamcpd.ingest.numbers import AT
from streamcpd.ingest.options import ReadOptions, quoted

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
EPOCH_RANGE = (1e8, 4.2e9)  # 1973 to 2103
SERIAL_OF_1970 = 25_569  # Spreadsheets count days from 30 December 1899.
# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so the size of an epoch tells its unit.
_UNIT_LIMITS = (1e11, 1e14, 1e17)
_LONGEST = 80  # characters

# A cell has a clock and a *day*: the rest, with AT where the clock stood. Polars takes these patterns too.
CLOCK = r"([0-9]+):([0-5][0-9])(?::((?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?(?:\s?([apAP])[mM]\b)?"
# ISO's compact clock and that of a web server's log, and how to write them so that the first colon is the clock's own.
OTHER_CLOCKS = {r"^([0-9]{8}T[0-9]{2})([0-9]{2})([0-9]{2})": "$1:$2:$3", r"(/[0-9]{4}):": "$1 "}

_MONTH = (
    "(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_ZONE = r"(?P<utc> ?(?:UTC|GMT)|Z)?(?: ?(?P<sign>[+-])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?(?-i: [A-Z]{3,4})?"
_TAIL = rf"(?:T|_|,? | - )?(?:{AT}{_ZONE})?(?: (?P<late_year>\d{{4}}))?(?: \([a-z ]+\)|\[[a-z_/]+\])?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAYS = [
    re.compile(_WEEKDAY + pattern + _TAIL, re.I).fullmatch
    for pattern in (
        rf"{_YEAR} ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)[.日일]?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?{_ANY_YEAR}",
        rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}\.?[-/, ]*{_ANY_YEAR}",
        # Jan-19,12 is a month and a value.
        rf"(?![a-z]+-\d\d[, ]+-?\d){_MONTH}\.?[-/ ]+(?P<day>\d\d?)(?:[-/, ]+{_ANY_YEAR}|(?= {AT}.* \d{{4}}))",
        rf"{_YEAR}\.?[-/ ]{_MONTH}(?:[-/ ](?P<day>\d\d?)\.?)?",
        rf"{_YEAR}(?:[-/]|[- ]?M| ?[年년] ?)(?P<month>0?[1-9]|1[0-2])(?: ?[月월])?",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_MONTH}\.?[-/, ]+{_ANY_YEAR}(?!.*{AT})",  # With a time of day, the 10 of Jan 10 is a day.
        rf"{_YEAR}-?W(?P<week>\d\d)(?:-(?P<day>\d))?",
        rf"{_YEAR}[- ]?Q(?P<quarter>[1-4])",
        rf"[QT](?P<quarter>[1-4])[-/ ]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=[T ]{AT})",
    )
]
_CLOCK = re.compile(CLOCK)
_match_compact = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?").fullmatch


def epoch_seconds(epochs: np.ndarray, unit: str | None = None) -> np.ndarray:
    """Epoch seconds from epochs in this unit, or in any.

    >>> epoch_seconds(np.array([1704067200, 1704067200500])).tolist()
    [1704067200.0, 1704067200.5]
    """
    epochs = np.asarray(epochs, dtype=np.float64)
    if unit:
        return (epochs - SERIAL_OF_1970) * DAY if unit == "excel" else epochs / PER_SECOND[unit]
    if (sizes := np.abs(epochs)).max(initial=0.0) < _UNIT_LIMITS[0]:
        return epochs.copy()
    return epochs / np.take((1.0, 1e3, 1e6, 1e9), np.searchsorted(_UNIT_LIMITS, sizes, side="right"))


def may_be_compact(numbers: np.ndarray) -> bool:
    """Whether any is as large as 202401311405 or 20240131140500, which no epoch of our day is."""
    return any(((numbers > least) & (numbers <= most)).any() for least, most in ((1.9e11, 2.1e11), (1.9e13, 2.1e13)))


def parse_time(value: object) -> float:
    """Epoch seconds. A date without an offset is taken as UTC.

    >>> parse_time("2024-01-01T01:00:00+01:00"), parse_time(1704067200500), parse_time("1 Jan 2024, 12:00 AM")
    (1704067200.0, 1704067200.5, 1704067200.0)
    """
    if len(found := moments(value)) != 1:
        raise ValueError(f"{quoted(value)} is not a time: expected a date such as 2024-01-31T14:05, or an epoch")
    return found[0]


def moments(cell: object, options: ReadOptions | None = None, orders: Sequence[str] = ()) -> tuple[float, ...]:
    """Each time that a cell on its own may stand for, in epoch seconds. ``orders`` are those of day, month and year.

    >>> moments("01/02/1970"), moments("01/02/1970", orders=["mdy"]), moments("soon")
    ((2678400.0, 86400.0), (86400.0,), ())
    """
    zone = ZoneInfo(options.timezone) if options and options.timezone else UTC
    found: list[float] = []
    with suppress(ValueError, OverflowError):
        for one in _readings(cell, options, [options.date_order] if options and options.date_order else orders):
            if not isinstance(one, datetime):
                found.append(one)
            elif one.tzinfo:
                found.append(one.timestamp())
            else:  # An hour comes twice when summer time ends.
                found += [one.replace(tzinfo=zone, fold=fold).timestamp() for fold in range(1 + (zone is not UTC))]
    return tuple(dict.fromkeys(found))


def _readings(cell: object, options: ReadOptions | None, orders: Sequence[str]) -> Sequence[datetime | float]:
    if isinstance(cell, date):
        return [cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)]
    if not isinstance(cell, str | int | float) or isinstance(cell, bool) or len(text := str(cell).strip()) > _LONGEST:
        return []
    if options and options.time_format:
        return [datetime.strptime(text.removesuffix(".0" * isinstance(cell, float)), options.time_format)]
    unit = options.time_unit if options else None
    if not unit and (isinstance(cell, str) or cell > 1e11) and (compact := _match_compact(text.removesuffix(".0"))):
        with suppress(ValueError):
            return [datetime(*map(int, compact.groups("0")))]  # type: ignore[arg-type]
    with suppress(ValueError):
        if math.isfinite(number := float(text)) and not unit:
            return [number / 1000 ** sum(abs(number) >= limit for limit in _UNIT_LIMITS)]
        return [float(epoch_seconds(np.array(number), unit))] * math.isfinite(number)
    with suppress(ValueError):
        return [datetime.fromisoformat(text.upper())]
    day, seconds = parted(text)
    day = cell_in_english(day)
    if not orders:
        orders = ["dmy"] if _is_dotted(day) and start_of(day, "dmy") else ["dmy", "mdy", "ymd"]
    starts = filter(None, (start_of(day, order) for order in orders))
    return [start + timedelta(seconds=seconds) for start in starts] if seconds < DAY else []


def parted(cell: str) -> tuple[str, float]:
    """The day, and the seconds on the clock.

    >>> parted("2 Jan 2024 1:05 PM UTC")
    ('2 Jan 2024 \\x01 UTC', 47100.0)
    """
    for pattern, plain in OTHER_CLOCKS.items():
        cell = re.sub(pattern, plain.replace("$", "\\"), cell)
    if not (found := _CLOCK.search(cell)):
        return cell, 0.0
    before, (hours, minutes, seconds, half), after = cell[: found.start()], found.groups(""), cell[found.end() :]
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    return before + AT + after, 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)


def is_date(cell: str) -> bool:
    """Whether a cell is spelled like a date, with or without a time of day."""
    if len(cell) >= _LONGEST or not any(map(str.isdigit, cell)):
        return False
    day = parted(cell)[0]
    return bool(_parts(day) or _parts(cell_in_english(day)))


def is_epoch(cell: object) -> bool:
    """Whether a cell may be a time of our day."""
    return any(EPOCH_RANGE[0] <= time <= EPOCH_RANGE[1] for time in moments(cell))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    return (found := _CLOCK.fullmatch(cell)) is not None and len(found[1]) <= 2 and "," not in cell


@lru_cache(4096)
def _parts(day: str) -> dict[str, str]:
    day = re.sub(r"\s(?:@|at)\s|[ \u00a0\u202f]+", " ", re.sub(r"(?i)(?<=\d)(?:st|nd|rd|th)\b", "", day))
    found = next(filter(None, (match(day) for match in _DAYS)), None) if len(day) < _LONGEST else None
    parts = {name: text for name, text in found.groupdict().items() if text} if found else {}
    return parts if ("year" in parts) != ("late_year" in parts) else {}


def _is_dotted(day: str) -> bool:
    """Nobody who writes dates with points puts the month first, unless the dates themselves prove it."""
    return _parts(day).get("mark") == "."


@lru_cache(4096)
def start_of(day: str, order: str, years_ahead: int = 20) -> datetime | None:
    """Its midnight, with an offset if it has one. A year of two digits is at most so far ahead."""
    if not (parts := _parts(day)):
        return None
    year, month, number = parts.get("year") or parts["late_year"], parts.get("month", 1), parts.get("day", 1)
    if "first" in parts:
        number, month = (parts["second"], parts["first"]) if order == "mdy" else (parts["first"], parts["second"])
        if order == "ymd":
            year, number = number, year
    elif "name" in parts:
        month = MONTHS.index(parts["name"][:3].title()) + 1
    elif "quarter" in parts:
        month = 3 * int(parts["quarter"]) - 2
    latest = date.today().year + years_ahead
    whole_year = int(year) if len(year) > 2 else latest - (latest - int(year)) % 100
    with suppress(ValueError):
        offset = timedelta(hours=int(parts.get("hours", 0)), minutes=int(parts.get("minutes", 0)))
        zone = timezone(-offset if parts.get("sign") == "-" else offset) if parts.keys() & {"utc", "sign"} else None
        if "week" in parts:
            return datetime.fromisocalendar(whole_year, int(parts["week"]), int(number)).replace(tzinfo=zone)
        return datetime(whole_year, int(month), int(number), tzinfo=zone) if 100 <= whole_year < 9999 else None
    return None


def likely_orders(days: Sequence[str]) -> list[str]:
    """The orders of day, month and year that read as many of a column's days as any.

    >>> likely_orders(["01/02/2024"]), likely_orders(["01/02/2024", "01/13/2024"]), likely_orders(["01.02.2024"])
    (['dmy', 'mdy'], ['mdy'], ['dmy'])
    """
    numeric = [day for day in days if "first" in _parts(day)]
    years = {
        order: [start.year for day in numeric if (start := start_of(day, order))] for order in ("dmy", "mdy", "ymd")
    }
    most = max(map(len, years.values()))
    orders = [order for order, found in years.items() if len(found) == most]
    if "mdy" in orders and "dmy" in orders and (not numeric or _is_dotted(numeric[0])):
        orders.remove("mdy")
    # The year of 24/01/13 may come first. That is rare, and worth a question only if it makes for fewer years.
    if "ymd" in orders[1:] and len(set(years["ymd"])) >= min(len(set(years[order])) for order in orders[:-1]):
        orders.remove("ymd")
    return orders
