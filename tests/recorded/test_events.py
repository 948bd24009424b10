import json
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcpd import detect
from streamcpd.detectors import JointRate, Rate


def arrivals(seed, *rates):
    """Each rate lasts for 500 seconds."""
    rng = np.random.default_rng(seed)
    return np.sort(np.concatenate([500 * (k + rng.random(rng.poisson(500 * rate))) for k, rate in enumerate(rates)]))


def test_changes_and_segments_are_in_time():
    times = arrivals(0, 2, 8)
    result = detect(times, Rate(), start=0, end=1000, alpha=0.01)
    [place], (slow, fast) = result.change_points, result.segments
    assert place == pytest.approx(500, abs=10)
    assert (slow.start_time, slow.end_time, fast.start_time, fast.end_time) == (0, place, place, 1000)
    assert (slow.start, slow.stop, fast.stop) == (0, np.sum(times <= place), len(times))
    assert result.changes[0].index == slow.stop
    assert slow.estimates["rate"] == pytest.approx(slow.stop / place)
    assert repr(result).startswith(f"1 change in {len(times):,} events (Rate")


def test_silence_at_either_end_shows_only_with_start_and_end():
    times = arrivals(1, 0, 3, 0)
    assert detect(times, Rate(), alpha=0.01).change_points == []
    result = detect(times, Rate(), start=0, end=1500, alpha=0.01)
    assert result.change_points == pytest.approx([500, 1000], abs=10)
    for change, truth in zip(result.changes, (500, 1000), strict=True):
        assert change.interval[0] <= truth <= change.interval[1]


def test_no_events_at_all_are_no_change():
    result = detect([], Rate(), start=0, end=1000)
    assert (result.change_points, [segment.estimates for segment in result.segments]) == ([], [{"rate": 0}])


@pytest.mark.parametrize("form", [pd.Series, pd.DatetimeIndex, list, lambda times: pl.Series(list(times))])
def test_dates_go_to_rate_and_come_back_as_dates(form):
    start = pd.Timestamp("2024-05-01", tz="Europe/Berlin")
    times = start + pd.to_timedelta(np.round(arrivals(2, 2, 8) * 1000), "ms")
    result = detect(form(times), start=start, end=start + timedelta(seconds=1000), alpha=0.01)
    [change] = result.changes
    assert isinstance(result.detector, Rate)
    assert abs(change.time - start - timedelta(seconds=500)) < timedelta(seconds=10)
    assert change.interval[0] <= change.time <= change.interval[1]
    assert change.time.utcoffset() == timedelta(hours=2)
    assert json.loads(json.dumps(result.to_dict()))["change_points"][0].startswith("2024-05-01T00:08")


@pytest.mark.parametrize("form", [list, lambda parts: dict(zip("abc", parts, strict=True))], ids=["list", "dict"])
def test_joint_rate_takes_an_array_for_each_channel(form):
    parts = [arrivals(3, 3, 3), arrivals(4, 2, 8), np.empty(0)]
    result = detect(form(parts), JointRate(channels=3), start=0, end=1000, alpha=0.01)
    [change] = result.changes
    assert change.time == pytest.approx(500, abs=10)
    assert change.components == (1,)
    assert result.segments[1].estimates["rate"] == pytest.approx([3, 8, 0], rel=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect([], Rate()), "Give start and end"),
        (lambda: detect([1.0, 5.0, 3.0], Rate()), "backwards"),
        (lambda: detect([1.0, 5.0], Rate(), start=2, end=9), "enclose"),
        (lambda: detect([1.0, 5.0], Rate(), start=9, end=0), "start must lie before end"),
        (lambda: detect(arrivals(5, 1), Rate(windows="10m")), "window of 600 needs 1200"),
        (lambda: detect([[1.0], [2.0]], JointRate(channels=3)), "3 arrays"),
        (lambda: detect([[1.0], [3.0, 2.0]], JointRate(channels=2)), "channel 1 run backwards"),
    ],
)
def test_bad_events_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
