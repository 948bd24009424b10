"""Judges a window's peak in clean samples: where the change lies, and whether it is one.

A peak may also be the flank of a neighbouring change, slow wander of the noise, or a slope. A slope is reported when
it begins. While it lasts, only a sharp step on top of it is.
"""

from __future__ import annotations

import math

from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.layout import ALARM, CHANGE
from streamcpd.kernels.core.ticks import earliest_place
from streamcpd.kernels.noise.prewhitening import LAG, LIMIT, stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, Floats, View, at
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.shapes import (
    CLEAR_STEP,
    LEAST_SIDE,
    SHARP,
    left_by_line,
    passes_batch_means,
    pooled_scores,
    remove_slope,
    sharpness_of,
    snap,
    typical,
)
from streamcpd.kernels.stats.stretches import best_split, contrast_apart, locate

NOWHERE, _SLOPE = -1, -2
# The sharpness below which a change is a slope.
_SMOOTH = 0.05
_SLOPE_MEMORY = 16  # largest windows for which a slope is the same one. More reports a ramp less often
_SLOPE_LASTS = 3  # windows after a slope's last peak, in which a new one is still judged as on it
_ON_SLOPE = 3.0  # squared thresholds that a step on a slope must pass, as it was searched for in all the ring
_OF_BATCH_MEANS = 0.75  # of the squared threshold. More drops more wander, and more true steps in it
_UNEQUAL = 3  # times, by which one side of a tested split may be longer
_PARTED = 0.2  # the share of the variance left within the sides, below which their score is raised


