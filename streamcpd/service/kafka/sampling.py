"""Spans of topics, read without joining a group."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from streamcpd.config import Config
from streamcpd.config.inputs import KafkaSource
from streamcpd.engine.ledger import Told
from streamcpd.errors import InputError
from streamcpd.ingest.samples import Batch
from streamcpd.ingest.scanning.warming import compile_record_scan
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.partition import as_messages, label_of
from streamcpd.service.kafka.topics import (
    Topology,
    end_offsets,
    existing,
    first_offsets,
    offsets_since,
    outline,
    stable_offsets,
)
from streamcpd.service.sources.ordered import Strand

FEWEST_MESSAGES = 200  # of a partition
SECONDS_TO_READ = 20.0
CLOCK_SKEW = 60.0
PATIENCE_SECONDS = 60.0


def latest_records(source: KafkaSource, messages: int, most_bytes: int) -> list[list[Any]]:
    """For each partition, its share of so many messages."""
    cluster = Cluster(source.bootstrap_servers, source.client)
    with cluster.visit() as admin:
        names = _partitions(cluster, admin, source)
        each = max(messages // len(names), FEWEST_MESSAGES)
        return read_ends(cluster, admin, names, each, SECONDS_TO_READ, most_bytes)


def read_ends(
    cluster: Cluster,
    admin: KafkaAdminClient,
    names: list[TopicPartition],
    messages: int,
    seconds: float,
    most_bytes: float = math.inf,
) -> list[list[Any]]:
    """The last so many messages of each partition, as far as time and bytes allow."""
    firsts, ends = first_offsets(admin, names), end_offsets(admin, names)
    spans = {name: (max(firsts[name], ends[name] - messages), ends[name]) for name in names}
    return read_spans(cluster, spans, seconds, most_bytes)


def read_events(cluster: Cluster, admin: KafkaAdminClient, topics: list[str], since: float) -> list[Told]:
    """The alarms and their ends that were written to these topics since a time."""
    facts = outline(admin, topics) if topics else {}
    names = [TopicPartition(topic, number) for topic, found in facts.items() for number in range(found.partitions)]
    if not names:
        return []
    starts, ends = offsets_since(admin, names, since - CLOCK_SKEW), end_offsets(admin, names)
    told = []
    for record in chain(*read_spans(cluster, {name: (start, ends[name]) for name, start in starts.items()}, 60.0)):
        with suppress(msgspec.DecodeError):  # Others may write there too.
            told.append(msgspec.json.decode(record.value or b"", type=Told))
    return [one for one in told if one.kind != "stale"]


def read_spans(
    cluster: Cluster, spans: Mapping[TopicPartition, tuple[int, int]], seconds: float, most_bytes: float = math.inf
) -> list[list[Any]]:
    """From the first offset of each partition's span until the second is reached."""
    found: dict[TopicPartition, list[Any]] = {name: [] for name in spans}
    if all(start >= end for start, end in spans.values()):
        return list(found.values())
    with _consumer_at(cluster, {name: start for name, (start, _) in spans.items()}) as consumer:
        size, deadline = 0, time.monotonic() + seconds
        while size < most_bytes and time.monotonic() < deadline:
            consumer.pause(*(done := [name for name, (_, end) in spans.items() if consumer.position(name, 0) >= end]))
            if len(done) == len(spans):
                break
            for name, records in consumer.poll(100).items():
                found[name] += records
                size += sum(len(record.value or b"") for record in records)
    return list(found.values())


@contextmanager
def strands_of(config: Config, since: float | None) -> Iterator[list[Strand]]:
    """One for each partition, from its first message at or after ``since`` to its present end."""
    topology = Topology(config)
    cluster = Cluster(topology.source.bootstrap_servers, topology.source.client)
    monitors = {topic: topology.monitors_of(topic) + topology.forwarded_from(topic) for topic in topology.source.topics}
    with cluster.visit() as admin:
        ends = stable_offsets(admin, names := _partitions(cluster, admin, topology.source))
        starts = first_offsets(admin, names) if since is None else ends | offsets_since(admin, names, since)
        with _consumer_at(cluster, starts) as consumer:
            batches = {name: _batches(consumer, topology, name, ends[name]) for name in names}
            yield [Strand(monitors[name.topic], batches[name], f"{label_of(name)}, offset") for name in names]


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


def _partitions(cluster: Cluster, admin: KafkaAdminClient, source: KafkaSource) -> list[TopicPartition]:
    sizes = {topic: existing(admin, topic, cluster.name).partitions for topic in source.topics}
    return [TopicPartition(topic, number) for topic, size in sizes.items() for number in range(size)]


def _consumer_at(cluster: Cluster, starts: Mapping[TopicPartition, int]) -> KafkaConsumer:
    compile_record_scan()  # or the first time it would use up the reader's seconds
    consumer = cluster.consumer(group_instance_id=None)
    consumer.assign(list(starts))
    for name, start in starts.items():
        consumer.seek(name, start)
    return consumer
