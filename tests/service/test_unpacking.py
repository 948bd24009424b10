"""The service's unpacking of fetched batches, against kafka-python's own."""

import gc
import random
import struct
import weakref
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher, IsolationLevel
from kafka.errors import CorruptRecordError, KafkaError, KafkaTimeoutError
from kafka.future import Future
from kafka.protocol.frame import KafkaBytes
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder

from streamcpd.ingest.samples import Rejection
from streamcpd.service.kafka.outbox import dead_letter
from streamcpd.service.kafka.unpacking import Fetched, KafkaRecord
from streamcpd.service.kafka.workarounds import Network, _Frame

KINDS = (Fetcher.PartitionRecords, Fetched)
TRANSACTIONAL, CONTROL = DefaultRecordBatch.TRANSACTIONAL_MASK, DefaultRecordBatch.CONTROL_MASK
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


def fetch(kind, data, first, check_crcs, **options):
    return kind(first, TopicPartition("in", 3), MemoryRecords(bytes(data)), check_crcs=check_crcs, **options)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(BATCH, min_size=1, max_size=3), st.floats(0, 0.99), st.integers(1, 8))
def test_the_records_and_the_position_are_those_of_the_client(batches, share, most):
    data, end = packed(batches)
    results = []
    for kind in KINDS:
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


def batch_of(base, values, producer=-1, flags=0, key=None):
    builder = DefaultRecordBatchBuilder(2, 0, False, producer, 0, 0, 1 << 20)
    for offset, value in enumerate(values):
        builder.append(offset, 5, key, value, [])
    batch = builder.build()
    struct.pack_into(">qii", batch, 0, base, len(batch) - 12, base // 7)  # with a leader's epoch
    batch[DefaultRecordBatch.ATTRIBUTES_OFFSET + 1] |= flags
    return batch


def read_all(fetched, most):
    records = []
    while fetched:
        records += fetched.take(most)
    return [(record.offset, record.value) for record in records], fetched.next_fetch_offset, fetched.leader_epoch


@pytest.mark.parametrize("isolation", list(IsolationLevel))
def test_transactions_are_hidden_as_the_client_hides_them_also_in_a_fetch_that_is_cut_short(isolation):
    rng, hidden = random.Random(0), 0
    for _ in range(150):
        data, offset, began, aborted = bytearray(), 0, {}, []
        for _ in range(20):
            producer, count = rng.randrange(3), rng.randint(1, 3)
            if producer in began and rng.random() < 0.4:
                first, commits, count = began.pop(producer), rng.randrange(2), 1
                aborted += [SimpleNamespace(producer_id=producer, first_offset=first)] * (not commits)
                data += batch_of(offset, [b""], producer, TRANSACTIONAL | CONTROL, struct.pack(">hh", 0, commits))
            else:
                if flags := rng.choice([0, TRANSACTIONAL, TRANSACTIONAL]):
                    began.setdefault(producer, offset)
                data += batch_of(offset, [rng.randbytes(2) for _ in range(count)], producer, flags)
            offset += count
        data = data[: len(data) - rng.choice([0, rng.randrange(200)])]
        options = {"isolation_level": isolation, "aborted_transactions": aborted}
        wanted, found = (read_all(fetch(kind, data, 0, False, **options), rng.randint(1, 30)) for kind in KINDS)
        assert found == wanted
        hidden += len(read_all(fetch(Fetched, data, 0, False), 99)[0]) - len(found[0])
    assert (hidden > 500) == (isolation == IsolationLevel.READ_COMMITTED)


def test_a_marker_that_compaction_has_emptied_is_passed():
    data = batch_of(0, [], 1, TRANSACTIONAL | CONTROL) + batch_of(1, [b"a"])
    fetched = fetch(Fetched, data, 0, False, isolation_level=IsolationLevel.READ_COMMITTED)
    assert read_all(fetched, 9)[:2] == ([(1, b"a")], 2)


def test_batches_in_the_old_format_are_read_too():
    old = LegacyRecordBatchBuilder(1, 0, 1 << 20)
    old.append(1, 5, None, b"old")
    parts = [batch_of(0, [b"a"]), old.build(), batch_of(2, [b"b"])]
    assert read_all(fetch(Fetched, b"".join(parts), 0, True), 9)[:2] == ([(0, b"a")], 1)
    assert read_all(fetch(Fetched, b"".join(parts[1:]), 1, True), 9)[:2] == ([(1, b"old"), (2, b"b")], 3)


def test_no_damage_makes_it_read_beyond_a_batch_or_other_than_the_client_does():
    rng, refused = random.Random(0), 0
    whole, _ = packed([([(1, 5, b"key", b"v" * 70, []), (1, 900, None, None, [])] * 2, 0, False)])
    for _ in range(3000):
        data = whole.copy()
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(57, len(data))] = rng.choice([0, 1, 0x7F, 0x80, 0xFF, rng.randrange(256)])
        try:
            found = [(one.key, one.value) for one in fetch(Fetched, data, -(2**62), False).take(99)]
        except CorruptRecordError:
            refused += 1
            continue
        with suppress(CorruptRecordError, IndexError, ValueError):  # It reads headers at once, and is stricter so.
            assert found == [(one.key, one.value) for one in DefaultRecordBatch(data)]
    assert 300 < refused < 2700


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.binary(max_size=8) | st.lists(st.sampled_from([0, 1, 2, 4, 0xFF])).map(bytes))
def test_a_dead_letter_takes_any_headers(headers):
    record = KafkaRecord("in", 0, 7, 0, None, b"value", headers)
    letter = dead_letter("dead", record, Rejection(7, "m", "malformed", ""))
    assert letter.value == b"value" and dict(letter.headers)["streamcpd.offset"] == b"7"


