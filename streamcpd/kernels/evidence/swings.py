"""Tells the record of what is routine how far a level and its spread swing by themselves.

A real series wanders, and so has many true changes that are small beside its swings over a week. They are reported,
but are not unusual. Steady noise has no swings, and there the smallest change is.
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.layout import RELEARN
from streamcpd.kernels.core.pipeline import Source
from streamcpd.kernels.core.routine import LASTING, SPREAD, set_floor
from streamcpd.kernels.noise.prewhitening import stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import TINY, centre_and_reach, power_sums, scale_for

# Running means over blocks: of their means and sds, of the squared distances from those, and of their variances.
_SWINGS = record(blocks=FLOAT, mean=FLOAT, sd=FLOAT, mean_swing=FLOAT, sd_swing=FLOAT, variance=FLOAT)
_PARAMS = record(states_at=INT)

_BLOCK = 64  # ticks
_LAG = 2  # blocks, so that a change does not raise its own floor before it is confirmed
_MEMORY = 128.0  # blocks. More remembers rarer swings, and incidents
_CHANCE = 1.5  # times what the noise alone gives a block's mean, which is no swing
_LEVEL = 8.0  # swings, that a change of level must exceed. More pages less, and misses more
_SPREAD = 6.0  # the same for a change of spread
_WINSOR = 25.0  # times a squared swing, at which one block stops counting


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    return {"states_at": blueprint.state("swings", _SWINGS, blueprint.width)}


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    state = at(_SWINGS, series, params.swings.states_at)[component]
    if run.rewritten == RELEARN:
        state.blocks = 0.0
        for end in range(series.ticks - params.samples.mask + _BLOCK, series.ticks - _LAG * _BLOCK, _BLOCK):
            _learn(run, params, series, component, state, end)
    elif series.ticks % _BLOCK == 0:
        _learn(run, params, series, component, state, series.ticks - _LAG * _BLOCK)


@kernel
def _learn(run: View, params: View, series: View, component: int, state: View, end: int) -> None:
    if end < _BLOCK:
        return
    ring, mask = ring_of(params, series, component), params.samples.mask
    mean, reach = centre_and_reach(ring, mask, end - _BLOCK, end)
    scale = scale_for(reach, 0.0)
    sd = math.sqrt(power_sums(ring, mask, end - _BLOCK, end, mean, scale)[1] / _BLOCK) / scale
    state.blocks = lesser(state.blocks + 1, _MEMORY)
    if state.blocks == 1:
        state.mean, state.sd, state.mean_swing, state.sd_swing = mean, sd, 0.0, 0.0
    share, phi = 1 / state.blocks, lesser(greater(stream_of(params, series, component).phi, 0.0), 0.5)
    most = (
        _WINSOR * greater(state.mean_swing, state.variance)
        if state.variance > 2 * TINY and state.blocks > 1
        else math.inf
    )
    off, wider = lesser(abs(mean - state.mean), math.sqrt(most)), lesser(abs(sd - state.sd), math.sqrt(most))
    state.mean_swing += (off * off + TINY - state.mean_swing) * share
    state.sd_swing += (wider * wider + TINY - state.sd_swing) * share
    state.variance += (lesser(sd * sd, most) + TINY - state.variance) * share
    state.mean += math.copysign(off, mean - state.mean) * share
    state.sd += math.copysign(wider, sd - state.sd) * share
    chance = _CHANCE * (1 + 4 * math.sqrt(share)) * state.variance * (1 + phi) / (1 - phi) / _BLOCK
    set_floor(run, series, component, LASTING, _LEVEL * math.sqrt(greater(state.mean_swing - chance, 0.0)))
    set_floor(run, series, component, SPREAD, _SPREAD * math.sqrt(state.sd_swing))


SOURCE = Source(name="swings", params=_PARAMS, lay_out=_lay_out, refresh=_refresh)
