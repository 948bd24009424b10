"""The latest messages of some topics, read without joining a group."""

from __future__ import annotations

import math
import time
from typing import Any

from kafka import KafkaAdminClient, TopicPartition

from streamcpd.config.inputs import KafkaSource
from streamcpd.errors import InputError
from streamcpd.ingest.files.options import listed
from streamcpd.ingest.scanning.warming import compile_record_scan
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.topics import describe, end_offsets, first_offsets

FEWEST_MESSAGES = 200  # of a partition
SECONDS_TO_READ = 20.0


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
    found: dict[TopicPartition, list[Any]] = {name: [] for name in names}
    compile_record_scan()  # or the first time it would use up the seconds
    with cluster.consumer(group_instance_id=None) as consumer:
        consumer.assign(names)
        for name in names:
            consumer.seek(name, max(firsts[name], ends[name] - messages))
        size, deadline = 0, time.monotonic() + seconds
        while size < most_bytes and time.monotonic() < deadline:
            consumer.pause(*(done := [name for name in names if consumer.position(name, 0) >= ends[name]]))
            if len(done) == len(names):
                break
            for name, records in consumer.poll(100).items():
                found[name] += records
                size += sum(len(record.value or b"") for record in records)
    return list(found.values())
