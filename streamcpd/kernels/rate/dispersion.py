"""Learns how much the counts of events vary: their variance over their mean, which is 1 for a Poisson stream.

Bursts, clusters and slow wander each show from some length of time on. So there are *scales* from one tick to the
largest window, and each probes the difference between neighbouring stretches of its length. Long scales learn
slowly, and until they have had enough probes they carry on the trend of those below.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, ring_size
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.rate.counts import PEARSON, contrast
from streamcpd.kernels.rate.grid import count_in
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SIGNED, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser

SCALES = record(
    count=INT,
    short=INT,  # the longest scale that is too short for a window's change to show in it
    lengths_at=INT,
    window_scales_at=INT,
    mask=INT,
    places_at=INT,
    estimates_at=INT,
    kept_at=INT,
    gap_moments_at=INT,
    roughness_at=INT,
)
ESTIMATE = record(mean=FLOAT, probes=FLOAT, recent=FLOAT, dispersion=FLOAT)
# The recent gaps between a channel's events.
GAP_MOMENTS = record(events=FLOAT, last=FLOAT, mean=FLOAT, square=FLOAT)

_MEMORY = 256.0  # probes. More is exacter, and slower to follow
_PRIOR = 6.0  # the probes that a guess is worth
_CLIP = 12.0  # times the dispersion, so that a change which is not yet known counts only so much
# Once the last few probes are so many times the mean, the stream has become noisier and the older ones are dropped.
_RECENT, _STALE = 16.0, 2.2
_LUCK = 3.0  # squared standard errors of excess that are left out. More keeps power, less keeps the promise
_MOST_GROWTH = 2.0  # that is guessed from one scale to the next
_GAP_MEMORY = 64.0  # gaps that say how regular the events are
_ROUGHER = 1.5  # times the learnt dispersion, beyond which a stretch's own counts. Less resists bursts, and costs power
_KEPT = 8  # past dispersions of a window, half a window apart


def scales_of(windows: Sequence[int]) -> list[int]:
    """The windows, and between and below them lengths a factor of about 2 apart."""
    lengths = set(windows)
    for low, high in pairwise([1, *windows]):
        lengths.update(np.geomspace(low, high, max(round(math.log2(high / low)), 1) + 1).round().astype(int).tolist())
    return sorted(lengths)


def lay_out_scales(blueprint: Blueprint) -> dict[str, Any]:
    """Room for what is learnt at each scale."""
    lengths, channels, size = (
        scales_of(blueprint.windows),
        blueprint.components,
        ring_size(blueprint.depth + blueprint.windows[-1]),
    )
    return {
        "count": len(lengths),
        "lengths_at": blueprint.array(np.array(lengths, INT)),
        "short": sum(4 * length <= blueprint.windows[0] for length in lengths) - 1,
        "window_scales_at": blueprint.array(np.array([lengths.index(h) for h in blueprint.windows], INT)),
        "kept_at": blueprint.state("past dispersions", FLOAT, channels * len(blueprint.windows) * _KEPT),
        "mask": size - 1,
        "places_at": blueprint.state("probe places", INT, len(lengths)),
        "estimates_at": blueprint.state("dispersions", ESTIMATE, channels * len(lengths)),
        "gap_moments_at": blueprint.state("gap moments", GAP_MOMENTS, channels),
        "roughness_at": blueprint.state("roughness", SIGNED, channels * size),
    }


@inline
def estimates_of(scales: View, series: View, channel: int) -> View:
    """Indexed by the scale's number."""
    return at(ESTIMATE, series, scales.estimates_at)[channel * scales.count]


@inline
def scale_of(run: View, scales: View, number: int) -> int:
    """The number of a window's scale."""
    return at(INT, run, scales.window_scales_at)[number]


@inline
def _kept_of(run: View, scales: View, series: View, channel: int, number: int) -> Floats:
    return at(FLOAT, series, scales.kept_at + 8 * _KEPT * (channel * run.window_count + number))


