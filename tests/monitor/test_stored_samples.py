"""What any release has stored opens whole, ends its open episode, and finds what is planted after it.

Detection may improve, so nothing here says at which sample an event comes.
"""

import json
import pickle
from zipfile import ZipFile

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import DETECTORS
from streamcpd.state.snapshot import VERSION
from tests.detectors.subjects import changes_in
from tests.monitor.stored_cases import CASES, START, Case
from tests.monitor.stored_samples import FOLDER, PICKLED, standing

every_format = pytest.mark.parametrize("version", range(1, VERSION + 1), ids="format-{}".format)
every_case = pytest.mark.parametrize("name", CASES)


def stored(version, name):
    with ZipFile(FOLDER / f"format-{version}" / "cases.zip") as archive:
        return archive.read(name)


def opened(version, name):
    return Monitor.restore(stored(version, f"{name}.snapshot")), json.loads(stored(version, f"{name}.json"))


def finds(case, events, place):
    return any(abs(case.place(event) - place) <= case.largest / 4 for event in changes_in(events))


def assert_the_open_episode_ends_in_its_change(case, facts, events):
    assert events[0].kind != "alarm" and events[0].episode == facts["episode"]
    assert finds(case, events, facts["changes"][1]) and len(changes_in(events)) == 1
    assert {event.threshold for event in events} == {facts["threshold"]}


def test_every_detector_has_samples():
    assert {case.type for case in CASES.values()} == {CASES[name].type for name in PICKLED} == DETECTORS.keys()


@every_format
@every_case
def test_a_series_keeps_its_counts_its_last_change_and_its_open_alarm(version, name):
    case, (monitor, facts) = CASES[name], opened(version, name)
    assert monitor.detector.settings() == case.make().settings()
    assert monitor.keys() == list(facts["series"])
    for key, then in facts["series"].items():
        now = standing(monitor, key)
        if now["last_change"]:
            now["last_change"] = {field: now["last_change"][field] for field in then["last_change"]}
        assert now == then | {"score": pytest.approx(then["score"], rel=0.05)}
    monitor = Monitor.restore(monitor.snapshot())
    events = case.feed(monitor, "alarmed", facts["place"], facts["place"] + 5 * case.largest, facts["changes"])
    assert_the_open_episode_ends_in_its_change(case, facts, events)


@every_format
@every_case
def test_a_calm_series_stays_calm(version, name):
    case, monitor = CASES[name], opened(version, name)[0]
    assert case.feed(monitor, "calm", case.cut, case.cut + int(3 * case.cycle) + 8 * case.largest) == []


@every_format
@every_case
def test_a_series_needs_no_second_warm_up(version, name):
    """The change comes too soon for a series that had started afresh, or had begun its season anew."""
    case, monitor = CASES[name], opened(version, name)[0]
    place = max(case.cut + 2, int(2 * case.cycle) + 5 * case.largest)
    assert finds(case, case.feed(monitor, "calm", case.cut, place + 5 * case.largest, [place]), place)


@every_format
@pytest.mark.parametrize("name", PICKLED)
def test_a_pickled_detector_goes_on(version, name):
    case, facts = CASES[name], opened(version, name)[1]
    for detector in (pickled := pickle.loads(stored(version, f"{name}.pickle"))).values():
        assert vars(detector).keys() == vars(case.make()).keys()
        assert (repr(detector), detector.clone().settings()) == (repr(case.make()), case.make().settings())
    assert pickled["alarmed"].warning_detected and not pickled["unused"].warning_detected
    end = facts["place"] + 5 * case.largest
    again = pickle.loads(pickle.dumps(pickled["alarmed"]))
    assert_the_open_episode_ends_in_its_change(
        case, facts, again.update_many(*case.inputs(facts["place"], end, facts["changes"]))
    )
    assert finds(case, pickled["unused"].update_many(*case.inputs(0, end, facts["changes"])), facts["changes"][0])


@every_format
def test_a_pickled_river_model_goes_on(version):
    model, drifts = pickle.loads(stored(version, "river-model.pickle")), 0
    for _ in range(100):
        model.learn_one({}, False)
        drifts += model.drift_detector.drift_detected
    assert drifts and model.predict_one({}) is False


