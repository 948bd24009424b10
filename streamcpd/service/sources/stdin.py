"""Standard input: a message on each line."""

from __future__ import annotations

import os
import queue
import threading

import numpy as np

from streamcpd.errors import InputError
from streamcpd.service.config.inputs import Limits, StdinSource
from streamcpd.service.engine.messages import Messages
from streamcpd.service.sources.base import Source, Stretch

CHUNK_BYTES = 1 << 18


def message_lines(data: bytes) -> list[bytes]:
    return [line.removesuffix(b"\r") for line in data.split(b"\n") if line.strip()]


class Stdin(Source):
    origin = "stdin"
    place = "standard input, message"

    def __init__(self, config: StdinSource, limits: Limits) -> None:
        self._decoder, self._limits = config.decoder, limits
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(maxsize=4)
        self._unfinished = b""
        self._ended = False
        threading.Thread(target=self._pump, name="stdin", daemon=True).start()

    def read(self, position: int) -> Stretch | None:
        if self._ended:
            return None
        try:
            chunk = self._chunks.get(timeout=0.1)
        except queue.Empty:
            return Stretch(None, position, drained=True)
        if isinstance(chunk, OSError):
            raise InputError(f"cannot read standard input: {chunk.strerror}")
        self._ended = not chunk
        whole, _, rest = (self._unfinished + (chunk or b"\n")).rpartition(b"\n")
        self._unfinished = rest[: self._limits.message_bytes + 2]  # enough of an endless line to refuse it
        lines = message_lines(whole)
        batch = Messages(np.arange(position, position + len(lines)), lines, self._limits, self._decoder)
        return Stretch(batch, position + len(lines), drained=not self._ended and self._chunks.empty())

    def _pump(self) -> None:
        try:
            while chunk := os.read(0, CHUNK_BYTES):
                self._chunks.put(chunk)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)
