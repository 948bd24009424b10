"""The stage itself. It passes each sample on as it came."""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.layout import PERIODS
from streamcpd.kernels.core.pipeline import Stage
from streamcpd.kernels.core.routine import age_of, clock_of, grow_older
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import View
from streamcpd.kernels.runtime.simd import bits, greater, lesser, where
from streamcpd.kernels.severity.day import BIN_LENGTH, open_bin, usual_in
from streamcpd.kernels.severity.spells import follow
from streamcpd.kernels.severity.state import BINS, LEVEL, STEP, VIEWS, WATCH, watch_of
from streamcpd.kernels.severity.views import JUMP_RATE, forget_extremes, look, together, turn

_BLOCK = 16  # samples. The range lags by one to two blocks, so that an outage's first samples do not widen it
_GAP = 4  # steps
_NAMES = list(WATCH.names or ())
_EACH_SAMPLE = [
    "outlook.severity",
    "outlook.striking",
    "outlook.expected",
    *_NAMES[1 : _NAMES.index("spell")],
    "spell.sign",
]
_EACH_BLOCK = _NAMES[_NAMES.index("bin") : _NAMES.index("judged")]


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    blueprint.set(outlooks_at=blueprint.state("severity", WATCH, blueprint.width), outlook_size=WATCH.itemsize)
    blueprint.touches("severity", *_EACH_SAMPLE)
    blueprint.touches("severity", *_EACH_BLOCK, every=_BLOCK)
    blueprint.touches("age", every=_BLOCK)
    blueprint.touches("age", "period", "turned", timed=True)
    blueprint.touches_item("severity.bins", "severity.bin", 0, 3)
    return {}


@inline
def _prepare(run: View, params: View, series: View, component: int, x: float) -> float:
    watch, clock = watch_of(run, series, component), clock_of(series)
    # A sample that is a little late stays in the open bin.
    if watch.count % _BLOCK == 0 or not -BIN_LENGTH <= clock - watch.opened < BIN_LENGTH:
        _learn(run, series, watch, x, clock)
    usual, outlook = watch.usual + watch.slope * (clock - watch.opened) * (1 / BIN_LENGTH), watch.outlook
    watch.count, outlook.expected = watch.count + 1, usual + watch.offset
    outlook.severity = outlook.striking = 0.0
    quick, slow = look(watch, x, usual)
    strays = (x > watch.top) | (x < watch.bottom) | (abs(x) < watch.zero)
    if (greater(together(watch, quick), quick[STEP]) > 1) | (bits(slow > 1.0) != 0) | strays | (watch.spell.sign != 0):
        follow(run, series, watch, component, x, usual, quick, slow)
    return x


@bulk
def _learn(run: View, series: View, watch: View, x: float, clock: float) -> None:
    if watch.count == 0:
        _begin(watch, x, clock)
    age, new_bin = age_of(run, series), not -BIN_LENGTH <= clock - watch.opened < BIN_LENGTH
    if new_bin:
        before, gap = watch.usual + watch.slope, abs(clock - watch.opened) - BIN_LENGTH
        open_bin(run, watch, clock)
        if gap > greater(BIN_LENGTH, _GAP * watch.step) and watch.step < BIN_LENGTH:
            # The last samples are too old to jump from, except as the usual day has moved since.
            known = not math.isnan(usual_in(watch, watch.bin))
            watch.level = watch.last = watch.level + watch.usual - before if known else x
    if watch.count % _BLOCK == 0:
        watch.top, watch.bottom = watch.next_top, watch.next_bottom
        watch.next_top = greater(watch.centre + watch.quick.highest[LEVEL], watch.top)
        watch.next_bottom = lesser(watch.centre + watch.quick.lowest[LEVEL], watch.bottom)
        if watch.count:  # a gap only doubles it
            watch.step = lesser(abs(clock - watch.block_start) / _BLOCK, 2 * watch.step or math.inf)
        watch.block_start = clock
        # Denormal numbers are slow.
        watch.means = where(greater(watch.means, 0.0 - watch.means) > 1e-250, watch.means, 0.0)
        watch.level, watch.offset = _flushed(watch.level), _flushed(watch.offset)
    young = 4 * (age.turned - age.born) <= 3 * (series.fed - series.skipped - age.born)
    if young or (new_bin and watch.bin <= watch.turned_bin):
        grow_older(run, series)
    watch.turned_bin = watch.bin
    if watch.period != age.period and watch.count:
        turn(watch)
    watch.period = age.period


@inline
def _flushed(x: float) -> float:
    return x if abs(x) > 1e-250 else 0.0


@kernel
def _begin(watch: View, x: float, clock: float) -> None:
    watch.born = clock
    watch.last = watch.centre = watch.level = watch.origin = watch.usual = x
    watch.jump_reach = watch.offset_reach = watch.next_top = math.inf
    watch.next_bottom, watch.offset_rate = -math.inf, JUMP_RATE
    watch.opened = watch.outlook.above = watch.outlook.below = math.nan
    forget_extremes(watch)
    for view in range(VIEWS):
        for slot in range(PERIODS):
            watch.routines[view].up[slot] = watch.routines[view].down[slot] = -math.inf
    for number in range(BINS):
        watch.bins[number].usual = watch.bins[number].last = watch.bins[number].spread = math.nan


STAGE = Stage(name="severity", lay_out=_lay_out, prepare=_prepare)
