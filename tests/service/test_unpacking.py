"""The service's unpacking of fetched batches, against kafka-python's own."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from streamcpd.service.kafka.unpacking import Fetched

FIELDS = ("topic", "partition", "offset", "timestamp", "key", "value", "headers")
BYTES = st.none() | st.binary(max_size=3) | st.sampled_from([b"x" * 64, b"y" * 9000])
HEADERS = st.lists(st.tuples(st.text(max_size=3), BYTES), max_size=2)
# Offsets have holes after a compaction, and timestamps may go back.
RECORD = st.tuples(st.sampled_from([1, 1, 2, 100]), st.integers(0, 2**41), BYTES, BYTES, HEADERS)
BATCH = st.tuples(st.lists(RECORD, min_size=1, max_size=6), st.integers(0, 4), st.booleans())


def packed(batches):
    data, base = bytearray(), 0
    for records, codec, stamped_by_broker in batches:
        builder, offset = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 20), -1
        for step, *fields in records:
            builder.append(offset := offset + step, *fields)
        batch = builder.build()
        struct.pack_into(">q", batch, 0, base)
        batch[DefaultRecordBatch.ATTRIBUTES_OFFSET + 1] |= DefaultRecordBatch.TIMESTAMP_TYPE_MASK * stamped_by_broker
        data, base = data + batch, base + offset + 1
    return data, base


def fetch(kind, data, first, check_crcs):
    return kind(first, TopicPartition("in", 3), MemoryRecords(bytes(data)), check_crcs=check_crcs)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(BATCH, min_size=1, max_size=3), st.floats(0, 0.99), st.integers(1, 8))
def test_the_records_and_the_position_are_those_of_the_client(batches, share, most):
    data, end = packed(batches)
    results = []
    for kind in (Fetcher.PartitionRecords, Fetched):
        fetched, records = fetch(kind, data, int(share * end), check_crcs=False), []
        while fetched:
            records += fetched.take(most)
            assert not records or fetched.next_fetch_offset > records[-1].offset
        results.append(([[getattr(record, name) for name in FIELDS] for record in records], fetched.next_fetch_offset))
    assert results[0] == results[1] and results[0][0]


@pytest.mark.parametrize("check_crcs", [True, False])
def test_a_damaged_batch_raises_after_the_good_one_before_it(check_crcs):
    data, _ = packed([([(1, 5, None, b"value", [])] * 4, 0, False)] * 2)
    data[data.rindex(b"value") - 1] += 8  # its length
    fetched = fetch(Fetched, data, 0, check_crcs)
    assert [record.offset for record in fetched.take(100)] == [0, 1, 2, 3] and fetched.next_fetch_offset == 4
    with pytest.raises(CorruptRecordError):
        fetched.take(100)
