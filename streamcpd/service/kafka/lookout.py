"""Asks the broker where the partitions begin and end, on a connection that no fetch holds up."""

from __future__ import annotations

import time
from collections.abc import Collection

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError

from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.partition import Partition
from streamcpd.service.kafka.topics import Layout, end_offsets, first_offsets, prepare_topics
from streamcpd.service.kafka.watch import Watch

SECONDS_BETWEEN_LOOKS = 0.5
SECONDS_BETWEEN_RETENTION_CHECKS = 10.0
# A longer time between two looks was an outage or a stall, in which producers may have been held up too.
MAX_SECONDS_A_LOOK = 2.0


class Lookout:
    """``in_touch`` says whether the broker answered last time. A quiet poll does not tell that."""

    def __init__(self, cluster: Cluster, layout: Layout) -> None:
        self._cluster, self._layout = cluster, layout
        self._admin: KafkaAdminClient | None = None
        self._upstream = Watch()
        self._looked = self._checked_retention = time.monotonic()
        self.in_touch = True

    @property
    def admin(self) -> KafkaAdminClient:
        self._admin = self._admin or self._cluster.admin()
        return self._admin

    @property
    def due(self) -> bool:
        return time.monotonic() - self._looked >= SECONDS_BETWEEN_LOOKS

    def prepare(self) -> None:
        self.facts = prepare_topics(self.admin, self._layout)

    def look(self, partitions: Collection[Partition]) -> None:
        before, self._looked = self._looked, time.monotonic()
        try:
            self._look(partitions, min(self._looked - before, MAX_SECONDS_A_LOOK) if self.in_touch else 0.0)
            self.in_touch = True
        except KafkaError as error:
            self.in_touch = False
            self.close()  # It would go on asking a coordinator that has moved.
            self._cluster.endure(error)

    def close(self) -> None:
        if self._admin:
            self._admin.close()
            self._admin = None

    def _look(self, partitions: Collection[Partition], seconds: float) -> None:
        names, internal = [partition.name for partition in partitions], self._layout.repartition
        if not names:
            self.admin.describe_topics(self._layout.source.topics[:1])
            return
        forwarded = self._forwarded(seconds) if any(name.topic == internal for name in names) else 0.0
        ends = end_offsets(self.admin, names)
        for partition in partitions:
            partition.end = ends[partition.name]
            if covered := forwarded if partition.name.topic == internal else seconds:
                partition.watch.note(covered, {partition.name: partition.end})
        if self._looked - self._checked_retention >= SECONDS_BETWEEN_RETENTION_CHECKS:
            self._checked_retention = self._looked
            firsts = first_offsets(self.admin, names)
            for partition in partitions:
                partition.outrun_deletion(firsts[partition.name])

    def _forwarded(self, seconds: float) -> float:
        """An empty internal topic is silence only for the time whose input has been forwarded, by whichever worker."""
        group = self._layout.source.group_id
        sources = [TopicPartition(t, n) for t in self._layout.forwarding for n in range(self.facts[t].partitions)]
        self._upstream.note(seconds, end_offsets(self.admin, sources))
        committed = self.admin.list_group_offsets({group: sources})[group]
        return self._upstream.reached({name: max(mark.offset, 0) for name, mark in committed.items()})
