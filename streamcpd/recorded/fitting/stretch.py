"""The changes between two plain steps: in the level, and then in the spread or in the routine excursions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcpd.recorded.fitting.judging import Terms, Verdict, judge
from streamcpd.recorded.fitting.noise import EVEN, block_means, innovations, without_spikes
from streamcpd.recorded.fitting.pieces import best_gain
from streamcpd.recorded.fitting.search import SHORTEST, Places
from streamcpd.recorded.fitting.seasons import Slots, seasonal_part
from streamcpd.recorded.fitting.sightings import MEAN, VARIANCE, Sighting, merged, placed, sightings
from streamcpd.recorded.fitting.steps import Moves
from streamcpd.recorded.fitting.waves import without_wave
from streamcpd.recorded.recording import Floats

_SHORTEST_SPREAD = 15
_DRIFTING, _ROUGHER = 0.7, 3.0  # the sum of the noise's coefficients, and a ratio of spreads
_LONG = 100_000
_FEW = 3
_QUIET = 0.45
_NOTICEABLE = 0.25  # A change in what the excursions add, as a share.
_SIDE_VIEW = 2.0  # More evidence for that, which leaves nearly all of alpha to the level.
_CLASSES = 8


class Fit(NamedTuple):
    """``doubts`` work out the evidence for changes that did not hold. ``sloping`` has the ends of sloping pieces."""

    sightings: list[Sighting]
    doubts: tuple[Callable[[], float], ...] = ()
    wandering: bool = False
    sloping: tuple[tuple[int, int], ...] = ()


def fit_stretch(x: Floats, t: Floats, slots: Slots, routine: Moves, terms: Terms) -> Fit:
    # Lone spikes are cut back. Longer or denser excursions are more than that can mend.
    if np.count_nonzero(routine.stay >= SHORTEST) > _FEW or len(routine.size) > max(len(x) / 8, 4 * _FEW):
        return _between_excursions(x, t, routine, terms)
    if (verdict := judge(x, without_spikes(x, t), t, terms)) is None:
        return Fit([])
    verdict = without_wave(verdict, x, terms)
    fit = _fit_of(verdict)
    if verdict.wandering or verdict.pieces.variance * verdict.unit**2 <= terms.finest or len(x) < 2 * _SHORTEST_SPREAD:
        return fit
    spreads = _spreads(verdict, x, slots, terms)
    found = merged(fit.sightings, spreads.sightings) if spreads.sightings else fit.sightings
    return fit._replace(sightings=found, doubts=fit.doubts + spreads.doubts)


def is_quiet(x: Floats, bar: float) -> bool:
    """A glance, quicker than the fit: whether no cut of the level or the spread gains nearly what it would need."""
    x = x - x.sum() / len(x)
    for view in (x, np.abs(x) - np.abs(x).sum() / len(x)):
        noise = min(float(view @ view), float((moves := np.diff(view)) @ moves) / 2) / len(x)
        if best_gain(view) > _QUIET * bar * noise:
            return False
    return True


def _fit_of(verdict: Verdict, block: int = 1) -> Fit:
    pieces = verdict.pieces
    ends = zip(pairwise((block * pieces.edges).tolist()), pieces.slopes, strict=True)
    return Fit(sightings(verdict), (verdict.doubt,), verdict.wandering, tuple(pair for pair, slope in ends if slope))


def _spreads(verdict: Verdict, raw: Floats, slots: Slots, terms: Terms) -> Fit:
    """Steps in the size of what the level leaves."""
    pieces, period = verdict.pieces, terms.period
    if pieces.variance <= 1e-16 or len(raw) < 3 * period:
        return Fit([])
    fresh = innovations(pieces.left(), pieces.noise.coefficients)
    size = np.abs(fresh)
    unit = 2 * size.mean()
    # Spikes are cut back less where they crowd, which would pass for a rough stretch.
    spikes = (raw - verdict.centre) / verdict.unit - pieces.x - verdict.wave
    size += np.abs(spikes)
    # About the square for ordinary samples, and the logarithm for large ones.
    np.log1p(np.square(size / unit, out=size), out=size)
    if period:
        size -= seasonal_part(size, slots - slots.min(), period)
    block = 1 if len(size) <= _LONG else _SHORTEST_SPREAD // 2
    size = block_means(size, block)
    if (sizes := judge(size, size, EVEN, Terms(terms.bar, period / block))) is None:
        return Fit([])
    edges = [0, *(block * sizes.pieces.edges[1:-1]).tolist(), len(raw)]
    steps = {block * s.place: s.evidence for s in sightings(sizes) if "mean" in s.what}
    # Where the series drifts, so does its roughness, and only a large change in that is one.
    least = _ROUGHER if pieces.noise.coefficients.sum() > _DRIFTING else 1.0

    def differs(*sides: Floats) -> bool:
        low, high = sorted(np.abs(side).mean() for side in sides)
        return min(map(len, sides)) >= _SHORTEST_SPREAD and high > least * low

    found = [
        placed(fresh + spikes * (np.abs(spikes) > 5 * unit), a, cut, b, steps[cut], VARIANCE)
        for a, cut, b in zip(edges, edges[1:], edges[2:], strict=False)
        if cut in steps and differs(fresh[a:cut], fresh[cut:b])
    ]
    return Fit(found, (sizes.doubt,))


def _between_excursions(x: Floats, t: Floats, routine: Moves, terms: Terms) -> Fit:
    """No single excursion is a change. So the fit sees blocks that outlast them: their floor, and what lies above."""
    sign = np.sign(np.sum(np.sign(routine.size * (routine.before - routine.after)))) or 1
    x, lengths = sign * x, np.where(sign * routine.size > 0, routine.after, routine.before)
    block = min(max(3 * int(np.quantile(lengths, 0.9)), 2 * SHORTEST), len(x))
    floor = np.partition(x[: len(x) // block * block].reshape(-1, block), block // 32)[:, block // 32]
    times, bar = block_means(t, block) / block if len(t) else EVEN, terms.bar - math.log(block) / 2
    verdict = judge(floor, without_spikes(floor, times), times, Terms(bar, visible=terms.visible / block))
    fit = _fit_of(verdict, block) if verdict else Fit([])
    above = x - floor[np.minimum(np.arange(len(x)) // block, len(floor) - 1)]
    levels, loads = [_sharpened(x, sighting, block) for sighting in fit.sightings], _loads(x, above, routine, terms.bar)
    # One event moves the floor and the load, and each is placed only to within a few excursions.
    reach = _FEW * max(block, 2 * len(x) / len(routine.size))
    loads = loads or _silence(routine.place, len(x), terms.bar)
    found = levels + [s for s in loads if all(abs(s.place - other.place) > reach for other in levels)]
    return fit._replace(sightings=[replace(s, evidence=max(s.evidence, 1.001 * terms.bar)) for s in merged(found)])


def _loads(x: Floats, above: Floats, routine: Moves, bar: float) -> list[Sighting]:
    """Excursions come in spells, and spells recur as well, so the blocks grow until few changes are left."""
    block = max(2 * len(x) // len(routine.size), 2 * SHORTEST)
    while len(loads := np.sqrt(np.abs(block_means(above, block)))) >= 2 * SHORTEST:
        if (verdict := judge(loads, loads, EVEN, Terms(bar - math.log(block) + _SIDE_VIEW))) is None:
            break
        if (pieces := verdict.pieces).cuts <= _FEW:
            means = [loads[a:b].mean() for a, b in pairwise(pieces.edges)]
            large = pieces.edges[1:-1][np.abs(np.diff(means)) > _NOTICEABLE * loads.mean()]
            return [_sharpened(x, replace(s, what=MEAN), block) for s in sightings(verdict) if s.place in large]
        block *= 4
    return []


def _silence(places: Places, n: int, bar: float) -> list[Sighting]:
    """The ends of a wait between moves that dwarfs every other, and that excursions at random would not leave."""
    waits, count = np.diff(ends := np.concatenate([[0], places, [n]])), len(places) / 2
    second, longest = np.argsort(waits)[-2:]
    evidence = math.log(n) - 2 * (math.log(count + 1) + count * math.log1p(-waits[longest] / (n + 1)))
    if evidence <= bar + _SIDE_VIEW or waits[longest] < _FEW * waits[second]:
        return []
    a, b, usual = int(ends[longest]), int(ends[longest + 1]), int(waits[second])
    return [Sighting(a, a, a + usual, evidence)] * (a > 0) + [Sighting(b, b - usual, b, evidence)] * (b < n)


def _sharpened(x: Floats, coarse: Sighting, block: int) -> Sighting:
    """From a place among blocks to the sample where the values' distribution changes."""
    place, first, last = (block * end for end in (coarse.place, coarse.first, coarse.last))
    if coarse.what != MEAN or coarse.gradual:
        return replace(coarse, place=place, first=max(first - block // 2, 1), last=min(last + block // 2, len(x) - 1))
    a, b = max(first - 2 * _FEW * block, 0), min(last + 2 * _FEW * block, len(x))
    near = x[a:b]
    edges = np.union1d(
        np.quantile(near, np.arange(1, _CLASSES) / _CLASSES), np.linspace(near.min(), near.max(), 5)[1:-1]
    )
    classes = edges.searchsorted(near)
    for _ in range(2):
        before, after = (np.bincount(side, minlength=len(edges) + 1) + 0.5 for side in np.split(classes, [place - a]))
        fits = 2 * np.cumsum(np.log(before / before.sum() * after.sum() / after)[classes])[:-1]
        place = a + 1 + int(np.argmax(fits))
    close = a + 1 + np.flatnonzero(fits > fits.max() - 12)
    return replace(coarse, place=place, first=int(close[0]), last=int(close[-1]))
