"""Where one message ends and the next begins in a file or on standard input. The first bytes tell which way."""

from __future__ import annotations

from collections.abc import Callable

from streamcpd.config.encoding import Encoding
from streamcpd.ingest.formats.recognition import AVRO_CONTAINER, FRAMED_JSON, OTLP_PROTOBUF, recognise

_BYTES_TO_TELL = 16
_RESOURCE_METRICS = 0x0A  # the tag of the only field of an OTLP request

Header = Callable[[bytes, int], tuple[int, int] | None]  # Where the message at a place starts and ends.


class Splitter:
    """Text has a message on each line. A binary message follows its length in four bytes, big-endian.

    Of a message beyond ``most_bytes``, only enough is kept to refuse it.

    >>> splitter = Splitter(Encoding(), 100)
    >>> splitter.split(b"1\\r\\n\\n2"), splitter.split(b"3\\n4"), splitter.split(b"")
    ([b'1'], [b'23'], [b'4'])
    """

    def __init__(self, encoding: Encoding, most_bytes: int) -> None:
        self._encoding, self._most = encoding, most_bytes
        self._decided = bool(encoding.decoder)
        self._header: Header | None = None
        self._rest = b""
        self._to_skip = 0

    def split(self, chunk: bytes) -> list[bytes]:
        """The messages that this chunk completes. An empty one is the end."""
        data, self._to_skip = self._rest + chunk[self._to_skip :], max(self._to_skip - len(chunk), 0)
        if not self._decided:
            if chunk and len(data) < _BYTES_TO_TELL and data[:1] in b"\0\nO":
                self._rest = data
                return []
            self._decided, self._header = True, header_of(data, self._encoding)
        if not self._header:
            whole, _, rest = (data if chunk else data + b"\n").rpartition(b"\n")
            self._rest = rest[: self._most + 2]
            return [line.removesuffix(b"\r") for line in whole.split(b"\n") if line.strip()]
        messages, at = [], 0
        while (span := self._header(data, at)) and (kept := min(span[1], span[0] + self._most + 1)) <= len(data):
            messages.append(data[span[0] : kept])
            at = span[1]
        self._rest, self._to_skip = data[at:], self._to_skip + max(at - len(data), 0)
        return messages + [data[span[0] if span else at :]] * bool(self._rest and not chunk)


def header_of(start: bytes, encoding: Encoding) -> Header | None:
    """``None`` for lines."""
    known = recognise(start)
    if known is AVRO_CONTAINER:
        return lambda data, at: (at, 1 << 62)
    if known is OTLP_PROTOBUF:
        return _after_tag
    if start[:1] == b"\0" and known is not FRAMED_JSON and (encoding.format == "avro" or recognise(start[4:])):
        return _after_length
    return None


def _after_length(data: bytes, at: int) -> tuple[int, int] | None:
    return (at + 4, at + 4 + int.from_bytes(data[at : at + 4])) if at + 4 <= len(data) else None


def _after_tag(data: bytes, at: int) -> tuple[int, int] | None:
    """OTLP requests that were simply joined: each resource's metrics make a request of their own."""
    if data[at : at + 1] and data[at] != _RESOURCE_METRICS:
        return at, 1 << 62
    length = 0
    for size, byte in enumerate(data[at + 1 : at + 6]):
        length |= (byte & 0x7F) << 7 * size
        if byte < 0x80 or size == 4:
            return at, at + size + 2 + length
    return None
