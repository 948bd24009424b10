"""A batch of readings gives what its rows would give one after the other."""

import math
from collections import defaultdict

import msgspec
import numpy as np
import pytest

from streamcpd.engine import counters
from streamcpd.engine.series import Series
from streamcpd.ingest.readings import Delta, RunningMean, Total, sample_of
from streamcpd.ingest.samples import Samples

ROWS = 600


def unruly(seed, width=1, with_readings=False):
    """Counters with late rows, repeated times, resets and values that are not finite."""
    rng, places = np.random.default_rng(seed), np.arange(ROWS)
    times = 100.0 + places // 2 + rng.choice([0, 0, 0, -9, 4], ROWS)
    values = (places[:, None] % 170 + rng.random((ROWS, width))) * rng.choice([1] * 18 + [np.nan, np.inf], (ROWS, 1))
    readings = None
    if with_readings:
        kinds = [Total] * 7 + [Delta, lambda *fields: RunningMean(*fields, rng.random()), lambda *_: None]
        readings = [kinds[rng.integers(10)](int(rng.integers(4)), 99.0 + row // 170 * 85) for row in range(ROWS)]
        times[rng.random(ROWS) < 0.02] = np.nan
    return Samples(places, places, rng.choice(list("abcde"), ROWS).tolist(), times, values, readings)


def in_batches(stage, samples, size):
    series, found, refused = defaultdict(Series), {}, {}
    for first in range(0, ROWS, size):
        batch = samples.between(first, first + size)
        out = stage(batch, series, lambda row, reason, _, first=first: refused.update({first + row: reason}))
        found |= zip(out.offsets.tolist(), out.values.tolist(), strict=True)
    return found, refused, series


@pytest.mark.parametrize("size", [1, 7, ROWS])
@pytest.mark.parametrize("width", [1, 2])
def test_rates_are_those_between_readings_in_order(width, size):
    samples, last, rates, late = unruly(width, width), {}, {}, {}
    for row, (key, time, value) in enumerate(zip(samples.keys, samples.times, samples.values, strict=True)):
        since, had = last.get(key, (-math.inf, np.nan))
        if time <= since:
            late[row] = "late"
            continue
        finite = np.isfinite(value).all()
        rates[row] = list((value - had) / (time - since)) if finite and (value >= had).all() else [np.nan] * width
        if finite:
            last[key] = time, value
    found, refused, _ = in_batches(counters.counter_rates, samples, size)
    assert len(late) > 50 < np.isfinite(list(rates.values())).sum()
    np.testing.assert_equal((found, refused), (rates, late))


@pytest.mark.parametrize("size", [1, 7, ROWS])
@pytest.mark.parametrize("room", [3, 1000])
def test_readings_follow_the_last_of_their_own_source(room, size, monkeypatch):
    monkeypatch.setattr(counters, "MAX_SOURCES", room)
    samples, kept, expected, bad = unruly(0, with_readings=True), defaultdict(dict), {}, {}
    rows = zip(samples.keys, samples.times.tolist(), samples.values[:, 0].tolist(), samples.readings, strict=True)
    for row, (key, time, value, reading) in enumerate(rows):
        lasts = kept[key]
        if reading is None or not math.isfinite(value):
            expected[row] = [value]
        elif not time > lasts.get(reading.source, [0])[0]:
            bad[row] = "bad_time" if math.isnan(time) else "late"
        else:
            expected[row] = [sample_of(time, value, reading, lasts.get(reading.source))]
            lasts[reading.source] = time, value, reading
            if len(lasts) > room:
                del lasts[min(lasts.items(), key=lambda item: item[1][0])[0]]
    found, refused, series = in_batches(counters.samples_of_readings, samples, size)
    assert set(bad.values()) == {"late", "bad_time"}
    np.testing.assert_equal((found, refused), (expected, bad))
    for key, lasts in kept.items():
        assert msgspec.msgpack.encode(series[key].last_readings) == msgspec.msgpack.encode(lasts)
