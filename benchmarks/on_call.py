"""How soon the default detector sees slow decay, beside ADWIN and the six-sd band.

python -m benchmarks.on_call
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from river.drift import ADWIN

from streamcpd.detectors import MeanVariance

Rule = Callable[[np.ndarray, float], np.ndarray]  # from samples and their step to the samples at which it pages

RUNS, PLACE = 100, 4000


def ours(x: np.ndarray, step: float) -> np.ndarray:
    events = MeanVariance().update_many(x, step * np.arange(len(x)))
    return np.array([event.detected_index for event in events if event.kind == "alarm"], int)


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
    "`MeanVariance()`": ours,
    "Six sd from the last day's mean": band,
    "ADWIN": adwin,
}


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
    rules = list(RULES)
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
    slow_decay()
