"""From bytes to text, in whatever encoding they were saved."""

from __future__ import annotations

import logging
import re
from collections import Counter

from streamcpd.errors import InputError
from streamcpd.ingest.options import cure

log = logging.getLogger(__name__)

_ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030"),
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)),
]
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:[\x80-\x9f].){2}")
_SAMPLE_BYTES = 1 << 18
_WORD = re.compile(rb'(?<![^\r\n\t,;"])[^\r\n\t,;"\x80-\xff]*+[^\r\n\t,;"]++')  # a cell that is not ASCII


def as_text(data: bytes, encoding: str | None = None) -> str:
    """Without byte-order marks, which files that were joined with ``cat`` have in the middle too.

    >>> as_text("Größe in µm".encode("cp1252")), as_text("Größe".encode("utf-16"))
    ('Größe in µm', 'Größe')
    """
    encoding = wide_encoding(data) or ("utf-8" if data.startswith(b"\xef\xbb\xbf") else encoding)
    try:
        return data.decode(encoding or "utf-8").replace("\ufeff", "")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not valid {encoding}. Name another with {cure('encoding')}") from None
        cells = Counter(_WORD.findall(data, max(error.start - _SAMPLE_BYTES, 0), error.start + _SAMPLE_BYTES))
    except LookupError:
        raise InputError(f"{encoding} is not an encoding of text") from None
    # Shown a whole table, which is mostly digits, chardet misread 54 of 87 and charset-normalizer 48. Hence the cells.
    odd = [cell for cell in cells if cell.decode(errors="replace").encode() != cell]
    if 3 * sum(map(cells.__getitem__, odd)) < cells.total():  # One such byte must not give every other name a twin.
        log.info("the file is UTF-8 but for some bytes, which were read as cp1252")
        return re.sub(r"[\udc80-\udcff]", _as_cp1252, data.decode(errors="surrogateescape")).replace("\ufeff", "")
    # It also misread 7 of 56 Western names, such as Genève: a lone accent here and there is too little to go by.
    encoding = _detected(sample, _ENCODINGS[6:]) if _NOT_WESTERN.search(sample := b" ".join(odd)) else "cp1252"
    log.info("the file is not UTF-8 and was read as %s. If names look wrong, give --encoding", encoding)
    return data.decode(encoding, errors="backslashreplace")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, in which a zero byte goes with every digit and line end."""
    found = _detected(data[:4000], _ENCODINGS) if b"\0" in data[:4000] else ""
    return found if found.startswith(("utf-16", "utf-32")) else None


def _detected(sample: bytes, among: list[str]) -> str:
    import chardet

    found = chardet.detect(sample, include_encodings=among, compat_names=False, empty_input_encoding="cp1252")
    return (found["encoding"] or "cp1252").lower()


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
