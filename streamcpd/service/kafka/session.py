"""One stay in the consumer group: its clients, and the loop that reads and commits."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing

from kafka import TopicPartition

from streamcpd.service.kafka.assignor import Assignor
from streamcpd.service.kafka.claims import card_of, consult_the_state
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.coordinators import await_coordinators
from streamcpd.service.kafka.holdings import Holdings
from streamcpd.service.kafka.lookout import Lookout
from streamcpd.service.kafka.membership import Membership
from streamcpd.service.kafka.outbox import Committer, Message
from streamcpd.service.kafka.paging import Owner
from streamcpd.service.kafka.repartition import parcels
from streamcpd.service.kafka.reports import SECONDS_BETWEEN_REPORTS, write_report
from streamcpd.service.kafka.restore import Restorer
from streamcpd.service.kafka.topics import Topology, too_few_replicas
from streamcpd.service.kafka.workarounds import close_producer
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink
from streamcpd.service.state.journal import WRITE_BYTES

log = logging.getLogger(__name__)

PROGRESS_SECONDS = 1.0  # between transactions that carry no event
BACKLOG_SECONDS = 0.25  # between those that do, while the worker is behind
SECONDS_TO_LEAVE = 10.0  # kept back from a last snapshot
STATE_FETCH_BYTES = 4 << 20  # An answer is copied, which is quicker in memory that can be used again.


class Session:
    """``stack`` closes its clients. ``since`` is when the worker started."""

    def __init__(
        self,
        stack: ExitStack,
        cluster: Cluster,
        topology: Topology,
        transactional_id: str,
        since: float,
        sinks: Sequence[Sink],
        reporter: Reporter,
    ) -> None:
        self._topology, self._sinks, self._reporter, self._metrics = topology, sinks, reporter, reporter.metrics
        self._lookout = stack.enter_context(closing(Lookout(cluster, topology)))
        self._lookout.ask(lambda admin: consult_the_state(cluster, admin, topology))
        self._lookout.prepare()
        self._lookout.ask(lambda admin: await_coordinators(admin, topology.source.group_id, transactional_id))
        for topic in topology.inputs:
            state, facts = topology.state_of(topic), self._lookout.facts
            if warning := too_few_replicas(state, facts[state], facts[topic]):
                log.warning("%s", warning)
        producer = cluster.producer(transactional_id=transactional_id)
        stack.callback(close_producer, producer)
        self._committer = Committer(producer)
        sizes = dict.fromkeys(("fetch_max_bytes", "max_partition_fetch_bytes"), STATE_FETCH_BYTES)
        state_reader = cluster.consumer(group_instance_id=None, **sizes)
        stack.callback(state_reader.close, autocommit=False)
        assignor = Assignor(card_of(topology, since))
        consumer = cluster.consumer(group_id=topology.source.group_id, partition_assignment_strategy=[assignor])
        stack.callback(consumer.close, autocommit=False, timeout_ms=2000)
        self._membership = Membership(consumer, self._committer, assignor, topology)
        consumer.subscribe([*topology.inputs, topology.signals], listener=self._membership)
        consumer.partitions_for_topic(topology.inputs[0])  # Without metadata, a group's first worker assigns nothing.
        restorer = Restorer(state_reader, self._lookout)
        self._holdings = Holdings(topology, consumer, self._membership, restorer, self._lookout, sinks, reporter)
        stack.callback(reporter.announcer.close)
        self._saving: Owner | None = None  # if it has a part in the last transaction
        self._reported = 0.0
        self._unconfirmed = False  # whether the metrics have yet to hear of the last transaction
        self._tried = 0.0

    def run(self, shutdown: Shutdown) -> None:
        while not shutdown.requested:
            overdue = time.monotonic() - self._tried >= PROGRESS_SECONDS
            # Behind a slow transaction the loop waits, or unsent messages would pile up.
            if self._settled(wait=0.1 if overdue else 0.0):
                if overdue or (self._urgent() and not self._gathering()):
                    self._commit()
            elif overdue:
                self._metrics.ready &= time.monotonic() - self._committer.began < 5
                continue
            self._show()
            self._membership.mind_the_join()
            self._holdings.advance(timeout_ms=5 if self._urgent() else 100)
        self._metrics.ready = False
        while self._lookout.in_touch and self._settled(wait=max(shutdown.seconds_left - SECONDS_TO_LEAVE, 0)):
            if shutdown.seconds_left < SECONDS_TO_LEAVE or not self._commit(closing=True):
                break

    def _urgent(self) -> bool:
        paging = self._holdings.owner is not None and self._holdings.owner.urgent
        return paging or any(one.outcome.events or one.forwards or one.snapshotting for one in self._holdings)

    def _gathering(self) -> bool:
        """Whether events had better wait for more."""
        recent = time.monotonic() - self._tried < BACKLOG_SECONDS
        return recent and self._holdings.behind and not any(one.forwards or one.snapshotting for one in self._holdings)

    def _settled(self, wait: float) -> bool:
        idle = self._committer.idle(wait)
        if idle and self._unconfirmed:
            self._unconfirmed = False
            self._metrics.checkpointed()
            if self._saving and self._saving is self._holdings.owner:
                self._saving.committed()
            self._saving = None
        return idle

    def _commit(self, closing: bool = False) -> bool:
        """Begin a transaction with all that the partitions have gathered. False if there is nothing to save."""
        self._tried = time.monotonic()
        if not (member := self._membership.member) or not self._lookout.vouch():
            return False
        messages: list[Message] = []
        positions: dict[TopicPartition, int] = {}
        size = 0
        for partition in self._holdings:
            if writes := partition.state_writes(closing, room_for_pages=size < WRITE_BYTES):
                size += sum(len(body or b"") for body in writes.values())
                positions[partition.name] = partition.task.position
                outcome, its_messages = partition.take_messages(writes)
                messages += its_messages
                if outcome.events:
                    for sink in self._sinks:
                        sink.write(outcome.events)
                self._reporter.count(outcome, f"{partition.label}, offset")
        messages += self._parcels()
        if positions or (time.monotonic() - self._reported >= SECONDS_BETWEEN_REPORTS and not closing):
            messages += self._report(positions)
        if (owner := self._holdings.owner) and (its_messages := owner.take_messages(closing)):
            messages += its_messages
            positions[owner.name], self._saving = owner.position, owner
        if positions:
            self._committer.begin(messages, positions, member)
            self._unconfirmed = True
            if next_in_line := next((one for one in self._holdings if one.snapshotting), None):
                next_in_line.prepare_writes()
        elif self._lookout.in_touch:
            self._metrics.checkpointed()
        return bool(positions)

    def _report(self, positions: dict[TopicPartition, int]) -> list[Message]:
        """The partitions' signals, and where they stand. Adds an offset if there is none, by which to be fenced."""
        self._reported, signals = time.monotonic(), []
        if not (partitions := [one for one in self._holdings if one.task.processors and not one.task.replaying]):
            return []
        for one in partitions:
            signals += one.signals
            one.signals = []
        positions.setdefault(partitions[0].name, partitions[0].task.position)
        bodies = write_report(signals, [one.front() for one in partitions])
        return [Message(self._topology.signals, body, partition=0) for body in bodies]

    def _parcels(self) -> list[Message]:
        messages: list[Message] = []
        for topic, sources in self._topology.upstream.items():
            feeders = [one for one in self._holdings if one.name.topic in sources]
            for monitor in self._topology.monitors_of(topic):
                if parts := [part for one in feeders for part in one.forwards.pop(monitor.name, [])]:
                    messages += parcels(monitor, parts, topic, self._lookout.facts[topic].partitions)
        return messages

    def _show(self) -> None:
        holdings, metrics = self._holdings, self._metrics
        recovering = holdings.restoring or any(one.task.replaying for one in holdings)
        metrics.ready = bool(self._membership.member) and self._lookout.in_touch and not recovering
        if holdings.owner:
            holdings.owner.show()
        self._reporter.show((one.task for one in holdings), holdings.owner.pager if holdings.owner else None)
        metrics.lag = {one.name: max(one.end - one.task.position, 0) for one in holdings}
        # A change that showed before it was counted would get two dates, and so page twice.
        if not any(one.outcome.events for one in holdings):
            metrics.refresh(pair for one in holdings if not one.task.replaying for pair in one.task.monitors())
