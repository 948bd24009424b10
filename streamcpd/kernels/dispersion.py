"""Learns how much the counts of events vary: their variance over their mean, which is 1 for a Poisson stream.

Bursts, clusters and slow swells each show from some length of time on. So there is a ladder of lengths from one tick to
the largest window, and each rung looks at the difference between neighbouring stretches of its length. Long rungs learn
slowly, and until they have had enough looks they carry on the trend of those below.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.counts import PEARSON, contrast
from streamcpd.kernels.grid import count_in
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import Blueprint, ring_size
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.merging import regime_around, windows_of

LADDER = record(
    rungs=INT,
    short=INT,  # the longest rung that is too short for a window's change to show in it
    lengths_at=INT,
    window_rungs_at=INT,
    mask=INT,
    places_at=INT,
    lessons_at=INT,
    kept_at=INT,
    pulses_at=INT,
    jolts_at=INT,
)
LESSON = record(mean=FLOAT, looks=FLOAT, recent=FLOAT, dispersion=FLOAT)
# The recent gaps between a channel's events.
PULSE = record(events=FLOAT, last=FLOAT, mean=FLOAT, square=FLOAT)

_MEMORY = 256.0
_PRIOR = 6.0  # the looks that a guess is worth
_CLIP = 12.0
# Once the last few looks are so many times the mean, the stream has become noisier and the older ones are dropped.
_RECENT, _STALE = 16.0, 2.2
_LUCK = 3.0
_MOST_GROWTH = 2.0
_PULSE_MEMORY = 64.0
_ROUGHER = 1.5
_KEPT = 8  # past dispersions of a window, half a window apart


def ladder_of(windows: Sequence[int]) -> list[int]:
    """The windows, and between and below them lengths a factor of about 2 apart."""
    lengths = set(windows)
    for low, high in pairwise([1, *windows]):
        lengths.update(np.geomspace(low, high, max(round(math.log2(high / low)), 1) + 1).round().astype(int).tolist())
    return sorted(lengths)


def lay_out_ladder(blueprint: Blueprint) -> dict[str, Any]:
    lengths, channels, size = (
        ladder_of(blueprint.windows),
        blueprint.components,
        ring_size(blueprint.depth + blueprint.windows[-1]),
    )
    return {
        "rungs": len(lengths),
        "lengths_at": blueprint.array(np.array(lengths, INT)),
        "short": sum(4 * length <= blueprint.windows[0] for length in lengths) - 1,
        "window_rungs_at": blueprint.array(np.array([lengths.index(h) for h in blueprint.windows], INT)),
        "kept_at": blueprint.state(FLOAT, channels * len(blueprint.windows) * _KEPT),
        "mask": size - 1,
        "places_at": blueprint.state(INT, len(lengths)),
        "lessons_at": blueprint.state(LESSON, channels * len(lengths)),
        "pulses_at": blueprint.state(PULSE, channels),
        "jolts_at": blueprint.state(INT, channels * size),
    }


@inline
def lessons_of(ladder: View, series: View, channel: int) -> View:
    return at(LESSON, series, ladder.lessons_at)[channel * ladder.rungs]


@inline
def rung_of(run: View, ladder: View, number: int) -> int:
    return at(INT, run, ladder.window_rungs_at)[number]


@inline
def _kept_of(run: View, ladder: View, series: View, channel: int, number: int) -> Floats:
    return at(FLOAT, series, ladder.kept_at + 8 * _KEPT * (channel * run.window_count + number))


@inline
def keep_dispersions(run: View, ladder: View, series: View, number: int) -> None:
    """Call every half window."""
    slot = series.ticks // (windows_of(run)[number].h >> 1) % _KEPT
    for channel in range(run.component_count):
        lesson = lessons_of(ladder, series, channel)[rung_of(run, ladder, number)]
        _kept_of(run, ladder, series, channel, number)[slot] = lesson.dispersion


@inline
def _learnt(run: View, ladder: View, series: View, channel: int, number: int, place: int) -> float:
    """A change too faint for the small windows passes for noise on their rungs. A larger one asks what was before."""
    lessons = lessons_of(ladder, series, channel)
    if number == 0:
        return lessons[rung_of(run, ladder, 0)].dispersion
    kept = _kept_of(run, ladder, series, channel, number)[place // (windows_of(run)[number].h >> 1) % _KEPT]
    return greater(kept if kept else lessons[rung_of(run, ladder, number)].dispersion, lessons[ladder.short].dispersion)


@inline
def feel_pulse(ladder: View, series: View, channel: int, time: float) -> None:
    pulse = at(PULSE, series, ladder.pulses_at)[channel]
    if pulse.events:
        gap, share = time - pulse.last, 1 / pulse.events
        # The small terms keep a long run of ties from fading into denormal numbers.
        pulse.mean += (gap + 1e-100 - pulse.mean) * share
        pulse.square += (gap * gap + 1e-190 - pulse.square) * share
    pulse.events, pulse.last = lesser(pulse.events + 1, _PULSE_MEMORY), time


@inline
def _regularity(ladder: View, series: View, channel: int) -> float:
    """Near 1 for a heartbeat, whose counts differ by one through rounding alone, and 0 for irregular events."""
    pulse = at(PULSE, series, ladder.pulses_at)[channel]
    return greater(1 - 2 * (pulse.square / pulse.mean**2 - 1) - (6 / pulse.events) ** 2, 0.0)


@inline
def _jolts_of(ladder: View, series: View, channel: int) -> View:
    """Running totals of the squared differences between neighbouring cells. They may wrap around."""
    return at(INT, series, ladder.jolts_at + 8 * channel * (ladder.mask + 1))


@inline
def note_jolt(grid: View, ladder: View, series: View, channel: int, place: int) -> None:
    jolts = _jolts_of(ladder, series, channel)
    now, last = count_in(grid, series, channel, place, place + 1), count_in(grid, series, channel, place - 1, place)
    jolts[(place + 1) & ladder.mask] = jolts[place & ladder.mask] + np.int64(now - last) ** 2 * (place > 0)


@inline
def local_variance(grid: View, ladder: View, series: View, channel: int, start: int, place: int, end: int) -> float:
    """Of a stretch's count, by its own roughness. A lone burst adds its size to it, and a step at ``place`` nothing."""
    jolts, mask = _jolts_of(ladder, series, channel), ladder.mask
    variance = (jolts[end & mask] - jolts[(place + 1) & mask] + jolts[place & mask] - jolts[start & mask]) / 2
    rounding = lesser(count_in(grid, series, channel, start, end), (end - start) / 2)
    return variance - _regularity(ladder, series, channel) * lesser(variance, rounding)