@inline
def keep_dispersions(run: View, scales: View, series: View, number: int) -> None:
    """Call every half window."""
    slot = series.ticks // (windows_of(run)[number].h >> 1) % _KEPT
    for channel in range(run.component_count):
        estimate = estimates_of(scales, series, channel)[scale_of(run, scales, number)]
        _kept_of(run, scales, series, channel, number)[slot] = estimate.dispersion


@inline
def _learnt(run: View, scales: View, series: View, channel: int, number: int, place: int) -> float:
    """A change too faint for the small windows passes for noise on their scales. A larger one asks what was before."""
    estimates = estimates_of(scales, series, channel)
    if number == 0:
        return estimates[scale_of(run, scales, 0)].dispersion
    kept = _kept_of(run, scales, series, channel, number)[place // (windows_of(run)[number].h >> 1) % _KEPT]
    return greater(
        kept if kept else estimates[scale_of(run, scales, number)].dispersion, estimates[scales.short].dispersion
    )


@inline
def note_gap(scales: View, series: View, channel: int, time: float) -> None:
    """Takes an event's time into the moments of the recent gaps."""
    moments = at(GAP_MOMENTS, series, scales.gap_moments_at)[channel]
    if moments.events:
        gap, share = time - moments.last, 1 / moments.events
        # The small terms keep a long run of ties from fading into denormal numbers.
        moments.mean += (gap + 1e-100 - moments.mean) * share
        moments.square += (gap * gap + 1e-190 - moments.square) * share
    moments.events, moments.last = lesser(moments.events + 1, _GAP_MEMORY), time


@inline
def _regularity(scales: View, series: View, channel: int) -> float:
    """Near 1 for a heartbeat, whose counts differ by one through rounding alone, and 0 for irregular events."""
    moments = at(GAP_MOMENTS, series, scales.gap_moments_at)[channel]
    return greater(1 - 2 * (moments.square / moments.mean**2 - 1) - (6 / moments.events) ** 2, 0.0)


@inline
def _roughness_of(scales: View, series: View, channel: int) -> View:
    """Running totals of the squared differences between neighbouring cells. They may wrap around."""
    return at(INT, series, scales.roughness_at + 8 * channel * (scales.mask + 1))


@inline
def note_roughness(grid: View, scales: View, series: View, channel: int, place: int) -> None:
    """Takes a closed cell into the running totals of roughness."""
    roughness = _roughness_of(scales, series, channel)
    now, last = count_in(grid, series, channel, place, place + 1), count_in(grid, series, channel, place - 1, place)
    roughness[(place + 1) & scales.mask] = roughness[place & scales.mask] + np.int64(now - last) ** 2 * (place > 0)


@inline
def local_variance(grid: View, scales: View, series: View, channel: int, start: int, place: int, end: int) -> float:
    """Of a stretch's count, by its own roughness. A lone burst adds its size to it, and a step at ``place`` nothing."""
    roughness, mask = _roughness_of(scales, series, channel), scales.mask
    variance = (
        roughness[end & mask] - roughness[(place + 1) & mask] + roughness[place & mask] - roughness[start & mask]
    ) / 2
    rounding = lesser(count_in(grid, series, channel, start, end), (end - start) / 2)
    return variance - _regularity(scales, series, channel) * lesser(variance, rounding)


@kernel
def dispersion_of(
    run: View, grid: View, scales: View, series: View, channel: int, number: int, start: int, place: int, end: int
) -> float:
    """What the squared contrast at a place is to be divided by. One event more or less is never news.

    A stretch that is clearly rougher than the past has a noise of its own. That is hardly known, so it gets a margin.
    """
    count = greater(count_in(grid, series, channel, start, end), 1.0)
    learnt = _learnt(run, scales, series, channel, number, place)
    local = local_variance(grid, scales, series, channel, start, place, end) / count
    return greater(learnt, 2 * local - _ROUGHER * learnt) + 1 / count


@inline
def place_to_probe(run: View, scales: View, series: View, scale: int) -> int:
    """The middle of the scale's next two stretches, or 0 if no probe is due.

    Probes lag behind, and wait a while for pending changes, because those that would see a change are left out.
    """
    length, places = at(INT, run, scales.lengths_at)[scale], at(INT, series, scales.places_at)
    is_short, stride = scale <= scales.short, greater(length >> 1, 1)
    newest = series.ticks - length - (0 if is_short else length)
    oldest = newest - 3 * windows_of(run)[0 if is_short else run.window_count - 1].h // 2
    if places[scale] > (oldest if series.busy else newest) or newest < length:
        return 0
    dropped = newest - 2 * stride if is_short and not series.busy else oldest - 1
    place = greater(places[scale], greater(length, dropped // stride * stride))
    places[scale] = place + stride
    if series.latest > place - length:
        since, until = regime_around(run, series, place)
        if since > place - length or until < place + length:
            return 0
    return place


@kernel
def probe(run: View, grid: View, scales: View, series: View, channel: int, scale: int, place: int) -> float:
    """Learns from one probe, and returns its score."""
    length, estimate = at(INT, run, scales.lengths_at)[scale], estimates_of(scales, series, channel)[scale]
    count = count_in(grid, series, channel, place - length, place + length)
    if not count:
        return 0.0
    seen = contrast(grid, series, channel, place - length, place, place + length, PEARSON)
    square = abs(seen) - _regularity(scales, series, channel) * lesser(abs(seen), 1 / count)
    square = lesser(square, _CLIP * greater(estimate.dispersion, 1.0 if estimate.probes < _PRIOR else 1 / count))
    estimate.probes = lesser(estimate.probes + 1, _MEMORY)
    estimate.mean += (square + 1e-40 - estimate.mean) / estimate.probes
    estimate.recent += (lesser(square, 4 * estimate.recent + 4 / count) + 1e-40 - estimate.recent) / _RECENT
    if estimate.recent > _STALE * estimate.mean:
        estimate.mean, estimate.probes = estimate.recent, lesser(estimate.probes, _RECENT)
    return math.copysign(math.sqrt(square / (estimate.dispersion + 1 / count)), seen)


@kernel
def set_dispersions(scales: View, series: View, channel: int) -> None:
    """Sets each scale's dispersion, which only chance may put below that of a shorter one."""
    estimates = estimates_of(scales, series, channel)
    first = below = further = floor = estimates[0].dispersion = estimates[0].mean + 1e-40
    growth = 1.0
    for scale in range(1, scales.count):
        estimate = estimates[scale]
        weight, chance = estimate.probes + _PRIOR, 1 + 1.5 / math.sqrt(estimate.probes + 1)
        own = (estimate.probes * estimate.mean + _PRIOR * below * growth) / weight + 1e-40
        growth, below, further = lesser(greater(own / (further * chance), 1.0), _MOST_GROWTH), own, below
        # Where the dispersion has been seen to grow with the length, a guess may fall far short.
        doubt = lesser(greater(own / (first * chance) - 1, 0.0), 1.0)
        # Where it has not, an excess that chance explains is left out.
        excess = greater(own / floor - 1, 1e-9)
        believed = floor * (1 + greater(excess - (1 - doubt) * _LUCK / (weight * excess), 0.0))
        estimate.dispersion = believed * (1 + doubt * _PRIOR / weight)
        floor = greater(believed / math.sqrt(chance), floor)


@kernel
def relearn(run: View, scales: View, series: View, channel: int) -> None:
    """For when a season has been taken out, which the long scales took for noise."""
    for scale in range(scales.short + 1, scales.count):
        estimate = estimates_of(scales, series, channel)[scale]
        estimate.probes = estimate.recent = 0.0
