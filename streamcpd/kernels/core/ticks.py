"""Counts ticks, and remembers the index and time of the recent ones."""

from __future__ import annotations

from streamcpd.kernels.runtime.compiling import inline
from streamcpd.kernels.runtime.memory import FLOAT, LOW_BITS, View, at
from streamcpd.kernels.runtime.simd import greater, lesser, where

_LARGEST = 1e150  # its square is still a float


@inline
def bounded(x: float) -> float:
    """Keeps a value's square finite."""
    return lesser(greater(x, -_LARGEST), _LARGEST)


@inline
def tick(run: View, series: View, index: int, time: float) -> int:
    """Adds a tick and returns its place. A change at that place will have this index and time."""
    mark, place = series.mark, series.ticks
    series.mark = where(mark + 1 == run.depth, 0, mark + 1)
    series.ticks = place + 1
    at(FLOAT, series, run.times_at)[mark] = time
    at(LOW_BITS, series, run.indexes_at)[mark] = index
    return place


@inline
def inputs_ahead(run: View, series: View) -> int:
    """How many of the following inputs ``take`` may take as well, for as long as their ticks are quiet."""
    return 0 if run.each_series | series.busy else run.rows - run.row - 1


@inline
def is_ordinary(x: float) -> bool:
    """Whether a value is finite and needs no bounding."""
    return abs(x) < _LARGEST


@inline
def tick_along(run: View, series: View, count: int) -> None:
    """Accounts for inputs that were taken ahead."""
    if count:
        forgotten = greater(count - run.depth, 0)
        if forgotten:
            series.ticks, series.mark = series.ticks + forgotten, (series.mark + forgotten) % run.depth
        times, indexes = at(FLOAT, series, run.times_at), at(LOW_BITS, series, run.indexes_at)
        fed, mark, depth, time, given = series.fed, series.mark, run.depth, series.time, run.times
        first = at(FLOAT, given, 8 * run.row)
        ahead = forgotten + 1
        while ahead <= count:  # in stretches that end with the ring, which can be vectorised
            stretch = lesser(count + 1 - ahead, depth - mark)
            for number in range(stretch):
                times[mark + number] = first[ahead + number] if given else time
                indexes[mark + number] = fed + ahead + number
            ahead, mark = ahead + stretch, where(mark + stretch == depth, 0, mark + stretch)
        series.time = first[count] if given else time
        series.ticks, series.mark, series.fed = series.ticks + count - forgotten, mark, fed + count
        run.row += count


@inline
def earliest_place(run: View, series: View) -> int:
    """The oldest place that an event can name."""
    return greater(series.ticks - run.depth, 0)


@inline
def index_of(run: View, series: View, place: int) -> int:
    """The position among the inputs of a place that is no older than ``earliest_place``."""
    low = at(LOW_BITS, series, run.indexes_at)[place % run.depth]
    return series.fed - ((series.fed - low) & 0xFFFFFFFF)


@inline
def time_of(run: View, series: View, place: int) -> float:
    """The time of a place that is no older than ``earliest_place``."""
    return at(FLOAT, series, run.times_at)[place % run.depth]
