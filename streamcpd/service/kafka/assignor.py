"""Which worker gets which partition."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.coordinator.assignors.abstract import (
    AbstractPartitionAssignor,
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)

Unit = tuple[TopicPartition, ...]


class Assignor(AbstractPartitionAssignor):
    """Moves as few partitions as an even share allows, since each brings its state along.

    The topics in ``together`` go to one worker, which can then merge their partitions by time.
    """

    name = "streamcpd"

    def __init__(self, together: Collection[str]) -> None:
        self._together = together
        self._held: list[TopicPartition] = []

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolSubscription:
        return ConsumerProtocolSubscription(0, sorted(topics), msgspec.json.encode(self._held))

    def on_assignment(self, assignment: ConsumerProtocolAssignment, generation: int) -> None:
        self._held = assignment.partitions()

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, ConsumerProtocolAssignment]:
        topics = {member.member_id: set(member.metadata.topics) for member in members}
        held = {
            member.member_id: {TopicPartition(*pair) for pair in msgspec.json.decode(member.metadata.user_data)}
            for member in members
        }
        partitions = [
            TopicPartition(topic, number)
            for topic in sorted(set().union(*topics.values()))
            for number in sorted(cluster.partitions_for_topic(topic) or ())
        ]
        merged = tuple(partition for partition in partitions if partition.topic in self._together)
        units = [merged] * bool(merged) + [(partition,) for partition in partitions if partition not in merged]
        assignments = {}
        for member, share in share_out(units, topics, held).items():
            numbers = defaultdict(list)
            for topic, number in (partition for unit in share for partition in unit):
                if topic in topics[member]:
                    numbers[topic].append(number)
            assignments[member] = ConsumerProtocolAssignment(0, sorted(numbers.items()), b"")
        return assignments


def share_out(
    units: list[Unit], topics: Mapping[str, set[str]], held: Mapping[str, set[TopicPartition]]
) -> dict[str, list[Unit]]:
    """Each unit goes to a member that reads its topic. During a change of config, not all may."""
    shares: dict[str, list[Unit]] = {member: [] for member in sorted(topics)}

    def least_busy(unit: Unit) -> str:
        def load(member: str) -> tuple[int, int]:
            return len(shares[member]), sum(other[0].topic == unit[0].topic for other in shares[member])

        return min((member for member in shares if unit[0].topic in topics[member]), key=load)

    holders = {
        partition: member for member in shares for partition in held[member] if partition.topic in topics[member]
    }
    for unit in sorted(units, key=lambda unit: unit[0] not in holders):
        shares[holders.get(unit[0]) or least_busy(unit)].append(unit)
    while True:
        # From the busiest member, and of the topic that it has most of.
        moves = (
            (share, unit, shares[least_busy(unit)])
            for share in sorted(shares.values(), key=len, reverse=True)
            for unit in sorted(share, key=lambda unit: -sum(other[0].topic == unit[0].topic for other in share))
        )
        if not (move := next((move for move in moves if len(move[0]) > len(move[2]) + 1), None)):
            return shares
        giver, unit, taker = move
        giver.remove(unit)
        taker.append(unit)
