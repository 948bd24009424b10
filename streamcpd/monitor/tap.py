"""What ``incidents`` may ask of a monitor, beyond its public members. Internal."""

from __future__ import annotations

from collections.abc import Hashable

from streamcpd.events import Event
from streamcpd.monitor.monitor import Fed, KeyedInputs, Monitor


class Tap:
    """A monitor has one at most. ``accept_after`` is the seconds for which a lesser shift counts as away."""

    def __init__(self, monitor: Monitor, accept_after: float) -> None:
        self._monitor, self._accept_after = monitor, accept_after
        monitor._dropped, monitor._unseen, self.batch = [], [], monitor._batch

    @property
    def slot_count(self) -> int:
        return len(self._monitor._keys)

    @property
    def width(self) -> int:
        return self._monitor._pool.program.width

    @property
    def has_severities(self) -> bool:
        """Whether the detector's samples have one."""
        pool = self._monitor._pool
        return pool is not None and pool.program.has_severities

    def feed(self, batch: KeyedInputs) -> Fed:
        return self._monitor._feed(batch, self._accept_after)

    def key_at(self, slot: int) -> Hashable:
        return self._monitor._keys[slot]

    def slots(self) -> dict[Hashable, int]:
        return self._monitor._slots

    def dropped(self) -> list[tuple[int, Hashable, bool]]:
        """The slot and key of each series that has gone since the last call, and whether it was away."""
        dropped, self._monitor._dropped = self._monitor._dropped, []
        return dropped or []

    def unseen(self) -> list[Event]:
        """What ``advance`` and ``flush`` have raised since the last call."""
        unseen, self._monitor._unseen = self._monitor._unseen, []
        return unseen or []
