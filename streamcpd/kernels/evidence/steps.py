"""Sizes a step in each component of a level, for the sources that know only its place."""

from __future__ import annotations

import math

import numpy as np

from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import components_of, name_components, size_component
from streamcpd.kernels.core.episodes import details_of
from streamcpd.kernels.core.layout import DISMISS, MEAN
from streamcpd.kernels.evidence.localising import contrast_after_lag, measure
from streamcpd.kernels.noise.prewhitening import LAG, clean_of
from streamcpd.kernels.noise.season.refit import in_data_units
from streamcpd.kernels.noise.window_inflation import histories_of, is_sloped
from streamcpd.kernels.runtime.compiling import kernel
from streamcpd.kernels.runtime.memory import View
from streamcpd.kernels.runtime.simd import greater, lesser


@kernel
def describe_step(run: View, params: View, series: View, event: View, leader: int, last: int) -> int:
    """Completes an event whose evidence is in the component ``leader``, and gives the verdict.

    It may find a better place, up to ``last``.
    """
    h, mask = windows_of(run)[0].h, params.samples.mask
    since, end = regime_around(run, series, event.place)
    start = greater(greater(event.place - h - h // 2, since + LAG if since else 0), series.ticks - mask)
    if start >= event.place:
        return DISMISS
    event.place = split = lesser(
        measure(run, params, series, leader, start, event.place, end, event.window // 4 + 1)[0], last
    )
    angle = 0.0
    for component in range(run.width):
        history = histories_of(run, params, series, component)[0]
        _, before, after = measure(run, params, series, component, start, split, end, np.int64(0))
        before, after = in_data_units(run, params, series, component, split, end, before, after)
        e, v = contrast_after_lag(clean_of(params, series, component), mask, start, split, end)
        e, v = e / math.sqrt(history.mean.factor), v / math.sqrt(history.variance.factor)
        if component == leader:
            e, angle = math.copysign(greater(abs(e), event.statistic), after[0] - before[0]), math.atan2(v, e)
        elif is_sloped(series, history, h):
            e = 0.0
        size_component(components_of(event)[component], before, after, e)
    verdict = name_components(run, event, run.width, MEAN, (end - start) / 2)
    details_of(event)[1] = angle
    return verdict
