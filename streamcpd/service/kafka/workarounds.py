"""Faults of kafka-python 3.0 that would stall a worker or stop it for good, and what it has no public name for.

No other module uses one of its private names.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.coordinator.consumer import ConsumerCoordinator
from kafka.errors import (
    CoordinatorNotAvailableError,
    KafkaConnectionError,
    KafkaError,
    KafkaTimeoutError,
    NodeNotReadyError,
    UnknownBrokerIdError,
)
from kafka.net.compat import KafkaNetClient
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.protocol import parser
from kafka.protocol.frame import KafkaBytes
from kafka.protocol.metadata import CoordinatorType

_need_rejoin = ConsumerCoordinator.need_rejoin
_join_group = ConsumerCoordinator.join_group_async


class Network(KafkaNetClient):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # The clients drop their option of this name, and so would make a deleted topic anew with the broker's defaults.
        self.cluster.config["allow_auto_create_topics"] = False
        self._get_connection, self._manager.get_connection = self._manager.get_connection, self._connection_to
        self._run, self._net.run = self._net.run, self._run_without_cycles

    def _run_without_cycles(self, *call: Any) -> Any:
        """A wait that times out would leave a cycle that holds its callers, and so whole fetches, for long."""
        try:
            return self._run(*call)
        except KafkaTimeoutError as error:
            error.__traceback__ = None
            raise type(error)(*error.args) from None

    def _connection_to(self, node_id: Any, *arguments: Any, **options: Any) -> Any:
        """A stopped broker leaves the metadata. The clients expect it to be not ready, and lose a request otherwise."""
        try:
            return self._get_connection(node_id, *arguments, **options)
        except UnknownBrokerIdError:
            self.cluster.request_update()
            raise NodeNotReadyError(node_id) from None

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """The producer expects False for a coordinator that has gone. On an error it loses the request in hand."""
        try:
            return super().await_ready(node_id, timeout_ms)
        except KafkaConnectionError:
            self.poll(timeout_ms=50)  # or it would ask for the next coordinator in a tight loop
            return False


class Producer(KafkaProducer):
    def _partition(self, topic: str, partition: int | None, *message: Any) -> int:
        """The client refuses a partition that is newer than its metadata, which it keeps for five minutes."""
        deadline = time.monotonic() + self.config["max_block_ms"] / 1000
        while not self._closed and time.monotonic() < deadline:
            with suppress(ValueError):
                if (chosen := super()._partition(topic, partition, *message)) is not None:
                    return chosen
            self._metadata.request_update()
            self._sender.wakeup()
            time.sleep(0.05)
        raise KafkaTimeoutError(f"the brokers do not know partition {partition} of {topic}")


class _Frame(KafkaBytes):
    """An answer as it arrives. The client would copy it once more on its way in, and on its way out."""

    _idx: int

    def write(self, data: bytes) -> None:
        start, self._idx = self._idx, self._idx + len(data)
        memoryview(self)[start : self._idx] = data

    def read(self, nbytes: int | None = None) -> bytes:
        found = bytes(memoryview(self)[self._idx :][:nbytes])
        self._idx += len(found)
        return found


class OpenRecords(Fetcher.PartitionRecords):
    """What one fetch brought for one partition, with what a subclass needs to unpack that itself."""

    raise_postponed = Fetcher.PartitionRecords._maybe_raise_next_inline_exception
    note_aborts_until = Fetcher.PartitionRecords._consume_aborted_transactions_up_to

    @staticmethod
    def raw(batches: Any) -> bytes:
        return bytes(batches._buffer)

    def postpone(self, failure: Exception) -> None:
        self._next_inline_exception = failure


def uncompressed(batch: Any) -> bytes:
    batch._maybe_uncompress()
    return batch._buffer


def unpack_by_the_batch(consumer: KafkaConsumer, kind: type[OpenRecords]) -> None:
    """``poll`` then gives each partition a sequence of up to ``max_poll_records`` and the rest of a batch."""
    fetcher = consumer._fetcher
    append = fetcher._append

    def append_whole(drained: dict[TopicPartition, Any], fetched: OpenRecords, _: int, update_offsets: bool) -> int:
        """The client would copy the records into a list, and cut them short where a poll reaches its limit."""
        name = fetched.topic_partition

        def extend(records: Sequence[Any]) -> None:
            drained[name] = [*drained[name], *records] if name in drained else records

        return append(
            {name: SimpleNamespace(extend=extend)}, fetched, fetcher.config["max_poll_records"], update_offsets
        )

    fetcher.PartitionRecords, fetcher._append = kind, append_whole


def limit_waits(admin: KafkaAdminClient) -> None:
    """Its calls have no limit of their own, and heartbeats would keep a worker that hangs in one in its group."""
    manager, timeout_ms = admin._manager, 3 * admin.config["request_timeout_ms"]
    manager.run = lambda *call: manager._net.run(manager.wait_for, manager.call_soon(*call), timeout_ms)


def find_coordinator(admin: KafkaAdminClient, kind: str, key: str) -> bool:
    """Whether there is one for this ``group`` or ``transaction``."""
    try:
        admin._manager.run(admin._find_coordinator_id, key, CoordinatorType[kind.upper()])
    except CoordinatorNotAvailableError:
        return False
    return True


def forget_routes(admin: KafkaAdminClient) -> None:
    """It would go on asking a coordinator or a controller that has moved, and not know a broker that has come back."""
    admin._manager.cluster._coordinators.clear()
    admin._controller_id = None
    admin._manager.cluster.request_update()


def notice_partitions(consumer: KafkaConsumer, topic: str, partitions: int) -> None:
    """Have a consumer that knows fewer partitions ask now, and not when its metadata expires."""
    if len(consumer._cluster.partitions_for_topic(topic) or ()) < partitions:
        consumer._cluster.request_update()


def ask_to_rejoin(consumer: KafkaConsumer) -> None:
    consumer._coordinator.request_rejoin()


def patch_clients() -> None:
    ConsumerCoordinator.need_rejoin = _finish_every_join
    ConsumerCoordinator.join_group_async = _use_finished_join
    KafkaTCPTransport._sock_recv = _receive_at_once
    KafkaSSLTransport._sock_recv = _receive_before_the_end
    parser.KafkaBytes = _Frame


def close_producer(producer: KafkaProducer) -> None:
    """Close without waiting for a broker, also when messages are unsent."""
    try:
        producer.close(timeout=0)
    except KafkaError:
        # close() gives up before it stops the sender, which would deliver the messages at some later time.
        producer._sender.force_close()
        with suppress(KafkaError):
            producer.close(timeout=1)


def _receive_at_once(transport: Any) -> tuple[bytes, KafkaConnectionError | None]:
    """The client reads 4 KiB at a time, and waits for the interpreter's lock after each."""
    try:
        data = transport._sock.recv(256 << 10)
    except (BlockingIOError, InterruptedError):
        return b"", None
    except OSError as error:
        return b"", KafkaConnectionError(error)
    return data, None if data else KafkaConnectionError("socket disconnected")


def _receive_before_the_end(transport: Any, receive: Any = KafkaSSLTransport._sock_recv) -> tuple[bytes, Any]:
    """The client drops what arrives together with the connection's end, such as why a login was refused."""
    data, error = receive(transport)
    return data, None if data else error


def _finish_every_join(coordinator: Any) -> bool:
    """If new partitions start a join and ``poll`` times out in it, the client stays without partitions or heartbeat."""
    return coordinator.rejoining or _need_rejoin(coordinator)


async def _use_finished_join(coordinator: Any, timeout_ms: float | None = None) -> bool:
    """The client drops a join that ends between two polls and starts another, so a busy group may never settle."""
    join = coordinator._join_task
    if join is not None and join.is_done and join.succeeded() and coordinator.rebalance_in_progress():

        async def assignment() -> bytes:
            return join.value

        coordinator._join_task = coordinator._manager.call_soon(assignment)
    return await _join_group(coordinator, timeout_ms)
