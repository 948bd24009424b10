"""All monitors of one partition, and the silent replay that brings them from a snapshot to where the output stands."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from streamcpd.engine.ledger import Ledger
from streamcpd.engine.mixture import Mixture
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.ingest.samples import Batch, Rejection, Samples
from streamcpd.monitor import Monitor

# A longer pause between two looks at the source was an outage, during which nobody could tell silence from delay.
MAX_WATCH_STEP = 5.0
MAX_SKEW = 300.0  # A monitor whose times are further behind the others' does not hold up their pages.


class Wakeup(NamedTuple):
    """Before the message at ``offset``, the partition had been watched for ``clock`` seconds."""

    offset: int
    clock: float


class Task:
    """``position`` is the next offset to read. What comes before ``output`` has been reported, as have ``wakeups``."""

    def __init__(
        self,
        processors: Sequence[Processor],
        position: int,
        clock: float = 0.0,
        wakeups: Iterable[Wakeup] = (),
        output: int = 0,
    ) -> None:
        self.processors = processors
        self.position = position
        self.clock = clock
        self.wakeups = list(wakeups)  # since the last snapshot
        self.output = output
        self.ledger = Ledger()
        self.timed = False  # whether offsets are epoch milliseconds
        self._wakeups_to_replay = deque(self.wakeups)
        self._wakeup_interval = min((processor.wakeup_interval for processor in processors), default=float("inf"))
        self._stride = 1000 * max(min((one.config.every or math.inf for one in processors), default=math.inf), 30)
        self._watched = 0.0
        self._mixtures = {processor: Mixture(processor.config) for processor in processors}

    @property
    def replaying(self) -> bool:
        return self.position < self.output or bool(self._wakeups_to_replay)

    @property
    def sources(self) -> list[str]:
        """What its signals say that they come from."""
        return [processor.signals.source for processor in self.processors]

    @property
    def reached(self) -> float:
        """The latest event time up to which any monitor has given all its signals."""
        return max((processor.signals.complete for processor in self.processors), default=-math.inf)

    @property
    def complete(self) -> float:
        """The event time up to which signals can be judged."""
        slowest = min((one.signals.complete for one in self.processors if one.series), default=self.reached)
        return slowest if self.timed else max(slowest, self.reached - MAX_SKEW)

    def monitors(self) -> Iterator[tuple[str, Monitor]]:
        return ((processor.config.name, processor.monitor) for processor in self.processors)

    def feed(self, batch: Batch | None, position: int) -> Outcome:
        """Take the messages up to ``position``. There may be none, as offsets can stand for other things."""
        rejections: list[Rejection] = []
        columns = [(one, its.samples(batch, rejections)) for one, its in self._mixtures.items()] if batch else []
        outcome = Outcome(rejections=[rejection for rejection in rejections if rejection.offset >= self.output])
        for processor in self.processors:
            processor.signals.hand_over(outcome)  # what a restore has brought
        for processor, samples in () if self.replaying else columns:
            assert batch
            outcome.note_match(processor.config.name, batch, bool(samples or processor.series))
        while self.replaying:
            stop = self._wakeups_to_replay[0].offset if self._wakeups_to_replay else self.output
            self._feed(columns, min(stop, position), silent := Outcome())
            if self._wakeups_to_replay and stop <= position:
                self._wake(self._wakeups_to_replay.popleft(), silent)
            self.ledger.replayed(silent.events)
            outcome.replayed += silent.signals
            if stop > position:
                return outcome
        owed = self.ledger.settle(self.processors, self.position)
        for end in self._stops(columns, position):
            passed = max(end - self.position, 0) / 1000
            self._feed(columns, end, outcome)
            if self.timed:
                self._pass(passed, outcome)
        outcome.events.sort(key=attrgetter("offset"))  # so that their order does not depend on the batches
        self.ledger.note(outcome.events)
        outcome.events[:0] = owed
        return outcome

    def watch(self, seconds: float) -> Outcome:
        """This much time has passed, and everything that arrived in it has been read. A timed task needs no telling."""
        outcome = Outcome()
        if not (self.replaying or self.timed):
            self._pass(min(seconds, MAX_WATCH_STEP), outcome)
            self.ledger.note(outcome.events)
        return outcome

    def forget(self) -> None:
        """Drop what only a restore would need, where nothing is stored."""
        self.wakeups.clear()
        self.ledger.unsaved.clear()

    def finish(self, end: float = math.nan) -> Outcome:
        outcome = Outcome() if self.replaying else self.feed(None, self.position)
        for processor in self.processors:
            processor.finish(self.position, outcome, end)
        return outcome

    def _stops(self, columns: list[tuple[Processor, Samples]], end: int) -> Iterator[int]:
        """In a long stretch, idle series' intervals must close as they would live, or they would seem silent."""
        while self.timed and self.position + self._stride < end:
            stop = self.position + int(self._stride)
            if not any(processor.series for processor in self.processors):
                ahead = (samples.offsets[samples.offsets >= self.position][:1] for _, samples in columns)
                stop = max(stop, min((int(first) for some in ahead for first in some), default=end))
            yield min(stop, end)
        yield end

    def _pass(self, seconds: float, outcome: Outcome) -> None:
        self._watched += seconds
        if self._watched >= self._wakeup_interval and any(processor.series for processor in self.processors):
            self.wakeups.append(Wakeup(self.position, self.clock + self._watched))
            self._watched = 0.0
            self._wake(self.wakeups[-1], outcome)

    def _feed(self, columns: list[tuple[Processor, Samples]], end: int, outcome: Outcome) -> None:
        if end > self.position:
            for processor, samples in columns:
                if self.timed:
                    processor.trust_times()
                processor.feed(samples.between(max(self.position, processor.since), end), outcome)
                if self.timed and end > processor.since:
                    processor.signals.advance((end - 1) / 1000, outcome)
            self.position = end

    def _wake(self, wakeup: Wakeup, outcome: Outcome) -> None:
        self.clock = wakeup.clock
        for processor in self.processors:
            processor.wake(wakeup.clock, wakeup.offset, outcome)
            if not self.timed:
                processor.signals.wait(processor.series.values(), wakeup.clock, outcome)
