"""An episode in words, and the link to its chart: what an alert and the page have in common."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from urllib.parse import quote, urlencode

from streamcpd import wording
from streamcpd.events import Event
from streamcpd.metrics.episodes import changed_estimates
from streamcpd.metrics.labels import key_label


def movement(event: Event) -> str:
    """What went from what to what.

    >>> before, after = {"mean": 6.1, "sd": 0.4}, {"mean": 14.62, "sd": 0.41}
    >>> movement(Event(kind="change", episode=0, index=7, detected_index=9, what=("mean",), before=before, after=after))
    'mean went from 6.1 to 14.6'
    """
    parts = []
    for name in changed_estimates(event):
        shift = wording.shift(replace(event, before={name: event.before[name]}))
        label = name.replace("_", " ")
        parts.append(f"{label} went from {shift.removeprefix(f'{label} ').replace(' -> ', ' to ')}")
    return " and ".join(parts) or f"{wording.what(event) or 'something'} changed"


def when(time: float | None, index: int) -> str:
    return f"sample {index}" if time is None else wording.moment(time // 1 if time > 1e8 else time)


def sentence(monitor: str, event: Event) -> str:
    key = wording.printable(key_label(event.key))
    return (
        f"{wording.printable(monitor)}{' of ' * bool(key)}{key}: {movement(event)} at {when(event.time, event.index)}"
    )


def link(page: str, monitor: str, key: Hashable) -> str:
    """
    >>> link("http://worker:9464", "latency", "web 1&2")
    'http://worker:9464/?monitor=latency&key=web%201%262'
    """
    query = urlencode({"monitor": monitor, "key": key_label(key)}, errors="backslashreplace", quote_via=quote)
    return f"{page.rstrip('/')}/?{query}"
