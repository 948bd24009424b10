"""A batch of flat Avro records by column, which makes objects only of the distinct cells that a monitor asks for."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import fastavro
import numpy as np

from streamcpd.ingest.categorical import Categorical
from streamcpd.ingest.cells import Role
from streamcpd.ingest.documents import Documents
from streamcpd.ingest.scanning.avro import BYTES, FIXED, NUMBER, SYMBOL, field_spans
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes

_KINDS = {
    **{"boolean": (FIXED, 1), "float": (FIXED, 4), "double": (FIXED, 8), "fixed": (FIXED, 0), "enum": (SYMBOL, 0)},
    **{"int": (NUMBER, 0), "long": (NUMBER, 0), "string": (BYTES, 0), "bytes": (BYTES, 0)},
}


def read_value(stream: io.BytesIO, schema: Any) -> Any:
    return fastavro.schemaless_reader(stream, schema, None, handle_unicode_errors="backslashreplace")


def as_array(count: int, items: bytes) -> io.BytesIO:
    """One call into the library reads them all, in half the time of one for each."""
    fastavro.schemaless_writer(start := io.BytesIO(), "long", count)
    return io.BytesIO(start.getvalue() + items + b"\0")


def flat_layout(fields: Sequence[Any]) -> np.ndarray | None:
    """For the scan, unless a field nests or is a union of more than null and one type."""
    layout = []
    for kind in (field["type"] for field in fields):
        null = kind.index("null") if isinstance(kind, list) and len(kind) == 2 and "null" in kind else -1
        kind = kind[1 - null] if null >= 0 else kind
        details = kind if isinstance(kind, dict) else {"type": str(kind)}
        if details["type"] not in _KINDS:
            return None
        code, size = _KINDS[details["type"]]
        layout.append((code, size or min(details.get("size") or len(details.get("symbols", ())), 2**31), null))
    return np.array(layout, np.int64).reshape(-1, 3)


class AvroColumns(Documents):
    """``decode`` gives the whole records, for patterns and messages to people."""

    def __init__(
        self, records: Spans, fields: Any, layout: np.ndarray, decode: Callable[[], Any], envelopes: Envelopes
    ) -> None:
        super().__init__([], envelopes)
        del self.documents
        self._records, self._fields, self._layout, self._decode = records, fields, layout, decode
        self._numbers = {field["name"]: number for number, field in enumerate(fields)}

    @cached_property
    def documents(self) -> list[dict[str, Any]]:  # type: ignore[override]
        return self._decode()

    def column(self, path: str, role: Role) -> Sequence[Any]:
        if path not in self._numbers:
            return super().column(path, role)
        cells = field_spans(self._records, self._layout, self._numbers[path])
        assert cells is not None
        codes, firsts = cells.factorize()
        schema = {"type": "array", "items": self._fields[self._numbers[path]]["type"]}
        return Categorical(read_value(as_array(len(firsts), cells[firsts].joined(b"")), schema), codes)
