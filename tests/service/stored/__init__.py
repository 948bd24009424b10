"""State as a release wrote it, which every later release must open and go on from.

``python -m tests.service.stored`` writes the folder of the present format. Once that is released, never run it again:
a new format gets a new folder beside it.
"""

import base64
import json
from pathlib import Path
from types import SimpleNamespace

from kafka import TopicPartition

from streamcpd.config import Config
from streamcpd.service.kafka.partition import Extent, Partition
from streamcpd.service.kafka.topics import TopicFacts, Topology

HOME = Path(__file__).parent
FACTS = TopicFacts("the-topics-id", 1, float("inf"), "delete")


def layout_of(monitors):
    """Named as in the first release, since first_release.py imports it from there too."""
    source = {"type": "kafka", "bootstrap_servers": "localhost:9092", "topics": ["in"]}
    return Topology(Config.model_validate({"source": source, "monitors": monitors}))


def open_partition(topology, topic, records, end):
    return Partition(TopicPartition(topic, 0), topology, FACTS, Extent(0, end, None), dict(records))


def feed(partition, payloads, end):
    """The events up to the offset ``end``."""
    where = {"topic": partition.name.topic, "partition": 0, "timestamp": -1, "key": None}
    records = [SimpleNamespace(offset=n, value=payloads[n], **where) for n in range(partition.task.position, end)]
    return [raised.record() for raised in partition.feed(records).events]


def save_records(path, records):
    path.write_text(
        json.dumps({name: base64.b64encode(body).decode() for name, body in records.items()}, indent=1) + "\n"
    )


def load_records(path):
    return {name: base64.b64decode(text) for name, text in json.loads(path.read_text()).items()}
