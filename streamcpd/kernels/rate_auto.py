"""Event rates on real streams: Poisson scores over a learnt dispersion, early alarms, and a test of each change."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.components import components_of, details_for, name_moved
from streamcpd.kernels.counts import DEVIANCE, PEARSON, STEP, alerts, contrast, likeliest_split, size_channel
from streamcpd.kernels.dispersion import (
    LADDER,
    climb,
    dispersion_of,
    feel_pulse,
    keep_dispersions,
    lay_out_ladder,
    lessons_of,
    local_variance,
    look,
    note_jolt,
    place_to_look_at,
    rung_of,
)
from streamcpd.kernels.grid import (
    GRID,
    cells_of,
    channel_of,
    close_cell,
    count_event,
    count_in,
    is_cell_over,
    lay_out_grid,
    open_cell,
)
from streamcpd.kernels.kinship import KINSHIP_PLAN, joint_square, lay_out_kinship, renew_factor, tally_products
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import (
    ADVANCE,
    AGAIN,
    ALARM,
    DISMISS,
    EARLY,
    NO_TICK,
    OWN_AT,
    RATE,
    REPORT,
    Blueprint,
    prompt_picking,
)
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.profile import add_cell, adopt_level, is_learnt
from streamcpd.kernels.ticks import earliest_place
from streamcpd.kernels.wariness import WARY, note_change, wariness

PLAN = record(
    grid=GRID,
    ladder=LADDER,
    kinship=KINSHIP_PLAN,
    scores_at=INT,
    weights_at=INT,
    wary_at=INT,
)

_SHORTEST_EARLY = 4
# Of the squared threshold. A change is tested at its own place, which need not be the window's highest.
_CONFIRMED = 0.7


def early_lengths(windows: Sequence[int]) -> range:
    """Early alarms try the first of these, and its doublings."""
    return range(_SHORTEST_EARLY, windows[0] // 2 + 1)


def lay_out(windows: Sequence[int], step: float, channels: int, eta: float | None, period: float | None) -> Blueprint:
    """With ``eta`` an input has a channel beside its time."""
    waits = [max(int((eta or 0.5) * h), 1) for h in windows]
    pickings = [
        picking._replace(wait=wait, reach=picking.apart, max_age=picking.h + wait + picking.h // 2)
        for picking, wait in zip(map(prompt_picking, windows), waits, strict=True)
    ]
    width = 1 if eta is None else 2
    blueprint = Blueprint(pickings, PLAN, width=width, components=channels, details=details_for(channels))
    blueprint.set_own(
        grid=lay_out_grid(blueprint, step, max(blueprint.depth + 2 * windows[-1], 5 * windows[-1]), period),
        ladder=lay_out_ladder(blueprint),
        kinship=lay_out_kinship(blueprint),
        wary_at=blueprint.state(WARY, len(windows)),
        scores_at=blueprint.workspace(FLOAT, channels),
        weights_at=blueprint.workspace(FLOAT, channels),
    )
    return blueprint


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan = at(PLAN, run, OWN_AT)
    if is_cell_over(run, plan.grid, series, values[0]):
        return _close(run, plan, series, values[0])
    count_event(run, plan.grid, series, values)
    if run.job != ADVANCE:
        feel_pulse(plan.ladder, series, channel_of(run, values), values[0])
    return NO_TICK


@kernel
def _close(run: View, plan: View, series: View, time: float) -> int:
    grid, ladder = plan.grid, plan.ladder
    place = close_cell(run, grid, series, time)
    for channel in range(run.component_count):
        note_jolt(grid, ladder, series, channel, place)
        if grid.profile.bins:
            dispersion = lessons_of(ladder, series, channel)[rung_of(run, plan.ladder, 0)].dispersion
            add_cell(run, grid.profile, series, channel, place, cells_of(grid, series)[channel].count, dispersion)
    open_cell(run, grid, series)
    _learn(run, plan, series)
    score(run, series)
    return AGAIN | alerts(run) | (EARLY if not series.alarmed and _is_early(run, plan, series) else 0)


@inline
def _learn(run: View, plan: View, series: View) -> None:
    scores, number, size, looked = at(FLOAT, run, plan.scores_at), -1, run.component_count, False
    for rung in range(plan.ladder.rungs):
        place, squares = place_to_look_at(run, plan.ladder, series, rung), 0.0
        for channel in range(size if place else 0):
            scores[channel] = 0.0
            if is_learnt(plan.grid.profile, series, channel):
                scores[channel] = look(run, plan.grid, plan.ladder, series, channel, rung, place)
            squares, looked = squares + scores[channel] ** 2, True
        if rung == (plan.ladder.short if number < 0 else rung_of(run, plan.ladder, number)):
            if size > 1 and squares:
                tally_products(run, plan.kinship, series, number, scores)
            number += 1
    for channel in range(size if looked else 0):
        climb(plan.ladder, series, channel)
    for number in range(run.window_count):
        if series.ticks % (windows_of(run)[number].h >> 1) == 0:
            keep_dispersions(run, plan.ladder, series, number)
            if size > 1:
                renew_factor(run, plan.kinship, series, number)


@inline
def _dispersion(
    run: View, plan: View, series: View, channel: int, number: int, start: int, cut: int, end: int
) -> float:
    learnt = dispersion_of(run, plan.grid, plan.ladder, series, channel, number, start, cut, end)
    return learnt * wariness(run, series, plan.wary_at, number)


@inline
def _as_score(square: float, dispersion: float) -> float:
    return math.copysign(math.sqrt(abs(square) / dispersion), square)


@kernel
def score(run: View, series: View) -> None:
    plan, end = at(PLAN, run, OWN_AT), series.ticks
    for number in range(run.window_count):
        window = windows_of(run)[number]
        start, scores = end - 2 * window.h, at(FLOAT, run, window.components_at)
        for channel in range(run.component_count):
            scores[channel] = 0.0
            if start >= 0 and is_learnt(plan.grid.profile, series, channel):
                scores[channel] = _as_score(
                    contrast(plan.grid, series, channel, start, end - window.h, end, STEP),
                    _dispersion(run, plan, series, channel, number, start, end - window.h, end),
                )
        window.statistic = window.rank = math.sqrt(joint_square(run, plan.kinship, series, number, scores))


@inline
def _is_early(run: View, plan: View, series: View) -> bool:
    """Compares the last few ticks with the double window before them, as far as that is of one regime."""
    h, end, scores = windows_of(run)[0].h, series.ticks, at(FLOAT, run, plan.scores_at)
    length, run.early_statistic = _SHORTEST_EARLY, 0.0
    while 2 * length <= h <= end - length - series.latest and end >= 2 * h:
        start = greater(end - 2 * h, series.latest)
        for channel in range(run.component_count):
            scores[channel] = _early_score(run, plan, series, channel, start, end - length)
        statistic = math.sqrt(joint_square(run, plan.kinship, series, 0, scores))
        if statistic > run.early_statistic:
            run.early_length, run.early_statistic = length, statistic
        length *= 2
    return run.early_statistic > run.threshold


@inline
def _early_score(run: View, plan: View, series: View, channel: int, start: int, place: int) -> float:
    """So few ticks must also agree among themselves, or one burst would do. And they cannot show regularity."""
    grid, ladder, end = plan.grid, plan.ladder, series.ticks
    if not is_learnt(grid.profile, series, channel):
        return 0.0
    rate = count_in(grid, series, channel, start, end) / (end - start)
    count = (rate * (end - place) + count_in(grid, series, channel, place, end)) / 2
    rough = local_variance(grid, ladder, series, channel, place, place, end) / greater(count, 1.0)
    dispersion = greater(greater(rough, 1.0), _dispersion(run, plan, series, channel, 0, start, place, end))
    return _as_score(contrast(grid, series, channel, start, place, end, STEP), dispersion)


@kernel
def _unevenness(grid: View, series: View, channel: int, start: int, end: int) -> float:
    """The mean squared contrast between a stretch's halves and between its quarters."""
    if end - start < 4:
        return abs(contrast(grid, series, channel, start, start + 1, end, DEVIANCE)) if end - start > 1 else 0.0
    middle, quarter = (start + end) >> 1, (end - start) >> 2
    return (
        abs(contrast(grid, series, channel, start, middle, end, DEVIANCE))
        + abs(contrast(grid, series, channel, start, start + quarter, middle, DEVIANCE))
        + abs(contrast(grid, series, channel, middle, end - quarter, end, DEVIANCE))
    ) / 3


