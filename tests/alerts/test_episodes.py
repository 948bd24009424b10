"""When an unusual episode begins and ends."""

from dataclasses import replace

import pytest

from streamcpd.engine.outcome import Raised
from streamcpd.metrics.episodes import Episodes, is_return
from streamcpd.service.past import still_going_on
from tests.alerts.episodes import START, Restored, back, event

LIFE = 100.0


def going_on(episodes, now):
    return [one.event.episode for one in episodes.going_on(now)]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event("alarm")], [0]),
        ([event("alarm"), event("change")], [0]),
        ([event("alarm", unusual=False)], []),
        ([event("alarm", unusual=False), event("change")], [0]),
        ([event("alarm"), event("change", unusual=False)], [0]),
        ([event("alarm"), event("cleared")], []),
        ([event("change"), back("alarm")], []),
        ([event("change"), back("alarm"), back("change")], []),
        ([event("change"), back("alarm"), back("cleared")], [0]),
        ([event("change"), back("alarm"), back("change", after=10.0)], [0]),
        ([event("change"), back("change", after=10.0)], [0]),
        ([event("change"), back("change", key="web-2")], [0]),
        ([event("change"), event("alarm", 1, 0.0, -50.0)], [0, 1]),
        ([event("change"), event("change", 1, 0.0, -50.0), back("change", 2)], []),
        ([event("change"), back("change"), event("alarm", 2)], [2]),
        ([event("change"), back("change"), event("alarm", 2), event("cleared", 2)], []),
        ([event("change", 0, 100.0, 60.0), event("change", 1, 30.0, 65.0, unusual=False)], []),
        ([event("change", 0, 100.0, 50.0), event("change", 1, 50.0, 0.0), back("change", 2, after=50.0)], [0]),
        ([event("stale", -1)], []),
    ],
)
def test_what_goes_on_after_these_events(events, expected):
    episodes = Episodes(LIFE)
    for now, one in enumerate(events):
        episodes.take(one, now)
    assert going_on(episodes, len(events)) == expected


def test_the_time_runs_from_the_latest_event():
    episodes = Episodes(LIFE)
    episodes.take(event("alarm"), 0)
    episodes.take(event("change"), 40)
    assert (going_on(episodes, 139), going_on(episodes, 140), episodes.begun) == ([0], [], 1)


@pytest.mark.parametrize("kind", ["change", "cleared"])
def test_an_alarm_that_is_decided_after_its_time_does_not_page_again(kind):
    episodes = Episodes(LIFE)
    episodes.take(event("alarm"), START)
    episodes.follow(Restored(alarm=event("alarm")).held, START + 150)
    assert episodes.take(event(kind), START + 200) == []


def test_a_return_is_judged_by_what_changed():
    louder = replace(event("change"), what=("variance",), before={"mean": 5, "sd": 1}, after={"mean": 5.1, "sd": 9})
    assert is_return(louder, replace(louder, after={"mean": 5.1, "sd": 1.2}))
    assert not is_return(louder, replace(louder, after={"mean": 5, "sd": 8}))
    turn = replace(louder, what=("direction",), before={"direction": 3.1}, after={"direction": 0.0})
    assert is_return(turn, replace(turn, after={"direction": -3.1}))
    vector = replace(event("change"), before={"mean": [1, 100]}, after={"mean": [1, 0]})
    assert is_return(vector, replace(vector, after={"mean": [2, 90]}))


@pytest.mark.parametrize(
    ("monitor", "age", "expected"),
    [
        (Restored(event("change", 3)), 50, [3]),
        (Restored(event("change", 3)), 150, []),
        (Restored(event("change", 3)), -50, []),
        (Restored(back("change", 3)), 50, []),
        (Restored(event("change", 3), alarm=back("alarm", 4)), 50, []),
    ],
)
def test_restored_state_brings_what_still_goes_on(monitor, age, expected):
    episodes = Episodes(LIFE)
    found, _ = episodes.follow(monitor.held, START + age)
    assert [one.event.episode for one in found] == going_on(episodes, START + age) == expected
    assert episodes.follow(monitor.held, START + age) == ([], []) and episodes.begun == 0


@pytest.mark.parametrize(("age", "expected"), [(50, [7]), (5000, [])])
def test_a_restored_alarm_pages_at_its_change_unless_its_series_stopped_long_ago(age, expected):
    episodes = Episodes(LIFE)
    episodes.follow(Restored(alarm=event("alarm", 7)).held, START + age)
    assert [one.event.episode for one in episodes.take(event("change", 7), START + age)] == expected


def test_episodes_are_forgotten_with_their_series_or_their_time():
    for held, now in (([], START), (Restored().held, START + LIFE)):
        episodes = Episodes(LIFE)
        taken = episodes.take(event("change"), START)
        assert episodes.follow(held, now) == ([], taken) and list(episodes) == []


@pytest.mark.parametrize(
    ("events", "told"),
    [
        ([event("alarm", at=10), event("change", at=20)], 0),
        ([event("alarm", at=10), event("change", at=120)], 2),
        ([event("alarm", at=10)], 1),
        ([event("alarm", at=110), event("cleared", at=120)], 0),
        ([event("change", at=110), back("alarm", at=120), back("change", at=130)], 0),
        ([event("change", at=110, unusual=False)], 0),
    ],
)
def test_of_a_history_only_what_still_goes_on_is_told(events, told):
    raised = [Raised(0, "m", "", one) for one in events]
    assert list(still_going_on(raised, since=100)) == raised[:told]
