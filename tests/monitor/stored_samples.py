"""Writes the stored samples of the current snapshot format: python -m tests.monitor.stored_samples

Each is a snapshot taken during an alarm, and beside it the inputs that followed and the events that they raised. Once a
format is released its folder never changes: a release that cannot open it must convert it in monitor/stored.py.
"""

import json
from pathlib import Path

import numpy as np

from streamcpd import Monitor
from streamcpd.monitor.stored import VERSION
from tests.detectors.subjects import SUBJECTS, changes_in

FOLDER = Path(__file__).parent / "stored"
CURRENT = FOLDER / f"format-{VERSION}"
KEY = ("web", 1)
STORED = [subject for subject in SUBJECTS if subject.variant == 0 or subject.has_season]


def outline(events):
    names = ("kind", "episode", "index", "time", "detected_index", "what", "threshold", "before", "after")
    return [{name: event.to_dict()[name] for name in names} for event in events]


def write(subject):
    subject = subject.with_windows(*subject.make().settings()["windows"][:2])
    xs = np.round(subject.following(np.repeat([0, 1, 0], np.array([4, 3, 2]) * subject.largest)), 2)
    # The threshold comes from `arl`, so that the sample shows that it was stored.
    monitor = Monitor(subject.make(threshold=None))
    cut = subject.make(threshold=None).update_many(xs)[0].detected_index + 1
    monitor.update_many([KEY] * cut, xs[:cut])
    monitor.update("idle", None)
    snapshot, alarmed = monitor.snapshot(), monitor.inspect(KEY).alarm
    events = monitor.update_many([KEY] * (len(xs) - cut), xs[cut:]) + monitor.flush()
    assert alarmed and len(changes_in(events)) >= 2, f"the sample of {subject} would prove little"
    (CURRENT / f"{subject}.snapshot").write_bytes(snapshot)
    sequel = {"inputs": xs[cut:].tolist(), "events": outline(events)}
    (CURRENT / f"{subject}.json").write_text(json.dumps(sequel, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    CURRENT.mkdir(parents=True, exist_ok=True)
    for subject in STORED:
        write(subject)
    print(f"wrote {len(STORED)} samples to {CURRENT}")
