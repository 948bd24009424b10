"""From a path to bytes: standard input, compression and text encodings."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from streamcpd.errors import InputError
from streamcpd.ingest.files.limits import BYTES_A_BYTE, BYTES_A_ROW, check_memory, in_bytes, memory_at_hand, too_large
from streamcpd.ingest.files.options import cure, listed

log = logging.getLogger(__name__)

HEAD_BYTES = 1 << 18
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_CHUNK = 1 << 22
_ENOUGH_TO_FORECAST = 1 << 28
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_STRAY = re.compile(r"[\udc80-\udcff]")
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
        for magic, unpack in _COMPRESSIONS.items():
            if data.startswith(magic):
                packed, size = io.BytesIO(data), len(data)
                data = _read_within_memory(unpack(packed), "unpacked, it", packed, size)
        return _only_member(data) if data.startswith(_ZIP) and not is_workbook(data) else data
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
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
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding or _wide_encoding(data))
    if encoding is None and b"\0" in data:
        if re.search(rb"[\x01-\x08\x0e-\x19]", data[:HEAD_BYTES]):
            raise InputError("is not a table: expected delimited text, JSON, JSON Lines, Parquet or a workbook")
        data = data.replace(b"\0", b"")  # Fixed-width exports pad their cells with it.
    if encoding or not data.isascii():
        # Files that were joined with `cat` have marks in the middle too.
        data = _decode(data, encoding).replace("\ufeff", "").encode()
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def is_wide(data: bytes) -> bool:
    """Whether text is in UTF-16 or UTF-32."""
    return data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) or bool(
        _wide_encoding(data)
    )


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte that goes with every digit."""
    even, odd = data[0:2000:2], data[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return name
    return None


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not valid {encoding}. Name another with {cure('encoding')}") from None
        if _is_mostly_utf8(data[max(error.start - HEAD_BYTES, 0) : error.start + HEAD_BYTES]):
            log.info("the file is UTF-8 but for some bytes, which were read as cp1252")
            return _STRAY.sub(_as_cp1252, data.decode(errors="surrogateescape"))
        encoding = _code_page(data[data.rfind(b"\n", 0, error.start) + 1 :][:HEAD_BYTES])
    except LookupError:
        raise InputError(f"{encoding} is not an encoding of text") from None
    text = _decode(data, encoding)
    log.info("the file is not UTF-8 and was read as %s. If names look wrong, give --encoding", encoding)
    return text


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode(errors="surrogateescape")
    stray = len(_STRAY.findall(text))
    return len(re.findall(r"[^\0-\x7f]", text)) - stray > 2 * stray


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _code_page(sample: bytes) -> str:
    """The likeliest code page. Digits are the same in all of them, so a wrong guess can only garble names."""
    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[\r\n\t,;\"]", sample) if not word.isascii()))
    # Western text has a lone accent here and there, and too few of them for statistics.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:[\x80-\x9f].){2}", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
