"""What the group has given this worker."""

from __future__ import annotations

import logging
import time
from collections.abc import Collection
from contextlib import suppress

from kafka import ConsumerGroupMetadata, ConsumerRebalanceListener, KafkaConsumer, TopicPartition

from streamcpd.errors import InputError
from streamcpd.service.kafka.assignor import Assignor
from streamcpd.service.kafka.claims import refuse_a_stranger
from streamcpd.service.kafka.failures import KafkaUnavailable
from streamcpd.service.kafka.outbox import Committer
from streamcpd.service.kafka.topics import Rearranged, Topology
from streamcpd.service.kafka.workarounds import ask_to_rejoin

log = logging.getLogger(__name__)

SECONDS_FOR_LAST_COMMIT = 5.0
FEWEST_SECONDS_TO_JOIN = 15.0
SECONDS_TO_STAND_BY = 300.0  # after the last rebalance, of which a rolling update has many


class Membership(ConsumerRebalanceListener):
    """kafka-python calls this on its I/O thread, during ``poll``, where nothing may wait for the consumer.

    So it only takes notes. The loop acts on them before it uses what ``poll`` returned.
    """

    def __init__(self, consumer: KafkaConsumer, committer: Committer, assignor: Assignor, topology: Topology) -> None:
        self._consumer, self._committer, self._assignor, self._topology = consumer, committer, assignor, topology
        self._assigned_at = 0.0
        self._heeded = True
        self._last: ConsumerGroupMetadata | None = None
        self.member: ConsumerGroupMetadata | None = None  # None during a rebalance
        self.assigned: set[TopicPartition] = set()
        self.fresh: set[TopicPartition] = set()  # those whose state must be read anew; the loop empties it
        # A join waits one session timeout for a member that has died, and another if the coordinator moves meanwhile.
        self._patience = max(3 * consumer.config["session_timeout_ms"] / 1000, FEWEST_SECONDS_TO_JOIN)
        self._joining_since: float | None = None

    def heed_the_verdict(self) -> None:
        """Raises if this worker must not go on as it is. Call it before using an assignment."""
        card, verdict, group = self._assignor.card, self._assignor.verdict, self._topology.source.group_id
        is_new, self._heeded = not self._heeded, True
        if not self.member:
            return
        outdated = (verdict.card.config, verdict.card.split) != (card.config, card.split) if verdict else not card.joins
        if outdated:
            self.on_partitions_lost(self.assigned)
            self.fresh, card.joins = set(), card.joins + 1
            ask_to_rejoin(self._consumer)
        elif verdict and verdict.split != card.split:
            raise Rearranged(verdict.split)
        elif verdict and verdict.rival:
            refuse_a_stranger(self._topology, card, verdict.rival)
            if is_new:
                log.warning("workers of %s have the group %s. This one takes over when they stop", verdict.rival, group)
            if time.monotonic() - self._assigned_at > SECONDS_TO_STAND_BY:
                cure = "Stop them, or give this config a source.group_id of its own"
                raise InputError(f"workers of {verdict.rival} still have the group {group}. {cure}")

    def mind_the_join(self) -> None:
        """The client would wait for an answer for five minutes and without a word, also if none can come."""
        if self.member:
            self._joining_since = None
        elif self._joining_since is None:
            self._joining_since = time.monotonic()
        elif time.monotonic() - self._joining_since > self._patience:
            causes = "Another worker may hang, or the coordinator"
            raise KafkaUnavailable(f"the group has been rebalancing for {self._patience:.0f} s. {causes}")

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self.member = None
        # Under the next generation it would be refused. The loop will hear of a failure when it next asks.
        with suppress(Exception):
            self._committer.idle(SECONDS_FOR_LAST_COMMIT)

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self.member = self._last = None
        self.assigned = set()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        last, now = self._last, self._consumer.group_metadata()
        # In a generation that this worker missed, another may have moved its partitions on.
        unbroken = last and (last.member_id, last.generation_id + 1) == (now.member_id, now.generation_id)
        kept = self.assigned - self.fresh if unbroken else set()
        self.member = self._last = now
        self._assigned_at, self._heeded = time.monotonic(), False
        self.assigned = set(assigned)
        self.fresh = self.assigned - kept
        for partition in self.fresh:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)  # Any position will do to keep it from asking for the group's.
