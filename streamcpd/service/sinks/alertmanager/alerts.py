"""An episode as an alert."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import msgspec

from streamcpd.config import MonitorConfig
from streamcpd.events import Event
from streamcpd.metrics.episodes import Episode
from streamcpd.metrics.labels import key_label, valid_labels
from streamcpd.views import notices

ALERT_NAME = "StreamcpdUnusual"
# Alertmanager tells nobody of an alert that ends within group_wait, which is 30 s by default.
HOLD_SECONDS = 35.0


class Alert(msgspec.Struct, frozen=True):
    """``until`` is when it ends or ended. Whoever hears of it late still gets to see it for ``hold`` seconds."""

    labels: dict[str, str]
    annotations: dict[str, str]
    link: str
    until: float
    hold: float
    cut_short: bool  # whether it ends before the time that was first given

    @property
    def identity(self) -> tuple[str, str, str]:
        return self.labels["monitor"], self.labels.get("key", ""), self.labels["episode"]

    def posted(self, start: float, end: float) -> dict[str, Any]:
        times = {"startsAt": _rfc3339(min(start, end - 0.001)), "endsAt": _rfc3339(end)}
        link = {"generatorURL": self.link} if self.link else {}
        return {"labels": self.labels, "annotations": self.annotations, **times, **link}


def identity_of(monitor: str, event: Event) -> tuple[str, str, str]:
    return key_label(monitor), key_label(event.key), str(event.episode)


def alert_of(episode: Episode, monitor: MonitorConfig, given: Mapping[str, str], page: str | None) -> Alert:
    event = episode.event
    name, key, number = identity_of(monitor.name, event)
    own = {"alertname": ALERT_NAME, "monitor": name, "key": key, "episode": number, "severity": "warning", **given}
    labels = valid_labels(monitor.labels(event.key), own) | own
    annotations = {"summary": notices.sentence(monitor, event), "description": _description(monitor, episode)}
    link = notices.link(page, monitor.name, event.key) if page else ""
    labels = {name: value for name, value in labels.items() if value}
    return Alert(labels, annotations, link, episode.until, min(_length(episode), HOLD_SECONDS), bool(episode.ending))


def _length(episode: Episode) -> float:
    """By the data's times too, since in a backlog an hour's outage passes in a moment."""
    if episode.event.kind == "cleared":  # Whoever saw its alarm has told of it.
        return 0.0
    first, last = episode.event.detected_time, episode.ended_by and episode.ended_by.detected_time
    return max(episode.until - episode.began, last - first if first is not None and last is not None else 0.0)


def _description(monitor: MonitorConfig, episode: Episode) -> str:
    if episode.ending == "returned" and (back := episode.ended_by):
        return f"The series has returned: {notices.movement(monitor, back)} at {notices.when(back.time, back.index)}."
    if episode.ending:
        return "It did not last."
    if episode.decided:
        return "A confirmed change, unlike those that this series usually has."
    return "An early alarm, unlike what this series usually does. It will be confirmed or cleared."


def _rfc3339(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
