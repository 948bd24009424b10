"""All that the page knows of incidents, as records that can be stored and passed to other workers.

``incident/ID`` and ``standing`` are copies of what the pager says. ``chart/ID/SERIES`` exists nowhere else, and goes
with its incident.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterable
from typing import Any

from streamcpd.incidents import Incident
from streamcpd.incidents.archive import incident_from, incident_stored
from streamcpd.incidents.signals import pack, unpack
from streamcpd.views.page.excerpts import Excerpt

log = logging.getLogger(__name__)

INCIDENT, CHART, STANDING = "incident/", "chart/", "standing"
MAX_CHART_BYTES = 32 << 20


class Shelf:
    """For any thread."""

    def __init__(self) -> None:
        self.standing: dict[str, Any] = {}
        self._incidents: dict[str, Incident] = {}
        self._charts: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}
        self._untidy = False
        self._lock = threading.RLock()

    def incidents(self) -> dict[str, Incident]:
        with self._lock:
            return dict(self._incidents)

    def chart(self, name: str) -> Excerpt | None:
        return Excerpt.unpack(record) if (record := self._charts.get(name)) else None

    def has_chart(self, name: str) -> bool:
        return name in self._charts

    def put_chart(self, name: str, excerpt: Excerpt) -> None:
        with self._lock:
            self._charts[name], self._unsent[name], self._untidy = excerpt.pack(), None, True

    def keep(self, incidents: Iterable[Incident], standing: dict[str, Any]) -> None:
        """For the pager's owner: these are all there are."""
        kept = {incident.id: incident for incident in incidents}
        with self._lock:
            before, self._incidents, self.standing = self._incidents, kept, standing
            gone = before.keys() - kept.keys()
            changed = [name for name, one in kept.items() if before.get(name) is not one and before.get(name) != one]
            self._unsent |= dict.fromkeys([*(INCIDENT + name for name in [*changed, *gone]), STANDING])
            if gone or self._untidy:
                self._tidy()

    def take(self, prefix: str = "") -> dict[str, bytes | None]:
        """The records that have changed since the last call, if their names begin so. ``None`` deletes one."""
        with self._lock:
            names, self._unsent = self._unsent, {}
            return {name: self._record(name) for name in names if name.startswith(prefix)}

    def put_back(self, names: Iterable[str]) -> None:
        """They were taken, but have not arrived."""
        with self._lock:
            self._unsent |= dict.fromkeys(names)

    def load(self, name: str, record: bytes | None) -> None:
        """One that was stored, or that another worker has written. Nothing here is worth stopping for."""
        try:
            with self._lock:
                self._load(name, record)
        except (ValueError, KeyError, TypeError) as error:
            log.warning("the page goes without the record %s, which cannot be read: %s", name, error)

    def _load(self, name: str, record: bytes | None) -> None:
        if name == STANDING and record:
            self.standing = unpack(record)
        elif name.startswith(INCIDENT):
            self._unsent.pop(name, None)  # The owner's next turn finds any difference.
            if record:
                self._incidents[name.removeprefix(INCIDENT)] = incident_from(unpack(record)["incident"])
            else:
                self._incidents.pop(name.removeprefix(INCIDENT), None)
        elif name.startswith(CHART) and record:
            excerpt, own = Excerpt.unpack(record), self.chart(name) if name in self._unsent else None
            self._charts[name], self._untidy = excerpt.continued(own).pack() if own else record, True
        else:
            self._charts.pop(name, None)

    def _record(self, name: str) -> bytes | None:
        if name == STANDING:
            return pack(self.standing)
        incident = self._incidents.get(name.removeprefix(INCIDENT))
        return pack({"incident": incident_stored(incident)}) if incident else self._charts.get(name)

    def _tidy(self) -> None:
        """Where room is short, the charts of the least incidents go first, and then those of the oldest pages."""

        def worth(name: str) -> tuple[int, float]:
            if not (incident := self._incidents.get(name.split("/")[1])):
                return 0, 0.0
            return (2, incident.resolved or float("inf")) if incident.paged else (1, incident.severity)

        size, self._untidy = sum(map(len, self._charts.values())), False
        for name in sorted(self._charts, key=worth):
            if size <= MAX_CHART_BYTES and worth(name)[0]:
                return
            size, self._unsent[name] = size - len(self._charts.pop(name)), None
