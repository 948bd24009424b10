"""An event in words, for the page."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from streamcpd import wording
from streamcpd.config import MonitorConfig
from streamcpd.events import Event

MOST_COMPONENTS = 4


def component_names(monitor: MonitorConfig, count: int) -> list[str]:
    names = monitor.channels or monitor.value or []
    if len(names) == count and not any("*" in name for name in names):
        return list(map(wording.printable, names))
    return [f"component {number}" for number in range(count)] if count > 1 else [""]


def movement(monitor: MonitorConfig, event: Event) -> str:
    """What went from what to what. Of a vector, the components that moved.

    >>> estimates = {"before": {"mean": [6.1, 3.0]}, "after": {"mean": [14.62, 3.1]}, "components": (0,)}
    >>> event = Event(kind="change", episode=0, index=7, detected_index=9, what=("mean",), **estimates)
    >>> movement(MonitorConfig(name="load", value=["cpu", "memory"], detector="mean"), event)
    'mean of cpu went from 6.1 to 14.6'
    """
    parts = []
    for name in wording.changed_estimates(event):
        before, after = event.before[name], event.after[name]
        if isinstance(before, list | tuple) and len(before) > 1 and event.components:
            names = component_names(monitor, len(before))
            parts += [_went(event, name, before[n], after[n], f" of {names[n]}") for n in event.components]
        else:
            parts.append(_went(event, name, before, after))
    more = [f"{len(parts) - MOST_COMPONENTS} more moved"] * (len(parts) > MOST_COMPONENTS)
    return " and ".join(parts[:MOST_COMPONENTS] + more) or f"{wording.what(event) or 'something'} changed"


def _went(event: Event, name: str, before: Any, after: Any, of: str = "") -> str:
    label = name.replace("_", " ")
    shift = wording.shift(replace(event, before={name: before}, after={name: after}))
    return f"{label}{of} went from {shift.removeprefix(f'{label} ').replace(' -> ', ' to ')}"
