"""Whatever is written in a form is read back, and whatever else comes ends in an answer or an InputError."""

import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from streamcpd.errors import InputError
from streamcpd.ingest.files.dates import dates
from streamcpd.ingest.files.numerals import Notation
from streamcpd.ingest.files.table import load_table
from streamcpd.ingest.months import LANGUAGES
from streamcpd.ingest.options import ReadOptions
from tests.ingest.test_exports import ONE_SERIES, TWO_SERIES

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
VALUES = st.lists(st.integers(1, 99_999).map(lambda n: n / 100), min_size=6, max_size=12)
NAMES = st.text("bcdfgk", min_size=3, max_size=6)
LADDERS = [
    {"ns": 1, "µs": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9},
    {"B": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30},
    {"B/s": 1, "kB/s": 10**3, "MB/s": 10**6},
    {"": 1, "K": 10**3, "Mil": 10**6, "Bil": 10**9},
    {"rd/s": 1, "K rd/s": 10**3, "M rd/s": 10**6},
]


def table(content, *wanted):
    return load_table("", ReadOptions(), values=wanted, data=content.encode())


@quick
@given(VALUES, st.sampled_from(LADDERS), st.sampled_from(["", " "]), st.data())
def test_units_keep_the_ratios(values, ladder, space, data):
    units = [data.draw(st.sampled_from(list(ladder))) for _ in values]
    cells = [f"{value}{space}{unit}".strip() for value, unit in zip(values, units, strict=True)]
    read = Notation().numbers(pl.Series(cells)).to_numpy()
    scales = read / [value * ladder[unit] for value, unit in zip(values, units, strict=True)]
    assert scales == pytest.approx(scales[0], rel=1e-12, abs=0)


@quick
@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=9))
def test_lengths_of_time(seconds):
    cells = [f"{n // 3600}h{n // 60 % 60}m{n % 60}s".removeprefix("0h").removeprefix("0m") for n in seconds]
    assert Notation().numbers(pl.Series(cells)).to_list() == seconds


@pytest.mark.parametrize("language", LANGUAGES)
@settings(quick, max_examples=2)
@given(st.dates(datetime(1990, 1, 1).date(), datetime(2030, 1, 1).date()))
def test_dates_in_each_language(language, first):
    days = [first + timedelta(days=29 * step) for step in range(14)]
    cells = pl.Series([format_date(day, "d MMMM y", locale=language) for day in days])
    assert dates(cells, ReadOptions()).dt.date().to_list() == days


@quick
@given(VALUES, st.integers(1, 12), st.integers(1, 5), st.integers(0, 86399), st.sampled_from(["%T", "%r"]))
def test_reports(values, every, gap, start, clock):
    times = [datetime(2024, 5, 17) + timedelta(seconds=start + 600 * step) for step in range(len(values))]
    rows = ["Linux 6.1 (h)  2024-05-17  (2 CPU)"]
    for step, (time, value) in enumerate(zip(times, values, strict=True)):
        rows += ["", f"{time:{clock}} CPU %usr"] * (step % every == 0)
        rows.append((" " * gap).join([f"{time:{clock}}", "all", str(value)]))
    frame = table("\n".join([*rows, "Average: all 1.5"])).frame
    assert frame.select("time", "%usr").rows() == list(zip(times, values, strict=True))


@quick
@given(VALUES, st.lists(NAMES, min_size=1, max_size=3, unique=True), st.integers(1800, 2020), st.sampled_from([1, -1]))
def test_years_across(values, names, first, way):
    years = [first + way * step for step in range(len(values))]
    rows = [["name", *years], *([name, *values] for name in names)]
    frame = table("\n".join(",".join(map(str, row)) for row in rows)).frame
    assert set(frame.rows()) == {(name, *pair) for name in names for pair in zip(years, values, strict=True)}


@quick
@given(VALUES, *[st.text("ab ,=", min_size=1, max_size=5).map("x{}x".format)] * 2)
def test_influx_lines_of_the_client(values, tag, field):
    times = [datetime(2024, 5, 17, hour, tzinfo=UTC) for hour in range(len(values))]
    points = [Point("m").tag("t", tag).field(field, v).time(t) for t, v in zip(times, values, strict=True)]
    frame = table("\n".join(point.to_line_protocol() for point in points)).frame
    assert frame.rows() == [(t, v, f"m.{field}", tag) for t, v in zip(times, values, strict=True)]


@quick
@given(VALUES, st.lists(NAMES | st.integers(0, 2), min_size=1, max_size=4))
def test_a_path_leads_to_its_values(values, steps):
    def wrapped(value):
        for step in reversed(steps):
            value = {step: value} if isinstance(step, str) else [*[None] * step, value]
        return {"n": "x", "top": value}

    path = ".".join(map(str, ["top", *steps]))
    assert table(json.dumps(list(map(wrapped, values))), path).frame[path].to_list() == values


KEYS = st.sampled_from(["time", "values", "name", "metric", "columns", "data", "key", "series", "0", "a", ""])
LEAVES = st.sampled_from([None, True, 1, 2.5, 1_700_000_000, 1_700_000_060, "a", "2024-01-01", ""])
DOCUMENTS = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=6) | st.dictionaries(KEYS, inner, max_size=4))


@settings(quick, max_examples=100)
@given(DOCUMENTS, st.lists(st.sampled_from(["a", "values.0", "data.a"]), max_size=1))
def test_any_json_is_read_or_refused(document, wanted):
    with suppress(InputError):
        read = table(json.dumps(document), *wanted)
        assert len(read.frame) == len(read.rows) > 0


TEXTS = [content for content, *_ in (*ONE_SERIES.values(), *TWO_SERIES.values()) if isinstance(content, str)]


@settings(quick, max_examples=60)
@given(st.sampled_from(TEXTS), st.data())
def test_a_damaged_export_is_read_or_refused(content, data):
    start = data.draw(st.integers(0, len(content)))
    end = start + data.draw(st.sampled_from([1, 5, 40, 10**6]))
    with suppress(InputError):
        read = table(content[:start] + data.draw(st.sampled_from(["", "\n", " ", ",", '"', "x"])) + content[end:])
        assert len(read.frame) == len(read.rows) > 0
