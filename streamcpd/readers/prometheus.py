"""History from Prometheus, or from anything that has its range query."""

from __future__ import annotations

import base64
import gzip
import http.client
import json
import logging
import math
import re
import urllib.error
import urllib.request
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import unquote, urlencode, urlsplit

import numpy as np
import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers.series import Series
from streamcpd.wording import duration, moment, printable

log = logging.getLogger(__name__)

Labels = tuple[tuple[str, str], ...]

PAGE_POINTS = 10_000  # Prometheus refuses more than 11,000 points a series.
_MOST_POINTS = 10_000_000
_TIMEOUT = 150  # Longer than Prometheus's own two minutes, so that its answer says what went wrong.


class _TooManySamples(InputError):
    """The server's limit on the samples that one query may load, which a shorter page can get under."""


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
    server = _Server(url, headers)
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
    done, size = 0, PAGE_POINTS
    while done < points:
        count = min(size, points - done)
        try:
            page = server.query_range(query, (first + done) * step_ms, (first + done + count - 1) * step_ms, step_ms)
        except _TooManySamples:
            if count < 20:
                raise
            size = count // 2
            continue
        for labels, samples in page.items():
            pages[labels].append(samples)
        done += count
        if on_page:
            on_page(done, points)
    if not pages:
        span = f"from {moment(round(since))} to {moment(round(until))}"
        raise InputError(f"Prometheus at {server.url} has no data for {printable(query)} {span}")
    shared = set.intersection(*map(set, pages))
    found = []
    for labels in sorted(pages):
        values, times = _on_grid(np.concatenate(pages.pop(labels)), step_ms)
        own = tuple(label for label in labels if label not in shared)
        label = printable(_selector(own) if own else query)
        data = pl.Series(printable(query), values)
        found.append(Series(_selector(labels), label, data, times.dt.convert_time_zone(zone)))
        _note_pitfalls(values[np.isfinite(values)], dict(labels).get("__name__", ""), step)
    return found


def _on_grid(samples: np.ndarray, step_ms: int) -> tuple[np.ndarray, pl.Series]:
    # A gap is kept as missing values, so that an index is a fixed length of time and seasons stay in phase.
    stamps = np.round(samples[:, 0] * 1000).astype(np.int64)
    places = np.round((stamps - stamps.min()) / step_ms).astype(np.int64)
    values = np.full(places.max() + 1, np.nan)
    values[places] = samples[:, 1]
    times = pl.Series("time", (stamps.min() + np.arange(len(values)) * step_ms) * 1000).cast(pl.Datetime("us", "UTC"))
    return values, times


def _selector(labels: Labels) -> str:
    """A series as PromQL writes it."""
    pairs = ",".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in labels if name != "__name__")
    name = dict(labels).get("__name__", "")
    return f"{name}{{{pairs}}}" if pairs or not name else name


def _note_pitfalls(values: np.ndarray, metric: str, step: float) -> None:
    # The values move often, but nearly always after the same number of repeats.
    runs = np.diff(np.flatnonzero(np.diff(values)))
    if len(runs) >= 20 and np.median(runs) >= 2 and np.mean(runs == np.median(runs)) > 0.8:
        log.info(
            "values repeat, as when --step (%s) is below the scrape interval, which can fake changes", duration(step)
        )
    if metric.endswith(("_total", "_count", "_sum")) and len(runs) and np.mean(np.diff(values) >= 0) > 0.95:
        log.info("%s looks like a counter. Its rate(...) is likely what you want", printable(metric))


class _Server:
    def __init__(self, url: str, headers: Iterable[str]) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError("--prometheus must be an http or https address, such as http://localhost:9090")
        credentials, _, host = parts.netloc.rpartition("@")
        # This is the address for messages, so it must not keep a password.
        self.url = f"{parts.scheme}://{host}{parts.path.rstrip('/').removesuffix('/api/v1')}"
        self._headers = {}
        if credentials:
            self._headers["Authorization"] = "Basic " + base64.b64encode(unquote(credentials).encode()).decode()
        for header in headers:
            if not (match := re.fullmatch(r"([\w-]+): *([ -~]*)", header, re.ASCII)):
                raise InputError("--http-header must be 'NAME: VALUE', as in 'Authorization: Bearer TOKEN'")
            self._headers[match[1]] = match[2]

    def query_range(self, query: str, start_ms: int, end_ms: int, step_ms: int) -> dict[Labels, np.ndarray]:
        """For each series, its rows of time and value."""
        parameters = {"query": query, "start": start_ms / 1000, "end": end_ms / 1000, "step": f"{step_ms}ms"}
        status, answer = self._get(f"/api/v1/query_range?{urlencode(parameters)}")
        if status in (401, 403):
            raise InputError(
                f"{self.url} refused access (HTTP {status}). "
                "Give a login as https://USER:PASSWORD@HOST, or a token with --http-header"
            )
        try:
            if answer["status"] != "success":
                kind = _TooManySamples if "too many samples" in answer["error"] else InputError
                raise kind(f"Prometheus refused the query: {printable(answer['error'])}")
            for warning in answer.get("warnings", ()):
                log.info("Prometheus warns: %s", printable(warning))
            result = answer["data"]["result"]
            if any("histograms" in series for series in result):
                raise InputError("the query gives histograms. Make numbers of them, as with histogram_quantile()")
            return {
                tuple(sorted(series["metric"].items())): np.array(
                    [(at, float(value)) for at, value in series["values"]]
                )
                for series in result
                if series["values"]
            }
        except (KeyError, TypeError):
            raise InputError(f"{self.url} does not answer as Prometheus does (HTTP {status}). Check the path") from None

    def _get(self, path: str) -> tuple[int, Any]:
        request = urllib.request.Request(self.url + path, headers={"Accept-Encoding": "gzip"})
        for name, value in self._headers.items():
            request.add_unredirected_header(name, value)  # A redirect must not take a secret elsewhere.
        try:
            try:
                response = urllib.request.urlopen(request, timeout=_TIMEOUT)
            except urllib.error.HTTPError as error:
                response = error
            with response:
                body = response.read()
            body = gzip.decompress(body) if response.headers.get("Content-Encoding") == "gzip" else body
        except (OSError, EOFError, UnicodeError, http.client.HTTPException) as error:
            raise InputError(f"cannot reach Prometheus at {self.url}: {getattr(error, 'reason', error)}") from None
        try:
            return response.status, json.loads(body)
        except ValueError:
            return response.status, None
