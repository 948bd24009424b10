"""Says what changed in a level or a rate: which components, and by how much."""

from __future__ import annotations

import math

from streamcpd.kernels.core.episodes import details_of, verdict_on
from streamcpd.kernels.core.layout import DETAILS_AT, MEAN, MUTE, REPORT, VARIANCE
from streamcpd.kernels.core.severity import effect_in, weigh_effect
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, View, at, record, words_in
from streamcpd.kernels.runtime.simd import greater, lesser

# An event's details are its strength and angle, then this for each component.
# `name_components` turns a score into 0 or 1.
COMPONENT = record(mean_before=FLOAT, sd_before=FLOAT, mean_after=FLOAT, sd_after=FLOAT, score=FLOAT)
HEAD = 2
# The weaker of two scores is named as well beyond this. Lower names more, and more by chance.
ALSO = 3.0


def details_for(width: int) -> int:
    """The floats that follow an event of so many components."""
    return HEAD + width * words_in(COMPONENT)


@inline
def components_of(event: View) -> View:
    """Indexed by the component's number."""
    return at(COMPONENT, event, DETAILS_AT + 8 * HEAD)


@inline
def size_component(component: View, before: tuple[float, float], after: tuple[float, float], score: float) -> None:
    """Writes one component's estimates, and its score."""
    component.mean_before, component.sd_before = before
    component.mean_after, component.sd_after = after
    component.score = abs(score)


@kernel
def name_components(run: View, event: View, count: int, what: int, h: float) -> int:
    """Names the strongest, and those that chance would rarely make so strong. One wanted move makes a report."""
    components, strongest, squares, verdict = components_of(event), 0.0, 0.0, MUTE
    for number in range(count):
        strongest, squares = greater(components[number].score, strongest), squares + components[number].score ** 2
    bar = lesser(math.sqrt(7 + 2 * math.log(count)), strongest)
    for number in range(count):
        component = components[number]
        component.score = 1.0 if component.score >= bar else 0.0
        weigh_effect(run, number, effect_in(run, number).shift * component.score, 0.0)
        if (
            component.score
            and verdict_on(run, component.mean_after - component.mean_before, component.mean_before) == REPORT
        ):
            verdict = REPORT
    event.what, details_of(event)[0], details_of(event)[1] = what, math.sqrt(squares / h), 0.0
    return verdict


@inline
def name_change(event: View, e: float, v: float, h: float) -> None:
    """Says whether the mean changed, the variance or both, from their scores."""
    event.what = MEAN * (abs(e) >= abs(v) or abs(e) > ALSO) | VARIANCE * (abs(v) > abs(e) or abs(v) > ALSO)
    details = details_of(event)
    details[0], details[1] = math.sqrt((e * e + v * v) / h), math.atan2(v, e)


@inline
def size_change(run: View, event: View, before: tuple[float, float], after: tuple[float, float]) -> int:
    """Records the estimates, and gives the verdict on them. The mean, if it changed, says which way it went."""
    size_component(components_of(event), before, after, 1.0)
    shift = after[0] - before[0] if event.what & MEAN else 0.0
    widening = after[1] - before[1] if event.what & VARIANCE else 0.0
    effect_in(run, 0).shift *= event.what & MEAN
    effect, base = (shift, before[0]) if event.what & MEAN else (widening, before[1])
    size = abs(effect) if run.min_share else greater(abs(shift), abs(widening))
    return verdict_on(run, size if effect >= 0 else -size, base)
