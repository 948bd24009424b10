"""Learns by how much a window's squared scores run above 1 while nothing changes.

Whitening takes out dependence at lag one. What is left, such as slow wander or calm and stormy spells, shows here.
A large window learns slowly, so until it has had enough looks it goes by the next smaller one.
"""

from __future__ import annotations

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.conditioning import BEAT, echoes
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import Blueprint
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, record
from streamcpd.kernels.merging import windows_of
from streamcpd.kernels.shapes import pooled_scores

INFLATION = record(excess=FLOAT, count=FLOAT, factor=FLOAT, held=(FLOAT, 2))
HISTORY = record(
    mean=INFLATION,
    variance=INFLATION,
    next_look=INT,
    held=INT,  # looks that wait to be counted
    calm_at=INT,  # the last tick at which the window saw no difference in mean
    stepped_at=INT,  # the place of the last clean step
    sloped_at=INT,  # the last tick at which a peak turned out to be a slope
)

_PRIOR = 8.0  # the looks that a guess is worth
_MEMORY = 512.0
_CLIP = 8.0
_GROWTH = 3.0  # the most that the mean's excess is guessed to grow from one window to the next
_YOUNG = 2048
_WANDERING = 0.96


def lay_out_histories(blueprint: Blueprint, components: int = 1) -> int:
    """Each component has a history for each window, after one for a short window that teaches the others."""
    return blueprint.state(HISTORY, components * (len(blueprint.windows) + 1))


@inline
def histories_of(run: View, first: View, component: int) -> View:
    """Indexed by the window's number."""
    return first[component * (run.window_count + 1) + 1]


@inline
def observe(inflation: View, square: float) -> None:
    """The start of a change that is not yet known can count only so much."""
    inflation.count = lesser(inflation.count + 1, _MEMORY)
    seen = lesser(square, _CLIP * (1 + greater(inflation.excess, 0.0))) - 1
    inflation.excess += (seen - inflation.excess) / (inflation.count + _PRIOR)


@inline
def factor(inflation: View, guess: float) -> float:
    """An excess that chance explains is left out."""
    weight = inflation.count + _PRIOR
    excess = greater(inflation.excess, 1e-9)
    return 1 + greater(excess - 3 / (weight * excess), 0.0) + guess * (_PRIOR / weight)


@inline
def is_look_due(series: View, history: View, h: int) -> bool:
    return series.ticks >= history.next_look and series.ticks >= 2 * h


@kernel
def look(run: View, series: View, history: View, h: int, mean: float, variance: float) -> None:
    """Takes a window's squared scores, unless they are known to be of a change."""
    history.next_look, square = series.ticks + h // 2, run.threshold * run.threshold * history.mean.factor
    if 4 * mean < square:
        history.calm_at = series.ticks
    on_a_slope = series.ticks - history.calm_at > 4 * h and mean > square
    on_a_step = history.stepped_at > 0 and series.ticks - history.stepped_at < 2 * h
    if series.alarmed or on_a_slope or on_a_step:
        history.held *= not on_a_step
    elif history.mean.count < _PRIOR:
        observe(history.mean, mean)
        observe(history.variance, variance)
    else:
        observe_later(history.mean, mean, history.held == 2)
        observe_later(history.variance, variance, history.held == 2)
        history.held = lesser(history.held + 1, 2)


@inline
def observe_later(inflation: View, square: float, due: bool) -> None:
    """A look counts a window later, or the first sight of a change would raise the bar that its peak must pass."""
    if due:
        observe(inflation, inflation.held[0])
    inflation.held[0], inflation.held[1] = inflation.held[1], square


@kernel
def set_factors(run: View, series: View, histories: View, stream: View, clean: Floats, mask: int) -> None:
    """Sets what each window's squared scores are to be divided by. Call after looks, and after the ring was remade."""
    ticks, short = series.ticks, histories[-1]
    if ticks <= _YOUNG and ticks >= 2 * BEAT and not series.alarmed and ticks - series.latest >= 2 * BEAT:
        mean, variance = pooled_scores(clean, mask, ticks - 2 * BEAT, ticks - BEAT, ticks)
        observe(short.mean, mean)
        observe(short.variance, variance)
    mean, variance = factor(short.mean, 0.0), factor(short.variance, 0.0)
    twice, smaller = 2.0 if echoes(stream) else 1.0, BEAT
    for number in range(run.window_count):
        history, h = histories[number], windows_of(run)[number].h
        # Noise too persistent to measure may be a random walk, of which whitening leaves a known share.
        walk = ((1 - stream.phi) * h) ** 2 / 3 if stream.phi >= _WANDERING else 0.0
        growth, smaller = lesser(h / smaller, _GROWTH), h
        mean = factor(history.mean, greater(growth * (mean - 1), walk))
        variance = factor(history.variance, variance - 1)
        history.mean.factor, history.variance.factor = twice * mean, twice * variance


@inline
def is_young(series: View) -> bool:
    """Whether ``set_factors`` wants to be called at every beat."""
    return series.ticks <= _YOUNG
