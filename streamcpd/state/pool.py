"""The memory of many series, and the calls of the kernel on it."""

from __future__ import annotations

import math
import mmap
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from streamcpd.kernels.core.layout import (
    ADVANCE,
    FLUSH,
    INSPECT,
    MANY,
    ONE,
    RAISED,
    RUN,
    SERIES,
    SIGNAL,
    STATUS,
    UNFINISHED,
)
from streamcpd.kernels.core.prefetching import LINE
from streamcpd.kernels.runtime.lists import address_of, as_floats
from streamcpd.state.program import Program

Raw = tuple[Any, ...]  # an event or a signal as the kernel wrote it; the first field is the input's row
Slots = int | np.ndarray

_WORD = {name: number for number, name in enumerate(RUN.names or ())}
_JOB, _ROW, _ROWS, _SERIES, _EACH, _VALUES, _TIMES, _STATUSES, _RAISED, _SKIPPED = (
    _WORD[name]
    for name in ("job", "row", "rows", "series", "each_series", "values", "times", "statuses", "raised", "skipped")
)
_SIGNALS, _SIGNALLED = _WORD["signals"], _WORD["signalled"]
_HUGE_PAGE, _LARGEST_PAGE = 2 << 20, 32 << 20  # a page of series wastes up to a row
CACHED_SERIES = 64  # so many stay in the processor's cache from one input to the next


def _aligned(memory: np.ndarray, size: int, alignment: int) -> np.ndarray:
    start = -address_of(memory) % alignment
    return memory[start : start + size]


def _zeros(size: int) -> np.ndarray:
    return _aligned(np.zeros(size + LINE, np.uint8), size, LINE)


def _huge_zeros(size: int) -> np.ndarray:
    """In whole huge pages, where the system has them. With small ones, most inputs would miss the TLB."""
    size += -size % _HUGE_PAGE
    try:
        memory = mmap.mmap(-1, size + _HUGE_PAGE, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"no room for {size:,} more bytes of series: {error.strerror}") from None
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return _aligned(np.frombuffer(memory, np.uint8), size, _HUGE_PAGE)


