"""The incidents of the last two weeks, in bounded room."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from streamcpd.incidents.budget import MEMORY
from streamcpd.incidents.records import Finding, Incident
from streamcpd.monitor import keys

_MOST = 1000


class Archive:
    """When it is full, the least severe of those that were not paged go first."""

    def __init__(self, stored: list[dict[str, Any]] | None = None) -> None:
        self._incidents = list(map(incident_from, stored or ()))

    def add(self, incident: Incident) -> None:
        self._incidents.append(incident)
        if len(self._incidents) > 1.25 * _MOST:
            recent = self.since(incident.resolved or 0.0)
            kept = {one.id for one in sorted(recent, key=lambda one: (one.paged, one.severity))[-_MOST:]}
            self._incidents = [one for one in recent if one.id in kept]

    def since(self, now: float) -> list[Incident]:
        """In the order in which they ended."""
        return [one for one in self._incidents if (one.resolved or 0.0) > now - MEMORY]

    def to_json(self, now: float) -> list[dict[str, Any]]:
        return list(map(incident_stored, self.since(now)))


def incident_stored(incident: Incident) -> dict[str, Any]:
    return vars(incident) | {"series": [vars(replace(one, key=keys.to_json(one.key))) for one in incident.series]}


def incident_from(stored: dict[str, Any]) -> Incident:
    fields: dict[str, Any] = stored | {"series": tuple(map(_finding, stored["series"]))}
    return Incident(**fields)


def _finding(stored: dict[str, Any]) -> Finding:
    fields: dict[str, Any] = stored | {"key": keys.from_json(stored["key"])}
    return Finding(**fields)
