"""A worker's page. Its files are fixed; all that comes from users travels as JSON, and is shown as text."""

from __future__ import annotations

import math
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from streamcpd.config import MonitorConfig
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.engine.task import Task
from streamcpd.incidents import Incident
from streamcpd.incidents.pager import Pager
from streamcpd.metrics.labels import key_label
from streamcpd.views.page import rows
from streamcpd.views.page.assets import asset, document
from streamcpd.views.page.content import Content
from streamcpd.views.page.recorder import Recorder
from streamcpd.views.page.search import Index, Question, summed, text_of, words_of
from streamcpd.views.page.shelf import Shelf

MAX_SHARE = 0.1  # of the interpreter's time, however many people look
MAX_LOOP_SHARE = 0.03
TURN_SECONDS = 1.0
MAX_WAIT_SECONDS = 5.0
MAX_WAITING = 5  # requests, so that the server has threads left for scrapes and probes
MAX_SEARCH_LENGTH = 300
MAX_LISTED = 2000
MAX_OPEN = 200

_HEAD = '<link rel="stylesheet" href="page/page.css">\n<script type="module" src="page/page.js"></script>'
_KINDS = {"/page/page.css": "text/css", "/page/page.js": "text/javascript"}
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'"
_HEADERS = [("Content-Security-Policy", _POLICY), ("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")]

Answer = dict[str, Any]


