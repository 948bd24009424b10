"""``Mean`` on the counts of three renewal processes, beside Table 1 in Kirch and Klein's supplement.

The paper has no table for partial sums. The partial sums of the counts in each unit of time are its counting processes,
so with a known covariance the statistic is the same.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from streamcpd import detect
from streamcpd.detectors import Mean

RUNS, WINDOW, THRESHOLD = 300, 120, 22.5**0.5
EDGES = (0, 250, 500, 900, 1150, 1600)
GAPS = np.array((1.3, 0.9, 0.6, 0.8, 1.3))
SDS = {"constant": np.full(5, 0.7), "Poisson": GAPS}
CORRELATION = 0.2

# The gaps' sd, whether the streams are dependent, the covariance, and the paper's four shares and spurious changes.
CASES = (
    ("constant", False, "A", (1, 0.9998, 0.9434, 1, 0.0251)),
    ("constant", False, "B", (0.9974, 0.9789, 0.6271, 1, 0.0035)),
    ("constant", True, "B", (0.9916, 0.9610, 0.6351, 0.9997, 0.0074)),
    ("constant", True, "C", (0.9522, 0.8485, 0.3670, 0.9984, 0.0055)),
    ("Poisson", False, "A", (0.9054, 0.9971, 0.8710, 0.9983, 0.0445)),
    ("Poisson", False, "B", (0.7366, 0.9852, 0.7188, 0.9885, 0.0028)),
    ("Poisson", True, "B", (0.7166, 0.9764, 0.6978, 0.9761, 0.0054)),
    ("Poisson", True, "C", (0.4602, 0.8934, 0.4289, 0.9007, 0.0048)),
)


def counts(rng: np.random.Generator, sds: np.ndarray, correlation: float) -> np.ndarray:
    """Gamma gaps. Dependent streams share a part of each."""
    regimes = []
    for (start, end), gap, sd in zip(pairwise(EDGES), GAPS, sds, strict=True):
        shape, scale, size = (gap / sd) ** 2, sd**2 / gap, int(2 * (end - start) / gap)
        gaps = rng.gamma(shape * (1 - correlation), scale, (3, size)) + rng.gamma(shape * correlation, scale, size)
        regimes.append([np.histogram(times, np.arange(end - start + 1))[0] for times in gaps.cumsum(axis=1)])
    return np.hstack(regimes).T


def detector_for(sds: np.ndarray, kind: str) -> Mean:
    shape = np.eye(3) if kind == "B" else CORRELATION + (1 - CORRELATION) * np.eye(3)
    matrices = np.repeat(sds**2 / GAPS**3, np.diff(EDGES))[:, None, None] * shape
    covariance = None if kind == "A" else lambda index: matrices[index]
    return Mean(windows=WINDOW, threshold=THRESHOLD, noise="iid", covariance=covariance)


def table() -> str:
    rng, changes = np.random.default_rng(1), np.array(EDGES[1:-1])
    lines = [
        f"Share of {RUNS} runs in which `Mean`, fed the counts in each unit of time, finds each change within"
        f" {WINDOW}, and other changes a run. The paper's figure is in brackets. For A the paper takes the smaller"
        " of the two windows' variances, from the gaps; `Mean` takes their mean, from the counts. For B and C it finds"
        " more than the paper: it picks peaks by the scaled norm, so a change counts on the side with less noise.",
        "",
        f"| Gaps' sd | Streams | Covariance | {' | '.join(map(str, changes))} | Spurious |",
        "|---|---|---|" + "--:|" * 5,
    ]
    for name, dependent, kind, published in CASES:
        detector, totals = detector_for(SDS[name], kind), np.zeros(5)
        for _ in range(RUNS):
            found = detect(counts(rng, SDS[name], CORRELATION * dependent), detector).change_points
            near = abs(np.subtract.outer(found, changes)) <= WINDOW
            totals += [*near.any(axis=0), (~near.any(axis=1)).sum()]
        cells = " | ".join(
            f"{total / RUNS:.2f} ({figure:.2f})" for total, figure in zip(totals, published, strict=True)
        )
        lines.append(f"| {name} | {'dependent' if dependent else 'independent'} | {kind} | {cells} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
