"""The format of snapshots and exports.

Little-endian throughout: ``streamcpd`` and a zero byte, the version (2 bytes), the lengths of the description (4) and
of the series (8), the CRC-32 of those two parts (4), and the CRC-32 of all bytes so far (4). The description is JSON.
The series are their rows as ``kernels/layout.py`` and the detector's kernel lay them out, in one Zstandard frame.

A release that changes any row must raise ``VERSION`` and convert the older rows here. The description's ``layout`` is a
checksum of the row's fields, so a change of fields that forgets this is refused, never misread. A change of their
meaning shows only in the stored samples under ``tests/monitor/stored``. A new argument of a detector must default to
the behaviour before it, as older snapshots lack it.
"""

from __future__ import annotations

import io
import json
import struct
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import zstandard

VERSION = 1

_MAGIC = b"streamcpd\0"
_HEAD = struct.Struct("<10sHIQI")
_START = _HEAD.size + 4


def write(description: dict[str, Any], rows: Iterable[np.ndarray], size: int) -> bytes:
    text = json.dumps(description, separators=(",", ":")).encode()
    out = io.BytesIO()
    out.write(bytes(_START) + text)
    with zstandard.ZstdCompressor(level=1).stream_writer(out, size, closefd=False) as writer:
        for row in rows:
            writer.write(row.data)
    with out.getbuffer() as view:
        head = _HEAD.pack(_MAGIC, VERSION, len(text), len(view) - _START - len(text), zlib.crc32(view[_START:]))
        view[:_START] = head + struct.pack("<I", zlib.crc32(head))
    return out.getvalue()


class Reader:
    """Checks all of a snapshot at once, then hands out its rows in order."""

    def __init__(self, data: Any) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a snapshot is bytes, not {type(data).__name__}")
        view = memoryview(data).cast("B")  # database drivers hand out views of characters, which equal no bytes
        if view[: len(_MAGIC)] != _MAGIC[: len(view)]:
            raise ValueError("this is not a streamcpd snapshot, or its first bytes are damaged")
        if len(view) < _START:
            raise ValueError(f"the snapshot is cut short: it has only {len(view)} bytes")
        _, version, text_size, rows_size, checksum = _HEAD.unpack_from(view)
        intact = view[_HEAD.size : _START] == struct.pack("<I", zlib.crc32(view[: _HEAD.size]))
        if version > VERSION:
            raise ValueError(
                f"the snapshot has format {version}, newer than this release's {VERSION}: upgrade streamcpd"
                + ", unless its header is damaged" * (not intact)
            )
        if not intact:
            raise ValueError("the snapshot is damaged: its header's checksum does not match")
        if len(view) < (size := _START + text_size + rows_size):
            raise ValueError(f"the snapshot is cut short: it has {len(view)} of its {size} bytes")
        if len(view) > size or zlib.crc32(view[_START:]) != checksum:
            raise ValueError("the snapshot is damaged: its checksum does not match")
        self.description = json.loads(bytes(view[_START : _START + text_size]))
        self._frame = view[_START + text_size :]
        self._rows = zstandard.ZstdDecompressor().stream_reader(self._frame)

    def check_rows(self, layout: int, size: int) -> None:
        """Whether there is a row of this layout and size for each key. Call it before any series is overwritten."""
        if self.description["layout"] != layout:
            raise ValueError(
                "the snapshot's series have a layout that this release does not know: it is from a newer release,"
                " or from a build that was never released"
            )
        if zstandard.frame_content_size(self._frame) != size * len(self.description["keys"]):
            raise ValueError("the snapshot is damaged: its series are not as many or as large as it says")

    def read_into(self, row: np.ndarray) -> None:
        filled = 0
        while filled < len(row):
            if not (count := self._rows.readinto(row.data[filled:])):
                raise ValueError("the snapshot is damaged: it holds fewer series than it lists")
            filled += count
