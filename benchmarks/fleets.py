"""What ``streamcpd backtest`` pages for on real fleets, beside the usual PromQL band at the same budget.

    python -m benchmarks.fleets FOLDER [PAGES_A_DAY]

The folder holds a file ``<set>-<machine>.npz`` for each machine: ``values`` with a column for each metric, ``step`` in
seconds, ``normal`` (the length of a first part without incidents), and ``incidents`` as rows of start and end.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

EPOCH, DAY = 1_700_000_000, 86_400
GRACE_SECONDS, IN_TIME_SECONDS, ONE_BURST_SECONDS, MEMORY_DAYS = 900, 3600, 1800, 14

Pages = list[tuple[int, float]]  # the host that each names first, and its time


class Fleet:
    """A set's machines side by side, so that their marked parts begin at the same time, ``since``."""

    def __init__(self, machines: list[Any]) -> None:
        self.step = step = int(machines[0]["step"])
        learning = min(int(one["normal"]) for one in machines)
        length = learning + min(len(one["values"]) - int(one["normal"]) for one in machines)
        self.times, self.since = EPOCH + step * np.arange(length), EPOCH + step * learning
        self.hosts, self.marked = [], []
        for host, machine in enumerate(machines):
            first = int(machine["normal"]) - learning
            self.hosts.append(pd.DataFrame(machine["values"][first : first + length].astype(float)).add_prefix("m"))
            spans = EPOCH + step * (machine["incidents"] - first)
            self.marked += [(host, start, end) for start, end in spans.tolist() if start <= self.times[-1]]

    def score(self, pages: Pages) -> str:
        host, at = np.array([page for page in pages if page[1] >= self.since]).reshape(-1, 2).T[:, :, None]
        its_host, start, end = np.array(self.marked).T
        real = (host == its_host) & (start - GRACE_SECONDS <= at) & (at < end + GRACE_SECONDS)
        caught = (real & (at < start + IN_TIME_SECONDS)).any(axis=0)
        days = (self.times[-1] - self.since) / DAY
        return f"{len(at) / days:.1f}; {100 * real.any(axis=1).mean():.0f} %; {100 * caught.mean():.0f} %"


def ours(fleet: Fleet, budget: float) -> Pages:
    with tempfile.TemporaryDirectory() as folder:
        data, config = Path(folder, "fleet.parquet"), Path(folder, "config.yaml")
        frames = (frame.assign(time=fleet.times, host=f"h{host}") for host, frame in enumerate(fleet.hosts))
        pd.concat(frames).sort_values("time", kind="stable").to_parquet(data, index=False)
        monitor = {"name": "all", "value": "m*", "key": "host", "time": "time"}
        config.write_text(json.dumps({"monitors": [monitor], "incidents": {"pages_per_day": budget}}))
        command = [sys.executable, "-m", "streamcpd", "backtest", "-c", config, data, "--format", "json"]
        incidents = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return [(int(one["series"][0]["labels"]["host"][1:]), one["opened"]) for one in incidents if one["paged"]]


def band(fleet: Fleet, budget: float) -> Pages:
    """Three samples in a row beyond 3 sd of the day before. A burst pages if it ranks within two weeks' budget."""
    day, bursts = DAY // fleet.step, []
    for host, frame in enumerate(fleet.hosts):
        before = frame.rolling(day, min_periods=day // 2)
        sds = (frame - before.mean().shift(3)).abs() / (before.std().shift(3) + 1e-9)
        worst = pd.Series(sds.rolling(3).min().max(axis=1).to_numpy(), fleet.times).loc[lambda sd: sd > 3]
        numbers = (worst.index.diff() > ONE_BURST_SECONDS).cumsum()
        bursts += [(host, burst) for _, burst in worst.groupby(numbers)]
    peaks = pd.Series([burst.max() for _, burst in bursts], [burst.index[-1] for _, burst in bursts])
    pages = []
    for host, burst in bursts:
        start = burst.index[0]
        allowed = int(budget * min((start - EPOCH) / DAY, MEMORY_DAYS))
        rivals = peaks[(peaks.index < start) & (peaks.index > start - MEMORY_DAYS * DAY)].nlargest(allowed + 1)
        if len(passing := burst[burst >= (rivals.iloc[-1] if len(rivals) > allowed else 0)]):
            pages.append((host, float(passing.index[0])))
    return pages


def main(folder: str, budget: str = "4") -> None:
    sets = defaultdict(list)
    for path in sorted(Path(folder).glob("*.npz")):
        sets[path.stem.partition("-")[0]].append(dict(np.load(path)))
    if not sets:
        sys.exit(f"There is no .npz file in {folder}")
    print("| Pages a day; those that are real; incidents paged | streamcpd | The band |\n|---|--:|--:|")
    for name, machines in sets.items():
        fleet = Fleet(machines)
        cells = [fleet.score(rule(fleet, float(budget))) for rule in (ours, band)]
        print(f"| `{name}`: {len(machines)} machines of {fleet.hosts[0].shape[1]} metrics | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
