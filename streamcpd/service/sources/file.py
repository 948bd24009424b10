"""A file, of rows or of messages."""

from __future__ import annotations

import hashlib

import numpy as np

from streamcpd.config.inputs import FileSource, Monitoring
from streamcpd.ingest.files import content
from streamcpd.ingest.files.opening import open_records
from streamcpd.ingest.files.table import errors_named
from streamcpd.service.sources.base import ROWS_A_BATCH, Source, Stretch


def open_file(config: FileSource, monitoring: Monitoring, data: bytes | None = None) -> Source:
    """``data`` is its content, if that has been loaded."""
    with errors_named(config.path):
        return File(config, monitoring, content.load(config.path) if data is None else data)


class File(Source):
    recorded = True

    def __init__(self, config: FileSource, monitoring: Monitoring, data: bytes) -> None:
        self._records = open_records(config, monitoring, data)
        self.origin, self.length, self.units = config.path.name, self._records.length, self._records.units
        self.place = f"{'standard input' if str(config.path) == '-' else config.path}, {self._records.unit}"

    def read(self, position: int) -> Stretch | None:
        end = min(position + ROWS_A_BATCH, self.length)
        return Stretch(*self._records.read(position, end, self.patient)) if position < end else None

    def witness(self, position: int) -> str:
        """Some of the rows that were read, so that a file may grow or move but not be swapped."""
        if position > self.length:
            return "shorter"
        rows = np.linspace(0, position - 1, min(position, 16), dtype=int).tolist()
        return hashlib.blake2b(repr(list(map(self._records.row, rows))).encode(), digest_size=16).hexdigest()
