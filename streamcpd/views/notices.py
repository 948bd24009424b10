"""An episode in words, and the link to its chart: what an alert and the page have in common."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any
from urllib.parse import quote, urlencode

from streamcpd import wording
from streamcpd.config import MonitorConfig
from streamcpd.events import Event
from streamcpd.labels import NAME
from streamcpd.metrics.episodes import changed_estimates
from streamcpd.metrics.labels import key_label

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
    for name in changed_estimates(event):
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


def when(time: float | None, index: int) -> str:
    return f"sample {index}" if time is None else wording.moment(time // 1 if time > 1e8 else time)


def sentence(monitor: MonitorConfig, event: Event) -> str:
    """A key with a metric's name in it says enough by itself."""
    key = key_label(event.key)
    series = key if NAME in monitor.labels(event.key) else f"{monitor.name}{' of ' * bool(key)}{key}"
    return f"{wording.printable(series)}: {movement(monitor, event)} at {when(event.time, event.index)}"


def link(page: str, monitor: str, key: Hashable) -> str:
    """The address of a series' chart.

    >>> link("http://worker:9464", "latency", "web 1&2")
    'http://worker:9464/?monitor=latency&key=web%201%262'
    """
    query = urlencode({"monitor": monitor, "key": key_label(key)}, errors="backslashreplace", quote_via=quote)
    return f"{page.rstrip('/')}/?{query}"
