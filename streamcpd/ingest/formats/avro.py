"""Avro: in Confluent's framing, bare with a schema from a file, or as a container that brings its own."""

from __future__ import annotations

import io
import logging
import math
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import cramjam
import fastavro
import numpy as np

from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.errors import InputError
from streamcpd.ingest.cells import Problem
from streamcpd.ingest.formats.avro_columns import AvroColumns, as_array, flat_layout, read_value
from streamcpd.ingest.formats.avro_schemas import CellBudget, TooManyCells, lenient, levels_of
from streamcpd.ingest.formats.base import Payloads
from streamcpd.ingest.formats.objects import FEWEST_TO_SCAN, FRAME_BYTES, Objects, lenient_json
from streamcpd.ingest.formats.recognition import FRAMED_AVRO, recognise
from streamcpd.ingest.formats.registry import Registry
from streamcpd.ingest.scanning.avro import field_spans
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes, Table
from streamcpd.ingest.text import as_text
from streamcpd.logs import Throttle
from streamcpd.remote.endpoint import Unavailable

log = logging.getLogger(__name__)

CONTAINER = b"Obj\x01"
MAX_SCHEMAS = 10_000
# A replica of the registry may learn of a new schema a moment after its first messages.
SECONDS_FOR_REPLICAS, SECONDS_BETWEEN_DOUBTS = 3.0, 60.0
SECONDS_TO_RECALL_ABSENCE = 1.0, 60.0  # at first, and at most
SECONDS_BETWEEN_TRIES = 1.0
MAX_SCHEMA_ID = 2**31 - 1  # Registries answer a higher one as they would a wrong address.
_FRAME = "_streamcpd_frame"
_SYNC = {"type": "fixed", "name": "Sync", "size": 16}
_CODECS = {
    b"deflate": cramjam.deflate.decompress_into,
    b"bzip2": cramjam.bzip2.decompress_into,
    b"xz": cramjam.xz.decompress_into,
    b"zstandard": cramjam.zstd.decompress_into,
    b"snappy": lambda block, room: cramjam.snappy.decompress_raw_into(block[:-4], room),  # without its checksum
    b"lz4": cramjam.lz4.decompress_block_into,
}


class _Writer(NamedTuple):
    """How the messages of one schema are read: by ``schema``, as JSON if there is none, or not at all."""

    schema: Any = None
    levels: float = math.inf  # of nesting that it allows
    framed: Any = None  # the schema of an array of whole messages
    fields: Any = None  # of a flat record, and their `layout` for the scan
    layout: np.ndarray | None = None
    problem: Problem | None = None
    expires: float = math.inf
    recalled: float = 0.0  # for how long its absence is


