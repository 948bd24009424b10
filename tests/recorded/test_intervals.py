import math

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcpd import detect
from streamcpd.detectors import Autocovariance, JointRate, Mean, MeanVariance, Movement, Rate, TurningRate

RUNS, PLACE = 100, 400
SINCE = np.maximum(np.arange(1000) - PLACE + 1, 0)
AFTER = SINCE > 0


def dependent(rng, memory):
    return lfilter([math.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(1000))


def arrivals(rng, before, after):
    sides = ((0, PLACE, before), (PLACE, 1000, after))
    return np.sort(np.concatenate([rng.uniform(a, b, rng.poisson(rate * (b - a))) for a, b, rate in sides]))


SERIES = {
    "step": lambda rng: rng.standard_normal(1000) + AFTER,
    "spread": lambda rng: rng.standard_normal(1000) * (1 + 1.5 * AFTER),
    "dependent": lambda rng: dependent(rng, 0.6) + 2 * AFTER,
    "skewed": lambda rng: rng.exponential(size=1000) + AFTER,
    "counts": lambda rng: rng.poisson(2 + 2 * AFTER),
    "turn": lambda rng: rng.standard_normal(1000) + 0.05 * SINCE,
    "vector": lambda rng: rng.standard_normal((1000, 3)) + np.outer(AFTER, [1, -0.7, 0]),
    "track": lambda rng: rng.standard_normal((1000, 2)) + np.outer(SINCE, [0.05, 0.05]),
    "memory": lambda rng: np.where(AFTER, dependent(rng, 0.8), dependent(rng, -0.6)),
    "events": lambda rng: arrivals(rng, 2, 4),
    "channels": lambda rng: [arrivals(rng, 2, 4), arrivals(rng, 3, 2)],
}


@pytest.mark.parametrize(
    ("series", "detector"),
    [
        *((name, None) for name in ("step", "spread", "dependent", "skewed", "counts", "turn", "vector")),
        *((name, MeanVariance()) for name in ("step", "spread", "dependent")),
        ("vector", Mean()),
        ("track", Movement(windows=100)),
        ("memory", Autocovariance()),
        ("memory", TurningRate()),
        ("events", Rate()),
        ("channels", JointRate(channels=2)),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_intervals_hold_the_true_place_and_are_short(series, detector):
    rng, intervals = np.random.default_rng(0), []
    for _ in range(RUNS):
        result = detect(SERIES[series](rng), detector)
        pairs = list(zip(result.change_points, result.changes, strict=True))
        assert all(event.interval[0] <= place <= event.interval[1] for place, event in pairs)
        if pairs:
            intervals.append(min(pairs, key=lambda pair: abs(pair[0] - PLACE))[1].interval)
    first, last = np.transpose(intervals)
    assert len(intervals) > 0.8 * RUNS
    assert np.mean((first <= PLACE) & (last >= PLACE)) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(intervals))
    assert np.median(last - first) < 120


@pytest.mark.parametrize("detector", [None, Mean(windows=50)], ids=["fit", "named"])
def test_an_interval_spans_a_hole_at_the_change(detector):
    x = np.random.default_rng(1).standard_normal(1000) + 20 * AFTER
    x[390:410] = np.nan
    [change] = detect(x, detector, alpha=0.01).changes
    assert (change.index, change.interval) == (410, (390, 410))
