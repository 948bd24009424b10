"""Tells silence from a backlog or an outage: time counts only once all that arrived in it has been read."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping

from kafka import TopicPartition

Offsets = Mapping[TopicPartition, int]


class Watch:
    """Each look at the broker notes how much time it covers, and where the partitions ended.

    >>> watch, partition = Watch(), TopicPartition("telemetry", 0)
    >>> watch.note(0.25, {partition: 10})
    >>> watch.reached({partition: 9}), watch.reached({partition: 10}), watch.reached({partition: 10})
    (0.0, 0.25, 0.0)
    """

    def __init__(self) -> None:
        self._looks: deque[tuple[float, Offsets]] = deque(maxlen=20)  # Time spent further behind does not count.

    def note(self, seconds: float, ends: Offsets) -> None:
        self._looks.append((seconds, ends))

    def reached(self, positions: Offsets) -> float:
        """The seconds that have newly come to count."""
        seconds = 0.0
        while self._looks and all(positions.get(partition, 0) >= end for partition, end in self._looks[0][1].items()):
            seconds += self._looks.popleft()[0]
        return seconds
