import json

import numpy as np

from streamcpd.service.kafka.repartition import parcels
from streamcpd.service.state.records import VERSION
from tests.service.service import parsed, run_to_end, write_config
from tests.service.stored import HOME, feed, layout_of, open_partition, save_records
from tests.service.streams import START, lines

SNAPSHOT, PROGRESS, END = 280, 330, 600
MONITORS = [
    {"name": "level", "key": "k", "time": "t", "value": "x", "stale_after": 600, "detector": {"windows": [20]}},
    {
        "name": "counter",
        "key": ["k", "n"],
        "time": "t",
        "value": "c",
        "transform": "rate",
        "detector": {"windows": [20]},
    },
    {"name": "events", "time": "t", "lateness": 2, "detector": {"type": "rate", "windows": [30]}},
]


def rows():
    """Two series. At row 380, too soon after the state for a fresh start to see it, level and rates all rise."""
    rng, after = np.random.default_rng(0), np.arange(END) >= 380
    times = START + np.cumsum(np.where(after, 0.5, 2) * rng.uniform(0.5, 1.5, END)).round(2)
    counts = np.cumsum(np.diff(times, prepend=START) * rng.normal(np.where(after, 90, 30), 2)).round(1)
    levels = rng.normal(10 + 10 * after).round(2)
    return [{"k": "ab"[n % 2], "n": 1, "t": times[n], "x": levels[n], "c": counts[n]} for n in range(END)]


def write_state_file(folder):
    config = {
        "source": {"type": "file", "path": "input.jsonl"},
        "monitors": MONITORS,
        "state": {"path": "state.sqlite"},
    }
    path, state = write_config(folder / "config.yaml", config), folder / "state.sqlite"
    state.unlink(missing_ok=True)
    (folder / "input.jsonl").write_text(lines(rows()[:PROGRESS]))
    run_to_end("run", path, cwd=folder, check=True)
    saved = state.read_bytes()
    (folder / "input.jsonl").write_text(lines(rows()))
    events = parsed(run_to_end("run", path, cwd=folder, check=True).stdout)
    state.write_bytes(saved)
    return events


def write_state_records(folder, payloads):
    """A snapshot, and progress beyond it with a wakeup, so that opening them takes a replay."""
    partition = open_partition(layout_of(MONITORS), "in", {}, END)
    feed(partition, payloads, SNAPSHOT)
    records = partition.state_writes(closing=True, room_for_pages=True)
    feed(partition, payloads, PROGRESS)
    partition.task.watch(5)
    records |= partition.state_writes(closing=False, room_for_pages=False)
    save_records(folder / "state-topic.json", records)
    return feed(partition, payloads, END)


def write_parcel(folder, payloads):
    topology = layout_of([MONITORS[0] | {"repartition": True}])
    source = open_partition(topology, "in", {}, END)
    feed(source, payloads, END)
    [message] = parcels(topology.config.monitors[0], source.forwards["level"], topology.repartition, 1)
    save_records(folder / "repartition-topic.json", {"0": message.value})
    return feed(open_partition(topology, topology.repartition, {}, 1), [message.value], 1)


if __name__ == "__main__":
    folder = HOME / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    events = {"state-file": write_state_file(folder)}
    payloads = (folder / "input.jsonl").read_bytes().splitlines()
    events |= {
        "state-topic": write_state_records(folder, payloads),
        "repartition-topic": write_parcel(folder, payloads),
    }
    for name, found in events.items():
        (folder / f"{name}-events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in found))
    print(f"Wrote {folder}")
