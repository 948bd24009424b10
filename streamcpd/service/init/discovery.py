"""Queries for what a Prometheus holds: counters as rates, histograms as quantiles, and no constants."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np

from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import words_of
from streamcpd.labels import NAME
from streamcpd.remote.promql import looks_like_counter, selectors, with_name
from streamcpd.service.init.survey import MISHAPS, is_counter
from streamcpd.service.prometheus.api import Api, Matrix, Refused

MOST_QUERIES = 60
MOST_SERIES = 10_000
MIN_RATE_MINUTES = 2
SCRAPES_A_RATE = 3
SPANS_MS = (6 * 3_600_000, 900_000, 60_000)  # the first of which a metric fills a third is looked at
POINTS = 60

_DISKS = '{device!~"(loop|ram|zram|sr|fd).*"}'
_MOUNTS = '{fstype!~"tmpfs|ramfs|overlay|squashfs|nsfs|fuse.*"}'
_LINKS = '{device!~"lo|veth.*|docker.*|br-.*|cali.*|lxc.*|ifb.*"}'
_SUM, _AVG, _MAX = (f"{operator} by (job, instance)" for operator in ("sum", "avg", "max"))
# The node exporter has hundreds of metrics. These say how a machine is doing. W stands for the window of a rate.
NODE_SHARES = {
    "cpu_busy": f'1 - {_AVG} (rate(node_cpu_seconds_total{{mode="idle"}}[W]))',
    "cpu_iowait": f'{_AVG} (rate(node_cpu_seconds_total{{mode="iowait"}}[W]))',
    "memory_used": "1 - node_memory_MemAvailable_bytes / node_memory_MemTotal_bytes",
    "memory_pressure": "rate(node_pressure_memory_waiting_seconds_total[W])",
    "disk_busy": f"{_MAX} (rate(node_disk_io_time_seconds_total{_DISKS}[W]))",
    "filesystem_used": f"1 - node_filesystem_avail_bytes{_MOUNTS} / node_filesystem_size_bytes{_MOUNTS}",
}
NODE_AMOUNTS = {
    "network_received": f"{_SUM} (rate(node_network_receive_bytes_total{_LINKS}[W]))",
    "network_sent": f"{_SUM} (rate(node_network_transmit_bytes_total{_LINKS}[W]))",
    "network_errors": f"{_SUM} (rate(node_network_receive_errs_total{_LINKS}[W]))",
    "tcp_connections": "node_netstat_Tcp_CurrEstab",
    "oom_kills": "rate(node_vmstat_oom_kill[W])",
}
_INTERNAL = re.compile(
    r"(node|go|python|process_virtual|promhttp|scrape|prometheus|net_conntrack|vm|flag|streamcpd|ALERTS)(_|$)"
).match
_OWNERS = ("job", "instance", "cluster", "namespace", "service", "host", "node", "pod")
_STATUS_LABELS = ("code", "status", "status_code", "http_response_status_code")
_HEALTH = re.compile(r"(^|_)(up|success|healthy|ready|readonly)$").search
_CLOCK = re.compile(r"(time|timestamp|created)(_(milli)?seconds|_ms)?$").search


class Discovery:
    """Looks at the time up to ``now``. ``left_out`` counts the metrics that get no query, by the reason."""

    def __init__(self, api: Api, now: float, step: float) -> None:
        self.left_out: Counter[str] = Counter()
        self._api, self._now_ms, self._step = api, int(now) * 1000, step

    def of_query(self, name: str, query: str) -> dict[str, str]:
        """An expression stays as it is. A bare selector gets a query for each of its metrics, with all their labels."""
        found = selectors(query)
        if [selector.series for selector in found] != [query.strip()]:
            return {name: query}
        if metric := found[0].name:
            return {name: next(self._queries(metric, query.strip(), self._sample(query)), (name, query))[1]}
        chosen = [self._worth_watching(metric, with_name(query, metric)) for metric in self._metrics(query)]
        return dict(chain.from_iterable(chosen)) or {name: query}

    def of_everything(self) -> dict[str, str]:
        """What is most likely to show an outage comes first, for as many queries and series as there is room for."""
        metrics, room = self._metrics(f'{{{NAME}=~".+"}}'), MOST_SERIES
        chosen: dict[str, str] = {}

        def candidates() -> Iterator[tuple[str, str]]:
            for name, query in ({"up": "up"} | NODE_SHARES | NODE_AMOUNTS).items():
                if (metric := selectors(query)[0].name) in metrics:
                    yield name, query.replace("[W]", self._window(self._sample(metric)))
            for metric in sorted(set(metrics) - {"up"}, key=self._rank):
                if _INTERNAL(metric):
                    self.left_out["details of machines, runtimes and Prometheus"] += 1
                elif len(chosen) >= MOST_QUERIES:
                    self.left_out[f"beyond {MOST_QUERIES} queries"] += 1
                else:
                    yield from self._worth_watching(metric, with_name("{}", metric), summed=True)

        for name, query in candidates():
            count = sum(rows[0, 1] for rows in self._range(f"count({query})", 0).values())
            if count > room:
                self.left_out[f"beyond {MOST_SERIES:,} series"] += 1
            elif count:
                chosen[name], room = query, room - count
        return chosen

    def _worth_watching(self, metric: str, series: str, summed: bool = False) -> Iterator[tuple[str, str]]:
        if self._kind(metric) == "info":
            self.left_out["info"] += 1
            return
        if self._kind(metric) == "histogram" and not metric.endswith(("_bucket", "_sum", "_count")):
            yield f"{metric}:p95", f"histogram_quantile(0.95, rate({series}{self._window({})}))"  # a native one
            return
        sample = self._sample(series)
        values = [rows[np.isfinite(rows[:, 1]), 1] for rows in sample.values()]
        if not any(np.diff(one).any() for one in values) and not (sample and _tells_of_trouble(metric)):
            self.left_out["constant"] += 1
        elif _CLOCK(metric) and all((one > 1e9).all() or (np.diff(one) >= 0).all() for one in values):
            self.left_out["clocks"] += 1
        else:
            yield from self._queries(metric, series, sample, summed)

    def _queries(self, metric: str, series: str, sample: Matrix, summed: bool = False) -> Iterator[tuple[str, str]]:
        """If ``summed``, the series of one target or pod become one."""
        labels = {name for one in sample for name, _ in one} - {NAME}
        kind, window = self._kind(metric), self._window(sample)
        owners = [name for name in _OWNERS if name in labels]

        def total(expression: str, *also: str) -> str:
            by = [*owners, *also]
            return f"sum by ({', '.join(by)}) ({expression})" if summed and labels - set(by) else expression

        rate = f"rate({series}{window})"
        readings = [(one, at, value) for one, rows in sample.items() for at, value in rows if value == value]
        no_mishap_yet = MISHAPS(words_of(metric)) and not any(value for _, _, value in readings)
        if metric.endswith("_bucket") and "le" in labels:
            yield f"{metric.removesuffix('_bucket')}:p95", f"histogram_quantile(0.95, {total(rate, 'le')})"
        elif metric.endswith("_sum") and kind in ("histogram", "summary"):
            count = rate.replace(metric, f"{metric.removesuffix('_sum')}_count", 1)
            yield f"{metric.removesuffix('_sum')}:mean", f"{total(rate)} / {total(count)}"
        elif "quantile" in labels or kind == "gauge":
            yield metric, total(series, *labels & {"quantile"})
        elif kind or looks_like_counter(metric) or no_mishap_yet or is_counter(metric, readings):
            yield metric, total(rate)
            if summed and (status := next((name for name in _STATUS_LABELS if name in labels), None)):
                # An error's series appears with the first error. Until then it must be zero, and not missing.
                errors = total(f"""rate({with_name(f'{{{status}=~"5.."}}', metric)}{window})""")
                yield f"{metric}:5xx", f"{errors} or 0 * {total(rate)}"
        else:
            yield metric, total(series)

    def _rank(self, metric: str) -> tuple[bool, bool, bool, str]:
        serves = re.search("request|duration|latency", metric)
        return metric.startswith("process_"), not serves, not _tells_of_trouble(metric), metric

    def _kind(self, metric: str) -> str:
        """The type that its exporter declares, or nothing. A metric's family may be named without the suffix."""
        family = re.sub(r"_(total|bucket|sum|count)$", "", metric)
        kind = (self._metadata.get(metric) or self._metadata.get(family) or [{}])[0].get("type", "")
        if metric.endswith("_info") or kind == "info":
            return "info"
        return kind if kind in ("counter", "gauge", "histogram", "summary") else ""

    @cached_property
    def _metadata(self) -> dict[str, list[dict[str, str]]]:
        with suppress(InputError):  # Some stores keep none.
            return self._api.get("metadata", {}, dict[str, list[dict[str, str]]])
        return {}

    def _window(self, sample: Matrix) -> str:
        interval = max((self._scrape_intervals.get(dict(labels).get("job"), 0.0) for labels in sample), default=0.0)
        return f"[{max(math.ceil(max(self._step, SCRAPES_A_RATE * interval) / 60), MIN_RATE_MINUTES)}m]"

    @cached_property
    def _scrape_intervals(self) -> dict[str | None, float]:
        # The newest sample's age rises to the interval, and falls back.
        found = self._range("min by (job) (max_over_time((time() - timestamp(up))[5m:7s]))", 0)
        return {dict(labels).get("job"): rows[0, 1] for labels, rows in found.items()}

    def _metrics(self, selector: str) -> list[str]:
        span = {"start": str(self._now_ms // 1000 - 300), "end": str(self._now_ms // 1000)}
        return self._api.get(f"label/{NAME}/values", {"match[]": selector, **span}, list[str])

    def _sample(self, series: str) -> Matrix:
        for span in SPANS_MS:
            found = self._range(f"topk(10, {series})", span)
            if max(map(len, found.values()), default=POINTS) >= POINTS / 3:
                break
        return found

    def _range(self, query: str, span_ms: int) -> Matrix:
        with suppress(Refused):  # What is too large to look at is too large to follow.
            return self._api.query_range(query, self._now_ms - span_ms, self._now_ms, span_ms // POINTS or 60_000)
        return {}


def _tells_of_trouble(metric: str) -> bool:
    """Such a metric is worth watching though it has never moved."""
    return bool(MISHAPS(words_of(metric)) or _HEALTH(metric))
