import shutil

import pytest
import yaml

from streamcpd.service.state.records import VERSION
from tests.service.service import parsed, run_to_end
from tests.service.stored import HOME, feed, layout_of, load_records, open_partition
from tests.service.streams import of_kind

pytestmark = pytest.mark.parametrize("folder", [HOME / f"v{n + 1}" for n in range(VERSION)], ids=lambda path: path.name)

EXACT = ("monitor", "key", "id", "kind", "episode", "index", "time", "detected_index")


def assert_as_then(events, path, monitors):
    then = parsed(path.read_text())
    assert [[event[name] for name in EXACT] for event in events] == [[event[name] for name in EXACT] for event in then]
    assert [event["statistic"] for event in events] == pytest.approx([event["statistic"] for event in then])
    # The input changes at row 380, which is sample 190 of each of its two series.
    for name in monitors:
        place = 380 if name == "events" else 190
        assert any(e["monitor"] == name and abs(e["index"] - place) <= 8 for e in of_kind("change", events)), name


def monitors_in(folder):
    return yaml.safe_load((folder / "config.yaml").read_text())["monitors"]


def test_a_state_file(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "copy")
    done = run_to_end("run", "config.yaml", cwd=tmp_path / "copy")
    assert done.returncode == 0 and "resuming" in done.stderr and "afresh" not in done.stderr, done.stderr
    assert_as_then(parsed(done.stdout), folder / "state-file-events.jsonl", ["level", "counter", "events"])


def test_the_records_of_a_state_topic(folder):
    payloads, records = (folder / "input.jsonl").read_bytes().splitlines(), load_records(folder / "state-topic.json")
    partition = open_partition(layout_of(monitors_in(folder)), "in", records, len(payloads))
    assert 0 < partition.task.position < partition.task.output and partition.task.ticks
    events = feed(partition, payloads, len(payloads))
    assert_as_then(events, folder / "state-topic-events.jsonl", ["level", "counter", "events"])


def test_a_record_of_the_repartition_topic(folder):
    layout = layout_of([monitors_in(folder)[0] | {"repartition": True}])
    payloads = list(load_records(folder / "repartition-topic.json").values())
    events = feed(open_partition(layout, layout.repartition, {}, 1), payloads, 1)
    assert_as_then(events, folder / "repartition-topic-events.jsonl", ["level"])
