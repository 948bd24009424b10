"""Noise without a change, of the kinds that real streams have. Each takes a generator and a length."""

import numpy as np
from scipy.signal import lfilter

DAY = 288


def ar(innovations, *coefficients):
    return lfilter([1], [1, *(-coefficient for coefficient in coefficients)], innovations)


def season(rng, n):
    """Its level and its spread both vary."""
    wave = np.sin(2 * np.pi * np.arange(n) / DAY)
    return 10 * wave + (1.5 + wave) * rng.normal(size=n)


# The promise holds from the first sample on.
SHORT_MEMORY = {
    "normal": lambda rng, n: rng.normal(size=n),
    "Student's t, 3 degrees": lambda rng, n: rng.standard_t(3, n),
    "exponential": lambda rng, n: rng.exponential(1, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "counts, mean 2": lambda rng, n: rng.poisson(2, n).astype(float),
    "0/1, 5 % ones": lambda rng, n: (rng.random(n) < 0.05).astype(float),
    "0/1, 30 % ones": lambda rng, n: (rng.random(n) < 0.3).astype(float),
    "normal with spikes": lambda rng, n: rng.normal(size=n) + 100 * (rng.random(n) < 0.005),
    "AR(0.5)": lambda rng, n: ar(rng.normal(size=n), 0.5),
    "AR(0.9)": lambda rng, n: ar(rng.normal(size=n), 0.9),
    "skewed AR(0.7)": lambda rng, n: ar(rng.exponential(1, n), 0.7),
    "MA(0.8)": lambda rng, n: np.convolve(rng.normal(size=n + 1), (1, 0.8), "valid"),
}
# It holds once the detector has seen what the noise does.
LONG_MEMORY = {
    "AR(0.99)": lambda rng, n: ar(rng.normal(size=n), 0.99),
    "random walk": lambda rng, n: np.cumsum(rng.normal(size=n)),
    "normal plus a slow wander": lambda rng, n: rng.normal(size=n) + 0.3 * ar(rng.normal(size=n), 0.95),
    "calm and stormy spells": lambda rng, n: rng.normal(size=n) * np.exp(0.15 * ar(rng.normal(size=n), 0.95)),
    "an undeclared season": season,
}
# Shapes that real metrics have, and that no textbook noise does.
ODD = {
    "two tight modes": lambda rng, n: 40 * (rng.random(n) < 0.2) + rng.normal(size=n),
    "0/1, 1 % ones": lambda rng, n: (rng.random(n) < 0.01).astype(float),
    "4 % of requests 10 times slower": lambda rng, n: rng.lognormal(3, 0.3, n) * (1 + 9 * (rng.random(n) < 0.04)),
    "a heap's sawtooth": lambda rng, n: np.cumsum(rng.uniform(0, 2, n)) % 50,
}
