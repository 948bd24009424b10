"""Learns how far a level and its spread swing by themselves, which is the least that an unusual change must exceed.

A real series wanders, and so has many true changes that are small beside its swings over a week. They are reported,
but are not unusual. Steady noise has no swings, and there the smallest change is.
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.layout import RELEARN
from streamcpd.kernels.core.pipeline import EvidenceSource
from streamcpd.kernels.core.severity import LASTING, SPREAD, is_news, shifts_of
from streamcpd.kernels.noise.prewhitening import stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.runtime.compiling import bulk, inline
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import WIDTH, greater, lanes_of, lesser, summed_in_order
from streamcpd.kernels.stats.stretches import TINY, four_from, middle_of_three

# Running means over blocks: of their means and sds, of the squared distances from those, and of their variances.
_SWINGS = record(blocks=FLOAT, mean=FLOAT, sd=FLOAT, mean_swing=FLOAT, recent=FLOAT, sd_swing=FLOAT, variance=FLOAT)
_PARAMS = record(states_at=INT)

_BLOCK = 64  # ticks
_FOLLOW = 0.06  # of a block, in the level that swings are measured from. Less also counts the swings of days
_RECENT, _STALE = 12.0, 3.0  # a swing is at most so many times that of so many last blocks, or what made it has stopped
_LAG = 2  # blocks, so that a change does not raise its own floor before it is confirmed
_MEMORY = 128.0  # blocks. More remembers rarer swings, and incidents
# Of what the noise alone gives a block's mean, so much more is still no swing; and so much over the root of the blocks.
_CHANCE, _CHANCE_OF_FEW = 0.5, 6.0
_SMOOTHING = 2.7  # the long-run variance of white noise's running medians, over their variance
_MOST_PHI = 0.5  # persistence beyond this is a swing, and not noise
_LEVEL = 16.0  # swings, that a change of level must exceed. More pages less, and misses more
_SPREAD = 7.0  # the same for a change of spread
_WINSOR = 25.0  # times a squared swing, at which one block stops counting


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    states_at = blueprint.state("swings", _SWINGS, blueprint.width)
    blueprint.touches("swings", every=_BLOCK)
    blueprint.touches("shifts", "floor", every=_BLOCK)
    blueprint.touches_ring("samples", range(_LAG * _BLOCK, (_LAG + 1) * _BLOCK + 1, 8), every=_BLOCK)
    return {"states_at": states_at}


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    state = at(_SWINGS, series, params.swings.states_at)[component]
    if run.rewritten == RELEARN:
        state.blocks = 0.0
        for end in range(series.ticks - params.samples.mask + _BLOCK, series.ticks - _LAG * _BLOCK, _BLOCK):
            _learn(run, params, series, component, state, end)
    elif series.ticks % _BLOCK == 0:
        _learn(run, params, series, component, state, series.ticks - _LAG * _BLOCK)


@bulk
def _learn(run: View, params: View, series: View, component: int, state: View, end: int) -> None:
    if end < _BLOCK:
        return
    mean, sd = _smoothed(ring_of(params, series, component), params.samples.mask, end - _BLOCK, end)
    if state.blocks and is_news(
        run, series, end - 2 * _BLOCK, end
    ):  # the blocks after it are compared with the new level
        state.mean, state.sd = mean, sd
        return
    state.blocks = lesser(state.blocks + 1, _MEMORY)
    if state.blocks == 1:
        state.mean, state.sd, state.mean_swing, state.sd_swing = mean, sd, 0.0, 0.0
    share, phi = 1 / state.blocks, lesser(greater(stream_of(params, series, component).phi, 0.0), _MOST_PHI)
    known = state.variance > 2 * TINY and state.blocks > 1
    most = _WINSOR * greater(state.mean_swing, state.variance) if known else math.inf
    off, wider, chance = mean - state.mean, sd - state.sd, greater((1 + phi) / (1 - phi) + 1, _SMOOTHING) / _BLOCK
    swing = off * off - chance * sd * sd
    state.mean_swing += (lesser(greater(swing, -chance * most), most) + TINY - state.mean_swing) * share
    state.recent += (lesser(greater(swing, 0.0), most) + TINY - state.recent) * greater(share, 1 / _RECENT)
    state.mean_swing = lesser(state.mean_swing, _STALE * state.recent)
    state.sd_swing += (lesser(wider * wider, most) + TINY - state.sd_swing) * share
    state.variance += (lesser(sd * sd, most) + TINY - state.variance) * share
    # A gross step counts once: the blocks after it are compared with the new level.
    state.mean += off if swing > most else off * greater(share, _FOLLOW)
    state.sd += lesser(greater(wider, -math.sqrt(most)), math.sqrt(most)) * share
    doubt = (_CHANCE + _CHANCE_OF_FEW * math.sqrt(share)) * chance * state.variance
    shifts_of(run, series, component, LASTING).floor = _LEVEL * math.sqrt(greater(state.mean_swing - doubt, 0.0))
    shifts_of(run, series, component, SPREAD).floor = _SPREAD * math.sqrt(state.sd_swing)


@inline
def _smoothed(ring: Floats, mask: int, start: int, end: int) -> tuple[float, float]:
    """The mean and sd of the running median of three, to which a spike is no swing."""
    a, b, c = ring[start & mask], ring[(start + 1) & mask], ring[(start + 2) & mask]
    centre, sums = middle_of_three(b, c, a), lanes_of(0.0, 0.0, 0.0, 0.0)
    last, second_last = lanes_of(b, a, b, c), lanes_of(c, b, a, b)  # the first two borrow the next ones as their past
    for place in range(start, end, WIDTH):
        if place > start:
            last, second_last = four_from(ring, mask, place - 1), four_from(ring, mask, place - 2)
        off = middle_of_three(last, second_last, four_from(ring, mask, place)) - centre
        sums = summed_in_order(sums, off, off * off, off, off)
    total, squares = sums[0], sums[1]
    mean = total / (end - start)
    return centre + mean, math.sqrt(greater(squares / (end - start) - mean * mean, 0.0))


SOURCE = EvidenceSource(name="swings", params=_PARAMS, lay_out=_lay_out, refresh=_refresh)
