"""The log on standard error: no secret in it, and no flood."""

from __future__ import annotations

import logging
import math
import time
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager

from streamcpd.errors import InputError
from streamcpd.wording import printable


def redacted(text: str, secrets: Iterable[str]) -> str:
    """The text without the secrets, also where ``repr`` has escaped them.

    >>> redacted("cannot log in with 'hunter2'", ["hunter2"])
    "cannot log in with '***'"
    """
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***").replace(repr(secret)[1:-1], "***")
    return text


@contextmanager
def errors_without(secrets: Collection[str]) -> Iterator[None]:
    """An ``InputError`` leaves the block redacted."""
    try:
        yield
    except InputError as error:
        raise InputError(redacted(str(error), secrets)) from None


class _Formatter(logging.Formatter):
    def __init__(self, secrets: Iterable[str]) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
        self._secrets = list(secrets)

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(map(printable, redacted(super().format(record), self._secrets).split("\n")))


def log_to_stderr(secrets: Iterable[str], verbose: bool = False) -> None:
    """kafka-python logs every failed attempt to connect, so its lines show only if ``verbose``."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(secrets))
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("streamcpd").setLevel(logging.INFO)
    client = logging.getLogger("kafka")
    client.setLevel(logging.INFO if verbose else logging.WARNING)  # never DEBUG, which shows what it sends
    client.propagate = verbose


class Throttle:
    """Warns of each subject at most once in ``seconds``, and says how often it kept quiet."""

    def __init__(self, log: logging.Logger, seconds: float) -> None:
        self._log = log
        self._seconds = seconds
        self._last: dict[Hashable, float] = {}
        self._held_back: Counter[Hashable] = Counter()

    def warn(self, subject: Hashable, message: str, *arguments: object) -> None:
        now = time.monotonic()
        if now - self._last.get(subject, -math.inf) < self._seconds:
            self._held_back[subject] += 1
            return
        self._last[subject] = now
        more = self._held_back.pop(subject, 0)
        self._log.warning(message + (f" (and {more:,} like it since the last such line)" if more else ""), *arguments)
