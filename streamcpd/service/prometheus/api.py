"""Prometheus' HTTP API, as Prometheus, VictoriaMetrics, Thanos, Mimir and Google's managed service answer it."""

from __future__ import annotations

import logging
import math
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamcpd.errors import InputError
from streamcpd.remote.endpoint import Answer, Endpoint, Unavailable

log = logging.getLogger(__name__)

Labels = tuple[tuple[str, str], ...]
Matrix = dict[Labels, np.ndarray]  # for each series, its rows of time in milliseconds and value
_Data = TypeVar("_Data")

_TIMEOUT = 150  # Longer than Prometheus's own two minutes, so that its answer says what went wrong.
_MOST_NOTES = 100
_LONGEST_GET = 2000  # characters of a query. Proxies refuse long addresses, and some of them refuse a POST.
_PASSING = {408: "timed out", 429: "limits the rate of requests", 499: "timed out", 504: "timed out"}
_STORE_AWAY = re.compile(r"code = (Unavailable|DeadlineExceeded)|No StoreAPIs matched")  # Thanos, with HTTP 422
_decode_numbers = msgspec.json.Decoder(list[float], strict=False).decode  # also in quotes, as "NaN" and "Inf" are
_LOGIN_HINT = "Give a login as https://USER:PASSWORD@HOST, or a token with --http-header or in source.headers"


class Refused(InputError):
    """The query is wrong, or over a limit, or has no answer in this range. Stores have no common way to say which."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class _RangeSeries(msgspec.Struct, gc=False):
    metric: dict[str, str] = {}
    values: msgspec.Raw = msgspec.Raw()
    histograms: msgspec.Raw = msgspec.Raw()


class RangeResult(msgspec.Struct):
    result: list[_RangeSeries] | None = None

    def matrix(self, start_ms: float = -math.inf, end_ms: float = math.inf) -> Matrix:
        found = {}
        for series in self.result or ():
            # As one flat list, since a tuple and a string for each sample would take most of a backtest's time.
            numbers = _decode_numbers(b"[%s]" % bytes(series.values).translate(None, b"[]+"))
            rows = np.fromiter(numbers, float, len(numbers)).reshape(-1, 2)
            times = rows[:, 0] = np.rint(rows[:, 0] * 1000)
            if len(rows) and not start_ms <= times[0] <= times[-1] <= end_ms:
                rows = rows[(times >= start_ms) & (times <= end_ms)]
            if len(rows):
                found[tuple(sorted(series.metric.items()))] = rows
        return found


class _Envelope(msgspec.Struct, rename="camel"):
    status: str = ""
    data: msgspec.Raw = msgspec.Raw()
    error: Any = ""  # Google's is an object
    warnings: list[str] | None = None
    infos: list[str] | None = None
    is_partial: bool = False


class Api:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._clock_ahead = 0.0
        self._noted: set[str] = set()
        # Thanos would by default answer without the stores that are down.
        self._whole = {} if "partial_response" in dict(endpoint.parameters) else {"partial_response": "false"}

    def now(self) -> float:
        """Our time, or the server's if that is surely earlier."""
        return time.time() - self._clock_ahead

    def query_range(self, query: str, start_ms: int, end_ms: int, step_ms: int) -> Matrix:
        span = {"start": f"{start_ms / 1000:.3f}", "end": f"{end_ms / 1000:.3f}", "step": f"{step_ms}ms"}
        data = self.get("query_range", {"query": query, **span}, RangeResult)
        if any(series.histograms for series in data.result or ()):
            self._note(f"{query} gives histograms, which are left out. Use histogram_quantile()", logging.WARNING)
        try:
            return data.matrix(start_ms, end_ms)  # A cache may widen the range, and two pages would overlap.
        except ValueError:
            raise self._stranger(200) from None

    def get(self, route: str, parameters: Mapping[str, str], kind: type[_Data]) -> _Data:
        """The ``data`` of an answer. One that lacks a part of the storage raises ``Unavailable``."""
        asked, long = time.time(), len(parameters.get("query", "")) > _LONGEST_GET
        answer = self.endpoint.ask(route, {**parameters, **self._whole}, _TIMEOUT, form=long)
        if self._whole and answer.status == 400 and re.search(r"Unknown name \W*partial_response", answer.text):
            self._whole = {}  # Google refuses a parameter that it does not know.
            return self.get(route, parameters, kind)
        with suppress(ValueError, OverflowError):
            # The header has whole seconds.
            self._clock_ahead = max(asked - parsedate_to_datetime(answer.headers.get("Date", "")).timestamp() - 1, 0.0)
        envelope = _Envelope()
        with suppress(ValueError):
            envelope = msgspec.json.decode(answer.body, type=_Envelope)
        if envelope.status != "success" or answer.status >= 300:
            raise self._failure(answer, envelope.error)
        notes = [answer.quoted(note) for note in (*(envelope.warnings or ()), *(envelope.infos or ()))]
        if envelope.is_partial or any(note.startswith("remote_read") for note in notes):
            cause = "".join(f" ({note})" for note in notes[:1])
            raise Unavailable(f"{self.endpoint} gave a partial answer, as some of its storage is away{cause}")
        for note in notes:
            self._note(f"Prometheus warns: {note}", logging.INFO)
        try:
            return msgspec.json.decode(envelope.data, type=kind)
        except ValueError:
            raise self._stranger(answer.status) from None

    def _note(self, message: str, level: int) -> None:
        if message not in self._noted and len(self._noted) < _MOST_NOTES:
            self._noted.add(message)
            log.log(level, "%s", message)

    def _failure(self, answer: Answer, error: Any) -> InputError:
        status = answer.status
        said = answer.quoted(str(error.get("message", "") if isinstance(error, dict) else error or ""))
        if status in (401, 403):
            return InputError(f"{self.endpoint.url} refused access (HTTP {status}). {_LOGIN_HINT}")
        if status >= 500 or status in _PASSING or _STORE_AWAY.search(said):
            message = f"{self.endpoint} {_PASSING.get(status, 'is unavailable')} (HTTP {status})"
            return Unavailable(f"{message}{': ' * bool(said)}{said}", answer.retry_after)
        if said or status in (400, 413, 422):
            return Refused(f"Prometheus refused the query: {said or answer.text}", status)
        return self._stranger(status)

    def _stranger(self, status: int) -> InputError:
        return InputError(f"{self.endpoint.url} does not answer as Prometheus does (HTTP {status}). Check the path")
