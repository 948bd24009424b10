import json
import sys
from pathlib import Path

import pytest

from tests.embedding.topics import START_MS, Topic, by_key, latencies, latency_events
from tests.servers.kafka import KafkaBroker
from tests.servers.process import Process

EXAMPLES = Path(__file__).parents[2] / "examples"

pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture(scope="module")
def broker():
    with KafkaBroker() as broker:
        yield broker


@pytest.mark.parametrize("example", ["consumer_loop", "asyncio_loop"])
def test_a_killed_loop_goes_on_to_the_events_of_an_undisturbed_monitor(example, broker, tmp_path):
    messages = latencies()
    first, second = messages[: 8 * 760], messages[8 * 760 :]
    expected, expected_first = latency_events(messages), latency_events(first)
    assert [event["kind"] for event in expected].count("change") >= 8
    assert [event for event in expected_first if event["key"] == "web-3"][-1]["kind"] == "alarm", "none is open"

    command = [sys.executable, EXAMPLES / f"{example}.py", "--bootstrap-servers", broker.address]
    command += ["--topic", example, "--group-id", example, "--state", tmp_path / "state", "--save-every", "0.2"]
    output = tmp_path / "events"
    with Topic(broker, example, partitions=2) as topic, output.open("wb") as stdout:
        for part in (first, [("web-0", START_MS, b"not JSON"), *second]):
            topic.write(part)
            with Process(command, tmp_path / "log", stdout=stdout) as loop:
                loop.wait_until(lambda: topic.is_committed_by(example), "the loop to commit all of its input")
                loop.kill()
            topic.delete_records()

    assert by_key(map(json.loads, output.read_text().splitlines())) == expected
    assert loop.output().count("skipped") == 1
