"""The default detector as the person on call meets it, beside ADWIN and the six-sd band.

    python -m benchmarks.on_call [FOLDER]

The folder holds a file ``<set>-<machine>.npz`` for each machine: ``values`` with a column for each metric, ``step`` in
seconds, ``normal`` (the length of a first part without incidents), and ``incidents`` as rows of start and end. Without
it, only the generated slow decay is measured.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from river.drift import ADWIN

from streamcpd.detectors import MeanVariance

Rule = Callable[[np.ndarray, float], np.ndarray]  # from samples and their step to the samples at which it pages

LEARNING_DAYS, ONE_PAGE_SECONDS, GRACE_SECONDS = 3, 1800, 900
RUNS, PLACE = 100, 4000


def ours(x: np.ndarray, step: float, *, only_unusual: bool = True) -> np.ndarray:
    first: dict[int, int] = {}
    for event in MeanVariance().update_many(x, step * np.arange(len(x))):
        if event.kind != "cleared" and (event.unusual or not only_unusual):
            first.setdefault(event.episode, event.detected_index)
    return np.array(list(first.values()), int)


def band(x: np.ndarray, step: float) -> np.ndarray:
    """Three samples in a row beyond six sd of the day before them. It pages again after an hour within."""
    day = round(86_400 / step)
    past = pd.Series(x).rolling(day, min_periods=day // 2).agg(["mean", "std"]).shift(3)
    beyond = abs(x - past["mean"].to_numpy()) > 6 * past["std"].to_numpy() + 1e-9
    firing = np.flatnonzero(beyond[2:] & beyond[1:-1] & beyond[:-2]) + 2
    return firing[np.diff(firing, prepend=-day) * step > 3600]


def adwin(x: np.ndarray, step: float) -> np.ndarray:
    peer = ADWIN()
    return np.array([at for at, value in enumerate(x.tolist()) if peer.update(value) or peer.drift_detected], int)


RULES: dict[str, Rule] = {
    "`MeanVariance()`, unusual events": ours,
    "`MeanVariance()`, every alarm": lambda x, step: ours(x, step, only_unusual=False),
    "Six sd from the last day's mean": band,
    "ADWIN": adwin,
}


def shift(rule: Rule, machines: list[Any]) -> str:
    """Pages a machine and day without incident, and the share of the incidents that were paged."""
    pages, days, caught = 0, 0.0, []
    for machine in machines:
        step, normal = float(machine["step"]), int(machine["normal"])
        raised = np.unique(np.concatenate([rule(column, step) for column in machine["values"].astype(float).T]))
        quiet_until = -1.0
        for at in raised[(raised * step >= LEARNING_DAYS * 86_400) & (raised < normal)]:
            if at > quiet_until:
                pages, quiet_until = pages + 1, at + ONE_PAGE_SECONDS / step
        days += normal * step / 86_400 - LEARNING_DAYS
        caught += [any((raised >= a - 2) & (raised < b + GRACE_SECONDS / step)) for a, b in machine["incidents"]]
    return f"{pages / days:.2f}; {np.mean(caught):.0%}"


def outages(rule: Rule, machines: list[Any]) -> str:
    """The share of metrics that are paged within five samples of moving by twice their range."""
    rng, seen = np.random.default_rng(1), []
    for machine in machines:
        step = float(machine["step"])
        for column in machine["values"].astype(float).T:
            at = int(rng.uniform(7, 10) * 86_400 / step)
            x = column[: at + 5].copy()
            if len(np.unique(x)) > 50:
                x[at:] += rng.choice([-2, 2]) * np.ptp(x[:at])
                seen.append(any(rule(x, step) >= at))
    return f"{np.mean(seen):.0%}"


def real_servers(folder: Path) -> None:
    sets = defaultdict(list)
    for path in sorted(folder.glob("*.npz")):
        sets[path.stem.partition("-")[0]].append(dict(np.load(path)))
    if not sets:
        sys.exit(f"There is no .npz file in {folder}")
    head = [f"`{name}`: {what}" for what in ("pages; incidents", "outages") for name in sets]
    print(f"| Paging on | {' | '.join(head)} |\n|---|{'--:|' * len(head)}")
    for name, rule in RULES.items():
        cells = [measure(rule, machines) for measure in (shift, outages) for machines in sets.values()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print()


def slow_decay() -> None:
    rng, n = np.random.default_rng(1), 2 * PLACE
    late = np.arange(n) >= PLACE
    cases = {
        "A shift of 0.25 sd": lambda: rng.normal(size=n) + 0.25 * late,
        "A drift of 1 sd in 1,000 samples": lambda: rng.normal(size=n) + late * (np.arange(n) - PLACE) / 1000,
        "Errors from none to 5 %": lambda: 1.0 * (rng.random(n) < 0.05 * late),
        "Errors from 0.1 % to 2 %": lambda: 1.0 * (rng.random(n) < 0.001 + 0.019 * late),
        "Errors from 10 % to 20 %": lambda: 1.0 * (rng.random(n) < 0.1 + 0.1 * late),
    }
    rules = list(RULES)[1:]
    print(f"| Median samples to the alarm; share found | {' | '.join(rules)} |\n|---|{'--:|' * len(rules)}")
    for case, make in cases.items():
        streams, cells = [make() for _ in range(RUNS)], []
        for name in rules:
            delays = [
                min((at + 1 - PLACE for at in RULES[name](x, 60) if at >= PLACE), default=np.inf) for x in streams
            ]
            median = f"{np.median(delays):,.0f}" if np.isfinite(np.median(delays)) else "never"
            cells.append(f"{median}; {np.mean(np.isfinite(delays)):.0%}")
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        real_servers(Path(sys.argv[1]))
    slow_decay()
