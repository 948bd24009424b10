"""The roll call of one source's groups: which of them have fallen silent, and which are back."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from streamcpd.kernels.runtime.compiling import compiled
from streamcpd.kernels.runtime.lists import address_of, as_floats
from streamcpd.kernels.severity import presence
from streamcpd.kernels.severity.presence import CALL, GROUP, KNOWN_AFTER, LEAST_PATIENCE, TURN, USUAL_GAPS

Turn = tuple[int, int, int, float, float]  # as `TURN`

_HEAD, _TIME = map((CALL.names or ()).index, ("turned", "clock"))  # the words before the first are written in order


class Roll:
    """Groups have numbers, which are used again. ``complete`` is the time up to which all turns have been given."""

    def __init__(self) -> None:
        self._call, self.table, self._turns = np.zeros(1, CALL), np.zeros(0, GROUP), np.zeros(2, TURN)
        self.clock, self._free = self._call["clock"][0], list[int]()
        self.clock["time"] = self._call["due"] = self.complete = -math.inf
        self._words, self._floats = (self._call.view(np.uint8).data.cast(kind) for kind in ("q", "d"))
        self._entry = compiled(presence.drive).entry

    @property
    def time(self) -> float:
        return self._floats[_TIME]

    def trust_times(self) -> None:
        """For rows that have been put in order: the clock then follows every leap at once."""
        self._call["ordered"] = 1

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
        self.resume(number, [heard, deadline, 0, 1, -1, KNOWN_AFTER * gap, gap, 0.0, [gap] * 3, 0, 0.0])
        if heard > self.time:
            self.clock["time"], self.clock["tick"], self.clock["leap"] = heard, gap, 1

    def call(self, groups: np.ndarray, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, list[Turn]]:
        """Takes rows as ``CALL`` describes. Gives each one's time by the clock, and the turns in the rows' order."""
        times, values, stamps, before = as_floats(times), as_floats(values), np.empty(len(groups)), self.time
        turns = self._turns_in(len(groups), *map(address_of, (groups, times, values, stamps)))
        if self.time != before:  # more may yet come at the clock's own time
            self.complete = math.nextafter(self.time, -math.inf)
        return stamps, turns

    def advance(self, time: float) -> list[Turn]:
        """All has come up to this time."""
        if time > self.time:
            self.clock["time"], self.clock["leap"], self.clock["leapers"] = time, self.clock["leap"] + 1, 0
        self.complete = max(self.complete, time)
        return self._turns_in(0, 0, 0, 0, 0)

    def _turns_in(self, *rows: int) -> list[Turn]:
        words, turns, unfinished = self._words, list[Turn](), 1
        tables = address_of(self.table), len(self.table), address_of(self._turns), len(self._turns)
        words[:_HEAD] = array("q", (0, *rows, *tables))
        while unfinished:
            words[_HEAD] = 0
            unfinished = self._entry(address_of(self._call), 0.0, 0.0)
            turns += self._turns[: words[_HEAD]].tolist() if words[_HEAD] else ()
        return turns
