"""Made-up noise, and the papers' steps written plainly, for the tests of single detectors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.stats import poisson


def ar1(noise, phi):
    return lfilter([1], [1, -phi], noise, axis=0)


def correlated(rng, length, width, rho):
    return (1 - rho) ** 0.5 * rng.standard_normal((length, width)) + rho**0.5 * rng.standard_normal((length, 1))


def delayed_copies(rng, length, width):
    """Correlated over a window, and hardly at all in one sample."""
    source = ar1(rng.standard_normal(length), 0.5)
    copies = np.column_stack([np.roll(source, 6 * axis) for axis in range(width)])
    return copies + 0.3 * rng.standard_normal((length, width))


def halves(values, h):
    """The left and the right window of every place from h on. The samples run along the last axis."""
    windows = sliding_window_view(values, h, axis=0)
    return windows[:-h], windows[h:]


def peaks(statistic, h, threshold):
    """Takes the highest significant place, drops its neighbourhood, and repeats."""
    left, found = statistic.copy(), []
    while left.max() > threshold:
        best = int(left.argmax())
        found.append(best + h)
        left[max(best - h + 1, 0) : best + h + 1] = 0
    return sorted(found)


def events(detector, values, kind="change"):
    return [event for event in [*detector.update_many(values), *detector.flush()] if event.kind == kind]


def places(detector, values):
    return [event.index for event in events(detector, values)]


def most_false_events(expected):
    """The count that a detector which just keeps its promise exceeds once in a thousand tries."""
    return poisson.isf(0.001, expected)
