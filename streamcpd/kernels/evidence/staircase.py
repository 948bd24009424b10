"""Recognises a counter that moves so rarely that each of its steps looks like a change between two constants."""

from __future__ import annotations

from typing import Any

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.core.layout import CHANGE
from streamcpd.kernels.core.pipeline import EvidenceSource
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.runtime.compiling import kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser

STAIRCASE = record(stairs=INT, rise=FLOAT)  # the changes in a row that only climbed, or only fell, and their mean size

_PARAMS = record(state_at=INT)
_REPORTED = 8  # stairs. Fewer quietens a counter sooner, and mutes a level that only happens to step one way
_LEAP = 8.0  # usual rises, beyond which a step is news again


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    return {"state_at": blueprint.state("staircase", STAIRCASE)}


@kernel
def _is_one_more_stair(run: View, params: View, series: View, event: View) -> bool:
    """Whether the samples around an event only go on as the last changes did. A change is remembered."""
    staircase, ring, mask = (
        at(STAIRCASE, series, params.staircase.state_at),
        ring_of(params, series, 0),
        params.samples.mask,
    )
    reach = greater(event.window, windows_of(run).h)
    start, end = greater(event.place - reach, series.ticks - mask), lesser(event.place + reach, series.ticks)
    highest = lowest = 0.0
    for place in range(start + 1, end):
        step = ring[place & mask] - ring[(place - 1) & mask]
        highest, lowest = greater(highest, step), lesser(lowest, step)
    if not (highest or lowest):  # a slow change may be placed between two stairs
        return staircase.stairs >= _REPORTED
    rise = 0.0 if highest and lowest else highest + lowest
    alike = staircase.stairs > 0 and 0 < rise / staircase.rise < _LEAP
    known = alike and staircase.stairs >= _REPORTED
    if event.kind == CHANGE:
        staircase.stairs = staircase.stairs + 1 if alike else int(rise != 0)
        staircase.rise += (rise - staircase.rise) / lesser(greater(staircase.stairs, 1), _REPORTED)
    return known


VETO = EvidenceSource(name="staircase", params=_PARAMS, lay_out=_lay_out, vetoes=_is_one_more_stair)