@kernel
def place_change(
    run: View,
    params: View,
    series: View,
    clean: Floats,
    histories: View,
    number: int,
    event: View,
    variance_counts: bool,
) -> tuple[int, int, int]:
    """The start of the old regime's data, the split or ``NOWHERE``, and the end of the new one's."""
    mask, ticks, peak = params.samples.mask, series.ticks, event.place
    history, h = histories[number], windows_of(run)[number].h
    since, until = regime_around(run, series, peak)
    oldest = greater(since + LAG if since else 0, ticks - mask)
    start, end = greater(peak - h - h // 2, oldest), lesser(peak + h + h // 2, until)
    bars = (
        run.threshold * run.threshold * history.mean.factor,
        run.threshold * run.threshold * history.variance.factor if variance_counts else math.inf,
    )

    split = _SLOPE
    if not (history.sloped_at and ticks - history.sloped_at < _SLOPE_LASTS * h):
        start, split, end = _near_peak(run, series, histories, number, event, clean, mask, start, end, bars)
    if split != _SLOPE:
        return start, split, end
    if event.kind == ALARM:
        return start, NOWHERE, end
    history.sloped_at = ticks
    return _on_slope(run, series, h, clean, mask, at(FLOAT, run, params.samples.scratch_at + 8 * (mask + 1)), bars)


@inline
def _near_peak(
    run: View,
    series: View,
    histories: View,
    number: int,
    event: View,
    clean: Floats,
    mask: int,
    start: int,
    end: int,
    bars: tuple[float, float],
) -> tuple[int, int, int]:
    history, h, peak = histories[number], event.window, event.place
    crowded = start > peak - h or end < peak + h
    margin = greater(h // 4 if crowded else h // 16, 2)
    first = greater(greater(peak - h // 2, start + margin), earliest_place(run, series))
    last = lesser(end if event.kind == ALARM else peak + h // 2, end - margin)
    if first > last:
        return start, NOWHERE, end
    split = _likeliest(clean, mask, start, end, first, last, bars)
    if split == last:  # a huge step saturates the statistic, which may then peak well before it
        last = end - margin
        split = _likeliest(clean, mask, start, end, split, last, bars)
    if crowded and not _stands(clean, mask, start, split, end, bars, 1.0):
        return start, NOWHERE, end
    mean, variance = pooled_scores(clean, mask, start, split, end)
    in_mean = mean / bars[0] > variance / bars[1]
    sloped = (
        in_mean and left_by_line(clean, mask, start, end)[0] < best_split(clean, mask, start, end, first, last, 0.0)[1]
    )
    start, end = _own_stretch(clean, mask, start, split, end)
    sharpness = sharpness_of(clean, mask, start, split, end)
    if sloped or sharpness < _SMOOTH:
        if not _is_new_slope(run, series, history, h):
            return start, _SLOPE, end
        if event.kind == CHANGE:
            history.sloped_at = series.ticks
    if in_mean and not passes_batch_means(
        clean, mask, start, split, end, _OF_BATCH_MEANS * run.threshold * run.threshold
    ):
        return start, NOWHERE, end
    if not sloped and sharpness > SHARP and event.kind == CHANGE:
        for each in range(run.window_count):
            histories[each].stepped_at = greater(histories[each].stepped_at, split)
    return start, split, end


@inline
def _on_slope(
    run: View, series: View, h: int, clean: Floats, mask: int, level: Floats, bars: tuple[float, float]
) -> tuple[int, int, int]:
    """The peak says nothing of the place. All of the ring is searched, so that a staircase shows as one slope."""
    start, end, margin = greater(series.ticks - mask, 0), series.ticks, greater(h // 4, 2)
    if not remove_slope(clean, mask, start, end, level):
        return start, NOWHERE, end
    split = _likeliest(level, mask, start, end, start + 2, end - 2, bars)
    since, until = regime_around(run, series, split)
    found = (
        greater(greater(since, start) + margin, earliest_place(run, series)) <= split <= until - margin
        and sharpness_of(level, mask, start, split, end) > SHARP
        and _stands(level, mask, start, split, end, bars, _ON_SLOPE)
    )
    return split - margin, split if found else NOWHERE, split + margin


@inline
def _is_new_slope(run: View, series: View, history: View, h: int) -> bool:
    memory = _SLOPE_MEMORY * windows_of(run)[run.window_count - 1].h
    recent = history.sloped_at > 0 and series.ticks - history.sloped_at < memory
    return history.calm_at > series.latest + h and not recent


@kernel
def _likeliest(ring: Floats, mask: int, start: int, end: int, first: int, last: int, bars: tuple[float, float]) -> int:
    if bars[1] < math.inf:
        return locate(ring, mask, start, end, first, last)
    return best_split(ring, mask, start, end, first, last, 0.0)[0]


@kernel
def _stands(ring: Floats, mask: int, start: int, split: int, end: int, bars: tuple[float, float], times: float) -> bool:
    """Tests a split on its own. Very unequal sides would let one outlier pass it."""
    start, end = greater(start, split - _UNEQUAL * (end - split)), lesser(end, split + _UNEQUAL * (split - start))
    mean, variance = pooled_scores(ring, mask, start, split, end)
    left = lesser(greater(1 - (mean + variance) / (end - start), 1e-9) / _PARTED, 1.0)
    return mean / bars[0] + variance / bars[1] > times * left


@inline
def _own_stretch(ring: Floats, mask: int, start: int, split: int, end: int) -> tuple[int, int]:
    """Cuts off what lies beyond a further clear step on either side, such as the end of a short burst."""
    if split - start > 2 * LEAST_SIDE:
        earlier, left = best_split(ring, mask, start, split - LAG, start + 1, split - LEAST_SIDE, 0.0)
        start = earlier if left < CLEAR_STEP else start
    if end - split > 2 * LEAST_SIDE:
        later, left = best_split(ring, mask, split + LAG, end, split + LEAST_SIDE, end - 1, 0.0)
        end = later - LAG if left < CLEAR_STEP else end
    return start, end


@kernel
def measure(
    run: View, params: View, series: View, component: int, start: int, split: int, end: int, reach: int
) -> tuple[int, tuple[float, float], tuple[float, float]]:
    """The split, and the raw mean and sd on either side. A clear step is moved by up to ``reach`` to its sample."""
    raw, mask = ring_of(params, series, component), params.samples.mask
    noise, scratch = stream_of(params, series, component).limit / LIMIT, at(FLOAT, run, params.samples.scratch_at)
    before, after = typical(raw, mask, start, split, noise, scratch), typical(raw, mask, split, end, noise, scratch)
    if reach and abs(after[0] - before[0]) > before[1] + after[1]:
        first = greater(greater(split - reach - LAG, start + 1), earliest_place(run, series))
        split = snap(raw, mask, first, lesser(split + reach, end - 1), before[0], after[0])
        before, after = typical(raw, mask, start, split, noise, scratch), typical(raw, mask, split, end, noise, scratch)
    return split, before, after


@inline
def contrast_after_lag(clean: Floats, mask: int, start: int, split: int, end: int) -> tuple[float, float]:
    """Messer's E and V at a split, without the samples that clipping holds back."""
    return contrast_apart(clean, mask, start, split, split + LAG if split + 2 * LAG < end else split, end)
