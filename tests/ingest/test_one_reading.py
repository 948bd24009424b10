"""A cell means the same in a message as in a file's column."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from babel.dates import format_datetime
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from streamcpd.config import MonitorConfig
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.ingest.files.numerals import Notation
from streamcpd.ingest.files.table import read_table
from streamcpd.ingest.files.timeline import seconds
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.text import as_text
from tests.ingest.test_cells import SPELLINGS, TIMES
from tests.service.test_formats import batch, quick, taken

MONITOR = MonitorConfig(name="m", time="ts")


def epochs(times):
    return [time.replace(tzinfo=UTC).timestamp() for time in times]


def streamed(cells, timestamps=None, size=1, **read):
    """The times of messages that come in batches of this size, and the rejections."""
    decoder, times, rejections = open_format(Encoding(read=read), Limits()), [], []
    for first in range(0, len(cells), size):
        payloads = [json.dumps({"ts": cell, "value": 1}).encode() for cell in cells[first : first + size]]
        stamps = timestamps and np.array(timestamps[first : first + size])
        messages = Messages(np.arange(len(payloads)), payloads, Limits(), decoder, None, stamps)
        times += messages.samples(MONITOR, rejections).times.tolist()
    return times, [rejection.detail for rejection in rejections]


@pytest.mark.parametrize(("spelling", "times"), [one for one in SPELLINGS if one[0] != "%Y%m"])
def test_every_spelling_of_a_files_dates(spelling, times):
    cells = [time.strftime(spelling) for time in times]
    assert streamed(cells, size=len(cells)) == (epochs(times), [])
    assert streamed(cells, epochs(times)) == (epochs(times), [])


@pytest.mark.parametrize("language", ["de", "fr", "ru"])
def test_months_in_other_languages_with_a_clock(language, save):
    cells = [format_datetime(time, "d MMMM y HH:mm", locale=language) for time in TIMES]
    assert streamed(cells) == (epochs(TIMES), [])
    assert seconds(read_table(save("".join(f"{cell}\t1\n" for cell in cells)))[:, 0]).tolist() == epochs(TIMES)


def test_the_order_of_day_and_month_is_proven_or_asked_for():
    days = [datetime(2024, 1, 12) + timedelta(days=n) for n in range(25)]
    cells = [f"{day:%m/%d/%Y}" for day in days]
    times, [doubt] = streamed(cells)
    assert times == epochs(days[1:]) and "'01/12/2024'" in doubt and "source.read.date_order" in doubt
    assert streamed(cells, date_order="mdy") == (epochs(days), [])
    assert "source.read.date_order" in streamed(cells[:1], [1.9e9])[1][0], "a timestamp that is far from both"


def test_the_options_for_times_hold_for_messages():
    twice = [datetime(2024, 10, 27, hour, 30, tzinfo=UTC).timestamp() for hour in (0, 1)]
    assert streamed(["2024-10-27 02:30"] * 2, twice, timezone="Europe/Berlin") == (twice, [])
    assert streamed(["10h30 002 2024"], time_format="%Hh%M %j %Y")[0] == epochs([datetime(2024, 1, 2, 10, 30)])
    assert streamed([45293.5], time_unit="excel")[0] == epochs([datetime(2024, 1, 2, 12)])
    assert streamed([20240102103000, "1701011212345"])[0] == [*epochs([datetime(2024, 1, 2, 10, 30)]), 1701011212.345]
    with pytest.raises(ValidationError, match="sheet"):
        Encoding(read={"sheet": "a"})


@settings(quick, max_examples=60)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.sampled_from(["{:,.2f}", "{:.2f} %", "${:,.2f}", "{:.4e}", "{:.2f} req/s", "{:.1f}°C"]),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_numbers(hundredths, spelling, marks):
    cells = [spelling.format(one / 100).translate(str.maketrans(",.", marks)) for one in hundredths] + ["n/a"]
    found, rejections = taken(batch([{"value": cell} for cell in cells]))
    np.testing.assert_array_equal([value for _, value in found], Notation().numbers(pl.Series(cells)))
    assert not rejections


def values_of(cells, timestamp=np.nan, size=100, **read):
    decoder, values, rejections = open_format(Encoding(read=read), Limits()), [], []
    for first in range(0, len(cells), size):
        payloads = [json.dumps({"value": cell}).encode() for cell in cells[first : first + size]]
        messages = Messages(
            np.arange(len(payloads)), payloads, Limits(), decoder, None, np.full(len(payloads), timestamp)
        )
        values += messages.samples(MonitorConfig(name="m"), rejections).values[:, 0].tolist()
    return values, [rejection.detail for rejection in rejections]


@pytest.mark.parametrize(
    ("cells", "unit", "expected"),
    [
        (["950 ms", "12 ms"], "ms", [950, 12]),
        (["950 ms", "1.2 s", "0", "1m10s"], "ms", [950, 1200, 0, 70_000]),
        (["512 MiB", "1.5 GiB"], "MiB", [512, 1536]),
        (["950", "1.2K"], "", [950, 1200]),
        (["2", "250m"], "", [2, 0.25]),
        (["1.5 K req/s", "826 req/s"], "req/s", [1500, 826]),
    ],
)
def test_a_unit_that_scales_means_the_same_in_a_column_and_in_messages(cells, unit, expected):
    assert Notation().numbers(pl.Series(cells)).to_list() == expected
    assert values_of(cells) == values_of(cells, size=1) == values_of(cells, 1.7e9, units=[unit]) == (expected, [])


def test_on_kafka_the_unit_does_not_depend_on_which_message_came_first(save):
    cells = ["950 ms", "1.2 s", "12 %"]
    values, [doubt] = values_of(cells, 1.7e9)
    assert values == [1.2, 12] and "'950 ms'" in doubt and "source.read.units: [ms]" in doubt
    assert values_of(cells, 1.7e9, units=["MB", "s"]) == ([0.95, 1.2, 12], [])
    assert read_table(save("a;b\n950 ms;1 %\n12 ms;2 %\n"), units=("s",)).rows() == [(0.95, 1), (0.012, 2)]


def test_numbers_that_only_a_column_could_settle():
    messages = [{"value": cell} for cell in ("1,234", -999, "fast")]
    found, rejections = taken(batch(messages))
    assert [value for _, value in found] == [-999]
    assert "source.read.decimal" in rejections[0][2] and "'fast', not a number" in rejections[1][2]
    found, rejections = taken(batch(messages, read={"decimal": ",", "missing": ["-999", "fast"]}))
    np.testing.assert_array_equal([value for _, value in found], [1.234, np.nan, np.nan])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1252", name) for name in ("Température (°C)", "Año", "coût €", "Genève", "µg/m³")),
        *(("cp1251", "Цена"), ("cp1253", "Θερμοκρασία"), ("cp949", "평균 기온")),
        *(
            ("gb18030", "平均温度测量值"),
            ("utf-16-be", "Größe"),
            ("utf-16-le", "x"),
            ("utf-32", "x"),
            ("utf-8-sig", "µs"),
        ),
    ],
)
def test_a_name_is_read_in_its_encoding_among_any_number_of_digits(encoding, name):
    for text in (f"t;{name}\n1;2\n", "t;x\n" + "1700000000;2,5\n" * 30_000 + f"{name};1\n"):
        assert as_text(text.encode(encoding)) == text
