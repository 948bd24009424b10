"""Says which components of a vector moved, and by how much."""

from __future__ import annotations

import math

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.episodes import details_of, verdict_on
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import DETAILS_AT, MEAN, MUTE, REPORT
from streamcpd.kernels.memory import FLOAT, View, at, record, words_in

# An event's details are its strength, then this for each component. `name_components` turns a score into 0 or 1.
COMPONENT = record(mean_before=FLOAT, sd_before=FLOAT, mean_after=FLOAT, sd_after=FLOAT, score=FLOAT)


def details_for(width: int) -> int:
    return 1 + width * words_in(COMPONENT)


@inline
def components_of(event: View) -> View:
    return at(COMPONENT, event, DETAILS_AT + 8)


@inline
def size_component(component: View, before: tuple[float, float], after: tuple[float, float], score: float) -> None:
    component.mean_before, component.sd_before = before
    component.mean_after, component.sd_after = after
    component.score = abs(score)


@inline
def name_components(run: View, event: View, h: float) -> int:
    return name_moved(run, event, run.width, MEAN, h)


@kernel
def name_moved(run: View, event: View, count: int, what: int, h: float) -> int:
    """Names the strongest, and those that chance would rarely make so strong. One wanted move makes a report."""
    components, strongest, squares, verdict = components_of(event), 0.0, 0.0, MUTE
    for number in range(count):
        strongest, squares = greater(components[number].score, strongest), squares + components[number].score ** 2
    bar = lesser(math.sqrt(7 + 2 * math.log(count)), strongest)
    for number in range(count):
        component = components[number]
        component.score = 1.0 if component.score >= bar else 0.0
        if component.score and verdict_on(run, component.mean_after - component.mean_before) == REPORT:
            verdict = REPORT
    event.what, details_of(event)[0] = what, math.sqrt(squares / h)
    return verdict
