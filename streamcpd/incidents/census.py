"""Which groups exist, in which sources, and whether one that has stopped has been replaced."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from streamcpd.incidents.signals import HEARD, LEFT, Group, Signal, group_from

HANDOVER = 1800.0  # seconds before or after a group's end, within which a newcomer is taken for its successor


@dataclass(slots=True)
class _Presence:
    born: float
    sources: dict[str, Signal | None] = field(default_factory=dict)  # each one's silence, if it has reported one


class Census:
    """A group is silent when it is so in every source that holds it."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self._groups: dict[Group, _Presence] = {}
        self._newcomers: dict[str | None, deque[float]] = {}  # by monitor: the births of those that replaced none yet
        for group, born, sources in stored["groups"] if stored else ():
            silences = {source: signal and Signal.from_json(signal) for source, signal in sources.items()}
            self._groups[group_from(group)] = _Presence(born, silences)
        for monitor, births in stored["newcomers"] if stored else ():
            self._newcomers[monitor] = deque(births)

    def to_json(self) -> dict[str, Any]:
        groups = [
            [group, one.born, {source: signal and signal.to_json() for source, signal in one.sources.items()}]
            for group, one in self._groups.items()
        ]
        return {"groups": groups, "newcomers": [[name, list(births)] for name, births in self._newcomers.items()]}

    def take(self, signal: Signal) -> bool:
        """Says whether a group was born."""
        presence, born = self._groups.get(signal.group), signal.started or 0.0
        if signal.kind == LEFT:
            if presence:
                presence.sources.pop(signal.source, None)
                if not presence.sources:
                    del self._groups[signal.group]
            return False
        is_new = presence is None and signal.kind == HEARD
        if is_new:
            births = self._newcomers.setdefault(signal.monitor, deque(maxlen=100_000))
            births.append(born)
        presence = self._groups.setdefault(signal.group, presence or _Presence(born))
        presence.sources[signal.source] = None if signal.kind == HEARD else signal
        return is_new

    def silences(self, group: Group) -> list[Signal]:
        """Each source's, if the group is silent."""
        signals = list(self._groups[group].sources.values()) if group in self._groups else []
        return [] if None in signals else [signal for signal in signals if signal]

    def find_successor(self, silence: Signal) -> bool:
        """Whether a newcomer has taken this group's place. It then takes no other's."""
        ended, births = silence.started or 0.0, self._newcomers.get(silence.monitor, deque())
        while births and births[0] < ended - HANDOVER:
            births.popleft()
        # Those that began with it are its peers.
        earliest = (self._groups[silence.group].born + ended) / 2
        if not births or births[-1] <= earliest:
            return False
        successor = next((born for born in births if earliest < born <= ended + HANDOVER), None)
        if successor is not None:
            births.remove(successor)
        return successor is not None

    def strays(self, sources: set[str]) -> list[tuple[str, Group]]:
        """The groups of all other sources."""
        return [(name, group) for group, one in self._groups.items() for name in one.sources if name not in sources]
