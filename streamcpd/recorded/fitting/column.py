"""The changes in one component.

Lines suit few series as they come. So repeated runs become their means, exponential growth its logarithm, a counter
its rate, and the season is taken out. What is left is cut at its plain steps, and each stretch is fitted by itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from streamcpd.recorded.fitting.clock import Clock
from streamcpd.recorded.fitting.judging import VISIBLE, Terms
from streamcpd.recorded.fitting.lines import line_through
from streamcpd.recorded.fitting.noise import EVEN, excerpt, medians, noise_of, without_spikes
from streamcpd.recorded.fitting.periods import MANY_CYCLES, find_period
from streamcpd.recorded.fitting.search import SHORTEST, Places
from streamcpd.recorded.fitting.seasons import Slots, rescaled, seasonal_part
from streamcpd.recorded.fitting.sightings import MEAN, TREND, VARIANCE, Sighting, merged
from streamcpd.recorded.fitting.steps import Moves, find_moves
from streamcpd.recorded.fitting.stretch import fit_stretch, is_quiet
from streamcpd.recorded.recording import Floats

_FEWEST_BUILDS = 8
_BUILD_EFFECT = 1.5  # How much more the builds' means vary than their runs explain, for the means to be fitted.
_PRICE = 15.0  # The deviance that a change costs when two accounts of a series are compared.
_GLANCED = (40, 2000)  # The lengths of stretch at which a glance saves time.
_LONE = 4  # Plain steps, with those at least half as high: two outages.
_CONTEXT = 200  # Samples on either side of a plain step that show its noise.


@dataclass(frozen=True, eq=False)
class Column:
    """What was found. ``season`` has a value for each of ``rows``, the samples that were fitted.

    ``doubt`` is the evidence for the best change that did not hold. ``sloping`` has the ends of the sloping pieces.
    """

    rows: Places
    sightings: list[Sighting] = field(default_factory=list)
    doubt: float = 0.0
    wandering: bool = False
    sloping: list[tuple[int, int]] = field(default_factory=list)
    period: float | None = None
    season: Floats | None = None


def fit_column(x: Floats, rows: Places, clock: Clock, bar: float) -> Column:
    """Sightings and pieces are counted along the column's own ``rows``."""
    if len(x) < 2 * SHORTEST or x.min() == x.max():
        return Column(rows)
    centre = float(medians(excerpt(x)))
    unit = max(x.max() - centre, centre - x.min())
    scaled = (x - centre) / unit
    if clock.runs is not None:
        starts = np.unique(rows.searchsorted(clock.runs[clock.runs <= rows[-1]]))
        if _builds_differ(scaled, starts):
            sizes = np.diff(starts, append=len(x))
            x, scaled = (np.add.reduceat(values / sizes.repeat(sizes), starts) for values in (x, scaled))
            rows = rows[starts]
        elif len(starts) < 0.9 * len(x):
            clock = Clock()
    counter = _as_counter(scaled, rows, clock, bar)
    if _grows_by_factors(x, clock.times(rows)):
        logs = _fitted(np.log(x / x.max()), rows, clock, bar)
        # The turns of a series that wanders are judged by their size, and that is in the data's own units.
        if not (logs.wandering and logs.sightings) and not (counter and len(counter.sightings) < len(logs.sightings)):
            return replace(logs, season=None if logs.season is None else -x * np.expm1(-logs.season))
    column = counter or _fitted(scaled, rows, clock, bar)
    return replace(column, season=None if column.season is None else unit * column.season)


def _builds_differ(x: Floats, starts: Places) -> bool:
    """Whether runs at one time share an offset. They are then one sample, however many there are."""
    sizes = np.diff(starts, append=len(x))
    if len(starts) < _FEWEST_BUILDS or len(starts) == len(x):
        return False
    means = np.add.reduceat(x, starts) / sizes
    within = np.sum((x - np.repeat(means, sizes)) ** 2) / (len(x) - len(starts))
    telling = sizes >= min(sizes @ sizes / len(x) / 2, np.sort(sizes)[-4])
    means, sizes = means[telling], sizes[telling]
    between = np.median(np.diff(means) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1])) / 0.455  # a chi-square's median
    return bool(between > _BUILD_EFFECT * within)


def _grows_by_factors(x: Floats, t: Floats) -> bool:
    """Whether the series is close to an exponential whose noise grows with it. Both are steady in logarithms."""
    stride = len(x) // 1000 + 1
    x = x[::stride] if x.min() > 1e-100 * x.max() > 0 else x[:0]
    if len(x) < 4 * SHORTEST or x.max() < 3 * x.min():
        return False
    x = x / x.max()
    as_it_is, in_logs = 1 - np.corrcoef([t[::stride] if len(t) else np.arange(len(x)), x, np.log(x)])[0, 1:] ** 2
    (low, calm), (high, rough) = sorted(
        (np.median(half), np.median(np.abs(np.diff(half, 2)))) for half in np.array_split(x, 2)
    )
    return bool(in_logs < min(0.1, as_it_is) and rough > calm * math.sqrt(high / low))


