"""The worker that is given the signals topic owns the fleet's incidents.

Notices are rare, so each goes out in one transaction with all of the owner's state. Whoever takes over from that state
has nothing to replay in silence: all that it decides is new.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec
from kafka import TopicPartition

from streamcpd.errors import InputError
from streamcpd.incidents import Notice
from streamcpd.incidents.pager import Pager
from streamcpd.service.announcer import Announcer, notice_from, notice_stored
from streamcpd.service.kafka.outbox import Message, notice_messages
from streamcpd.service.kafka.partition import Extent
from streamcpd.service.kafka.reports import Watermark, read_fronts, read_report
from streamcpd.service.kafka.restore import Records
from streamcpd.service.kafka.topics import Topology, is_another_topic
from streamcpd.service.kafka.watch import Watch
from streamcpd.service.sinks import Sink
from streamcpd.service.state.journal import PART_BYTES
from streamcpd.service.state.records import UnreadableRecord, pack, seal, unpack, unseal

log = logging.getLogger(__name__)

SECONDS_BETWEEN_SAVES = 60.0  # without a notice
BYTES_A_SECOND = 20_000  # A large state is saved less often.


class _StoredPager(msgspec.Struct):
    """Cut into the records ``pager/N``, whose number is in the record ``pager``."""

    position: int
    witness: str = ""
    fronts: list[list[Any]] = []
    pager: bytes | None = None
    pages: bytes | None = None
    owed: list[dict[str, Any]] = []  # the notices that sinks without transactions may not have had


def parts_missing(records: Records) -> int | None:
    """As ``journal.count_missing``, for the owner's records."""
    with suppress(UnreadableRecord):  # which the owner will tell
        return len(set(_part_names(records)) - records.keys()) if "pager" in records else None
    return 0


class Owner:
    """``position`` is the next offset of the signals topic. The caller keeps ``end`` and ``watch`` up to date."""

    def __init__(
        self,
        topology: Topology,
        topic_id: str,
        extent: Extent,
        records: Records,
        sinks: Sequence[Sink],
        announcer: Announcer,
    ) -> None:
        self.name, self.end, self.watch = TopicPartition(topology.signals, 0), extent.end, Watch()
        self._topology, self._sinks, self._announcer = topology, sinks, announcer
        rules = topology.config.incidents
        try:
            stored = _read(records) if records else _StoredPager(extent.committed.offset if extent.committed else 0)
            self.pager = Pager(rules.pages_per_day, rules.budget_by, state=stored.pager)
        except ValueError as error:
            cure = "To start its incidents afresh, stop all workers and delete that topic"
            raise InputError(
                f"cannot use the state in {topology.state_of(topology.signals)}: {error}. {cure}"
            ) from None
        self._announcer.open(stored.pages)
        replaced = is_another_topic(stored.witness, topic_id)
        self.position = extent.first if replaced else max(extent.first, min(stored.position, extent.end))
        self._witness, self._names = topic_id or stored.witness, set(records)
        self._watermark = Watermark(read_fronts(stored.fronts))
        self._sources: set[str] | None = None
        self._notices: list[Notice] = []
        self._owed = list(map(notice_from, stored.owed))
        self._saved_at, self._saved_position, self._size = time.monotonic(), self.position, 0
        self._delivered = self._present = False
        self._watched = False  # whether the reports that were waiting have been read
        self.committed()

    def feed(self, records: Sequence[Any]) -> None:
        for record in records:
            try:
                signals, fronts = read_report(record.value or b"")
            except (ValueError, KeyError, TypeError) as error:
                log.error(
                    "%s, offset %d is skipped: %s. Only streamcpd may write there",
                    self.name.topic,
                    record.offset,
                    error,
                )
                continue
            self.pager.update(signals)
            for front in fronts:
                self._watermark.hear(front)

    def advance(self, position: int, sizes: Mapping[str, int]) -> None:
        """All before this offset has been fed. ``sizes`` are the topics' numbers of partitions."""
        moved, self.position, watermark = position != self.position, position, self._watermark
        if seconds := self.watch.reached({self.name: position}):
            self._watched = True
            watermark.wait(seconds, time.time())
        if not (moved or seconds):
            return
        topics = [topic for topic in self._topology.inputs if self._topology.monitors_of(topic)]
        partitions = [TopicPartition(topic, number) for topic in topics for number in range(sizes[topic])]
        watermark.fronts = {name: front for name, front in watermark.fronts.items() if name.topic in topics}
        if (sources := {source for front in watermark.fronts.values() for source in front.sources}) != self._sources:
            self._sources = sources
            self.pager.retain(sources)
        if -math.inf < watermark.reached < self.pager.time:
            self.pager.rewind(watermark.reached)  # A wrong clock has been put right, or the input is read again.
        notices = self.pager.advance(watermark.time(partitions))
        self._notices += notices
        self._announcer.take(notices)
        self._present = self._watched and watermark.at_the_present(partitions)

    def close(self) -> None:
        """Its alerts pass to the next owner."""
        self._announcer.close()

    def show(self) -> None:
        self._announcer.turn(self.pager, self._present)

    @property
    def urgent(self) -> bool:
        return bool(self._notices) or self._announcer.unsaved or self._delivered

    def take_messages(self, closing: bool) -> list[Message]:
        """Its part of the next transaction, which must commit ``position`` too. Empty if there is nothing to save."""
        pause = max(SECONDS_BETWEEN_SAVES, self._size / BYTES_A_SECOND)
        due = closing or time.monotonic() - self._saved_at >= pause
        if not (self.urgent or (due and self.position != self._saved_position)):
            return []
        notices, self._notices = self._notices, []
        self._sources = None  # A source that is gone may have had signals waiting.
        self._owed += notices if self._sinks else ()
        fronts, owed = [list(front) for front in self._watermark.fronts.values()], list(map(notice_stored, self._owed))
        body = msgspec.msgpack.encode(
            _StoredPager(self.position, self._witness, fronts, self.pager.state(), self._announcer.state(), owed)
        )
        parts = {f"pager/{n}": body[at : at + PART_BYTES] for n, at in enumerate(range(0, len(body), PART_BYTES))}
        records = {name: seal(name, part) for name, part in parts.items()} | {"pager": pack("pager", len(parts))}
        writes, self._names = dict.fromkeys(self._names) | records, set(records)
        self._saved_at, self._saved_position, self._size = time.monotonic(), self.position, len(body)
        self._delivered = False
        topic = self._topology.state_of(self.name.topic)
        messages = [message for sink in self._topology.sinks for message in notice_messages(sink, notices)]
        return messages + [Message(topic, record, name.encode(), None, 0) for name, record in writes.items()]

    def committed(self) -> None:
        """What it last gave has been committed, so now others may hear of it."""
        self._announcer.committed()
        if self._owed:
            for sink in self._sinks:
                sink.notify(self._owed)
            self._owed, self._delivered = [], True


def _part_names(records: Records) -> list[str]:
    return [f"pager/{number}" for number in range(unpack("pager", records.get("pager"), int))]


def _read(records: Records) -> _StoredPager:
    body = b"".join([unseal(name, records.get(name)) for name in _part_names(records)])
    try:
        return msgspec.msgpack.decode(body, type=_StoredPager)
    except msgspec.DecodeError as error:
        raise UnreadableRecord(f"its parts do not fit together: {error}") from None