class FleetPage:
    """``turn`` is for the loop, and the page itself is a WSGI application for the server's threads.

    ``history`` is the share of the history that is read, while one is being read. ``ask_others`` gives each other
    worker's ``answer``, or ``None`` for one that has not given it in time. The page is ``alone`` while it cannot
    reach them.
    """

    def __init__(self, monitors: Sequence[MonitorConfig], rules: IncidentsConfig, is_ready: Callable[[], bool]) -> None:
        self.shelf = Shelf()
        self.history: float | None = None
        self.is_ready, self.alone = is_ready, False
        self.ask_others: Callable[[Question], list[Answer | None]] = lambda question: []
        self._content, self._index = Content(monitors, rules, self.shelf), Index(rules.group_by)
        self._recorder = Recorder(self.shelf)
        self._working, self._waiting = threading.Lock(), threading.BoundedSemaphore(MAX_WAITING)
        self._rested = self._next_turn = 0.0

    def turn(self, tasks: Iterable[Task], pager: Pager | None, force: bool = False) -> None:
        """With all that the worker holds, before any of it is fed and then at every turn. Most calls return at once."""
        self._recorder.watch([processor for task in tasks for processor in task.processors])
        if (now := time.monotonic()) < self._next_turn and not force:
            return
        began = time.thread_time()
        if pager and pager.time > -math.inf:
            current, kept = pager.current(), pager.kept()
            spent = {rows.text(name): count for name, count in pager.pages_today().items()}
            standing = {"time": pager.time, "told": time.time(), "spent": spent, "open": len(current)}
            self.shelf.keep(current[:MAX_OPEN] + kept[len(current) :], standing)
        self._recorder.file(math.inf if force else MAX_LOOP_SHARE * TURN_SECONDS, everything=force)
        self._next_turn = now + max(TURN_SECONDS, (time.thread_time() - began) / MAX_LOOP_SHARE)

    def answer(self, question: Question) -> Answer:
        """Of the series that this worker holds. ``TimeoutError`` if too many are asking."""
        with self._in_turn():
            going_on = [one for one in self.shelf.incidents().values() if one.resolved is None]
            return self._index.answer(question, self._recorder.processors, going_on)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path, method, kind = environ["PATH_INFO"], environ["REQUEST_METHOD"], "text/plain"
        status, headers = HTTPStatus.OK, list(_HEADERS)
        if method not in ("GET", "HEAD"):
            status, body = HTTPStatus.METHOD_NOT_ALLOWED, b"the page is read-only\n"
            headers.append(("Allow", "GET, HEAD"))
        elif path == "/":
            body, kind = document(_HEAD).encode(), "text/html"
        elif path in _KINDS:
            body, kind = asset(path.removeprefix("/page/")).encode(), _KINDS[path]
        elif path != "/page/state":
            status, body = HTTPStatus.NOT_FOUND, b"try /\n"
        else:
            try:
                asked = dict(parse_qsl(environ.get("QUERY_STRING", ""), keep_blank_values=True))
                body, kind = self._state(asked), "application/json"
            except TimeoutError:
                status, body = HTTPStatus.SERVICE_UNAVAILABLE, b"too many are looking\n"
        headers += [("Content-Type", f"{kind}; charset=utf-8"), ("Content-Length", str(len(body)))]
        start_response(f"{status.value} {status.phrase}", headers)
        return [] if method == "HEAD" else [body]

    def _state(self, asked: Mapping[str, str]) -> bytes:
        if not self._waiting.acquire(blocking=False):
            raise TimeoutError
        try:
            worker = {"ready": self.is_ready(), "alone": self.alone, "history": self.history, "now": time.time()}
            state: dict[str, Any] = {"worker": worker}
            question = _question(asked)
            if "incident" not in asked:
                others = self.ask_others(question)
                answers = [self.answer(question), *filter(None, others)]
                state["fleet"] = summed(question, answers) | {"workers": len(others) + 1, "answered": len(answers)}
            with self._in_turn():
                return msgspec.json.encode(state | self._of_incidents(asked, question))
        finally:
            self._waiting.release()

    def _of_incidents(self, asked: Mapping[str, str], question: Question) -> dict[str, Any]:
        content, incidents = self._content, self.shelf.incidents()
        state: dict[str, Any] = {"standing": content.standing()}
        if "incident" in asked:
            found = incidents.get(asked["incident"])
            shown = [content.detail(found, incidents.values())] if found else []
            return state | {"incident": shown[0] if shown else None, "charts": content.charts(shown)}
        if question.search or question.monitor is not None:
            related = sorted(filter(_relevance(question), incidents.values()), key=lambda one: -one.started)
            return state | {"related": list(map(content.summary, related))}
        # The resolved ones seldom change, so they are only sent to a browser that has others.
        past = sorted(name for name, one in incidents.items() if one.resolved is not None)
        state |= {"open": content.going_on(incidents.values()), "edition": str(zlib.crc32("".join(past).encode()))}
        if asked.get("edition") != state["edition"]:
            state["past"] = [content.summary(incidents[name]) for name in past]
        return state | {"charts": content.charts(state["open"])}

    @contextmanager
    def _in_turn(self) -> Iterator[None]:
        if not self._working.acquire(timeout=MAX_WAIT_SECONDS):
            raise TimeoutError
        try:
            time.sleep(max(self._rested - time.monotonic(), 0))
            began = time.thread_time()
            yield
            pause = (time.thread_time() - began) * (1 / MAX_SHARE - 1)
            self._rested = time.monotonic() + min(pause, MAX_WAIT_SECONDS / 2)
        finally:
            self._working.release()


def _question(asked: Mapping[str, str]) -> Question:
    if "monitor" in asked:
        return Question(monitor=asked["monitor"][:MAX_SEARCH_LENGTH], key=asked.get("key", "")[:MAX_SEARCH_LENGTH])
    limit = asked.get("limit", "")[:6]
    question = Question(asked.get("q", "").strip()[:MAX_SEARCH_LENGTH])
    return Question(question.search, min(int(limit), MAX_LISTED)) if limit.isdecimal() else question


def _relevance(question: Question) -> Callable[[Incident], bool]:
    words, series = words_of(question.search), (question.monitor, question.key)

    def holds(incident: Incident) -> bool:
        if question.monitor is not None:
            return any((key_label(one.monitor), key_label(one.key)) == series for one in incident.series)
        texts = (text_of(one.monitor, one.key, one.labels) for one in incident.series)
        return any(all(word in text for word in words) for text in texts)

    return holds
