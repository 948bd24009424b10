"""The stage in front of the scores for ``noise="auto"``: it whitens a stream of numbers and clips its spikes.

A sample, less ``phi`` times the one before, is clipped to within ``limit`` of the median of the last five. So a lone
spike is cut down, and a lasting shift passes from its third sample on. Both parameters are learnt as the stream goes.
When one moves, the whole ring is made again with it, because a double window whose halves were treated differently
would show a change that is not in the data.
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.compiling import bulk, inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import Blueprint, ring_size
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.persistence import BLOCK, PERSISTENCE, add_block, block_ratio, coefficient, is_negligible
from streamcpd.kernels.stretches import median
from streamcpd.kernels.sums import fill

CONDITIONING_PLAN = record(mask=INT, state_at=INT, state_size=INT, scratch_at=INT, pause=INT)
STREAM = record(
    phi=FLOAT,
    limit=FLOAT,
    y1=FLOAT,  # the last whitened samples, before clipping
    y2=FLOAT,
    y3=FLOAT,
    y4=FLOAT,
    # The mean distance from the median of five, among those that are not 0, so that it is not 0 for counts.
    scale=FLOAT,
    weight=FLOAT,
    distances=FLOAT,  # this and the next two: since the last refresh
    moved=INT,
    far=INT,
    stillness=FLOAT,  # the share of samples that equal their median of five: a fifth for continuous noise
    remade_at=INT,
    persistence=PERSISTENCE,
)

# `refresh` wants to be called after every so many ticks.
BEAT = 16
# A lasting shift reaches the clean ring whole only this many samples late.
LAG = 2
_LIMIT = 4.0  # scales
_FAR = 3.0
_MEMORY = 256.0
_FEWEST_MOVES = 6
_TIED, _SPARSE = 0.3, 0.5

# Up to the next second beat, so that it never wraps around a ring. `whitened` starts with the four samples before.
PREVIEW = record(clean=(FLOAT, 2 * BEAT), distances=(FLOAT, 2 * BEAT), whitened=(FLOAT, 4 + 2 * BEAT))


def lay_out_conditioning(blueprint: Blueprint, components: int = 1) -> dict[str, Any]:
    largest = blueprint.windows[-1]
    size = ring_size(max(2 * largest + largest // 2, 255))
    state = record(stream=STREAM, raw=(FLOAT, size), clean=(FLOAT, size))
    return {
        "mask": size - 1,
        "state_at": blueprint.state(state, components),
        "state_size": state.itemsize,
        "scratch_at": blueprint.workspace(FLOAT, 2 * size),
        "pause": size // 8,  # between two remakings, which keeps their cost O(1) a sample
    }


@inline
def stream_of(plan: View, series: View, component: int) -> View:
    return at(STREAM, series, plan.state_at + component * plan.state_size)


@inline
def raw_of(stream: View) -> Floats:
    return at(FLOAT, stream[1], 0)


@inline
def clean_of(plan: View, stream: View) -> Floats:
    return at(FLOAT, stream[1], 8 * (plan.mask + 1))


@inline
def _middle_of_five(y: float, a: float, b: float, c: float, d: float) -> float:
    low, high = greater(lesser(a, b), lesser(c, d)), lesser(greater(a, b), greater(c, d))
    return greater(lesser(low, high), lesser(greater(low, high), y))


@inline
def _clipped(y: float, middle: float, limit: float) -> float:
    return lesser(greater(y, middle - limit), middle + limit)


@kernel
def begin(plan: View, stream: View, x: float) -> None:
    fill(raw_of(stream), plan.mask, x)
    fill(clean_of(plan, stream), plan.mask, x)
    stream.y1 = stream.y2 = stream.y3 = stream.y4 = x


@inline
def condition(plan: View, stream: View, place: int, x: float) -> float:
    """Puts the sample at ``place`` into both rings, and returns the clean one."""
    y = x - stream.phi * raw_of(stream)[(place - 1) & plan.mask]
    middle = _middle_of_five(y, stream.y1, stream.y2, stream.y3, stream.y4)
    stream.y1, stream.y2, stream.y3, stream.y4 = y, stream.y1, stream.y2, stream.y3
    distance, far = abs(y - middle), _FAR * stream.scale
    stream.distances += lesser(distance, far)
    stream.moved += distance > 0
    stream.far += distance > far
    clean = _clipped(y, middle, stream.limit)
    raw_of(stream)[place & plan.mask], clean_of(plan, stream)[place & plan.mask] = x, clean
    return clean


@bulk
def preview(plan: View, stream: View, place: int, values: Floats, count: int, ahead: View) -> None:
    """What ``condition`` would make of the samples from ``place`` on, several at a time. The stream stays as it is."""
    last, phi, limit = raw_of(stream)[(place - 1) & plan.mask], stream.phi, stream.limit
    a, b, c, d = stream.y1, stream.y2, stream.y3, stream.y4
    ahead.whitened[0], ahead.whitened[1], ahead.whitened[2], ahead.whitened[3] = d, c, b, a
    for number in range(count):
        x = values[number]
        y = x - phi * last
        middle = _middle_of_five(y, a, b, c, d)
        ahead.whitened[number + 4], ahead.distances[number] = y, abs(y - middle)
        ahead.clean[number] = _clipped(y, middle, limit)
        last, a, b, c, d = x, y, a, b, c


@bulk
def accept(plan: View, stream: View, place: int, values: Floats, count: int, ahead: View) -> None:
    """Takes in the first samples of a preview. The caller has put them into the clean ring."""
    raw, far = at(FLOAT, raw_of(stream), 8 * (place & plan.mask)), _FAR * stream.scale
    distances, moved, beyond = stream.distances, stream.moved, stream.far
    for number in range(count):
        raw[number], distance = values[number], ahead.distances[number]
        moved, beyond = moved + (distance > 0), beyond + (distance > far)
    for number in range(count):
        distances += lesser(ahead.distances[number], far)
    stream.distances, stream.moved, stream.far = distances, moved, beyond
    last = at(FLOAT, ahead.whitened, 8 * count)
    stream.y4, stream.y3, stream.y2, stream.y1 = last[0], last[1], last[2], last[3]


@kernel
def refresh(run: View, plan: View, stream: View, ticks: int) -> bool:
    """Learns from a finished block. If it says True, the clean ring is new, and sums over it must be rebuilt."""
    if ticks % BLOCK and ticks > BLOCK:
        return False
    scratch, count = at(FLOAT, run, plan.scratch_at), lesser(ticks, BLOCK)
    _learn_scale(plan, stream, ticks, count, scratch)
    limit, phi, state = _LIMIT * stream.scale if stream.weight >= _FEWEST_MOVES else 0.0, stream.phi, stream.persistence
    ratio = math.nan
    if limit > 0:
        block = at(FLOAT, raw_of(stream), 8 * ((ticks - count) & plan.mask))  # the ring holds whole blocks
        ratio = block_ratio(block, count, limit / math.sqrt(1 + lesser(phi, 0.0)), scratch)
    if not math.isnan(ratio):
        if count == BLOCK:
            add_block(state, ratio, scratch)
            phi = coefficient(state.mean, state.weight)
        else:  # a short block reads lower
            phi = coefficient(ratio + (1 + 2 * greater(ratio, 0.0)) * (2 / count - 2 / BLOCK), count / BLOCK)
        if stream.stillness > _TIED and is_negligible(state):
            phi = 0.0

    moved = abs(phi - stream.phi) > 0.025 * (1 - phi) or not 0.75 * limit <= stream.limit <= 1.25 * limit
    if not moved or ticks - stream.remade_at < lesser(plan.pause, ticks >> 2):
        return False
    stream.phi, stream.limit, stream.remade_at = phi, limit, ticks
    remake(plan, stream, ticks)
    return True


@inline
def echoes(stream: View) -> bool:
    """Whether whitening gives each of a few rare values an echo. Two scores then count the same event twice."""
    return stream.phi != 0 and stream.stillness > _SPARSE


@inline
def _learn_scale(plan: View, stream: View, ticks: int, count: int, scratch: Floats) -> None:
    moved = stream.moved
    stream.stillness += (1 - moved / count - stream.stillness) * greater(count / ticks, 0.1)
    if moved:
        mean = stream.distances / moved
        stale = moved >= 8 and (2 * stream.far > moved or 4 * mean < stream.scale)
        if stale or stream.weight < _FEWEST_MOVES or ticks <= BLOCK:
            usual = _usual_distance(raw_of(stream), plan.mask, ticks, count, stream.phi, scratch)
            known = stream.weight > 0 and moved < 8 and ticks > BLOCK
            stream.scale = lesser(usual, stream.scale) if known else usual
            stream.weight = stream.weight + moved if known or ticks <= BLOCK else float(moved)
        else:
            stream.weight = lesser(stream.weight + moved, _MEMORY)
            stream.scale += (mean - stream.scale) * moved / stream.weight
    stream.distances, stream.moved, stream.far = 0.0, 0, 0


@inline
def _usual_distance(raw: Floats, mask: int, end: int, count: int, phi: float, scratch: Floats) -> float:
    moved = 0
    a = b = c = d = raw[(end - count - 1) & mask] - phi * raw[(end - count - 2) & mask]
    for place in range(end - count - 4, end):
        y = raw[place & mask] - phi * raw[(place - 1) & mask]
        scratch[moved] = abs(y - _middle_of_five(y, a, b, c, d))
        moved += scratch[moved] > 0 and place >= end - count
        a, b, c, d = y, a, b, c
    return 1.2 * median(scratch, moved) if moved else 0.0


@bulk
def remake(plan: View, stream: View, ticks: int) -> None:
    """Makes the clean ring from the raw one."""
    raw, clean, mask, phi, limit = raw_of(stream), clean_of(plan, stream), plan.mask, stream.phi, stream.limit
    # The oldest samples lack the past that the median needs, and borrow the next ones.
    start = greater(ticks - mask, 1)
    a = raw[(start + 1) & mask] - phi * raw[start & mask]
    b = raw[(start + 2) & mask] - phi * raw[(start + 1) & mask]
    c = raw[(start + 3) & mask] - phi * raw[(start + 2) & mask]
    d = raw[(start + 4) & mask] - phi * raw[(start + 3) & mask]
    for place in range(start, ticks):
        y = raw[place & mask] - phi * raw[(place - 1) & mask]
        clean[place & mask] = _clipped(y, _middle_of_five(y, a, b, c, d), limit)
        a, b, c, d = y, a, b, c
    for place in range(ticks - mask - 1, start):
        clean[place & mask] = clean[(start + 1) & mask]
    stream.y1, stream.y2, stream.y3, stream.y4 = a, b, c, d
