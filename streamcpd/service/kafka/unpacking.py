"""Unpacks what a fetch brought into columns. kafka-python spends nine tenths of its time on an object for each record.

The client still fetches, keeps the position and says which transactions were aborted.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from crc32c import crc32c
from kafka import TopicPartition
from kafka.consumer.fetcher import IsolationLevel
from kafka.errors import CorruptRecordError, KafkaError
from kafka.record.default_records import DefaultRecordBatch as Batch
from kafka.record.util import decode_varint

from streamcpd.ingest.scanning.batches import END, KEY, KEY_END, OFFSET, TIMESTAMP, VALUE, VALUE_END, record_table
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.service.kafka.workarounds import OpenRecords, uncompressed

_HEADER = Batch.HEADER_STRUCT
_START = struct.Struct(">qiib")  # of a batch in any format: an offset, the length after that, four bytes, the format


class KafkaRecord(NamedTuple):
    """The part of a ``ConsumerRecord`` that the service reads."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    packed_headers: bytes

    @property
    def headers(self) -> list[tuple[str, bytes | None]]:
        """Raises ``ValueError`` if they are malformed, which nothing has checked before."""
        packed = self.packed_headers
        fields: list[Any] = []
        try:
            count, at = decode_varint(packed, 0)
            for _ in range(2 * count):
                size, at = decode_varint(packed, at)
                fields.append(None if size < 0 else packed[at : (at := at + size)])
        except IndexError:
            raise ValueError("the headers are cut short") from None
        if at != len(packed) or None in fields[::2]:
            raise ValueError("the headers are malformed")
        return [(name.decode(errors="replace"), value) for name, value in zip(fields[::2], fields[1::2], strict=True)]


class Unpacked(Sequence[KafkaRecord]):
    """Records of one partition as columns. A ``KafkaRecord`` is made only when it is asked for."""

    def __init__(self, name: TopicPartition, data: bytes, table: np.ndarray) -> None:
        self._name, self._data, self._table = name, data, table
        self.offsets, self.timestamps = table[OFFSET], table[TIMESTAMP]
        self.keys, self.values = Spans(data, table[KEY], table[KEY_END]), Spans(data, table[VALUE], table[VALUE_END])

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return Unpacked(self._name, self._data, self._table[:, row])
        return next(iter(Unpacked(self._name, self._data, self._table[:, [row]])))

    def __iter__(self) -> Iterator[KafkaRecord]:
        headers = Spans(self._data, np.maximum(self._table[VALUE], self._table[VALUE_END]), self._table[END])
        columns = self.offsets.tolist(), self.timestamps.tolist(), self.keys, self.values, headers
        rows = zip(*map(repeat, self._name), *columns, strict=False)
        return map(tuple.__new__, repeat(KafkaRecord), rows)


def columns_of(records: Sequence[Any]) -> tuple[Any, ...]:
    """Their offsets, timestamps, keys and values."""
    if isinstance(records, Unpacked):
        return records.offsets, records.timestamps, records.keys, records.values
    return tuple(list(map(attrgetter(name), records)) for name in ("offset", "timestamp", "key", "value"))


