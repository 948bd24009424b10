"""Writes v1/alarms/: open alarms under many configs. Run it as a file, with the first release on PYTHONPATH."""

import gzip
import json
from pathlib import Path

import numpy as np

from tests.service.stored import feed, layout_of, open_partition, save_records

FOLDER = Path(__file__).parent / "v1" / "alarms"
START, SPACING, CHANGE, END = 1_700_000_000, 1800, 400, 520
SMALL, GRID = {"windows": [30], "arl": 1e6}, {"windows": ["15h"], "step": "30m"}
MONITORS = [
    {"name": "default", "value": "x", "where": {"k": "a"}},
    {"name": "daily", "value": "wave", "key": "k", "where": {"k": ["a"], "n": 1}, "detector": SMALL | {"period": "1d"}},
    {"name": "vector", "value": ["x", "y"], "where": {"k": "a"}, "detector": SMALL | {"type": "mean", "noise": "iid"}},
    {"name": "trend", "value": "sum", "where": {"k": "a"}, "detector": SMALL | {"type": "movement", "model": "random"}},
    {"name": "clicks", "where": {"k": "b"}, "detector": GRID | {"type": "rate", "period": "1d"}},
    {"name": "pages", "channel": "k", "channels": ["a", "b"], "detector": GRID | {"type": "joint_rate"}},
]


def rows():
    rng, total = np.random.default_rng(0), 0.0
    for place in range(END):
        (x, y, wave), after, time = rng.normal(size=3).round(2), place >= CHANGE, START + SPACING * place
        total += x + 2 * after
        wave += 3 * after + 5 * np.sin(2 * np.pi * place / 48)
        yield {"k": "a", "n": 1, "t": time, "x": x + 3 * after, "y": y, "wave": round(wave, 2), "sum": round(total, 2)}
        for offset in np.sort(rng.integers(SPACING, size=rng.poisson(6 if after else 2))).tolist():
            yield {"k": "b", "t": time + offset}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    payloads, monitors = [json.dumps(row).encode() for row in rows()], [one | {"time": "t"} for one in MONITORS]
    partition, events = open_partition(layout_of(monitors), "in", {}, len(payloads)), []
    while len(events) < len(monitors):
        events += feed(partition, payloads, partition.task.position + 1)
    assert {event["kind"] for event in events} == {"alarm"}, events
    save_records(FOLDER / "state-topic.json", partition.state_writes(closing=True, room_for_pages=True))
    (FOLDER / "input.jsonl.gz").write_bytes(gzip.compress(b"\n".join(payloads), mtime=0))
    facts = {"monitors": monitors, "change": START + SPACING * CHANGE, "spacing": SPACING, "published": events}
    (FOLDER / "facts.json").write_text(json.dumps(facts) + "\n")
