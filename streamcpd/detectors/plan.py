"""All that follows from a detector's settings, worked out once and shared by its series."""

from __future__ import annotations

import json
import math
import struct
from typing import TYPE_CHECKING, Any

from streamcpd.events import Event
from streamcpd.kernels.compiling import compiled
from streamcpd.kernels.engine import SCREEN_MARGIN
from streamcpd.kernels.layout import CLEARED, EVENT, KINDS, WHATS

if TYPE_CHECKING:
    from streamcpd.detectors.base import Detector

_DIRECTIONS = {"down": -1, None: 0, "up": 1}
_EVENT_FORMAT = "<" + "".join("d" if EVENT[name].kind == "f" else "q" for name in EVENT.names or ())
_MOST_PLANS = 256
_plans: dict[tuple[Any, ...], Plan] = {}


class Plan:
    """The compiled kernel, the bytes that a run starts as, the size of a series, and how events are read."""

    def __init__(self, detector: Detector, width: int, threshold: float) -> None:
        self.detector, self.width, self.threshold = detector.clone(), width, threshold
        blueprint, drive = detector._lay_out(width)
        settings = detector._settings
        blueprint.set(
            threshold=threshold,
            screen=min(threshold * threshold, 1e100) * SCREEN_MARGIN,
            min_effect=settings.get("min_effect") or 0.0,
            direction=_DIRECTIONS[settings.get("direction")],
        )
        self.blueprint, (self.entry, self.code) = blueprint, compiled(drive)
        self.row_size = blueprint.series_size + -blueprint.series_size % 64
        self.raw_event = struct.Struct(_EVENT_FORMAT + "d" * blueprint.details)

    def __reduce__(self) -> tuple[Any, ...]:
        return plan_for, (self.detector, self.width, self.threshold)

    def __deepcopy__(self, _: Any) -> Plan:
        return self

    def event(self, raw: tuple[Any, ...], key: Any = None) -> Event:
        _, kind, episode, index, time, detected_index, detected_time, window, statistic, what, _, *details = raw
        return Event(
            kind=KINDS[kind],
            episode=episode,
            index=index,
            time=None if math.isnan(time) else time,
            detected_index=detected_index,
            detected_time=None if math.isnan(detected_time) else detected_time,
            window=self.detector._length_of(window),
            statistic=statistic,
            threshold=self.threshold,
            what=tuple(name for bit, name in enumerate(WHATS) if what >> bit & 1),
            key=key,
            unusual=True,  # a series keeps no record yet, so nothing is routine to it
            **({} if kind == CLEARED else self.detector._describe(details, self.width)),
        )


def plan_for(detector: Detector, width: int, threshold: float | None = None) -> Plan:
    """The plan for inputs of ``width`` numbers. The threshold defaults to the detector's live one."""
    key = (type(detector), json.dumps(detector._settings), width, threshold)
    if (plan := _plans.get(key)) is None:
        if len(_plans) >= _MOST_PLANS:
            _plans.clear()
        plan = _plans[key] = Plan(detector, width, threshold or detector._threshold_for(width))
    return plan