def _as_counter(x: Floats, rows: Places, clock: Clock, bar: float) -> Column | None:
    """The resets of a running total and the steps in its rate, or ``None``. Its noise lies in its increments."""
    steps, t = np.diff(x).round(12), clock.times(rows)  # Equal counts must stay equal, whatever scaling did to them.
    fewer, more = sorted((np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)), key=len)
    if len(x) < 20 or len(fewer) > min(len(more) / 30, 4) or len(more) < min(len(x) / 2, 30):
        return None
    if len(t) and np.diff(t).min() <= 0:
        return None
    rates = steps / np.diff(t) if len(t) else steps
    # The increments of a line with noise undo each other, and those of a smooth curve drift.
    one, two, far = (np.sort(np.abs(rates[lag:] - rates[:-lag])) for lag in (1, 2, max(len(x) // 16, 3)))
    one, two, far = (moves[: -len(moves) // 10].mean() for moves in (one, two, far))
    if one > 1.14 * two or far > 1.6 * one or not one > 1e-6 * np.abs(rates).mean():
        return None
    column = _fitted(rates, rows[1:], clock, bar)
    if column.wandering:
        return None
    turns = [replace(s.at(np.arange(1, len(x))), what=TREND) for s in column.sightings if "mean" in s.what]
    resets = [s for s in _plain_steps(x, find_moves(x, t, bar)[0], Terms(bar)) if s.place - 1 in fewer]
    return Column(rows, merged(resets, turns), column.doubt, sloping=[(0, len(x))])


def _fitted(x: Floats, rows: Places, clock: Clock, bar: float) -> Column:
    if len(x) < 2 * SHORTEST or x.min() == x.max():
        return Column(rows)
    t = clock.times(rows)
    calm, moves = without_spikes(x, t), find_moves(x, t, bar)
    slots, (steps, routine) = clock.slots(rows, calm), moves
    # An outage can hide a season, unless the steps are the season themselves, as those of office hours are.
    period = find_period(even := calm - steps.summed(len(x)), slots, clock.periods)
    if period is None and len(steps.size):
        period = find_period(calm, slots, clock.periods, others=len(steps.size) >= 2 * MANY_CYCLES - 1)
    if period is None:
        return _cut(x, t, rows, slots, moves, Terms(bar))
    # Nor may it show in the season. Steps with many like them may be part of that.
    heights = np.abs(steps.size)
    rivals = len(heights) - np.sort(heights).searchsorted(heights / 2)
    lone = steps.only((rivals <= _LONE) & (heights > np.ptp(even))).summed(len(x))
    season = seasonal_part(calm - lone, slots, period)
    if period not in clock.periods:
        # Jobs or teeth that keep only roughly to their time are no season: it does not take them out.
        if len(routine.size) > SHORTEST:
            height = np.median(np.abs(routine.size)) / 2
            was, left = (np.count_nonzero(np.abs(np.diff(own)) > height) for own in (x, x - season))
            if left > was / 3:
                return _cut(x, t, rows, slots, moves, Terms(bar))
        # Nor are a few flat stretches that take turns.
        if slots[-1] < MANY_CYCLES * period:
            plain = _cut(x, t, rows, slots, moves, Terms(bar))
            flat = len(plain.sightings) > max(len(x) / period, 3 * len(plain.sloping))
            if flat and _cost(plain, x, t) < _cost(Column(rows, season=season), x, t) + 3 * period:
                return plain
    return _under_season(x, lone, t, rows, slots, period, season, bar)


def _under_season(
    x: Floats, lone: Floats, t: Floats, rows: Places, slots: Slots, period: float, season: Floats, bar: float
) -> Column:
    def under(season: Floats) -> Column:
        # A period that is no whole number is never known exactly, and some of the season stays behind.
        finest = float(np.var(season)) * (1e-3 * period if period % 1 else 1e-6)
        terms = Terms(bar, period, finest, VISIBLE * len(x) * float(np.var(season)) / 4)
        return replace(
            _cut(x - season, t, rows, slots, find_moves(x - season, t, bar), terms), period=period, season=season
        )

    column, calm = under(season), without_spikes(x - lone - season, t) + season
    if column.sightings:
        # The moving mean smeared each step over a period, and some of that went into the season.
        column = under(season := seasonal_part(calm, slots, period, _levels(column, calm - season, t)))
    if found := rescaled(calm, slots, period, bar):
        rival = under(found[0])
        sizes = [Sighting(place, place, place, evidence, VARIANCE) for place, evidence in found[1]]
        # A level is placed better than a size, which the cycle hides wherever it is near its mean.
        sizes = [s for s in sizes if all(abs(s.place - other.place) > period / 4 for other in rival.sightings)]
        rival = replace(rival, sightings=merged(rival.sightings, sizes))
        if _cost(rival, x, t) < _cost(column, x, t):
            # An odd day is not a season of another size, so there it is set against the usual one.
            lengths = np.diff([0, *(sighting.place for sighting in rival.sightings), len(x)])
            return replace(rival, season=np.where((lengths < 2 * period).repeat(lengths), season, found[0]))
    return column


def _cut(x: Floats, t: Floats, rows: Places, slots: Slots, moves: tuple[Moves, Moves], terms: Terms) -> Column:
    """At the plain steps, and then within each stretch between them."""
    steps, routine = _plain_steps(x, moves[0], terms), moves[1]
    bar = terms.bar + math.log(len(steps) + 1)
    terms = replace(terms, bar=bar, visible=max(terms.visible, (VISIBLE * len(x) + 1) * float(without_spikes(x).var())))
    found, doubts, wandering, sloping = list(steps), list[Callable[[], float]](), False, []
    # The soft ends of a passage belong to it.
    ends = [(s.first - (s.last - s.first) // 2, s.last + (s.last - s.first) // 2) for s in steps]
    for (_, a), (b, _) in pairwise([(0, 0), *ends, (len(x), 0)]):
        if b - a >= 2 * SHORTEST and not (steps and _GLANCED[0] <= b - a <= _GLANCED[1] and is_quiet(x[a:b], bar)):
            inside = routine.only((routine.place > a) & (routine.place < b))
            inside = inside._replace(place=np.sort(inside.place) - a)
            fit = fit_stretch(x[a:b], t[a:b], slots[a:b], inside, terms)
            found += [sighting.at(np.arange(a, b)) for sighting in fit.sightings] if fit.sightings else []
            sloping += [(a + first, a + last) for first, last in fit.sloping]
            doubts, wandering = [*doubts, *fit.doubts], wandering or fit.wandering
    doubt = 0.0 if found else max((doubt() for doubt in doubts), default=0.0)
    return Column(rows, sorted(found, key=lambda sighting: sighting.place), doubt, wandering, sloping)


def _plain_steps(x: Floats, steps: Moves, terms: Terms) -> list[Sighting]:
    """Their evidence is the squared z score against the samples on both sides."""
    found, starts, stops = [], [0, *steps.last.tolist()], [*(steps.first + 1).tolist(), len(x)]
    least = 1e-3 * float(np.mean(np.diff(excerpt(x)) ** 2)) + 1e-12 if len(steps.size) else 0.0
    for k, (place, size) in enumerate(zip(steps.place.tolist(), steps.size.tolist(), strict=True)):
        if size**2 <= terms.bar * terms.finest:
            continue
        first, last = stops[k], starts[k + 1]
        sides = x[max(starts[k], first - _CONTEXT) : first], x[last : min(stops[k + 1], last + _CONTEXT)]
        noises = [float((moves := np.diff(side)) @ moves) / max(2 * len(moves), 1) + least for side in sides]
        evidence = size**2 / sum(noise / max(len(side), 1) for noise, side in zip(noises, sides, strict=True))
        rougher = max(noises) > 4 * min(noises) and min(map(len, sides)) >= 5 * SHORTEST
        what = MEAN | VARIANCE if rougher else MEAN
        found.append(Sighting(place, first, last, max(evidence, 2 * terms.bar), what, gradual=last > first))
    return found


def _levels(column: Column, x: Floats, t: Floats) -> Floats:
    """A line through each segment."""
    t = t if len(t) else np.arange(float(len(x)))
    bounds = pairwise([0, *(sighting.place for sighting in column.sightings), len(x)])
    return np.concatenate(
        [line_through(t[a:b], x[a:b], b - a > 2 * (column.period or 0)).at(t[a:b]) for a, b in bounds]
    )


def _cost(column: Column, x: Floats, t: Floats) -> float:
    """The deviance of an account of the series, with a price for each change."""
    x = without_spikes(x if column.season is None else x - column.season, EVEN)
    left = x - _levels(column, x, t)
    innovation = noise_of(excerpt(left), float(left @ left) / len(x), len(x), 1).innovation
    return len(x) * math.log(innovation) + _PRICE * len(column.sightings)
