"""Formats whose messages are nested objects: JSON, and whatever a user's decoder reads."""

from __future__ import annotations

import json
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from streamcpd.ingest.cells import MISSING, PLAIN_NUMBERS, Problem
from streamcpd.ingest.documents import Documents, lookup
from streamcpd.ingest.formats.base import Format, Payloads
from streamcpd.ingest.formats.recognition import FRAMED_JSON, recognise
from streamcpd.ingest.formats.shapes import Shaped, template_of
from streamcpd.ingest.keys import key_of
from streamcpd.ingest.scanning.json import split
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes, Table

if TYPE_CHECKING:
    from streamcpd.config.inputs import Limits

FRAME_BYTES = 5  # Confluent's: a zero, and the id of the schema
# For a scan to be quicker than to decode each message, a batch needs so many messages, and so many for each shape.
FEWEST_TO_SCAN, MESSAGES_A_SHAPE = 200, 10
MOST_BYTES_TO_SCAN = 64 << 20
MOST_BYTES_TO_SHARE = 8 << 10  # A longer message may swell too far, which its shape does not show.

_decode_json = msgspec.json.Decoder().decode


class Objects(Format):
    """A message is a record, an array of them, or holds one under ``each``. A bare number is ``{"value": number}``."""

    def __init__(self, limits: Limits, each: str | None = None) -> None:
        super().__init__(limits)
        self._each = each
        self.batched = bool(each)

    @abstractmethod
    def _decode(self, payload: bytes) -> Any:
        """The message, or a ``Problem``."""

    def _decode_all(self, payloads: Any) -> list[Any] | None:
        """A quicker way for a batch that has nothing wrong with it."""
        return None

    def read(self, payloads: Payloads, envelopes: Envelopes) -> Table:
        payloads = list(payloads)
        whole = None not in payloads and max(map(len, payloads), default=0) <= self.limits.message_bytes  # type: ignore[arg-type]
        messages = (self._decode_all(payloads) if whole else None) or list(map(self._guarded, payloads))
        return self.tabulate(messages, envelopes)

    def tabulate(self, messages: list[Any], envelopes: Envelopes) -> Documents:
        """The records of messages that are decoded."""
        kinds = set(map(type, messages))
        faults: list[tuple[int, Problem]] = []
        if not self._each and kinds <= PLAIN_NUMBERS:
            messages = [{"value": number} for number in messages]
        elif self._each or kinds != {dict}:
            records = [self._records(*pair, faults) for pair in zip(envelopes.offsets.tolist(), messages, strict=True)]
            envelopes = envelopes.take(np.repeat(np.arange(len(records)), list(map(len, records))))
            messages = [one for some in records for one in some]
        table = Documents(messages, envelopes)
        table.faults, table.most_records = faults, self.limits.records
        return table

    def _guarded(self, payload: Any) -> Any:
        if payload is None:
            return []
        try:
            return self._too_long() if len(payload) > self.limits.message_bytes else self._decode(payload)
        except RecursionError:
            return self._too_deep()

    def _framed_key(self, key: bytes) -> str | None:
        """One in Confluent's framing is a value, a record of one, or a record of labels."""
        decoded = self._guarded(key) if len(key) > FRAME_BYTES and key[0] == 0 else None
        while isinstance(decoded, dict) and len(decoded) == 1:
            [decoded] = decoded.values()
        with suppress(ValueError):
            return str(key_of([""], [decoded]))
        return None

    def _too_deep(self) -> Problem:
        return Problem("too_deep", f"nested deeper than limits.nesting ({self.limits.nesting})")

    def _shallow(self, message: Any) -> Any:
        return self._too_deep() if deeper_than(message, self.limits.nesting) else message

    def _records(self, offset: int, message: Any, faults: list[tuple[int, Problem]]) -> list[dict[str, Any]]:
        shared = None
        if self._each and isinstance(message, Mapping):
            # What a batch says once, such as its host, holds for each of its records.
            shared = {name: cell for name, cell in message.items() if name != self._each}
            if (message := lookup(message, self._each)) is MISSING:
                message = Problem("malformed", f"it has no {self._each}, which source.each names")
        items = message if isinstance(message, list) else [message]
        if len(items) > self.limits.records:
            items = [self._too_many()]
        elif shared and len(items) > 1 and len(items) * len(repr(shared)) > self.most_repeated:
            items = [self._swollen()]
        if set(map(type, items)) != {dict}:
            items = [_as_record(item, number, len(items)) for number, item in enumerate(items, 1)]
            faults += ((offset, item) for item in items if isinstance(item, Problem))
            items = [item for item in items if not isinstance(item, Problem)]
        return [shared | item for item in items] if shared else items


