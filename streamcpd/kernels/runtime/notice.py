"""Explains the wait, the first time that anything of this package is compiled and not taken from the cache."""

from __future__ import annotations

import logging
from functools import cache
from typing import Any

from numba.core import event

_log = logging.getLogger("streamcpd.compiling")
_NOTICE = "streamcpd is compiling for this machine, which can take a minute. Later runs use the cached result."


class _CompileListener(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and str(started.data["dispatcher"].py_func.__module__).startswith("streamcpd."):
            self.given = True
            if _log.isEnabledFor(logging.WARNING):
                # To the application's handlers or else standard error. A command's own would hold it until the end.
                logging.root.handle(_log.makeRecord(_log.name, logging.WARNING, __file__, 0, _NOTICE, (), None))

    def on_end(self, ended: Any) -> None:
        pass


@cache
def announce_compiling() -> None:
    """Call before numba is given a function."""
    event.register("numba:compile", _CompileListener())
