"""A series' samples as a chart's data, and excerpts that outlast the detector's memory of them."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.events import Event
from streamcpd.monitor import Recent
from streamcpd.views.notices import component_names

MAX_KEPT_NUMBERS = 2_000_000
SAMPLES_BEFORE = 10  # that it takes to see a change


class Excerpt(NamedTuple):
    event: Event
    recent: Recent


class Excerpts:
    """The samples around each series' last unusual event. A fast series forgets them before anyone opens the link."""

    def __init__(self) -> None:
        self._of: OrderedDict[tuple[str, Hashable], Excerpt] = OrderedDict()

    def keep(self, monitor: str, event: Event, recent: Recent) -> None:
        if shows(recent, event):
            self._of[monitor, event.key] = Excerpt(event, recent)
            self._of.move_to_end((monitor, event.key))
            while len(self._of) * 2 * (recent.values.size + recent.times.size) > MAX_KEPT_NUMBERS:
                self._of.popitem(last=False)

    def of(self, monitor: str, key: Hashable) -> Excerpt | None:
        return self._of.get((monitor, key))


def shows(recent: Recent, event: Event) -> bool:
    earlier = (
        recent.times < event.time if _is_timed(recent) and event.time is not None else recent.indices < event.index
    )
    return bool(earlier.sum() >= SAMPLES_BEFORE)


def chart(config: MonitorConfig, recent: Recent, moved: tuple[int, ...], most: int) -> dict[str, Any]:
    """A panel for each of at most so many components, first those that moved."""
    values, expected = (np.atleast_2d(array.T) for array in (recent.values, recent.expected))
    shown = sorted(sorted(range(len(values)), key=lambda number: number not in moved)[:most])
    names = component_names(config, len(values))
    unit = " (events a step)" if config.counts_events else " (a second)" if config.transform else ""
    panels = [
        {"name": (names[n] + unit).strip(), "values": values[n].tolist(), "expected": expected[n].tolist()}
        for n in shown
    ]
    timed = _is_timed(recent)
    places = (recent.times if timed else recent.indices).tolist()
    return {"timed": timed, "places": places, "panels": panels, "hidden": len(values) - len(shown)}


def _is_timed(recent: Recent) -> bool:
    """Sampled series are taken in the order of their messages, whatever their times say."""
    return len(recent.times) > 1 and bool((np.diff(recent.times) >= 0).all() and np.ptp(recent.times) > 0)
