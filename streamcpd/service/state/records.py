"""The stored format: the same records in a state topic and in a state file.

A record is ``SCPD``, a version byte, a CRC-32 of its name and body, and the body. A partition has one ``snapshot``,
one ``progress``, the parts ``page/N/PART`` of the pages that the snapshot lists, and as many ``told/N`` as the progress
counts. Bodies are MessagePack, and pages are compressed with Zstandard. A new field needs a default, so that older
records still open.
"""

from __future__ import annotations

import struct
from typing import Any, TypeVar

import msgspec
from zlib_ng.zlib_ng import crc32

from streamcpd.engine.series import Series
from streamcpd.engine.task import Wakeup

VERSION = 1
_MAGIC = b"SCPD"
_HEADER = struct.Struct(">4sBI")
_Body = TypeVar("_Body")

Writes = dict[str, bytes | None]  # None deletes


class UnreadableRecord(ValueError):
    """Says what is wrong with a record. Whoever knows where it came from adds the cure."""


class SnapshotPage(msgspec.Struct):
    """Some series of one monitor."""

    series: list[tuple[Any, Series]]
    detectors: memoryview  # Monitor.export


class StoredProcessor(msgspec.Struct):
    inputs: dict[str, Any]
    detector: dict[str, Any]  # as the config had it
    empty_monitor: bytes  # Monitor.snapshot, which pins the defaults of the release that began this state
    since: int
    pages: dict[int, int] = {}  # number: parts
    born: float = 0.0  # which tells its signals from those of an earlier monitor of its name
    signals: dict[int, int] = {}  # the one page that holds the state of its signals


class Snapshot(msgspec.Struct):
    position: int
    clock: float
    taken: float
    processors: dict[str, StoredProcessor] = msgspec.field(default={}, name="lanes")  # the stored name
    next_page: int = 0


class Progress(msgspec.Struct):
    """How far the output has got, and the wakeups since the snapshot."""

    position: int
    wakeups: list[Wakeup] = msgspec.field(default=[], name="ticks")  # the stored name
    witness: str = ""  # by which a file or a topic is known again
    told: int | None = None  # how many records list the events since the snapshot; None if its release kept none
    monitors: list[str] = []
    forwarded: list[str] = []  # the monitors whose samples go on to another topic
    units: dict[str, str] = {}  # what each field is counted in


def seal(name: str, body: bytes | memoryview) -> bytes:
    return _HEADER.pack(_MAGIC, VERSION, _checksum(name, body)) + body


def unseal(name: str, record: bytes | None) -> memoryview:
    if record is None:
        raise UnreadableRecord(f"the record {name!r} is missing")
    if len(record) < _HEADER.size or record[: len(_MAGIC)] != _MAGIC:
        raise UnreadableRecord(f"the record {name!r} is damaged, or not from streamcpd")
    _, version, checksum = _HEADER.unpack_from(record)
    if version > VERSION:
        raise UnreadableRecord(f"the record {name!r} is from a newer streamcpd (format {version}); upgrade this one")
    body = memoryview(record)[_HEADER.size :]
    if checksum != _checksum(name, body):
        raise UnreadableRecord(f"the record {name!r} is damaged: its checksum does not match")
    return body


def pack(name: str, body: object) -> bytes:
    return seal(name, msgspec.msgpack.encode(body))


def unpack(name: str, record: bytes | None, kind: type[_Body]) -> _Body:
    try:
        return msgspec.msgpack.decode(unseal(name, record), type=kind)
    except msgspec.DecodeError as error:
        raise UnreadableRecord(f"the record {name!r} is damaged: {error}") from None


def _checksum(name: str, body: bytes | memoryview) -> int:
    return crc32(body, crc32(name.encode()))
