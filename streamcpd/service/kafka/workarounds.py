"""Faults of kafka-python 3.0 that would stop a worker for good."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from kafka import KafkaProducer
from kafka.consumer.fetcher import Fetcher
from kafka.coordinator.consumer import ConsumerCoordinator
from kafka.errors import KafkaError

_contains_abort_marker = Fetcher.PartitionRecords._contains_abort_marker
_need_rejoin = ConsumerCoordinator.need_rejoin
_join_group = ConsumerCoordinator.join_group_async


def patch_consumers() -> None:
    Fetcher.PartitionRecords._contains_abort_marker = _accept_emptied_marker
    ConsumerCoordinator.need_rejoin = _finish_every_join
    ConsumerCoordinator.join_group_async = _use_finished_join


def close_producer(producer: KafkaProducer) -> None:
    """Close without waiting for a broker, also when messages are unsent."""
    try:
        producer.close(timeout=0)
    except KafkaError:
        # close() gives up before it stops the sender, which would deliver the messages at some later time.
        producer._sender.force_close()
        with suppress(KafkaError):
            producer.close(timeout=1)


def _accept_emptied_marker(records: Any, batch: Any) -> bool:
    """Compaction can leave a transaction's marker as a batch without records, which the client cannot get past."""
    try:
        return _contains_abort_marker(records, batch)
    except StopIteration:
        return False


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
