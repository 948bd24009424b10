"""Turns a task into records and back: rare snapshots, and small notes of progress between them."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import msgspec
import zstandard
from msgspec.structs import replace

from streamcpd.config import MonitorConfig
from streamcpd.engine.ledger import Ledger, Told
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.events import Event
from streamcpd.ingest.samples import as_key
from streamcpd.monitor import Monitor
from streamcpd.monitor.monitor import TUNING
from streamcpd.service.state.records import (
    Progress,
    Snapshot,
    SnapshotPage,
    StoredProcessor,
    UnreadableRecord,
    Writes,
    pack,
    seal,
    unpack,
    unseal,
)

log = logging.getLogger(__name__)

SERIES_PER_PAGE = 64
PART_BYTES = 512 << 10  # well under Kafka's limit on a message
WRITE_BYTES = 8 << 20  # well within a transaction's timeout
MAX_WAKEUPS = 2000
TOLD_PER_RECORD = 50  # with the longest keys, about a part


def read_progress(records: dict[str, bytes]) -> Progress | None:
    return unpack("progress", records.get("progress"), Progress) if records else None


def count_missing(records: dict[str, bytes]) -> int | None:
    """How many of the records that a restore needs are not there. None until the snapshot and the progress are."""
    if not records.keys() >= {"snapshot", "progress"}:
        return None
    try:
        needed = _live_names(unpack("snapshot", records["snapshot"], Snapshot))
        return len(needed.union(_told_names(unpack("progress", records["progress"], Progress).told)) - records.keys())
    except UnreadableRecord:
        return 0  # No other record would mend that, and the journal will say so.


class Journal:
    """The stored form of ``task``. Each ``Writes`` must be stored atomically and in order, or the journal dropped.

    A snapshot writes new pages for the series that changed, and only its last write points to them. So it may span
    many transactions, and one that is cut short leaves the one before intact.
    """

    def __init__(
        self,
        records: dict[str, bytes],
        progress: Progress,
        monitors: Sequence[MonitorConfig],
        origin: str,
        label: str,
        *,
        afresh: bool = False,
        recorded: bool = False,
        published: Callable[[float], Iterable[Told]] = lambda since: (),
    ) -> None:
        """Open the records, and empty them as it goes. ``origin`` goes into ids, and ``label`` into the log.

        ``published`` gives the events that went out since a time, for the state of a release that did not note them.
        """
        self.progress = progress
        self.snapshotting = False  # between the writes of a snapshot, when the task must not be fed
        self.forwarded: list[str] = []
        self._names = set(records)
        self._pages: dict[int, list[Hashable]] = {}
        self._told = 0
        self._snapshot = Snapshot(progress.position, 0.0, time.time())
        stored, ledger = self._snapshot, Ledger()
        with suppress(*[UnreadableRecord] * afresh):  # What is given up anyway may be damaged.
            if noted := read_progress(records):
                stored = unpack("snapshot", records.get("snapshot"), Snapshot)
                if noted.told is None and (stored.position < noted.position or noted.wakeups):
                    ledger.recall(published(stored.taken), saved=False)
                elif afresh or noted.position == progress.position:  # Else some of the records are lost.
                    ledger.recall(one for n in _told_names(noted.told) for one in unpack(n, records.get(n), list[Told]))
                self._told = noted.told or 0
        before, stored.processors = stored.processors, {}
        if not afresh:
            self._snapshot = stored
        processors = [
            self._open(monitor, None if afresh else before.get(monitor.name), records, origin, label, recorded)
            for monitor in monitors
        ]
        configs = {monitor.name: monitor for monitor in monitors}
        for name, old in before.items():
            if (new := self._snapshot.processors.get(name)) is None or new.pages is not old.pages:
                former = configs.get(name) or MonitorConfig.model_construct(name=name)
                _write_off(former, old, records, ledger, progress.position)
        for processor in processors:
            processor.signals.source += f"/{label}/{self._snapshot.processors[processor.config.name].born}"
        self._snapshot_stored = bool(records) and not afresh and before == self._snapshot.processors
        self._overdue = bool(records) and not self._snapshot_stored
        if not any(processor.since < progress.position or processor.series for processor in processors):
            self._snapshot.position, progress.wakeups = progress.position, []  # nothing to replay
        self.task = Task(processors, self._snapshot.position, self._snapshot.clock, progress.wakeups, progress.position)
        self.task.ledger = ledger

    @property
    def replay_from(self) -> int:
        return self._snapshot.position

    @property
    def behind(self) -> bool:
        """Whether the task has made progress that is not noted."""
        task, noted = self.task, self.progress
        moved = task.position != noted.position or len(task.wakeups) != len(noted.wakeups)
        return self._ready and (moved or bool(task.ledger.unsaved) or not self._snapshot_stored)

    @property
    def _ready(self) -> bool:
        return self.task.ledger.settled and not self.task.replaying

    def snapshot_due(self, interval: float) -> bool:
        task = self.task
        if not self._ready:
            return False
        changed = task.position != self._snapshot.position or bool(task.wakeups)
        old = not 0 <= time.time() - self._snapshot.taken < interval
        return self._overdue or len(task.wakeups) > MAX_WAKEUPS or (changed and old)

    def hasten_snapshot(self) -> None:
        """The input that a replay would need is gone, or the task has changed in a way that no replay repeats."""
        self._overdue = True

    def skip_replay(self) -> None:
        """For an input that cannot be read again: go on from the snapshot, with what comes now."""
        task = self.task
        self.task = Task(task.processors, task.output, task.clock, (), task.output)
        self.task.ledger = task.ledger

    def note_progress(self, witness: str = "") -> Writes:
        writes: Writes = {}
        told = list(self.task.ledger.unsaved.values())
        self.task.ledger.unsaved.clear()
        for first in range(0, len(told), TOLD_PER_RECORD):
            self._names.add(name := f"told/{self._told}")
            writes[name], self._told = pack(name, told[first : first + TOLD_PER_RECORD]), self._told + 1
        monitors = list(self._snapshot.processors)
        self.progress = Progress(
            self.task.position,
            list(self.task.wakeups),
            witness,
            self._told,
            monitors,
            self.forwarded,
            self.progress.units,
        )
        writes["progress"] = pack("progress", self.progress)
        if not self._snapshot_stored:
            writes["snapshot"] = pack("snapshot", self._snapshot)
            self._snapshot_stored = True
            # In the same write, since a restore may not look further back than the pages that are needed.
            live = _live_names(self._snapshot).union(_told_names(self._told))
            unused, self._names = self._names - live - {"snapshot", "progress"}, live
            writes |= dict.fromkeys(sorted(unused))
        return writes

    def take_snapshot(self, witness: str = "") -> Iterator[Writes]:
        """Each of its writes notes the progress too, so that the events until now can go with the first."""
        self.snapshotting = True
        writes, size = self.note_progress(witness), 0
        for processor in self.task.processors:
            for name, part in self._new_pages(processor):
                writes[name] = seal(name, part)
                self._names.add(name)
                if (size := size + len(part)) >= WRITE_BYTES:
                    yield writes
                    writes, size = self.note_progress(witness), 0
        snapshot = self._snapshot
        snapshot.position, snapshot.clock, snapshot.taken = self.task.position, self.task.clock, time.time()
        self.task.wakeups.clear()
        self._told = 0
        self._snapshot_stored = self._overdue = self.snapshotting = False
        yield writes | self.note_progress(witness)

    def _new_pages(self, processor: Processor) -> Iterator[tuple[str, memoryview]]:
        stored = self._snapshot.processors[processor.config.name]
        pages, stored.signals = stored.pages, {}
        loose = dict.fromkeys(processor.changed)
        unchanged = processor.series.keys() - processor.changed
        for number in [number for number in pages if not unchanged.issuperset(self._pages[number])]:
            loose.update(dict.fromkeys(self._pages.pop(number)))
            del pages[number]
        processor.changed.clear()
        keys = [key for key in processor.series if key in loose]
        compressor = zstandard.ZstdCompressor(level=-1000)  # hardly more than a copy: the detectors come compressed
        for first in range(0, len(keys), SERIES_PER_PAGE):
            members = self._pages[self._snapshot.next_page] = keys[first : first + SERIES_PER_PAGE]
            detectors = processor.monitor.export([key for key in members if key in processor.monitor])
            page = SnapshotPage([(key, processor.series[key]) for key in members], memoryview(detectors))
            yield from self._parts(compressor.compress(msgspec.msgpack.encode(page)), pages)
        yield from self._parts(processor.signals.state(), stored.signals)

    def _parts(self, body: bytes, pages: dict[int, int]) -> Iterator[tuple[str, memoryview]]:
        """Those of the next page, which is noted among ``pages``."""
        number, self._snapshot.next_page = self._snapshot.next_page, self._snapshot.next_page + 1
        parts = [memoryview(body)[start : start + PART_BYTES] for start in range(0, len(body), PART_BYTES)]
        pages[number] = len(parts)
        return zip(_part_names(number, len(parts)), parts, strict=True)

    def _open(
        self,
        config: MonitorConfig,
        stored: StoredProcessor | None,
        records: dict[str, bytes],
        origin: str,
        label: str,
        recorded: bool,
    ) -> Processor:
        if stored is not None:
            try:
                if (monitor := _continued(stored, config)) is not None:
                    processor = Processor(config, origin, stored.since, recorded, monitor)
                    if stored.detector != config.detector:
                        stored = replace(stored, detector=config.detector, empty_monitor=monitor.snapshot())
                    for number, parts in stored.pages.items():
                        self._load(processor, number, _take_page(records, number, parts))
                    for number, parts in stored.signals.items():
                        processor.signals.restore(_take_body(records, number, parts))
                    self._snapshot.processors[config.name] = stored
                    return processor
            except (ValueError, zstandard.ZstdError) as error:
                raise UnreadableRecord(f"monitor {config.name}: {error}") from None
            log.warning("%s: the config of monitor %s has changed, so it starts afresh", label, config.name)
        processor = Processor(config, origin, self.progress.position, recorded)
        self._snapshot.processors[config.name] = StoredProcessor(
            config.inputs(), config.detector, processor.monitor.snapshot(), processor.since, born=time.time()
        )
        return processor

    def _load(self, processor: Processor, number: int, page: SnapshotPage) -> None:
        series = {as_key(key): one for key, one in page.series}
        processor.monitor.load(page.detectors, retune=True)
        processor.series.update(series)
        self._pages[number] = list(series)


def _continued(stored: StoredProcessor, config: MonitorConfig) -> Monitor | None:
    """An empty monitor for the stored series, unless the config has changed what they learn.

    A detector is the same if the config says the same, whatever the defaults are now, or if it means the same.
    """

    def learning(settings: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in settings.items() if name not in TUNING}

    monitor, wanted = Monitor.restore(stored.empty_monitor), config.build_detector().settings()
    pinned = monitor.detector.settings()
    if stored.inputs != config.inputs():
        return None
    if stored.detector == config.detector or pinned == wanted:
        return monitor
    if learning(stored.detector) != learning(config.detector) and learning(pinned) != learning(wanted):
        return None
    return Monitor(monitor.detector.clone({name: wanted[name] for name in TUNING}))


def _write_off(
    config: MonitorConfig, stored: StoredProcessor, records: dict[str, bytes], ledger: Ledger, offset: int
) -> None:
    """End the open alarms of a monitor that is removed or starts afresh, a page at a time."""
    ends: list[Event] = []
    for number, parts in stored.pages.items():
        with suppress(ValueError, zstandard.ZstdError):
            monitor = Monitor.restore(bytes(_take_page(records, number, parts).detectors))
            status = monitor.status()
            firsts = {event.key: event for event in reversed(monitor.flush(compress(status.keys, status.alarm)))}
            ends += firsts.values()
    if any(stored.inputs.get(name) != getattr(config, name) for name in ("key", "value")):
        config = MonitorConfig.model_construct(**stored.inputs, name=config.name)  # for the labels that they had
    ledger.write_off(config.name, ends, config.labels, offset)


def _take_page(records: dict[str, bytes], number: int, parts: int) -> SnapshotPage:
    return msgspec.msgpack.decode(zstandard.decompress(_take_body(records, number, parts)), type=SnapshotPage)


def _take_body(records: dict[str, bytes], number: int, parts: int) -> bytes:
    return b"".join([unseal(name, records.pop(name, None)) for name in _part_names(number, parts)])


def _told_names(count: int | None) -> list[str]:
    return [f"told/{number}" for number in range(count or 0)]


def _live_names(snapshot: Snapshot) -> set[str]:
    return {
        name
        for processor in snapshot.processors.values()
        for page in (processor.pages | processor.signals).items()
        for name in _part_names(*page)
    }


def _part_names(number: int, parts: int) -> list[str]:
    return [f"page/{number}/{part}" for part in range(parts)]
