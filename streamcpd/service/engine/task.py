"""All monitors of one partition, and the silent replay that brings them from a snapshot to where the output stands."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from streamcpd.monitor import Monitor
from streamcpd.service.engine.lane import Lane
from streamcpd.service.engine.outcome import Outcome, Rejection
from streamcpd.service.engine.samples import Batch, Samples

# A longer pause between two looks at the source was an outage, during which nobody could tell silence from delay.
MAX_WATCH_STEP = 5.0


class Tick(NamedTuple):
    """Before the message at ``offset``, the partition had been watched for ``clock`` seconds."""

    offset: int
    clock: float


class Task:
    """``position`` is the next offset to read. What comes before ``output`` has been reported, as have ``ticks``."""

    def __init__(
        self, lanes: Sequence[Lane], position: int, clock: float = 0.0, ticks: Iterable[Tick] = (), output: int = 0
    ) -> None:
        self.lanes = lanes
        self.position = position
        self.clock = clock
        self.ticks = list(ticks)  # since the last snapshot
        self.output = output
        self._ticks_to_replay = deque(self.ticks)
        self._tick_interval = min((lane.tick_interval for lane in lanes), default=float("inf"))
        self._watched = 0.0

    @property
    def replaying(self) -> bool:
        return self.position < self.output or bool(self._ticks_to_replay)

    def monitors(self) -> Iterator[tuple[str, Monitor]]:
        return ((lane.config.name, lane.monitor) for lane in self.lanes)

    def feed(self, batch: Batch | None, position: int) -> Outcome:
        """Take the messages up to ``position``. There may be none, as offsets can stand for other things."""
        rejections: list[Rejection] = []
        columns = [(lane, batch.samples(lane.config, rejections)) for lane in self.lanes] if batch else []
        outcome = Outcome(rejections=[rejection for rejection in rejections if rejection.offset >= self.output])
        for lane, samples in () if self.replaying else columns:
            assert batch
            outcome.note_match(lane.config.name, batch, bool(samples or lane.series))
        while self.replaying:
            stop = self._ticks_to_replay[0].offset if self._ticks_to_replay else self.output
            self._feed(columns, min(stop, position), Outcome())
            if stop > position:
                return outcome
            if self._ticks_to_replay:
                self._tick(self._ticks_to_replay.popleft(), Outcome())
        self._feed(columns, position, outcome)
        outcome.events.sort(key=attrgetter("offset"))  # so that their order does not depend on the batches
        return outcome

    def watch(self, seconds: float, limit: float = MAX_WATCH_STEP) -> Outcome:
        """This much time has passed, and everything that arrived in it has been read."""
        outcome = Outcome()
        if not self.replaying:
            self._watched += min(seconds, limit)
            if self._watched >= self._tick_interval and any(lane.series for lane in self.lanes):
                self.ticks.append(Tick(self.position, self.clock + self._watched))
                self._watched = 0.0
                self._tick(self.ticks[-1], outcome)
        return outcome

    def finish(self) -> Outcome:
        outcome = Outcome()
        for lane in self.lanes:
            lane.finish(self.position, outcome)
        return outcome

    def _feed(self, columns: list[tuple[Lane, Samples]], end: int, outcome: Outcome) -> None:
        if end > self.position:
            for lane, samples in columns:
                lane.feed(samples.between(max(self.position, lane.since), end), outcome)
            self.position = end

    def _tick(self, tick: Tick, outcome: Outcome) -> None:
        self.clock = tick.clock
        for lane in self.lanes:
            lane.tick(tick.clock, tick.offset, outcome)
