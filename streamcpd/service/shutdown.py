"""What SIGTERM, Ctrl-C and SIGHUP do."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

GRACE_SECONDS = 25.0  # Kubernetes kills after 30


class Shutdown:
    """Stops the process at once while there is nothing to save, and else sets ``requested``.

    The state survives a kill at any moment, so a stop that takes too long, or a second signal, simply exits.
    A reload of the config stops the worker in the same way, but not the process.
    """

    def __init__(self) -> None:
        self._at: float | None = None
        self._reload_at: float | None = None
        self._graceful = False

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def on_hangup(self, action: Callable[[], None]) -> None:
        """The action gets a thread of its own, so that it cuts into nothing."""
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=action, daemon=True).start())

    @property
    def requested(self) -> bool:
        return self._at is not None or self._reload_at is not None

    @property
    def reloading(self) -> bool:
        return self._at is None and self._reload_at is not None

    @reloading.setter
    def reloading(self, wanted: bool) -> None:
        self._reload_at = time.monotonic() if wanted else None

    @property
    def seconds_left(self) -> float:
        began = self._at or self._reload_at
        return GRACE_SECONDS - (0.0 if began is None else time.monotonic() - began)

    @contextmanager
    def gracefully(self) -> Iterator[None]:
        self._graceful = True
        try:
            yield
        finally:
            self._graceful = False

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._at is None:
            if not self._graceful:
                os._exit(0)
            self._at = time.monotonic()
            timer = threading.Timer(GRACE_SECONDS, _give_up)
            timer.daemon = True
            timer.start()
        elif time.monotonic() - self._at > 0.5:  # make and timeout pass on a signal that their child got too
            _give_up()


def _give_up() -> None:
    os.write(2, b"streamcpd: stopped without saving. The next start goes on from what was saved before\n")
    os._exit(1)
