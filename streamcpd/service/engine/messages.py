"""Raw messages, decoded once for all monitors and read by column."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import msgspec
import numpy as np

from streamcpd.service.config.inputs import Limits
from streamcpd.service.engine.table import MISSING, Problem, Role, Table

_decode_json = msgspec.json.Decoder().decode


class Messages(Table):
    """``payloads`` are JSON objects or bare numbers, unless there is a ``decoder``."""

    def __init__(
        self,
        offsets: np.ndarray,
        payloads: Sequence[bytes | None],
        limits: Limits,
        decoder: Callable[[bytes], Any] | None = None,
        keys: Sequence[bytes | None] | None = None,
        timestamps: np.ndarray | None = None,
    ) -> None:
        super().__init__(offsets, timestamps)
        self._payloads = payloads
        self._limits = limits
        self._decoder = decoder
        self._keys = keys

    def message_keys(self) -> list[Hashable]:
        if self._keys is None:
            return super().message_keys()
        text = {key: None if key is None else key.decode(errors="backslashreplace") for key in set(self._keys)}
        return list(map(text.__getitem__, self._keys))

    def problems(self) -> Mapping[int, Problem]:
        return self._decoded[1]

    def column(self, path: str, role: Role) -> list[Any]:
        documents = self._decoded[0]
        if "." not in path:
            return [document.get(path, MISSING) for document in documents]
        head, rest = path.split(".", 1)
        return [
            inner[rest] if type(inner := document.get(head)) is dict and rest in inner else _lookup(document, path)
            for document in documents
        ]

    @cached_property
    def _decoded(self) -> tuple[list[dict[str, Any]], dict[int, Problem]]:
        if (documents := self._usual_documents()) is not None:
            return documents, {}
        decoded: list[Any] = [self._decode(payload) for payload in self._payloads]
        problems = {row: found for row, found in enumerate(decoded) if isinstance(found, Problem)}
        for row in problems:
            decoded[row] = {}
        return decoded, problems

    def _usual_documents(self) -> list[dict[str, Any]] | None:
        """A batch of only JSON objects or only numbers, well within the limits, without a Python call for each."""
        payloads: Any = self._payloads
        if self._decoder:
            return None
        try:
            longest = max(map(len, payloads), default=0)
            if longest > self._limits.message_bytes:
                return None
            if longest > 2 * self._limits.nesting and max(map(_brackets, payloads)) > self._limits.nesting:
                return None
            documents = list(map(_decode_json, payloads))
        except (TypeError, ValueError):
            return None
        kinds = set(map(type, documents))
        if kinds <= {float, int}:
            return [{"value": number} for number in documents]
        return documents if kinds == {dict} else None

    def _decode(self, payload: bytes | None) -> dict[str, Any] | Problem:
        if payload is None:
            return Problem("malformed", "the message has no value")
        if len(payload) > self._limits.message_bytes:
            return Problem("too_large", f"longer than limits.message_bytes ({self._limits.message_bytes})")
        too_deep = Problem("too_deep", f"nested deeper than limits.nesting ({self._limits.nesting})")
        try:
            document = (self._decoder or _lenient_json)(payload)
        except RecursionError:
            return too_deep
        except Exception as error:  # A user's decoder may raise anything.
            cause = f"the decoder raised {type(error).__name__}: " if self._decoder else ""
            return Problem("malformed", f"{cause}{error}"[:200])
        if (self._decoder or _brackets(payload) > self._limits.nesting) and _deeper(document, self._limits.nesting):
            return too_deep
        if isinstance(document, Mapping):
            return document if isinstance(document, dict) else dict(document)
        return {"value": document} if isinstance(document, Real) else Problem("malformed", "not an object or a number")


def _lenient_json(payload: bytes) -> Any:
    try:
        return _decode_json(payload)
    except ValueError:
        # Python's json module writes these words, and Windows starts files with a byte-order mark.
        if b"NaN" in payload or b"Infinity" in payload or payload.startswith(b"\xef\xbb\xbf"):
            return json.loads(payload)
        raise


def _brackets(payload: bytes) -> int:
    return payload.count(b"{") + payload.count(b"[")


def _deeper(document: Any, levels: int) -> bool:
    if not isinstance(document, dict | list):
        return False
    items = document.values() if isinstance(document, dict) else document
    return levels == 0 or any(_deeper(item, levels - 1) for item in items)


def _lookup(inner: Any, path: str) -> Any:
    """Follow a dotted path. A name may hold dots itself, and a number picks from an array."""
    while True:
        if isinstance(inner, Mapping) and path in inner:
            return inner[path]
        head, dot, path = path.partition(".")
        while dot and isinstance(inner, Mapping) and head not in inner:
            more, dot, path = path.partition(".")
            head = f"{head}.{more}"
        if isinstance(inner, Mapping) and head in inner:
            inner = inner[head]
        elif isinstance(inner, list | tuple) and head.isdecimal() and int(head) < len(inner):
            inner = inner[int(head)]
        else:
            return MISSING
        if not dot:
            return inner
