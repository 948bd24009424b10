"""Gives every worker's page the whole fleet, through one compacted topic.

Each worker mirrors the shelf's records from it, and writes its own there. Questions about series go the same way, so
workers need not reach each other. It is outside the transactions, and none of its failures stops a worker.
"""

from __future__ import annotations

import logging
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from typing import Any

import msgspec
import zstandard
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from streamcpd.errors import InputError
from streamcpd.logs import Throttle
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.topics import STATE_SETTINGS, Topology, describe, end_offsets, ensure_topic
from streamcpd.service.kafka.workarounds import close_producer
from streamcpd.views.page import FleetPage
from streamcpd.views.page.search import Question

log = logging.getLogger(__name__)

TALK = "talk"  # the key of all that is only of the moment, so that compaction clears it away
SECONDS_BETWEEN_HELLOS, SECONDS_MISSED = 5.0, 15.0
SECONDS_TO_ANSWER = 4.0
SECONDS_BETWEEN_TRIES = 5.0
MAX_RECORD_BYTES = 900_000
PAGE_SETTINGS = STATE_SETTINGS | {"segment.bytes": str(16 << 20)}


class Talk(msgspec.Struct):
    """With nothing else set, it only says that the worker is there."""

    leaving: bool = False
    about: str = ""  # the id of a question
    question: Question | None = None
    answer: dict[str, Any] | None = None


class Sharing:
    def __init__(self, cluster: Cluster, topology: Topology, page: FleetPage) -> None:
        self._cluster, self._topology, self._page = cluster, topology, page
        self._name, self._id = TopicPartition(f"{topology.signals}-page", 0), uuid.uuid4().bytes
        self._producer: KafkaProducer | None = None  # once all that the topic held has been read
        self._position = 0
        self._heard: dict[bytes, float] = {}  # when each other worker last was
        self._answers: dict[str, dict[bytes, dict[str, Any]]] = {}  # by question and worker
        self._news, self._closing = threading.Condition(), threading.Event()
        self._hello_at = 0.0
        self._throttle = Throttle(log, 600.0)
        page.ask_others, page.alone = self._ask, True
        self._thread = threading.Thread(target=self._run, name="sharing", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(3.0)

    def _ask(self, question: Question) -> list[dict[str, Any] | None]:
        with self._news:
            self._heard = {one: at for one, at in self._heard.items() if at > time.monotonic() - SECONDS_MISSED}
            if not (others := list(self._heard)):
                return []
            answers = self._answers[about := uuid.uuid4().hex] = {}
        with suppress(KafkaError):
            if self._say(Talk(about=about, question=question)):
                with self._news:
                    self._news.wait_for(lambda: answers.keys() >= self._heard.keys() & others, SECONDS_TO_ANSWER)
        del self._answers[about]
        return [answers.get(one) for one in others if one in answers or one in self._heard]

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with ExitStack() as stack:
                    self._share(stack)
            except (KafkaError, InputError) as error:
                self._producer, self._page.alone = None, True
                if self._page.is_ready():  # Otherwise the worker itself says what is wrong.
                    message = "the page lacks what other workers hold, as it cannot use %s: %s"
                    self._throttle.warn("", message, self._name.topic, error)
                self._closing.wait(SECONDS_BETWEEN_TRIES)

    def _share(self, stack: ExitStack) -> None:
        with self._cluster.admin() as admin:
            like = describe(admin, self._topology.signals)
            ensure_topic(admin, self._name.topic, 1, like.replicas if like else 1, PAGE_SETTINGS)
            end = end_offsets(admin, [self._name])[self._name]
        consumer = self._cluster.consumer(group_instance_id=None, auto_offset_reset="earliest")
        stack.callback(consumer.close, autocommit=False, timeout_ms=1000)
        producer = self._cluster.producer(max_block_ms=2000)
        stack.callback(close_producer, producer)
        consumer.assign([self._name])
        consumer.seek(self._name, self._position)
        while (consumer.position(self._name, 0) or 0) < end and not self._closing.is_set():
            self._read(consumer, live=False)
        self._producer, self._page.alone, self._hello_at = producer, False, 0.0
        while not self._closing.is_set():
            if time.monotonic() >= self._hello_at:
                self._hello_at = time.monotonic() + SECONDS_BETWEEN_HELLOS
                self._say(Talk())
            self._write()
            self._read(consumer, live=True)
        self._write()
        self._say(Talk(leaving=True)).get(1.0)
        self._producer = None

    def _write(self) -> None:
        records = self._page.shelf.take()
        try:
            for sent in [self._send(name, record) for name, record in records.items()]:
                sent and sent.get(30.0)
        except KafkaError:
            self._page.shelf.put_back(records)
            raise

    def _read(self, consumer: KafkaConsumer, live: bool) -> None:
        for record in consumer.poll(250).get(self._name, ()):
            # The key is all that compaction needs, and the value begins with its writer.
            name, writer, body = (record.key or b"").decode(errors="replace"), *_parted(record.value)
            self._position = record.offset + 1
            if writer == self._id:
                continue
            if name != TALK:
                self._page.shelf.load(name, body)
            elif live and body:
                with suppress(msgspec.DecodeError, zstandard.ZstdError, TimeoutError):
                    self._hear(writer, msgspec.msgpack.decode(zstandard.decompress(body), type=Talk))

    def _hear(self, worker: bytes, talk: Talk) -> None:
        with self._news:
            if worker not in self._heard:
                self._hello_at = 0.0
            self._heard[worker] = time.monotonic()
            if talk.leaving:
                del self._heard[worker]
            if talk.answer is not None and talk.about in self._answers:
                self._answers.get(talk.about, {})[worker] = talk.answer
            self._news.notify_all()
        if talk.question:
            self._say(Talk(about=talk.about, answer=self._page.answer(talk.question)))

    def _say(self, talk: Talk) -> Any:
        return self._send(TALK, zstandard.compress(msgspec.msgpack.encode(talk)))

    def _send(self, name: str, body: bytes | None) -> Any:
        """Its future, or ``None`` if it cannot go."""
        if (producer := self._producer) and len(body or b"") <= MAX_RECORD_BYTES:
            return producer.send(self._name.topic, body and self._id + body, name.encode(), partition=0)
        return None


def _parted(value: bytes | None) -> tuple[bytes, bytes | None]:
    return (value[:16], value[16:]) if value else (b"", None)
