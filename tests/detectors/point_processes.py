"""Made-up streams of events, and the papers' statistics for them in two plain passes."""

import numpy as np


def poisson(rng, rate, start, end):
    return np.sort(rng.uniform(start, end, rng.poisson(rate * (end - start))))


def renewal(rng, rate, shape, start, end):
    """Gamma gaps, whose squared coefficient of variation is 1 / shape."""
    times = start + np.cumsum(rng.gamma(shape, 1 / (rate * shape), int(1.5 * rate * (end - start)) + 200))
    return times[times <= end]


def clusters(rng, rate, size, spread, end):
    parents = poisson(rng, rate / size, -30 * spread, end)
    times = np.repeat(parents, rng.geometric(1 / size, len(parents)))
    times = np.sort(times + rng.exponential(spread, len(times)))
    return times[(times > 0) & (times < end)]


def varying(rng, rates):
    """A Poisson stream with one rate for each unit of time."""
    counts = rng.poisson(rates)
    return np.sort(np.repeat(np.arange(len(rates)), counts) + rng.random(counts.sum()))


def merged(channels):
    rows = np.concatenate([np.column_stack([times, np.full(len(times), c)]) for c, times in enumerate(channels)])
    return rows[np.argsort(rows[:, 0], kind="stable")]


def run(detector, inputs, end=None):
    return [*detector.update_many(inputs), *([] if end is None else detector.advance(end)), *detector.flush()]


def changes(events):
    return [event for event in events if event.kind == "change"]


def sides(times, places, h):
    """For each place the right count less the left, and each side's variance of the count."""
    differences, variances = [], []
    for place in places:
        halves = [times[(times > start) & (times <= start + h)] for start in (place - h, place)]
        differences.append(len(halves[1]) - len(halves[0]))
        variances.append([h * np.diff(half).var(ddof=1) / np.diff(half).mean() ** 3 for half in halves])
    return np.array(differences, float), np.array(variances)
