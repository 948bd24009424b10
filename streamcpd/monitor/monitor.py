"""The class ``Monitor``."""

from __future__ import annotations

import math
import threading
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from streamcpd.detectors import DETECTORS, Detector
from streamcpd.detectors.order import backwards, check_order
from streamcpd.detectors.traits import Traits
from streamcpd.events import Event
from streamcpd.kernels.core.layout import KINDS, STATUS
from streamcpd.kernels.runtime.lists import MISSING, look_up
from streamcpd.monitor import keys as key_rules
from streamcpd.monitor.columns import Coded, as_column, as_list, distinct
from streamcpd.monitor.grouping import feed_by_series
from streamcpd.monitor.recent import Recent, recent_of
from streamcpd.monitor.relearning import relearn
from streamcpd.monitor.status import SeriesStatus, Status
from streamcpd.state.pool import Pool, Raw
from streamcpd.state.snapshot import Reader, understood, write

TUNING = ("arl", "threshold", "min_effect", "direction", "drift_on")  # Nothing that a series learns depends on these.
_NO_BATCH = None, np.zeros(0, np.int64)


class KeyedInputs(NamedTuple):
    """Inputs that have been checked."""

    keys: list[Any] | Coded
    rows: np.ndarray
    times: np.ndarray | None

    def between(self, start: int, stop: int) -> KeyedInputs:
        keys, rows, times = self
        keys = Coded(keys.table, keys.codes[start:stop]) if isinstance(keys, Coded) else keys[start:stop]
        return KeyedInputs(keys, rows[start:stop], None if times is None else times[start:stop])


class Fed(NamedTuple):
    """All that a batch raised, and its rows' series. For ``incidents``."""

    events: list[tuple[int, Event]]
    signals: list[Raw]
    slots: np.ndarray
    rows: np.ndarray


