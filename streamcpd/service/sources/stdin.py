"""Standard input: a message on each line, or binary ones after their lengths."""

from __future__ import annotations

import os
import queue
import threading

import numpy as np

from streamcpd.config.inputs import Limits, StdinSource
from streamcpd.errors import InputError
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.formats.framing import Splitter
from streamcpd.ingest.messages import Messages
from streamcpd.service.sources.base import Source, Stretch

CHUNK_BYTES = 1 << 18


class Stdin(Source):
    origin = "stdin"
    place = "standard input, message"

    def __init__(self, config: StdinSource, limits: Limits) -> None:
        self._format, self._splitter = open_format(config, limits), Splitter(config, limits.message_bytes)
        self.units = self._format.dialect.units
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(maxsize=4)
        self._waiting: list[bytes] = []  # for their schemas
        self._ended = False
        threading.Thread(target=self._pump, name="stdin", daemon=True).start()

    def read(self, position: int) -> Stretch | None:
        if not self._waiting:
            if self._ended:
                return None
            try:
                chunk = self._chunks.get(timeout=0.1)
            except queue.Empty:
                return Stretch(None, position, drained=True)
            if isinstance(chunk, OSError):
                raise InputError(f"cannot read standard input: {chunk.strerror}")
            self._ended, self._waiting = not chunk, self._splitter.split(chunk)
        if self.patient and not self._format.ready(self._waiting):
            return Stretch(None, position)
        payloads, self._waiting = self._waiting, []
        batch = Messages(np.arange(position, position + len(payloads)), payloads, self._format.limits, self._format)
        return Stretch(batch, position + len(payloads), drained=not self._ended and self._chunks.empty())

    def _pump(self) -> None:
        try:
            while chunk := os.read(0, CHUNK_BYTES):
                self._chunks.put(chunk)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)
