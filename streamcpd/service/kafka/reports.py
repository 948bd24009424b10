"""What the partitions tell the one pager, and how far in event time that may decide."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from kafka import TopicPartition

from streamcpd.incidents.signals import Signal, pack, unpack
from streamcpd.service.state.journal import PART_BYTES

SECONDS_BETWEEN_REPORTS = 3.0  # at most
_SECONDS_TRUSTED = 8.0  # for which a partition counts as caught up on its own word
IDLE_PATIENCE = 10.0
LAG_PATIENCE = 60.0  # which outlasts the move of a killed worker's partitions
_PRESENT_SECONDS = 120.0


class Front(NamedTuple):
    """Where a partition stands. It is stored, and sent: a new field goes last and needs a default."""

    topic: str
    partition: int
    sources: list[str]
    complete: float  # It has sent all signals up to this event time.
    caught_up: bool


def write_report(signals: Sequence[Signal], fronts: Sequence[Front]) -> Iterator[bytes]:
    """Messages of the signals topic. The fronts come last, as they vouch for the signals."""
    body = pack({"signals": [signal.to_json() for signal in signals], "fronts": fronts})
    if len(body) <= PART_BYTES or len(signals) < 2:
        yield body
    else:
        yield from write_report(signals[: len(signals) // 2], [])
        yield from write_report(signals[len(signals) // 2 :], fronts)


def read_report(body: bytes) -> tuple[list[Signal], list[Front]]:
    report = unpack(body)
    return [Signal.from_json(signal) for signal in report["signals"]], read_fronts(report["fronts"])


def read_fronts(stored: Iterable[Sequence[Any]]) -> list[Front]:
    return [Front(*front[: len(Front._fields)]) for front in stored]


class Watermark:
    """The least event time of all partitions, but none holds up those that are at the present for long.

    One that has nothing to read does so for ``IDLE_PATIENCE``, and one that is behind or unheard for ``LAG_PATIENCE``.
    While all are behind, they are taken strictly in order. The clock runs only while every report has been read.
    """

    def __init__(self, fronts: Iterable[Front] = ()) -> None:
        self.fronts = {TopicPartition(*front[:2]): front._replace(caught_up=False) for front in fronts}
        self._heard: dict[TopicPartition, float] = {}
        self._clock = 0.0
        self._leads: deque[tuple[float, float]] = deque()  # when those at the present had reached which event time

    def hear(self, front: Front) -> None:
        name = TopicPartition(*front[:2])
        self.fronts[name], self._heard[name] = front, self._clock

    def wait(self, seconds: float, now: float) -> None:
        """So much time has passed, and ``now`` is the wall clock."""
        self._clock += seconds
        times = [
            front.complete
            for name, front in self.fronts.items()
            if front.complete > -math.inf and (self._is_caught_up(name) or front.complete > now - _PRESENT_SECONDS)
        ]
        if times:  # A wrong clock in one partition must not take the pager into the future.
            self._leads.append((self._clock, min(max(times), max(now, statistics.median_low(times)))))
        while len(self._leads) > 1 and self._leads[1][0] <= self._clock - LAG_PATIENCE:
            self._leads.popleft()

    @property
    def reached(self) -> float:
        """The event time of the partition that is furthest on."""
        return max((front.complete for front in self.fronts.values()), default=-math.inf)

    def time(self, partitions: Iterable[TopicPartition]) -> float:
        idle, lagging, times = self._lead(IDLE_PATIENCE), self._lead(LAG_PATIENCE), []
        for name in partitions:
            complete = self.fronts[name].complete if name in self.fronts else -math.inf
            if self._is_caught_up(name):
                times += [max(complete, idle)] * (complete > -math.inf)
            elif self._clock - self._heard.get(name, 0.0) < LAG_PATIENCE:
                times.append(max(complete, lagging))
        return min(min(times, default=-math.inf), self.reached)

    def at_the_present(self, partitions: Iterable[TopicPartition]) -> bool:
        """Whether ``time`` is no longer that of a backlog."""
        return all(map(self._is_caught_up, partitions)) or self._lead(LAG_PATIENCE) > -math.inf

    def _is_caught_up(self, name: TopicPartition) -> bool:
        return (
            name in self._heard and self.fronts[name].caught_up and self._clock - self._heard[name] < _SECONDS_TRUSTED
        )

    def _lead(self, seconds_ago: float) -> float:
        return next((time for clock, time in reversed(self._leads) if clock <= self._clock - seconds_ago), -math.inf)
