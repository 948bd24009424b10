"""Asks the brokers about topics and partitions, on connections that no fetch holds up."""

from __future__ import annotations

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError, RetriableError, TopicAuthorizationFailedError

from streamcpd.engine.ledger import Told
from streamcpd.remote.retrying import persist
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.failures import KafkaUnavailable
from streamcpd.service.kafka.partition import Partition
from streamcpd.service.kafka.sampling import read_ends, read_events
from streamcpd.service.kafka.topics import (
    TopicFacts,
    Topology,
    end_offsets,
    first_offsets,
    is_another_topic,
    outline,
    prepare_topics,
)
from streamcpd.service.kafka.watch import Watch
from streamcpd.service.kafka.workarounds import forget_routes

if TYPE_CHECKING:
    from streamcpd.service.kafka.paging import Owner

log = logging.getLogger(__name__)
_Answer = TypeVar("_Answer")

SECONDS_BETWEEN_LOOKS = 0.5
SECONDS_BETWEEN_RETENTION_CHECKS = 10.0
# A longer time between two looks was an outage or a stall, in which producers may have been held up too.
MAX_SECONDS_A_LOOK = 2.0
SECONDS_FOR_AN_ELECTION = 15.0  # By default a cluster takes a broker for dead after 9 s.


class TopicReplaced(KafkaUnavailable):
    """What the session holds of the topic, and what it has fetched since it last asked, cannot be trusted."""


class Lookout:
    """``in_touch`` says whether the brokers answered last time. A quiet poll does not tell that.

    ``facts`` are as of ``prepare``, and ``sizes`` are the topics' numbers of partitions at the last look.
    """

    def __init__(self, cluster: Cluster, topology: Topology) -> None:
        self._cluster, self._topology = cluster, topology
        self._admin: KafkaAdminClient | None = None
        self._asking = threading.Lock()  # The restorer asks from a thread of its own.
        self._upstream: dict[str, Watch] = defaultdict(Watch)
        self._looked = self._checked_retention = self._answered = time.monotonic()
        self._ids: dict[str, str] = {}
        self.sizes: dict[str, int] = {}
        self.in_touch = True

    @property
    def admin(self) -> KafkaAdminClient:
        self._admin = self._admin or self._cluster.admin()
        return self._admin

    @property
    def due(self) -> bool:
        return time.monotonic() - self._looked >= SECONDS_BETWEEN_LOOKS

    def ask(self, question: Callable[[KafkaAdminClient], _Answer]) -> _Answer:
        """Waits for a leader that is moving, or a partition that is new, where to fail would cost a replay."""

        def wait(pause: float) -> bool:
            forget_routes(self.admin)
            time.sleep(pause)
            return time.monotonic() > deadline

        with self._asking:
            deadline = time.monotonic() + SECONDS_FOR_AN_ELECTION
            return persist(lambda: question(self.admin), on=RetriableError, longest=0.1, wait=wait)

    def prepare(self) -> None:
        self.facts = self.ask(lambda admin: prepare_topics(admin, self._topology))
        self._recognise(self.facts)

    def vouch(self) -> bool:
        """Whether all that has been fetched is known to be of the same topics: a fetch goes by their names alone."""
        with self._enduring():
            self._recognise(outline(self.admin, self._ids))
            return True
        return False

    def look(self, partitions: Collection[Partition | Owner]) -> None:
        before, self._looked = self._looked, time.monotonic()
        if self.vouch():
            with self._enduring():
                self._look(partitions, min(self._looked - before, MAX_SECONDS_A_LOOK) if self.in_touch else 0.0)
                self.in_touch = True

    def latest(self, topic: str) -> list[Sequence[Any]]:
        """The last records of each partition."""
        names = [TopicPartition(topic, number) for number in range(self.sizes[topic])]
        return list(self.ask(lambda admin: read_ends(self._cluster, admin, names, 500, 5.0, 32 << 20)))

    def published(self, since: float) -> list[Told]:
        """The events in the sinks' topics since that time. Without them a replay sends its own again."""
        topics = list(dict.fromkeys(sink.topic for sink in self._topology.sinks))
        try:
            return self.ask(lambda admin: read_events(self._cluster, admin, topics, since))
        except TopicAuthorizationFailedError:
            log.warning("may not read %s, so the events since the last snapshot are sent again", ", ".join(topics))
            return []

    def close(self) -> None:
        if self._admin:
            self._admin.close()
            self._admin = None

    @contextmanager
    def _enduring(self) -> Iterator[None]:
        try:
            yield
        except TopicReplaced:
            raise
        except KafkaError as error:
            self.in_touch = False
            if time.monotonic() - self._answered > SECONDS_FOR_AN_ELECTION:
                self.close()  # The brokers may have other addresses by now, or refuse the login.
            elif self._admin:
                forget_routes(self._admin)
            self._cluster.endure(error)

    def _recognise(self, topics: Mapping[str, TopicFacts]) -> None:
        self._answered = time.monotonic()
        for topic, known in self._ids.items():
            if topic not in topics or is_another_topic(known, topics[topic].id):
                raise TopicReplaced(f"the topic {topic} has been deleted")
        self._ids = {topic: facts.id or self._ids.get(topic, "") for topic, facts in topics.items()}
        self.sizes = {topic: facts.partitions for topic, facts in topics.items()}

    def _look(self, partitions: Collection[Partition | Owner], seconds: float) -> None:
        names = [partition.name for partition in partitions]
        if not names:
            return
        forwarded = {
            topic: self._forwarded(topic, seconds)
            for topic in self._topology.upstream.keys() & {name.topic for name in names}
        }
        ends = end_offsets(self.admin, names)
        for partition in partitions:
            partition.end = ends[partition.name]
            if covered := forwarded.get(partition.name.topic, seconds):
                partition.watch.note(covered, {partition.name: partition.end})
        if self._looked - self._checked_retention >= SECONDS_BETWEEN_RETENTION_CHECKS:
            self._checked_retention = self._looked
            firsts = first_offsets(self.admin, names)
            for partition in partitions:
                if isinstance(partition, Partition):
                    partition.outrun_deletion(firsts[partition.name])

    def _forwarded(self, internal: str, seconds: float) -> float:
        """An empty internal topic is silence only for the time whose input has been forwarded, by whichever worker."""
        group, topics, watch = (
            self._topology.source.group_id,
            self._topology.upstream[internal],
            self._upstream[internal],
        )
        sources = [TopicPartition(t, n) for t in topics for n in range(self.facts[t].partitions)]
        watch.note(seconds, end_offsets(self.admin, sources))
        committed = self.admin.list_group_offsets({group: sources})[group]
        return watch.reached({name: max(mark.offset, 0) for name, mark in committed.items()})
