"""Keeps two configs in one group apart, since each would see only its share of the partitions.

Of the configs that read a topic, the one whose workers came first keeps all of it. An edit waits for those to stop.
Under the default ``group_id``, a config that is no edit of the other is refused.
"""

from __future__ import annotations

import hashlib
import time
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from kafka import KafkaAdminClient, TopicPartition

from streamcpd.errors import InputError
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.restore import Records, read_back
from streamcpd.service.kafka.topics import Topology, outline
from streamcpd.service.state.records import Progress, Snapshot, UnreadableRecord, unpack

SECONDS_TO_SETTLE = 5.0
_CURE = "Give this config a source.group_id of its own. If it is to replace the other, write group_id: streamcpd"


class Card(msgspec.Struct):
    """What a worker tells its group. That of a release without cards has the defaults."""

    config: str = ""  # a digest of what it watches, and where that goes
    since: float = 0.0  # when the worker started
    monitors: list[tuple[str, str]] = []  # each name, with a digest of its value
    sinks: list[str] = []
    split: list[tuple[str, str]] = []
    merged: list[list[str]] = []
    signals: str = ""
    joins: int = 0  # The broker starts no rebalance for a member whose card is unchanged.

    def is_edit_of(self, other: Card) -> bool:
        shares_a_sink = set(self.sinks) & set(other.sinks) or not (self.sinks and other.sinks)
        return not other.config or bool(shares_a_sink and set(self.monitors) & set(other.monitors))

    def __str__(self) -> str:
        return f"another config ({_named(name for name, _ in self.monitors)})" if self.config else "an older release"


def card_of(topology: Topology, since: float) -> Card:
    config = topology.config
    sinks = sorted(_digest([getattr(sink, name, None) for name in ("type", "topic", "url")]) for sink in config.sinks)
    watched = {one.name: (one.inputs(), one.detector, one.topics, one.repartition) for one in config.monitors}
    monitors = [(one.name, _digest(one.value)) for one in config.monitors]
    routes = [sink.model_dump(include={"monitors", "incidents_topic"}) for sink in config.sinks]
    digest = _digest([sorted(topology.source.topics), watched, sinks, routes])
    return Card(digest, since, monitors, sinks, sorted(topology.split), topology.merged, topology.signals)


def write_card(card: Card, held: Iterable[TopicPartition]) -> bytes:
    """The card stands as a partition of no topic, which the leader of any release can read."""
    return msgspec.json.encode([*held, (msgspec.json.encode(card).decode(), -1)])


def read_card(data: bytes) -> tuple[Card, set[TopicPartition]]:
    pairs = {TopicPartition(*pair) for pair in msgspec.json.decode(data)}
    cards = [msgspec.json.decode(pair.topic, type=Card) for pair in pairs if pair.partition < 0]
    return cards[0] if cards else Card(), {pair for pair in pairs if pair.partition >= 0}


def rivals(cards: Mapping[str, Card], topics: Mapping[str, set[str]]) -> dict[str, Card]:
    """The members that must wait, each with the card of the config that it waits for."""
    holders: dict[str, Card] = {}
    waiting: dict[str, Card] = {}
    for member in sorted(cards, key=lambda member: (cards[member].since, member)):
        card = cards[member]
        others = [holders[topic] for topic in topics[member] & holders.keys() if holders[topic].config != card.config]
        if others:
            waiting[member] = others[0]
        else:
            holders |= dict.fromkeys(topics[member], card)
    return waiting


def refuse_a_stranger(topology: Topology, card: Card, rival: Card) -> None:
    if topology.default_group and not card.is_edit_of(rival):
        raise InputError(f"workers of {rival} read the same topic in the group streamcpd. {_CURE}")


def running_rival(admin: KafkaAdminClient, topology: Topology) -> Card | None:
    """The config that a worker would have to wait for. Raises if it would be refused."""
    card, group = card_of(topology, 0.0), topology.source.group_id
    deadline = time.monotonic() + SECONDS_TO_SETTLE  # During a rebalance the broker shows no cards.
    while (
        "Rebalance" in (described := admin.describe_groups([group])[group])["group_state"]
        and time.monotonic() < deadline
    ):
        time.sleep(0.2)
    for member in described["members"]:
        said = member["member_metadata"]
        if (
            isinstance(said, dict)
            and said.get("user_data")
            and set(said["topics"]) & {*topology.inputs, topology.signals}
        ):
            try:
                other, _ = read_card(said["user_data"])
            except (msgspec.DecodeError, TypeError):
                raise InputError(f"another program uses the group_id {group}; choose one of its own") from None
            if other.config != card.config:
                refuse_a_stranger(topology, card, other)
                return other
    return None


def consult_the_state(cluster: Cluster, admin: KafkaAdminClient, topology: Topology) -> None:
    """Arrange the topology as the group left it. Raises if the state is that of another config."""
    topology.signals = min(outline(admin, topology.signal_topics()), default=topology.signals)
    if not (topology.default_group or any(map(topology.undecided, topology.source.topics))):
        return
    states = {topology.state_of(topic): topic for topic in topology.source.topics}
    names: set[str] = set()
    for state in outline(admin, states):
        records = read_back(cluster, admin, TopicPartition(state, 0), lambda some: 0 if _monitors_in(some) else None)
        monitors, forwarded = _monitors_in(records) or ([], [])
        names.update(monitors, forwarded)
        topology.arrange((states[state], name) for name in forwarded)
    if topology.default_group and names and names.isdisjoint(one.name for one in topology.config.monitors):
        other = f"another config ({_named(sorted(names))})"
        raise InputError(
            f"the group streamcpd has the state of {other} for the same topic, which would be lost. {_CURE}"
        )


def _monitors_in(records: Records) -> tuple[list[str], list[str]] | None:
    """Those that the partition runs, and those that it forwards."""
    try:
        if "progress" in records and (progress := unpack("progress", records["progress"], Progress)).told is not None:
            return progress.monitors, progress.forwarded
        return (
            (list(unpack("snapshot", records["snapshot"], Snapshot).processors), []) if "snapshot" in records else None
        )
    except UnreadableRecord:
        return [], []  # The restore will say so.


def _named(monitors: Iterable[str]) -> str:
    names = list(monitors)
    return f"monitor{'s' * (len(names) > 1)} {', '.join(names[:5])}{', ...' * (len(names) > 5)}"


def _digest(part: Any) -> str:
    return hashlib.blake2b(msgspec.json.encode(part, enc_hook=str, order="sorted"), digest_size=8).hexdigest()
