"""How surprising a contrast is under the noise's own distribution, whatever that is."""

from __future__ import annotations

import math

import numpy as np

from streamcpd.recorded.fitting.compiling import compiled
from streamcpd.recorded.recording import Floats

_BINS = 48


def tail_evidence(noise: Floats, contrast: Floats) -> float:
    """Minus twice the log of Chernoff's bound on the chance of so large a ``contrast @ noise``.

    The chance is that for independent draws from the values of ``noise`` itself. For normal noise the result is the
    squared z score. Skewed, heavy-tailed or discrete noise gets only what its own tails justify.
    """
    # Fewer extremes than the shortest piece holds are spikes, on whichever side of the argument they fall.
    ordered = np.partition(noise, (2, len(noise) - 3))
    noise = np.clip(noise, ordered[2], ordered[-3])
    noise = noise - noise.mean()
    contrast = contrast - contrast.mean()
    reached = float(contrast @ noise)
    if not reached > 0 or ordered[2] >= ordered[-3]:
        return 0.0
    return _chernoff(*_binned(noise), *_binned(contrast), reached)


def _binned(x: Floats) -> tuple[Floats, Floats]:
    """The mean and the number of the values in each of some equal bins."""
    places = np.minimum(((x - (low := x.min())) / (x.max() - low) * _BINS).astype(np.intp), _BINS - 1)
    counts = np.bincount(places, minlength=_BINS).astype(float)
    return np.bincount(places, x, _BINS) / np.maximum(counts, 1), counts


@compiled
def _chernoff(values: Floats, shares: Floats, weights: Floats, counts: Floats, reached: float) -> float:
    """Twice the Legendre transform of the weighted sum's cumulant function, by damped Newton steps."""
    total = 0.0
    for share in shares:
        total += share
    tilt, best = 0.0, 0.0
    for _ in range(25):
        height, slope, bend = tilt * reached, reached, 0.0
        for j in range(_BINS):
            if counts[j] == 0:
                continue
            pull = tilt * weights[j]
            peak = max(pull * values[0], pull * values[-1])
            mass, first, second = 0.0, 0.0, 0.0
            for i in range(_BINS):
                if shares[i] > 0:
                    chance = shares[i] / total * math.exp(pull * values[i] - peak)
                    mass, first, second = mass + chance, first + chance * values[i], second + chance * values[i] ** 2
            height -= counts[j] * (peak + math.log(mass))
            slope -= counts[j] * weights[j] * first / mass
            bend += counts[j] * weights[j] ** 2 * (second / mass - (first / mass) ** 2)
        best = max(best, height)
        if not bend > 0 or slope * slope < 1e-4 * bend:
            break
        tilt += slope / bend if tilt == 0 else min(max(slope / bend, -tilt / 2), tilt)
    return 2 * best
