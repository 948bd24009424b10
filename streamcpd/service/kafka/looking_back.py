"""What a config's topics hold of a span of time, read without joining a group."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError
from kafka.protocol.consumer import OffsetTimestamp

from streamcpd.config import Config, MonitorConfig
from streamcpd.errors import InputError
from streamcpd.ingest.samples import Batch
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.partition import as_messages, label_of
from streamcpd.service.kafka.topics import Topology, describe, first_offsets, stable_offsets
from streamcpd.service.sources.ordered import Strand

PATIENCE_SECONDS = 60.0


@contextmanager
def strands_of(config: Config, since: float | None) -> Iterator[list[Strand]]:
    """One for each partition, from its first message at or after ``since`` to its present end."""
    topology = Topology(config)
    cluster = Cluster(topology.source.bootstrap_servers, topology.source.client)
    with cluster.visit() as admin:
        names = []
        for topic in topology.source.topics:
            if not (facts := describe(admin, topic)):
                raise InputError(f"source.topics: the topic {topic} does not exist at {cluster.name}")
            names += [TopicPartition(topic, number) for number in range(facts.partitions)]
        starts, ends = first_offsets(admin, names), stable_offsets(admin, names)
        if since is not None:
            found = admin.list_partition_offsets(dict.fromkeys(names, OffsetTimestamp(max(int(1000 * since), 0))))
            starts = {name: answer.offset if answer.offset >= 0 else ends[name] for name, answer in found.items()}
    monitors = {topic: _watching(topology, topic) for topic in topology.source.topics}
    try:
        with cluster.consumer(group_instance_id=None) as consumer:
            consumer.assign(names)
            for name in names:
                consumer.seek(name, starts[name])
            yield [
                Strand(
                    monitors[name.topic], _batches(consumer, topology, name, ends[name]), f"{label_of(name)}, offset"
                )
                for name in names
            ]
    except KafkaError as error:
        raise InputError(f"cannot read from Kafka at {cluster.name}: {error}") from None


def _watching(topology: Topology, topic: str) -> list[MonitorConfig]:
    return topology.monitors_of(topic) + topology.forwarded_from(topic)


def _batches(consumer: KafkaConsumer, topology: Topology, name: TopicPartition, end: int) -> Iterator[Batch]:
    heard = time.monotonic()
    while (position := consumer.position(name, 0)) < end:
        consumer.pause(*consumer.assignment() - {name})
        consumer.resume(name)
        if records := consumer.poll(100).get(name):
            yield as_messages(records, topology)
        if consumer.position(name, 0) > position:
            heard = time.monotonic()
        elif time.monotonic() - heard > PATIENCE_SECONDS:
            raise InputError(f"{label_of(name)} has given nothing for {PATIENCE_SECONDS:g} s, at offset {position}")