@pytest.mark.parametrize("codec", range(5))
def test_a_batch_that_is_cut_or_damaged_anywhere_gives_no_other_records(codec):
    """Its checksum covers all from the attributes on. Without one, damage is still no other error than the client's."""
    rng, records = random.Random(codec), [(1, 5, b"key", b"v" * 200, [])] * 3
    first, (whole, _) = batch_of(0, [b"a"]), packed([(records, codec, False)])
    struct.pack_into(">q", whole, 0, 1)
    assert DefaultRecordBatch(whole).compression_type == codec
    for size in range(len(whole)):
        assert read_all(fetch(Fetched, first + whole[:size], 0, True), 9)[:2] == ([(0, b"a")], 1)
    for _ in range(300):
        data = whole.copy()
        data[rng.randrange(DefaultRecordBatch.CRC_OFFSET, len(data))] ^= rng.choice([1, 0x80, rng.randrange(1, 256)])
        fetched = fetch(Fetched, first + data, 0, True)
        assert [record.value for record in fetched.take(9)] == [b"a"] and fetched.next_fetch_offset == 1
        with pytest.raises(CorruptRecordError, match="offset 1 fails its checksum"):
            fetched.take(9)
        with suppress(KafkaError):
            read_all(fetch(Fetched, first + data, 0, False), 9)


def test_an_answer_is_read_as_the_client_reads_it():
    rng, frames = random.Random(0), (KafkaBytes(90), _Frame(90))
    for part in [rng.randbytes(size) for size in (0, 7, 83)]:
        for frame in frames:
            frame.write(part)
    for at, size in [(0, 4), (4, 0), (9, None), (80, 20), (90, 1)]:
        wanted, found = ((frame.seek(at), frame.read(size), frame.tell()) for frame in frames)
        assert repr(found) == repr(wanted)


def test_a_wait_that_times_out_does_not_keep_what_its_caller_held():
    network = Network()
    network._net.start()

    def wait():
        fetched = np.zeros(1)
        with suppress(KafkaTimeoutError):
            network._net.run(network._manager.wait_for, Future(), 1)
        return weakref.ref(fetched)

    gc.disable()
    try:
        assert wait()() is None
    finally:
        gc.enable()
        network.close()
