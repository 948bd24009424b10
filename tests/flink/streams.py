"""Input for each kind of detector, and the events that a plain Monitor finds in it."""

import numpy as np

from streamcpd import Incidents, Monitor
from streamcpd.detectors import JointRate, Mean, MeanVariance, Rate
from tests.embedding.topics import START_MS, by_key

SECONDS = 1200
END_MS = START_MS + 1000 * SECONDS
DISORDER_MS = 3000
STEP = 5
KEYS = [f"key-{number}" for number in range(6)]
# Changes are pending at seconds 400 and 800, where the tests interrupt the job, and at the end.
CHANGES = (200, 360, 385, 600, 770, 1160)

DETECTORS = {
    "samples": MeanVariance(),
    "vectors": Mean(windows=(40,)),
    "clicks": Rate(windows=(60,), step=STEP),
    "channels": JointRate(channels=2, windows=(60,), step=STEP),
}


def records(name):
    """(key, timestamp, value) in the order of arrival. All but "samples" arrive a little out of order."""
    rng, rows = np.random.default_rng(list(DETECTORS).index(name)), []
    for key, change in zip(KEYS, CHANGES, strict=True):
        if name in ("samples", "vectors"):
            values = rng.normal(size=(SECONDS, 2)) + 3 * (np.arange(SECONDS) >= change)[:, None]
            seconds, values = np.arange(SECONDS), values if name == "vectors" else values[:, 0]
        else:
            after = 0 if key == "key-3" else 4  # That one falls silent.
            seconds = np.repeat(np.arange(SECONDS), rng.poisson(np.where(np.arange(SECONDS) < change, 1.5, after)))
            seconds = np.append(np.sort(seconds + rng.random(len(seconds))), [SECONDS] if after else [])
            values = rng.integers(2, size=len(seconds))
        timestamps = np.unique(START_MS + (1000 * seconds).astype(int)).tolist()
        rows += [(key, timestamp, value) for timestamp, value in zip(timestamps, values.tolist(), strict=False)]
    delays = rng.integers(1 if name == "samples" else DISORDER_MS, size=len(rows))
    return [rows[i] for i in np.argsort([row[1] for row in rows] + delays, kind="stable")]


def monitor_events(name):
    """In the order of time, with an `advance` at each step of the grid and a `flush` at the end."""
    monitor, events, tick = Monitor(DETECTORS[name]), [], START_MS
    for key, timestamp, value in sorted(records(name), key=lambda record: record[1]):
        while tick < timestamp:
            events += monitor.advance(tick / 1000)
            tick += 1000 * STEP
        time = timestamp / 1000
        arguments = {"clicks": [time], "channels": [(time, value)]}.get(name, [value, time])
        events += monitor.update(key, *arguments)
    return by_key(event.to_dict() for event in events + monitor.advance(END_MS / 1000) + monitor.flush())


def fleet():
    """(host, timestamp, series, value), a minute apart. web-1 has an outage, and later web-2 stops for a while."""
    rng = np.random.default_rng(0)
    return [
        (host, START_MS + 60_000 * minute, f'{name}{{host="{host}"}}', round(level + rng.normal(), 2))
        for minute in range(1100)
        for host in ("web-0", "web-1", "web-2")
        for name in ("cpu", "load")
        if not (host == "web-2" and 850 <= minute < 920)
        for level in [95 if host == "web-1" and 600 <= minute < 700 else 20]
    ]


def outline(notices):
    return [(one["id"], one["state"], one["time"], [found["key"] for found in one["series"]]) for one in notices]


def fleet_notices():
    _, stamps, series, values = zip(*fleet(), strict=True)
    notices = Incidents(Monitor(MeanVariance())).update_many(series, values, np.array(stamps) / 1000)
    assert {"web-1", "web-2"} <= {notice.labels["host"] for notice in notices if notice.state == "resolved"}
    return outline(notice.to_dict() for notice in notices)
