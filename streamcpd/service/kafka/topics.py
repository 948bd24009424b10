"""The topics of a group: their names, their creation, and what the broker says of them."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from streamcpd.errors import InputError
from streamcpd.service.config import Config, MonitorConfig
from streamcpd.service.config.inputs import KafkaSource
from streamcpd.service.config.model import KafkaSink
from streamcpd.service.kafka.clients import Unavailable

log = logging.getLogger(__name__)

# Short segments, since the newest is never compacted and a restore reads all that is there.
STATE_SETTINGS = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
    "min.cleanable.dirty.ratio": "0.2",
    "max.message.bytes": str(2 << 20),
}
REPARTITION_SETTINGS = {"cleanup.policy": "delete", "max.message.bytes": str(2 << 20)}


class TopicFacts(NamedTuple):
    id: str
    partitions: int
    retention: float  # in seconds
    policy: str | None  # None if this user may not know


class Layout:
    """Which monitor reads which topic, and the names of the topics that the service makes."""

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, KafkaSource)
        self.config, self.source = config, config.source
        self.repartition = f"{self.source.group_id}-repartition"
        self.forwarding = [topic for topic in self.source.topics if self.forwarded_from(topic)]
        self.inputs = self.source.topics + [self.repartition] * bool(self.forwarding)
        sinks = [sink for sink in config.sinks if isinstance(sink, KafkaSink) and config.is_transactional(sink)]
        self.sinks = list(dict.fromkeys(sink.topic for sink in sinks))
        self.outputs = self.sinks + list(filter(None, [self.source.dead_letter_topic]))

    def state_of(self, topic: str) -> str:
        """The state of each partition is in the partition of the same number."""
        return f"{topic}-state" if topic == self.repartition else f"{self.source.group_id}-{topic}-state"

    def monitors_of(self, topic: str) -> list[MonitorConfig]:
        if topic == self.repartition:
            return [monitor for monitor in self.config.monitors if monitor.repartition]
        return [monitor for monitor in self.reading(topic) if not monitor.repartition]

    def forwarded_from(self, topic: str) -> list[MonitorConfig]:
        return [monitor for monitor in self.reading(topic) if monitor.repartition]

    def reading(self, topic: str) -> list[MonitorConfig]:
        return [monitor for monitor in self.config.monitors if topic in (monitor.topics or self.source.topics)]


def prepare_topics(admin: KafkaAdminClient, layout: Layout) -> dict[str, TopicFacts]:
    """Create what is missing of the service's own topics, and describe those that it reads."""
    facts = {}
    for topic in layout.source.topics:
        if not (found := describe(admin, topic)):
            raise Unavailable(f"the topic {topic} does not exist yet")
        facts[topic] = found
    if layout.forwarding:
        # It never grows, as that would move series away from their state.
        partitions = max(facts[topic].partitions for topic in layout.forwarding)
        facts[layout.repartition] = _ensure(admin, layout.repartition, partitions, REPARTITION_SETTINGS)
    for topic, wanted in facts.items():
        name = layout.state_of(topic)
        state = _ensure(admin, name, wanted.partitions, STATE_SETTINGS)
        refuse_uncompacted(name, state)
        if state.partitions < wanted.partitions:
            with suppress(errors.InvalidPartitionsError):  # Another worker was first.
                admin.create_partitions({name: wanted.partitions})
    for topic in layout.outputs:
        ensure_output_topic(admin, topic)
    return facts


def refuse_uncompacted(name: str, state: TopicFacts) -> None:
    if state.policy not in (None, "compact"):
        raise InputError(f"the state topic {name} has cleanup.policy={state.policy} and would lose state. Set compact")


def ensure_output_topic(admin: KafkaAdminClient, topic: str) -> None:
    _ensure(admin, topic, -1, {})


def describe(admin: KafkaAdminClient, topic: str) -> TopicFacts | None:
    [found] = admin.describe_topics([topic])
    error = errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(topic)
    described = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
    settings = {name: setting["value"] for name, setting in described["topic"][topic].items()}
    policy, retention = settings.get("cleanup.policy"), int(settings.get("retention.ms", -1))
    seconds = retention / 1000 if retention > 0 and policy != "compact" else math.inf
    return TopicFacts(str(found.get("topic_id") or ""), len(found["partitions"]), seconds, policy)


def first_offsets(admin: KafkaAdminClient, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
    return _offsets(admin, partitions, OffsetSpec.EARLIEST)


def end_offsets(admin: KafkaAdminClient, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
    """The ends with open transactions included: who has read this far knows how each of them came out."""
    return _offsets(admin, partitions, OffsetSpec.LATEST)


def _offsets(
    admin: KafkaAdminClient, partitions: Iterable[TopicPartition], end: OffsetSpec
) -> dict[TopicPartition, int]:
    found = admin.list_partition_offsets(dict.fromkeys(partitions, end))
    return {partition: answer.offset for partition, answer in found.items()}


def _ensure(admin: KafkaAdminClient, topic: str, partitions: int, settings: dict[str, str]) -> TopicFacts:
    if found := describe(admin, topic):
        return found
    with suppress(errors.TopicAlreadyExistsError):
        admin.create_topics({topic: {"num_partitions": partitions, "configs": settings}})
        log.info("created the topic %s", topic)
    admin.wait_for_topics([topic])
    if not (found := describe(admin, topic)):
        raise Unavailable(f"the new topic {topic} is not known to all brokers yet")
    return found
