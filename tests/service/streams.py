"""Made-up telemetry, and the events that the library alone finds in it."""

import json
from collections import defaultdict

import numpy as np

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance

START = 1_700_000_000
DETECTOR = {"type": "mean_variance", "windows": [20, 40]}
LATENCY = {"name": "latency", "value": "ms", "key": "host", "time": "ts", "detector": DETECTOR}


def telemetry(samples, hosts=6, every=250, seed=0):
    """A message a second from each host. A host's level jumps every ``every`` samples, each at a time of its own."""
    rng = np.random.default_rng(seed)
    return [
        {"host": f"web-{host}", "ts": START + i, "ms": round(rng.normal(20 + 15 * ((i + 7 * host) // every % 2)), 3)}
        for i in range(samples)
        for host in range(hosts)
    ]


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def expected(rows, windows=(20, 40), flush=False):
    """By series, as ``by_series`` gives those of the service."""
    monitor = Monitor(MeanVariance(windows=windows))
    keys, values, times = zip(*((row["host"], row["ms"], float(row["ts"])) for row in rows), strict=True)
    events = monitor.update_many(list(keys), np.array(values), np.array(times)) + (monitor.flush() if flush else [])
    assert any(event.kind == "change" for event in events), "data in which nothing happens would prove nothing"
    return by_series([event.to_dict() for event in events])


def by_series(records, monitor=None):
    """Every field of the library's, in the order in which the events came."""
    series = defaultdict(list)
    for record in records:
        if monitor in (None, record.get("monitor")):
            series[record["key"]].append(
                {name: record[name] for name in record if name not in ("monitor", "id", "labels")}
            )
    return dict(series)


def of_kind(kind, records):
    return [record for record in records if record["kind"] == kind]
