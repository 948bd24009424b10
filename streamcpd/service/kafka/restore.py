"""Reads state partitions a little at a time, so that the worker stays in its group meanwhile."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.lookout import Lookout
from streamcpd.service.kafka.sampling import SECONDS_TO_READ, read_spans
from streamcpd.service.kafka.topics import end_offsets, first_offsets, stable_offsets
from streamcpd.service.state.journal import count_missing
from streamcpd.service.state.records import Writes

Records = dict[str, bytes]
Missing = Callable[[Records], int | None]

FIRST_STRETCH = 256  # offsets
LARGE_STATE = 2 << 20  # bytes


class BackwardScan:
    """A state partition, read in stretches from its end backwards until the latest snapshot is whole.

    So the snapshots before it, which wait for compaction, are not read. ``start`` and ``stop`` bound the stretch.
    """

    def __init__(self, first: int, end: int, missing: Missing = count_missing, stretch: int = FIRST_STRETCH) -> None:
        self.start, self.stop = max(first, end - stretch), end
        self._count_missing = missing
        self.at_the_end = True
        self.whole = False
        self.bytes_read = 0
        self._first = first
        self._stretch: Writes = {}
        self._later: Writes = {}
        self._missing: int | None = None

    @property
    def records(self) -> Records:
        return {name: body for name, body in self._later.items() if body is not None}

    def add(self, messages: Sequence[Any]) -> None:
        for message in messages:
            if message.offset < self.stop or self.at_the_end:
                self._stretch[(message.key or b"").decode(errors="replace")] = message.value
                self.bytes_read += len(message.value or b"")

    def step_back(self) -> bool:
        """The stretch has been read. False if no other is needed."""
        self._later, self._stretch, self.at_the_end = self._stretch | self._later, {}, False
        before, self._missing = self._missing, self._count_missing(self.records)
        if self._missing == 0 or self.start == self._first:
            return False
        # Each missing record has an offset, so that many are needed. After a stretch without any, take a longer one.
        if self._missing is None or self._missing == before:
            length = 2 * (self.stop - self.start)
        else:
            length = self._missing + FIRST_STRETCH // 8
        self.start, self.stop = max(self._first, self.start - length), self.start
        return True


def read_back(cluster: Cluster, admin: KafkaAdminClient, state: TopicPartition, missing: Missing) -> Records:
    """The last committed records of a state partition that another worker may hold, until none is missing."""
    scan = BackwardScan(first_offsets(admin, [state])[state], stable_offsets(admin, [state])[state], missing, 8)
    while True:
        scan.add(*read_spans(cluster, {state: (scan.start, scan.stop)}, SECONDS_TO_READ))
        if not scan.step_back():
            return scan.records


class Restorer:
    def __init__(self, consumer: KafkaConsumer, lookout: Lookout) -> None:
        self._consumer, self._lookout = consumer, lookout
        self._reading: dict[TopicPartition, tuple[TopicPartition, BackwardScan]] = {}  # by state partition
        # glibc keeps twice the largest block that was freed. With less, it returns each fetch's buffers to the system,
        # and half of a restore's page faults go to getting them back.
        bytes(30 << 20)

    def __bool__(self) -> bool:
        return bool(self._reading)

    def start(self, states: Mapping[TopicPartition, TopicPartition], *manner: Any) -> None:
        """Begin to read the state of these input partitions. ``manner`` goes to each ``BackwardScan``."""
        firsts = self._lookout.ask(lambda admin: first_offsets(admin, states.values()))
        ends = self._lookout.ask(lambda admin: end_offsets(admin, states.values()))
        self._reading |= {
            state: (name, BackwardScan(firsts[state], ends[state], *manner)) for name, state in states.items()
        }
        self._assign()
        for state in states.values():
            self._consumer.seek(state, self._reading[state][1].start)

    def keep_only(self, partitions: Collection[TopicPartition]) -> None:
        kept = {state: reading for state, reading in self._reading.items() if reading[0] in partitions}
        if len(kept) < len(self._reading):
            self._reading = kept
            self._assign()

    def advance(self, timeout_ms: int) -> Iterator[tuple[TopicPartition, Records]]:
        """Read on, and give the first input partition whose records are complete, if there is one."""
        if state := self._read(timeout_ms):
            partition, reading = self._reading.pop(state)
            self._assign()
            records = reading.records
            del reading  # so that each page's memory is free once it has been loaded
            with self._reading_on():
                yield partition, records

    def _read(self, timeout_ms: int) -> TopicPartition | None:
        """Poll at most once. Gives a state partition that has been read whole, if there is one."""
        if not self._through():
            self._poll(timeout_ms)
        while state := self._through():
            reading = self._reading[state][1]
            reading.whole = reading.whole or not self._goes_on(state)
            if reading.whole:
                return state
        return None

    def _poll(self, timeout_ms: int) -> None:
        """Large states are read one after another, so that each can use the memory of the last."""
        large = {state: one.bytes_read for state, (_, one) in self._reading.items() if one.bytes_read > LARGE_STATE}
        waiting = sorted(large, key=large.__getitem__)[:-1]
        self._consumer.pause(*waiting)
        self._consumer.resume(*self._reading.keys() - waiting)
        for state, messages in self._consumer.poll(timeout_ms).items():
            self._reading[state][1].add(messages)

    @contextmanager
    def _reading_on(self) -> Iterator[None]:
        """While the worker loads one state, which is mostly copying, a thread has the consumer and reads the next."""
        loaded = threading.Event()

        def read() -> None:
            while self._reading and not loaded.is_set():
                if self._read(20):
                    return

        with ThreadPoolExecutor(1, "restorer") as thread:
            reading = thread.submit(read)
            try:
                yield
            finally:
                loaded.set()
            reading.result()

    def _through(self) -> TopicPartition | None:
        # By position, since the last offset is a transaction's marker, which no record shows.
        ended = (state for state, (_, one) in self._reading.items() if self._consumer.position(state, 0) >= one.stop)
        return next(ended, None)

    def _goes_on(self, state: TopicPartition) -> bool:
        reading = self._reading[state][1]
        # A leader that wakes from a pause answers what it was asked meanwhile, before it hears of its successor.
        if reading.at_the_end:
            end = self._lookout.ask(lambda admin: end_offsets(admin, [state]))[state]
            if end > reading.stop:
                reading.stop = end
                return True
        if more := reading.step_back():
            self._consumer.seek(state, reading.start)
        return more

    def _assign(self) -> None:
        self._consumer.assign(list(self._reading))
