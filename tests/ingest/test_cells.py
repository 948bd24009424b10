"""Spellings of numbers and of times."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest
from babel.dates import format_date, format_datetime

from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import find_time, find_values
from streamcpd.ingest.files.numerals import Notation
from streamcpd.ingest.files.table import read_table
from streamcpd.ingest.files.timeline import seconds
from streamcpd.ingest.options import ReadOptions
from streamcpd.ingest.times import parse_time

TIMES = [datetime(2024, 1, 28) + timedelta(hours=21 * step, minutes=5 * step) for step in range(20)]
DAYS = [datetime(2024, 1, 28) + timedelta(days=step) for step in range(20)]
MONTHS = [datetime(2023 + step // 12, step % 12 + 1, 1) for step in range(20)]


def file_of(times, name="when"):
    return f"{name}\tvalue\n" + "".join(f"{time}\t{place * 7 % 5}.5\n" for place, time in enumerate(times))


def as_numbers(cells, strict=True, **options):
    return Notation(ReadOptions(**options)).numbers(pl.Series("x", cells), strict=strict).to_list()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1e3", "+2", "-.5", "1.5E-2"], [1000, 2, -0.5, 0.015]),
        (["1,5", "-2", "1,234", "1,5E+03"], [1.5, -2, 1.234, 1500]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["12,34,567.5"], [1234567.5]),
        (["1 234,5", "1\u00a0234,5", "1\u202f234"], [1234.5, 1234.5, 1234]),
        (["1'234.5"], [1234.5]),
        (["1.234", "12.500", "0"], [1.234, 12.5, 0]),
        (["\u22121.5", "(2.5)", "3.5-", "\uff11\uff12"], [-1.5, -2.5, -3.5, 12]),
        (["$1,200.50", "-$3", "($4)", "$-5"], [1200.5, -3, -4, -5]),
        (["12%", "7.5 %", "0"], [12, 7.5, 0]),
        (["21,5 °C", "inf", "NA"], [21.5, float("inf"), None]),
        (["3 m/s2", "4 m/s2"], [3, 4]),
        (["true", "FALSE", ""], [1, 0, None]),
        (["950 ms", "1.2 s", "0", "NA"], [950, 1200, 0, None]),
        (["1.1s", "950ms", "80µs", "7us", "900 ns"], [1.1e9, 950e6, 80_000, 7000, 900]),
        (["59 s", "1.5 mins", "2 hours", "1 day"], [59, 90, 7200, 86400]),
        (["58s", "1m10s", "2m", "1h0m0.5s", "1 min 5 s"], [58, 70, 120, 3600.5, 65]),
        (["0m56.111s", "1m2.000s"], [56.111, 62]),
        (["PT59S", "PT1M10S"], [59, 70]),
        (["0:59.50", "1:02:03", "1 days 00:00:01"], [59.5, 3723, 86401]),
        (["980 MiB", "1.5 GiB"], [980, 1536]),
        (["512 B", "2 KiB", "1MiB"], [512, 2048, 2**20]),
        (["900 bytes", "1.2 kB", "3 MB"], [900, 1200, 3e6]),
        (["900Mi", "1.5Gi"], [900 * 2**20, 1.5 * 2**30]),
        (["1014.5M", "1.0G"], [1014.5 * 2**20, 2**30]),
        (["950kb", "1.2mb", "1gb"], [950, 1200, 1e6]),
        (["66B", "12k", "3M"], [66, 12_000, 3e6]),
        (["950 kb/s", "1.2 Mb/s"], [950, 1200]),
        (["950 Mbps", "1.2 Gbps"], [950, 1200]),
        (["900", "1.2k", "-1.5 K", "2 Mil", "3.25 Bil"], [900, 1200, -1500, 2e6, 3.25e9]),
        (["826 req/s", "1.50K req/s", "2M req/s"], [826, 1500, 2e6]),
        (["1.50K ops/s", "1.25K ops/s"], [1500, 1250]),
        (["950/s", "1.2k/s"], [950, 1200]),
        (["$950", "$1.2K", "-$3M", "$1.5B"], [950, 1200, -3e6, 1.5e9]),
        (["£950k", "£1.2m", "£2bn"], [950_000, 1.2e6, 2e9]),
        (["950 Tsd. €", "1,2 Mio. €"], [950_000, 1.2e6]),
        (["950m", "1.2", "2"], [0.95, 1.2, 2]),
        (["950 m", "1,2 km"], [950, 1200]),
        (["950 mW", "1.2 W", "1 kW"], [950, 1200, 1e6]),
        (["300 K", "301 K"], [300, 301]),
        (["1.5 ms", "+Inf", "∞"], [1.5, float("inf"), float("inf")]),
    ],
)
def test_numbers(cells, expected):
    assert as_numbers(cells) == expected


@pytest.mark.parametrize(
    ("cells", "with_point", "with_comma"),
    [(["1,234", "987"], [1234, 987], [1.234, 987]), (["1.230", "987"], [1.23, 987], [1230, 987])],
)
def test_a_mark_that_may_group_thousands_needs_the_option(cells, with_point, with_comma):
    with pytest.raises(InputError, match=f"'{cells[0]}' may have.*--decimal"):
        as_numbers(cells, strict=False)
    assert as_numbers(cells, decimal=".") == with_point
    assert as_numbers(cells, decimal=",") == with_comma


def test_the_rest_of_the_file_settles_the_decimal_mark(save):
    assert read_table(save("a;b\nx;1,234\ny;2,500\n"))["b"].to_list() == [1.234, 2.5]
    assert read_table(save("a\tb\n0.5\t1,234\n0.25\t987\n"))["b"].to_list() == [1234, 987]
    assert read_table(save("a;b\n0,5;1.234\n0,25;2.345\n"))["b"].dtype == pl.String


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["950 ms", "1.2 kB", "800 ms"], "mixes units: '950 ms' and '1.2 kB'"),
        (["900", "1.2 s", "800"], "mixes units"),
        (["$12", "€14"], "mixes units"),
        (["8 Mb", "2 MB"], "mixes units"),
        (["12m", "13", "14m"], "mixes units"),
        (["950k", "1.2m"], "mixes units"),
        (["60 mph", "90 kph"], "mixes units"),
        (["950 m2", "1.2 km2"], "mixes units"),
        (["950", "12g"], "mixes units"),
        (["950K", "12M", "3B"], "mixes units"),
        (["12%", "0.5", "14%"], "mixes units"),
        (["1.5", "2,5"], "mixes decimal marks"),
        (["1.5", "1.2.3"], "'1.2.3' is not a number"),
        (["1.5", "<0.1"], "'<0.1' is not a number"),
        (["1.5", "(2"], r"'\(2' is not a number"),
    ],
)
def test_numbers_that_cannot_be_trusted(cells, message):
    with pytest.raises(InputError, match=message):
        as_numbers(cells)


def test_spoilt_cells_are_null_unless_strict():
    assert as_numbers(["1.5"] * 200 + ["oops", "12abc"], strict=False) == [1.5] * 200 + [None, None]


SPELLINGS = [
    *(
        (spelling, TIMES)
        for spelling in (
            "%Y-%m-%dT%H:%M:%S",
            "%Y-%m-%d %H:%M",
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y-%m-%d %H:%M:%S,000",
            "%Y-%m-%d %H:%M:%S UTC",
            "%Y-%m-%d %H:%M:%S +0000 UTC",
            "%Y-%m-%d %H:%M:%S+00",
            "%Y/%m/%d %H:%M:%S",
            "%Y%m%dT%H%M%SZ",
            "%Y%m%d%H%M%S",
            "%d.%m.%Y %H:%M",
            "%d.%m.%y, %H:%M",
            "%d/%m/%Y %H:%M",
            "%d-%m-%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%m/%d/%y %I:%M\u202f%p",
            "%d %b %Y %H:%M",
            "%d-%b-%y %H:%M",
            "%B %d, %Y at %I:%M%p",
            "%b %d, %Y @ %H:%M:%S.000",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%a %b %d %H:%M:%S UTC %Y",
            "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
            "%d/%b/%Y:%H:%M:%S +0000",
        )
    ),
    *((spelling, DAYS) for spelling in ("%Y-%m-%d", "%Y%m%d", "%d/%m/%y", "%A, %B %dth, %Y", "%Y年%m月%d日")),
    *((spelling, MONTHS) for spelling in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%Y%m", "%d.%m.%Y")),
]


@pytest.mark.parametrize(("spelling", "times"), SPELLINGS, ids=[spelling for spelling, _ in SPELLINGS])
def test_spellings_of_dates(read, spelling, times):
    assert read(file_of((time.strftime(spelling) for time in reversed(times)), "date"))[0] == times


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: f"{time.month}/{time.day}/{time.year} {time.hour}:{time.minute:02}",
        lambda time: str(time).removesuffix(" 00:00:00"),
        lambda time: time.isoformat(timespec="milliseconds" if time.hour % 2 else "seconds"),
        lambda time: time.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=time.hour - 11))).isoformat(),
        lambda time: time.replace(tzinfo=UTC).timestamp(),
        *(lambda time, scale=10**power: int(time.replace(tzinfo=UTC).timestamp()) * scale for power in (0, 3, 6, 9)),
        lambda time: round((time - datetime(1899, 12, 30)) / timedelta(days=1), 10),
    ],
    ids=["unpadded", "bare midnight", "some fractions", "offsets", "float", "s", "ms", "us", "ns", "spreadsheet"],
)
def test_other_ways_to_write_a_time(read, spell):
    assert read(file_of(map(spell, TIMES), "timestamp"))[0] == TIMES


@pytest.mark.parametrize(
    "language",
    [
        "de",
        "de_AT",
        "fr",
        "es",
        "pt",
        "it",
        "nl",
        "sv",
        "da",
        "no",
        "fi",
        "pl",
        "cs",
        "hu",
        "ro",
        "hr",
        "tr",
        "ru",
        "uk",
        "el",
    ],
)
@pytest.mark.parametrize("spelling", ["LLL yy", "LLLL y", "d MMMM y", "EEEE, d. MMM y HH:mm"])
def test_months_in_other_languages_newest_first(read, language, spelling):
    cells = [format_datetime(month, spelling, locale=language) for month in reversed(MONTHS)]
    assert read(file_of(cells))[0] == MONTHS


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: format_datetime(time, "LLL yy", locale="de").replace("Mär", "Mrz"),
        lambda time: format_datetime(time, "LLL-yy", locale="fr"),
        lambda time: format_datetime(time, "LLLL y", locale="fr").upper().replace("É", "E"),
        lambda time: format_datetime(time, "EEE d MMM y", locale="fr"),
        lambda time: format_datetime(time, "LLLL 'de' y", locale="pt"),
        *(lambda time, tag=tag: format_date(time, "long", locale=tag) for tag in ("es", "ru", "hu", "ko", "ja", "pl")),
        lambda time: f"{time.year}年{time.month}月",
    ],
)
def test_months_as_each_country_writes_them(read, spell):
    assert read(file_of(map(spell, reversed(MONTHS))))[0] == MONTHS


def test_a_year_and_a_named_month_in_columns_of_their_own(read):
    rows = [f"{time.year};{format_date(time, 'LLLL', locale='de')};{time.month % 5},5\n" for time in reversed(MONTHS)]
    assert read("Jahr;Monat;Umsatz\n" + "".join(rows)) == (MONTHS, [time.month % 5 + 0.5 for time in MONTHS])


def test_names_that_only_look_like_months_stay_text(save):
    for names in (["set-10", "set-11", "set-12"], ["web-10", "mai-11", "app-12"]):
        assert read_table(save(file_of(names, "host")))["host"].to_list() == names


def test_unread_times_that_run_back_are_refused(read):
    with pytest.raises(InputError, match=r"seems to run back in time.*--time-format"):
        read(file_of(f"Woche {week} von {year}" for year in (2024, 2023) for week in (30, 20, 10)))


def test_quarters_years_and_the_last_century(read):
    assert read(file_of(["2023-Q4", "2024Q1", "Q2 2024"]))[0] == MONTHS[9:16:3]
    assert read(file_of(["2020-W53", "2021W01"]))[0] == [datetime(2020, 12, 28), datetime(2021, 1, 4)]
    assert read(file_of([2003, 2001, 2000], "Year"))[0] == [2000, 2001, 2003]
    assert [time.year for time in read(file_of(["Jan-60", "Jan-68", "Jan-75"]))[0]] == [1960, 1968, 1975]


def test_times_of_day_run_on_past_midnight(read):
    times, _ = read(file_of(["11:58 PM", "11:59 PM", "12:00 AM", "12:01 AM"]))
    assert times == [timedelta(hours=24, minutes=minutes) for minutes in (-2, -1, 0, 1)]


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["01/02/2024", "01/03/2024"], "mdy", datetime(2024, 1, 2)),
        (["01/02/2024", "01/03/2024"], "dmy", datetime(2024, 2, 1)),
        (["24/01/13", "24/01/14"], "ymd", datetime(2024, 1, 13)),
    ],
)
def test_an_unproven_order_of_day_and_month_needs_the_option(read, cells, order, first):
    with pytest.raises(InputError, match=f"'{cells[0]}' in row 2 may be .*--date-order {order}"):
        read(file_of(cells))
    assert read(file_of(cells), date_order=order)[0][0] == first


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([*DAYS[:9], "2024-02-30", *DAYS[9:]], "'2024-02-30' in row 11"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "'01/15/2024' in row 4"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "mixes times with an offset"),
        (["Jan 30", "Jan 31", "Feb 01", "Feb 02"], "'Jan 30' in row 2 may be a day without a year"),
        (["3 brumaire 2024", "4 brumaire 2024"], "--time-format"),
    ],
)
def test_dates_that_cannot_be_trusted(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(file_of(cells, "date"))


@pytest.mark.parametrize("spelling", ["%b %d %H:%M:%S", "day %j"])
def test_times_that_are_not_understood_are_mentioned(read, caplog, spelling):
    caplog.set_level("INFO")
    assert read(file_of(time.strftime(spelling) for time in TIMES))[0] is None
    assert "'when' could not be read as times" in caplog.text


def test_one_row_of_many_can_prove_the_order_or_spoil_it(read):
    days = ["01/02/2024"] * 5001
    assert read(file_of([*days, "01/13/2024", *days]))[0][0] == datetime(2024, 1, 2)
    with pytest.raises(InputError, match="'01/13/2024' in row 5003"):
        read(file_of([*["13/01/2024"] * 5001, "01/13/2024", *days]))


def test_a_spreadsheets_dates_under_a_name_that_leaves_it_open(read, caplog):
    caplog.set_level("INFO")
    assert read(file_of([45292.5, 45293, 45294], "time"))[0][0] == 45292.5
    assert "--time-unit excel" in caplog.text
    assert read(file_of([45292.5, 45293, 45294], "time"), time_unit="excel")[0][0] == datetime(2024, 1, 1, 12)


def test_a_given_format_and_unit(read):
    assert read(file_of(f"{time:%Hh%M %j %Y}" for time in TIMES), time="when", time_format="%Hh%M %j %Y")[0] == TIMES
    assert read(file_of([1000, 2000, 4000], "t"), time_unit="ms")[0][-1] == datetime(1970, 1, 1, 0, 0, 4)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_comes_twice_keeps_its_order(save, direction):
    clock = ["01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"]
    rows = [f"2024-10-27 {time},{place}\n" for place, time in enumerate(clock)]
    path = save("time,value\n" + "".join(rows[::direction]))
    assert read_table(path)["value"].to_list() == list(range(8))
    in_zone = read_table(path, timezone="Europe/Berlin")
    assert in_zone["value"].to_list() == list(range(8))
    assert np.diff(seconds(in_zone["time"])).tolist() == [1200] * 7


def test_measurements_are_not_taken_for_the_time():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"time": rng.random(50), "bytes": 1_700_000_000 + rng.integers(1, 99, 50).cumsum()})
    assert find_time(frame) is None
    assert find_values(frame) == ["time", "bytes"]


def test_ids_and_constants_are_not_taken_for_the_values():
    assert find_values(pl.DataFrame({"sensor_id": [4, 9, 4], "version": [2, 2, 2], "ms": [3, 1, 2]})) == ["ms"]


@pytest.mark.parametrize(
    "value", ["2023-11-14T22:13:20Z", "2023-11-14 23:13:20+01:00", "1700000000", 1.7e9, 17 * 10**11, 17 * 10**17]
)
def test_parse_time(value):
    assert parse_time(value) == 1_700_000_000


@pytest.mark.parametrize("value", ["soon", "", None, True, float("nan"), "inf", [1], 10**400])
def test_parse_time_refuses(value):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time(value)


@pytest.mark.parametrize(
    "option", [{"encoding": "utf-9"}, {"timezone": "Mars"}, {"decimal": ";"}, {"delimiter": "ab"}, {"skip_rows": -1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        ReadOptions(**option)
