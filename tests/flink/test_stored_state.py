"""A job goes on from the state of another release."""

import pickle
from zipfile import ZipFile

import pytest

from streamcpd.detectors import MeanVariance
from streamcpd.flink import DetectChanges
from streamcpd.flink.player import pack
from tests.embedding.topics import START_MS
from tests.flink.first_release import CUT, PATH, STREAMS, operator, play
from tests.flink.streams import CHANGES, KEYS
from tests.flink.subtask import END, Subtask

PLANTED = dict(zip(KEYS, CHANGES, strict=True)) | {"outage": CUT - 50}


def restored(name):
    with ZipFile(PATH) as archive:
        saved = pickle.loads(archive.read(name))
    subtask = Subtask(operator(name))
    subtask.state.update(saved["state"])
    subtask.timers = saved["timers"]
    subtask.restart(operator(name))
    return subtask, saved["published"], STREAMS[name][1][saved["cut"] :]


@pytest.mark.parametrize("name", STREAMS)
def test_the_first_releases_series_go_on_and_their_alarms_end(name):
    subtask, published, rows = restored(name)
    play(subtask, rows)
    subtask.watermark(END)
    assert set(subtask.counts) == {"loaded"}, "nothing is restarted, rejected or late"
    assert any(event["kind"] == "alarm" for event in {event["key"]: event for event in published}.values())
    for key in {row[0] for row in STREAMS[name][1]}:
        events = [event for event in published + subtask.events() if event["key"] == key]
        episodes = [(event["episode"], event["kind"] == "alarm") for event in events]
        assert episodes == [(number // 2, number % 2 == 0) for number in range(len(events) + len(events) % 2)]
        seconds = [event["time"] - START_MS / 1000 for event in events if event["kind"] == "change"]
        assert PLANTED[key] > 1100 or any(abs(second - PLANTED[key]) <= 15 for second in seconds)


def test_an_end_that_was_owed_goes_out_once():
    subtask, _, rows = restored("outage")
    for row in rows[:3]:
        subtask.record(*row)
        subtask.restart(operator("outage"))
    assert [event["kind"] for event in subtask.events()] == ["change"]


def test_what_only_the_new_release_finds_in_a_log_goes_out():
    subtask = Subtask(DetectChanges(MeanVariance()))
    for second in range(600):
        subtask.record("a", 1000 * second, 20.0)
    unnoticed = [(1000 * second, 35.0) for second in range(600, 900)]
    subtask.state["streamcpd-log"]["a"].append(pack((unnoticed, None)))
    for second in (900, 901):
        subtask.restart(DetectChanges(MeanVariance()))
        subtask.record("a", 1000 * second, 35.0)
    assert [(event["kind"], event["index"]) for event in subtask.events()] == [("alarm", 600), ("change", 600)]
