"""History from Prometheus, or from anything that has its range query."""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.endpoint import Unavailable, parse_headers
from streamcpd.ingest.files.prometheus_api import PAGE_POINTS, Api, Labels, Overloaded, TooLarge
from streamcpd.ingest.files.promql import anchored, looks_like_counter, selector
from streamcpd.ingest.files.series import Series
from streamcpd.wording import duration, moment, printable

log = logging.getLogger(__name__)

RETRY_SECONDS = (0.5, 1.0, 2.0, 4.0)
MAX_RETRY_AFTER = 60.0
_MOST_POINTS = 10_000_000
_LOGIN_HINT = "Give a login as https://USER:PASSWORD@HOST, or a token with --http-header"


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
) -> list[Series]:
    """Each series of a query, at every multiple of ``step``. ``on_page`` is told how many of all points are read."""
    given = parse_headers(headers)
    try:
        server = Api(url, given, _LOGIN_HINT)
    except ValueError as error:
        raise InputError(f"--prometheus {error}") from None
    step_ms = round(step * 1000)
    if step_ms < 1:
        raise InputError("--step must be at least 1ms")
    first, last = math.ceil(since * 1000 / step_ms), math.floor(until * 1000 / step_ms)
    points = last - first + 1
    if not 0 < points <= _MOST_POINTS:
        raise InputError(
            f"--since, --until and --step give {max(points, 0):,} points a series. There must be 1 to {_MOST_POINTS:,}"
        )
    pages: dict[Labels, list[np.ndarray]] = defaultdict(list)
    whole = anchored(query, first * step_ms / 1000, last * step_ms / 1000)
    done, size, waits = 0, PAGE_POINTS, iter(RETRY_SECONDS)
    while done < points:
        count = min(size, points - done)
        try:
            page = server.query_range(whole, (first + done) * step_ms, (first + done + count - 1) * step_ms, step_ms)
        except TooLarge:
            if count < 20:
                raise
            size = count // 2
            continue
        except Unavailable as error:
            # A server that was never reached is likely a mistyped address, which no wait will mend.
            wait = next(waits, None) if server.endpoint.reached else None
            if wait is None or error.retry_after > MAX_RETRY_AFTER:
                raise
            wait = max(wait, error.retry_after)
            log.info("%s. Trying again in %s", error, duration(wait))
            time.sleep(wait)
            size = max(count // 4, 1) if isinstance(error, Overloaded) else size
            continue
        waits = iter(RETRY_SECONDS)
        for labels, samples in page.items():
            pages[labels].append(samples)
        done += count
        if on_page:
            on_page(done, points)
    if not pages:
        span = f"from {moment(round(since))} to {moment(round(until))}"
        raise InputError(f"{server.endpoint} has no data for {printable(query)} {span}")
    shared = set.intersection(*map(set, pages))
    found = []
    for labels in sorted(pages):
        values, times = _on_grid(np.concatenate(pages.pop(labels)), step_ms)
        own = tuple(label for label in labels if label not in shared)
        label = printable(selector(own) if own else query)
        data = pl.Series(printable(query), values)
        found.append(Series(selector(labels), label, data, times.dt.convert_time_zone(zone)))
        _note_pitfalls(values[np.isfinite(values)], dict(labels).get("__name__", ""), step)
    return found


def _on_grid(samples: np.ndarray, step_ms: int) -> tuple[np.ndarray, pl.Series]:
    # A gap is kept as missing values, so that an index is a fixed length of time and seasons stay in phase.
    stamps = samples[:, 0].astype(np.int64)
    places = np.round((stamps - stamps.min()) / step_ms).astype(np.int64)
    values = np.full(places.max() + 1, np.nan)
    values[places] = samples[:, 1]
    times = pl.Series("time", (stamps.min() + np.arange(len(values)) * step_ms) * 1000).cast(pl.Datetime("us", "UTC"))
    return values, times


def _note_pitfalls(values: np.ndarray, metric: str, step: float) -> None:
    # The values move often, but nearly always after the same number of repeats.
    runs = np.diff(np.flatnonzero(np.diff(values)))
    if len(runs) >= 20 and np.median(runs) >= 2 and np.mean(runs == np.median(runs)) > 0.8:
        log.info(
            "values repeat, as when --step (%s) is below the scrape interval, which can fake changes", duration(step)
        )
    if looks_like_counter(metric) and len(runs) and np.mean(np.diff(values) >= 0) > 0.95:
        log.info("%s looks like a counter. Its rate(...) is likely what you want", printable(metric))
