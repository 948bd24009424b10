"""Pickles results of whichever streamcpd is on PYTHONPATH: python tests/recorded/stored_results.py RELEASE

Each is stored before anything was asked of it, with what it then answered.
"""

import json
import pickle
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

from streamcpd import cusum, detect
from streamcpd.detectors import JointRate, Mean, MeanVariance, Rate

FOLDER = Path(__file__).parent / "stored"


def results(rng, n=160):
    at = np.arange(n)

    def noise(*width):
        return rng.normal(size=(n, *width)).round(1)

    step, start = noise() + 3 * (at >= 90), datetime(2024, 3, 1, tzinfo=UTC)
    vectors = noise(3) + np.outer(at >= 70, [2, 0, -2])
    vectors[[5, 69, 100], [0, 1, 2]] = np.nan
    events = np.cumsum(rng.exponential(np.repeat([1.0, 0.2], [n, n]))).round(2)
    return {
        "calm": detect(noise()),
        "short": detect([1.0, 2.0]),
        "dated": detect(step, times=[start + timedelta(hours=int(k + k // 7)) for k in at]),
        "outages": detect(noise() + 30 * (at // 20 % 2) + 4 * (at >= 150)),
        "passage": detect(noise() + 40 * np.clip((at - 80) / 4, 0, 1)),
        "trend": detect(noise() + 0.2 * np.maximum(at - 60, 0)),
        "spread": detect(noise() * np.where(at < 80, 1, 5)),
        "season": detect(step + 6 * np.sin(at * np.pi / 6).round(2)),
        "bursts": detect(noise() + 20 * (at % 16 < 3) + 6 * (at >= 100)),
        "vectors": detect(vectors),
        "detector": detect(step, MeanVariance(), times=range(1800, 1800 + n)),
        "detector of vectors": detect(vectors, Mean()),
        "events": detect(events, Rate()),
        "channels": detect({"a": events, "b": np.linspace(1, events[-1], 90).round(1)}, JointRate(channels=2)),
    }


def answers(result):
    traces = {str(window): trace.statistic[::10].tolist() for window, trace in result.traces().items()}
    return result.to_dict() | {"traces": traces}


if __name__ == "__main__":
    found = results(np.random.default_rng(0))
    files = {"untouched.pickle": pickle.dumps(found)}
    files["answers.json"] = json.dumps({name: answers(result) for name, result in found.items()})
    files["used.pickle"] = pickle.dumps({name: found[name] for name in ("dated", "detector")})
    files["traces.pickle"] = pickle.dumps(found["dated"].traces())
    files["cusum.pickle"] = pickle.dumps(cusum.berkes_test(np.sin(np.arange(100.0) ** 2)))
    FOLDER.mkdir(exist_ok=True)
    with ZipFile(FOLDER / f"{sys.argv[1]}.zip", "w") as archive:
        for name, data in files.items():
            archive.writestr(ZipInfo(name), data, ZIP_DEFLATED)
