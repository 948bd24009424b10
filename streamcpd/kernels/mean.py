"""Kirch and Klein's moving sums for the mean of a vector, for independent noise or a known covariance."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import bulk, inline, kernel
from streamcpd.kernels.components import components_of, details_for, name_components, size_component
from streamcpd.kernels.known import Known, known_at, lay_out_known
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import ALARM, ALERT, CHANGE, NO_TICK, OWN_AT, Blueprint, paper_picking, ring_size
from streamcpd.kernels.matrices import whitened_square
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, borrow, give_back, record
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.season import SEASON_PLAN, deseason, follow_shift, lay_out_season
from streamcpd.kernels.shifts import SHIFT, move_on, rebuild, shift_and_scatter
from streamcpd.kernels.stretches import NEGLIGIBLE, TINY, best_split, contrast, mean_and_sd
from streamcpd.kernels.sums import fill
from streamcpd.kernels.ticks import bounded, index_of, inputs_ahead, is_ordinary, tick, tick_along

PLAN = record(
    mask=INT,
    rings_at=INT,
    sums_at=INT,
    plain=INT,  # one component, no season and no covariance
    sample_at=INT,
    known_at=INT,
    regimes_at=INT,
    season=SEASON_PLAN,
)

_LARGEST_SQUARE = 1e300  # an event's statistic must be finite


def lay_out(windows: Sequence[int], width: int, known: Known | None, period: float | None, by_time: bool) -> Blueprint:
    pickings = [paper_picking(h) for h in windows]
    blueprint = Blueprint(pickings, PLAN, width=width, components=width, details=details_for(width))
    size = ring_size(blueprint.depth + windows[-1])
    blueprint.set_own(
        mask=size - 1,
        plain=width == 1 and period is None and known is None,
        sums_at=blueprint.state(SHIFT, len(windows) * width),
        rings_at=blueprint.state(FLOAT, size * width),
        sample_at=blueprint.workspace(FLOAT, width),
        season=lay_out_season(blueprint, period, by_time, width),
    )
    if known:
        lay_out_known(blueprint, known)
    return blueprint


@inline
def _ring_of(plan: View, series: View, component: int) -> Floats:
    return at(FLOAT, series, plan.rings_at + 8 * component * (plan.mask + 1))


@inline
def _known_at(run: View, plan: View, series: View, place: int) -> Floats:
    return known_at(run, plan, index_of(run, series, place) if plan.regimes_at else 0)


@inline
def _sums_of(run: View, plan: View, series: View, component: int) -> View:
    """Indexed by the window's number."""
    return at(SHIFT, series, plan.sums_at)[component * run.window_count]


@kernel
def deseasoned(run: View, season: View, series: View, values: Floats, sample: Floats) -> bool:
    """Writes the sample less its season. False during the first cycles."""
    for component in range(run.width):
        sample[component] = deseason(run, season, series, component, bounded(values[component]))
    return not math.isnan(sample[0])


@kernel
def _begin(run: View, plan: View, series: View, values: Floats) -> None:
    for component in range(run.width):
        fill(_ring_of(plan, series, component), plan.mask, bounded(values[component]))
        _rebuild_sums(run, plan, series, component)


@kernel
def _rebuild_sums(run: View, plan: View, series: View, component: int) -> None:
    for number in range(run.window_count):
        sums, h = _sums_of(run, plan, series, component)[number], windows_of(run)[number].h
        rebuild(sums, _ring_of(plan, series, component), plan.mask, series.ticks, h)


@inline
def _take_component(run: View, plan: View, series: View, component: int, place: int, x: float) -> bool:
    """Says whether the component alone passes the screen in some window."""
    ring, mask, all_sums = _ring_of(plan, series, component), plan.mask, _sums_of(run, plan, series, component)
    windows, passed = windows_of(run), False
    ring[place & mask] = x
    for number in range(run.window_count):
        h = windows[number].h
        if not move_on(all_sums[number], ring, mask, place, h, x):
            rebuild(all_sums[number], ring, mask, place + 1, h)
        passed |= _passes(all_sums[number], h, run.screen)
    return passed


@inline
def _passes(sums: View, h: int, screen: float) -> bool:
    """The test of one component with its denominator multiplied out."""
    shift, scatter = shift_and_scatter(sums)
    return shift * shift * (h * (h - 1)) >= screen * (scatter + TINY)


