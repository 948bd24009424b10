"""False alarms and delays of the default detector, beside the papers' procedure, ADWIN, Page-Hinkley and FOCuS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from changepoint_online import Focus, Gaussian
from river.drift import ADWIN, PageHinkley

from streamcpd.detectors import MeanVariance
from tests.detectors.noises import DAY, LONG_MEMORY, SHORT_MEMORY, season

ARL, LENGTH, LONG, YOUNG, YOUNG_RUNS = 100_000, 200_000, 10_000_000, 1000, 2000
PLACE, DELAY_RUNS = 2000, 200
FOCUS_THRESHOLD = 12.0  # ARL on normal noise, by Siegmund and Venkatraman's formula
NOISES = {**SHORT_MEMORY, "a season, with `period`": season, **LONG_MEMORY}


def ours(x: np.ndarray, **arguments: Any) -> Iterator[int]:
    return (event.detected_index for event in MeanVariance(**arguments).update_many(x) if event.kind == "alarm")


def rivers(kind: Callable[[], Any], x: np.ndarray, **_: Any) -> Iterator[int]:
    detector = kind()
    for index, value in enumerate(x.tolist()):
        detector.update(value)
        if detector.drift_detected:
            yield index


def focus(x: np.ndarray, **_: Any) -> Iterator[int]:
    detector = Focus(Gaussian(loc=0.0))
    for index, value in enumerate(x.tolist()):
        detector.update(value)
        if detector.statistic() >= FOCUS_THRESHOLD:
            detector = Focus(Gaussian(loc=0.0))
            yield index


DETECTORS: dict[str, Callable[..., Iterator[int]]] = {
    "`MeanVariance()`": ours,
    '`noise="iid"`': partial(ours, noise="iid"),
    "ADWIN": partial(rivers, ADWIN),
    "Page-Hinkley": partial(rivers, PageHinkley),
    "FOCuS": focus,
}


def period_of(noise: str) -> int | None:
    return DAY if "period" in noise else None


def markdown(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---", *["--:"] * (len(head) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def beside_peers(rng: np.random.Generator) -> str:
    rows = []
    for name, noise in NOISES.items():
        x = noise(rng, LENGTH)
        x = (x - x.mean()) / x.std()  # the peers' settings have units
        rows.append([name, *(f"{sum(1 for _ in run(x, period=period_of(name))):,}" for run in DETECTORS.values())])
    return markdown([f"False alarms in {LENGTH:,} samples", *DETECTORS], rows)


def against_promise(rng: np.random.Generator) -> str:
    rows = []
    for name, noise in NOISES.items():
        row = [name]
        for runs, length in ((1, LONG), (YOUNG_RUNS, YOUNG)):
            streams = (noise(rng, length) for _ in range(runs))
            kinds = [event.kind for x in streams for event in MeanVariance(period=period_of(name)).update_many(x)]
            row += [f"{kinds.count(kind) * ARL / (runs * length):.2f}" for kind in ("alarm", "change")]
        rows.append(row)
    young = f"in the first {YOUNG:,} samples"
    return markdown(
        ["False events over those allowed", "Alarms", "Changes", f"Alarms {young}", f"Changes {young}"], rows
    )


def delays(rng: np.random.Generator) -> str:
    def delay(run: Callable[..., Iterator[int]], x: np.ndarray) -> float:
        return next((index + 1 - PLACE for index in run(x) if index >= PLACE), np.inf)

    rows = []
    for step in (1, 2, 5):
        shift = step * (np.arange(PLACE + 500) >= PLACE)
        streams = [rng.normal(size=len(shift)) + (-1) ** run * shift for run in range(DELAY_RUNS)]
        rows.append([f"{step} sd", *(f"{np.median([delay(run, x) for x in streams]):g}" for run in DETECTORS.values())])
    return markdown(["Median samples from a step to the alarm", *DETECTORS], rows)


def main() -> None:
    for table in (beside_peers, against_promise, delays):
        print(table(np.random.default_rng(1)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