class Avro(Objects):
    name = "avro"

    def __init__(self, limits: Limits, source: Encoding) -> None:
        super().__init__(limits, source.each)
        self._registry = Registry(source.schema_registry) if source.schema_registry else None
        self._writers: dict[bytes, _Writer] = {}  # by frame
        self._only: _Writer | None = None
        self._throttle = Throttle(log, 15.0)
        self._next_try, self._doubted = 0.0, -math.inf
        self._budget = CellBudget()
        if self._registry:  # This compiles the scan, before a worker holds partitions.
            field_spans(Spans.of([]), np.zeros((1, 3), np.int64), 0)
        if path := source.avro_schema:
            try:
                self._only = self._writer([as_text(path.read_bytes())])
            except Exception as error:  # fastavro raises many kinds
                cause = error.strerror if isinstance(error, OSError) else f"not an Avro schema: {error}"
                raise InputError(f"source.avro_schema: {path}: {cause}") from None

    def ready(self, *payloads: Payloads) -> bool:
        if not self._registry:
            return True
        if len(self._writers) > MAX_SCHEMAS:
            self._writers.clear()
        frames = set().union(*map(_frames, payloads))
        now = time.monotonic()
        wanted = [f for f in frames if _is_frame(f) and (f not in self._writers or self._writers[f].expires < now)]
        if wanted and now < self._next_try:
            time.sleep(0.2)
            return False
        new = set(wanted) - self._writers.keys()
        try:
            for frame in wanted:
                self._writers[frame] = self._fetch(frame)
            if any(self._writers[frame].recalled for frame in new) and now - self._doubted > SECONDS_BETWEEN_DOUBTS:
                # Only now and then, or stray messages would set the pace.
                self._doubted, self._next_try = now, now + SECONDS_FOR_REPLICAS
                self._writers = {
                    frame: one for frame, one in self._writers.items() if not (frame in new and one.recalled)
                }
                return False
        except Unavailable as error:
            self._throttle.warn("registry", "%s. Waiting for it; no message is lost", error)
            self._next_try = time.monotonic() + min(max(error.retry_after, SECONDS_BETWEEN_TRIES), 60)
            return False
        return True

    def decode_key(self, key: bytes) -> str | None:
        return self._framed_key(key) if self._registry else None

    def read(self, payloads: Payloads, envelopes: Envelopes) -> Table:
        whole = partial(super().read, payloads, envelopes)
        if not (self._registry and isinstance(payloads, Spans) and len(payloads) >= FEWEST_TO_SCAN) or self._each:
            return whole()
        frames, longest = _frames(payloads), (payloads.ends - payloads.starts).max()
        if len(frames) == 1 and _is_frame(frame := frames.pop()) and longest <= self.limits.message_bytes:
            writer, records = self._writer_of(frame), Spans(payloads.data, payloads.starts + FRAME_BYTES, payloads.ends)
            if writer.layout is not None and field_spans(records, writer.layout, 0):
                decode = partial(self._of_one_frame, frame, payloads)
                table = AvroColumns(records, writer.fields, writer.layout, decode, envelopes)
                table.most_records = self.limits.records
                return table
        return whole()

    def _decode_all(self, payloads: Any) -> list[Any] | None:
        if not self._registry:
            return None
        frames = [payload[:FRAME_BYTES] for payload in payloads]
        if len(set(frames)) == 1:
            return self._of_one_frame(frames[0], payloads)
        groups = defaultdict(list)
        for frame, payload in zip(frames, payloads, strict=True):
            groups[frame].append(payload)
        messages = {frame: iter(self._of_one_frame(frame, some)) for frame, some in groups.items()}
        return [next(messages[frame]) for frame in frames]

    def _of_one_frame(self, frame: bytes, payloads: Any) -> list[Any]:
        writer = self._writer_of(frame) if _is_frame(frame) else None
        self._budget.left = self.limits.message_bytes
        found = writer and writer.levels <= self.limits.nesting and _read_together(writer.framed, frame, payloads)
        return found or list(map(self._guarded, payloads))

    def _writer_of(self, frame: bytes) -> _Writer:
        return self._writers.get(frame) or self._writers.setdefault(frame, self._fetch(frame))

    def _decode(self, payload: bytes) -> Any:
        self._budget.left = self.limits.message_bytes
        if payload.startswith(CONTAINER):
            return self._container(payload)
        writer, start = self._only, 0
        if self._registry and _is_frame(frame := payload[:FRAME_BYTES]):
            writer, start = self._writer_of(frame), FRAME_BYTES
        if writer is None:
            if recognise(payload) is FRAMED_AVRO:
                return Problem("malformed", f"it looks like {FRAMED_AVRO.title}: set source.schema_registry")
            return self._malformed(payload, "it does not name its schema: give that as source.avro_schema")
        if writer.problem:
            return writer.problem
        try:
            if writer.schema is None:
                return self._shallow(lenient_json(payload[start:]))
            stream = io.BytesIO(payload[start:])
            message = read_value(stream, writer.schema)
            if stream.read(1):
                raise ValueError("it is longer than its schema says")
        except RecursionError:
            raise
        except TooManyCells:
            return self._swollen()
        except Exception as error:
            cause = str(error) or "it is cut short"
            if not start and recognise(payload) is FRAMED_AVRO:
                cause += ". If it has Confluent's framing, set source.schema_registry"
            return self._malformed(payload, f"not of its Avro schema: {cause}")
        return message if writer.levels <= self.limits.nesting else self._shallow(message)

    def _container(self, payload: bytes) -> Any:
        try:
            return self._shallow(self.contained(payload, self.most_repeated // 4, self.limits.message_bytes))
        except TooManyCells:
            return self._swollen()
        except RecursionError:
            raise
        except Exception as error:
            return Problem("malformed", f"a damaged Avro container: {error}"[:200])

    def contained(self, container: bytes, most_bytes: int, most_cells: float) -> list[Any]:
        """A container's records. fastavro's own reader would take its schema as it stands, and unpack without end."""
        stream, records, self._budget.left = io.BytesIO(container[len(CONTAINER) :]), [], most_cells
        details, sync = read_value(stream, {"type": "map", "values": "bytes"}), read_value(stream, _SYNC)
        schema, room = self._writer([details["avro.schema"].decode()]).schema, np.empty(most_bytes, np.uint8)
        if (codec := details.get("avro.codec", b"null")) not in (b"null", *_CODECS):
            raise ValueError(f"its codec {codec.decode()} is not known")
        while stream.tell() < len(container) - len(CONTAINER):
            count, block = read_value(stream, "long"), read_value(stream, "bytes")
            if codec in _CODECS:
                block = room[: _CODECS[codec](block, room[:most_bytes])].tobytes()
            most_bytes, self._budget.left = most_bytes - len(block), self._budget.left - max(count, 0)
            if self._budget.left < 0:
                raise TooManyCells
            if read_value(stream, _SYNC) != sync:
                raise ValueError("a block does not end with its mark")
            inner = io.BytesIO(block)
            records += [read_value(inner, schema) for _ in range(count)]
        return records

    def _fetch(self, frame: bytes) -> _Writer:
        assert self._registry
        number = int.from_bytes(frame)
        if number > MAX_SCHEMA_ID:
            return _Writer(problem=Problem("malformed", f"no registry has a schema {number}"))
        try:
            schema = self._registry.by_id(number)
            kind = schema.schema_type or "AVRO"
            texts = [one.schema for one in self._registry.referenced_by(schema, set())] if kind == "AVRO" else []
        except LookupError as error:
            shortest, longest = SECONDS_TO_RECALL_ABSENCE
            recalled = min(max(2 * self._writers.get(frame, _Writer()).recalled, shortest), longest)
            return _Writer(
                problem=Problem("malformed", str(error)), expires=time.monotonic() + recalled, recalled=recalled
            )
        try:
            if kind not in ("AVRO", "JSON"):
                raise ValueError(f"it is {kind}, which needs a source.decoder")
            return self._writer([*texts, schema.schema]) if kind == "AVRO" else _Writer()
        except Exception as error:
            return _Writer(problem=Problem("malformed", f"schema {number} cannot be used: {error}"[:200]))

    def _writer(self, texts: list[str]) -> _Writer:
        """Of the last schema, which may use the names of those before it."""
        named: dict[str, Any] = {}
        for text in texts:
            plain = lenient(lenient_json(text.encode()), self._budget)
            schema = fastavro.parse_schema(plain, named)
        levels = levels_of(plain)
        if levels < math.inf and isinstance(plain, dict) and plain["type"] == "record":
            fields = [
                {"name": _FRAME, "type": {"type": "fixed", "name": _FRAME, "size": FRAME_BYTES}},
                *plain["fields"],
            ]
            framed = {"type": "array", "items": {"type": "record", "name": "_streamcpd_framed", "fields": fields}}
            return _Writer(schema, levels, fastavro.parse_schema(framed), plain["fields"], flat_layout(plain["fields"]))
        return _Writer(schema, levels)


def _is_frame(start: bytes) -> bool:
    return len(start) == FRAME_BYTES and start[0] == 0


def _frames(payloads: Payloads) -> set[bytes]:
    if not isinstance(payloads, Spans):
        return {payload[:FRAME_BYTES] for payload in payloads if payload}
    starts = Spans(payloads.data, payloads.starts, np.minimum(payloads.ends, payloads.starts + FRAME_BYTES))
    return set(filter(None, starts[starts.factorize()[1]]))


def _read_together(schema: Any, frame: bytes, payloads: list[bytes]) -> list[Any] | None:
    """``None`` if any is damaged: one that is too short or too long moves the frame of the next from its place."""
    stream = as_array(len(payloads), b"".join(payloads))
    with suppress(Exception):
        records: Any = schema and read_value(stream, schema)
        if len(records) == len(payloads) and {one.pop(_FRAME) for one in records} == {frame} and not stream.read(1):
            return records
    return None
