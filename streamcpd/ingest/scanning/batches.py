"""The records of Kafka's batches as columns. The fields are those of "Record Batch" in Kafka's documentation."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.ingest.scanning import scan
from streamcpd.ingest.scanning.varints import zigzag

# The rows of the table of records. A key or a value that is null ends before it starts.
OFFSET, TIMESTAMP, KEY, KEY_END, VALUE, VALUE_END, END = range(7)
SMALLEST_RECORD = 7  # bytes


def record_table(data: bytes, batches: np.ndarray) -> tuple[np.ndarray, int]:
    """The records of the batches before the first that is malformed, and the number of those batches.

    A row of ``batches`` has where its records start and end in ``data``, their count, the first offset, a timestamp,
    and whether the records' own differences count from it.
    """
    starts, ends, counts = batches.T[:3]
    table = np.empty((END + 1, np.minimum(counts, (ends - starts) // SMALLEST_RECORD).clip(0).sum()), np.int64)
    whole = _read(np.frombuffer(data, np.uint8), batches, table)
    return table[:, : counts[:whole].sum()], whole


@scan
def _read(data: Any, batches: Any, table: Any) -> int:
    row = 0
    for batch in range(len(batches)):
        at, stop, count = batches[batch, 0], batches[batch, 1], batches[batch, 2]
        if at < 0 or stop > len(data) or not 0 <= count <= (stop - at) // SMALLEST_RECORD:
            return batch
        for _ in range(count):
            size, at = zigzag(data, at, stop)
            if not 0 <= size <= stop - at:
                return batch
            end = at + size
            later, at = zigzag(data, at + 1, end)  # past an unused byte of attributes
            further, at = zigzag(data, at, end)
            for field in (KEY, VALUE):
                size, at = zigzag(data, at, end)
                if at >= end or size >= end - at:  # The count of headers must follow.
                    return batch
                table[field, row], table[field + 1, row] = at, at + max(size, -1)
                at += max(size, 0)
            table[OFFSET, row] = batches[batch, 3] + further
            table[TIMESTAMP, row] = batches[batch, 4] + later * batches[batch, 5]
            table[END, row] = at = end
            row += 1
        if at != stop:
            return batch
    return len(batches)
