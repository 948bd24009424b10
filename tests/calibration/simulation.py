"""The limit processes behind the thresholds, simulated from their definitions."""

import numpy as np


def largest_norms(dimension, windows, length, runs, seed=0):
    """For each run, the largest norm over all places and windows of (W(t+h) - 2W(t) + W(t-h)) / sqrt(2h)."""
    steps = np.random.default_rng(seed).standard_normal((dimension, length + 1, runs), np.float32)
    walk, largest = steps.cumsum(axis=1), np.zeros(runs)
    for h in windows:
        second = walk[:, 2 * h :] - 2 * walk[:, h:-h] + walk[:, : -2 * h]
        largest = np.maximum(largest, np.einsum("ctr,ctr->tr", second, second).max(axis=0) / (2 * h))
    return np.sqrt(largest)


def assert_count_near(count, expected, formula_error):
    """Within the formula's own relative error, and three standard deviations of a Poisson count."""
    assert abs(count - expected) <= formula_error * expected + 3 * expected**0.5, f"{count} for {expected:.0f}"
