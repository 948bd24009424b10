"""What has gone out since the last snapshot, so that every alarm gets its end whatever a restore does.

A replay is silent, as its events went out before. But another release, or another filter, may raise other events from
the same input. The ledger holds the replay against what did go out, and the difference is owed.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import msgspec

from streamcpd.engine.outcome import Raised
from streamcpd.events import Event
from streamcpd.ingest.samples import as_key

if TYPE_CHECKING:
    from streamcpd.engine.processor import Processor


class Told(msgspec.Struct, frozen=True):
    """The last event of a series that went out. It is stored, and an event's JSON reads as one."""

    monitor: str
    key: Any
    kind: str
    episode: int
    index: int
    time: float | None = None
    unusual: bool = False

    def clearing(self) -> Event:
        place: Any = {"index": self.index, "detected_index": self.index, "time": self.time, "detected_time": self.time}
        return Event(kind="cleared", episode=self.episode, key=as_key(self.key), unusual=self.unusual, **place)


class Ledger:
    """``unsaved`` is for whoever stores the progress. Until ``settle`` has been called, nothing may be stored."""

    def __init__(self) -> None:
        self.unsaved: dict[tuple[str, Hashable], Told] = {}
        self.settled = True
        self._told: dict[str, dict[Hashable, Told]] = defaultdict(dict)
        self._replayed: dict[str, dict[Hashable, list[Raised]]] = defaultdict(lambda: defaultdict(list))
        self._owed: list[Raised] = []
        self._checks = False

    def recall(self, told: Iterable[Told], saved: bool = True) -> None:
        """What went out after the snapshot, in order. Without this a replay is trusted."""
        self.settled, self._checks = False, True
        for one in told:
            self._told[one.monitor][as_key(one.key)] = one
            if not saved:
                self.unsaved[one.monitor, as_key(one.key)] = one

    def write_off(
        self, monitor: str, ends: Iterable[Event], labels: Callable[[Hashable], Mapping[str, str]], offset: int
    ) -> None:
        """The monitor's series are given up. ``ends`` are those of the alarms that were open in the snapshot."""
        told = self._told.pop(monitor, {})
        events = [end for end in ends if end.key not in told]
        events += (one.clearing() for one in told.values() if one.kind == "alarm")
        self._owed += (_ending(monitor, event, labels(event.key), offset) for event in events)
        self.settled &= not events

    def replayed(self, events: Iterable[Raised]) -> None:
        for raised in events if self._checks else ():
            if raised.event.kind != "stale":
                self._replayed[raised.monitor][raised.event.key].append(raised)

    def settle(self, processors: Sequence[Processor], offset: int) -> list[Raised]:
        """The replay is over. Gives the events that are owed, once."""
        owed, self._owed, self.settled = self._owed, [], True
        self.note(owed)
        for processor in processors:
            name = processor.config.name
            told, replayed = self._told.pop(name, {}), self._replayed.pop(name, {})
            for key in sorted(told.keys() | replayed.keys(), key=repr):
                due = list(_difference(processor, key, told.get(key), replayed.get(key, []), offset))
                owed += due
                self.note(due)
        return owed

    def note(self, events: Iterable[Raised]) -> None:
        for raised in events:
            if (event := raised.event).kind != "stale":
                told = Told(
                    raised.monitor, event.key, event.kind, event.episode, event.index, event.time, event.unusual
                )
                self.unsaved[raised.monitor, event.key] = told


def _difference(
    processor: Processor, key: Hashable, told: Told | None, replayed: list[Raised], offset: int
) -> Iterator[Raised]:
    if told is None:
        yield from replayed
    elif not replayed or _order(replayed[-1].event) != _order(told):
        if replayed:
            known = any(raised.event.episode == told.episode for raised in replayed)
        else:
            known = key in processor.monitor and processor.monitor.inspect(key).alarm
        if told.kind == "alarm" and not known:
            yield _ending(told.monitor, told.clearing(), processor.config.labels(key), offset)
        yield from (raised for raised in replayed if _order(raised.event) > _order(told))


def _order(event: Event | Told) -> tuple[int, bool]:
    return event.episode, event.kind != "alarm"


def _ending(monitor: str, event: Event, labels: Mapping[str, str], offset: int) -> Raised:
    identity = msgspec.msgpack.encode((offset, monitor, labels, event.key, event.episode, event.time))
    return Raised(offset, monitor, hashlib.blake2b(identity, digest_size=16).hexdigest(), event, labels)
