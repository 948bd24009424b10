"""The page's routes. The files are fixed; all that comes from users travels as JSON, and is shown as text."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from streamcpd.config import MonitorConfig
from streamcpd.engine.outcome import Raised
from streamcpd.incidents import Notice
from streamcpd.metrics.view import Held
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.views.page.content import Content

MAX_SHARE = 0.1  # of the interpreter's time, however many people look
MAX_WAIT_SECONDS = 5.0
MAX_SEARCH_LENGTH = 300

_FILES = {
    "/": ("index.html", "text/html"),
    "/page/page.css": ("page.css", "text/css"),
    "/page/page.js": ("page.js", "text/javascript"),
    "/page/chart.js": ("chart.js", "text/javascript"),
    "/page/dom.js": ("dom.js", "text/javascript"),
}
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'"
_HEADERS = [("Content-Security-Policy", _POLICY), ("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")]


class Page:
    """A sink and a follower for the loop, and a WSGI application for the server's threads.

    ``history`` is the share of the history that is read, while one is being read.
    """

    def __init__(self, monitors: Sequence[MonitorConfig], metrics: WorkerMetrics) -> None:
        self.history: float | None = None
        self._content = Content(monitors, metrics)
        self._turn = threading.Lock()
        self._rested = 0.0

    def write(self, events: Sequence[Raised]) -> None:
        self._content.take(events)

    def notify(self, notices: Sequence[Notice]) -> None:
        """It shows what the pager holds."""

    def follow(self, held: Mapping[str, Held]) -> None:
        self._content.follow(held)

    def close(self) -> None:
        """The server's end is the page's."""

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path, method, kind = environ["PATH_INFO"], environ["REQUEST_METHOD"], "text/plain"
        headers = list(_HEADERS)
        if method not in ("GET", "HEAD"):
            status, body = HTTPStatus.METHOD_NOT_ALLOWED, b"the page is read-only\n"
            headers.append(("Allow", "GET, HEAD"))
        elif path in _FILES:
            name, kind = _FILES[path]
            status, body = HTTPStatus.OK, (files(__package__) / "static" / name).read_bytes()
        elif path != "/page/state":
            status, body = HTTPStatus.NOT_FOUND, b"try /\n"
        elif (state := self._in_turn(dict(parse_qsl(environ.get("QUERY_STRING", ""), keep_blank_values=True)))) is None:
            status, body = HTTPStatus.SERVICE_UNAVAILABLE, b"too many are looking\n"
        else:
            status, body, kind = HTTPStatus.OK, state, "application/json"
        headers += [("Content-Type", f"{kind}; charset=utf-8"), ("Content-Length", str(len(body)))]
        start_response(f"{status.value} {status.phrase}", headers)
        return [] if method == "HEAD" else [body]

    def _in_turn(self, asked: Mapping[str, str]) -> bytes | None:
        if not self._turn.acquire(timeout=MAX_WAIT_SECONDS):
            return None
        try:
            time.sleep(max(self._rested - time.monotonic(), 0))
            began = time.thread_time()
            state = msgspec.json.encode(self._state(asked))
            self._rested = time.monotonic() + min(
                (time.thread_time() - began) * (1 / MAX_SHARE - 1), MAX_WAIT_SECONDS / 2
            )
            return state
        finally:
            self._turn.release()

    def _state(self, asked: Mapping[str, str]) -> dict[str, Any]:
        worker = {"worker": self._content.worker() | {"history": self.history}}
        if "monitor" in asked:
            return worker | {"series": self._content.series(asked["monitor"], asked.get("key", ""))}
        return worker | self._content.overview(asked.get("q", "")[:MAX_SEARCH_LENGTH])
