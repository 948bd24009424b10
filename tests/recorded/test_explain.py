import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter

from streamcpd import Finding, explain
from streamcpd.events import UNUSUAL

DAY = 288


def fleet(days, count=20, seed=0):
    """Five-minute samples. The odd series follow the day."""
    n, rng = round(days * DAY), np.random.default_rng(seed)
    wave = 1 - 0.6 * np.cos(2 * np.pi * np.arange(n) / DAY)[:, None] * (np.arange(count) % 2)
    noise = lfilter([0.04], [1, -0.5], rng.standard_normal((n, count)), axis=0)
    return 100 * wave * np.exp(noise), 1.7e9 + 300.0 * np.arange(n)


def unusual(x, times, first=-6):
    return [finding for finding in explain(x, times=times, during=(times[first], None)) if finding.unusual]


@pytest.mark.parametrize("days", [1.1, 1.3, 2.6, 8])
def test_a_healthy_fleet_passes_and_one_series_at_one_and_a_half_times_does_not(days):
    x, times = fleet(days, 100)
    assert unusual(x, times) == []
    x[-6:, [2, 7]] *= 1.5
    assert {finding.key for finding in unusual(x, times)} == {2, 7}


def test_a_finding_says_when_and_from_what_to_what():
    x, times = fleet(3.1)
    usual = x[-8:-4, 3].mean()
    x[-8:-4, 3] *= 2
    worst, *others = explain(x, times=times, during=(times[-12], times[-1]))
    assert isinstance(worst, Finding) and len(others) == 19
    assert (worst.key, worst.started, worst.ended, worst.kind) == (3, times[-8], times[-4], "shift")
    assert (worst.expected, worst.seen) == pytest.approx((usual, 2 * usual), rel=0.15)
    assert worst.severity > UNUSUAL > others[0].severity >= others[1].severity
    assert json.loads(json.dumps(worst.to_dict(), allow_nan=False))["key"] == 3


def test_a_nightly_job_is_expected_and_its_absence_is_not():
    x, times = fleet(6, 2)
    x[np.arange(len(x)) % DAY >= DAY - 6] += 300
    x[-6:, 0] -= 300
    [finding] = unusual(x, times)
    assert (finding.key, finding.expected) == (0, pytest.approx(400, rel=0.1))


def test_an_earlier_outage_excuses_nothing():
    x, times = fleet(3)
    x[300:306, 0] = x[-6:, 0] = 0
    assert [finding.key for finding in unusual(x, times)] == [0]


def test_trouble_that_began_before_the_window_has_its_start():
    x, times = fleet(3)
    x[-16:, 0] = 0
    [finding] = unusual(x, times)
    assert (finding.started, finding.kind) == (times[-16], "outage")


def test_silence_is_unusual_and_churn_is_not():
    x, times = fleet(2)
    x[-6:, 4] = np.nan
    assert [(finding.key, finding.kind, finding.seen) for finding in unusual(x, times)] == [(4, "silence", None)]
    x[:-6, 6] = np.nan
    assert unusual(x, times) == []


def test_a_cycle_is_found_without_times():
    x = np.random.default_rng(0).normal(50 + 30 * np.sin(np.arange(480) * np.pi / 12))
    assert not explain(x, during=(470, 479))[0].unusual
    x[472:] = 50
    assert explain(x, during=(470, 479))[0].unusual


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_give_names_labels_and_their_own_times(library):
    x, _ = fleet(2, 2)
    x[-4:, 0] *= 3
    times = pd.date_range("2025-03-03", periods=len(x), freq="5min", tz="Europe/Berlin")
    frame = library.DataFrame({"time": list(times.to_pydatetime()), 'cpu{host="a"}': x[:, 0], "load": x[:, 1]})
    worst, _ = explain(frame, during=(times[-6], times[-1]))
    assert (worst.key, worst.labels, worst.started) == ('cpu{host="a"}', {"__name__": "cpu", "host": "a"}, times[-4])


@pytest.mark.parametrize("x", [[0.0] * 50, [1e308, -1e308] * 25, [1e-320] * 45 + [0] * 5, [None, 1, np.inf] * 30])
def test_odd_values_give_a_finding(x):
    [finding] = explain(x, during=(45, None))
    assert 0 <= finding.severity < 3


@pytest.mark.parametrize(
    ("during", "message"),
    [
        ((5, 9), "12 samples"),
        ((60, 70), "no sample.*from 0 to 49"),
        ((30, 20), "before it begins"),
        (30, "first and last"),
    ],
)
def test_a_bad_window_is_named(during, message):
    with pytest.raises((TypeError, ValueError), match=message):
        explain(np.arange(50.0), during=during)
