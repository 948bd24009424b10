"""The metrics that describe incidents."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from prometheus_client.core import Metric

from streamcpd.incidents import Incident, Notice
from streamcpd.metrics.alerts import Style
from streamcpd.metrics.families import Labels, Samples, gauge
from streamcpd.metrics.labels import valid_labels

MAX_STARTS = 100  # the worst
_OF_A_SERIES = ("incident", "monitor", "key")


def incident_families(
    style: Style, paged: Iterable[Notice | Incident], resolved: Iterable[str], current: Sequence[Incident] | None
) -> list[Metric]:
    """The shipped rule fires for what is ``paged`` until its id is among the ``resolved``."""
    series, texts = [], []
    for trouble in paged:
        for finding, alert in zip(trouble.series, style.alerts(trouble), strict=True):
            labels = {name: value for name, value in alert.labels.items() if name != "alertname"}
            identity = {name: labels.get(name, "") for name in _OF_A_SERIES}
            series.append((labels, finding.severity))
            texts.append(({"link": alert.link} | alert.annotations | identity, 1.0))
    kinds = [str(incident.paged).lower() for incident in current or ()]
    counts = [] if current is None else [({"paged": kind}, kinds.count(kind)) for kind in ("true", "false")]
    return [
        gauge("incident_series", "A series' severity in a paged incident.", _distinct(series)),
        gauge("incident_info", "Always 1. Its labels are the texts of the series' alert.", _distinct(texts)),
        gauge("incident_resolved", "1 for a while after its end.", [({"incident": one}, 1) for one in resolved]),
        gauge("incidents", "Incidents that are going on.", counts),
        gauge("incident_start_timestamp_seconds", "When an incident that is going on began.", _starts(style, current)),
    ]


def _distinct(samples: list[tuple[Labels, float]]) -> Samples:
    """Keys such as 1 and "1" share their labels."""
    return {tuple(labels.items()): (labels, value) for labels, value in reversed(samples)}.values()


def _starts(style: Style, current: Sequence[Incident] | None) -> Samples:
    """With the labels that its series share, so that a dashboard can pick its own."""
    for incident in (current or ())[:MAX_STARTS]:
        link = f"{style.page.rstrip('/')}/?incident={incident.id}" if style.page else ""
        fixed = {"incident": incident.id, "paged": str(incident.paged).lower(), "link": link}
        yield valid_labels(incident.labels, fixed) | fixed, incident.started
