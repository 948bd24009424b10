import json
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcpd import detect
from streamcpd.detectors import MeanVariance

STEP = np.random.default_rng(0).standard_normal(300) + 10 * (np.arange(300) >= 120)
HOURS = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in range(300)]

both_ways = pytest.mark.parametrize("detector", [None, MeanVariance()], ids=["fit", "named"])


def assert_labelled(result, labels):
    assert result.change_points == [120]
    assert result.change_times == [result.changes[0].time] == [labels[120]]
    assert type(result.change_times[0]) is type(labels[120])
    assert [(s.start_time, s.end_time) for s in result.segments] == [
        (labels[0], labels[119]),
        (labels[120], labels[-1]),
    ]
    json.dumps(result.to_dict(), allow_nan=False)
    assert repr(result)


@both_ways
@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(HOURS),
        pd.date_range("2024-03-28", periods=300, freq="h", tz="Europe/Berlin"),
        pd.period_range("1990-01", periods=300, freq="M"),
        pd.timedelta_range(0, periods=300, freq="250ms"),
        pd.RangeIndex(1700, 2000),
        pd.Index([f"batch {number}" for number in range(300)]),
    ],
    ids=["naive", "zoned", "periods", "durations", "years", "names"],
)
def test_a_pandas_index_is_kept(index, detector):
    assert_labelled(detect(pd.Series(STEP, index), detector), list(index))


@both_ways
@pytest.mark.parametrize(
    "times",
    [
        pl.Series(HOURS),
        pl.Series(HOURS).dt.replace_time_zone("Asia/Tokyo"),
        pl.Series([date(2020, 1, 1) + timedelta(day) for day in range(300)]),
    ],
    ids=["naive", "zoned", "dates"],
)
def test_a_polars_frames_times_are_found_and_kept(times, detector):
    assert_labelled(detect(pl.DataFrame({"value": STEP, "at": times}), detector), times.to_list())


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_times_may_name_a_column(frame):
    data = frame({"year": range(1700, 2000), "value": STEP})
    assert detect(data, times="year").change_times == [1820]
    with pytest.raises(ValueError, match="'date' is not among"):
        detect(data, times="date")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_two_columns_of_dates_need_a_choice(frame):
    data = frame({"sent": HOURS, "read": HOURS[::-1], "value": STEP})
    with pytest.raises(ValueError, match=r"'sent', 'read'"):
        detect(data)
    assert detect(data, times="sent").change_times == [HOURS[120]]


def test_numpy_times_come_back_as_datetimes():
    assert detect(STEP, times=np.array(HOURS, "M8[ns]")).change_times == [HOURS[120]]


def test_an_index_that_only_counts_is_no_time():
    assert detect(pd.Series(STEP)).change_times == [None]


@pytest.mark.parametrize("detector", [None, MeanVariance(period="1d")], ids=["fit", "named"])
def test_lost_rows_do_not_shift_a_season(detector):
    rng, hours = np.random.default_rng(1), np.arange(2400)
    x = 10 * np.sin(hours * np.pi / 12) + rng.standard_normal(2400) + 4 * (hours >= 1500)
    series = pd.Series(x, pd.date_range("2024-01-01", periods=2400, freq="h"))
    result = detect(series[rng.random(2400) > 0.05], detector, alpha=0.01)
    [found] = result.change_times
    assert abs(found - series.index[1500]) <= timedelta(hours=3)
