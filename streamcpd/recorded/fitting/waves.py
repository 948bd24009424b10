"""A slow, smooth wave with too few cycles to count as a season. Lines would follow it with a cut at every turn."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from streamcpd.recorded.fitting.judging import Terms, Verdict, judge
from streamcpd.recorded.fitting.noise import block_means, noise_of
from streamcpd.recorded.recording import Floats

_HIGHEST_DEGREE = 40
_BLOCKS = 400  # A longer series is judged by the means of so many.
_KEPT_STEP = 2.0  # Times the bar: the evidence that a step needs beside the wave.
_SMOOTHER = 12.0  # The deviance by which a wave must beat a line with noise that may have any memory.
_MOST_STEPS = 12


def without_wave(verdict: Verdict, raw: Floats, terms: Terms) -> Verdict:
    """The verdict on what a polynomial leaves, if that and a few steps describe the series better than the pieces."""
    pieces, n = verdict.pieces, len(raw)
    block = -(-n // _BLOCKS)
    if (
        pieces.cuts + verdict.wandering < 2
        or not pieces.sloping
        or (highest := min(n // 6, _HIGHEST_DEGREE)) < _HIGHEST_DEGREE / 2
    ):
        return verdict
    t = pieces.times(0, n)
    t = 2 * (t - t[0]) / (t[-1] - t[0] or 1.0) - 1
    x, left = block_means(pieces.x, block), block_means(pieces.left(), block)
    curves, cuts = chebyshev.chebvander(block_means(t, block), highest), pieces.edges[1:-1]
    steps = np.clip(np.arange(1, len(x) + 1)[:, None] - cuts[np.argsort(-pieces.gains)[:_MOST_STEPS]] / block, 0, 1)
    while True:
        basis, triangle = np.linalg.qr(design := np.column_stack([steps, curves]))
        shares, inverse, kept = x @ basis, np.linalg.pinv(triangle), steps.shape[1]
        rests = np.maximum(x @ x - np.cumsum(shares**2)[kept:], 1e-9 * len(x))
        evidence = ((inverse @ shares) ** 2 / np.sum(inverse**2, axis=1))[:kept] * (len(x) - len(shares)) / rests[-1]
        if (evidence > _KEPT_STEP * terms.bar).all():
            break
        steps = np.delete(steps, np.argmin(evidence), axis=1)
    costs = len(x) * np.log(rests) + math.log(len(x)) * (np.arange(highest + 1) + 2 * kept + 1)
    degree = int(np.argmin(costs))
    # A random walk gains from every further term, and a wave only up to its own degree.
    if not 2 < degree < 0.9 * highest or costs[degree] > len(x) * math.log(left @ left + 1e-300) + math.log(len(x)) * (
        pieces.parameters + pieces.cuts
    ):
        return verdict
    coefficients = np.linalg.lstsq(design := design[:, : kept + degree + 1], x, rcond=None)[0]
    left, wave = x - design @ coefficients, chebyshev.chebval(t, coefficients[kept:])
    if left[1:] @ left[:-1] > 0.7 * (left @ left) + 1e-6 * len(x) or _turns(wave) < 2:
        return verdict
    drifting = _deviance(x - np.polyval(np.polyfit(design[:, kept + 1], x, 1), design[:, kept + 1]))
    if _deviance(left) + math.log(len(x)) * (degree + 2 * kept) > drifting - _SMOOTHER:
        return verdict
    wave *= verdict.unit
    calm = verdict.centre + verdict.unit * pieces.x - wave
    terms = replace(terms, bar=terms.bar + 4, finest=max(terms.finest, 1e-3 * float(wave.var())))
    if (rest := judge(raw - wave, calm, pieces.t, terms)) is None or rest.pieces.cuts >= pieces.cuts:
        return verdict
    return rest._replace(wave=wave / rest.unit)


def _deviance(left: Floats) -> float:
    """An autoregression predicts a wave without noise exactly, so it is given a little that it cannot."""
    n, variance = len(left), float(left @ left) / len(left)
    return n * math.log(min(float(noise_of(left, variance, n, 1).by_order[:2].min()) + 4e-9, variance + 1e-9))


def _turns(wave: Floats) -> int:
    """How often it turns and goes back by a tenth of its range."""
    ways = np.sign(np.diff(np.floor(10 * (wave - wave.min()) / (np.ptp(wave) or 1.0))))
    ways = ways[ways != 0]
    return int(np.count_nonzero(np.diff(ways[1:][ways[1:] == ways[:-1]])))
