"""A small made-up fleet, with a sample every five minutes."""

import numpy as np

STEP, DAY = 300, 288
START = 1_700_006_400  # a midnight
MONITOR = {"name": "fleet", "key": ["name", "host"], "time": "ts"}


def values(days, hosts=4, seed=0):
    """By sample, host and metric."""
    return np.array([100.0, 20.0]) * np.exp(0.03 * np.random.default_rng(seed).normal(size=(days * DAY, hosts, 2)))


def rows(x, first=0, last=None):
    """NaN is a message that is never sent."""
    return [
        {
            "ts": START + STEP * at,
            "host": f"web-{host}",
            "name": ("requests", "latency")[metric],
            "value": round(one, 3),
        }
        for at in range(first, len(x) if last is None else last)
        for host, metrics in enumerate(x[at].tolist())
        for metric, one in enumerate(metrics)
        if not np.isnan(one)
    ]
