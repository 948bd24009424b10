"""What the group has given this worker."""

from __future__ import annotations

import time
from collections.abc import Collection
from contextlib import suppress

from kafka import ConsumerGroupMetadata, ConsumerRebalanceListener, KafkaConsumer, TopicPartition

from streamcpd.service.kafka.failures import Unavailable
from streamcpd.service.kafka.outbox import Committer

SECONDS_FOR_LAST_COMMIT = 5.0
FEWEST_SECONDS_TO_JOIN = 15.0


class Membership(ConsumerRebalanceListener):
    """kafka-python calls this on its I/O thread, during ``poll``, where nothing may wait for the consumer.

    So it only takes notes. The loop acts on them before it uses what ``poll`` returned.
    """

    def __init__(self, consumer: KafkaConsumer, committer: Committer) -> None:
        self._consumer, self._committer = consumer, committer
        self._last: ConsumerGroupMetadata | None = None
        self.member: ConsumerGroupMetadata | None = None  # None during a rebalance
        self.assigned: set[TopicPartition] = set()
        self.fresh: set[TopicPartition] = set()  # those whose state must be read anew; the loop empties it
        # A join waits one session timeout for a member that has died, and another if the coordinator moves meanwhile.
        self._patience = max(3 * consumer.config["session_timeout_ms"] / 1000, FEWEST_SECONDS_TO_JOIN)
        self._joining_since: float | None = None

    def mind_the_join(self) -> None:
        """The client would wait for an answer for five minutes and without a word, also if none can come."""
        if self.member:
            self._joining_since = None
        elif self._joining_since is None:
            self._joining_since = time.monotonic()
        elif time.monotonic() - self._joining_since > self._patience:
            causes = "Another worker may hang, or the coordinator"
            raise Unavailable(f"the group has been rebalancing for {self._patience:.0f} s. {causes}")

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
        self.assigned = set(assigned)
        self.fresh = self.assigned - kept
        for partition in self.fresh:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)  # Any position will do to keep it from asking for the group's.