class Fetched(OpenRecords):
    """What one fetch brought for one partition."""

    next_fetch_offset: int
    leader_epoch: int

    def __init__(self, fetch_offset: int, partition: TopicPartition, batches: Any, **options: Any) -> None:
        super().__init__(fetch_offset, partition, batches, **options)
        self._data, self._at = self.raw(batches), 0
        self._is_legacy = len(self._data) >= _START.size and _START.unpack_from(self._data)[3] < 2

    def take(self, n: int) -> Sequence[Any]:
        if self._is_legacy:
            return super().take(n)
        self.raise_postponed()
        batches: list[tuple[int, ...]] = []
        bodies: dict[int, bytes] = {}  # of those that were compressed
        failure = None
        try:
            self._gather(n, batches, bodies)
        except KafkaError as error:
            failure = error
        except Exception as error:  # Each codec raises its own kinds.
            failure = self._damage(self.next_fetch_offset, f"cannot be unpacked: {error}")
        records: Sequence[KafkaRecord] = ()
        if batches:
            records, malformed = self._unpack(np.array(batches, np.int64), bodies)
            failure = malformed or failure
        if failure:
            self.drain()
            if not records:
                raise failure
            self.postpone(failure)  # The position is before its cause, so the next fetch meets it too.
        return records

    def _gather(self, wanted: int, batches: list[tuple[int, ...]], bodies: dict[int, bytes]) -> None:
        """Move past batches until those that are to be read have so many records."""
        data, view = self._data, memoryview(self._data)
        while wanted > 0:
            start = self._at
            _, length, _, version = _START.unpack_from(data, start) if start + _START.size <= len(data) else (0,) * 4
            # A fetch may end within a batch. One in an old format is left for the next fetch to begin with.
            if version < 2 or (end := start + Batch.AFTER_LEN_OFFSET + length) > len(data):
                return self.drain()
            if end < start + _HEADER.size:
                raise self._damage(self.next_fetch_offset, "is shorter than its header")
            base, _, epoch, _, crc, flags, last, first_time, last_time, producer, _, _, count = _HEADER.unpack_from(
                data, start
            )
            if self.check_crcs and crc32c(view[start + Batch.ATTRIBUTES_OFFSET : end]) != crc:
                raise self._damage(base, "fails its checksum")
            if not (
                flags & (Batch.TRANSACTIONAL_MASK | Batch.CONTROL_MASK)
                and self._is_hidden(flags, producer, base + last, view[start:end])
            ):
                if flags & Batch.CODEC_MASK:
                    bodies[len(batches)] = uncompressed(Batch(view[start:end]))
                time = (last_time, 0) if flags & Batch.TIMESTAMP_TYPE_MASK else (first_time, 1)
                batches.append(
                    (start + _HEADER.size, end, count, base, *time, self.next_fetch_offset, self.leader_epoch)
                )
                wanted -= count
            self._at, self.leader_epoch, self.next_fetch_offset = end, epoch, base + last + 1
        if self._at == len(data):
            self.drain()

    def _is_hidden(self, flags: int, producer: int, last_offset: int, batch: memoryview) -> bool:
        """Whether it is a transaction's marker, or part of one that was aborted."""
        if self.isolation_level == IsolationLevel.READ_COMMITTED and producer > Batch.NO_PRODUCER_ID:
            self.note_aborts_until(last_offset)
            if not flags & Batch.CONTROL_MASK:
                return producer in self.aborted_producer_ids
            # Compaction can leave a marker without its record.
            if producer in self.aborted_producer_ids and any(marker.abort for marker in Batch(batch)):
                self.aborted_producer_ids.remove(producer)
        return bool(flags & Batch.CONTROL_MASK)

    def _unpack(self, batches: np.ndarray, bodies: dict[int, bytes]) -> tuple[Unpacked, Exception | None]:
        """A row of ``batches`` is what ``record_table`` needs, and the position and the epoch before that batch."""
        data = self._data
        if bodies:
            parts = [bodies.get(n, data[start:end]) for n, (start, end) in enumerate(batches[:, :2].tolist())]
            data, sizes = b"".join(parts), list(map(len, parts))
            batches[:, 1] = np.cumsum(sizes)
            batches[:, 0] = batches[:, 1] - sizes
        (table, whole), failure = record_table(data, batches), None
        if whole < len(batches):
            self.next_fetch_offset, self.leader_epoch = batches[whole, -2:].tolist()
            failure = self._damage(batches[whole, 3], "is malformed")
        # A fetch begins with the whole batch that holds its offset.
        table = table[:, np.searchsorted(table[OFFSET], self.fetch_offset) :]
        return Unpacked(self.topic_partition, data, table), failure

    def _damage(self, offset: int, what: str) -> CorruptRecordError:
        topic, partition = self.topic_partition
        return CorruptRecordError(f"{topic}[{partition}]: the batch at offset {offset} {what}")
