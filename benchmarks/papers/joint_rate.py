"""JointRate's detection rates, beside Table 1 in the supplement to Kirch and Klein's paper."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from streamcpd import detect
from streamcpd.detectors import JointRate

RUNS = 200
CHANNELS, WINDOW, STEP = 3, 120, 2
EDGES, MEANS = (0, 250, 500, 900, 1150, 1600), np.array((1.3, 0.9, 0.6, 0.8, 1.3))
SDS = {"constvar": np.full(5, 0.7), "smallvar": MEANS * 5 / 6, "Poisson": MEANS}
THRESHOLD = 22.5**0.5

# The correlation of the channels' gaps, and the kind of covariance.
SETUPS = ((0.0, "A"), (0.0, "B"), (0.2, "A"), (0.2, "B"), (0.2, "C"))
# For each set-up, the share of runs that find each change, and the spurious and the duplicate changes a run.
PUBLISHED = {
    "constvar": (
        (1, 0.9998, 0.9434, 1, 0.0251, 0.0024),
        (0.9974, 0.9789, 0.6271, 1, 0.0035, 0.0007),
        (0.9998, 0.9991, 0.9219, 1, 0.0344, 0.0027),
        (0.9916, 0.9610, 0.6351, 0.9997, 0.0074, 0.0008),
        (0.9522, 0.8485, 0.3670, 0.9984, 0.0055, 0.0019),
    ),
    "smallvar": (
        (0.9831, 1, 0.9735, 1, 0.0313, 0.0033),
        (0.9368, 1, 0.9309, 0.9999, 0.0038, 0.0004),
        (0.9711, 0.9999, 0.9556, 0.9998, 0.0386, 0.0055),
        (0.9207, 0.9986, 0.9094, 0.9987, 0.0073, 0.0018),
        (0.7494, 0.9890, 0.7210, 0.9908, 0.0052, 0.0017),
    ),
    "Poisson": (
        (0.9054, 0.9971, 0.8710, 0.9983, 0.0445, 0.0077),
        (0.7366, 0.9852, 0.7188, 0.9885, 0.0028, 0.0014),
        (0.8818, 0.9924, 0.8418, 0.9939, 0.0528, 0.0091),
        (0.7166, 0.9764, 0.6978, 0.9761, 0.0054, 0.0020),
        (0.4602, 0.8934, 0.4289, 0.9007, 0.0048, 0.0013),
    ),
}


def streams(rng: np.random.Generator, sds: np.ndarray, correlation: float) -> list[np.ndarray]:
    """Each gap is a gamma variable of the channel's own, plus one that the channels share."""
    parts = []
    for (start, end), mean, sd in zip(pairwise(EDGES), MEANS, sds, strict=True):
        shape, count = (mean / sd) ** 2, int(2 * (end - start) / mean)
        gaps = rng.gamma(shape * (1 - correlation), size=(CHANNELS, count)) + rng.gamma(shape * correlation, size=count)
        parts.append([times[times <= end] for times in start + np.cumsum(gaps * mean / shape, axis=1)])
    return [np.concatenate(channel) for channel in zip(*parts, strict=True)]


def known_covariance(sds: np.ndarray, correlation: float, kind: str) -> Callable[[float], np.ndarray] | None:
    """The regimes' matrices, averaged over the double window. That is the covariance of the difference in counts."""
    shape = np.eye(CHANNELS) + (1 - np.eye(CHANNELS)) * correlation * (kind == "C")

    def at(time: float) -> np.ndarray:
        overlaps = np.diff(np.clip(EDGES, time - WINDOW, time + WINDOW))
        return shape * (overlaps @ (sds**2 / MEANS**3) / overlaps.sum())

    return None if kind == "A" else at


def detector(sds: np.ndarray, correlation: float, kind: str) -> JointRate:
    covariance = known_covariance(sds, correlation, kind)
    return JointRate(
        channels=CHANNELS, windows=WINDOW, step=STEP, threshold=THRESHOLD, noise="iid", covariance=covariance
    )


def figures(places: list[float]) -> list[float]:
    near = abs(np.array(places)[:, None] - EDGES[1:-1]) <= WINDOW
    return [*near.any(axis=0), np.sum(~near.any(axis=1)), np.maximum(near.sum(axis=0) - 1, 0).sum()]


def table() -> str:
    rng = np.random.default_rng(1)
    lines = [
        f"Share of {RUNS} runs that find each change, and spurious and duplicate changes a run, on a grid of {STEP}. "
        "The paper's Table 1 is in brackets. It does not say which matrix holds near a change, so B and C are the "
        "regimes' matrices averaged over the double window.",
        "",
        f"| Gaps | Channels | Covariance | {' | '.join(map(str, EDGES[1:-1]))} | Spurious | Duplicate |",
        "|---|---|---|" + "--:|" * 6,
    ]
    for name, sds in SDS.items():
        for (correlation, kind), published in zip(SETUPS, PUBLISHED[name], strict=True):
            joint = detector(sds, correlation, kind)
            runs = (detect(streams(rng, sds, correlation), joint, start=0, end=EDGES[-1]) for _ in range(RUNS))
            ours = np.mean([figures(run.change_points) for run in runs], axis=0)
            cells = " | ".join(f"{our:.2f} ({their:.2f})" for our, their in zip(ours, published, strict=True))
            lines.append(f"| {name} | {'dependent' if correlation else 'independent'} | {kind} | {cells} |")
    return "\n".join(lines)


def main() -> None:
    print(table())


if __name__ == "__main__":
    main()
