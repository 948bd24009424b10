"""Which worker gets which partition."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.coordinator.assignors.abstract import (
    AbstractPartitionAssignor,
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)

from streamcpd.service.kafka.claims import Card, read_card, rivals, write_card

Unit = tuple[TopicPartition, ...]


class Ruling(msgspec.Struct):
    """What the leader tells a member beside its partitions."""

    card: Card  # The broker gives a static member the verdict on its last life.
    split: list[tuple[str, str]]  # as far as any worker of its config knows
    rival: Card | None


class Assignor(AbstractPartitionAssignor):
    """Moves as few partitions as an even share allows, since each brings its state along.

    ``verdict`` is that of the last assignment, or None if the leader was of a release that gives none.
    """

    name = "streamcpd"

    def __init__(self, card: Card) -> None:
        self.card = card
        self.verdict: Ruling | None = None
        self._held: list[TopicPartition] = []

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolSubscription:
        return ConsumerProtocolSubscription(0, sorted(topics), write_card(self.card, self._held))

    def on_assignment(self, assignment: ConsumerProtocolAssignment, generation: int) -> None:
        self._held = assignment.partitions()
        self.verdict = msgspec.json.decode(assignment.user_data, type=Ruling) if assignment.user_data else None

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, ConsumerProtocolAssignment]:
        cards, held, topics = {}, {}, {}
        for member in members:
            cards[member.member_id], held[member.member_id] = read_card(member.metadata.user_data)
            topics[member.member_id] = set(member.metadata.topics)
        waiting = rivals(cards, topics)
        topics = {member: its for member, its in topics.items() if member not in waiting}
        merged = {topic: tuple(them) for member in topics for them in cards[member].merged for topic in them}
        if any(not cards[member].config for member in topics):  # Its release would have merged as this one does.
            merged |= {topic: tuple(them) for them in self.card.merged for topic in them}
        units: dict[Hashable, Unit] = defaultdict(tuple)
        for topic in sorted(set().union(*topics.values())):
            for number in sorted(cluster.partitions_for_topic(topic) or ()):
                units[merged.get(topic) or (topic, number)] += (TopicPartition(topic, number),)
        # The pager is light work, so it counts for nothing in a share.
        pagers = [
            units.pop((name, 0)) for name in sorted({card.signals for card in cards.values()}) if (name, 0) in units
        ]
        shares, assignments = share_out(list(units.values()), topics, held), {}
        for member, share in share_out(pagers, topics, held).items():
            shares[member] += share
        for member, card in cards.items():
            numbers = defaultdict(list)
            for topic, number in (partition for unit in shares.get(member, ()) for partition in unit):
                if topic in topics[member]:
                    numbers[topic].append(number)
            split = sorted({pair for other in cards.values() if other.config == card.config for pair in other.split})
            verdict = msgspec.json.encode(Ruling(card, split, waiting.get(member)))
            assignments[member] = ConsumerProtocolAssignment(0, sorted(numbers.items()), verdict)
        return assignments


def share_out(
    units: list[Unit], topics: Mapping[str, set[str]], held: Mapping[str, set[TopicPartition]]
) -> dict[str, list[Unit]]:
    """Each unit goes to a member that reads its topic. Not all need."""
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
