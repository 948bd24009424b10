"""Waiting out a failure that may pass."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from streamcpd.remote.endpoint import Unavailable

FIRST_PAUSE = 0.5
MAX_RETRY_AFTER = 120.0

_Result = TypeVar("_Result")


def persist(
    action: Callable[[], _Result],
    *,
    on: type[Exception] = Unavailable,
    tries: int | None = None,
    longest: float = 10.0,
    wait: Callable[[float], object] | None = None,
    tell: Callable[[Exception, float], object] | None = None,
) -> _Result:
    """Call ``action`` until it works. The pause doubles up to ``longest``, unless the server asks for more.

    The error is raised after the last of ``tries``, or when ``wait`` returns true, as that of a set ``Event`` does.
    This stands above the HTTP client, whose own retries know nothing of a partial answer and cannot be stopped.
    """
    backoff, failures = 0.0, 0
    while True:
        try:
            return action()
        except on as error:
            if (failures := failures + 1) == tries:
                raise
            backoff = min(2 * backoff or FIRST_PAUSE, longest)
            pause = max(backoff, min(getattr(error, "retry_after", 0.0), MAX_RETRY_AFTER))
            if tell:
                tell(error, pause)
            if (wait or time.sleep)(pause):
                raise
