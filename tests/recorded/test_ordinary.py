"""``detect`` without a detector on what recurs, what comes at uneven times, and what is overwhelming."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.false_changes import false_share
from benchmarks.ordinary import KINDS, right_share
from streamcpd import detect
from streamcpd.detectors import MeanVariance


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.filterwarnings("error")
def test_each_kind_of_series_is_mostly_right(kind):
    # A kind that is right 93 % of the time fails this once in 700 seeds.
    assert right_share(kind, runs=8) >= 5 / 8


@pytest.mark.parametrize(("noise", "length"), [("Bernoulli(0.1)", 300), ("Cauchy", 5000)])
def test_the_tails_of_noise_are_no_excursions(noise, length):
    assert false_share(noise, length, runs=25) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 25)


def test_the_low_side_of_skewed_noise_is_no_excursion():
    x = np.random.default_rng(1).lognormal(size=300_000) * np.repeat([1, 2], 150_000)
    assert detect(x).change_points == pytest.approx([150_000], abs=100)


def test_a_long_wait_makes_no_plain_step(rng):
    times = np.cumsum(np.where(np.arange(80) == 20, 300.0, 1.0))
    x = rng.normal(0, 0.3, 80) + 0.1 * np.minimum(times, times[30])
    assert 20 not in detect(x, times=times).change_points


def test_tall_teeth_do_not_hide_short_ones(rng):
    x = np.concatenate([np.linspace(0, length, length) for length in np.tile([90, 70, 50, 35, 30], 10)])
    x += rng.normal(0, 0.3, len(x))
    assert detect(x).change_points == []


def test_a_wave_without_noise_has_no_change():
    assert detect(np.sin(np.linspace(1, 18, 1200))).change_points == []


def test_one_event_that_moves_the_level_and_the_jobs_is_one_change(rng):
    later = np.arange(3000) >= 1800
    x = rng.normal(200.0 * later) + np.where(later, 90, 30) * (rng.random(3000) < np.where(later, 0.03, 0.15))
    assert detect(x).change_points == pytest.approx([1800], abs=2)


@pytest.mark.parametrize("timed", [True, False])
def test_a_stuck_day_leaves_the_season_a_day_long(rng, timed):
    times = pd.date_range("2024-06-03", periods=96 * 16, freq="15min")
    x = 60.0 * ((times.hour >= 7) & (times.hour < 19)) + rng.standard_normal(len(times))
    x[96 * 9 : 96 * 10] = 25
    result = detect(x, times=times if timed else None)
    assert (result.period, result.change_points) == (96, [96 * 9, 96 * 10])


@pytest.mark.parametrize("period", [50, 77, 91])
def test_a_cycle_that_is_not_daily_ignores_a_change_of_clocks(period):
    times = pd.date_range("2024-03-25", periods=60_000, freq="20s", tz="UTC")
    x = np.random.default_rng(period).normal(3 * np.sin(2 * np.pi * np.arange(len(times)) / period))
    result = detect(x, times=times, alpha=0.01)
    assert (result.period, result.change_points) == (period, [])


def test_a_job_that_pauses_gives_its_last_end_and_its_next_start(rng):
    x, rows = rng.normal(3, 0.2, 2000), np.arange(2000)
    x += 40 * ((rows % 20 < 2) & ((rows < 700) | (rows >= 1400)))
    stops, resumes = detect(x).changes
    assert (stops.index, resumes.index) == (682, 1400)
    assert (stops.before["mean"], stops.after["mean"]) == pytest.approx((7, 3), abs=0.15)


def test_an_outage_among_spikes_keeps_its_ends(rng):
    x = rng.normal(80, 1, 1500) + 30 * (rng.random(1500) < 0.03)
    x[600:640] = 0
    assert detect(x).change_points == [600, 640]


def test_a_slope_is_for_the_usual_time_between_samples(rng):
    times = np.r_[np.arange(0, 2000, 10.0), np.arange(2000, 4000, 40.0)]
    [segment] = detect(0.3 * times + rng.standard_normal(250), times=times).segments
    assert segment.estimates["slope"] == pytest.approx(3, abs=0.01)
    assert segment.estimates["mean"] == pytest.approx(0.3 * times[-1] / 2, abs=0.5)


def test_a_counter_gives_its_rates(rng):
    [change] = detect(np.cumsum(rng.poisson(np.repeat([400, 700], 50)))).changes
    assert change.what == ("trend",)
    assert (change.before["slope"], change.after["slope"]) == pytest.approx((400, 700), rel=0.03)


def test_a_counter_that_is_reset_leaves_no_doubt_of_the_place(rng):
    counts = np.cumsum(rng.poisson(50, (2, 150)), axis=1).ravel()
    assert [change.interval for change in detect(counts).changes] == [(150, 150)]


@pytest.mark.parametrize("detector", [None, MeanVariance(windows=(500,), noise="iid")], ids=["hindsight", "named"])
def test_overwhelming_changes_can_be_ranked(rng, detector):
    noise, after = rng.standard_normal(6000), np.arange(6000) >= 3000
    results = [detect(noise + size * after, detector) for size in (3, 30, 300)]
    statistics, p_values = [result.statistic for result in results], [result.p_value for result in results]
    assert statistics[0] < statistics[1] < statistics[2]
    assert p_values[0] > p_values[1] > p_values[2] > 0
