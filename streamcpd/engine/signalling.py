"""One monitor's signals in one partition: what its series are called, and how its time passes when nothing comes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.series import Series
from streamcpd.events import Event
from streamcpd.incidents.signaller import Signaller
from streamcpd.incidents.signals import Signal
from streamcpd.monitor import Monitor
from streamcpd.monitor.columns import Coded

# Even without a lateness, events take a moment to arrive, and those behind a noticed silence would be lost.
MIN_SECONDS_IN_FLIGHT = 5.0
DELAYS_KEPT = 16
SAMPLES_AT_ONCE = 96  # of a series, while there is an onlooker: half of what a detector remembers


class _SignallingState(msgspec.Struct):
    """It is stored."""

    signaller: bytes | None = None
    waited_until: float = -math.inf  # the event time that the clock has implied since the last input
    delays: list[float] = []  # how far behind that the input has lately come, as from a producer that sends in batches
    fed_until: float = math.inf  # by the signaller's clock


class Signalling:
    """Set ``source`` and call ``restore`` before the first input, and after the monitor's series are loaded.

    An ``onlooker`` is given the new signals and the number of new rows, while the monitor still remembers those rows.
    """

    def __init__(self, config: MonitorConfig, monitor: Monitor) -> None:
        self.source = config.name
        self.now = 0.0  # the time of samples that have none
        self.onlooker: Callable[[Sequence[Signal], int], None] | None = None
        self._config, self._monitor, self._seen = config, monitor, list[Signal]()
        self._state = _SignallingState()
        # An interval's sample has the time of its start, and events wait to be put in order.
        self._held_back = (config.every or 0.0) + config.lateness if config.every or config.counts_events else 0.0

    @cached_property
    def signaller(self) -> Signaller:
        config, stored, self._state.signaller = self._config, self._state.signaller, None
        rules: Any = {"group_by": config.incidents.group_by, "resolve_after": config.incidents.resolve_after}
        rules["labels"] = config.incident_labels
        return Signaller(self._monitor, source=self.source, name=config.name, state=stored, **rules)

    @property
    def complete(self) -> float:
        return self.signaller.complete

    def state(self) -> bytes:
        return msgspec.msgpack.encode(msgspec.structs.replace(self._state, signaller=self.signaller.state()))

    def restore(self, state: bytes) -> None:
        self._state = msgspec.msgpack.decode(state, type=_SignallingState)
        vars(self).pop("signaller", None)

    def update(self, keys: Any, xs: np.ndarray, times: np.ndarray | None) -> list[tuple[int, Event]]:
        state = self._state
        if state.waited_until > -math.inf:
            first = (xs if times is None else times).item(0) + self._held_back
            state.delays = [*state.delays, max(0.0, state.waited_until - first)][-DELAYS_KEPT:]
            state.waited_until = -math.inf
        if times is not None and math.isnan(times[0]) and np.isnan(times).all():
            times = None
        batch, events = self.signaller.batch(keys, xs, times), []
        size = _rows_at_once(keys) if self.onlooker else len(keys)
        for first in range(0, len(keys), size):
            some = batch.between(first, first + size)
            events += [(first + row, event) for row, event in self.signaller.feed(some, self.now)]
            self._gather(len(some.rows))
        state.fed_until = self.complete
        return events

    def believed(self, time: float) -> float:
        """A series' time, but no later than the others bear out: one wrong clock must not make them look silent."""
        return min(time, self._state.fed_until + 2 * self._held_back + 1e-3)

    def advance(self, time: float, outcome: Outcome) -> None:
        """All messages up to this event time have been fed."""
        self.signaller.advance(time - self._held_back)
        self.hand_over(outcome)

    def wait(self, series: Collection[Series], clock: float, outcome: Outcome) -> None:
        """Event time goes on from the last input, with the time for which the partition has been watched since."""
        if series:
            seen = max(one.seen or 0.0 for one in series)
            times = [one.time for one in series if (one.seen or 0.0) == seen and not math.isnan(one.time)]
            self._state.waited_until = until = self.believed(max(times)) + clock - seen if times else self.now
            self.advance(until - MIN_SECONDS_IN_FLIGHT - 1.25 * max(self._state.delays, default=0.0), outcome)

    def hand_over(self, outcome: Outcome) -> None:
        self._gather(0)
        outcome.signals += self._seen
        self._seen = []

    def _gather(self, rows: int) -> None:
        self._seen += (signals := self.signaller.take())
        if self.onlooker and (signals or rows):
            self.onlooker(signals, rows)


def _rows_at_once(keys: Sequence[Hashable] | Coded) -> int:
    """Never fewer than there are series, each of which is looked up each time."""
    counts = np.bincount(keys.codes) if isinstance(keys, Coded) else np.array(list(Counter(keys).values()))
    return max(len(keys) * SAMPLES_AT_ONCE // int(counts.max()), len(counts))
