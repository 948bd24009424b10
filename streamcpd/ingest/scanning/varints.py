"""Whole numbers in groups of seven bits, as Kafka, Avro and protobuf write them."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.ingest.scanning import step


@step
def unsigned(data: Any, at: int, end: int) -> tuple[Any, int]:
    """Its 64 bits and the place after it, which is beyond ``end`` if the number is not whole."""
    number, shift = np.int64(0), 0
    while at < end and shift < 64:
        byte = np.int64(data[np.uint64(at)])
        number, at, shift = number | (byte & 0x7F) << shift, at + 1, shift + 7
        if byte < 0x80:
            return number, at
    return 0, end + 1


@step
def zigzag(data: Any, at: int, end: int) -> tuple[Any, int]:
    bits, at = unsigned(data, at, end)
    return (bits >> 1 & 2**63 - 1) ^ -(bits & 1), at
