"""The metrics that describe incidents."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

from streamcpd.incidents import Incident, Notice
from streamcpd.metrics.alerts import Style
from streamcpd.metrics.labels import valid_labels

MAX_STARTS = 100  # the worst
_OF_A_SERIES = ("incident", "monitor", "key")


def incident_families(
    style: Style, paged: Iterable[Notice | Incident], resolved: Iterable[str], current: Sequence[Incident] | None
) -> list[Metric]:
    """The shipped rule fires for what is ``paged`` until its id is among the ``resolved``."""
    series = GaugeMetricFamily("streamcpd_incident_series", "A series' severity in a paged incident.")
    info = GaugeMetricFamily("streamcpd_incident_info", "Always 1. Its labels are the texts of the series' alert.")
    for trouble in paged:
        for finding, alert in zip(trouble.series, style.alerts(trouble), strict=True):
            labels = {name: value for name, value in alert.labels.items() if name != "alertname"}
            series.add_sample(series.name, labels, finding.severity)
            identity = {name: labels.get(name, "") for name in _OF_A_SERIES}
            info.add_sample(info.name, {"link": alert.link} | alert.annotations | identity, 1)
    for family in (series, info):  # Keys such as 1 and "1" share their labels.
        family.samples = list({tuple(sample.labels.items()): sample for sample in reversed(family.samples)}.values())
    over = GaugeMetricFamily("streamcpd_incident_resolved", "1 for a while after its end.", labels=["incident"])
    for identifier in resolved:
        over.add_metric([identifier], 1)
    count = GaugeMetricFamily("streamcpd_incidents", "Incidents that are going on.", labels=["paged"])
    for kind in (True, False) if current is not None else ():
        count.add_metric([str(kind).lower()], sum(incident.paged == kind for incident in current or ()))
    return [series, info, over, count, _starts(style, current or ())]


def _starts(style: Style, current: Sequence[Incident]) -> Metric:
    """With the labels that its series share, so that a dashboard can pick its own."""
    starts = GaugeMetricFamily("streamcpd_incident_start_timestamp_seconds", "When an incident that is going on began.")
    for incident in current[:MAX_STARTS]:
        link = f"{style.page.rstrip('/')}/?incident={incident.id}" if style.page else ""
        fixed = {"incident": incident.id, "paged": str(incident.paged).lower(), "link": link}
        starts.add_sample(starts.name, valid_labels(incident.labels, fixed) | fixed, incident.started)
    return starts
