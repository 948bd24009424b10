"""The latest messages of some topics, read without joining a group."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec
from kafka import KafkaAdminClient, TopicPartition
from kafka.protocol.consumer import OffsetTimestamp

from streamcpd.config.inputs import KafkaSource
from streamcpd.engine.ledger import Told
from streamcpd.errors import InputError
from streamcpd.ingest.options import listed
from streamcpd.ingest.scanning.warming import compile_record_scan
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.topics import describe, end_offsets, first_offsets, outline

FEWEST_MESSAGES = 200  # of a partition
SECONDS_TO_READ = 20.0
CLOCK_SKEW = 60.0


def latest_records(source: KafkaSource, messages: int, most_bytes: int) -> list[list[Any]]:
    """For each partition, its share of so many messages."""
    cluster = Cluster(source.bootstrap_servers, source.client)
    with cluster.visit() as admin:
        names = []
        for topic in source.topics:
            if not (facts := describe(admin, topic)):
                others = sorted(name for name in admin.list_topics() if not name.startswith("_"))
                there = f". There are {listed(others)}" * bool(others)
                raise InputError(f"the topic {topic} does not exist at {cluster.name}{there}")
            names += [TopicPartition(topic, number) for number in range(facts.partitions)]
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
    starts = admin.list_partition_offsets(dict.fromkeys(names, OffsetTimestamp(int(1000 * (since - CLOCK_SKEW)))))
    spans = {name: (starts[name].offset, end) for name, end in end_offsets(admin, names).items()}
    told = []
    for record in chain(*read_spans(cluster, {n: span for n, span in spans.items() if span[0] >= 0}, 60.0)):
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
    compile_record_scan()  # or the first time it would use up the seconds
    with cluster.consumer(group_instance_id=None) as consumer:
        consumer.assign(list(spans))
        for name, (start, _) in spans.items():
            consumer.seek(name, start)
        size, deadline = 0, time.monotonic() + seconds
        while size < most_bytes and time.monotonic() < deadline:
            consumer.pause(*(done := [name for name, (_, end) in spans.items() if consumer.position(name, 0) >= end]))
            if len(done) == len(spans):
                break
            for name, records in consumer.poll(100).items():
                found[name] += records
                size += sum(len(record.value or b"") for record in records)
    return list(found.values())
