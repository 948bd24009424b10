"""A file whose newest row comes first never turns a rise into a fall, and a length of time never sorts the rows."""

import logging
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from streamcpd.cli.detection.inputs import from_file
from streamcpd.errors import InputError

N = 40
RNG = np.random.default_rng(5)
VALUES = RNG.uniform(10, 90, N).round(1).tolist()
SECONDS = RNG.integers(40, 100, N).tolist()
DAYS = [datetime(2023, 12, 10) + timedelta(day) for day in range(N)]
EPOCHS = [int(day.replace(tzinfo=UTC).timestamp()) for day in DAYS]
MONTHS = [datetime(2020 + n // 12, n % 12 + 1, 1) for n in range(N)]
STOPWATCH = [f"{total // 60}:{total % 60:02}" for total in SECONDS]


def table(newest_first=False, **columns):
    rows = [",".join(map(str, row)) + "\n" for row in zip(*columns.values(), strict=True)]
    return ",".join(columns) + "\n" + "".join(rows[::-1] if newest_first else rows)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("name", "cells", "times"),
    [
        ("bucket", EPOCHS, DAYS),
        ("x", [1000 * epoch for epoch in EPOCHS], DAYS),
        ("period", [f"{month:%Y %b}".upper() for month in MONTHS], MONTHS),
        ("period", [f"{month:%b-%y}".upper() for month in MONTHS], MONTHS),
        ("build_number", RNG.integers(1, 9, N).cumsum().tolist(), None),
        ("build", [f"#{n}" for n in range(95, 95 + N)], None),
        ("when", [f"{day:%a %d %b}" for day in DAYS], None),
        ("quarter", [f"{n % 4 + 1}. Quartal {2010 + n // 4}" for n in range(N)], None),
        ("season", [f"{year}/{(year + 1) % 100:02}" for year in range(2020, 2020 + N)], None),
    ],
)
def test_the_oldest_row_comes_first(series, name, cells, times, newest_first):
    assert series(table(newest_first, **{name: cells, "ms": VALUES}), column="ms") == {"ms": (times, VALUES)}


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("free", (2 * 10**9 - RNG.integers(1, 10**6, N).cumsum()).tolist()),
        ("remaining", list(range(N, 0, -1))),
        ("commit", [f"a{number:x}0" for number in RNG.integers(0, 1 << 28, N)]),
    ],
)
def test_other_columns_leave_the_order_alone(series, name, cells):
    assert series(table(**{name: cells, "ms": VALUES}), column="ms") == {"ms": (None, VALUES)}


def test_a_reversal_is_mentioned_and_can_be_declined(series, caplog):
    caplog.set_level(logging.INFO)
    content = table(True, run=range(N), ms=VALUES)
    assert series(content, column="ms", time="none") == {"ms": (None, VALUES[::-1])} and not caplog.messages
    assert series(content, column="ms") == {"ms": (None, VALUES)} and "'run' counts down" in caplog.text


@pytest.mark.parametrize(
    ("columns", "options", "times"),
    [
        ({"date": DAYS, "duration": STOPWATCH}, {}, DAYS),
        ({"date": DAYS, "Wall time": [f"0:0{cell}" for cell in STOPWATCH]}, {}, DAYS),
        ({"date": DAYS, "sleep": STOPWATCH}, {"column": "sleep"}, DAYS),
        ({"race": range(N), "time": STOPWATCH}, {}, list(range(N))),
    ],
)
def test_a_stopwatch_gives_values_and_not_times(series, columns, options, times):
    assert list(series(table(**columns), **options).values()) == [(times, SECONDS)]


def test_a_stopwatch_is_not_passed_over_for_another_column(series):
    with pytest.raises(InputError, match="may be in 'duration', 'ms'"):
        series(table(date=DAYS, duration=STOPWATCH, ms=VALUES))


def test_a_time_of_day_beside_a_date_stays_one(series):
    times = [day + timedelta(minutes=total) for day, total in zip(DAYS, SECONDS, strict=True)]
    assert series(table(date=DAYS, time=STOPWATCH, kg=VALUES)) == {"kg": (times, VALUES)}


def test_a_short_name_alone_is_no_part_of_a_date(series):
    parts = {part: [getattr(day, part) for day in DAYS] for part in ("year", "month", "day")}
    assert series(table(**parts, hr=SECONDS)) == {"hr": (DAYS, SECONDS)}


def test_vectors_that_lose_their_rows_to_one_column_say_so(save, caplog):
    caplog.set_level(logging.INFO)
    file = save(table(a=VALUES, b=SECONDS[:10] + [""] * (N - 10)))
    from_file({"file": file, "column": ["a", "b"], "detector": "mean"}, lambda *_: None)
    assert "only 10 of 40 rows have every column" in caplog.text
