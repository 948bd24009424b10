"""The messages that the service writes, and the transactions that carry them."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import msgspec
from kafka import ConsumerGroupMetadata, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaTimeoutError

from streamcpd.config.model import KafkaSink
from streamcpd.engine.outcome import Raised, notice_record
from streamcpd.incidents import Notice
from streamcpd.ingest.samples import Rejection
from streamcpd.service.background import in_background
from streamcpd.service.kafka.failures import KafkaUnavailable

OFFSET_MARK = "streamcpd"  # An offset without it was set by someone else.
DEAD_LETTER_BYTES = 400_000  # of a key and of a value, so that both fit in one message


class Message(NamedTuple):
    """The arguments of ``KafkaProducer.send``."""

    topic: str
    value: bytes | None
    key: bytes | None = None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None


def event_message(topic: str, raised: Raised) -> Message:
    """Keyed by its series, whose events therefore stay in order."""
    record = raised.record()
    return Message(topic, msgspec.json.encode(record), msgspec.json.encode([raised.monitor, record["key"]]))


def notice_messages(sink: KafkaSink, notices: Iterable[Notice]) -> list[Message]:
    """Keyed by their incident."""
    if not (topic := sink.incidents_topic):
        return []
    own = filter(None, map(sink.narrowed, notices))
    return [Message(topic, msgspec.json.encode(notice_record(one)), one.id.encode()) for one in own]


def dead_letter(topic: str, record: Any, rejection: Rejection) -> Message:
    """The rejected record as it came, with headers that say why."""
    key, value = record.key, record.value or b""
    notes = {"reason": rejection.reason, "detail": rejection.detail, "monitor": rejection.monitor}
    notes |= {"topic": record.topic, "partition": record.partition, "offset": record.offset}
    if max(len(key or b""), len(value)) > DEAD_LETTER_BYTES:
        notes["truncated"] = "true"
    try:
        headers = [(name, content or b"") for name, content in record.headers]
    except ValueError:
        headers, notes["truncated"] = [], "true"
    if sum(len(name) + len(content) + 10 for name, content in headers) > DEAD_LETTER_BYTES // 4:
        headers, notes["truncated"] = [], "true"
    headers += [(f"streamcpd.{name}", str(note).encode(errors="backslashreplace")) for name, note in notes.items()]
    return Message(topic, value[:DEAD_LETTER_BYTES], key and key[:DEAD_LETTER_BYTES], headers)


class Committer:
    """Runs one transaction at a time on a thread of its own, while the loop reads on."""

    def __init__(self, producer: KafkaProducer) -> None:
        self._producer = producer
        # kafka-python would wait for ever for the end of a transaction that the broker has given up.
        self._patience = producer.config["transaction_timeout_ms"] / 1000 + 5
        self._current: Future[None] | None = None
        self.began = time.monotonic()
        try:
            producer.init_transactions()
        except KafkaTimeoutError:
            needs = "It needs as many replicas in sync as transaction.state.log.min.isr says"
            raise KafkaUnavailable(f"the transaction coordinator does not answer. {needs}") from None

    def begin(
        self, messages: Sequence[Message], positions: Mapping[TopicPartition, int], member: ConsumerGroupMetadata
    ) -> None:
        """The broker refuses the offsets, and with them all else, unless ``member`` is of the present generation."""
        assert self._current is None and positions
        self._current, self.began = in_background(self._commit, messages, positions, member), time.monotonic()

    def idle(self, wait: float = 0.0) -> bool:
        """Whether no transaction is under way, after at most ``wait`` seconds. Raises if the last has failed."""
        if self._current:
            try:
                self._current.result(wait)
            except TimeoutError:
                if time.monotonic() - self.began > self._patience:
                    raise KafkaUnavailable(f"a transaction has had no answer for {self._patience:.0f} s") from None
                return False
            self._current = None
        return True

    def _commit(
        self, messages: Sequence[Message], positions: Mapping[TopicPartition, int], member: ConsumerGroupMetadata
    ) -> None:
        producer = self._producer
        producer.begin_transaction()
        # The records are in the log before the generation is checked. So a transaction that can still succeed when
        # a partition changes hands lies below the end of the state partition, and the new owner waits for it.
        for sent in [producer.send(*message) for message in messages]:
            sent.get(timeout=self._patience)
        offsets = {partition: OffsetAndMetadata(offset, OFFSET_MARK, -1) for partition, offset in positions.items()}
        producer.send_offsets_to_transaction(offsets, member)
        producer.commit_transaction()
