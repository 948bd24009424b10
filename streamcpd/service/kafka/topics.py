"""The topics of a group: their names, their creation, and what the broker says of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.consumer import OffsetTimestamp

from streamcpd.config import Config, MonitorConfig
from streamcpd.config.inputs import KafkaSource
from streamcpd.config.model import KafkaSink
from streamcpd.errors import InputError
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.options import listed
from streamcpd.service.kafka.creation import DEFAULT, create_topic
from streamcpd.service.kafka.failures import KafkaUnavailable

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
    id: str  # empty before Kafka 2.8
    partitions: int
    retention: float  # in seconds
    policy: str | None  # None if this user may not know
    replicas: int = 1


class Rearranged(Exception):
    """These (topic, monitor) pairs must be repartitioned, which takes a new session."""

    def __init__(self, split: Iterable[tuple[str, str]]) -> None:
        self.split = split


class Topology:
    """Which monitor reads which topic, and the names of the topics that the service makes.

    ``split`` has the (topic, monitor) pairs that were found to need a repartition. ``upstream`` gives the sources of
    each internal topic, and ``merged`` the sets of topics that one worker must read, to merge them by time.
    """

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, KafkaSource)
        self.config, self.source = config, config.source
        self.default_group = "group_id" not in self.source.model_fields_set
        self.format = open_format(self.source, config.limits)
        self.repartition = f"{self.source.group_id}-repartition"
        self.signals = self.signal_topics()[0]
        self.sinks = [sink for sink in config.sinks if isinstance(sink, KafkaSink) and config.is_transactional(sink)]
        outputs = [topic for sink in self.sinks for topic in (sink.topic, sink.incidents_topic)]
        self.outputs = list(dict.fromkeys(filter(None, [*outputs, self.source.dead_letter_topic])))
        self.split: set[tuple[str, str]] = set()
        self.arrange([])

    def arrange(self, split: Iterable[tuple[str, str]]) -> None:
        """Add to ``split``. Only between sessions."""
        undecided = {(topic, one.name) for topic in self.source.topics for one in self.undecided(topic)}
        self.split |= undecided.intersection(split)
        self.upstream: dict[str, list[str]] = {}
        for topic in self.source.topics:
            for internal in dict.fromkeys(self.route(topic, monitor) for monitor in self.forwarded_from(topic)):
                self.upstream.setdefault(internal, []).append(topic)
        self.inputs = [*self.source.topics, *self.upstream]
        joined = self.upstream.get(self.repartition, [])
        alone = [topics for topics in self.upstream.values() if topics[0] not in joined]
        self.merged = [joined] * bool(joined) + alone

    def signal_topics(self) -> list[str]:
        """The first that exists is the one. Configs on other topics may share the default group, but not its pager."""
        group = self.source.group_id
        return (
            [f"{group}-{topic}-signals" for topic in self.source.topics]
            if group == "streamcpd"
            else [f"{group}-signals"]
        )

    def route(self, topic: str, monitor: MonitorConfig) -> str:
        """The topic in whose partitions the monitor watches what it reads from this one."""
        if (topic, monitor.name) in self.split:
            return f"{self.source.group_id}-{topic}-repartition"
        return self.repartition if monitor.repartition else topic

    def state_of(self, topic: str) -> str:
        """The state of each partition is in the partition of the same number."""
        return f"{self.source.group_id}-{topic}-state" if topic in self.source.topics else f"{topic}-state"

    def monitors_of(self, topic: str) -> list[MonitorConfig]:
        """Those that run in its partitions. If one reads several topics apart, its series are labelled with theirs."""
        found = {}
        for source in self.upstream.get(topic, [topic]):
            for monitor in self.reading(source):
                if self.route(source, monitor) == topic:
                    apart = len(set(monitor.topics or self.source.topics)) > 1 and not monitor.repartition
                    found[monitor.name] = monitor.on_topic(source) if apart else monitor
        return list(found.values())

    def forwarded_from(self, topic: str) -> list[MonitorConfig]:
        return [monitor for monitor in self.reading(topic) if self.route(topic, monitor) != topic]

    def undecided(self, topic: str) -> list[MonitorConfig]:
        """The monitors that are repartitioned as soon as one of their series shows in two partitions."""
        return [one for one in self.reading(topic) if one.repartition is None and (topic, one.name) not in self.split]

    def reading(self, topic: str) -> list[MonitorConfig]:
        return [monitor for monitor in self.config.monitors if topic in (monitor.topics or self.source.topics)]


def prepare_topics(admin: KafkaAdminClient, topology: Topology) -> dict[str, TopicFacts]:
    """Create what is missing of the service's own topics, and describe those that it reads: inputs and state."""
    facts = {}
    for topic in topology.source.topics:
        if not (found := describe(admin, topic)):
            raise KafkaUnavailable(f"the topic {topic} does not exist yet")
        facts[topic] = found
    # A transaction needs every topic in it, so one with fewer replicas would stop the service with its broker.
    replicas = max(found.replicas for found in facts.values())
    for internal, sources in topology.upstream.items():
        # It never grows, as that would move series away from their state.
        partitions = max(facts[topic].partitions for topic in sources)
        facts[internal] = ensure_topic(admin, internal, partitions, replicas, REPARTITION_SETTINGS)
    facts[topology.signals] = ensure_topic(admin, topology.signals, 1, replicas, REPARTITION_SETTINGS)
    for topic in [*topology.inputs, topology.signals]:
        name, wanted = topology.state_of(topic), facts[topic]
        state = facts[name] = ensure_topic(admin, name, wanted.partitions, wanted.replicas, STATE_SETTINGS)
        refuse_uncompacted(name, state)
        if state.partitions < wanted.partitions:
            with suppress(errors.InvalidPartitionsError):  # Another worker was first.
                admin.create_partitions({name: wanted.partitions})
    for topic in topology.outputs:
        ensure_topic(admin, topic, replicas=replicas)
    return facts


