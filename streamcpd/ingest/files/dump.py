"""A file of messages, such as the dump of a topic."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import msgspec
import numpy as np

from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import FileSource, Limits, Monitoring
from streamcpd.errors import InputError
from streamcpd.ingest.documents import Documents, leaves
from streamcpd.ingest.files import content
from streamcpd.ingest.files.columns import TIME_NAME, names_time, words_of
from streamcpd.ingest.files.documents import is_json, json_documents
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.formats.framing import Splitter, header_of
from streamcpd.ingest.formats.objects import Objects, lenient_json
from streamcpd.ingest.formats.recognition import AVRO_CONTAINER, Known, recognise
from streamcpd.ingest.limits import memory_at_hand
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.table import Envelopes, Table
from streamcpd.ingest.text import wide_encoding
from streamcpd.ingest.times import is_date, is_epoch, moments

BYTES_A_BATCH = 4 << 20
_HEAD_BYTES = 1 << 14
_MESSAGES_TO_FIND_THE_TIME = 100
_BYTES_A_CELL = 50  # as Python's objects


class Dump:
    """Messages have no timestamps here, so the default time is the field that looks like one."""

    unit = "message"

    def __init__(self, config: FileSource, monitoring: Monitoring, data: bytes) -> None:
        self._format = open_format(config, monitoring.limits)
        self._decoded = config.format == "avro" and recognise(data) is AVRO_CONTAINER
        self._messages: list[Any] = (
            container_records(data) if self._decoded else split_file(data, config, monitoring.limits)
        )
        self._as_written, self.length, self.units = self._messages, len(self._messages), self._format.dialect.units
        if not self.length:
            raise InputError("has no data")
        self._looks_for_time = not (config.decoder or config.describes_itself)
        self._wants_time = any(not monitor.time for monitor in monitoring.monitors)
        self._time: str | None = None

    def read(self, start: int, end: int, patient: bool) -> tuple[Table | None, int]:
        """Some of these messages, and where they end. If ``patient``, none while their schemas cannot be had."""
        waits = patient and not self._decoded
        if self._looks_for_time:
            if waits and not self._format.ready(self._messages[:_MESSAGES_TO_FIND_THE_TIME], self._messages[-1:]):
                return None, start
            self._find_time()
        some = self._messages[start:end]
        if not self._decoded:
            some = some[: np.searchsorted(np.cumsum(list(map(len, some))), BYTES_A_BATCH) + 1]
        if waits and not self._format.ready(some):
            return None, start
        table = self._table(some, start)
        if self._time and self._wants_time:
            table.times = _times(table, self._time)
        return table, start + len(some)

    def row(self, row: int) -> object:
        return self._as_written[row]

    def _table(self, messages: list[Any], first: int = 0) -> Table:
        offsets = np.arange(first, first + len(messages))
        if not (self._decoded and isinstance(self._format, Objects)):
            return Messages(offsets, messages, self._format.limits, self._format).table
        table = self._format.tabulate(messages, Envelopes(offsets, np.full(len(offsets), math.nan)))
        table.dialect = self._format.dialect
        return table

    def _find_time(self) -> None:
        self._looks_for_time = False
        table = self._table(self._messages[:_MESSAGES_TO_FIND_THE_TIME] + self._messages[-1:])
        self._time = time_field(table.documents) if isinstance(table, Documents) else None
        if self._time:
            steps = np.diff(times := _times(table, self._time))
            if times[0] > times[-1] and np.sum(steps < 0) > 9 * np.sum(steps > 0):  # an export with the newest first
                self._messages = self._messages[::-1]


def _times(table: Table, path: str) -> np.ndarray:
    return table.dialect.times(table.column(path, "time"), table.timestamps)


def time_field(documents: Sequence[Mapping[str, Any]]) -> str | None:
    """
    >>> time_field([{"response_time": 0.3, "born": "2001-02-03", "at": 1700000000 + n} for n in range(3)])
    'at'
    """
    ranks = {
        path: (len(set(map(str, cells.values()))) > 1, bool(TIME_NAME.fullmatch(last_words(path))), -path.count("."))
        for path, cells in columns_of(documents).items()
        if 2 * len(cells) > len(documents) and is_time(path, cells)
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def columns_of(documents: Sequence[Mapping[str, Any]]) -> dict[str, dict[int, Any]]:
    """The cells of each field, by the numbers of their records."""
    columns: dict[str, dict[int, Any]] = defaultdict(dict)
    for row, document in enumerate(documents):
        for path, cell in leaves(document, "", 0):
            if cell is not None and path and not isinstance(cell, list):
                columns[path][row] = cell
    return dict(columns)


def last_words(path: str) -> str:
    return words_of(path.rpartition(".")[2])


def is_time(path: str, cells: Mapping[int, Any]) -> bool:
    """Whether nearly all are dates, or epochs under a name like a time's."""
    named = names_time(path.rpartition(".")[2])

    def is_moment(cell: Any) -> bool:
        if isinstance(cell, date) or (isinstance(cell, str) and is_date(cell)):
            return any(time > 0 for time in moments(cell))
        return named and is_epoch(cell)

    return sum(map(is_moment, cells.values())) >= 0.9 * len(cells)