class Json(Objects):
    """With ``framed``, a message may have Confluent's frame. JSON is read without its schema."""

    name = "json"

    def __init__(self, limits: Limits, each: str | None = None, framed: bool = False) -> None:
        super().__init__(limits, each)
        self._framed = framed

    def read(self, payloads: Payloads, envelopes: Envelopes) -> Table:
        if (
            isinstance(payloads, Spans)
            and 0 < len(payloads.data) <= MOST_BYTES_TO_SCAN
            and len(payloads) >= FEWEST_TO_SCAN
        ):
            shapes, scalars, firsts = split(self._bodies(payloads))
            codes, rows = shapes.factorize()
            if len(rows) * MESSAGES_A_SHAPE <= len(payloads):
                templates = list(map(self._template, shapes[rows]))
                # A message without a template is decoded as it stands, and is a template of its own without slots.
                alone = np.flatnonzero(np.array([template is MISSING for template in templates])[codes])
                if len(alone) * MESSAGES_A_SHAPE <= len(payloads):
                    templates = [[] if template is MISSING else template for template in templates]
                    codes[alone] = len(templates) + np.arange(len(alone))
                    templates += map(self._guarded, payloads[alone])
                    records = self.tabulate(templates, Envelopes(np.arange(len(templates)), np.zeros(len(templates))))
                    return Shaped(records, codes, scalars, firsts, envelopes)
        return super().read(payloads, envelopes)

    def decode_key(self, key: bytes) -> str | None:
        return self._framed_key(key) if self._framed else None

    def _bodies(self, payloads: Spans) -> Spans:
        """Without their frames, and ``None`` for those that are too long."""
        starts, sizes = payloads.starts, payloads.ends - payloads.starts
        most = min(self.limits.message_bytes, MOST_BYTES_TO_SHARE if self._each else math.inf)
        if self._framed:
            starts = starts + FRAME_BYTES * (payloads.array.take(starts, mode="clip") == 0)
        return Spans(payloads.data, starts, np.where(sizes > most, -1, payloads.ends))

    def _template(self, shape: bytes | None) -> Any:
        try:
            return MISSING if shape is None else self._checked(shape, template_of(shape))
        except (ValueError, RecursionError):
            return MISSING

    def _decode_all(self, payloads: Any) -> list[Any] | None:
        if self._framed:
            payloads = [payload[FRAME_BYTES:] if payload[:1] == b"\0" else payload for payload in payloads]
        try:
            messages = list(map(_decode_json, payloads))
        except (ValueError, RecursionError):
            return None
        if max(map(len, payloads), default=0) <= 2 * self.limits.nesting:
            return messages
        return list(map(self._checked, payloads, messages))

    def _decode(self, payload: bytes) -> Any:
        body = payload[FRAME_BYTES:] if self._framed and payload[:1] == b"\0" else payload
        try:
            return self._checked(body, lenient_json(body))
        except ValueError as error:
            if not self._framed and recognise(payload) is FRAMED_JSON:
                return Problem("malformed", f"it looks like {FRAMED_JSON.title}: set source.schema_registry")
            return self._malformed(payload, error)

    def _checked(self, payload: bytes, message: Any) -> Any:
        return self._shallow(message) if payload.count(b"{") + payload.count(b"[") > self.limits.nesting else message


class Custom(Objects):
    name = "decoder"

    def __init__(self, limits: Limits, decoder: Callable[[bytes], Any], each: str | None = None) -> None:
        super().__init__(limits, each)
        self._decoder = decoder

    def _decode(self, payload: bytes) -> Any:
        try:
            return self._shallow(self._decoder(payload))
        except RecursionError:
            raise
        except Exception as error:  # A user's decoder may raise anything.
            return Problem("malformed", f"the decoder raised {type(error).__name__}: {error}"[:200])


def lenient_json(payload: bytes) -> Any:
    try:
        return _decode_json(payload)
    except ValueError:
        # Python's json module writes these words, and Windows starts files with a byte-order mark.
        if b"NaN" in payload or b"Infinity" in payload or payload.startswith(b"\xef\xbb\xbf"):
            return json.loads(payload)
        raise


def _as_record(item: Any, number: int, count: int) -> dict[str, Any] | Problem:
    if isinstance(item, dict | Problem):
        return item
    if isinstance(item, Mapping | Real):
        return dict(item) if isinstance(item, Mapping) else {"value": item}
    return Problem("malformed", f"{f'record {number} of {count}: ' * (count > 1)}not an object or a number")


def deeper_than(message: Any, levels: int) -> bool:
    """Level by level, which for a batch of many flat records is much quicker than to descend into each."""
    holders = [message] if isinstance(message, dict | list) else []
    for _ in range(levels):
        if not holders:
            break
        cells = [cell for holder in holders for cell in (holder.values() if isinstance(holder, dict) else holder)]
        nests = {kind for kind in set(map(type, cells)) if issubclass(kind, dict | list)}
        holders = [cell for cell in cells if type(cell) in nests] if nests else []
    return bool(holders)
