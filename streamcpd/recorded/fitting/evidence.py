"""The evidence for a single cut, on the scale of a squared z score."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from streamcpd.recorded.fitting.noise import innovations
from streamcpd.recorded.fitting.pieces import Pieces
from streamcpd.recorded.fitting.tails import tail_evidence
from streamcpd.recorded.recording import Floats

_CONTEXT = 200  # Samples on either side of a cut that show the noise's tails, at least.
_SAMPLED = 16
_NEARBY = 12  # And those that show how rough the series is just there.
_MANY, _SURE = 5000, 120  # samples


@dataclass(frozen=True, eq=False)
class Scrutiny:
    """``raw`` is the series with its spikes, ``bar`` the evidence needed, and ``finest`` the least noise variance."""

    raw: Floats
    bar: float
    finest: float
    period: float

    def passed(self, pieces: Pieces, price: float) -> tuple[Pieces, Floats]:
        """The pieces without the cuts that lack evidence, and the evidence for the others."""
        known: dict[tuple[int, int, int], float] = {}
        while True:
            for k in range(pieces.cuts):
                if pieces.around(k) not in known:
                    known[pieces.around(k)] = self.evidence(pieces, k)
            evidence = np.array([known[pieces.around(k)] for k in range(pieces.cuts)])
            # Of two weak neighbours only the weaker goes, because the other may then have enough.
            beside = np.concatenate([[np.inf], evidence, [np.inf]])
            weak = np.flatnonzero((evidence <= self.bar) & (evidence <= beside[:-2]) & (evidence < beside[2:]))
            if not len(weak):
                return pieces, evidence
            pieces = pieces.without(weak, price)

    def dismisses(self, pieces: Pieces) -> bool:
        """Whether a sample shows that few of very many cuts would pass, as when each rare event has got its own."""
        if pieces.cuts < 10 * _SAMPLED:
            return False
        sampled = np.linspace(0, pieces.cuts - 1, _SAMPLED).astype(int).tolist()
        return sum(self.evidence(pieces, k) > self.bar for k in sampled) < _SAMPLED / 4

    def evidence(self, pieces: Pieces, k: int) -> float:
        """The least that the noise's long-run variance, its roughness near cut ``k`` and its tails allow."""
        n, (a, cut, b) = len(self.raw), pieces.around(k)
        shorter = min(cut - a, b - cut)
        by_variance = float(pieces.gains[k]) / max(pieces.noise.long_run, self.finest)
        if shorter < self.period:
            by_variance /= 2  # No cycle is quite like the others.
        # A mean of many samples has no tails to speak of, nor do they matter to a cut that is far beyond doubt.
        beyond_doubt = by_variance > self.bar * max(_SURE / shorter, 2.5) and shorter > 2 * _NEARBY
        if shorter > _MANY or (beyond_doubt and not pieces.sloping):
            sides = pieces.left(cut - min(shorter, _MANY), cut), pieces.left(cut, cut + min(shorter, _MANY))
            roughest = max(float(left @ left) / len(left) for left in sides)
            return by_variance / max(roughest / max(pieces.variance, self.finest), 1.0)
        reach = max(8 * shorter, 10 * _CONTEXT)
        first, last = max(min(a, cut - _CONTEXT), cut - reach, 0), min(max(b, cut + _CONTEXT), cut + reach, n)
        left, contrast = pieces.left(first, last), _contrast(pieces, k, first, last)
        if not (weight := float(contrast @ contrast)) > 0:
            return 0.0
        local = float(_moving_mean(left * left) @ contrast**2) / weight
        by_variance /= max(local / max(pieces.variance, self.finest), 1.0)
        limit = np.abs(contrast).max() + 3 * math.sqrt(float(left @ left) / len(left))
        noise = np.clip(left + contrast + self.raw[first:last] - pieces.x[first:last], -limit, limit)
        coefficients = pieces.noise.coefficients
        if pieces.variance > self.finest and (len(coefficients) > 1 or coefficients[0] ** 2 * n > 6):
            noise = innovations(noise, coefficients)
        return min(by_variance, tail_evidence(noise, contrast) - _price_of_place(a, cut, b, n))


def _contrast(pieces: Pieces, k: int, first: int, last: int) -> Floats:
    """What cut ``k`` adds to the fit, from ``first`` to ``last``."""
    a, _, b = pieces.around(k)
    slope_price = pieces.slope_price if pieces.slopes[k : k + 2].any() else np.inf
    uncut = replace(pieces, edges=np.array([a, b]), slope_price=slope_price)
    start, stop = max(a, first), min(b, last)
    contrast = np.zeros(last - first)
    contrast[start - first : stop - first] = uncut.left(start, stop) - pieces.left(start, stop)
    return contrast


def _price_of_place(a: int, cut: int, b: int, n: int) -> float:
    """A short piece inside the series could have lain in n / length places, and ``needed`` allows for their root."""
    inner = min(cut - a if a else n, b - cut if b < n else n)
    return max(2 * math.log(n / inner) + 1.5 - math.log(n), 0.0)


def _moving_mean(x: Floats) -> Floats:
    window = np.ones(min(2 * _NEARBY + 1, len(x)))
    return np.convolve(x, window, "same") / np.convolve(np.ones(len(x)), window, "same")
