"""One thing happens to a fleet, and this is what the person on call hears."""

import json

import numpy as np
import pytest

from streamcpd.detectors import Mean, MeanVariance, Rate
from tests.incidents.fleets import DAY, START, STEP, fleet, lives, rows_of, sample, told, watcher

AT = 6 * DAY + 100
seeds = pytest.mark.parametrize("seed", range(3))


@pytest.mark.parametrize(("hosts", "metrics"), [(100, 4), (1, 400)])
def test_a_calm_fleet_gets_no_page_from_its_first_sample_on(hosts, metrics):
    assert told(fleet(0, days=10, hosts=hosts, metrics=metrics)) == []


@seeds
@pytest.mark.parametrize("length", [6, 36, 240, 700])
def test_an_outage_is_one_page_that_lasts_as_long_as_it_does(seed, length):
    calm, x = fleet(seed), fleet(seed)
    x[AT : AT + length, 2, :2] *= 8
    [(page, end)] = lives(told(x))
    assert AT <= sample(page.time) <= AT + 1 and sample(page.started) == AT
    assert AT + length <= sample(end.time) <= AT + length + 9 and end.reason == "back"
    assert page.labels == {"host": "h2", "team": "a"}
    assert {finding.labels["__name__"] for finding in page.series} == {"m0", "m1"}
    for finding in page.series:
        usual = calm[AT, 2, int(finding.labels["__name__"][1])]
        assert (finding.expected, finding.seen) == pytest.approx((usual, 8 * usual), rel=0.15)
    assert json.loads(json.dumps(end.to_dict(), allow_nan=False))["series"][0]["kind"] == "outage"


