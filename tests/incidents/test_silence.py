"""Silence is trouble. Churn, lag and a wrong clock are not."""

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.incidents import Incidents
from streamcpd.incidents.pager import Pager
from streamcpd.incidents.signaller import Signaller
from tests.incidents.fleets import DAY, START, STEP, fleet, lives, rows_of, sample, told, watcher

AT = DAY + 100


def test_a_host_that_vanishes_is_paged_until_it_is_back():
    x = fleet(0, days=3)
    x[AT : AT + 100, 2] = np.nan
    [(page, end)] = lives(told(x))
    assert sample(page.time) < AT + 5 and sample(page.started) == AT - 1 and page.labels == {"host": "h2", "team": "a"}
    assert [finding.kind for finding in page.series] == ["silence"] and AT + 100 <= sample(end.time) <= AT + 104


def test_values_that_turn_to_nan_are_silence():
    keys, values, times = rows_of(fleet(0, days=2))
    values[(np.char.find(keys, "h2") > 0) & (sample(times) >= AT)] = np.nan
    [(page, end)] = lives(watcher().update_many(keys, values, times))
    assert page.labels["host"] == "h2" and end is None


def test_one_series_that_stops_is_no_silence():
    x = fleet(0, days=2)
    x[AT:, 2, 0] = np.nan
    assert told(x) == []


def test_a_source_that_stops_as_a_whole_is_one_incident():
    x, incidents = fleet(0, days=2), watcher()
    assert told(x[:AT], incidents) == []
    [page] = incidents.advance(START + STEP * (AT + 6))
    assert page.group_count == 6
    x[AT : AT + 50] = np.nan
    [(recorded, end)] = lives(told(x))
    assert (recorded.id, recorded.group_count) == (page.id, 6) and end.reason == "back"


@pytest.mark.parametrize("paused_at", [2, 6, 30, 48])
def test_a_pause_of_the_whole_source_is_the_same_incident_wherever_a_batch_ends_in_it(paused_at):
    x, incidents = fleet(0, days=2), watcher()
    x[AT : AT + 50] = np.nan
    keys, values, times = rows_of(x)
    early = sample(times) < AT
    notices = incidents.update_many(keys[early], values[early], times[early])
    notices += incidents.advance(START + STEP * (AT + paused_at))
    notices += incidents.update_many(keys[~early], values[~early], times[~early])
    assert lives(notices) == lives(told(x)) and len(lives(notices)) == 1


@pytest.mark.parametrize("skew", [-7200, 7200])
def test_a_host_that_comes_back_with_a_wrong_clock_is_back_even_if_a_series_is_nan(skew):
    x = fleet(0, days=2)
    x[AT : AT + 50, 2] = np.nan
    keys, values, times = rows_of(x)
    times[(np.char.find(keys, "h2") > 0) & (sample(times) >= AT)] += skew
    values[np.char.startswith(keys, 'm0{host="h2"')] = np.nan
    [(page, end)] = lives(watcher().update_many(keys, values, times))
    assert page.labels["host"] == "h2" and AT + 50 <= sample(end.time) <= AT + 55


def test_silence_that_began_before_there_were_incidents_is_paged():
    x, monitor = fleet(0, days=2), Monitor(MeanVariance())
    x[AT:, 2] = np.nan
    keys, values, times = rows_of(x)
    early = sample(times) < AT + 50
    monitor.update_many(keys[early], values[early], times[early])
    [page] = Incidents(monitor).update_many(keys[~early], values[~early], times[~early])
    assert page.labels["host"] == "h2" and sample(page.started) == AT - 1


