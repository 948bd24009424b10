"""The names, labels and help of the metrics that describe monitors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamcpd.events import Event
from streamcpd.metrics.view import KeyRow, Viewer
from streamcpd.wording import changed_estimates

EVENT_KINDS = ("alarm", "change", "cleared", "stale")
MAX_COMPONENTS = 16

Labels = dict[str, str]
Samples = Iterable[tuple[Labels, float]]


class Tally:
    """The counts and the viewer of one named monitor. Counts start at 0, so that ``increase()`` sees the first."""

    def __init__(self, max_keys: int, reasons: Iterable[str]) -> None:
        self.samples = 0
        self.events = Counter(dict.fromkeys(EVENT_KINDS, 0))
        self.rejected = Counter(dict.fromkeys(reasons, 0))
        self.viewer = Viewer(max_keys)


def gauge(name: str, text: str, samples: Samples) -> Metric:
    return _filled(GaugeMetricFamily(f"streamcpd_{name}", text), "", samples)


def counter(name: str, text: str, samples: Samples) -> Metric:
    return _filled(CounterMetricFamily(f"streamcpd_{name}", text), "_total", samples)


def _filled(family: Metric, suffix: str, samples: Samples) -> Metric:
    for labels, value in samples:
        family.add_sample(family.name + suffix, labels, value)
    return family


def monitor_families(tallies: Mapping[str, Tally]) -> list[Metric]:
    """Every metric that has a ``monitor`` label. Safe while another thread counts and refreshes."""
    counts = [({"monitor": name}, tally) for name, tally in tallies.items()]
    views = [(own, tally.viewer.view) for own, tally in counts]
    events = [(own | {"kind": kind}, count) for own, tally in counts for kind, count in tally.events.items()]
    # A copy, because the loop may add a reason meanwhile.
    rejected = [(own | {"reason": why}, count) for own, tally in counts for why, count in tally.rejected.copy().items()]
    turned = [(own, tally.viewer.became_unusual) for own, tally in counts]
    unusual = [(own, len(view.unusual)) for own, view in views]
    return [
        counter("samples", "Inputs that a detector took.", [(own, tally.samples) for own, tally in counts]),
        counter("events", "Events raised.", events),
        counter("rejected", "Inputs that were skipped.", rejected),
        counter("unusual_episodes", "Series that turned unusual.", turned),
        gauge("series", "Series held, shown by key or not.", [(own, view.series) for own, view in views]),
        gauge("series_in_alarm", "Series in alarm, shown by key or not.", [(own, view.alarms) for own, view in views]),
        gauge("series_unusual", "Series unusual now, shown by key or not.", unusual),
        *_per_key([(own | {"key": key}, row) for own, view in views for key, row in view.rows.items()]),
    ]


def _per_key(rows: list[tuple[Labels, KeyRow]]) -> list[Metric]:
    scores = [(own, 0.0 if math.isnan(row.score) else row.score) for own, row in rows]
    fields = [(own | dict(row.labels), 1) for own, row in rows if row.labels]
    dates = [(own, row.change.confirmed) for own, row in rows if row.change and not math.isnan(row.change.confirmed)]
    changes = [
        (own, row.change.event, [*row.change.event.before, *row.change.event.after]) for own, row in rows if row.change
    ]
    moves = [(own, row.unusual, changed_estimates(row.unusual)) for own, row in rows if row.unusual]
    return [
        gauge("score", "The statistic over its threshold.", scores),
        gauge("alarm", "1 from an alarm until it is confirmed or cleared.", [(own, row.alarm) for own, row in rows]),
        gauge("series_info", "Always 1. Its labels are the fields of the key.", fields),
        gauge("expected", "What the newest sample should have been, and the band around.", _bands(rows)),
        gauge("last_change_timestamp_seconds", "When the last change was confirmed.", dates),
        gauge("last_change_before", "An estimate from before the last change.", _estimates(changes, "before")),
        gauge("last_change_after", "An estimate from after the last change.", _estimates(changes, "after")),
        gauge("unusual", "1 while it is far from its routine.", [(own, bool(row.unusual)) for own, row in rows]),
        gauge("unusual_before", "What was expected of an unusual series.", _estimates(moves, "before")),
        gauge("unusual_after", "What it is instead.", _estimates(moves, "after")),
    ]


def _bands(rows: list[tuple[Labels, KeyRow]]) -> Samples:
    for own, row in rows:
        if not math.isnan(row.band[1]):
            fields = {"exported_band" if label == "band" else label: value for label, value in row.labels.items()}
            for band, value in zip(("low", "middle", "high"), row.band, strict=True):
                yield own | {"band": band} | fields, value


def _estimates(events: list[tuple[Labels, Event, list[str]]], side: str) -> Samples:
    for own, event, names in events:
        chosen = {name: value for name, value in getattr(event, side).items() if name in names}
        yield from ((own | labels, value) for labels, value in _flattened(chosen, event.components))


def _flattened(estimates: Mapping[str, Any], moved: tuple[int, ...]) -> Samples:
    for estimate, value in estimates.items():
        if isinstance(value, list | tuple):
            moved_first = sorted(range(len(value)), key=lambda component: component not in moved)
            for component in moved_first[:MAX_COMPONENTS]:
                yield {"estimate": estimate, "component": str(component)}, _number(value[component])
        else:
            yield {"estimate": estimate}, _number(value)


def _number(value: float | None) -> float:
    return math.nan if value is None else value
