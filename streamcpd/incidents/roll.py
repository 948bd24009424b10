"""The roll call of one source's groups: which of them have fallen silent, and which are back."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from streamcpd.kernels.runtime.compiling import compiled
from streamcpd.kernels.runtime.lists import address_of
from streamcpd.kernels.severity import presence
from streamcpd.kernels.severity.presence import CALL, GROUP, KNOWN_AFTER, LEAST_PATIENCE, TURN, USUAL_GAPS

Turn = tuple[int, int, int, float, float]  # as `TURN`

_HEAD = (CALL.names or ()).index("turned")  # the words before it are written in their order


class Roll:
    """Groups have numbers, which are used again. ``complete`` is the time up to which all turns have been given."""

    def __init__(self) -> None:
        self._call, self.table, self._turns = np.zeros(1, CALL), np.zeros(0, GROUP), np.zeros(0, TURN)
        self.clock, self._free = self._call["clock"][0], list[int]()
        self.clock["time"] = self.complete = self._due = -math.inf
        self._words = self._call.view(np.uint8).data.cast("q")
        self._entry = compiled(presence.drive).entry

    @property
    def time(self) -> float:
        return float(self.clock["time"])

    def add(self) -> int:
        """A number for a group that has not been heard yet."""
        if not self._free:
            size = len(self.table)
            self.table = np.concatenate([self.table, np.zeros(size // 4 + 8, GROUP)])
            self.table["deadline"][size:] = math.inf
            self._free = list(reversed(range(size, len(self.table))))
            self._turns = np.empty(2 * len(self.table) + 1024, TURN)
        return self._free.pop()

    def remove(self, number: int) -> None:
        self.clock["groups"] -= self.table["times"][number] > 0
        self.table[number] = 0
        self.table["deadline"][number] = math.inf
        self._free.append(number)

    def resume(self, number: int, entry: list[Any]) -> None:
        """Takes what ``entry`` gave."""
        self.table[number] = tuple(entry)
        self.clock["groups"] += self.table["times"][number] > 0

    def entry(self, number: int) -> list[Any]:
        return [part.tolist() for part in self.table[number]]

    def assume(self, number: int, heard: float, gap: float) -> None:
        """For a group that is known only from its series: when it was last heard, and its usual gap."""
        deadline = heard + max(USUAL_GAPS * gap, LEAST_PATIENCE)
        self.resume(number, [heard, deadline, 0, 1, -1, KNOWN_AFTER * gap, gap, [gap] * 3, 0, 0.0])
        if heard > self.time:
            self.clock["time"], self.clock["tick"], self.clock["leap"] = heard, gap, 1

    def call(self, groups: np.ndarray, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, list[Turn]]:
        """Takes rows as ``CALL`` describes. Gives each one's time by the clock, and the turns in the rows' order."""
        times, values = np.require(times, float, ["C", "A"]), np.require(values, float, ["C", "A"])
        stamps, turns, before, words = np.empty(len(groups)), list[Turn](), self.time, self._words
        arrays = map(address_of, (groups, times, values, stamps, self.table))
        words[:_HEAD] = array(
            "q", (0, len(groups), *arrays, len(self.table), address_of(self._turns), len(self._turns))
        )
        while words[0] < len(groups):
            words[_HEAD] = 0
            self._entry(address_of(self._call), 0.0, 0.0)
            turns += self._turns[: words[_HEAD]].tolist()
        if self.time != before:  # more may yet come at the clock's own time
            self.complete = math.nextafter(self.time, -math.inf)
        self._due = -math.inf if self.time < before else self._due
        return stamps, turns + self._overdue(len(groups))

    def advance(self, time: float) -> list[Turn]:
        """All has come up to this time."""
        if time > self.time:
            self.clock["time"], self.clock["leap"], self.clock["leapers"] = time, self.clock["leap"] + 1, 0
        self.complete = max(self.complete, time)
        return self._overdue(0)

    def _overdue(self, row: int) -> list[Turn]:
        if self.time <= self._due:
            return []
        table = self.table
        numbers = np.flatnonzero(table["deadline"] < self.time)
        turns: list[Any] = [
            (row, number, 1, *table[["deadline", "heard"]][number].item()) for number in numbers.tolist()
        ]
        table["silent"][numbers], table["deadline"][numbers] = 1, math.inf
        # No deadline that is set from now on can be earlier.
        self._due = min(float(table["deadline"].min(initial=math.inf)), self.time + LEAST_PATIENCE)
        return turns
