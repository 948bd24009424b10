"""Compares the counts of two stretches, and finds where a rate changed."""

from __future__ import annotations

import math

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.components import components_of, size_component
from streamcpd.kernels.grid import count_in
from streamcpd.kernels.memory import Floats, View


@inline
def deviance(left: float, left_length: float, right: float, right_length: float) -> float:
    """Twice the log likelihood ratio of two Poisson rates against one. Its root is normal even for few events."""
    rate, total = (left + right) / (left_length + right_length), 0.0
    if left:
        total += left * math.log(left / (rate * left_length))
    if right:
        total += right * math.log(right / (rate * right_length))
    return 2 * total if total > 0 else 0.0


@kernel
def likeliest_split(
    run: View, grid: View, series: View, weights: Floats, start: int, end: int, first: int, last: int
) -> int:
    """The place from ``first`` to ``last`` that best parts the stretch, by the channels' weighted deviances."""
    best, most = first, 0.0
    for place in range(first, last + 1):
        gain = 0.0
        for channel in range(run.component_count):
            left, right = count_in(grid, series, channel, start, place), count_in(grid, series, channel, place, end)
            gain += weights[channel] * deviance(left, place - start, right, end - place)
        if gain > most * (1 + 1e-9):
            best, most = place, gain
    return best


@inline
def size_channel(grid: View, series: View, event: View, channel: int, start: int, end: int, score: float) -> None:
    place = event.place
    before = count_in(grid, series, channel, start, place) / ((place - start) * grid.step)
    after = count_in(grid, series, channel, place, end) / ((end - place) * grid.step)
    size_component(components_of(event)[channel], (before, math.nan), (after, math.nan), score)
