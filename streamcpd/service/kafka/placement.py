"""Finds the monitors whose series are spread over several partitions, where each part would be watched on its own."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from kafka import TopicPartition

from streamcpd.config import MonitorConfig
from streamcpd.ingest.categorical import taken
from streamcpd.ingest.messages import Messages
from streamcpd.service.kafka.partition import as_messages, has_schemas
from streamcpd.service.kafka.topics import Rearranged, Topology
from streamcpd.wording import printable

log = logging.getLogger(__name__)

SECONDS_BETWEEN_STUDIES = 1.0, 600.0  # at first, and at most
MESSAGES_STUDIED = 2000


class Placement:
    """Now and then it studies a batch. Unless its messages are keyed by their series, it looks at all partitions.

    ``latest`` gives the last records of each partition of a topic.
    """

    def __init__(self, topology: Topology, latest: Callable[[str], list[Sequence[Any]]]) -> None:
        self._topology, self._latest = topology, latest
        self._studies: dict[TopicPartition, tuple[float, float]] = {}  # when the next is due, and the pause after it

    def study(self, name: TopicPartition, records: Sequence[Any]) -> None:
        """Raises ``Rearranged`` before these are fed to a monitor that turns out to be split."""
        if time.monotonic() < self._studies.get(name, (0.0, 0.0))[0]:
            return
        studied, batch = [name], as_messages(records[:MESSAGES_STUDIED], self._topology)
        if suspects := [one for one in self._topology.undecided(name.topic) if not _keyed_by_series(one, batch)]:
            parts = [part for part in self._latest(name.topic) if part and has_schemas(part, self._topology)]
            studied += (TopicPartition(name.topic, part[0].partition) for part in parts)
            if split := list(split_monitors(suspects, [as_messages(part, self._topology) for part in parts])):
                for monitor, series in split:
                    message = "monitor %s: %s is in several partitions of %s, so its samples are now repartitioned"
                    log.warning(message, monitor, series, name.topic)
                raise Rearranged([(name.topic, monitor) for monitor, _ in split])
        shortest, longest = SECONDS_BETWEEN_STUDIES
        pause = self._studies.get(name, (0.0, shortest))[1]
        self._studies |= dict.fromkeys(studied, (time.monotonic() + pause, min(2 * pause, longest)))


def split_monitors(monitors: Iterable[MonitorConfig], partitions: Sequence[Messages]) -> Iterator[tuple[str, str]]:
    """Each with a series that proves it. One that kept its message key has only moved, as the topic has grown."""
    for monitor in monitors:
        homes: dict[Hashable, set[tuple[int, Hashable]]] = defaultdict(set)
        for number, batch in enumerate(partitions):
            for series, message_key in _pairs(monitor, batch):
                homes[series].add((number, message_key))
        for series, places in homes.items():
            numbers, message_keys = map(set, zip(*places, strict=True))
            if len(numbers) > 1 and (len(message_keys) > 1 or None in message_keys):
                yield monitor.name, "the series without a key" if series is None else f"the series {printable(series)}"
                break


def _keyed_by_series(monitor: MonitorConfig, batch: Messages) -> bool:
    pairs = _pairs(monitor, batch)
    return bool(pairs) and all(sent_with in monitor.labels(series).values() for series, sent_with in pairs)


def _pairs(monitor: MonitorConfig, batch: Messages) -> set[tuple[Hashable, Hashable]]:
    """The series, with the keys of their messages."""
    samples = batch.samples(monitor, [])
    sent_with = taken(batch.message_keys(), np.searchsorted(batch.offsets, samples.offsets))
    return set(zip(samples.keys, sent_with, strict=True))
