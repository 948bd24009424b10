"""Brings each series into one partition of an internal topic, in the order of its messages' timestamps."""

from __future__ import annotations

import math
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from kafka import TopicPartition

from streamcpd.config import MonitorConfig
from streamcpd.ingest.keys import without_scope
from streamcpd.ingest.readings import Reading
from streamcpd.ingest.samples import Rejection, Samples, as_key
from streamcpd.service.kafka.outbox import Message
from streamcpd.service.state.records import UnreadableRecord, pack, unpack

MAX_WAITING = 40_000  # messages of one partition
PARCEL_BYTES = 512 << 10
_RECORD_NAME = "parcel"


class Parcel(msgspec.Struct):
    """Samples of one monitor: a message of the internal topic, sealed as state records are."""

    monitor: str
    inputs: dict[str, Any]  # Samples that were taken under another config are passed over.
    places: list[str]
    keys: list[Any]
    times: bytes  # little-endian doubles, as are the values
    values: bytes
    readings: list[Reading | None] | None = None


class Merge:
    """Holds messages back until no other partition can have an older one unread."""

    def __init__(self) -> None:
        self.waiting: dict[TopicPartition, list[Any]] = defaultdict(list)
        self._latest: dict[TopicPartition, list[int]] = defaultdict(list)  # the highest timestamp up to each message
        self._reached: dict[TopicPartition, int] = {}

    def add(self, partition: TopicPartition, records: Sequence[Any]) -> None:
        stamps = np.maximum.accumulate([self._reached.get(partition, -1), *(record.timestamp for record in records)])
        self.waiting[partition] += records
        self._latest[partition] += stamps[1:].tolist()
        self._reached[partition] = int(stamps[-1])

    def forget(self, partition: TopicPartition) -> None:
        for table in (self.waiting, self._latest, self._reached):
            table.pop(partition, None)

    def full(self, partition: TopicPartition) -> bool:
        return len(self.waiting.get(partition, ())) >= MAX_WAITING

    def release(
        self, unread: Sequence[TopicPartition], among: Sequence[TopicPartition]
    ) -> dict[TopicPartition, list[Any]]:
        """The messages whose turn has come, given the partitions that have more to read."""
        until = min((self._reached.get(partition, -math.inf) for partition in unread), default=math.inf)
        if any(self.full(partition) and self._reached[partition] == until for partition in unread):
            until += 1  # So many share one timestamp that the rest of them cannot be waited for.
        released = {}
        for partition in among:
            records = self.waiting[partition]
            if count := bisect_left(self._latest[partition], until):
                released[partition] = records[:count]
                del records[:count], self._latest[partition][:count]
        return released


def placed(samples: Samples, origin: str) -> Samples:
    """The samples with their places in words, which stay true in another partition."""
    places = [f"{origin}@{offset}" for offset in samples.offsets.tolist()]
    # The records of one message may travel in several parcels, so each needs a place of its own for the ids.
    numbers = np.arange(len(samples)) - np.searchsorted(samples.offsets, samples.offsets)
    for row in np.flatnonzero(numbers).tolist():
        places[row] += f"#{numbers[row]}"
    return replace(samples, places=np.array(places, object))


def parcels(
    monitor: MonitorConfig, parts: Sequence[tuple[Samples, np.ndarray]], topic: str, partitions: int
) -> Iterator[Message]:
    """Messages for the samples of several partitions. Each part comes with its messages' timestamps."""
    samples = Samples.joined([part for part, _ in parts])
    order = np.lexsort((samples.times, np.concatenate([timestamps for _, timestamps in parts])))
    home = {key: partition_of(key, partitions) for key in set(samples.keys)}
    homes = np.array([home[key] for key in samples.keys])[order]
    for number in np.unique(homes).tolist():
        for body in _packed(monitor, samples, order[homes == number]):
            yield Message(topic, body, partition=number)


def partition_of(key: Hashable, partitions: int) -> int:
    """Part of the stored format: another answer would part a series from its state.

    >>> partition_of("web-1", 12), partition_of(("eu", 7), 12)
    (11, 4)
    """
    return zlib.crc32(msgspec.msgpack.encode(without_scope(key))) % partitions


def _packed(monitor: MonitorConfig, samples: Samples, rows: np.ndarray) -> Iterator[bytes]:
    some = samples.take(rows)
    times, values = (column.astype("<f8").tobytes() for column in (some.times, some.values))
    parcel = Parcel(monitor.name, monitor.inputs(), some.places.tolist(), list(some.keys), times, values, some.readings)
    body = pack(_RECORD_NAME, parcel)
    if len(body) <= PARCEL_BYTES or len(rows) == 1:
        yield body
    else:
        for part in np.array_split(rows, min(len(body) // PARCEL_BYTES + 1, len(rows))):
            yield from _packed(monitor, samples, part)


class Parcels:
    """A batch from the internal topic."""

    def __init__(self, records: Sequence[Any]) -> None:
        self._parcels: Mapping[int, Parcel] = {record.offset: _opened(record) for record in records}

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        inputs = monitor.inputs()
        parts = [
            Samples(
                np.full(len(parcel.keys), offset),
                np.array(parcel.places, object),
                list(map(as_key, parcel.keys)),
                np.frombuffer(parcel.times, "<f8"),
                np.frombuffer(parcel.values, "<f8").reshape(len(parcel.keys), monitor.width),
                parcel.readings,
            )
            for offset, parcel in self._parcels.items()
            if (parcel.monitor, parcel.inputs) == (monitor.name, inputs)
        ]
        none = np.empty(0, int)
        return Samples.joined(parts) if parts else Samples(none, none, [], np.empty(0), np.empty((0, monitor.width)))


def _opened(record: Any) -> Parcel:
    try:
        return unpack(_RECORD_NAME, record.value, Parcel)
    except UnreadableRecord as error:
        raise UnreadableRecord(f"{record.topic}[{record.partition}], offset {record.offset}: {error}") from None
