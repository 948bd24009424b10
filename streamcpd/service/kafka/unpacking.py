"""Unpacks the records of a fetched batch in one loop. kafka-python spends nine tenths of its time on doing it singly.

The client still checks each batch, drops aborted ones and keeps the position: it is shown a batch as one record, whose
value is the list of the real ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.record.util import decode_varint

FEWEST_RECORDS = 3  # in a batch, for this to be quicker


class Record(NamedTuple):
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
        count, at = decode_varint(self.packed_headers, 0)
        fields: list[Any] = []
        for _ in range(2 * count):
            size, at = decode_varint(self.packed_headers, at)
            fields.append(None if size < 0 else self.packed_headers[at : (at := at + size)])
        return [(name.decode(errors="replace"), value) for name, value in zip(fields[::2], fields[1::2], strict=True)]


def unpack_by_the_batch(consumer: KafkaConsumer) -> None:
    """``poll`` may then exceed ``max_poll_records`` by the rest of a batch."""
    consumer._fetcher.PartitionRecords = Fetched


class Fetched(Fetcher.PartitionRecords):
    """What one fetch brought for one partition."""

    def __init__(self, fetch_offset: int, partition: TopicPartition, batches: Any, **options: Any) -> None:
        super().__init__(fetch_offset, partition, _Batches(batches, partition, fetch_offset), **options)

    def take(self, n: int) -> list[Any]:
        self._maybe_raise_next_inline_exception()
        records: list[Any] = []
        try:
            for found in self.record_iterator:
                records += found.value if type(found.value) is list else (found,)
                if len(records) >= n:
                    break
        except Exception as error:
            if not records:
                raise
            self._next_inline_exception = error  # for the next call, as the position has moved past these
        return records


class _Batches:
    def __init__(self, batches: Any, partition: TopicPartition, first: int) -> None:
        self._batches, self._partition, self._first = batches, partition, first

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if isinstance(batch, DefaultRecordBatch) and batch.records_count >= FEWEST_RECORDS:
            return _AsOneRecord(batch, self._partition, self._first)
        return batch


class _AsOneRecord:
    def __init__(self, batch: DefaultRecordBatch, partition: TopicPartition, first: int) -> None:
        self._batch, self._partition, self._first = batch, partition, first

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[DefaultRecord]:
        batch = self._batch
        try:
            records = _records(batch, *self._partition)
        except (ValueError, IndexError) as error:
            raise CorruptRecordError(f"the batch at offset {batch.base_offset} is malformed: {error}") from None
        if batch.base_offset < self._first:  # A fetch begins with the whole batch that holds its offset.
            records = [record for record in records if record.offset >= self._first]
        yield DefaultRecord(batch.size_in_bytes, batch.last_offset, -1, batch.timestamp_type, None, records, [])


def _records(batch: DefaultRecordBatch, topic: str, partition: int) -> list[Record]:
    """The fields are those of "Record Batch" in Kafka's documentation of its message format."""
    batch._maybe_uncompress()
    data, end = bytes(batch._buffer), batch._pos
    base, first_time = batch.base_offset, batch.first_timestamp
    append_time = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
    records, new = [], tuple.__new__
    for _ in range(batch.records_count):
        size, at = decode_varint(data, end)
        end = at + size
        later, at = decode_varint(data, at + 1)  # past an unused byte of attributes
        further, at = decode_varint(data, at)
        size, at = decode_varint(data, at)
        key = None if size < 0 else data[at : (at := at + size)]
        size, at = decode_varint(data, at)
        value = None if size < 0 else data[at : (at := at + size)]
        if at >= end:
            raise ValueError("a record is longer than it says")
        timestamp = first_time + later if append_time is None else append_time
        records.append(new(Record, (topic, partition, base + further, timestamp, key, value, data[at:end])))
    if end != len(data):
        raise ValueError("its records do not fill it")
    return records
