"""The partitions that a worker holds: taking them up, feeding them, and letting them go."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.errors import OffsetOutOfRangeError

from streamcpd.service.kafka.failures import KafkaUnavailable
from streamcpd.service.kafka.lookout import Lookout
from streamcpd.service.kafka.membership import Membership
from streamcpd.service.kafka.paging import Owner, parts_missing
from streamcpd.service.kafka.partition import Extent, Partition, has_schemas, label_of
from streamcpd.service.kafka.placement import Placement
from streamcpd.service.kafka.repartition import Merge
from streamcpd.service.kafka.restore import Restorer
from streamcpd.service.kafka.start import pin_start
from streamcpd.service.kafka.topics import Topology, end_offsets, first_offsets
from streamcpd.service.kafka.workarounds import notice_partitions
from streamcpd.service.reporting import Reporter
from streamcpd.service.sinks import Sink

log = logging.getLogger(__name__)

MESSAGES_OF_A_BACKLOG = 5000  # in one poll


class Holdings:
    def __init__(
        self,
        topology: Topology,
        consumer: KafkaConsumer,
        membership: Membership,
        restorer: Restorer,
        lookout: Lookout,
        sinks: Sequence[Sink],
        reporter: Reporter,
    ) -> None:
        self._topology, self._consumer, self._membership = topology, consumer, membership
        self._restorer, self._lookout, self._metrics = restorer, lookout, reporter.metrics
        self._sinks, self._announcer = sinks, reporter.announcer
        self._signals = TopicPartition(topology.signals, 0)
        self.owner: Owner | None = None
        self._held: dict[TopicPartition, Partition] = {}
        self._given_at: dict[TopicPartition, float] = {}
        self._merge = Merge()
        self._merged = {topic for topics in topology.merged for topic in topics}
        self._placement = Placement(topology, lookout.latest)
        self.behind = False

    def __iter__(self) -> Iterator[Partition]:
        return iter(self._held.values())

    @property
    def restoring(self) -> bool:
        return bool(self._restorer)

    def advance(self, timeout_ms: int) -> None:
        """Poll once, and feed the partitions with the messages and the time that have passed."""
        self._pace()
        try:
            fetched = self._consumer.poll(5 if self.restoring else timeout_ms)
        except OffsetOutOfRangeError as error:
            fetched = {}
            self._leap_gaps(error.args[0])
        self._follow_the_group()
        self.behind = sum(map(len, fetched.values())) >= MESSAGES_OF_A_BACKLOG
        for name, records in fetched.items():
            if name == self._signals and self.owner:
                self.owner.feed(records)
            elif name.topic in self._topology.source.topics and not has_schemas(records, self._topology):
                self._consumer.seek(name, records[0].offset)  # Their schemas cannot be had yet.
            elif name.topic in self._merged:
                self._merge.add(name, records)
            else:
                self._feed(self._held[name], records)
        if self._restorer:
            for name, state in self._restorer.advance(5 if fetched else 50):
                self._take_up(name, state)
        merging = any(self._merge.waiting.values())
        if self._lookout.due or (merging and fetched):
            self._lookout.look([*self._held.values(), *filter(None, [self.owner])])
            for topic in self._topology.inputs:
                notice_partitions(self._consumer, topic, self._lookout.sizes[topic])
        if self._membership.member:
            for topics in self._topology.merged * merging:
                self._feed_merged(topics)
            self._pass_time()
            if self.owner:
                self.owner.advance(self._consumer.position(self._signals, 0), self._lookout.sizes)

    def _follow_the_group(self) -> None:
        self._membership.heed_the_verdict()
        fresh, self._membership.fresh = self._membership.fresh, set()
        kept = self._membership.assigned - fresh
        self._restorer.keep_only(kept)
        if gone := sorted(self._given_at.keys() - kept):
            log.info("gave up %s", ", ".join(map(label_of, gone)))
        for name in gone:
            del self._given_at[name]
            self._held.pop(name, None)
            self._merge.forget(name)
            if name == self._signals and self.owner:
                self.owner.close()
                self.owner = None
        if fresh:
            log.info("was given %s", ", ".join(map(label_of, sorted(fresh))))
            self._given_at |= dict.fromkeys(fresh, time.monotonic())
            self._lookout.prepare()  # A topic may have grown.
            states = {name: TopicPartition(self._topology.state_of(name.topic), name.partition) for name in fresh}
            if self._signals in states:
                self._restorer.start({self._signals: states.pop(self._signals)}, parts_missing, 8)
            if states:
                self._restorer.start(states)
            if self._topology.source.start == "latest":
                self._lookout.ask(self._pin_starts)

    def _pin_starts(self, admin: KafkaAdminClient) -> None:
        for topic in self._topology.source.topics:
            pin_start(admin, self._consumer, self._topology, topic, self._lookout.facts[topic].partitions)

    def _take_up(self, name: TopicPartition, state: dict[str, bytes]) -> None:
        committed = self._consumer.committed(name, metadata=True, timeout_ms=30_000)
        first, end = self._lookout.ask(lambda admin: (first_offsets(admin, [name]), end_offsets(admin, [name])))
        extent, facts = Extent(first[name], end[name], committed), self._lookout.facts[name.topic]
        if name == self._signals:
            self.owner = Owner(self._topology, facts.id, extent, state, self._sinks, self._announcer)
            self._consumer.seek(name, self.owner.position)
            self._consumer.resume(name)
            log.info("this worker now decides the incidents, of which %d are open", len(self.owner.pager.current()))
            return
        partition = self._held[name] = Partition(name, self._topology, facts, extent, state, self._lookout.published)
        task = partition.task
        self._consumer.seek(name, task.position)
        series, seconds = (
            sum(len(processor.series) for processor in task.processors),
            time.monotonic() - self._given_at[name],
        )
        message = "%s: restored %d series in %.1f s; replays from offset %d and reports from %d"
        log.info(message, partition.label, series, seconds, task.position, task.output)

    def _pace(self) -> None:
        for name, partition in self._held.items():
            waits = partition.snapshotting or self._merge.full(name)
            (self._consumer.pause if waits else self._consumer.resume)(name)

    def _leap_gaps(self, missing: Mapping[TopicPartition, int]) -> None:
        self._follow_the_group()
        self._lookout.vouch()
        for name, first in self._lookout.ask(lambda admin: first_offsets(admin, missing)).items():
            if first <= missing[name]:
                raise KafkaUnavailable(f"{label_of(name)} no longer reaches offset {missing[name]}")
            partition = self._held.get(name)
            lost = "Changes in them were missed" if partition else "Incidents may be missed, or stay open"
            if partition and first <= partition.task.output:
                lost = "They had been reported on, but the series go on without them and may repeat an event"
            message = "%s: GAP: the broker has deleted offsets %d to %d, which were still needed. %s"
            log.error(message, label_of(name), missing[name], first - 1, lost)
            self._metrics.gaps += 1
            self._consumer.seek(name, first)
            if partition:
                partition.journal.hasten_snapshot()

    def _feed(self, partition: Partition, records: Sequence[Any]) -> None:
        if (topic := partition.name.topic) in self._topology.source.topics and self._lookout.sizes[topic] > 1:
            self._placement.study(partition.name, records)
        partition.feed(records)

    def _feed_merged(self, topics: list[str]) -> None:
        names = [name for name in self._membership.assigned if name.topic in topics]
        if self._lookout.in_touch and all(name in self._held and not self._held[name].snapshotting for name in names):
            unread = [name for name in names if self._consumer.position(name, 0) < self._held[name].end]
            for name, records in self._merge.release(unread, names).items():
                self._feed(self._held[name], records)

    def _pass_time(self) -> None:
        for name, partition in self._held.items():
            task = partition.task
            if partition.snapshotting:
                continue
            # Markers and aborted messages move the position without a record.
            if (task.replaying or task.position < partition.end) and not self._merge.waiting.get(name):
                partition.pass_over(self._consumer.position(name, 0))
            partition.pass_time()
