"""What anyone would see in a plot is unusual, whatever came before. What has happened often is not."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.events import UNUSUAL, severity_of
from tests.detectors.noises import ar
from tests.detectors.subjects import changes_in, every_detector, run
from tests.detectors.test_on_call import DAY, DAYS, HOURS, NOON, SAMPLES, TIMES, WAVE, pages, since, within
from tests.detectors.test_real_noise import assert_mostly


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def unusual(x):
    return pages(MeanVariance().update_many(x, TIMES[: len(x)]))


def soft(at, height):
    return height * np.interp(SAMPLES, [at, at + 10, at + 40, at + 50], [0, 1, 1, 0])


@every_detector
def test_every_event_has_a_severity_from_which_unusual_follows(subject):
    events = run(subject.make(), subject.restless())
    assert all(event.severity >= 0 and event.unusual == (event.severity >= UNUSUAL) for event in events)
    assert changes_in(events)[0].unusual


def test_severity_grows_with_the_move_and_has_no_units(rng):
    noise, step = rng.normal(size=len(SAMPLES)), SAMPLES >= NOON

    def severity(x):
        return max(event.severity for event in since(unusual(x), NOON))

    sizes = [severity(noise + height * step) for height in (8, 30, 300)]
    assert sizes == sorted(set(sizes)) and severity_of(30 / 4) < sizes[1] < severity_of(30)
    assert severity(1e9 - 0.001 * (noise + 30 * step)) == pytest.approx(sizes[1], abs=0.02)


@pytest.mark.parametrize("earlier", [0, 1, 10])
def test_a_soft_outage_is_unusual_whatever_came_two_days_before(rng, earlier):
    def is_right():
        x = WAVE + ar(rng.normal(size=len(WAVE)), 0.95) * 5
        return within(unusual(x + soft(NOON, 400) + soft(NOON - 2 * DAY, 400 * earlier)), NOON, 15)

    assert_mostly([is_right() for _ in range(20)], 0.95)


@pytest.mark.parametrize("days", [[23], [17], range(24)], ids=["yesterday", "last week", "each night"])
def test_maintenance_does_not_excuse_an_outage_at_its_hour_whose_end_is_no_news(rng, days):
    def is_right():
        x = WAVE * rng.normal(1, 0.03, len(WAVE))
        for day in days:
            x[day * DAY + 24 :][: 12 if len(days) == 1 else 1] = 0
        x[24 * DAY + 24 :][:60] = 0
        found = unusual(x[: 26 * DAY])
        return within(found, 24 * DAY + 24, 8) and not since(found, 24 * DAY + 84)

    assert_mostly([is_right() for _ in range(20)], 0.9)


def test_a_quiet_hour_is_judged_by_its_own_spread(rng):
    busy = 50 + 1000 * np.maximum(np.sin(np.pi * (HOURS - 6) / 16), 0) * (HOURS > 6)
    dip = np.where((SAMPLES >= 24 * DAY + 30) & (SAMPLES < 24 * DAY + 50), 0.1, 1)
    assert_mostly(
        [within(unusual(busy * dip * rng.normal(1, 0.05, len(busy))), 24 * DAY + 30, 8) for _ in range(20)], 0.9
    )


def test_a_deploy_every_third_day_becomes_routine_and_a_leak_after_one_is_not(rng):
    age = (SAMPLES + 100) % (3 * DAY)
    heap = 900 - 200 * np.exp(-age / 25)
    assert_mostly([not since(unusual(heap + rng.normal(0, 8, len(age))), 15 * DAY) for _ in range(20)], 0.8)
    leak = heap + 2 * age * (SAMPLES >= 30 * DAY - 100)
    assert_mostly([within(unusual(leak + rng.normal(0, 8, len(age))), 30 * DAY - 100, 150) for _ in range(20)], 0.9)


def test_a_weekly_job_is_routine_from_its_third_week(rng):
    job = 100 + 80 * ((DAYS % 7 == 5) & (HOURS >= 12) & (HOURS < 16))
    weeks = [{event.index // DAY // 7 for event in unusual(job + rng.normal(size=len(job)))} for _ in range(20)]
    assert_mostly([each == {0, 1} for each in weeks], 0.8)


def test_a_change_of_clocks_without_a_zone_is_unusual_once(rng):
    local = np.array([datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).hour for time in TIMES])
    office = 50 + 100 * ((local >= 9) & (local < 17))
    runs = [since(unusual(office * rng.normal(1, 0.03, len(office))), 14 * DAY) for _ in range(20)]
    assert_mostly([len({event.episode for event in events}) <= 1 for events in runs], 0.9)


def test_a_flat_series_is_not_out_when_a_spike_leaves_its_memory():
    x, monitor = np.zeros(len(SAMPLES)), Monitor(MeanVariance())
    x[2 * DAY] = 0.3
    for day in range(3, 35):
        part = slice(0 if day == 3 else day * DAY - DAY, day * DAY)
        assert monitor.update_many([0] * len(x[part]), x[part], TIMES[part]) == [] and not monitor.status().away[0]


def test_what_was_expected_stays_while_a_series_is_away(rng):
    x, monitor, end = WAVE * rng.normal(1, 0.02, len(WAVE)), Monitor(MeanVariance()), NOON + 130
    x[NOON:] *= 6
    monitor.update_many([0] * end, x[:end], TIMES[:end])
    status, recent = monitor.status(), monitor.recent(0)
    assert status.away[0] and status.low[0] < WAVE[end - 1] < status.high[0] < x[end - 1]
    assert np.abs(recent.expected - WAVE[end - len(recent.expected) : end]).max() < 10


@pytest.mark.parametrize(("share", "changes"), [("10%", 1), (" 30.5 % ", 0)])
def test_min_effect_may_be_a_share_of_the_value_before(rng, share, changes):
    detector = MeanVariance(min_effect=share)
    assert len(changes_in(run(detector, rng.normal(np.repeat([500, 600], 1000))))) == changes
    assert Monitor.restore(Monitor(detector).snapshot()).detector.settings() == detector.settings()


@pytest.mark.parametrize("text", ["10", "-5%", "%", "ten%"])
def test_any_other_text_is_no_min_effect(text):
    with pytest.raises(ValueError, match="a share such as '10%'"):
        MeanVariance(min_effect=text)