class Monitor:
    """Watches many series, each under its key, with the same detector.

    The series' state lies in shared arrays, and a batch of mixed keys is one compiled call. A key is text, bytes, a
    number, ``None`` or a tuple of those. A call that raises has changed nothing. Threads may share a monitor: its
    calls take turns.

    Attributes
    ----------
    detector
        A copy of the detector, for its settings. It is never fed.
    event_counts
        The events of each kind that this object has raised.

    Examples
    --------
    >>> from streamcpd.detectors import MeanVariance
    >>> monitor = Monitor(MeanVariance())
    >>> monitor.update_many(["web-1", "web-2"] * 500, [20.0, 20.0] * 500)
    []
    >>> monitor = Monitor.restore(monitor.snapshot())
    >>> events = monitor.update_many(["web-1", "web-2"] * 500, [20.0, 35.0] * 500)
    >>> [(event.key, event.kind, event.index) for event in events]
    [('web-2', 'alarm', 500), ('web-2', 'change', 500)]
    """

    def __init__(self, detector: Detector) -> None:
        if not isinstance(detector, Detector):
            raise TypeError(f"Monitor takes a detector, such as MeanVariance(), not {detector!r}")
        self.detector: Detector = detector.clone()
        self._traits = Traits(self.detector)
        self.event_counts = dict.fromkeys(KINDS, 0)
        self._pool: Any = None
        self._slots: dict[Hashable, int] = {}
        self._keys: list[Hashable] = []  # by slot
        self._changed = np.zeros(0, bool)
        self._last: tuple[list[Any] | None, np.ndarray] = _NO_BATCH  # its keys, if they seem to recur, and its slots
        self._inputs = 0
        self._dropped: list[tuple[int, Hashable, bool]] | None = None  # this and the next: for a `Tap`
        self._unseen: list[Event] | None = None
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._slots)

    def __contains__(self, key: Any) -> bool:
        return key in self._slots

    def __repr__(self) -> str:
        return f"<Monitor of {len(self):,} series, {type(self.detector).__name__}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.snapshot(),)

    @property
    def samples_count(self) -> int:
        """The inputs that this object has used."""
        with self._lock:
            return self._inputs - self.skipped_count

    @property
    def skipped_count(self) -> int:
        """The inputs that it has skipped because they were not finite."""
        return self._pool.skipped if self._pool else 0

    def update(self, key: Hashable, x: Any, time: Any = None) -> list[Event]:
        """Takes one input of one series, and returns what it raised."""
        traits = self._traits
        values, time = traits.one_input(x, time)
        with self._lock:
            try:
                slot = self._slots.get(key)
            except TypeError:  # `update_many` says what is wrong with the key
                slot = None
            if slot is None or len(values) != self._pool.program.width:
                return self.update_many([key], [values], [time] if time == time and not traits.counts_events else None)
            if traits.counts_events and all(map(math.isfinite, values)):
                series = self._pool.series(slot)
                if series["started"] and time < series["time"]:
                    raise backwards(time, series["time"], f" for key {key!r}")
            self._changed[slot] = True
            self._inputs += 1
            return [self._event(raw, slot) for raw in self._pool.feed_one(slot, values, time)]

    def update_many(self, keys: Iterable[Hashable], xs: Any, times: Any = None) -> list[Event]:
        """Takes inputs of any series, each with its key. Events come in the order of the inputs that raised them."""
        return [event for _, event in self.update_rows(keys, xs, times)]

    def update_rows(self, keys: Iterable[Hashable] | Coded, xs: Any, times: Any = None) -> list[tuple[int, Event]]:
        """As ``update_many``, with the position in the batch of the input that raised each event."""
        return self._feed(self._batch(keys, xs, times)).events

    def _batch(self, keys: Iterable[Hashable] | Coded, xs: Any, times: Any) -> KeyedInputs:
        batch = KeyedInputs(as_column(keys), *self._traits.batch(xs, times))
        if len(batch.keys) != len(batch.rows):
            raise ValueError(f"expected one key for each of {len(batch.rows)} inputs, not {len(batch.keys)}")
        return batch

    def _feed(self, batch: KeyedInputs, accept_after: float | None = None) -> Fed:
        column, rows, times = batch
        if not column:
            return Fed([], [], np.zeros(0, np.int64), rows)
        with self._lock:
            slots, any_new = self._find(column)
            new_keys = [key_rules.plain(key) for key in distinct(column, slots == MISSING)] if any_new else []
            pool, rows = self._traits.fitted(self._pool, rows)
            if self._traits.counts_events:
                self._check_order(pool, column, slots, rows)
            self._pool = pool
            if new_keys:
                self._seat(new_keys, [pool.add() for _ in new_keys])
                slots = self._find(column)[0]
            self._changed[slots] = True
            self._inputs += len(column)
            raised, signals = feed_by_series(pool, slots, rows, times, accept_after)
            events = [(raw[0], self._event(raw, slots.item(raw[0]))) for raw in raised]
            return Fed(events, signals, slots, rows)

    def advance(self, time: Any, keys: Iterable[Hashable] | None = None) -> list[Event]:
        """Tells series of events, by default all, that time has passed. Those that are further on stay as they are."""
        reached = self._traits.time_reached(time)
        with self._lock:
            slots = self._chosen(keys)
            if not self._traits.counts_events or not len(slots):
                return []
            slots = slots[~(self._pool.statuses(slots)["last_time"] >= reached)]
            return self._events(self._pool.advance(slots, reached), slots)

    def flush(self, keys: Iterable[Hashable] | None = None) -> list[Event]:
        """These series, by default all, have ended: decides what is pending, and ends open alarms."""
        with self._lock:
            slots = self._chosen(keys)
            return self._events(self._pool.flush(slots), slots) if len(slots) else []

    def keys(self) -> list[Hashable]:
        """The series' keys, oldest first."""
        with self._lock:
            return list(self._slots)

    def changed(self) -> list[Hashable]:
        """The keys of the series that have changed since they were last exported or loaded."""
        with self._lock:
            return [self._keys[slot] for slot in np.flatnonzero(self._changed).tolist()]

    def drop(self, keys: Iterable[Hashable]) -> None:
        """Forgets these series. ``flush`` them first if an open alarm should end."""
        with self._lock:
            for slot in self._chosen(keys).tolist():
                del self._slots[self._keys[slot]]
                self._vacate(slot)

    def inspect(self, key: Hashable) -> SeriesStatus:
        """How one series stands. An unknown key raises ``KeyError``, here and wherever keys are chosen."""
        with self._lock:
            slots = self._chosen([key])
            samples, skipped, score, alarm, unusual, time, _, change_index, *_ = self._pool.statuses(slots).item(0)
            slot = slots.item(0)
            change = (
                self._pool.program.event(self._pool.last_change(slot), self._keys[slot]) if change_index >= 0 else None
            )
        time = None if math.isnan(time) else time
        return SeriesStatus(
            samples=samples,
            skipped=skipped,
            score=score,
            alarm=bool(alarm),
            last_time=time,
            last_change=change,
            unusual=bool(unusual),
        )

    def status(self, keys: Iterable[Hashable] | None = None) -> Status:
        """How these series, by default all, stand, as arrays."""
        with self._lock:
            slots = self._chosen(keys)
            table = self._pool.statuses(slots) if len(slots) else np.zeros(0, STATUS)
            chosen = list(self._slots) if keys is None else [self._keys[slot] for slot in slots.tolist()]
        columns = {name: table[name] for name in STATUS.names or ()}
        return Status(keys=chosen, **columns | {name: table[name] != 0 for name in ("alarm", "unusual", "away")})

    def recent(self, key: Hashable) -> Recent:
        """One series' last inputs, and what was expected of them."""
        with self._lock:
            slot = self._slots[key]
            return recent_of(self._pool.program, self._pool.row(slot), self._pool.statuses(np.array([slot]))[0])

    def snapshot(self) -> bytes:
        """The settings and all series, for ``restore``, which every later release can do."""
        with self._lock:
            return self._write(self._chosen(None).tolist())

    def export(self, keys: Iterable[Hashable]) -> bytes:
        """A snapshot of some series, for ``load``. They no longer count as changed."""
        with self._lock:
            slots = self._chosen(keys)
            data = self._write(slots.tolist())
            self._changed[slots] = False
            return data

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """The monitor that a snapshot was taken of. A damaged, cut or newer one raises ``ValueError``."""
        reader = Reader(data)
        settings = dict(reader.settings)
        if (kind := settings.pop("type")) not in DETECTORS:
            raise ValueError(f"the snapshot is of a newer release, which has the detector {kind!r}: upgrade streamcpd")
        try:
            monitor = cls(DETECTORS[kind](**settings))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the snapshot is of a newer release, whose detector takes other arguments: {error}"
            ) from None
        monitor._read(reader)
        return monitor

    def load(self, data: bytes | memoryview, *, retune: bool = False) -> list[Hashable]:
        """Takes in the series of an export or snapshot, in place of any under the same keys, and returns their keys.

        With ``retune``, they may have been stored with another ``arl``, ``threshold``, ``min_effect`` or ``direction``.
        """
        reader = Reader(data)
        ours = self._traits.settings
        theirs = {name: value for name, value in reader.settings.items() if not (retune and name in TUNING)}
        if name := next((name for name in theirs if theirs[name] != ours.get(name)), None):
            raise ValueError(
                f"the series were stored with other settings: {name} {theirs[name]!r}, not {ours.get(name)!r}"
            )
        with self._lock:
            return self._read(reader)

    def _write(self, slots: list[int]) -> bytes:
        program = self._pool.program if self._pool else None
        width = program.width if program else self._traits.width
        description = {
            "detector": self._traits.settings,
            "width": width,
            "threshold": program.threshold if program else width and self._traits.threshold_for(width),
            "keys": [key_rules.to_json(self._keys[slot]) for slot in slots],
        }
        return write(description, self._pool, slots)

    def _read(self, reader: Reader) -> list[Hashable]:
        width, pool = reader.width, self._pool
        if width is None or (pool is not None and not reader.keys):
            return []
        with understood():
            keys = [key_rules.from_json(key) for key in reader.keys]
            if len(set(keys)) < len(keys) or self._traits.width not in (None, width):
                raise ValueError("it has a key twice, or a width that its detector cannot have")
            fits = pool is not None and width == pool.program.width
            program = pool.program if fits else self._traits.program(width, reader.threshold)
        if pool is None:
            pool = Pool(program)
        elif not fits and pool.is_blank():
            pool = pool.resized(program)
        if width == pool.program.width:
            slots = pool.add_rows(reader.rows(pool.program))
            relearn(pool, slots)
        else:  # series that had only missing values before their monitor knew the width
            blank = Pool(program)
            slots = blank.add_rows(reader.rows(blank.program))
            if not blank.is_blank():
                raise ValueError(f"the series were stored with {width} numbers an input, not {pool.program.width}")
            blank = blank.resized(pool.program)
            slots = pool.add_rows(blank.row(slot)[None] for slot in slots)
        self._pool = pool
        self._seat(keys, slots)
        return keys

    def _find(self, keys: list[Any] | Coded) -> tuple[np.ndarray, int]:
        """Each key's slot or ``MISSING``, and whether any may be."""
        if isinstance(keys, Coded):
            slots, missing = self._find(keys.table)
            return slots.take(keys.codes), missing
        last_keys, last_slots = self._last
        try:
            if keys == last_keys:  # as at each step of a query
                return last_slots, 0
            slots, missing = look_up(self._slots, keys)
        except (TypeError, ValueError):
            for key in keys:
                key_rules.plain(key)
            raise
        alike = len(slots) == len(last_slots) and slots[:2].tolist() == last_slots[:2].tolist()
        self._last = keys.copy() if alike and not missing else None, slots
        return slots, missing

    def _chosen(self, keys: Iterable[Hashable] | None) -> np.ndarray:
        if keys is None:
            return np.fromiter(self._slots.values(), np.int64, len(self._slots))
        return np.array([self._slots[key] for key in dict.fromkeys(as_list(keys))], np.int64)

    def _seat(self, keys: list[Hashable], slots: list[int]) -> None:
        """Gives the keys these slots, in place of any that they had."""
        if (more := self._pool.slot_count - len(self._changed)) > 0:
            self._changed = np.concatenate([self._changed, np.zeros(more, bool)])
            self._keys += [None] * more
        for key, slot in zip(keys, slots, strict=True):
            if key in self._slots:
                self._vacate(self._slots[key])
            self._slots[key], self._keys[slot] = slot, key

    def _vacate(self, slot: int) -> None:
        if self._dropped is not None:
            self._dropped.append((slot, self._keys[slot], self._pool.is_away(slot)))
        self._keys[slot], self._changed[slot], self._last = None, False, _NO_BATCH
        self._pool.remove(slot)

    def _check_order(self, pool: Pool, keys: list[Any] | Coded, slots: np.ndarray, rows: np.ndarray) -> None:
        labels, numbers = slots.copy(), dict[Hashable, int]()
        for row in np.flatnonzero(slots == MISSING).tolist():
            labels[row] = MISSING - numbers.setdefault(keys[row], len(numbers))
        known, series = np.unique(labels, return_inverse=True)
        reached = np.concatenate([np.full(len(numbers), math.nan), pool.statuses(known[len(numbers) :])["last_time"]])
        check_order(rows, series, reached, lambda row: f" for key {keys[row]!r}")

    def _events(self, raised: list[Raw], slots: np.ndarray) -> list[Event]:
        self._changed[slots] = True
        events = [self._event(raw, slots.item(raw[0])) for raw in raised]
        if self._unseen is not None:
            self._unseen += events
        return events

    def _event(self, raw: Raw, slot: int) -> Event:
        event = self._pool.program.event(raw, self._keys[slot])
        self.event_counts[event.kind] += 1
        return event
