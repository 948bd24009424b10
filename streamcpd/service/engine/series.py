"""What the service remembers of a series beside its detector's state, and the stages that need it."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace

import msgspec
import numpy as np

from streamcpd.service.engine.intervals import Aggregate, Intervals, Run
from streamcpd.service.engine.readings import Last, sample_of
from streamcpd.service.engine.samples import Samples

Refuse = Callable[[int, str, str], None]  # (row, reason, detail)

MAX_SOURCES = 1000  # counters that share a series


class Series(msgspec.Struct, array_like=True, gc=False):
    """Stored as it stands, by position: a new field goes last and needs a default."""

    place: int | str = 0  # where its last input stood in the source
    time: float = math.nan  # of its last input; for events and counters, the latest
    seen: float | None = None  # the clock at the first tick after its last input
    idle_events: int = 0  # raised since its last input, which tells their ids apart
    stale: bool = False
    counter: list[float] | None = None  # the reading at `time`
    closed_until: float = -math.inf  # events before this time are late
    held: list[tuple[float, tuple[float, ...]]] | None = None  # a heap of the events that wait out the lateness
    last_readings: dict[int, Last] | None = None  # by source
    intervals: Intervals | None = None

    def release(self, until: float) -> Iterator[tuple[float, tuple[float, ...]]]:
        while self.held and self.held[0][0] <= until:
            yield heapq.heappop(self.held)


def counter_rates(samples: Samples, series: Mapping[Hashable, Series], refuse: Refuse) -> Samples:
    """Growth per second. A first reading and a reset have none, and become NaN, which a detector skips."""
    unknown = [math.nan] * samples.values.shape[1]
    rows, rates = [], []
    readings = zip(samples.keys, samples.times.tolist(), samples.values.tolist(), strict=True)
    for row, (key, time, reading) in enumerate(readings):
        one, rate = series[key], unknown
        if time <= one.time:
            refuse(row, "late", "the counter's time is not after that of its last reading")
            continue
        if all(map(math.isfinite, reading)):
            if one.counter is not None:
                growth = [now - before for now, before in zip(reading, one.counter, strict=True)]
                rate = [step / (time - one.time) for step in growth] if min(growth) >= 0 else unknown
            one.counter, one.time = reading, time
        rows.append(row)
        rates.append(rate)
    return replace(samples.take(rows), values=np.array(rates).reshape(len(rows), len(unknown)))


def samples_of_readings(samples: Samples, series: Mapping[Hashable, Series], refuse: Refuse) -> Samples:
    """Rates for counters, and the statistics of what was added to histograms. Other rows stay as they are."""
    times, values, refused = samples.times.tolist(), samples.values[:, 0].tolist(), []
    for row, reading in enumerate(samples.readings or ()):
        if reading is None or not math.isfinite(value := values[row]):
            continue
        one, time = series[samples.keys[row]], times[row]
        if (lasts := one.last_readings) is None:
            lasts = one.last_readings = {}
        last = lasts.get(reading.source)
        if not time > (last[0] if last else -math.inf):
            cause = "is not after that of its last reading" if time == time else "is missing"
            refuse(row, "late" if time == time else "bad_time", f"the counter's time {cause}")
            refused.append(row)
            continue
        values[row] = sample_of(time, value, reading, last)
        lasts[reading.source] = time, value, reading
        if len(lasts) > MAX_SOURCES:
            del lasts[min(lasts, key=lambda source: lasts[source][0])]
    samples = replace(samples, values=np.array(values)[:, None], readings=None)
    return samples.take(np.delete(np.arange(len(samples)), refused)) if refused else samples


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
        if (reason := aggregate.add(one.intervals, time, value, row, key, closed)) and math.isfinite(value):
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
