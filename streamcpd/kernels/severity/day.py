"""The usual day: what a series does in each half hour, and how much it scatters then.

It is plainer than the detectors' season, and does not follow a change. That is its use: it still says what was expected
before an outage, many hours into it. A bin moves only where two days in a row agree, and not while the series is away.
"""

from __future__ import annotations

import math

from streamcpd.kernels.core.calendar import DAY, utc_offset
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import View
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.severity.state import BINS, is_creeping, packed
from streamcpd.kernels.stats.stretches import middle_of_three

BIN_LENGTH = DAY / BINS
HOUR = BINS // 24  # in bins
_OFFSET_BINS, _OFFSET_SAMPLES = 6, 12  # that the running offset rests on, at least
_SPREAD_DAYS, _MOST_GROWTH = 5.0, 3.0  # of a bin's spread: its memory, and how much larger one day counts at most
_NEW_SHAPE = 4.0  # spreads, from which a bin moves all the way at once, and not half of it
_SCATTER = 4.5  # mean residuals, within which nearly all samples of normal noise lie
_QUIETEST = 0.1  # of the mean spread, added to each bin's. Less sees more at night, and takes more noise for news


@inline
def usual_in(watch: View, number: int) -> float:
    """A bin's level, or NaN if it has none."""
    return watch.origin + watch.unit * watch.bins[(number + BINS) % BINS].usual


@inline
def open_bin(run: View, watch: View, clock: float) -> None:
    """Learns from the open bin, and moves on to the clock's."""
    if watch.bin_count:
        _close(watch, watch.bins[watch.bin % BINS])
    position = (clock + utc_offset(run, clock)) / BIN_LENGTH
    number = int(math.floor(position) % BINS)
    watch.bin, watch.opened = number, clock - (position - math.floor(position)) * BIN_LENGTH
    usual, watch.slope, watch.gain, watch.outlook.scatter = usual_in(watch, number), 0.0, 1.0, math.inf
    if math.isnan(usual):
        return
    if not watch.known:
        watch.known, watch.offset, watch.spell.offset, watch.means = 1, 0.0, 0.0, 0.0 * watch.means
    # Van Leer's limiter follows a wave, and leaves a job's edges sharp.
    before, after = usual - usual_in(watch, number - 1), usual_in(watch, number + 1) - usual
    watch.slope = 2 * before * (after / (before + after)) if before * after > 0 else 0.0
    watch.usual = usual - 0.5 * watch.slope * greater(1 - watch.step / BIN_LENGTH, 0.0)
    own = watch.bins[number].spread
    near = (watch.bins[(number + BINS - 1) % BINS].spread + watch.bins[(number + 1) % BINS].spread + own) / 3
    if own >= 0 and watch.spread > 0:
        watch.gain = watch.spread / (near + _QUIETEST * watch.spread)
        watch.gain = watch.gain if watch.gain < 1 / _QUIETEST else 1.0
        watch.outlook.scatter = _SCATTER * watch.spread * watch.unit / watch.gain


@inline
def _follow_trend(watch: View, here: View, mean: float) -> None:
    """A filling disk has risen in every bin. Those that are not learnt from must rise too, or they would be edges."""
    rise = middle_of_three(0.0, mean - here.last, mean - here.usual)
    if rise * watch.trend <= 0 != watch.trend:
        watch.trend = 0.0
    elif watch.spell.age < 3 or is_creeping(watch, watch.opened):
        watch.trend += (rise - watch.trend) / BINS
    if abs(mean - here.last) < 2 * abs(watch.trend):  # which takes most of a day
        here.usual = here.last = here.last + middle_of_three(0.0, watch.trend, rise)


@inline
def _close(watch: View, here: View) -> None:
    count = watch.bin_count
    mean, spread = packed(watch, watch.bin_total / count), packed(watch, watch.bin_residuals / count)
    if math.isnan(here.usual):
        here.usual = mean
    elif not watch.spell.plainly:
        _follow_trend(watch, here, mean)
    if watch.spell.age < 3 and not math.isnan(here.last):
        agreed = middle_of_three(here.usual, here.last, mean)
        here.usual = agreed if abs(agreed - here.usual) > _NEW_SHAPE * watch.spread > 0 else (agreed + here.usual) / 2
        if math.isnan(here.spread):
            here.spread = spread
        most = _MOST_GROWTH * greater(here.spread, watch.spread) if watch.spread > 0 else spread
        here.spread += (lesser(spread, most) - here.spread) / _SPREAD_DAYS
    here.last = mean
    if watch.known:
        watch.offset_rate = 1 / greater(_OFFSET_BINS * count, float(_OFFSET_SAMPLES))
    watch.period_count, watch.period_total = watch.period_count + count, watch.period_total + watch.bin_total
    watch.bin_count = watch.bin_total = watch.bin_residuals = 0.0


@kernel
def mean_spread(watch: View) -> float:
    """Of the bins that have one."""
    total = count = 0.0
    for number in range(BINS):
        if watch.bins[number].spread >= 0:
            total, count = total + watch.bins[number].spread, count + 1
    return total / count if count else 0.0


@kernel
def move_day(watch: View, shift: float, as_last_seen: bool) -> None:
    """For a new normal: the usual day becomes the last one, or else moves by ``shift``."""
    before = usual_in(watch, watch.bin)
    for number in range(BINS):
        here = watch.bins[number]
        here.usual = here.last = here.last if as_last_seen else here.usual + packed(watch, shift)
    moved = usual_in(watch, watch.bin) - before if watch.known else 0.0
    if abs(moved) < math.inf:
        watch.usual, watch.offset = watch.usual + moved, watch.offset - moved
