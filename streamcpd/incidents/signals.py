"""What passes from the series to the one owner of incidents. It is sparse: a calm series sends nothing."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import zstandard

from streamcpd.monitor import keys

Group = tuple[tuple[str, str], ...]  # its labels
Series = tuple[str, Hashable, int]  # source, key and component. That of a group's silence is -1

# Of a series: it is surprising for a moment, has been so and is not back, or is plainly out. Then how that ends.
BLIP, AWAY, OUTAGE = "blip", "away", "outage"
BACK, ACCEPTED, EVICTED, REPLACED = ENDS = "back", "accepted", "evicted", "replaced"
# Of a group, in one source: it sends, it has stopped, or it has no series there any more.
HEARD, SILENT, LEFT = PRESENCE = "heard", "silent", "left"

DEAD = 0.02  # of what was expected
_FORMAT = 1


class Signal(NamedTuple):
    """The fields keep their order, since that is how they are stored. New ones go last, with a default."""

    time: float
    kind: str
    source: str
    group: Group
    monitor: str | None = None
    key: Hashable = None
    labels: Mapping[str, str] = {}
    started: float | None = None  # for a silence, when the group was last heard
    step: float = 60.0  # seconds between the series' samples
    severity: float = 0.0
    sudden: float = 0.0  # as much of the severity as this sample has by itself
    held: float = 0.0  # and as much as earlier samples back up
    expected: float | None = None
    seen: float | None = None
    component: int = 0
    accept_after: float = 86_400.0
    peers: int = 1  # the series of its group in this source
    outside: bool = False  # whether this sample is one of a plain outage, which takes three

    @property
    def series(self) -> Series:
        return self.source, self.key, -1 if self.kind == SILENT else self.component

    @property
    def is_dead(self) -> bool:
        return self.seen is not None and abs(self.seen) < DEAD * abs(self.expected or 0.0)

    def to_json(self) -> list[Any]:
        return list(self._replace(key=keys.to_json(self.key)))

    @classmethod
    def from_json(cls, stored: list[Any]) -> Signal:
        signal = cls(*stored[: len(cls._fields)])
        return signal._replace(key=keys.from_json(signal.key), group=group_from(signal.group))


def group_from(stored: Any) -> Group:
    """A group that has been through JSON."""
    return tuple((name, value) for name, value in stored)


def pack(state: dict[str, Any]) -> bytes:
    """The stored form of a signaller or a pager: JSON in a Zstandard frame, with the number of its format."""
    text = json.dumps({"format": _FORMAT, **state}, separators=(",", ":"))
    return zstandard.ZstdCompressor(write_checksum=True).compress(text.encode())


def unpack(data: bytes) -> dict[str, Any]:
    """What ``pack`` was given. Damaged or newer data raises ``ValueError``."""
    try:
        state = json.loads(zstandard.decompress(data))
    except (zstandard.ZstdError, ValueError) as error:
        raise ValueError(f"the stored incidents are damaged: {error}") from None
    if state["format"] > _FORMAT:
        raise ValueError("the stored incidents are of a newer release: upgrade streamcpd")
    return state
