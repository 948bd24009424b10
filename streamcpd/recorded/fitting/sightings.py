"""From the cuts of a fit to changes: which to report, where else they could lie, and what to call them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from streamcpd.recorded import intervals
from streamcpd.recorded.fitting.judging import Verdict
from streamcpd.recorded.fitting.pieces import Pieces
from streamcpd.recorded.fitting.search import SHORTEST, Places, close_cuts
from streamcpd.recorded.fitting.steps import QUICK
from streamcpd.recorded.recording import Floats

_NAMED = 9.0  # The squared z score from which a cut is also called a jump, or also a turn.
_CONTEXT = 200  # samples
MEAN, TREND, VARIANCE = (frozenset({name}) for name in ("mean", "trend", "variance"))


@dataclass(frozen=True)
class Sighting:
    """A change at ``place``, with a 95 % interval from ``first`` to ``last``.

    If it is ``gradual``, the interval is the passage: the samples on the way from one level to the next.
    """

    place: int
    first: int
    last: int
    evidence: float
    what: frozenset[str] = MEAN
    gradual: bool = False
    components: frozenset[int] = frozenset()

    def at(self, rows: Places) -> Sighting:
        """For samples that lie at these rows. The change may have come at any row that was skipped."""
        first = int(rows[self.first - 1]) + 1
        return replace(self, place=int(rows[self.place]), first=first, last=int(rows[self.last]))


def merged(*views: Iterable[Sighting]) -> list[Sighting]:
    """One change for the sightings of different views that cannot be told apart, where the sharpest puts it."""
    labelled = sorted(((s, k) for k, view in enumerate(views) for s in view), key=lambda it: it[0].last - it[0].first)
    if len(labelled) < 2:
        return [sighting for sighting, _ in labelled]
    changes: list[tuple[Sighting, set[int]]] = []
    spans = np.empty((len(labelled), 3))
    for sighting, view in labelled:
        slack = (sighting.last - sighting.first) // 2 + SHORTEST
        lows, highs, places = spans[: len(changes)].T
        near = np.flatnonzero((lows <= sighting.last + slack) & (highs >= sighting.first - slack))
        for k in sorted(near.tolist(), key=lambda k: abs(places[k] - sighting.place)):
            own, seen = changes[k]
            if view not in seen or own.place == sighting.place:
                what, components = own.what | sighting.what, own.components | sighting.components
                own = replace(own, evidence=max(own.evidence, sighting.evidence), what=what, components=components)
                changes[k] = own, seen | {view}
                break
        else:
            spans[len(changes)] = sighting.first, sighting.last, sighting.place
            changes.append((sighting, {view}))
    return sorted((change for change, _ in changes), key=lambda change: change.place)


def placed(x: Floats, a: int, cut: int, b: int, evidence: float, what: frozenset[str] = MEAN) -> Sighting:
    """A step in the level of ``x[a:b]``, or in its spread, at its best place near ``cut``."""
    profile = intervals.profile(x[a:b], cut - a, spreads=what == VARIANCE)
    margin = min(SHORTEST, (b - a) // 2) - 1
    best = margin + 1 + int(np.argmax(profile.deviance[margin : b - a - 1 - margin]))
    first, last = intervals.plausible([profile], best)
    return Sighting(a + best, a + first, a + last, evidence, what)


def sightings(verdict: Verdict) -> list[Sighting]:
    pieces, found = verdict.pieces, list[Sighting]()
    for k, evidence in enumerate(verdict.evidence.tolist()):
        a, cut, _ = pieces.around(k)
        if found and found[-1].place == a and not found[-1].gradual and _is_passage(pieces, k):
            middle = (pieces.fitted(a - 1) + pieces.fitted(cut)) / 2
            behind = np.count_nonzero((pieces.x[a:cut] - middle) * (pieces.fitted(cut) - middle) < 0)
            found[-1] = Sighting(a + int(behind), a, cut, max(evidence, found[-1].evidence), gradual=True)
        elif not _is_bend(pieces, k):
            found.append(Sighting(cut, *_interval(pieces, k), evidence, _named(pieces, k)))
    return found


def _interval(pieces: Pieces, k: int) -> tuple[int, int]:
    """If the change truly came earlier, the samples that misled us have the noise of the later side."""
    a, cut, b = pieces.around(k)
    sides = pieces.left(cut, min(b, cut + _CONTEXT)), pieces.left(max(a, cut - _CONTEXT), cut)
    noises = (max(float(left @ left) / len(left) / max(pieces.variance, 1e-300), 1.0) for left in sides)
    drops = [intervals.DROP * max(pieces.noise.long_run, 1e-12) * noise for noise in noises]
    return close_cuts(pieces.sums, a, cut, b, 0.0 if pieces.slopes[k : k + 2].any() else np.inf, *drops)


def _is_passage(pieces: Pieces, k: int) -> bool:
    """Whether the piece before cut ``k`` is only the way from the piece before it to the one after."""
    before, a, cut, after = pieces.edges[k - 1 : k + 3].tolist()
    if cut - a > min(len(pieces.x) * QUICK, (a - before) / 2, (after - cut) / 2):
        return False
    x = pieces.x[a:cut]
    first, second = x.mean() - pieces.fitted(a - 1), pieces.fitted(cut) - x.mean()
    if first * second <= 0 or len(x) <= SHORTEST:
        return bool(first * second > 0)
    ramp = pieces.fitted(a - 1) + (first + second) * np.arange(1, len(x) + 1) / (len(x) + 1)
    return bool(
        pieces.slopes[k] * first > 0 or np.sum((x - ramp) ** 2) < len(x) * x.var() + _NAMED * pieces.noise.long_run
    )


def _is_bend(pieces: Pieces, k: int) -> bool:
    """Whether one smooth curve fits both sides of cut ``k`` as well as the two pieces do."""
    if not pieces.slopes[k : k + 2].any():
        return False
    a, _, b = pieces.around(k)
    x, left = pieces.x[a:b], pieces.left(a, b)
    by_pieces = float(left @ left)
    variance = by_pieces / len(x)
    t = pieces.times(a, b)
    t = (t - t.mean()) / (np.ptp(t) or 1.0)
    off, shapes = x - x.mean(), list[Floats]()
    for shape in (t, t * t, t * t * t):
        shape = shape - shape.mean()
        for earlier in shapes:
            shape -= earlier * (earlier @ shape)
        shapes.append(shape / (math.sqrt(shape @ shape) or 1.0))
    linear, square, cubic = (float(shape @ off) ** 2 for shape in shapes)
    by_curve = off @ off - linear - square - max(cubic - 4 * variance, 0.0)
    # Several turns the same way are how lines follow a curve, so one of those must win clearly.
    turns = np.sign(np.diff(pieces.slopes[max(k - 1, 0) : k + 3]))
    one_of_several = np.count_nonzero(turns == turns[min(k, 1)]) > 1
    return bool(by_curve < by_pieces + 16 * variance * one_of_several)


def _named(pieces: Pieces, k: int) -> frozenset[str]:
    """A jump changes the mean, and a turn the trend."""
    (a, cut, b), slopes = pieces.around(k), pieces.slopes[k : k + 2]
    if not slopes.any():
        return MEAN
    sizes, noise = np.array([cut - a, b - cut], float), max(pieces.noise.long_run, 1e-12)
    step = float(np.ptp(pieces.times(cut - 1, cut + 1)))
    spans = np.maximum([np.ptp(pieces.times(*ends)) + 1 for ends in ((a, cut), (cut, b))], 1.0)
    gap = pieces.fitted(cut) - pieces.fitted(cut - 1) - slopes.mean() * step
    # A turn that lies a sample off leaves a gap of the difference in slope.
    gap = max(abs(gap) - abs(slopes[1] - slopes[0]) * step, 0.0)
    jump = gap**2 / noise / float(np.sum(np.where(slopes != 0, 4, 1) / sizes))
    turn = (slopes[1] - slopes[0]) ** 2 / noise / float(np.sum(12 / sizes / spans**2))
    if turn >= _NAMED:
        # Moving the cut to where the lines cross closes the gap too, and only the samples in between object.
        jump = min(jump, gap**3 / (3 * noise * abs(slopes[1] - slopes[0]) * spans.sum() / sizes.sum()))
    least = min(_NAMED, max(jump, turn))
    return frozenset(name for name, z in (("mean", jump), ("trend", turn)) if z >= least)