def known_format(data: bytes) -> Known | None:
    """That of the file's first message."""
    if not wide_encoding(data) and (header := header_of(data[:_HEAD_BYTES], Encoding())):
        span = header(data, 0)
        return recognise(data[span[0] : span[0] + _HEAD_BYTES]) if span else None
    return recognise(_as_text(data[:_HEAD_BYTES], None))


def first_message(data: bytes) -> Any:
    """The object that JSON text begins with, if it is a row of them or an array of them."""
    text = _as_text(data[: 2 * content.HEAD_BYTES], None).decode(errors="replace").lstrip()
    with suppress(ValueError, RecursionError):
        first, end = json.JSONDecoder().raw_decode(inner := text.removeprefix("[").lstrip())
        if isinstance(first, dict) and inner[end:].strip():
            return first
    return None


def holds_batches(data: bytes) -> bool:
    """Whether there are several lines, and the first is an array of objects."""
    first, _, rest = data[: 8 * content.HEAD_BYTES].lstrip().partition(b"\n")
    with suppress(ValueError, RecursionError, LookupError):
        return first[:1] == b"[" and bool(rest.strip()) and isinstance(lenient_json(first)[0], dict)
    return False


def split_file(data: bytes, config: FileSource, limits: Limits) -> list[bytes]:
    """As standard input is split, but text may have any encoding, and JSON any shape."""
    if not config.decoder and (wide_encoding(data) or not header_of(data[:_HEAD_BYTES], config)):
        data = _as_text(data, config.read.encoding)
    splitter = Splitter(config, limits.message_bytes)
    messages = splitter.split(data) + splitter.split(b"")
    if not config.decoder and is_json(data) and not _is_json_lines(messages):
        with suppress(ValueError, RecursionError):
            documents = list(json_documents(data))
            items = documents[0] if len(documents) == 1 and isinstance(documents[0], list) else documents
            return [json.dumps(item).encode() for item in items]
    return messages


def container_records(data: bytes) -> list[Any]:
    avro: Any = open_format(Encoding(format="avro"), Limits())
    room = memory_at_hand()
    try:
        return avro.contained(data, int(room / _BYTES_A_CELL * 8), room / _BYTES_A_CELL)
    except Exception as error:  # fastavro raises many kinds
        raise InputError(f"cannot be read as an Avro container: {str(error) or 'it is cut short'}") from None


def _is_json_lines(lines: list[bytes]) -> bool:
    with suppress(ValueError, RecursionError):
        return len(lines) > 1 and msgspec.json.decode(lines[0]) is not None
    return False


def _as_text(data: bytes, encoding: str | None) -> bytes:
    """A byte that is no UTF-8 spoils one message, and is no reason to guess at a code page for all."""
    if encoding or wide_encoding(data):
        with suppress(InputError):
            return content.as_utf8(data, encoding)
    data = data.removeprefix(b"\xef\xbb\xbf")
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")
