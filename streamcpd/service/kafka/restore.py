"""Reads state partitions a little at a time, so that the worker stays in its group meanwhile."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from kafka import KafkaConsumer, TopicPartition

from streamcpd.service.kafka.lookout import Lookout
from streamcpd.service.kafka.topics import end_offsets, first_offsets

Records = dict[str, bytes]


class Restorer:
    def __init__(self, consumer: KafkaConsumer, lookout: Lookout) -> None:
        self._consumer, self._lookout = consumer, lookout
        self._reading: dict[TopicPartition, tuple[TopicPartition, int, Records]] = {}  # by state partition

    def __bool__(self) -> bool:
        return bool(self._reading)

    def start(self, states: Mapping[TopicPartition, TopicPartition]) -> None:
        """Begin to read the state of these input partitions."""
        firsts = self._lookout.ask(lambda admin: first_offsets(admin, states.values()))
        ends = self._lookout.ask(lambda admin: end_offsets(admin, states.values()))
        self._reading |= {state: (partition, ends[state], {}) for partition, state in states.items()}
        self._assign()
        for state, first in firsts.items():
            self._consumer.seek(state, first)

    def keep_only(self, partitions: Collection[TopicPartition]) -> None:
        kept = {state: reading for state, reading in self._reading.items() if reading[0] in partitions}
        if len(kept) < len(self._reading):
            self._reading = kept
            self._assign()

    def advance(self, timeout_ms: int) -> Iterator[tuple[TopicPartition, Records]]:
        """Read on, and give the first input partition whose records are complete, if there is one."""
        if not self._complete():
            for state, messages in self._consumer.poll(timeout_ms).items():
                records = self._reading[state][2]
                for message in messages:
                    name = (message.key or b"").decode(errors="replace")
                    if message.value is None:
                        records.pop(name, None)
                    else:
                        records[name] = message.value
        if state := self._complete():
            partition, end, records = self._reading[state]
            # A leader that wakes from a pause answers what it was asked meanwhile, before it hears of its successor.
            if (later := self._lookout.ask(lambda admin: end_offsets(admin, [state]))[state]) > end:
                self._reading[state] = partition, later, records
                return
            del self._reading[state]
            self._assign()
            yield partition, records

    def _complete(self) -> TopicPartition | None:
        # By position, since the last offset is a transaction's marker, which no record shows.
        ended = (state for state, (_, end, _) in self._reading.items() if self._consumer.position(state, 0) >= end)
        return next(ended, None)

    def _assign(self) -> None:
        self._consumer.assign(list(self._reading))
