"""Picks one window's peaks as the statistic streams by.

The papers take the highest significant place, drop its neighbourhood and repeat. On a stream only the places that set a
new high matter. The last of them is final once ``wait`` more places were no higher, and the highest place out of its
reach is then the last earlier high out of its reach.
"""

from __future__ import annotations

from streamcpd.kernels.core.layout import PICK, PICKER
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, View, at

# Discrete data has tied peaks. Rounding must not choose between them, or the data's units would.
_CLEARLY = 1 + 1e-9


@inline
def picker_of(series: View, window: View) -> View:
    """A window's ``PICKER``."""
    return at(PICKER, series, window.picker_at)


@inline
def queue_of(series: View, window: View) -> View:
    """A window's final peaks, oldest first."""
    return at(PICK, series, window.queue_at)


@inline
def pick(series: View, window: View, significant: bool) -> None:
    """Takes the window's newest place. Peaks that are now final join its queue."""
    picker, place = picker_of(series, window), series.ticks - window.h
    higher = significant and window.rank > picker.rank * _CLEARLY
    if picker.waiting and place - picker.best >= window.wait:
        settle(series, window)
        if higher and place == picker.barred_until:  # it would have been taken first, and does not reach back so far
            picker.barred_until -= 1
    if significant and not picker.waiting and place > picker.barred_until:
        picker.waiting, picker.first, higher = 1, place, True
    if picker.waiting:
        if higher:
            picker.best, picker.rank, picker.statistic = place, window.rank, window.statistic
        if window.records_at:
            at(FLOAT, series, window.records_at)[place - picker.first] = window.statistic if higher else 0.0
        if place - picker.first >= window.cap:
            settle(series, window)


@kernel
def settle(series: View, window: View) -> None:
    """Queues the highest peak, after those passed on the way to it."""
    picker, queue = picker_of(series, window), queue_of(series, window)
    start, place, statistic = picker.queued, picker.best, picker.statistic
    picker.waiting, picker.barred_until = 0, place + window.reach
    records = at(FLOAT, series, window.records_at)
    while place >= picker.first:
        if statistic > 0:
            for slot in range(picker.queued, start, -1):
                queue[slot].place, queue[slot].statistic = queue[slot - 1].place, queue[slot - 1].statistic
            queue[start].place, queue[start].statistic = place, statistic
            picker.queued += 1
        place -= window.reach if statistic > 0 else 1
        statistic = records[place - picker.first] if window.records_at and place >= picker.first else 0.0


@inline
def dequeue(series: View, window: View) -> None:
    """Drops a window's oldest peak."""
    picker, queue = picker_of(series, window), queue_of(series, window)
    picker.queued -= 1
    for slot in range(picker.queued):
        queue[slot].place, queue[slot].statistic = queue[slot + 1].place, queue[slot + 1].statistic


@inline
def frontier(series: View, window: View) -> int:
    """The earliest place at which this window may still give a change."""
    picker = picker_of(series, window)
    if picker.queued:
        return queue_of(series, window).place
    if picker.waiting:
        return picker.first if window.records_at else picker.best
    return series.ticks - window.h + 1