@seeds
@pytest.mark.parametrize(("resolve_after", "samples"), [("1d", DAY), ("6h", DAY // 4)])
def test_a_lesser_shift_becomes_the_new_normal_once(seed, resolve_after, samples):
    x = fleet(seed, days=13)
    x[AT:, 2, : 3 : 1 if samples == DAY else 2] *= 1.2
    [(page, end)] = lives(told(x, resolve_after=resolve_after))
    assert sample(page.time) <= AT + 6 and end.reason == "accepted"
    assert samples <= sample(end.time) - AT <= samples + 12


def test_an_outage_that_begins_at_night_does_not_page_again_in_the_morning():
    x, night = fleet(0), 6 * DAY + 216
    x[night : night + 200, 2] *= 4
    assert len(lives(told(x))) == 1


def test_a_site_that_has_died_is_not_back_just_because_night_has_come():
    visits = 0.2 + 30 * np.maximum(np.sin(2 * np.pi * np.arange(9 * DAY) / DAY), 0)
    x = np.random.default_rng(0).poisson(visits).astype(float)[:, None, None]
    x[AT - 30 : AT + 230] = 0
    [(page, end)] = lives(told(x))
    assert sample(page.time) < AT - 18 and sample(end.time) > AT + 230


@seeds
def test_one_sample_of_one_series_never_pages(seed):
    x = fleet(seed)
    x[AT, 2, 0] *= 1e6
    assert told(x) == []


@seeds
def test_hosts_that_fail_together_are_one_page_that_names_them_all(seed):
    x = fleet(seed, hosts=20)
    for host in range(15):
        x[AT + host % 3 : AT + 30, host, :3] *= 5
    notices = told(x)
    [(page, end)] = lives(notices)
    assert len(notices) <= 5 and (page.group_count, end.group_count) == (5, 15) and end.series_count >= 45
    assert {finding.labels["host"] for finding in notices[-2].series} == {f"h{host}" for host in range(15)}


@pytest.mark.parametrize("hosts", [2, 3, 4])
def test_the_same_outage_on_a_few_hosts_is_one_page(hosts):
    x = fleet(0)
    x[AT : AT + 30, :hosts, 0] *= 6
    assert [end.group_count for _, end in lives(told(x))] == [hosts]


def test_hosts_that_fail_in_other_metrics_are_other_pages():
    x = fleet(0)
    x[AT : AT + 30, 1, 0] *= 5
    x[AT : AT + 30, 4, 2] *= 5
    assert sorted(page.labels["host"] for page, _ in lives(told(x))) == ["h1", "h4"]


def test_what_is_far_worse_than_an_open_page_pages_again():
    x = fleet(0)
    x[AT : AT + 200, 2, ::2] *= 1.2
    x[AT + 100 : AT + 130, 2, ::2] *= 20
    assert [sample(page.time) // 10 for page, _ in lives(told(x))] == [AT // 10, AT // 10 + 10]


def test_an_outage_that_never_ends_hides_no_later_one():
    x = fleet(0, days=16)
    x[AT:, 2, ::2] *= 5
    x[14 * DAY : 14 * DAY + 20, 2, ::2] *= 10
    (_, first_end), *_, (last, _) = lives(told(x))
    assert first_end is None and 14 * DAY <= sample(last.time) <= 14 * DAY + 2


def restless(seed):
    """About twelve lesser incidents a day, of sizes that the result gives by their first samples."""
    rng, x = np.random.default_rng(seed), fleet(seed, days=20, hosts=120)
    sizes = {int(at): rng.uniform(1.2, 1.35) for at in np.arange(5 * DAY, 20 * DAY - 24, 24)}
    for number, (at, size) in enumerate(sizes.items()):
        x[at : at + 2, number % 120, ::2] *= size
    return x, sizes


def test_the_budget_holds_and_goes_to_the_worst():
    x, sizes = restless(0)
    pages = [int(sample(page.started)) for page, _ in lives(told(x, pages_per_day=2)) if sample(page.time) > 14 * DAY]
    # The first five days had none, so their share of the budget is still being spent.
    assert 6 <= len(pages) <= 24
    assert np.mean([sizes[at] for at in pages if at in sizes]) > np.quantile(list(sizes.values()), 0.6)


def test_each_team_has_its_budget_and_no_budget_hides_an_outage():
    x, _ = restless(1)
    x[18 * DAY + 12 : 18 * DAY + 20, 5, 0] = 0
    whole, by_team = (lives(told(x, pages_per_day=1, **more)) for more in ({}, {"budget_by": "team"}))
    assert len(by_team) > 1.4 * len(whole)
    assert any(page.series[0].seen == 0 and sample(page.time) <= 18 * DAY + 14 for page, _ in whole)


def test_lesser_incidents_are_kept_without_a_notice():
    incidents = watcher(pages_per_day=1)
    paged = {notice.id for notice in told(restless(0)[0], incidents)}
    assert {one.id for one in incidents.kept() if one.paged} <= paged
    assert sum(not one.paged and one.severity <= one.bar for one in incidents.kept()) > 100


@pytest.mark.parametrize(
    ("options", "pages"),
    [({"direction": "down"}, 0), ({"direction": "up"}, 1), ({"min_effect": "900%"}, 0), ({"min_effect": "300%"}, 1)],
)
def test_a_detectors_filters_hold_back_pages(options, pages):
    x = fleet(0)
    x[AT : AT + 30, 2] *= 5
    assert len(lives(told(x, watcher(MeanVariance(**options))))) == pages


def test_a_vectors_finding_names_its_component():
    x, incidents = fleet(0, hosts=1)[:, 0], watcher(Mean())
    x[AT : AT + 30, 2] *= 5
    [(page, end)] = lives(incidents.update_many(["k"] * len(x), x, START + STEP * np.arange(len(x))))
    assert [finding.labels["component"] for finding in page.series] == ["2"] and end.reason == "back"


def test_a_detector_without_severities_pages_by_its_events():
    x = fleet(0)[:, :, ::2]
    x[AT : AT + 500, 2] *= 2
    [(page, end)] = lives(told(x, watcher(MeanVariance(noise="iid", threshold=8), resolve_after="3d")))
    assert page.labels["host"] == "h2" and sample(end.time) > AT + 500 and end.reason == "back"


def test_events_that_stop_are_an_incident_until_they_resume():
    incidents, times = watcher(Rate(windows=[60, 300])), START + np.arange(0, 20_000, 0.5)
    times = times + np.random.default_rng(0).uniform(0, 0.5, len(times))
    before, after = times[times < START + 9000], times[times > START + 12_000]
    notices = incidents.update_many(["logins"] * len(before), before)
    for now in np.arange(9000, 12_000, 10):
        notices += incidents.advance(START + now)
    assert notices[0].state == "opened" and notices[0].time < START + 9100
    assert all(notice.state != "resolved" for notice in notices)
    notices += incidents.update_many(["logins"] * len(after), after)
    assert all(end for _, end in lives(notices)) and incidents.current() == []


def test_a_notice_stays_small_when_thousands_fail_at_once():
    x = fleet(0, days=1, hosts=1500, metrics=2)[:140]
    x[130:] *= 50
    [(_, _)], page = lives(notices := told(x)), notices[-1]
    assert (page.group_count, page.series_count) == (1500, 3000)
    assert len({finding.labels["host"] for finding in page.series}) == len(page.series) == 100


def test_series_without_a_group_are_judged_alone():
    x = fleet(0, hosts=1)
    x[AT : AT + 30, 0, 0] *= 5
    keys, values, times = rows_of(x)
    [(page, _)] = lives(watcher().update_many([key[:2] for key in keys], values, times))
    assert [finding.key for finding in page.series] == ["m0"] and page.labels == {}


@pytest.mark.parametrize("start", [6, 15, 22])
def test_a_calm_fleet_gets_no_page_at_whatever_hour_the_watch_begins(start):
    hours = np.arange(4 * DAY) / 12
    wave = 1 - 0.5 * np.cos(2 * np.pi * (hours - 4) / 24)
    x = wave[:, None, None] * np.random.default_rng(start).lognormal(5, 0.04, (len(hours), 40, 10))
    x[hours < start] = np.nan
    assert told(x) == []


def with_nightly_job(x):
    for day in range(len(x) // DAY):
        x[day * DAY + 24 : day * DAY + 32] *= 4
    return x


@seeds
def test_series_that_flap_for_hours_are_one_page_until_they_stop(seed):
    x = with_nightly_job(fleet(seed, days=13))
    at = 11 * DAY + 60
    for start in range(at, at + 120, 6):
        x[start : start + 3, 2, :2] = 0
    [(page, end)] = [life for life in lives(told(x)) if sample(life[0].time) >= at]
    assert sample(page.time) <= at + 2 and at + 117 <= sample(end.time) <= at + 129


@seeds
def test_an_outage_that_begins_like_the_nightly_restart_ends_when_it_is_over(seed):
    x = fleet(seed, days=13)
    x[26::DAY] = 0
    at = 11 * DAY + 26
    x[at : at + 36, 2, :2] = 0
    [(page, end)] = [life for life in lives(told(x)) if sample(life[0].time) >= at]
    assert sample(page.time) <= at + 6 and at + 36 <= sample(end.time) <= at + 45


def test_disks_that_fill_steadily_are_no_outage_and_hardly_a_page():
    x = 50 + np.random.default_rng(0).exponential(1 / DAY, (12 * DAY, 24, 5)).cumsum(axis=0)
    for host in range(24):
        x[: 12 * host, host] = np.nan
    pages = lives(told(x, incidents := watcher()))
    # The first days leave an edge in the usual day, which pages about one series in a hundred once.
    assert len(pages) <= 4 and all(sample(end.time) < 7 * DAY for _, end in pages)
    assert not incidents.monitor.status().away.any()


def test_one_day_cannot_spend_what_calm_weeks_have_left_of_the_budget():
    x = fleet(0, days=15, hosts=40, metrics=2)
    for host in range(40):
        x[13 * DAY + 7 * host :][:4, host] *= 1.16
    assert 6 <= sum(sample(page.time) >= 13 * DAY for page, _ in lives(told(x))) <= 16
