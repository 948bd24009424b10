"""Prometheus' range query, as Prometheus, VictoriaMetrics, Thanos and Mimir answer it."""

from __future__ import annotations

import logging
import re
import ssl
import time
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from streamcpd.errors import InputError
from streamcpd.ingest.files.endpoint import Answer, Endpoint, Unavailable, http_date
from streamcpd.wording import printable

log = logging.getLogger(__name__)

Labels = tuple[tuple[str, str], ...]

PAGE_POINTS = 10_000  # Prometheus refuses more than 11,000 points a series.
_TIMEOUT = 150  # Longer than Prometheus's own two minutes, so that its answer says what went wrong.
_MOST_WARNINGS = 100
_PASSING = (408, 429, 499, 500, 502, 503, 504)
# The API has one errorType for all faults of execution, so only their text tells them apart.
_TOO_LARGE = re.compile(
    r"too many samples|exceeded maximum resolution|max(Samples|Points)Per|not enough memory|err-mimir-max-"
    r"|time range exceeds the limit"
)
_AMBIGUOUS = re.compile(r"duplicate (output |time )?(time)?series|same labelset|multiple matches for labels")


class TooLarge(InputError):
    """A limit of the server's, which a shorter range can get under."""


class Overloaded(Unavailable):
    """The query ran out of time. A shorter range may not."""


class Ambiguous(InputError):
    """At some step of the range, the data gives the query no answer, as when a join finds two matches."""


class _Series(msgspec.Struct):
    metric: dict[str, str] = {}
    values: list[tuple[float, str | float]] = []
    histograms: Any = None


class _Data(msgspec.Struct):
    result: list[_Series] | None = None


class _Envelope(msgspec.Struct, rename="camel"):
    status: str
    data: _Data | None = None
    error_type: str = ""
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = False


class Api:
    """``login_hint`` says how to give a login. ``clock_ahead`` is how far our clock is surely ahead of the server's."""

    def __init__(
        self, url: str, headers: Mapping[str, str], login_hint: str, tls: ssl.SSLContext | None = None
    ) -> None:
        self.endpoint = Endpoint("Prometheus", url, "/api/v1", headers, tls)
        self.clock_ahead = 0.0
        self._login_hint = login_hint
        self._warned: set[str] = set()

    def query_range(self, query: str, start_ms: int, end_ms: int, step_ms: int) -> dict[Labels, np.ndarray]:
        """For each series, its rows of time in milliseconds and value. An answer that lacks data is refused."""
        span = {"start": f"{start_ms / 1000:.3f}", "end": f"{end_ms / 1000:.3f}", "step": f"{step_ms}ms"}
        # Thanos would by default answer without the stores that are down. The others ignore this.
        whole = {} if self.endpoint.has_parameter("partial_response") else {"partial_response": "false"}
        asked = time.time()
        answer = self.endpoint.ask("query_range", {"query": query, **span, **whole}, _TIMEOUT)
        if date := http_date(answer.headers.get("Date")):
            self.clock_ahead = max(asked - date - 1, 0.0)  # The header has whole seconds.
        found = {}
        for series in self._result(answer):
            if series.histograms:
                raise InputError("the query gives histograms. Make numbers of them, as with histogram_quantile()")
            try:
                rows = np.column_stack([[at for at, _ in series.values], [float(value) for _, value in series.values]])
            except ValueError:
                raise self._stranger(answer) from None
            rows[:, 0] = np.round(rows[:, 0] * 1000)
            # A cache may widen the range to suit itself, and two pages would overlap.
            if len(rows := rows[(rows[:, 0] >= start_ms) & (rows[:, 0] <= end_ms)]):
                found[tuple(sorted(series.metric.items()))] = rows
        return found

    def _result(self, answer: Answer) -> list[_Series]:
        try:
            envelope = msgspec.json.decode(answer.body, type=_Envelope)
        except ValueError:
            envelope = None
        if envelope is None or envelope.status != "success" or envelope.data is None or answer.status >= 300:
            raise self._failure(answer, envelope)
        warnings = envelope.warnings or []
        if envelope.is_partial or any(warning.startswith("remote_read") for warning in warnings):
            cause = "".join(f" ({printable(warning)[:300]})" for warning in warnings[:1])
            raise Unavailable(f"{self.endpoint} gave a partial answer, as some of its storage is away{cause}")
        for warning in warnings:
            if warning not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.add(warning)
                log.info("Prometheus warns: %s", printable(warning))
        return envelope.data.result or []

    def _failure(self, answer: Answer, envelope: _Envelope | None) -> InputError:
        status = answer.status
        kind, error = (envelope.error_type, printable(envelope.error)[:1000]) if envelope else ("", "")
        if status in (401, 403):
            return InputError(f"{self.endpoint.url} refused access (HTTP {status}). {self._login_hint}")
        refusal = f"Prometheus refused the query: {error}"
        if _TOO_LARGE.search(error):
            return TooLarge(refusal)
        if _AMBIGUOUS.search(error):
            return Ambiguous(refusal)
        if status in _PASSING:
            cause = {429: "limits the rate of requests", 504: "timed out"}.get(status, "is unavailable")
            message = f"{self.endpoint} {cause} (HTTP {status}){': ' * bool(error)}{error}"
            return (Overloaded if status == 504 or kind == "timeout" else Unavailable)(message, answer.retry_after)
        if status in (414, 431):
            return InputError(f"the query is too long for {self.endpoint} (HTTP {status}). Make it a recording rule")
        return InputError(refusal) if error else self._stranger(answer)

    def _stranger(self, answer: Answer) -> InputError:
        return InputError(
            f"{self.endpoint.url} does not answer as Prometheus does (HTTP {answer.status}). Check the path"
        )
