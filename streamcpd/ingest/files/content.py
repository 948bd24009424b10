"""From a path to bytes: standard input, compression and line ends."""

from __future__ import annotations

import io
import os
import re
import sys
import zipfile
from pathlib import Path
from typing import IO

from xopen import xopen

from streamcpd.errors import InputError
from streamcpd.ingest.limits import BYTES_A_BYTE, BYTES_A_ROW, check_memory, in_bytes, memory_at_hand, too_large
from streamcpd.ingest.options import listed
from streamcpd.ingest.text import as_text, wide_encoding

HEAD_BYTES = 1 << 18
_CHUNK = 1 << 22
_ENOUGH_TO_FORECAST = 1 << 28
_CONTROL = rb"[\x01-\x08\x0e-\x19]"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def load(path: str | Path) -> bytes:
    """The content of a file, or of standard input for ``-``, with any compression undone."""
    try:
        if str(path) == "-":
            data = _read_within_memory(sys.stdin.buffer, "it")
        else:
            with Path(path).expanduser().open("rb") as file:
                size = os.fstat(file.fileno()).st_size  # A pipe has none.
                check_memory(BYTES_A_BYTE * size, f"its {in_bytes(size)}, read as a table,")
                data = file.read() if size else _read_within_memory(file, "it")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    try:
        if (unpacked := xopen(packed := io.BytesIO(data), "rb", threads=0)) is not packed:
            data = _read_within_memory(unpacked, "unpacked, it", packed, len(data))
        return _only_member(data) if data.startswith(_ZIP) and not is_workbook(data) else data
    except InputError:
        raise
    except Exception as error:  # Each codec has its own.
        raise InputError(f"cannot be unpacked: {error}") from None


def _read_within_memory(stream: IO[bytes], what: str, packed: IO[bytes] | None = None, size: int = 0) -> bytes:
    """All of a stream, which may be unpacking the ``size`` bytes of ``packed``."""
    room, need, data = memory_at_hand(), 0, io.BytesIO()
    while chunk := stream.read(_CHUNK):
        need += BYTES_A_BYTE * len(chunk) + BYTES_A_ROW * chunk.count(b"\n")
        # The rest may pack less well than the start did, hence the margin.
        forecast = need * size / packed.tell() / 2 if packed and data.tell() > _ENOUGH_TO_FORECAST else 0
        if max(need, forecast) > room:
            raise too_large(what, room)
        data.write(chunk)
    return data.getvalue()


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are those of an Excel or OpenDocument workbook."""
    if not data.startswith(_ZIP):
        return data.startswith(_OLD_EXCEL)
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(zipfile.ZipFile(io.BytesIO(data)).namelist())


def _only_member(data: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    if len(names) != 1:
        raise ValueError(f"the archive holds {listed(names)}. Unpack the one that you want")
    size = archive.getinfo(names[0]).file_size
    check_memory(BYTES_A_BYTE * size, f"unpacked, its {in_bytes(size)}")
    return _read_within_memory(archive.open(names[0]), "unpacked, it")


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """Text as UTF-8 with ``\\n`` or ``\\r\\n`` line ends and no byte-order marks."""
    if encoding or not data.isascii() or b"\0" in data:
        if b"\0" in data and not (encoding or wide_encoding(data)) and re.search(_CONTROL, data[:HEAD_BYTES]):
            raise InputError("is not a table: expected delimited text, JSON, JSON Lines, Parquet or a workbook")
        data = as_text(data, encoding).replace("\0", "").encode()  # Fixed-width exports pad their cells with it.
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")
