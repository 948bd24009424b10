"""Waiting for a server while the loop goes on."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def in_background(action: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
    """On a daemon thread. An executor's would hold up the exit for as long as the server takes."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(action(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=action.__name__, daemon=True).start()
    return future