@kernel
def dispersion_of(
    run: View, grid: View, ladder: View, series: View, channel: int, number: int, start: int, place: int, end: int
) -> float:
    """What the squared contrast at a place is to be divided by. One event more or less is never news.

    A stretch that is clearly rougher than the past has a noise of its own. That is hardly known, so it gets a margin.
    """
    count = greater(count_in(grid, series, channel, start, end), 1.0)
    learnt = _learnt(run, ladder, series, channel, number, place)
    local = local_variance(grid, ladder, series, channel, start, place, end) / count
    return greater(learnt, 2 * local - _ROUGHER * learnt) + 1 / count


@inline
def place_to_look_at(run: View, ladder: View, series: View, rung: int) -> int:
    """The middle of the rung's next two stretches, or 0 if no look is due.

    Looks lag behind, and wait a while for pending changes, because those that would see a change are left out.
    """
    length, places = at(INT, run, ladder.lengths_at)[rung], at(INT, series, ladder.places_at)
    is_short, stride = rung <= ladder.short, greater(length >> 1, 1)
    newest = series.ticks - length - (0 if is_short else length)
    oldest = newest - 3 * windows_of(run)[0 if is_short else run.window_count - 1].h // 2
    if places[rung] > (oldest if series.busy else newest) or newest < length:
        return 0
    dropped = newest - 2 * stride if is_short and not series.busy else oldest - 1
    place = greater(places[rung], greater(length, dropped // stride * stride))
    places[rung] = place + stride
    if series.latest > place - length:
        since, until = regime_around(run, series, place)
        if since > place - length or until < place + length:
            return 0
    return place


@kernel
def look(run: View, grid: View, ladder: View, series: View, channel: int, rung: int, place: int) -> float:
    """Learns from one look, and returns its score."""
    length, lesson = at(INT, run, ladder.lengths_at)[rung], lessons_of(ladder, series, channel)[rung]
    count = count_in(grid, series, channel, place - length, place + length)
    if not count:
        return 0.0
    seen = contrast(grid, series, channel, place - length, place, place + length, PEARSON)
    square = abs(seen) - _regularity(ladder, series, channel) * lesser(abs(seen), 1 / count)
    square = lesser(square, _CLIP * greater(lesson.dispersion, 1.0 if lesson.looks < _PRIOR else 1 / count))
    lesson.looks = lesser(lesson.looks + 1, _MEMORY)
    lesson.mean += (square + 1e-40 - lesson.mean) / lesson.looks
    lesson.recent += (lesser(square, 4 * lesson.recent + 4 / count) + 1e-40 - lesson.recent) / _RECENT
    if lesson.recent > _STALE * lesson.mean:
        lesson.mean, lesson.looks = lesson.recent, lesser(lesson.looks, _RECENT)
    return math.copysign(math.sqrt(square / (lesson.dispersion + 1 / count)), seen)


@kernel
def climb(ladder: View, series: View, channel: int) -> None:
    """Sets each rung's dispersion, which only chance may put below that of a shorter one."""
    lessons = lessons_of(ladder, series, channel)
    first = below = further = floor = lessons[0].dispersion = lessons[0].mean + 1e-40
    growth = 1.0
    for rung in range(1, ladder.rungs):
        lesson = lessons[rung]
        weight, chance = lesson.looks + _PRIOR, 1 + 1.5 / math.sqrt(lesson.looks + 1)
        own = (lesson.looks * lesson.mean + _PRIOR * below * growth) / weight + 1e-40
        growth, below, further = lesser(greater(own / (further * chance), 1.0), _MOST_GROWTH), own, below
        # Where the dispersion has been seen to grow with the length, a guess may fall far short.
        doubt = lesser(greater(own / (first * chance) - 1, 0.0), 1.0)
        # Where it has not, an excess that chance explains is left out.
        excess = greater(own / floor - 1, 1e-9)
        believed = floor * (1 + greater(excess - (1 - doubt) * _LUCK / (weight * excess), 0.0))
        lesson.dispersion = believed * (1 + doubt * _PRIOR / weight)
        floor = greater(believed / math.sqrt(chance), floor)
