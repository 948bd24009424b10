"""The record that every detector raises."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any

UNUSUAL = 0.2  # the severity from which someone should look: a quarter beyond the routine
LARGEST_RATIO = 1000.0  # beyond which a move is no more severe


def severity_of(ratio: float) -> float:
    """The severity of a move that is so many times what its series routinely does.

    The second logarithm keeps one wild series from outweighing many that go wrong together.

    >>> [round(severity_of(ratio), 1) for ratio in (1, 1.25, 2, 10, 1000)]
    [0.0, 0.2, 0.5, 1.2, 2.1]
    """
    return math.log1p(math.log(min(ratio, LARGEST_RATIO))) if ratio > 1 else 0.0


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
    severity
        How far the series is from what it has been doing, from 0 up. It compares across series: twice the routine is
        0.5, and ten times is 1.2. A change like those of most days has none, nor has the return from an outage.
    unusual
        Whether someone should look: the severity is at least 0.2.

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
    severity: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """Every field as valid JSON: tuples become lists, dates ISO 8601, and numbers that are not finite ``None``."""
        return {name: as_json(getattr(self, name)) for name in _FIELDS}


_FIELDS = tuple(f.name for f in fields(Event))


def as_json(value: Any) -> Any:
    """A value as ``Event.to_dict`` gives it."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {name: as_json(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_json(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if type(value).__name__ == "datetime64":  # in nanoseconds, `tolist` gives an integer
        return None if value != value else str(value)
    return as_json(value.tolist()) if hasattr(value, "tolist") else str(value)
