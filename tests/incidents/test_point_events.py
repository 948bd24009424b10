"""Incidents of point events, and of samples that arrive at random."""

import pickle

import numpy as np
import pytest

from streamcpd.detectors import JointRate, Rate
from tests.incidents.fleets import START, lives, watcher

AT, END = START + 9000, START + 18_000


def arrivals(seed, rate, hosts=4, struck=0, factor=0, seconds=0, end=END):
    """Keys and times. From `AT` on, the first hosts have another rate for so many seconds."""
    rng, times = np.random.default_rng(seed), []
    for host in range(hosts):
        parts = (START, AT, 1), (AT, AT + seconds, factor if host < struck else 1), (AT + seconds, end, 1)
        times.append(np.concatenate([rng.uniform(a, b, rng.poisson(rate * own * (b - a))) for a, b, own in parts]))
    keys = np.repeat([f'requests{{host="h{host}"}}' for host in range(hosts)], list(map(len, times)))
    order = np.argsort(times := np.concatenate(times))
    return keys[order], times[order]


def watched(keys, times, ticks):
    incidents, notices, first = watcher(Rate()), [], 0
    for now in ticks:
        last = times.searchsorted(now, "right")
        notices += incidents.update_many(keys[first:last], times[first:last]) + incidents.advance(now)
        first = last
    return lives(notices)


def live(seconds, end=END):
    return [*np.arange(AT, AT + 200, 10), *np.linspace(AT + 200, AT + seconds, 50), end]


@pytest.mark.parametrize("rate", [8 / 60, 1])
def test_a_calm_fleet_gets_no_page_for_false_alarms_or_chance_pauses(rate):
    keys, times = arrivals(0, rate, hosts=100, end=START + 36_000 / rate**0.5)
    assert len(lives(watcher(Rate()).update_many(keys, times))) <= 1


def test_samples_that_arrive_at_random_are_silent_only_when_they_stop():
    keys, times = arrivals(0, 1 / 30, hosts=100, struck=1, seconds=3600, end=START + 86_400)
    [(page, end)] = lives(watcher().update_many(keys, np.random.default_rng(0).normal(20, 1, len(keys)), times))
    assert page.labels["host"] == "h0" and page.time < AT + 1200 and end.time > AT + 3600


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("struck", [1, 4])
def test_events_that_stop_are_one_page_until_they_resume(seed, struck):
    [(page, end)] = watched(*arrivals(seed, 2, struck=struck, seconds=3600), live(3600))
    assert page.time <= AT + 61 and AT + 3600 < end.time < AT + 3600 + 1800 and end.group_count == struck


@pytest.mark.parametrize("seed", range(10))
def test_a_short_stop_ends_even_if_the_detector_misses_the_way_back(seed):
    pages = watched(*arrivals(seed, 8 / 60, struck=4, seconds=240), live(240))
    assert pages and all(end for _, end in pages)


def test_a_stop_of_days_is_never_accepted_and_ends_when_it_is_over():
    days, end = 2 * 86_400, AT + 3 * 86_400
    [(_, resolved)] = watched(*arrivals(0, 0.5, hosts=2, struck=1, seconds=days, end=end), live(days, end))
    assert resolved.reason == "back" and AT + days < resolved.time < AT + days + 1800


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("factor", [0.2, 6])
def test_a_lasting_shift_pages_once_for_as_long_as_it_lasts(seed, factor):
    [(page, end)] = watched(*arrivals(seed, 1, struck=1, factor=factor, seconds=3600), [END])
    assert page.labels["host"] == "h0" and page.time < AT + 1800 and AT + 3600 < end.time < AT + 3600 + 1800


@pytest.mark.parametrize("seed", range(3))
def test_bursts_do_not_end_a_drop(seed):
    keys, times = arrivals(seed, 0.5, hosts=1, struck=1, factor=0.1, seconds=3600)
    [(page, end)] = watched(np.repeat(keys, 30), np.repeat(times, 30), [END])
    assert page.time < AT + 1800 and AT + 3600 < end.time < AT + 3600 + 1800


def test_one_channel_that_stops_is_back_only_with_its_own_events():
    keys, times = arrivals(0, 2, hosts=2, struck=1, seconds=3600)
    events = np.column_stack([times, np.char.find(keys, "h0") > 0])
    [(page, end)] = lives(watcher(JointRate(channels=2)).update_many(["responses"] * len(times), events))
    assert page.time < AT + 600 and AT + 3600 < end.time < AT + 3600 + 1800


def test_the_notices_are_the_same_in_any_batches_and_after_restarts():
    keys, times = arrivals(1, 1, struck=2, factor=0.2, seconds=3600)
    whole, incidents, notices = watcher(Rate()).update_many(keys, times), watcher(Rate()), []
    for part in zip(np.array_split(keys, 150), np.array_split(times, 150), strict=True):
        notices += incidents.update_many(*part)
        incidents = pickle.loads(pickle.dumps(incidents))
    assert whole and notices == whole
