"""What the page shows of incidents, as plain data."""

from __future__ import annotations

import heapq
import math
from collections.abc import Container, Iterable, Sequence
from typing import Any

from streamcpd.config import MonitorConfig
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.incidents import Finding, Incident, words
from streamcpd.views.page import rows
from streamcpd.views.page.recorder import chart_name
from streamcpd.views.page.shelf import Shelf

PREVIEWS = 6
OTHERS = 8
NEAR = 900.0  # seconds before an incident, in which what began may be its cause


class Content:
    """A row names its chart, and ``charts`` gives them."""

    def __init__(self, monitors: Sequence[MonitorConfig], rules: IncidentsConfig, shelf: Shelf) -> None:
        self._configs, self._rules, self._shelf = {config.name: config for config in monitors}, rules, shelf

    def standing(self) -> dict[str, Any]:
        budget = {"pages_per_day": self._rules.pages_per_day, "budget_by": rows.text(self._rules.budget_by)}
        return self._shelf.standing | budget

    def summary(self, incident: Incident) -> dict[str, Any]:
        names = ("id", "paged", "started", "opened", "resolved", "series_count", "group_count")
        where, what = (tell(incident, self._rules.group_by) for tell in (words.where, words.what))
        sizes = {"severity": round(incident.severity, 2), "bar": round(incident.bar, 2)}
        return {name: getattr(incident, name) for name in names} | sizes | {"where": where, "what": what}

    def going_on(self, incidents: Iterable[Incident]) -> list[dict[str, Any]]:
        """The worst first."""
        ranked = sorted((one for one in incidents if one.resolved is None), key=lambda one: (-one.paged, -one.severity))
        return [self._led(one) if at < PREVIEWS else self.summary(one) for at, one in enumerate(ranked)]

    def detail(self, incident: Incident, incidents: Iterable[Incident]) -> dict[str, Any]:
        """With the worst of the other incidents that began just before it, or during it."""
        start, end = incident.started - NEAR, incident.resolved or math.inf
        near = [one for one in incidents if start <= one.started <= end and one.id != incident.id]
        others = heapq.nsmallest(OTHERS, near, lambda one: (one.started > incident.started + NEAR, -one.severity))
        monitors = [self._configs[one.monitor] for one in incident.series if one.monitor in self._configs]
        notes = {(rows.text(name), rows.text(note)): None for one in monitors for name, note in one.annotations.items()}
        return self.summary(incident) | {
            "ending": words.ending(incident),
            "labels": rows.chips(incident.labels),
            "notes": list(notes),
            "rows": [self._row(incident, finding, incident.labels) for finding in incident.series],
            "others": [self._led(one) for one in sorted(others, key=lambda one: one.started)],
            "more_others": len(near) - len(others),
        }

    def charts(self, shown: Iterable[dict[str, Any]]) -> dict[str, Any]:
        """Those of these incidents' rows."""
        shown = [one for incident in shown for one in (incident, *incident.get("others", ()))]
        names = {row["chart"] for incident in shown for row in incident.get("rows", ())}
        return {name: excerpt.to_json() for name in names if (excerpt := self._shelf.chart(name))}

    def _led(self, incident: Incident) -> dict[str, Any]:
        return self.summary(incident) | {"rows": [self._row(incident, finding) for finding in incident.series[:1]]}

    def _row(self, incident: Incident, finding: Finding, shared: Container[str] = ()) -> dict[str, Any]:
        """A series that has a name needs none of the ``shared`` labels to be known by."""
        monitor, labels = finding.monitor or "", finding.labels
        config = self._configs.get(monitor)
        is_vector = "component" in labels and not (config and "component" in config.labels(finding.key))
        if finding.kind == "silence" and config:  # Its labels are its group's, but its chart is its own.
            labels = config.labels(finding.key) | dict(labels)
        part = labels["component"] if is_vector else ""
        if (naming := words.naming_label(labels)) in labels:
            labels = {name: value for name, value in labels.items() if name == naming or name not in shared}
        row = rows.named(config, monitor, finding.key, labels, int(part) if part.isdecimal() else None)
        row |= {"state": finding.kind, "started": finding.started, "ended": finding.ended}
        return row | rows.amounts(finding.seen, finding.expected) | {"chart": chart_name(incident, finding)}