@pytest.mark.parametrize("overlap", [-2, 0, 3])
def test_pods_that_are_replaced_page_nobody_and_are_forgotten(overlap):
    x, incidents = fleet(0, days=12, hosts=36), watcher(evict_after="2d")
    age = np.arange(len(x))[:, None] - DAY * (np.arange(36) // 3)
    x[(age < -overlap) | (age >= DAY)] = np.nan
    assert told(x, incidents) == [] and len(incidents.monitor) <= 4 * 3 * 4


def test_a_pod_that_is_replaced_late_resolves_and_one_too_few_stays_paged():
    x = fleet(0, days=2, hosts=8)
    x[AT:, :2], x[: AT + 5, 6], x[:, 7] = np.nan, np.nan, np.nan
    [(page, end)] = lives(told(x))
    assert page.group_count == 2 and end is None
    x[AT:, 1] = fleet(0, days=2, hosts=8)[AT:, 1]
    assert [end.reason for _, end in lives(told(x))] == ["replaced"]


def test_a_host_that_never_returns_is_evicted_or_can_be_dropped():
    x, incidents = fleet(0, days=5), watcher()
    x[AT:, 2] = np.nan
    assert [end.reason for _, end in lives(told(x, evict_after="2d"))] == ["evicted"]
    told(x, incidents)
    notices = incidents.drop([key for key in incidents.monitor.keys() if "h2" in key])  # noqa: SIM118
    assert [notice.reason for notice in notices + incidents.advance(START + STEP * len(x))] == ["evicted"]


def test_a_host_that_sleeps_every_night_soon_pages_no_more():
    x = fleet(0, days=10)
    x[np.arange(len(x)) % DAY > 200, 2] = np.nan
    assert [sample(page.time) // DAY for page, _ in lives(told(x))] == [0, 1, 2]


@pytest.mark.parametrize("skew", [-3e7, -7200, 3600, 3e7])
@pytest.mark.parametrize("length", [1, 200])
def test_a_wrong_clock_pages_nobody_and_blocks_nothing(skew, length):
    x = fleet(0, days=3)[:, :, ::2]
    x[AT + 100 : AT + 130, 4] *= 9
    keys, values, times = rows_of(x)
    times[(np.char.find(keys, "h2") > 0) & (sample(times) >= AT) & (sample(times) < AT + length)] += skew
    [(page, end)] = lives(watcher().update_many(keys, values, times))
    assert page.labels["host"] == "h4" and AT + 100 <= sample(page.time) <= AT + 102 and end.reason == "back"


def test_paging_goes_on_when_all_clocks_are_put_back():
    x = fleet(0, days=3)[:, :, ::2]
    x[AT + 100 : AT + 130, 4] *= 9
    keys, values, times = rows_of(x)
    times[sample(times) >= AT] -= 30 * 86_400
    [(page, end)] = lives(watcher().update_many(keys, values, times))
    assert page.labels["host"] == "h4" and end.reason == "back"


def through_two_sources(x, lag):
    """The metrics of each host are split over two sources, of which the second is so many samples behind."""
    keys, values, times = rows_of(x)
    sources = [Signaller(Monitor(MeanVariance()), source=name) for name in "ab"]
    second, pager, notices = np.char.startswith(keys, "m0"), Pager(), []
    for now in range(0, len(x), 4):
        for source, mine, behind in zip(sources, (~second, second), (0, lag), strict=True):
            rows = mine & (sample(times) // 4 * 4 == now - behind)
            source.update_rows(keys[rows], values[rows], times[rows])
            pager.update(source.take())
        notices += pager.advance(sources[0].complete)
    return lives(notices)


def test_a_group_is_silent_only_when_it_is_so_in_every_source():
    x = fleet(0, days=2)
    x[AT:, 1, 0] = x[AT:, 2] = np.nan
    assert [page.labels["host"] for page, _ in through_two_sources(x, 0)] == ["h2"]


def test_a_source_that_lags_is_not_silent_and_pages_for_what_goes_on():
    x = fleet(0, days=2)
    x[AT : AT + 60, 3, 0] *= 9
    [(page, end)] = through_two_sources(x, 48)
    assert page.labels["host"] == "h3" and sample(page.started) == AT and end.reason == "back"