@kernel
def _evidence(run: View, plan: View, series: View, number: int, event: View, start: int, end: int) -> float:
    """The squared statistic of a step at the event's place. Sides that are not level count as noise."""
    grid, place, scores = plan.grid, event.place, at(FLOAT, run, plan.scores_at)
    for channel in range(run.component_count):
        square = contrast(grid, series, channel, start, place, end, STEP)
        # A cell that a change cuts in two lies between the levels, and belongs to neither side.
        cut = contrast(grid, series, channel, start, place - 1, place, PEARSON) * square > 0
        uneven = _unevenness(grid, series, channel, start + 1, place - cut)
        if event.kind != ALARM:
            cut = contrast(grid, series, channel, place, place + 1, end, PEARSON) * square > 0
            uneven = greater(uneven, _unevenness(grid, series, channel, place + cut, end - 1))
        dispersion = _dispersion(run, plan, series, channel, number, start, place, end)
        dispersion = greater(dispersion, 2 * uneven - 4.5 * dispersion)
        scores[channel] = _as_score(square, dispersion) if is_learnt(grid.profile, series, channel) else 0.0
        size_channel(grid, series, event, channel, start, end, scores[channel])
    return joint_square(run, plan.kinship, series, number, scores)


@inline
def _rises(run: View, event: View) -> bool:
    rise = 0.0
    for channel in range(run.component_count):
        moved = components_of(event)[channel]
        rise += moved.score * (moved.mean_after - moved.mean_before)
    return rise > 0


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan, peak, is_alarm, window = at(PLAN, run, OWN_AT), event.place, event.kind == ALARM, greater(number, 0)
    h, shortest, weights = windows_of(run)[window].h, windows_of(run)[0].h >> 1, at(FLOAT, run, plan.weights_at)
    since, until = regime_around(run, series, peak)
    start, end = greater(peak - h, since), lesser(peak + h, until)
    first = greater(greater(peak - (h >> 1), start + shortest), earliest_place(run, series))
    last = end - 1 if is_alarm else lesser(peak + (h >> 1), end - shortest)
    if first > last:
        return DISMISS
    for channel in range(run.component_count):
        weights[channel] = 1 / _dispersion(run, plan, series, channel, window, start, peak, end)
    place = event.place = likeliest_split(run, plan.grid, series, weights, start, end, first, last)
    start, end, bar = greater(place - h, since), lesser(place + h, until), _CONFIRMED * run.threshold**2
    square = _evidence(run, plan, series, window, event, start, end)
    if square < bar and not is_alarm:  # the next change may follow soon
        end = lesser(place + (h >> 1), end)
        square = _evidence(run, plan, series, window, event, start, end)
    if square < bar:
        return DISMISS
    verdict = name_moved(run, event, run.component_count, RATE, (end - start) / 2 * plan.grid.step)
    if is_alarm and verdict == REPORT:
        series.alarm_held_until = place + h + (h >> 2)
    if not is_alarm:
        note_change(run, series, plan.wary_at, place, _rises(run, event))
        for channel in range(run.component_count if plan.grid.profile.bins else 0):
            if components_of(event)[channel].score:
                count = count_in(plan.grid, series, channel, place, end)
                adopt_level(plan.grid.profile, series, channel, place, end, count)
    return verdict


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