@every_format
def test_an_export_and_a_pickled_monitor_hold_what_the_snapshot_does(version):
    whole, running = opened(version, "vectors")[0], Monitor(CASES["vectors"].make())
    running.update("other", [1.0, 2.0, 3.0])
    assert running.load(stored(version, "vectors.export")) == ["alarmed"]
    assert running.export(["alarmed"]) == whole.export(["alarmed"])
    assert pickle.loads(stored(version, "vectors.monitor")).snapshot() == whole.snapshot()


@every_format
@pytest.mark.parametrize(("name", "skipped"), [("empty", 0), ("no-width", 1)])
def test_a_monitor_of_vectors_may_still_learn_their_length(version, name, skipped):
    monitor = Monitor.restore(stored(version, f"{name}.snapshot"))
    monitor.update("idle", [1.0, 2.0])
    assert (monitor.inspect("idle").samples, monitor.inspect("idle").skipped) == (1, skipped)


def test_a_series_of_the_first_release_gains_outage_detection():
    case, monitor = CASES["default"], opened(1, "default")[0]
    case.feed(monitor, "calm", case.cut, case.cut + 1000)
    [alarm, *_] = monitor.update_many(["calm"] * 5, [0.0] * 5, [START + 60 * (case.cut + 1000 + n) for n in range(5)])
    assert (alarm.kind, alarm.index, alarm.unusual) == ("alarm", case.cut + 1000, True)


def test_a_series_of_the_first_release_gains_slow_windows():
    """A quarter of a standard deviation is too little for the double windows."""
    case, monitor = CASES["default"], opened(1, "default")[0]
    xs, times = case.inputs(case.cut, case.cut + 30_000)
    xs[20_000:] += 0.25
    events = changes_in(monitor.update_many(["calm"] * len(xs), xs, times))
    assert any(event.window > case.largest and event.detected_index > case.cut + 20_000 for event in events)


def test_a_series_of_the_first_release_learns_a_daily_season_unaided():
    monitor, start = opened(1, "default")[0], CASES["default"].cut
    daily = Case("mean_variance", {"period": "1d"}, spacing=60)  # only for its stream
    first_days = daily.feed(monitor, "calm", start, start + 7 * 1440)
    assert len(first_days) > 4 and len(daily.feed(monitor, "calm", start + 7 * 1440, start + 14 * 1440)) <= 2


def test_a_series_of_events_learns_it_as_soon_as_a_new_one_would():
    case, migrated = CASES["rate-minutes"], opened(1, "rate-minutes")[0]
    minutes = np.arange(10 * 1440)
    counts = np.random.default_rng(0).poisson(np.where(minutes % 1440 < 720, 4, 32))
    times = START + 60 * np.repeat(case.cut + minutes + 0.5, counts)
    old, new = (changes_in(one.update_many(["calm"] * len(times), times)) for one in (migrated, Monitor(case.make())))
    assert 2 <= len(old) <= len(new) < 10


@pytest.mark.parametrize("path", sorted(FOLDER.glob("format-1/*.snapshot")), ids=lambda path: path.stem)
def test_a_sample_with_its_own_inputs_finds_the_changes_that_its_release_did(path):
    monitor, sequel, key = (
        Monitor.restore(path.read_bytes()),
        json.loads(path.with_suffix(".json").read_text()),
        ("web", 1),
    )
    assert monitor.inspect(key).alarm and monitor.inspect("idle").skipped == 1
    events = monitor.update_many([key] * len(sequel["inputs"]), sequel["inputs"]) + monitor.flush()
    assert events[0].kind != "alarm" and events[0].episode == sequel["events"][0]["episode"]
    place, near = "time" if "rate" in events[0].what else "index", monitor.detector.settings()["windows"][0] / 4
    then = [event[place] for event in sequel["events"] if event["kind"] == "change"]
    assert [getattr(event, place) for event in changes_in(events)] == pytest.approx(then, abs=near)