def is_another_topic(one_id: str, other_id: str) -> bool:
    """An id that is unknown proves nothing: brokers give them from 2.8 on, and only to clients that ask in that way.

    >>> is_another_topic("a", "b"), is_another_topic("", "b"), is_another_topic("a", "")
    (True, False, False)
    """
    return bool(one_id and other_id) and one_id != other_id


def too_few_replicas(topic: str, state: TopicFacts, source: TopicFacts) -> str | None:
    if state.replicas >= source.replicas:
        return None
    counts = f"{state.replicas} replica{'s' * (state.replicas > 1)} and its input has {source.replicas}"
    return f"the state topic {topic} has {counts}. Add more with kafka-reassign-partitions.sh"


def refuse_uncompacted(name: str, state: TopicFacts) -> None:
    if state.policy not in (None, "compact"):
        raise InputError(f"the state topic {name} has cleanup.policy={state.policy} and would lose state. Set compact")


def existing(admin: KafkaAdminClient, topic: str, cluster: str) -> TopicFacts:
    """An input topic, for a command that does not wait for it."""
    if not (facts := describe(admin, topic)):
        others = sorted(name for name in admin.list_topics() if not name.startswith("_"))
        raise InputError(
            f"the topic {topic} does not exist at {cluster}" + f". There are {listed(others)}" * bool(others)
        )
    return facts


def describe(admin: KafkaAdminClient, topic: str) -> TopicFacts | None:
    if not (facts := outline(admin, [topic]).get(topic)):
        return None
    described = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
    settings = {name: setting["value"] for name, setting in described["topic"][topic].items()}
    policy, retention = settings.get("cleanup.policy"), int(settings.get("retention.ms", -1))
    seconds = retention / 1000 if retention > 0 and policy != "compact" else math.inf
    return facts._replace(retention=seconds, policy=policy)


def outline(admin: KafkaAdminClient, topics: Iterable[str]) -> dict[str, TopicFacts]:
    """What one request tells of those of the topics that exist: all but their settings."""
    facts = {}
    for found in admin.describe_topics(list(topics)):
        error, partitions = errors.for_code(found["error_code"]), found["partitions"]
        if error is errors.NoError:
            # The least, since a partition has more while it is being moved.
            replicas = min((len(partition["replica_nodes"]) for partition in partitions), default=1)
            topic_id = str(found.get("topic_id") or "")
            facts[found["name"]] = TopicFacts(topic_id, len(partitions), math.inf, None, replicas)
        elif error is not errors.UnknownTopicOrPartitionError:
            raise error(found["name"])
    return facts


def first_offsets(admin: KafkaAdminClient, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
    return _offsets(admin, partitions, OffsetSpec.EARLIEST)


def end_offsets(admin: KafkaAdminClient, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
    """The ends with open transactions included: who has read this far knows how each of them came out."""
    return _offsets(admin, partitions, OffsetSpec.LATEST)


def stable_offsets(admin: KafkaAdminClient, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
    """The ends before the first open transaction."""
    return _offsets(admin, partitions, OffsetSpec.LATEST, "read_committed")


def offsets_since(
    admin: KafkaAdminClient, partitions: Iterable[TopicPartition], time: float
) -> dict[TopicPartition, int]:
    """Of each partition that has a message from this time on, the first."""
    found = _offsets(admin, partitions, OffsetTimestamp(max(int(1000 * time), 0)))
    return {partition: offset for partition, offset in found.items() if offset >= 0}


def _offsets(
    admin: KafkaAdminClient, partitions: Iterable[TopicPartition], end: Any, isolation: str = "read_uncommitted"
) -> dict[TopicPartition, int]:
    found = admin.list_partition_offsets(dict.fromkeys(partitions, end), isolation)
    return {partition: answer.offset for partition, answer in found.items()}


def ensure_topic(
    admin: KafkaAdminClient,
    topic: str,
    partitions: int = DEFAULT,
    replicas: int = DEFAULT,
    settings: Mapping[str, str] = {},
) -> TopicFacts:
    if found := describe(admin, topic):
        return found
    create_topic(admin, topic, partitions, replicas if replicas > 1 else DEFAULT, settings)
    admin.wait_for_topics([topic])
    if not (found := describe(admin, topic)):
        raise KafkaUnavailable(f"the new topic {topic} is not known to all brokers yet")
    return found
