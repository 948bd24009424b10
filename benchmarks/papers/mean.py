"""``Mean`` on the counts of three renewal processes, beside Table 1 in Kirch and Klein's supplement.

The paper has no table for partial sums. The partial sums of the counts in each unit of time are its counting processes,
so with a known covariance the statistic is the same.
"""

from __future__ import annotations

import numpy as np

from benchmarks.papers.joint_rate import (
    EDGES,
    PUBLISHED,
    SDS,
    SETUPS,
    THRESHOLD,
    WINDOW,
    figures,
    known_covariance,
    streams,
)
from streamcpd import detect
from streamcpd.detectors import Mean

RUNS = 300


def counts(rng: np.random.Generator, sds: np.ndarray, correlation: float) -> np.ndarray:
    cells = np.arange(EDGES[-1] + 1)
    return np.column_stack([np.histogram(times, cells)[0] for times in streams(rng, sds, correlation)])


def table() -> str:
    rng = np.random.default_rng(1)
    lines = [
        f"Share of {RUNS} runs in which `Mean`, fed the counts in each unit of time, finds each change, and spurious"
        " changes a run. The paper's figure is in brackets. For A the paper takes the smaller of the two windows'"
        " variances, from the gaps. `Mean` takes their mean, from the counts, and so finds fewer.",
        "",
        f"| Gaps | Channels | Covariance | {' | '.join(map(str, EDGES[1:-1]))} | Spurious |",
        "|---|---|---|" + "--:|" * 5,
    ]
    for name in ("constvar", "Poisson"):
        for (correlation, kind), published in zip(SETUPS, PUBLISHED[name], strict=True):
            covariance = known_covariance(SDS[name], correlation, kind)
            detector = Mean(windows=WINDOW, threshold=THRESHOLD, noise="iid", covariance=covariance)
            runs = (detect(counts(rng, SDS[name], correlation), detector) for _ in range(RUNS))
            ours = np.mean([figures(run.change_points) for run in runs], axis=0)
            cells = " | ".join(f"{our:.2f} ({their:.2f})" for our, their in zip(ours[:5], published[:5], strict=True))
            lines.append(f"| {name} | {'dependent' if correlation else 'independent'} | {kind} | {cells} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
