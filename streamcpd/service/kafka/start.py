"""``start: latest``, which passes over what a topic held when the group first read it, and over nothing else."""

from __future__ import annotations

from kafka import KafkaAdminClient, KafkaConsumer, OffsetAndMetadata, TopicPartition

from streamcpd.service.kafka.outbox import OFFSET_MARK
from streamcpd.service.kafka.topics import Topology, end_offsets

START_MARK = "streamcpd-start"


def pin_start(
    admin: KafkaAdminClient, consumer: KafkaConsumer, topology: Topology, topic: str, partitions: int
) -> None:
    """If the group is new to the topic, commit the ends of all its partitions at once, also those of other workers.

    A partition that has no offset after this was added later, and is read from its start.
    """
    group, names = topology.source.group_id, [TopicPartition(topic, number) for number in range(partitions)]
    # The state outlives the offsets of a group that stands still. It is asked first, as it is written second.
    if any(end_offsets(admin, [TopicPartition(topology.state_of(topic), name.partition) for name in names]).values()):
        return
    known = {name: at for name, at in admin.list_group_offsets({group: names})[group].items() if at.offset >= 0}
    if not any(at.metadata in (START_MARK, OFFSET_MARK) for at in known.values()):
        ends = end_offsets(admin, [name for name in names if name not in known])
        consumer.commit({name: OffsetAndMetadata(end, START_MARK, -1) for name, end in ends.items()}, timeout_ms=10_000)
