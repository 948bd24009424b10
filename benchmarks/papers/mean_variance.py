"""Thresholds and Table 2 of Messer's "Bivariate change point detection", beside ours."""

from __future__ import annotations

import numpy as np

from streamcpd import detect
from streamcpd.calibration import Law, threshold_for_alpha
from streamcpd.detectors import MeanVariance

RUNS = 1000

# Length, windows, and the paper's simulated threshold at 5 %: from its Section 5 and its Figure 11.
THRESHOLDS = (
    (1000, range(70, 71), 4.00),
    (1000, range(50, 51), 4.12),
    (500, range(50, 151, 10), 4.14),
    (1000, range(50, 151, 10), 4.39),
    (2000, range(50, 151, 10), 4.6),
    (5000, range(50, 151, 10), 4.83),
    (1000, range(50, 151), 4.5),
)

CHANGES = (200, 260, 500, 720, 810)
LENGTHS = np.diff([0, *CHANGES, 1000])
MEAN, SD = np.repeat([11, 13, 10, 8, 5, 5], LENGTHS), np.repeat([1, 3, 3, 3, 4, 1.3], LENGTHS)
# Noise, region, and of 1,000 runs: all changes found, and those within 10 samples of each true one.
TABLE_2 = (
    ("normal", "circle", (4963, 957, 845, 698, 854, 943)),
    ("gamma", "ellipse", (4598, 970, 853, 662, 811, 476)),
    ("uniform", "circle", (4908, 989, 844, 707, 869, 987)),
    ("period 2", "circle", (4953, 979, 840, 682, 867, 973)),
    ("period 6", "circle", (4958, 981, 863, 701, 856, 973)),
    ("period 10", "circle", (4944, 988, 856, 686, 872, 971)),
)


def series(rng: np.random.Generator, noise: str) -> np.ndarray:
    size = len(MEAN)
    if noise == "normal":
        return rng.normal(MEAN, SD)
    if noise == "gamma":
        return rng.gamma((MEAN / SD) ** 2, SD**2 / MEAN)
    if noise == "uniform":
        return MEAN + SD * rng.uniform(-(3**0.5), 3**0.5, size)
    # The paper's Section 3: a skewed mix of two uniform laws, mirrored in the second half of each period.
    period = int(noise.removeprefix("period "))
    mix = rng.random(size) + np.where(rng.random(size) < 0.75, -1, 1)
    return MEAN + SD * np.where(np.arange(size) % period < period / 2, mix, -mix) / (5 / 6) ** 0.5


def thresholds() -> list[str]:
    lines = ["| T | Windows | Threshold at 5 % | The paper's |", "|--:|---|--:|--:|"]
    for length, windows, published in THRESHOLDS:
        name = f"{windows[0]}, {windows[1]}, ..., {windows[-1]}" if len(windows) > 1 else str(windows[0])
        ours = threshold_for_alpha(Law(2, tuple(windows)), length, 0.05)
        lines.append(f"| {length:,} | {name} | {ours:.2f} | {published:.2f} |")
    return lines


def detections() -> list[str]:
    rng = np.random.default_rng(1)
    lines = [
        f"Table 2, from {RUNS:,} series each: the changes found in a series, and the share of series with one within "
        "10 samples of each true change. The paper's figure is in brackets.",
        "",
        f"| Noise | Region | Changes | {' | '.join(f'At {place}' for place in CHANGES)} |",
        "|---|---|" + "--:|" * (1 + len(CHANGES)),
    ]
    for noise, region, published in TABLE_2:
        detector = MeanVariance(windows=range(50, 201, 10), region=region, noise="iid")
        found = np.concatenate([detect(series(rng, noise), detector).change_points for _ in range(RUNS)])
        counts = [len(found), *(np.sum(abs(found - place) <= 10) for place in CHANGES)]
        cells = [f"{ours / RUNS:.2f} ({theirs / 1000:.2f})" for ours, theirs in zip(counts, published, strict=True)]
        lines.append(f"| {noise} | {region} | {' | '.join(cells)} |")
    return lines


def table() -> str:
    return "\n".join([*thresholds(), "", *detections()])


if __name__ == "__main__":
    print(table())