class Pool:
    """Series in numbered slots. They lie in pages that never move, so growing copies nothing.

    At rest the run is set to take one input for the series last chosen: ``entry(address, x, time)`` does that.
    One thread at a time may use a pool.
    """

    __slots__ = (
        "_addresses", "_firsts", "_floats", "_free", "_pages", "_run", "_words",
        "address", "entry", "on_pause", "program",
    )  # fmt: skip

    def __init__(self, program: Program) -> None:
        self.program, self.entry = program, program.entry
        self._run = _zeros(len(program.run))
        self._run.data[:] = program.run
        self._words = self._run.data[: RUN.itemsize].cast("q")
        self._floats = self._run.data[: RUN.itemsize].cast("d")
        self.address = address_of(self._run)
        self.on_pause: Callable[[], None] | None = None  # called whenever the kernel returns
        self._pages: list[np.ndarray] = []
        self._firsts: list[int] = []  # each page's first slot
        self._addresses = np.zeros(0, np.int64)
        self._free: list[int] = []

    def __deepcopy__(self, _: Any) -> Pool:
        """A detector's pool, which river copies by itself in ``clone(include_attributes=True)``."""
        pool = Pool(self.program)
        pool.add_rows([self.row(0)[None]])
        return pool

    @property
    def slot_count(self) -> int:
        return len(self._addresses)

    @property
    def skipped(self) -> int:
        """Inputs that were not finite, over the pool's life."""
        return self._words[_SKIPPED]

    @property
    def run(self) -> Any:
        return self._run[: RUN.itemsize].view(RUN)[0]

    def add(self) -> int:
        if not self._free:
            self._add_page()
        slot = self._free.pop()
        self._words[_SERIES] = self._addresses.item(slot)
        return slot

    def _add_page(self) -> None:
        first, size = self.slot_count, self.program.row_size
        wanted = max(min(first * size, _LARGEST_PAGE), size)
        page = _huge_zeros(wanted) if 2 * wanted > _HUGE_PAGE and first else _zeros(wanted)
        count = len(page) // size
        self._pages.append(page[: count * size].reshape(count, size)[:, : self.program.blueprint.series_size])
        self._firsts.append(first)
        self._addresses = np.concatenate([self._addresses, address_of(page) + size * np.arange(count)])
        self._free = list(reversed(range(first, first + count)))
        self._words[_WORD["prefetches"]] = self.slot_count > CACHED_SERIES

    def add_rows(self, chunks: Iterable[np.ndarray]) -> list[int]:
        """Puts each row into a new slot. If the chunks raise, the pool holds what it did before."""
        slots: list[int] = []
        try:
            for rows in chunks:
                slots += (self.add() for _ in range(len(rows)))
                for places, stretch in self._stretches(slots[len(slots) - len(rows) :]):
                    stretch[:] = rows[places]
        except BaseException:
            for slot in reversed(slots):
                self.remove(slot)
            raise
        return slots

    def remove(self, slot: int) -> None:
        self.row(slot)[:] = 0
        self._free.append(slot)

    def row(self, slot: int) -> np.ndarray:
        number = bisect_right(self._firsts, slot) - 1
        return self._pages[number][slot - self._firsts[number]]

    def rows(self, slots: Sequence[int]) -> np.ndarray:
        """A copy of these rows."""
        rows = np.empty((len(slots), self.program.blueprint.series_size), np.uint8)
        for places, stretch in self._stretches(slots):
            rows[places] = stretch
        return rows

    def _stretches(self, slots: Sequence[int]) -> Iterator[tuple[slice, np.ndarray]]:
        """Neighbouring rows together, with their places among the slots. Each copy gives up the interpreter's lock."""
        start = 0
        while start < len(slots):
            number = bisect_right(self._firsts, slots[start]) - 1
            rest, count = self._pages[number][slots[start] - self._firsts[number] :], 1
            most = min(len(rest), len(slots) - start)
            while count < most and slots[start + count] == slots[start] + count:
                count += 1
            yield slice(start, start + count), rest[:count]
            start += count

    def series(self, slot: int) -> Any:
        return self.row(slot)[: SERIES.itemsize].view(SERIES)[0]

    def resized(self, program: Program) -> Pool:
        """The same slots under a program for another width. Only for series that have had only skipped inputs."""
        pool = Pool(program)
        while pool.slot_count < self.slot_count or pool._free:
            pool.add()
        for slot in range(self.slot_count):
            pool.row(slot)[: SERIES.itemsize] = self.row(slot)[: SERIES.itemsize]
        pool._free = [*range(self.slot_count, pool.slot_count), *self._free]
        pool._words[_SKIPPED] = self.skipped
        return pool

    def is_blank(self) -> bool:
        return not self.statuses(np.arange(self.slot_count))["samples"].any()

    def feed_one(self, slot: int, values: list[float], time: float) -> list[Raw]:
        self._words[_SERIES] = self._addresses.item(slot)
        if len(values) > 1:
            start = self.program.blueprint.input_at
            self._run[start : start + 8 * len(values)].view(float)[:] = values
        outcome = self.entry(self.address, values[0], time)
        return self.finish(outcome, values[0], time) if outcome else []

    def feed(self, slots: Slots, rows: np.ndarray, times: np.ndarray | None) -> list[Raw]:
        return self._work(MANY, slots, len(rows), as_floats(rows), None if times is None else as_floats(times))

    def feed_signalling(
        self, slots: Slots, rows: np.ndarray, times: np.ndarray | None, accept_after: float | None
    ) -> tuple[list[Raw], list[Raw]]:
        """``feed``, and the ``SIGNAL`` of each sample that had one. Without ``accept_after`` none is written."""
        if accept_after is None:
            return self.feed(slots, rows, times), []
        words, room = self._words, np.empty(rows.size, SIGNAL)  # the few pages that are written are all that it costs
        words[_SIGNALS], words[_SIGNALLED], self._floats[_WORD["accept_after"]] = address_of(room), 0, accept_after
        try:
            return self.feed(slots, rows, times), room[: words[_SIGNALLED]].tolist() if words[_SIGNALLED] else []
        finally:
            words[_SIGNALS] = 0

    @contextmanager
    def shared(self, count: int) -> Iterator[list[Pool]]:
        """Pools of these same series, for so many threads that each feed other ones."""
        pools = [Pool(self.program) for _ in range(count)]
        for pool in pools:
            pool._addresses, pool._run.data[:], pool._words[_SKIPPED] = self._addresses, self._run.data, 0
        yield pools
        self._words[_SKIPPED] += sum(pool.skipped for pool in pools)

    def advance(self, slots: np.ndarray, time: float) -> list[Raw]:
        times = np.full(len(slots), time)
        return self._work(ADVANCE, slots, len(slots), np.repeat(times, self.program.width), times)

    def flush(self, slots: np.ndarray) -> list[Raw]:
        closed = self._close_cells(slots) if self.program.counts_events else []
        return closed + self._work(FLUSH, slots, len(slots))

    def _close_cells(self, slots: np.ndarray) -> list[Raw]:
        """A cell of the grid stays open at its very end, for more events at that time. Now none will come."""
        clocks = self.statuses(slots)["last_time"]
        started = np.flatnonzero(np.isfinite(clocks))
        beyond = np.repeat(np.nextafter(clocks[started], math.inf), self.program.width)
        raised = self._work(ADVANCE, slots[started], len(started), beyond, clocks[started])
        return [(started.item(raw[0]), *raw[1:]) for raw in raised]

    def statuses(self, slots: np.ndarray) -> np.ndarray:
        statuses = np.empty(len(slots), STATUS)
        self._words[_STATUSES] = address_of(statuses)
        self._work(INSPECT, slots, len(slots))
        return statuses

    def is_away(self, slot: int) -> bool:
        return bool(self.statuses(np.array([slot]))["away"][0])

    def last_change(self, slot: int) -> Raw:
        return self.program.raw_event.unpack_from(self.row(slot).data, self.program.blueprint.last_change_at)

    def finish(self, outcome: int, x: float, time: float) -> list[Raw]:
        """Collects what a call of ``entry`` raised, and calls again until the job is done."""
        raised: list[Raw] = []
        while True:
            if outcome & RAISED:
                start, layout = self.program.blueprint.events_at, self.program.raw_event
                written, self._words[_RAISED] = self._words[_RAISED], 0
                raised += layout.iter_unpack(self._run.data[start : start + written * layout.size])
            if self.on_pause:
                self.on_pause()
            if not outcome & UNFINISHED:
                return raised
            outcome = self.entry(self.address, x, time)

    def _work(
        self, job: int, slots: Slots, count: int, values: np.ndarray | None = None, times: np.ndarray | None = None
    ) -> list[Raw]:
        words, addresses = self._words, self._addresses.take(slots)
        try:
            if isinstance(slots, int):
                words[_SERIES] = int(addresses)
            else:
                words[_EACH] = address_of(addresses)
            words[_VALUES] = 0 if values is None else address_of(values)
            words[_TIMES] = 0 if times is None else address_of(times)
            words[_JOB], words[_ROW], words[_ROWS] = job, 0, count
            return self.finish(self.entry(self.address, 0.0, math.nan), 0.0, math.nan)
        finally:
            words[_JOB], words[_EACH], words[_TIMES], words[_RAISED] = ONE, 0, 0, 0
