"""One input partition at a worker: where it resumes, and what it has to write."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from kafka import OffsetAndMetadata, TopicPartition

from streamcpd.engine.ledger import Told
from streamcpd.engine.mixture import Mixture
from streamcpd.engine.outcome import Outcome
from streamcpd.errors import InputError
from streamcpd.incidents.signals import Signal
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.samples import Batch, Rejection, Samples
from streamcpd.service.kafka.outbox import OFFSET_MARK, Message, dead_letter, event_message
from streamcpd.service.kafka.repartition import Parcels, placed
from streamcpd.service.kafka.reports import SECONDS_BETWEEN_REPORTS, Front
from streamcpd.service.kafka.start import START_MARK
from streamcpd.service.kafka.topics import TopicFacts, Topology, is_another_topic
from streamcpd.service.kafka.unpacking import columns_of
from streamcpd.service.kafka.watch import Watch
from streamcpd.service.state.journal import Journal, read_progress
from streamcpd.service.state.records import Progress, UnreadableRecord, Writes

log = logging.getLogger(__name__)


class Extent(NamedTuple):
    """What the broker knows of a partition."""

    first: int
    end: int
    committed: OffsetAndMetadata | None


def label_of(name: TopicPartition) -> str:
    return f"{name.topic}[{name.partition}]"


def has_schemas(records: Sequence[Any], topology: Topology) -> bool:
    """Whether they can be decoded now. If not, it has waited a moment."""
    *_, keys, values = columns_of(records)
    by_message_key = not all(monitor.has_keys for monitor in topology.config.monitors)
    return topology.format.ready(values, keys if by_message_key else [])


def as_messages(records: Sequence[Any], topology: Topology) -> Messages:
    offsets, stamps, keys, values = columns_of(records)
    timestamps = np.array(stamps, float) / 1000
    timestamps[timestamps < 0] = np.nan
    return Messages(np.array(offsets), values, topology.config.limits, topology.format, keys, timestamps)


class Partition:
    """``outcome``, ``letters``, ``signals`` and ``forwards`` gather what the next transaction will carry."""

    def __init__(
        self,
        name: TopicPartition,
        topology: Topology,
        facts: TopicFacts,
        extent: Extent,
        records: dict[str, bytes],
        published: Callable[[float], Iterable[Told]] = lambda since: (),
    ) -> None:
        self.name = name
        self.label = label_of(name)
        self.end = extent.end
        self.watch = Watch()
        self.outcome = Outcome()
        self.letters: list[Message] = []
        self.forwards: dict[str, list[tuple[Samples, np.ndarray]]] = {}  # by monitor, with the messages' timestamps
        self.signals: list[Signal] = []
        self._caught_up_at = -math.inf
        self._topology = topology
        self._internal = name.topic in topology.upstream
        self._snapshot: Iterator[Writes] = iter(())
        self._next_writes: Writes = {}
        # A replay must find its input: a snapshot may take a quarter of the time for which that is kept.
        self._snapshot_interval = min(topology.config.state.snapshot_interval, facts.retention / 4)
        try:
            progress, afresh = self._starting_point(read_progress(records), extent, facts.id)
            self._never_signalled = bool(records) and not afresh and progress.told is None
            origin = "" if self._internal else self.label  # Forwarded samples name their own.
            monitors = topology.monitors_of(name.topic)
            self.journal = Journal(records, progress, monitors, origin, self.label, afresh=afresh, published=published)
        except UnreadableRecord as error:
            topic = topology.state_of(name.topic)
            cure = "To start afresh, stop all workers and delete that topic"
            raise InputError(f"cannot use the state in {topic}[{name.partition}]: {error}. {cure}") from None
        self.task = self.journal.task
        self._forwarded = (
            {} if self._internal else {one.name: Mixture(one) for one in topology.forwarded_from(name.topic)}
        )
        self.journal.forwarded = list(self._forwarded)
        self._topic_id = facts.id or progress.witness
        self._offset_missing = extent.committed is None  # The broker forgets those of a group that stands still.
        self.pass_over(self.task.position)  # for the ends of alarms, if a monitor starts afresh
        if self.signals or self._never_signalled:  # or the next restore would send them again
            self.journal.hasten_snapshot()

    def _starting_point(self, progress: Progress | None, extent: Extent, topic_id: str) -> tuple[Progress, bool]:
        """Where the output stands, and whether the stored series must be given up."""
        committed, cause = extent.committed, None
        mark = committed.metadata if committed else None
        if progress is None:
            position = committed.offset if committed else extent.first
            cause = "its state is gone" if mark == OFFSET_MARK else None
        elif is_another_topic(progress.witness, topic_id):
            position, cause = extent.first, "the topic was deleted and made anew"
        elif committed and mark not in (OFFSET_MARK, START_MARK) and committed.offset != progress.position:
            position, cause = committed.offset, f"the group's offset was moved away from {progress.position}"
        elif progress.position > extent.end:
            position, cause = extent.end, f"the broker has lost messages up to offset {progress.position}"
        else:
            if committed and mark == OFFSET_MARK and progress.position < committed.offset <= extent.end:
                log.warning("%s: its state has lost its last records, so it goes by the group's offset", self.label)
                progress.position = committed.offset
            return progress, False
        position = min(position, extent.end)
        if cause:
            log.warning("%s: %s, so all its series start afresh at offset %d", self.label, cause, position)
        return Progress(position, witness=topic_id), progress is not None

    def _decode(self, records: Sequence[Any]) -> Batch:
        if self._internal:
            try:
                return Parcels(records)
            except UnreadableRecord as error:
                raise InputError(f"cannot read {error}. Only streamcpd may write to that topic") from None
        return as_messages(records, self._topology)

    def feed(self, records: Sequence[Any]) -> Outcome:
        batch = self._decode(records)
        outcome = self.task.feed(batch, records[-1].offset + 1)
        if isinstance(batch, Messages):
            for monitor, mixture in self._forwarded.items():
                rejections: list[Rejection] = []
                samples = mixture.samples(batch, rejections).between(self.task.output, self.task.position)
                outcome.rejections += (rejection for rejection in rejections if rejection.offset >= self.task.output)
                outcome.note_match(monitor, batch, bool(samples) or self.task.replaying)
                if samples:
                    timestamps = batch.timestamps[np.searchsorted(batch.offsets, samples.offsets)]
                    self.forwards.setdefault(monitor, []).append((placed(samples, self.label), timestamps))
            if topic := self._topology.source.dead_letter_topic:
                first_faults = {rejection.offset: rejection for rejection in reversed(outcome.rejections)}
                for offset, rejection in sorted(first_faults.items()):
                    self.letters.append(
                        dead_letter(topic, records[int(np.searchsorted(batch.offsets, offset))], rejection)
                    )
        self._gather(outcome)
        return outcome

    def pass_over(self, position: int) -> None:
        """There is no message to read before this offset."""
        self._gather(self.task.feed(None, position))

    def pass_time(self) -> None:
        if seconds := self.watch.reached({self.name: self.task.position}):
            self._caught_up_at = time.monotonic()
            self._gather(self.task.watch(seconds))

    def _gather(self, outcome: Outcome) -> None:
        self.signals += outcome.signals + outcome.replayed * self._never_signalled
        outcome.signals, outcome.replayed = [], []
        self.outcome.add(outcome)

    def front(self) -> Front:
        """True once ``signals`` have been sent."""
        caught_up = time.monotonic() - self._caught_up_at < SECONDS_BETWEEN_REPORTS
        return Front(self.name.topic, self.name.partition, self.task.sources, self.task.complete, caught_up)

    @property
    def snapshotting(self) -> bool:
        """While a snapshot goes out over several transactions, the partition must stand still."""
        return self.journal.snapshotting or bool(self._next_writes)

    def outrun_deletion(self, first: int) -> None:
        """Retention by size, or a backlog, can bring the partition's start close to what a replay would need."""
        needed = self.journal.replay_from
        if first > 0 and needed - first < self.task.position - needed:
            self.journal.hasten_snapshot()

    def state_writes(self, closing: bool, room_for_pages: bool) -> Writes:
        """The state's part of the next transaction. Empty if there is nothing to save."""
        if self.snapshotting:
            if not room_for_pages:
                return {}  # Its first write has noted the progress.
            writes, self._next_writes = self._next_writes or next(self._snapshot), {}
            return writes
        if room_for_pages and self.journal.snapshot_due(0 if closing else self._snapshot_interval):
            self._snapshot = self.journal.take_snapshot(self._topic_id)
            return next(self._snapshot)
        if self.journal.behind or (self._offset_missing and not self.task.replaying):
            self._offset_missing = False
            return self.journal.note_progress(self._topic_id)
        return {}

    def prepare_writes(self) -> None:
        """Make the next part of a snapshot now, while the last is on its way."""
        self._next_writes = self._next_writes or next(self._snapshot)

    def take_messages(self, writes: Writes) -> tuple[Outcome, list[Message]]:
        outcome, messages = self.outcome, self.letters
        self.outcome, self.letters = Outcome(), []
        for raised in outcome.events:
            topics = dict.fromkeys(sink.topic for sink in self._topology.sinks if sink.takes(raised.monitor))
            messages += (event_message(topic, raised) for topic in topics)
        topic = self._topology.state_of(self.name.topic)
        messages += (Message(topic, body, name.encode(), None, self.name.partition) for name, body in writes.items())
        return outcome, messages
