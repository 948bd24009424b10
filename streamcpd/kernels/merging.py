"""Merges the windows' peaks: a larger window's peak counts if no smaller one found a change within it.

This is Messer's Algorithm 8.3. On a stream the peak waits until the smaller windows have decided all that it covers.
"""

from __future__ import annotations

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import ACCEPTED, WINDOW
from streamcpd.kernels.memory import View, at
from streamcpd.kernels.picking import frontier


@inline
def windows_of(run: View) -> View:
    return at(WINDOW, run, run.windows_at)


@inline
def is_due(run: View, series: View, number: int, place: int) -> bool:
    windows = windows_of(run)
    due = True
    for smaller in range(number):
        due &= frontier(series, windows[smaller]) > place + windows[number].h
    return due or series.ticks - place >= windows[number].max_age


@kernel
def is_covered(run: View, series: View, window: View, place: int) -> bool:
    """Whether an accepted change accounts for this window's peak."""
    accepted = at(ACCEPTED, series, run.accepted_at)
    for slot in range(lesser(series.accepted, run.accepted_room)):
        ahead = accepted[slot].place - place
        if -window.apart < ahead < window.apart or (accepted[slot].h < window.h and -window.h < ahead <= window.h):
            return True
    return False


@inline
def accept(run: View, series: View, window: View, place: int) -> None:
    change = at(ACCEPTED, series, run.accepted_at)[series.accepted % run.accepted_room]
    change.place, change.h = place, window.h
    series.accepted += 1
    series.latest = greater(series.latest, place)


@kernel
def regime_around(run: View, series: View, place: int) -> tuple[int, int]:
    """The places of the accepted changes on either side, or the ends of the stream."""
    accepted = at(ACCEPTED, series, run.accepted_at)
    start, end = 0, series.ticks
    for slot in range(lesser(series.accepted, run.accepted_room)):
        if accepted[slot].place <= place:
            start = greater(start, accepted[slot].place)
        else:
            end = lesser(end, accepted[slot].place)
    return start, end
