"""A query's history as whole series, for a look back."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from streamcpd.config.web import MAX_HISTORY_STEPS
from streamcpd.errors import InputError
from streamcpd.ingest.files.series import LabelledSeries
from streamcpd.labels import NAME, selector
from streamcpd.remote.endpoint import Endpoint, parse_headers
from streamcpd.remote.promql import anchored, looks_like_counter
from streamcpd.service.prometheus.api import Api, Labels
from streamcpd.service.prometheus.paging import RangeReader
from streamcpd.wording import moment, printable

log = logging.getLogger(__name__)


def read_history(
    url: str,
    query: str,
    since: float,
    until: float,
    step: float,
    *,
    headers: Iterable[str] = (),
    zone: str = "UTC",
    on_page: Callable[[int, int], None] | None = None,
) -> list[LabelledSeries]:
    """Each series of a query, at every multiple of ``step``. ``on_page`` is told how many of all points are read."""
    given = parse_headers(headers)
    try:
        server = Api(Endpoint("Prometheus", url, "/api/v1", given))
    except ValueError as error:
        raise InputError(f"--prometheus {error}") from None
    step_ms = round(step * 1000)
    if step_ms < 1:
        raise InputError("--step must be at least 1ms")
    first, last = math.ceil(since * 1000 / step_ms), math.floor(until * 1000 / step_ms)
    points = last - first + 1
    if not 0 < points <= MAX_HISTORY_STEPS:
        wanted = f"There must be 1 to {MAX_HISTORY_STEPS:,}"
        raise InputError(f"--since, --until and --step give {max(points, 0):,} points a series. {wanted}")
    pages: dict[Labels, list[np.ndarray]] = defaultdict(list)
    reader = RangeReader(server, {"": anchored(query, first * step_ms / 1000, last * step_ms / 1000)}, step_ms)
    for page, reached in reader.pages(first, last):
        for (_, labels), samples in page.items():
            pages[labels].append(samples)
        if on_page:
            on_page(reached - first + 1, points)
    if not pages:
        span = f"from {moment(round(since))} to {moment(round(until))}"
        raise InputError(f"{server.endpoint} has no data for {printable(query)} {span}")
    shared = set.intersection(*map(set, pages))
    found = []
    for labels in sorted(pages):
        values, times = _on_grid(np.concatenate(pages.pop(labels)), step_ms)
        own = dict(label for label in labels if label not in shared)
        label = printable(selector(own) if own else query)
        data = pl.Series(printable(query), values)
        found.append(LabelledSeries(selector(dict(labels)), label, data, times.dt.convert_time_zone(zone)))
        metric, steps = dict(labels).get(NAME, ""), np.diff(values[np.isfinite(values)])
        if looks_like_counter(metric) and steps.any() and np.mean(steps >= 0) > 0.95:
            log.info("%s looks like a counter. Its rate(...) is likely what you want", printable(metric))
    return found


def _on_grid(samples: np.ndarray, step_ms: int) -> tuple[np.ndarray, pl.Series]:
    # A gap is kept as missing values, so that an index is a fixed length of time and seasons stay in phase.
    stamps = samples[:, 0].astype(np.int64)
    places = np.round((stamps - stamps.min()) / step_ms).astype(np.int64)
    values = np.full(places.max() + 1, np.nan)
    values[places] = samples[:, 1]
    times = pl.Series("time", (stamps.min() + np.arange(len(values)) * step_ms) * 1000).cast(pl.Datetime("us", "UTC"))
    return values, times
