"""Explains the wait when anything of this package is compiled and not taken from the cache, and shows how far it is."""

from __future__ import annotations

import logging
import time
from functools import cache
from typing import Any

from numba.core import event

_log = logging.getLogger("streamcpd.compiling")
_NOTICE = "streamcpd is compiling for this machine, which can take half a minute. Later runs use the cached result."
_PAUSE = 4.0  # seconds between two lines


def _reached_from(function: Any, found: set[Any]) -> set[Any]:
    """The package's functions that it names, however indirectly."""
    function = getattr(function, "py_func", function)
    if hasattr(function, "__closure__") and function.__module__.startswith("streamcpd.") and function not in found:
        found.add(function)
        for named in map(function.__globals__.get, function.__code__.co_names):
            _reached_from(named, found)
        for cell in function.__closure__ or ():
            _reached_from(cell.cell_contents, found)
    return found


class _CompileListener(event.Listener):
    def __init__(self) -> None:
        self._needed, self._done, self._said_at = set[Any](), set[Any](), 0.0

    def on_start(self, started: Any) -> None:
        if _reached_from(started.data["dispatcher"], self._needed) and not self._said_at:
            self._say(_NOTICE)

    def on_end(self, ended: Any) -> None:
        function = ended.data["dispatcher"].py_func
        if function in self._needed:
            self._done.add(function)
            if time.monotonic() > self._said_at + _PAUSE:
                self._say(f"streamcpd is compiling: {len(self._done)} of {len(self._needed)} functions")

    def _say(self, text: str) -> None:
        self._said_at = time.monotonic()
        if _log.isEnabledFor(logging.WARNING):
            # To the application's handlers or else standard error. A command's own would hold it until the end.
            logging.root.handle(_log.makeRecord(_log.name, logging.WARNING, __file__, 0, text, (), None))


@cache
def announce_compiling() -> None:
    """Call before numba is given a function."""
    event.register("numba:compile", _CompileListener())
