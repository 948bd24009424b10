"""The names, labels and help of the metrics that describe monitors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamcpd.events import Event
from streamcpd.metrics.view import View, Viewer
from streamcpd.wording import changed_estimates

EVENT_KINDS = ("alarm", "change", "cleared", "stale")
MAX_COMPONENTS = 16


class Tally:
    """The counts and the viewer of one named monitor. Counts start at 0, so that ``increase()`` sees the first."""

    def __init__(self, max_keys: int, reasons: Iterable[str]) -> None:
        self.samples = 0
        self.events = dict.fromkeys(EVENT_KINDS, 0)
        self.rejected = dict.fromkeys(reasons, 0)
        self.viewer = Viewer(max_keys)


def monitor_families(tallies: Mapping[str, Tally]) -> list[Metric]:
    """Every metric that has a ``monitor`` label. Safe while another thread counts and refreshes."""
    views = {name: tally.viewer.view for name, tally in tallies.items()}
    return [*_counters(tallies), *_totals(views), *_per_key(views), *_last_changes(views), *_unusual(views)]


def _counters(tallies: Mapping[str, Tally]) -> list[Metric]:
    samples = CounterMetricFamily("streamcpd_samples", "Inputs that a detector took.", labels=["monitor"])
    events = CounterMetricFamily("streamcpd_events", "Events raised.", labels=["monitor", "kind"])
    rejected = CounterMetricFamily("streamcpd_rejected", "Inputs that were skipped.", labels=["monitor", "reason"])
    unusual = CounterMetricFamily("streamcpd_unusual_episodes", "Series that turned unusual.", labels=["monitor"])
    for name, tally in tallies.items():
        unusual.add_metric([name], tally.viewer.became_unusual)
        samples.add_metric([name], tally.samples)
        # Copies, because the loop may add a kind or a reason meanwhile.
        for kind, count in tally.events.copy().items():
            events.add_metric([name, kind], count)
        for reason, count in tally.rejected.copy().items():
            rejected.add_metric([name, reason], count)
    return [samples, events, rejected, unusual]


def _totals(views: Mapping[str, View]) -> list[Metric]:
    series = GaugeMetricFamily("streamcpd_series", "Series held, shown by key or not.", labels=["monitor"])
    alarms = GaugeMetricFamily("streamcpd_series_in_alarm", "Series in alarm, shown by key or not.", labels=["monitor"])
    for name, view in views.items():
        series.add_metric([name], view.series)
        alarms.add_metric([name], view.alarms)
    return [series, alarms]


def _per_key(views: Mapping[str, View]) -> list[Metric]:
    labels = ["monitor", "key"]
    score = GaugeMetricFamily("streamcpd_score", "The statistic over its threshold.", labels=labels)
    alarm = GaugeMetricFamily("streamcpd_alarm", "1 from an alarm until it is confirmed or cleared.", labels=labels)
    info = GaugeMetricFamily("streamcpd_series_info", "Always 1. Its labels are the fields of the key.")
    expected = GaugeMetricFamily("streamcpd_expected", "What the newest sample should have been, and the band around.")
    for name, view in views.items():
        for key, row in view.rows.items():
            if row.labels:
                info.add_sample(info.name, {"monitor": name, "key": key, **row.labels}, 1)
            if not math.isnan(row.band[1]):
                own = {"exported_band" if label == "band" else label: value for label, value in row.labels.items()}
                for band, value in zip(("low", "middle", "high"), row.band, strict=True):
                    expected.add_sample(expected.name, {"monitor": name, "key": key, "band": band, **own}, value)
            score.add_metric([name, key], 0.0 if math.isnan(row.score) else row.score)
            alarm.add_metric([name, key], row.alarm)
    return [score, alarm, info, expected]


def _last_changes(views: Mapping[str, View]) -> list[Metric]:
    confirmed = GaugeMetricFamily(
        "streamcpd_last_change_timestamp_seconds", "When the last change was confirmed.", labels=["monitor", "key"]
    )
    before = GaugeMetricFamily("streamcpd_last_change_before", "An estimate from before the last change.")
    after = GaugeMetricFamily("streamcpd_last_change_after", "An estimate from after the last change.")
    for name, view in views.items():
        for key, row in view.rows.items():
            if row.change is None:
                continue
            when, event = row.change
            if not math.isnan(when):
                confirmed.add_metric([name, key], when)
            _add_estimates(before, after, {"monitor": name, "key": key}, event, [*{**event.before, **event.after}])
    return [confirmed, before, after]


def _unusual(views: Mapping[str, View]) -> list[Metric]:
    total = GaugeMetricFamily(
        "streamcpd_series_unusual", "Series unusual now, shown by key or not.", labels=["monitor"]
    )
    unusual = GaugeMetricFamily("streamcpd_unusual", "1 while it is far from its routine.", labels=["monitor", "key"])
    before = GaugeMetricFamily("streamcpd_unusual_before", "What was expected of an unusual series.")
    after = GaugeMetricFamily("streamcpd_unusual_after", "What it is instead.")
    for name, view in views.items():
        total.add_metric([name], len(view.unusual))
        for key, row in view.rows.items():
            unusual.add_metric([name, key], row.unusual is not None)
            if move := row.unusual:
                _add_estimates(before, after, {"monitor": name, "key": key}, move, changed_estimates(move))
    return [total, unusual, before, after]


def _add_estimates(before: Metric, after: Metric, series: dict[str, str], event: Event, names: list[str]) -> None:
    for family, estimates in ((before, event.before), (after, event.after)):
        chosen = {name: estimates[name] for name in names if name in estimates}
        for labels, value in _flattened(chosen, event.components):
            family.add_sample(family.name, series | labels, value)


def _flattened(estimates: Mapping[str, Any], moved: tuple[int, ...]) -> Iterator[tuple[dict[str, str], float]]:
    for estimate, value in estimates.items():
        if isinstance(value, list | tuple):
            moved_first = sorted(range(len(value)), key=lambda component: component not in moved)
            for component in moved_first[:MAX_COMPONENTS]:
                yield {"estimate": estimate, "component": str(component)}, _number(value[component])
        else:
            yield {"estimate": estimate}, _number(value)


def _number(value: float | None) -> float:
    return math.nan if value is None else value
