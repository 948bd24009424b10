"""Compares the counts of two stretches, and finds where a rate changed."""

from __future__ import annotations

import math

import numpy as np

from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.core.effects import components_of, size_component
from streamcpd.kernels.core.layout import ALERT
from streamcpd.kernels.core.severity import weigh_effect
from streamcpd.kernels.rate.grid import count_in
from streamcpd.kernels.rate.season import carried, has_season, leeway, usual_count
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import Floats, View
from streamcpd.kernels.runtime.simd import greater, lesser

# Kinds of contrast. The mean of Pearson's is the dispersion. The root of the deviance has normal tails even for few
# events. That of a step is the deviance, with a season's level carried over its quiet hours.
PEARSON, DEVIANCE, STEP = (np.int64(kind) for kind in range(3))


@inline
def _deviance(left: float, right: float, share: float) -> float:
    """Twice the log likelihood ratio of two Poisson counts, against the right one having this share of their sum."""
    total = 0.0
    if left > 1e-9:
        total += left * math.log(left / ((left + right) * greater(1 - share, 1e-15)))
    if right > 1e-9:
        total += right * math.log(right / ((left + right) * share))
    return 2 * total


@inline
def _moved(
    profile: View, series: View, channel: int, start: int, place: int, end: int, left: float, right: float, apart: float
) -> float:
    """The usual events to count on the right instead of the left, as far as the bins leave that open."""
    ends = right * leeway(profile, series, channel, start) + left * leeway(profile, series, channel, end)
    return math.copysign(lesser(abs(apart), leeway(profile, series, channel, place) + ends / (left + right)), apart)


@kernel
def contrast(grid: View, series: View, channel: int, start: int, place: int, end: int, kind: int) -> float:
    """The squared score of a change at this place in a Poisson stream, negative for a fall.

    With a season it asks whether the two sides share the events as they did in past cycles.
    """
    left, right = count_in(grid, series, channel, start, place), count_in(grid, series, channel, place, end)
    count, share, usual_left, usual_right, certainty = left + right, (end - place) / (end - start), 0.0, 0.0, 1.0
    if has_season(grid.profile, series, channel):
        usual_left = usual_count(grid.profile, series, channel, start, place)
        usual_right = usual_count(grid.profile, series, channel, place, end)
        if kind == STEP:
            events, usual = carried(grid.profile, series, channel, place - start, usual_left)
            left, count, usual_left = left + events, count + events, usual_left + usual
        if not count:
            return 0.0
        apart = (right * usual_left - left * usual_right) / count
        moved = _moved(grid.profile, series, channel, start, place, end, left, right, apart)
        usual_left, usual_right = usual_left - moved, usual_right + moved
        share = (right + usual_right) / (count + usual_left + usual_right)
        certainty = (usual_left + usual_right) / (count + usual_left + usual_right)
    excess = right - share * count
    if abs(excess) < 1e-9:
        return 0.0
    if kind != PEARSON:
        return math.copysign(_deviance(left, right, share) + _deviance(usual_left, usual_right, share), excess)
    return excess * abs(excess) / (count * share * (1 - share) * certainty + 1e-12)


@inline
def alerts(run: View) -> int:
    """What ``take`` returns, once the windows are scored."""
    flags = 0
    for number in range(run.window_count):
        flags |= ALERT if windows_of(run)[number].statistic ** 2 >= run.screen else 0
    return flags


@kernel
def likeliest_split(
    run: View, grid: View, series: View, weights: Floats, start: int, end: int, first: int, last: int
) -> int:
    """The place from ``first`` to ``last`` that best parts the stretch, by the channels' weighted deviances."""
    best, most = first, 0.0
    for place in range(first, last + 1):
        gain = events = 0.0
        for channel in range(run.component_count):
            gain += weights[channel] * abs(contrast(grid, series, channel, start, place, end, STEP))
            events += count_in(grid, series, channel, start, place)
        # Places in a season's quiet hours tie. The last is where events were first missed.
        if gain > most * (1 + 1e-9 if events else 1 - 1e-9):
            best, most = place, gain
    return best


@inline
def size_channel(
    run: View, grid: View, series: View, event: View, channel: int, start: int, end: int, score: float
) -> None:
    """With a season, the rate before is carried over to the phases after."""
    place = event.place
    left, after = count_in(grid, series, channel, start, place), count_in(grid, series, channel, place, end)
    before = left * (end - place) / (place - start)
    if has_season(grid.profile, series, channel):
        usual = usual_count(grid.profile, series, channel, start, place)
        events, more = carried(grid.profile, series, channel, place - start, usual)
        if usual + more > 1e-9:
            before = (left + events) / (usual + more) * usual_count(grid.profile, series, channel, place, end)
    before, after = before / ((end - place) * grid.step), after / ((end - place) * grid.step)
    weigh_effect(run, channel, after - before, 0.0)
    size_component(components_of(event)[channel], (before, math.nan), (after, math.nan), score)
