"""Stored state opens and finds the planted change. Detection may improve, so nothing here says at which sample."""

import gzip
import json
import shutil

import pytest
import yaml

from streamcpd.service.state.records import VERSION
from tests.service.service import parsed, run_to_end
from tests.service.stored import HOME, feed, layout_of, load_records, open_partition
from tests.service.streams import of_kind

every_format = pytest.mark.parametrize(
    "folder", [HOME / f"v{n + 1}" for n in range(VERSION)], ids=lambda path: path.name
)


def assert_finds_what_its_release_did(events, path, monitors):
    def series_that_changed(events):
        # The input changes at row 380, which is sample 190 of each of its two series.
        changes = of_kind("change", events)
        near = [event for event in changes if abs(event["index"] - (380 if event["monitor"] == "events" else 190)) <= 8]
        return {(event["monitor"], str(event["key"])) for event in near}

    then = series_that_changed(parsed(path.read_text()))
    assert series_that_changed(events) >= then and {name for name, _ in then} == set(monitors)


def monitors_in(folder):
    return yaml.safe_load((folder / "config.yaml").read_text())["monitors"]


@every_format
def test_a_state_file(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "copy")
    done = run_to_end("run", "config.yaml", cwd=tmp_path / "copy")
    assert done.returncode == 0 and "resuming" in done.stderr and "afresh" not in done.stderr, done.stderr
    events = parsed(done.stdout)
    assert_finds_what_its_release_did(events, folder / "state-file-events.jsonl", ["level", "counter", "events"])


@every_format
def test_the_records_of_a_state_topic(folder, caplog):
    payloads, records = (folder / "input.jsonl").read_bytes().splitlines(), load_records(folder / "state-topic.json")
    partition = open_partition(layout_of(monitors_in(folder)), "in", records, len(payloads))
    assert (
        0 < partition.task.position < partition.task.output and partition.task.wakeups and "afresh" not in caplog.text
    )
    events = feed(partition, payloads, len(payloads))
    assert_finds_what_its_release_did(events, folder / "state-topic-events.jsonl", ["level", "counter", "events"])


@every_format
def test_a_record_of_the_repartition_topic(folder):
    topology = layout_of([monitors_in(folder)[0] | {"repartition": True}])
    payloads = list(load_records(folder / "repartition-topic.json").values())
    events = feed(open_partition(topology, topology.repartition, {}, 1), payloads, 1)
    assert_finds_what_its_release_did(events, folder / "repartition-topic-events.jsonl", ["level"])


@pytest.mark.parametrize("said", [{}, {"timezone": "UTC"}], ids=["same config", "with the default spelt out"])
def test_after_a_clean_stop_of_the_first_release_every_published_alarm_gets_its_end(said, caplog):
    folder = HOME / "v1" / "alarms"
    facts, records = json.loads((folder / "facts.json").read_text()), load_records(folder / "state-topic.json")
    payloads = gzip.decompress((folder / "input.jsonl.gz").read_bytes()).splitlines()
    monitors = [monitor | {"detector": monitor.get("detector", {}) | said} for monitor in facts["monitors"]]
    partition = open_partition(layout_of(monitors if said else facts["monitors"]), "in", records, len(payloads))
    assert "afresh" not in caplog.text and not partition.task.replaying
    events = feed(partition, payloads, len(payloads))
    for alarm in facts["published"]:
        [end] = [event for event in events if event["monitor"] == alarm["monitor"]]
        assert (end["kind"], end["key"], end["episode"]) == ("change", alarm["key"], alarm["episode"])
        assert abs(end["time"] - facts["change"]) <= 5 * facts["spacing"]
