"""The time of one test for a change in dependence, p-value included, beside the thesis's way to the same answer."""

from __future__ import annotations

import math
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

from streamcpd.cusum import autocovariance_test, berkes_test, turning_rate_test

LENGTH, MAX_LAG, SIMULATIONS = 2000, 5, 1000


def simulated_scaled_test(x: np.ndarray) -> float:
    """The thesis's procedure in vectorised numpy: a double sum for the covariance, and a simulated null law."""
    rng = np.random.default_rng(0)
    centred = x - np.median(x)
    y = np.clip(centred / np.median(abs(centred)), -1.5, 1.5)
    n = len(y) - MAX_LAG
    z = np.column_stack([y[:n] * y[lag : lag + n] for lag in range(MAX_LAG + 1)])
    z -= z.mean(axis=0)
    kernel = np.clip(2 - 2 * abs(np.subtract.outer(np.arange(n), np.arange(n))) / n ** (1 / 3), 0, 1)
    covariance = z.T @ kernel @ z / n

    def statistic(scores: np.ndarray) -> float:
        return ((scores - scores.mean(axis=0)).cumsum(axis=0) ** 2 @ (1 / covariance.diagonal())).max() / n

    root = np.linalg.cholesky(covariance)
    null = np.array([statistic(rng.standard_normal(z.shape) @ root.T) for _ in range(SIMULATIONS)])
    return float(np.mean(null >= statistic(z)))


def table() -> str:
    x = np.random.default_rng(1).standard_normal(LENGTH)
    tests: dict[str, Callable[[np.ndarray], object]] = {
        f"The thesis's scaled test in numpy, {SIMULATIONS:,} simulations": simulated_scaled_test,
        **{
            f'`autocovariance_test`, `weights="{weights}"`': partial(
                autocovariance_test, max_lag=MAX_LAG, weights=weights
            )
            for weights in ("scaled", "equal", "descending", "inverse")
        },
        "`berkes_test`": berkes_test,
        "`turning_rate_test`": turning_rate_test,
    }
    seconds = {name: min(timeit.repeat(partial(test, x), number=1, repeat=5)) for name, test in tests.items()}
    peer = next(iter(seconds.values()))
    rows = [f"| {name} | {1000 * time:.2f} | {math.floor(peer / time):,} |" for name, time in seconds.items()]
    return "\n".join([f"| One test, T = {LENGTH}, {MAX_LAG} lags | ms | Times faster |", "|---|--:|--:|", *rows])


if __name__ == "__main__":
    print(table())
