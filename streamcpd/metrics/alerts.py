"""A paged incident as alerts. The sink and the shipped rule both get theirs from here, and so agree."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

import msgspec

from streamcpd.incidents import Finding, Incident, Notice, words
from streamcpd.metrics.labels import key_label, valid_labels

ALERT_NAME = "StreamcpdUnusual"

Pairs = Mapping[str, str]


class Alert(msgspec.Struct, frozen=True):
    labels: dict[str, str]
    annotations: dict[str, str]
    link: str = ""


@dataclass
class Style:
    """What a config adds to alerts: its monitors' labels and annotations, and the address of the worker's page."""

    labels: Mapping[str, Pairs] = field(default_factory=dict)
    annotations: Mapping[str, Pairs] = field(default_factory=dict)
    group_by: Sequence[str] | None = None
    page: str | None = None

    def alerts(self, trouble: Notice | Incident, labels: Pairs | None = None) -> list[Alert]:
        """One for each series. They share a summary, which is what a notification leads with."""
        summary = words.summary(trouble, self.group_by)
        return [self._alert(finding, trouble, summary, labels or {}) for finding in trouble.series]

    def _alert(self, finding: Finding, trouble: Notice | Incident, summary: str, given: Pairs) -> Alert:
        monitor, key = finding.monitor or "", key_label(finding.key)
        own = self.labels.get(monitor, {})
        fixed = {"alertname": ALERT_NAME, "monitor": key_label(monitor), "key": key, "incident": trouble.id}
        fixed = {"severity": "warning", **given, **own, **fixed}
        series = {name: value for name, value in finding.labels.items() if name not in own}
        labels = {name: value for name, value in (valid_labels(series, fixed) | fixed).items() if value}
        said = {"summary": summary, "description": words.description(finding, trouble)}
        annotations = said | dict(self.annotations.get(monitor, {}))
        return Alert(labels, annotations, link(self.page, monitor, finding.key, trouble.id) if self.page else "")


def link(page: str, monitor: str, key: Hashable, incident: str) -> str:
    """The address of a series' chart.

    >>> link("http://worker:9464", "latency", "web 1&2", "7f3a")
    'http://worker:9464/?monitor=latency&key=web%201%262&incident=7f3a'
    """
    pairs = {"monitor": monitor, "key": key_label(key), "incident": incident}
    return f"{page.rstrip('/')}/?{urlencode(pairs, errors='backslashreplace', quote_via=quote)}"
