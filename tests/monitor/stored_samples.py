"""Writes the stored samples of whichever streamcpd is on PYTHONPATH: python tests/monitor/stored_samples.py

They go into stored/format-N/cases.zip. Those of a released format are made only by the release that wrote it.
"""

import json
import pickle
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from river import drift, dummy

from streamcpd import Monitor
from streamcpd.detectors import Mean, MeanVariance

FOLDER = Path(__file__).parent / "stored"
PICKLED = (
    *("default", "day", "vectors", "vectors-known", "rate-iid", "rate-day", "joint"),
    *("movement-random", "autocovariance", "turning-rate"),
)


def standing(monitor, key):
    status = monitor.inspect(key)
    facts = {name: getattr(status, name) for name in ("samples", "skipped", "alarm", "last_time", "score")}
    return facts | {"last_change": status.last_change and status.last_change.to_dict()}


def files_of(name, case):
    """The series "calm" has never changed. "alarmed" has changed once, and is in the alarm for its return."""
    monitor, first = Monitor(case.make()), max(case.cut, int(2 * case.cycle) + 8 * case.largest)
    changes = [first, first + 6 * case.largest]
    assert not case.feed(monitor, "calm", 0, case.cut), name
    monitor.update_many(["idle"], [[None] * (2 if case.type == "joint_rate" else 1 if case.step else case.width)])
    events, place = case.feed(monitor, "alarmed", 0, changes[1], changes), changes[1]
    while not monitor.inspect("alarmed").alarm:
        assert place < changes[1] + 2 * case.largest, name
        events += case.feed(monitor, "alarmed", place, place + 1, changes)
        place += 1
    assert monitor.inspect("alarmed").last_change, name
    facts = {"series": {key: standing(monitor, key) for key in ("calm", "idle", "alarmed")}}
    facts |= {"changes": changes, "place": place, "episode": events[-1].episode, "threshold": events[-1].threshold}
    yield f"{name}.json", json.dumps(facts).encode()
    yield f"{name}.snapshot", monitor.snapshot()
    if name in PICKLED:
        detector = case.make()
        detector.update_many(*case.inputs(0, changes[1], changes))
        detector.update_many(*case.inputs(changes[1], place, changes))
        if case.step:
            detector.advance(facts["series"]["alarmed"]["last_time"])
        yield f"{name}.pickle", pickle.dumps({"unused": case.make(), "alarmed": detector})
    if name == "vectors":
        yield f"{name}.export", monitor.export(["alarmed"])
        yield f"{name}.monitor", pickle.dumps(monitor)


def other_files():
    model = drift.DriftRetrainingClassifier(dummy.PriorClassifier(), MeanVariance(windows=[30]))
    for _ in range(300):
        model.learn_one({}, True)
    yield "river-model.pickle", pickle.dumps(model)
    without_width = Monitor(Mean())
    yield "empty.snapshot", without_width.snapshot()
    without_width.update("idle", None)
    yield "no-width.snapshot", without_width.snapshot()


if __name__ == "__main__":
    from stored_cases import CASES

    files = dict([*(file for name, case in CASES.items() for file in files_of(name, case)), *other_files()])
    path = FOLDER / f"format-{files['empty.snapshot'][10]}" / "cases.zip"
    path.parent.mkdir(exist_ok=True)
    with ZipFile(path, "w") as archive:
        for name, data in files.items():
            archive.writestr(ZipInfo(name), data, ZIP_DEFLATED)
    print(f"wrote {len(files)} files to {path}")
