"""A Monitor on Flink's clock, and the log from which a series can be played again.

A log is a list of byte strings. The first is the format's number (one byte) and a ``_Header``. Each further one is the
pair (records, watermark or nil) of one call of ``Player.play``. All is MessagePack, and times are in milliseconds.
A call that raises events is followed by a new header, so a release that detects otherwise still knows what went out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import dropwhile
from typing import Any

import msgspec

from streamcpd.detectors.traits import Traits
from streamcpd.events import Event
from streamcpd.monitor import Monitor

FORMAT = 1
NEVER, END = -(2**63), 2**63 - 1  # Flink's "no timestamp", and its watermark when the input has ended.
# A season that was learnt unaided may be quiet for a long weekend. A silent series is looked at now and then so long.
_LOOK_MS, _LONGEST_QUIET_MS = 15 * 60_000, 4 * 86_400_000

pack, unpack = msgspec.msgpack.encode, msgspec.msgpack.decode

Record = tuple[int, Any]  # The timestamp and the value.


class EventClock(msgspec.Struct):
    """Where a series stands in event time."""

    last: int = NEVER  # Its latest input.
    reached: int = NEVER  # The watermark at its last timer.
    tick: int | None = None  # When a rate detector is next told that time has passed.
    look: int | None = None  # The same, once a long silence has stopped the ticks.


class PlayedSeries(msgspec.Struct):
    key: Any
    clock: EventClock
    logged: int = 0  # Inputs since the header.
    timer: int = END  # The earliest timer that is known to be set.
    after_events: bool = True  # As in the header that it was replayed from.


class _Header(msgspec.Struct):
    clock: EventClock
    exported: bytes
    after_events: bool = False  # No event has gone out since.


class OtherSettings(Exception):
    """A log is of another detector. ``events`` end what that had left open."""

    def __init__(self, events: list[Event]) -> None:
        self.events = events


class Player:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self._takes, self._counts_events = monitor.detector.takes, Traits(monitor.detector).counts_events
        if self._counts_events:
            settings = monitor.detector.settings()
            self._tick_ms = max(1, round(settings["step"] * 1000))
            # By then a season's busy hours have been missed and the largest double window has long been empty, so
            # further silence says nothing new.
            self._silence_ms = 1000 * ((settings["period"] or 0) + 4 * max(settings["windows"]))
            self._look_ms = next_multiple(_LOOK_MS - 1, self._tick_ms)
            learns = settings["noise"] == "auto" and settings["period"] is not False
            self._quiet_ms = _LONGEST_QUIET_MS if learns else 0

    def play(
        self,
        series: PlayedSeries,
        records: Iterable[Record],
        watermark: int | None,
        reject: Callable[[Any, Exception], None],
    ) -> list[Event]:
        """Carries out one entry of the log, for the first time or again."""
        events, clock = [], series.clock
        for timestamp, x in records:
            time = None if timestamp == NEVER else timestamp / 1000
            series.logged += 1
            try:
                if self._counts_events:
                    events += self._tick_until(series, timestamp - 1)
                    events += self.monitor.update(series.key, time if self._takes == "time" else (time, x))
                    clock.tick, clock.look = next_multiple(timestamp - 1, self._tick_ms), None
                else:
                    events += self.monitor.update(series.key, x, time)
            except (TypeError, ValueError) as error:
                reject(series.key, error)
            else:
                clock.last = max(clock.last, timestamp)
        if watermark is not None:
            events += self._tick_until(series, watermark)
            clock.reached = watermark
            series.logged += 1
        return events

    def header(self, series: PlayedSeries) -> bytes:
        """What can stand for all of the series' log so far."""
        return bytes([FORMAT]) + pack(_Header(series.clock, self.monitor.export(self._held(series.key)), True))

    def replay(self, key: Any, log: list[bytes]) -> tuple[PlayedSeries, list[Event]]:
        """Brings a series back, with the events that are owed if another release wrote the log."""
        if log[0][0] != FORMAT:
            raise ValueError(f"the state of series {key!r} has format {log[0][0]}: it needs a newer streamcpd")
        header = unpack(log[0][1:], type=_Header)
        try:
            self.monitor.load(header.exported, retune=True)
        except ValueError:
            former = Player(Monitor.restore(header.exported))  # This raises too if the state is damaged or newer.
            raise OtherSettings(former.replay(key, log)[1] + former.finish(key)) from None
        series, events = PlayedSeries(key, header.clock, after_events=header.after_events), []
        for records, watermark in map(unpack, log[1:]):
            events += self.play(series, records, watermark, lambda *counted_before: None)
        if not header.after_events:
            events = list(dropwhile(lambda event: not self._may_be_owed(key, event), events))
        return series, events

    def _may_be_owed(self, key: Any, event: Event) -> bool:
        """Whether it ends an alarm that may have been open when the log was written. Twice is better than never."""
        status, windows = self.monitor.inspect(key), self.monitor.detector.settings()["windows"]
        now, place = (
            (status.last_time, event.time) if self._counts_events else (status.samples + status.skipped, event.index)
        )
        return event.kind != "alarm" and (now or 0) - (place or 0) <= 2 * max(event.window or 0, windows[0])

    def finish(self, key: Any) -> list[Event]:
        events = self.monitor.flush(self._held(key))
        self.drop(key)
        return events

    def drop(self, key: Any) -> None:
        self.monitor.drop(self._held(key))

    def _held(self, key: Any) -> list[Any]:
        return [key] if key in self.monitor else []

    def _tick_until(self, series: PlayedSeries, timestamp: int) -> list[Event]:
        """Advances tick by tick, so that the events do not depend on how the watermark happened to jump."""
        events, clock = [], series.clock
        while (now := clock.look if clock.tick is None else clock.tick) is not None and now <= timestamp:
            events += self.monitor.advance(now / 1000, [series.key])
            settled = now - clock.last > self._silence_ms and not self.monitor.inspect(series.key).alarm
            clock.tick = None if settled else now + self._tick_ms
            clock.look = next_multiple(now, self._look_ms) if settled and now - clock.last < self._quiet_ms else None
        return events


def next_multiple(timestamp: int, interval: int) -> int:
    return (timestamp // interval + 1) * interval
