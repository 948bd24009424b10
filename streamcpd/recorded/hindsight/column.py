"""The changes in one component: its season first, then its levels and slopes, then its spread."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from streamcpd.recorded.hindsight.judging import Verdict, judge
from streamcpd.recorded.hindsight.noise import excerpt, innovations, without_spikes
from streamcpd.recorded.hindsight.pieces import Pieces
from streamcpd.recorded.hindsight.search import SHORTEST
from streamcpd.recorded.hindsight.seasons import Slots, find_period, seasonal_part
from streamcpd.recorded.recording import Floats

_LONGEST_PASSAGE = 6  # Samples on the way from one level to the next that still count as one change.
_SHORTEST_SPREAD = 10
_NAMED = 9.0  # The squared z score from which a cut is also called a jump, or also a turn.


@dataclass(frozen=True)
class Sighting:
    """A change as one fit sees it. A quick passage from one level to another runs from ``first`` to ``last``."""

    place: int
    first: int
    last: int
    evidence: float
    what: frozenset[str]


class Column:
    """``values`` is the component without its season, and ``calm`` is what was fitted: no spikes, and no units."""

    def __init__(self, x: Floats, slots: Slots, likely_periods: tuple[float, ...], bar: float) -> None:
        self.values = self.calm = x
        self.period: float | None = None
        self.sightings: list[Sighting] = []
        self.doubt = 0.0
        self.sloping = np.zeros(len(x), bool)
        if len(x) < 2 * SHORTEST or x.min() == x.max():
            return
        sample = excerpt(x)
        centre = np.partition(sample, len(sample) // 2)[len(sample) // 2]
        unit = max(x.max() - centre, centre - x.min())
        x = (x - centre) / unit
        self.period = find_period(without_spikes(x), slots, likely_periods)
        verdict, season = self._levels(x, slots, bar)
        self.values = self.values - season * unit if self.period else self.values
        if verdict is None:
            return
        pieces = verdict.pieces
        self.calm, self.doubt = pieces.x, verdict.doubt
        self.sloping = np.repeat(pieces.slopes != 0, np.diff(pieces.edges))
        self.sightings = _sightings(verdict)
        if not verdict.wandering and pieces.noise.variance > 1e-16:
            self._add_spreads(pieces, slots, bar)

    def _levels(self, x: Floats, slots: Slots, bar: float) -> tuple[Verdict | None, Floats | float]:
        season = seasonal_part(without_spikes(x), slots, self.period) if self.period else 0.0
        verdict = _judged(x - season, bar)
        if verdict is None:
            return None, season
        pieces = verdict.pieces
        holed = bool(pieces.sloping) and slots[-1] >= len(x)
        if self.period and pieces.cuts:
            # The moving mean smeared each step over a period, and some of that went into the season.
            calm = without_spikes(x - season)
            level = calm - pieces.left * calm.std()
            season = seasonal_part(calm + season, slots, self.period, level)
        elif not holed:
            return verdict, season
        x = x - season
        return _judged(x - _rise_in_holes(x, slots, pieces) if holed else x, bar), season

    def _add_spreads(self, pieces: Pieces, slots: Slots, bar: float) -> None:
        fresh = innovations(pieces.left, pieces.noise.coefficients)
        # About the square for ordinary samples, and the logarithm for large ones.
        size = np.log1p((fresh / (2 * np.abs(fresh).mean())) ** 2)
        if self.period:
            size -= seasonal_part(size, slots, self.period)
        verdict = _judged(size, bar, spread=True)
        if verdict is None:
            return
        self.doubt = max(self.doubt, verdict.doubt)
        edges = verdict.pieces.edges.tolist()
        brief = {edge for a, b in pairwise(edges) if b - a < _SHORTEST_SPREAD for edge in (a, b)}
        spreads = [s for s in _sightings(verdict) if "mean" in s.what and s.place not in brief]
        if spreads:
            self.sightings += _in_quiet_stretches(pieces, [sighting.place for sighting in spreads], bar)
        self.sightings += [replace(sighting, what=frozenset({"variance"})) for sighting in spreads]


def _judged(x: Floats, bar: float, *, spread: bool = False) -> Verdict | None:
    """``None`` if nothing but rounding and spikes is there to judge."""
    calm = x.copy() if spread else without_spikes(x)
    centre, unit = calm.mean(), calm.std()
    if not unit > 1e-13 * np.abs(excerpt(calm)).max() or unit < 1e-100:
        return None
    calm -= centre
    calm /= unit
    return judge(calm, calm if spread else (x - centre) / unit, bar, may_wander=not spread)


def _rise_in_holes(x: Floats, slots: Slots, pieces: Pieces) -> Floats:
    """How far the trend has gone on while samples were missing. Left in, each hole would be a step."""
    slopes = np.zeros(len(pieces.slopes))
    for k in np.flatnonzero(pieces.slopes):
        a, b = pieces.edges[k : k + 2]
        t = slots[a:b] - slots[a:b].mean()
        slopes[k] = t @ (x[a:b] - x[a:b].mean()) / (t @ t)
    slopes = np.repeat(slopes, np.diff(pieces.edges))
    return np.concatenate([[0.0], np.cumsum((np.diff(slots) - 1) * (slopes[1:] + slopes[:-1]) / 2)])


def _in_quiet_stretches(pieces: Pieces, spread_places: list[int], bar: float) -> Iterator[Sighting]:
    """Changes that the noise of rougher stretches has hidden."""
    for a, b in pairwise(np.union1d(pieces.edges, spread_places).tolist()):
        if b - a >= 4 * _SHORTEST_SPREAD and pieces.left[a:b].var() < pieces.noise.variance / 2:
            # The place of a change in spread is uncertain, so some of the rough samples may lie just inside.
            a, b = a + _SHORTEST_SPREAD * (a > 0), b - _SHORTEST_SPREAD * (b < len(pieces.x))
            verdict = _judged(pieces.x[a:b], bar + 2)
            for s in _sightings(verdict) if verdict and not verdict.wandering else ():
                yield replace(s, place=s.place + a, first=s.first + a, last=s.last + a)


def _sightings(verdict: Verdict) -> list[Sighting]:
    pieces, found = verdict.pieces, list[Sighting]()
    for k, evidence in enumerate(verdict.evidence.tolist()):
        a, cut, _ = pieces.around(k)
        if found and found[-1].first == a and _is_passage(pieces, k):
            place = a + int(np.argmax(np.abs(np.diff(pieces.x[a - 1 : cut + 1]))))
            found[-1] = Sighting(place, a, cut, max(evidence, found[-1].evidence), frozenset({"mean"}))
        elif not _is_bend(pieces, k):
            found.append(Sighting(cut, cut, cut, evidence, _named(pieces, k)))
    return found


def _is_passage(pieces: Pieces, k: int) -> bool:
    """Whether the piece before cut ``k`` is only the way from the piece before it to the one after."""
    before, a, cut, after = pieces.edges[k - 1 : k + 3].tolist()
    if cut - a > min(_LONGEST_PASSAGE, len(pieces.x) / 20, a - before, after - cut):
        return False
    level = pieces.x[a:cut].mean()
    return bool((level - pieces.fitted(a - 1)) * (pieces.fitted(cut) - level) > 0)


def _is_bend(pieces: Pieces, k: int) -> bool:
    """Whether one smooth curve fits both sides of cut ``k`` as well as the two pieces do."""
    if not pieces.slopes[k : k + 2].any():
        return False
    a, _, b = pieces.around(k)
    stride = max((b - a) // 100_000, 1)
    x, left = pieces.x[a:b:stride], pieces.left[a:b:stride]
    t = np.linspace(-1, 1, len(x))
    off = x - x.mean()
    for shape in (t, t * t - np.mean(t * t)):
        off -= shape * (shape @ off) / (shape @ shape)
    return bool(off @ off < left @ left)


def _named(pieces: Pieces, k: int) -> frozenset[str]:
    """A jump changes the mean, and a turn the trend."""
    (a, cut, b), slopes = pieces.around(k), pieces.slopes[k : k + 2]
    if not slopes.any():
        return frozenset({"mean"})
    sizes, noise = np.array([cut - a, b - cut], float), max(pieces.noise.long_run, 1e-12)
    gap = pieces.fitted(cut) - pieces.fitted(cut - 1) - slopes.mean()
    # A turn between two samples leaves a gap of up to half the difference in slope.
    gap = max(abs(gap) - abs(slopes[1] - slopes[0]), 0.0)
    jump = gap**2 / noise / float(np.sum(np.where(slopes != 0, 4, 1) / sizes))
    turn = (slopes[1] - slopes[0]) ** 2 / noise / float(np.sum(12 / sizes**3))
    least = min(_NAMED, max(jump, turn))
    return frozenset(name for name, z in (("mean", jump), ("trend", turn)) if z >= least and math.isfinite(z))
