"""What the person on call needs: outages and slow decay are paged, and routine is not."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from river.drift import ADWIN
from scipy.stats import poisson

from streamcpd.detectors import Mean, MeanVariance, Rate
from tests.detectors.noises import ODD, ar
from tests.detectors.point_processes import varying
from tests.detectors.subjects import changes_in, every_detector, run
from tests.detectors.test_real_noise import RARE, alarms_in, assert_mostly

DAY = 288
START = datetime.fromisoformat("2025-10-01T00:00Z").timestamp()  # Europe's clocks go back on day 25
SAMPLES = np.arange(35 * DAY)
TIMES, DAYS, HOURS = START + 300.0 * SAMPLES, SAMPLES // DAY, SAMPLES % DAY / 12
WAVE = 100 + 70 * np.sin(2 * np.pi * (HOURS - 8) / 24)
JOB = 10 + 150 * ((HOURS >= 3) & (HOURS < 3.5))
NOON = 24 * DAY + 144


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def watched(rng, shape, **arguments):
    return MeanVariance(**arguments).update_many(shape * rng.normal(1, 0.03, len(shape)), TIMES[: len(shape)])


def pages(events):
    return [event for event in events if event.unusual and event.kind != "cleared"]


def within(events, place, delay):
    return any(0 <= event.detected_index - place < delay for event in events)


def since(events, place):
    return [event for event in events if event.detected_index >= place]


def assert_rare(counts):
    """One false change in a run is ten times what the default arl allows for five weeks."""
    assert sum(counts) <= poisson.isf(RARE, len(counts) * len(SAMPLES) / 100_000)


SMOOTH = {
    "daily traffic": lambda rng: WAVE + ar(rng.normal(size=len(WAVE)), 0.95),
    "a random walk": lambda rng: np.cumsum(rng.normal(size=len(WAVE))),
    "a nightly job": lambda rng: JOB * rng.normal(1, 0.03, len(JOB)),
    "bursts": lambda rng: ar(rng.lognormal(0, 1.5, len(WAVE)), 0.8),
}


@pytest.mark.parametrize("arguments", [{}, {"period": "1d"}, {"period": False}], ids=str)
@pytest.mark.parametrize("shape", SMOOTH)
def test_an_outage_is_paged_within_five_samples_and_confirmed_within_forty(rng, shape, arguments):
    def is_right():
        place = rng.integers(2 * DAY + 200, 12 * DAY)
        x = SMOOTH[shape](rng)[: place + 60]
        x[place:] += rng.choice([-2, 2]) * np.ptp(x[:place])
        events = MeanVariance(**arguments).update_many(x, TIMES[: len(x)])
        placed = [change for change in changes_in(events) if abs(change.index - place) <= 3]
        return within(pages(events), place, 5) and within(placed, place, 40)

    assert_mostly([is_right() for _ in range(40)], 0.95)


@pytest.mark.parametrize("spikes", [1, 2])
def test_spikes_raise_nothing(rng, spikes):
    x = rng.normal(size=5000)
    x[3000 : 3000 + spikes] = 1e6
    assert run(MeanVariance(), x) == []


def test_an_outage_of_one_metric_in_a_vector_is_paged_and_named(rng):
    x = ar(rng.normal(size=(20, 3000)), 0.97).T
    x[2900:, 13] -= 2 * np.ptp(x[:2900, 13])
    first = since(pages(Mean().update_many(x)), 2900)[0]
    assert first.detected_index < 2905 and 13 in first.components


LATE = np.arange(8000) >= 4000
DECAY = {
    "a quarter of an sd": lambda rng: rng.normal(size=8000) + 0.25 * LATE,
    "errors from none to 5 %": lambda rng: 1.0 * (rng.random(8000) < 0.05 * LATE),
    "errors from 1 % to 5 %": lambda rng: 1.0 * (rng.random(8000) < 0.01 + 0.04 * LATE),
    "a tail of slow requests": lambda rng: rng.lognormal(3, 0.25, 8000) * (1 + 19 * (rng.random(8000) < 0.03 * LATE)),
}


@pytest.mark.parametrize("decay", DECAY)
def test_slow_decay_is_one_unusual_change_near_its_place(rng, decay):
    runs = [since(MeanVariance().update_many(DECAY[decay](rng)), 4000) for _ in range(40)]
    assert_mostly([[abs(c.index - 4000) < 400 for c in pages(changes_in(run))] == [True] for run in runs], 0.9)
    assert_mostly([changes_in(run)[0].after["mean"] > changes_in(run)[0].before["mean"] for run in runs if run], 0.99)


def test_slow_decay_is_seen_about_as_soon_as_adwin_sees_it(rng):
    def is_in_time(x):
        peer = ADWIN()
        theirs = next(
            at for at, value in enumerate(x.tolist()) if peer.update(value) or (peer.drift_detected and at > 4000)
        )
        return within(MeanVariance().update_many(x), 4000, 1.25 * (theirs - 4000) + 1)

    assert_mostly([is_in_time(DECAY["a quarter of an sd"](rng)) for _ in range(40)], 0.5)


def test_a_drift_is_no_run_of_changes(rng):
    drift = LATE * (np.arange(8000) - 4000) / 1000
    counts = [len(changes_in(MeanVariance().update_many(rng.normal(size=8000) + drift))) for _ in range(60)]
    assert min(counts) >= 1 and np.mean(counts) <= 2 + 3 * np.std(counts) / np.sqrt(60)


@pytest.mark.parametrize("noise", ODD)
def test_odd_noise_keeps_the_promise(rng, noise):
    events = MeanVariance(arl=50_000).update_many(ODD[noise](rng, 2_000_000), START + 60.0 * np.arange(2_000_000))
    assert alarms_in(events) <= poisson.isf(RARE, 40)


def test_a_nightly_job_is_learnt_unaided(rng):
    assert_rare([len(since(changes_in(watched(rng, JOB)), 4 * DAY)) for _ in range(20)])
    assert len(changes_in(watched(rng, 10 + 150 * (HOURS < 4), period=False))) > 60


@pytest.mark.parametrize("arguments", [{}, {"period": "1d"}], ids=str)
@pytest.mark.parametrize("weekend", [(0, 1), (3, 4), (6, 0)])
def test_any_days_may_be_the_weekend(rng, weekend, arguments):
    week = WAVE * np.where(np.isin(DAYS % 7, weekend), 0.5, 1)
    assert_rare([len(since(changes_in(watched(rng, week, **arguments)), 21 * DAY)) for _ in range(10)])


def test_seasons_follow_the_users_clock(rng):
    local = np.array([datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).hour for time in TIMES])
    office = 50 + 100 * ((local >= 9) & (local < 17))
    assert_rare([len(since(pages(watched(rng, office, timezone="Europe/Berlin")), 7 * DAY)) for _ in range(10)])
    assert within(pages(watched(rng, office)), 25 * DAY, DAY)


@pytest.mark.parametrize("arguments", [{}, {"period": "1d"}], ids=str)
@pytest.mark.parametrize("factor", [0.5, 1.3])
def test_traffic_that_scales_is_one_change_of_its_true_size(rng, factor, arguments):
    def is_right(place):
        found = since(changes_in(watched(rng, WAVE * np.where(place <= SAMPLES, factor, 1), **arguments)), place)
        return [abs(change.index - place) <= 3 for change in found] == [True]

    assert_mostly([is_right(place) for place in range(NOON, NOON + DAY, 12)], 0.9)
    change = since(changes_in(watched(rng, WAVE * np.where(SAMPLES >= NOON, factor, 1))), NOON)[0]
    assert change.before["mean"] == pytest.approx(WAVE[NOON : NOON + 32].mean(), rel=0.03)
    assert change.after["mean"] / change.before["mean"] == pytest.approx(factor, abs=0.03)


def test_one_odd_day_does_not_spoil_the_season(rng):
    holiday = np.where(DAYS == 20, 60, WAVE)
    assert_rare([len(since(changes_in(watched(rng, holiday)), 22 * DAY + 72)) for _ in range(20)])


def test_a_job_that_fails_to_run_is_paged(rng):
    assert_mostly(
        [within(pages(watched(rng, np.where(DAYS == 24, 10, JOB))), 24 * DAY + 36, 6) for _ in range(20)], 0.95
    )


def test_times_do_not_touch_a_series_without_a_season(rng):
    x = rng.normal(size=len(TIMES)) + (SAMPLES >= NOON)
    timed, plain = MeanVariance().update_many(x, TIMES), MeanVariance(period=False).update_many(x, TIMES)
    assert timed == plain != []


def test_an_outage_is_unusual_twice_and_its_end_is_not(rng):
    outages = np.isin(DAYS, (24, 27)) & (HOURS >= 12) & (HOURS < 17)
    events = since(changes_in(watched(rng, np.where(outages, 2, WAVE))), NOON)
    assert [(event.index - NOON, event.unusual) for event in events] == [
        (0, True),
        (60, False),
        (864, True),
        (924, False),
    ]


def test_an_old_outage_does_not_make_a_small_change_routine(rng):
    def marks():
        levels = np.repeat([0, -30, 0, 2, 0, 0.4], [2000, 100, 1900, 500, 2000, 2500])
        return [change.unusual for change in changes_in(run(MeanVariance(), rng.normal(levels)))]

    assert_mostly([marks() == [True, False, True, False, True] for _ in range(40)], 0.8)


def test_a_job_at_odd_hours_stops_being_unusual(rng):
    x = rng.normal(size=len(TIMES))
    for day in range(1, 35):
        x[day * DAY + rng.integers(200) :][:40] += 30
    events = MeanVariance().update_many(x, TIMES)
    assert pages(events)[0].index < 2 * DAY and len(changes_in(since(events, 10 * DAY))) >= 48
    assert since(pages(events), 10 * DAY) == []


@every_detector
def test_every_detector_calls_a_first_change_unusual_and_its_like_routine(subject):
    regimes = np.arange(30 * subject.largest) // (3 * subject.largest) % 2
    changes = changes_in(run(subject.make(), subject.following(regimes)))
    assert len(changes) == 9 and changes[0].unusual
    if subject.kind.one_way and subject.type != "movement":
        assert not changes[1].unusual


@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_that_takes_a_few_samples_is_one_episode(rng, sign):
    x = np.r_[rng.normal(0, 1, 500), 10, 40, 40, 55, rng.normal(48, 3, 8), 58, 56, 57, rng.normal(48, 3, 100)]
    assert [(event.kind, event.episode) for event in MeanVariance().update_many(sign * x)] == [
        ("alarm", 0),
        ("change", 0),
    ]


def test_an_open_alarm_hides_no_outage(rng):
    def is_right():
        events = run(MeanVariance(), rng.normal(np.repeat([0, 0.7, 25.7], [1000, 120, 400])))
        changes = [change for change in changes_in(events) if change.index == 1120]
        return (
            within(pages(events), 1120, 5)
            and [(c.episode, "alarm", 1120) for c in changes]
            == [(event.episode, event.kind, event.index) for event in since(events, 1120) if event.kind == "alarm"][-1:]
        )

    assert_mostly([is_right() for _ in range(40)], 0.95)


def test_steps_during_warm_up_hide_no_later_one(rng):
    runs = [run(MeanVariance(), rng.normal(np.repeat([0, 6, 0, 6], [25, 45, 90, 240]))) for _ in range(40)]
    assert_mostly([any(abs(change.index - 160) <= 3 for change in changes_in(events)) for events in runs], 0.95)


def test_a_job_that_has_stopped_hides_nothing(rng):
    def is_found():
        x = rng.normal(size=46_000)
        x[:40_000] += 3 * np.maximum(np.sin(np.arange(40_000) / 60), 0)
        x[45_500:] += 1.5
        return any(abs(change.index - 45_500) <= 30 for change in changes_in(run(MeanVariance(), x)))

    assert_mostly([is_found() for _ in range(20)], 0.9)


MINUTES = np.arange(24 * 1440)
OFFICE = 10 + 30 * ((MINUTES % 1440 >= 540) & (MINUTES % 1440 < 1020))


def rate_changes(rng, rates, start=START, **arguments):
    """The days of the changes in events at these rates a minute."""
    detector = Rate(windows=("10m", "30m"), step="30s", threshold=5.5, **arguments)
    events = detector.update_many(start + 60 * varying(rng, rates)) + detector.advance(start + 60.0 * len(rates))
    return [((change.time - start) / 86_400, change.unusual) for change in changes_in(events)]


def test_event_rates_learn_their_days_and_weeks_unaided(rng):
    week = OFFICE * np.where(MINUTES // 1440 % 7 >= 5, 0.5, 1)
    assert [day for day, _ in rate_changes(rng, OFFICE) if day > 4] == []
    assert [day for day, _ in rate_changes(rng, week) if day > 15] == []
    assert len(rate_changes(rng, OFFICE, period=False)) == 48


def test_a_job_of_events_that_fails_to_run_is_unusual(rng):
    found = [change for change in rate_changes(rng, np.where(MINUTES // 1440 == 10, 10, OFFICE)) if change[0] > 4]
    assert found[0] == (pytest.approx(10 + 9 / 24, abs=0.01), True)


def test_event_rates_follow_the_users_clock(rng):
    start = START + 10 * 86_400
    local = np.array([datetime.fromtimestamp(start + 60 * m, ZoneInfo("Europe/Berlin")).hour for m in MINUTES.tolist()])
    office = 10 + 30 * ((local >= 9) & (local < 17))
    assert [day for day, _ in rate_changes(rng, office, start, timezone="Europe/Berlin") if day > 4] == []
    assert [day for day, _ in rate_changes(rng, office, start) if day > 15] != []


@pytest.mark.parametrize(
    ("zone", "error"), [("Europe/Berln", "Did you mean 'Europe/Berlin'"), ("../x", "a name such as")]
)
def test_a_wrong_zone_is_named(zone, error):
    with pytest.raises(ValueError, match=error):
        MeanVariance(timezone=zone)


@pytest.mark.parametrize("noise", ["auto", "iid"])
def test_a_step_under_a_young_season_of_many_bins_is_one_change(rng, noise):
    """Such a shape is mostly its own noise. An even chance of more changes would pass once in 1,000 runs."""
    period, alone = 1440, 0
    t = np.arange(7 * period)
    for _ in range(30):
        at = int(rng.uniform(3.2, 5) * period)
        x = 3 * np.sin(2 * np.pi * (t / period + rng.random())) + rng.normal(size=len(t)) + 5 * (t >= at)
        found = [e.index for e in MeanVariance(period=period, noise=noise).update_many(x) if e.kind == "change"]
        alone += len(found) == 1 and abs(found[0] - at) <= 3
    assert alone >= 24


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("step", "length", "restarts"), [(60, 180, True), (60, 900, False), (300, 100, False), (300, 700, False)]
)
def test_a_seasonal_series_that_lies_at_zero_has_two_changes_and_none_between(seed, step, length, restarts):
    day = 86_400 // step
    clock, at = np.arange(17 * day), 11 * day + (130 if restarts else 71 * seed)
    x = (50 + 15 * np.sin(2 * np.pi * clock / day)) * np.random.default_rng(seed).lognormal(0, 0.04, len(clock))
    x[(clock % day // 5 == 26) & restarts] = x[at : at + length] = 0
    events = MeanVariance().update_many(x, 1_760_054_400 + step * clock)
    gone, back = [event for event in events if event.kind == "change" and at <= event.index < at + length + day]
    assert (gone.index, gone.unusual, gone.after["sd"]) == (at, True, 0)
    assert (back.index, back.unusual) == (at + length, False)