@inline
def _take_while_quiet(run: View, plan: View, series: View, place: int, values: Floats) -> bool:
    """For single numbers and one window, whose sums then stay in registers."""
    ring, mask, h, screen = _ring_of(plan, series, 0), plan.mask, windows_of(run).h, run.screen
    sums, most, ahead, x = _sums_of(run, plan, series, 0), inputs_ahead(run, series), 0, bounded(values[0])
    own = borrow(sums)
    while True:
        ring[(place + ahead) & mask] = x
        sound = move_on(own, ring, mask, place + ahead, h, x)
        if ahead == most or not sound or _passes(own, h, screen) or not is_ordinary(values[ahead + 1]):
            break
        x, ahead = values[ahead + 1], ahead + 1
    give_back(own, sums)
    tick_along(run, series, ahead)
    if not sound:
        rebuild(sums, ring, mask, series.ticks, h)
    return _passes(sums, h, screen)


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan = at(PLAN, run, OWN_AT)
    if not (plan.plain and series.ticks):
        return _take_any(run, plan, series, values)
    place = tick(run, series, series.fed, series.time)
    if run.window_count == 1:
        return ALERT if _take_while_quiet(run, plan, series, place, values) else 0
    return ALERT if _take_component(run, plan, series, 0, place, bounded(values[0])) else 0


@bulk
def _take_any(run: View, plan: View, series: View, values: Floats) -> int:
    if plan.season.bins:
        if not deseasoned(run, plan.season, series, values, at(FLOAT, run, plan.sample_at)):
            return NO_TICK
        values = at(FLOAT, run, plan.sample_at)
    place = tick(run, series, series.fed, series.time)
    if place == 0:
        _begin(run, plan, series, values)
    for component in range(run.width):
        _take_component(run, plan, series, component, place, bounded(values[component]))
    passed = False
    for number in range(run.window_count):
        passed |= _square(run, plan, series, number) >= run.screen
    return ALERT if passed else 0


@inline
def _square(run: View, plan: View, series: View, number: int) -> float:
    """A window's squared statistic. Its components are left holding the shifts, if the covariance is known."""
    window, square = windows_of(run)[number], 0.0
    if series.ticks < 2 * window.h:
        return 0.0
    if not plan.known_at:
        for component in range(run.width):
            shift, variance = _shift_and_variance(_sums_of(run, plan, series, component)[number], window.h)
            square += shift * shift / variance
        return square
    shifts = at(FLOAT, run, window.components_at)
    for component in range(run.width):
        sums = _sums_of(run, plan, series, component)[number]
        shifts[component] = shift_and_scatter(sums)[0] / sums.scale
    square = whitened_square(_known_at(run, plan, series, series.ticks - window.h), run.width, shifts)
    return lesser(square * window.h / 2, _LARGEST_SQUARE)


@inline
def _shift_and_variance(sums: View, h: int) -> tuple[float, float]:
    shift, scatter = shift_and_scatter(sums)
    return shift, (scatter * sums.share + NEGLIGIBLE * shift * shift + TINY) / (h - 1)


@kernel
def score(run: View, series: View) -> None:
    plan, width = at(PLAN, run, OWN_AT), run.width
    for number in range(run.window_count):
        window = windows_of(run)[number]
        if series.ticks < 2 * window.h:
            break
        window.statistic = window.rank = math.sqrt(_square(run, plan, series, number))
        scores = at(FLOAT, run, window.components_at)
        for component in range(width):
            if plan.known_at:
                sd = _known_at(run, plan, series, series.ticks - window.h)[width * width + component]
                scores[component] *= math.sqrt(window.h / 2) / sd
            else:
                shift, variance = _shift_and_variance(_sums_of(run, plan, series, component)[number], window.h)
                scores[component] = shift / math.sqrt(variance)


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan = at(PLAN, run, OWN_AT)
    mask, h, peak = plan.mask, event.window, event.place
    if event.kind == ALARM:  # the change is still on its way to the middle of the double window
        scores, strongest = at(FLOAT, run, windows_of(run)[number].components_at), 0
        for component in range(run.width):
            strongest = component if abs(scores[component]) > abs(scores[strongest]) else strongest
        ring = _ring_of(plan, series, strongest)
        event.place = best_split(ring, mask, peak - h, peak + h, peak - h // 2, peak + h - 1, 0.0)[0]
    place = event.place
    since, until = regime_around(run, series, place - 1)
    start, end = greater(peak - h, since), greater(lesser(peak + h, until), place + 1)
    for component in range(run.width):
        ring = _ring_of(plan, series, component)
        before = mean_and_sd(ring, mask, start, place, ring[start & mask], math.inf)
        after = mean_and_sd(ring, mask, place, end, ring[place & mask], math.inf)
        if plan.season.bins:
            after = follow_shift(run, plan.season, series, component, ring, mask, event, end, after)
            if event.kind == CHANGE:
                _rebuild_sums(run, plan, series, component)
        if plan.known_at:
            sd = _known_at(run, plan, series, place)[run.width * run.width + component]
            moved = (after[0] - before[0]) / (sd * math.sqrt(1 / (place - start) + 1 / (end - place)))
        else:
            moved = contrast(ring, mask, start, place, end)[0]
        size_component(components_of(event)[component], before, after, moved)
    return name_components(run, event, float(h))


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
