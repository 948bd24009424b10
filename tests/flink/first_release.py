"""Writes stored/format-1.zip: Flink's state in mid-stream. Run it as a file, with the first release on PYTHONPATH."""

import pickle
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

from streamcpd.detectors import MeanVariance
from streamcpd.flink import DetectChanges
from tests.embedding.topics import START_MS
from tests.flink.streams import DETECTORS, DISORDER_MS, records
from tests.flink.subtask import Subtask

PATH = Path(__file__).parent / "stored" / "format-1.zip"
CUT = 830  # seconds


def outage():
    """The first release still has its alarm open at the cut. Later ones confirm an outage sooner."""
    values = np.random.RandomState(0).normal(size=1200) - 50 * (np.arange(1200) >= CUT - 50)
    return [("outage", START_MS + 1000 * second, value) for second, value in enumerate(values.tolist())]


STREAMS = {name: (DETECTORS[name], records(name)) for name in DETECTORS} | {"outage": (MeanVariance(), outage())}


def operator(name):
    return DetectChanges(STREAMS[name][0], sort=name not in ("samples", "outage"))


def play(subtask, rows):
    for number, row in enumerate(rows):
        subtask.record(*row)
        if number % 50 == 0:
            subtask.watermark(row[1] - 2 * DISORDER_MS)


if __name__ == "__main__":
    PATH.parent.mkdir(exist_ok=True)
    with ZipFile(PATH, "w") as archive:
        for name, (_, rows) in STREAMS.items():
            subtask, cut = Subtask(operator(name)), sum(row[1] < START_MS + 1000 * CUT for row in rows)
            play(subtask, rows[:cut])
            saved = {"state": dict(subtask.state), "timers": subtask.timers, "published": subtask.events(), "cut": cut}
            archive.writestr(ZipInfo(name), pickle.dumps(saved), ZIP_DEFLATED)
