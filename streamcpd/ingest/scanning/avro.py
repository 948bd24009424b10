"""Finds where a field lies in each of many flat Avro records, and leaves it to the library to decode."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.ingest.scanning import scan
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.scanning.varints import zigzag

# A field is its kind, its size or its count of symbols, and the branch that is null in a union of two, or -1.
FIXED, NUMBER, SYMBOL, BYTES = range(4)


def field_spans(records: Spans, fields: np.ndarray, wanted: int) -> Spans | None:
    """``None`` unless each record is just these fields."""
    found = np.zeros((2, len(records)), np.int64)
    whole = _find(records.array, records.starts, records.ends, fields, wanted, found)
    return Spans(records.data, *found) if whole else None


@scan
def _find(data: Any, starts: Any, ends: Any, fields: Any, wanted: int, found: Any) -> bool:
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        for field in range(len(fields)):
            kind, size, null, start, branch = fields[field, 0], fields[field, 1], fields[field, 2], at, -2
            if null >= 0:
                branch, at = zigzag(data, at, end)
                if not 0 <= branch <= 1:
                    return False
            if branch != null and kind == FIXED:
                at += size
            elif branch != null:
                number, at = zigzag(data, at, end)
                if kind != NUMBER and not 0 <= number < (size if kind == SYMBOL else end):
                    return False
                at += number * (kind == BYTES)
            if field == wanted:
                found[0, row], found[1, row] = start, at
        if at != end:
            return False
    return True
