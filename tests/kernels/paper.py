"""Messer's "Bivariate change point detection", written down as it stands: two passes a window, all data at hand.

A place t has the first t samples to its left, so it is also the index of the first sample after a change.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def scores(x, h):
    """E, V and their correlation at the places h to len(x) - h."""
    windows = sliding_window_view(np.asarray(x, np.longdouble), h)
    # Subtracting one of the samples is exact, and keeps the oracle sound far from zero.
    first = windows[:, 0]
    offsets = windows - first[:, None]
    mean = offsets.mean(axis=1)
    deviations = offsets - mean[:, None]
    squares = deviations * deviations
    variance, third = squares.mean(axis=1), (squares * deviations).mean(axis=1)
    of_squares = ((squares - variance[:, None]) ** 2).mean(axis=1)

    left, right = slice(None, -h), slice(h, None)
    noise, square_noise = variance[left] + variance[right], of_squares[left] + of_squares[right]
    e = (first[right] - first[left] + mean[right] - mean[left]) / np.sqrt(noise / h)
    v = (variance[right] - variance[left]) / np.sqrt(square_noise / h)
    rho = (third[left] + third[right]) / np.sqrt(noise * square_noise)
    return np.column_stack([e, v, rho]).astype(float)


def distance(table, region):
    e, v, rho = table.T
    if region == "ellipse":
        return np.sqrt((e * e - 2 * rho * e * v + v * v) / (1 - rho * rho))
    return np.hypot(e, v) if region == "circle" else np.maximum(abs(e), abs(v))


def pick(table, h, region, threshold):
    """Algorithm 6.1."""
    places, found = np.arange(h, h + len(table)), []
    height = np.where(distance(table, region) > threshold, distance(table, "circle"), 0)
    while height.any():
        found.append(int(places[height.argmax()]))
        height[(found[-1] - h < places) & (places <= found[-1] + h)] = 0
    return found


def change_points(x, windows, region, threshold):
    """Algorithm 8.3: each change with the window that found it, in order of place."""
    accepted = {}
    for h in sorted(windows):
        found = pick(scores(x, h), h, region, threshold)
        accepted |= {c: h for c in found if not any(c - h < other <= c + h for other in accepted)}
    return sorted(accepted.items())
