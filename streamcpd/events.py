"""The record that every detector raises."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened to a series.

    A change is reported twice: an ``alarm`` as early as the evidence allows, and a ``change`` once its place is
    settled. An alarm that does not last ends in ``cleared``. Ignore kinds and fields that you do not know.

    Attributes
    ----------
    kind
        ``"alarm"``, ``"change"`` or ``"cleared"``. The service adds ``"stale"``.
    episode
        The number that an alarm shares with the event that ends it, counted within the series.
    index, time
        The first input of the new regime: its position from 0 among all that was fed, and its time if it had one.
    detected_index, detected_time
        The input that raised the event. For ``advance`` and ``flush``, the last input and the time reached.
    window, statistic, threshold
        The evidence.
    what
        Which of ``"mean"``, ``"variance"``, ``"rate"``, ``"direction"``, ``"speed"`` and ``"dependence"`` changed.
        ``detect`` without a detector may also name ``"trend"``.
    before, after
        Estimates in the data's units, such as ``{"mean": 6.1, "sd": 0.4}``. Vectors have a list for each name.
    key
        The series, when a ``Monitor`` raised the event.
    components
        For several streams at once, those that moved, counted from 0.
    strength, angle
        The score's norm over the root of the window, and for two-dimensional scores its direction in radians.
    interval
        For recorded data, the first and last index (or time, for event rates) of a 95 % interval for the place.
    unusual
        Whether someone should look: the series has not been doing such things. A change like those of most days is
        not unusual, nor is the return from an outage.

    Examples
    --------
    >>> event = Event(kind="change", episode=0, index=700, detected_index=799, what=("mean",), after={"mean": 2.0})
    >>> event.to_dict()["what"], event.to_dict()["after"]
    (['mean'], {'mean': 2.0})
    """

    kind: str
    episode: int
    index: int
    time: Any = None
    detected_index: int
    detected_time: Any = None
    window: float | None = None
    statistic: float | None = None
    threshold: float | None = None
    what: tuple[str, ...] = ()
    before: Mapping[str, Any] = field(default_factory=dict, hash=False)
    after: Mapping[str, Any] = field(default_factory=dict, hash=False)
    key: Hashable = None
    components: tuple[int, ...] = ()
    strength: float | None = None
    angle: float | None = None
    interval: tuple[float, float] | None = None
    unusual: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Every field as valid JSON: tuples become lists, dates ISO 8601, and numbers that are not finite ``None``."""
        return {name: _as_json(getattr(self, name)) for name in _FIELDS}


_FIELDS = tuple(f.name for f in fields(Event))


def _as_json(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_as_json(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if type(value).__name__ == "datetime64":  # in nanoseconds, `tolist` gives an integer
        return None if value != value else str(value)
    return _as_json(value.tolist()) if hasattr(value, "tolist") else str(value)
