"""What the service remembers of a series beside its detector's state, and the stages that need it."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace

import msgspec
import numpy as np

from streamcpd.engine.intervals import Aggregate, Intervals, Run
from streamcpd.ingest.readings import Last
from streamcpd.ingest.samples import Samples
from streamcpd.recorded import routine

Refuse = Callable[[int, str, str], None]  # (row, reason, detail)

_HOUR = 3600.0
MAX_PATIENCE = 180.0  # A longer pause was an outage of the producer.


class Series(msgspec.Struct, array_like=True, gc=False):
    """Stored as it stands, by position: a new field goes last and needs a default."""

    place: int | str = 0  # where its last input stood in the source
    time: float = math.nan  # of its last input; for events and counters, the latest
    seen: float | None = None  # the clock at the first wakeup after its last input
    idle_events: int = 0  # raised since its last input, which tells their ids apart
    stale: bool = False
    counter: list[float] | None = None  # the reading at `time`
    closed_until: float = -math.inf  # events before this time are late
    held: list[tuple[float, tuple[float, ...]]] | None = None  # a heap of the events that wait out the lateness
    last_readings: dict[int, Last] | None = None  # by source
    intervals: Intervals | None = None
    silences: list[float] | None = None  # when it went stale in the last week, once in an hour
    idled: float = 0.0  # the seconds without input by which the clock last moved its time on
    patience: float = 0.0  # the seconds for which its input has proved to be in flight
    scoped_key: str | None = None  # of a series stored without its OTLP scope: the key that continues it; "" for none

    def came_late(self, ahead: float) -> None:
        """An input is so far ahead of the last, and yet late: the clock was too quick for its producer's batches."""
        if ahead >= 0:
            self.patience = max(self.patience, min(1.5 * (self.idled - ahead), MAX_PATIENCE))

    def goes_stale(self, time: float) -> bool:
        """Notes a silence that began then, and says whether it is unusual."""
        recalled = [old for old in self.silences or () if 0 <= time - old < routine.MEMORY * routine.DAY]
        again = math.isnan(time) or (recalled and time - recalled[-1] < _HOUR)
        self.silences = recalled if again else [*recalled, time]
        return not routine.is_routine((time - old) / routine.DAY for old in recalled)

    def release(self, until: float) -> Iterator[tuple[float, tuple[float, ...]]]:
        while self.held and self.held[0][0] <= until:
            yield heapq.heappop(self.held)


def closed_intervals(
    samples: Samples, series: Mapping[Hashable, Series], aggregate: Aggregate, refuse: Refuse
) -> list[Run]:
    """Each value goes into its interval. One is closed by the row that ends its wait."""
    closed: list[Run] = []
    inputs = zip(samples.keys, samples.times.tolist(), samples.values[:, 0].tolist(), strict=True)
    for row, (key, time, value) in enumerate(inputs):
        one = series[key]
        if one.intervals is None:
            one.intervals = aggregate.begin(time)
        ahead = time - one.intervals.reached
        if (reason := aggregate.add(one.intervals, time, value, row, key, closed)) and math.isfinite(value):
            one.came_late(ahead)
            late = "its interval has been closed; consider a longer lateness"
            refuse(row, reason, late if reason == "late" else "its time is far ahead of its series, as many were")
    return closed


def events_in_order(samples: Samples, series: Mapping[Hashable, Series], lateness: float, refuse: Refuse) -> Samples:
    """Each series' events by time. An event comes out in the row of the one that ends its wait."""
    rows, times, channels = [], [], []
    events = zip(samples.keys, samples.times.tolist(), samples.values.tolist(), strict=True)
    for row, (key, time, channel) in enumerate(events):
        one = series[key]
        if time < one.closed_until:
            one.came_late(time - one.time)
            refuse(row, "late", f"the event is {one.closed_until - time:.3g} s too late; consider a longer lateness")
            continue
        if not time <= one.time:
            one.time = time
            one.closed_until = max(one.closed_until, time - lateness)
        if one.held is None:
            one.held = []
        heapq.heappush(one.held, (time, tuple(channel)))
        while one.held and one.held[0][0] <= one.closed_until:
            released, its_channel = heapq.heappop(one.held)
            rows.append(row)
            times.append(released)
            channels.append(its_channel)
    values = np.array(channels, float).reshape(len(rows), samples.values.shape[1])
    return replace(samples.take(rows), times=np.array(times, float), values=values)
