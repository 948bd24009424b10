"""How often ``detect`` without a detector reports a change in noise that has none."""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from streamcpd import detect

Rng = np.random.Generator

LENGTHS = (12, 25, 50, 100, 300, 1000, 5000)
RUNS = 1000


def autoregression(*coefficients: float) -> Callable[[Rng, int], np.ndarray]:
    return lambda rng, n: lfilter([1], [1, *(-c for c in coefficients)], rng.standard_normal(n + 300))[300:]


NOISES: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "Normal": lambda rng, n: rng.standard_normal(n),
    "Uniform": lambda rng, n: rng.random(n),
    "Exponential": lambda rng, n: rng.exponential(size=n),
    "Log-normal": lambda rng, n: rng.lognormal(size=n),
    "Student's t, 3 degrees": lambda rng, n: rng.standard_t(3, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Poisson(2)": lambda rng, n: rng.poisson(2, n),
    "Bernoulli(0.1)": lambda rng, n: rng.random(n) < 0.1,
    "MA(1), 0.8": lambda rng, n: np.convolve(rng.standard_normal(n + 1), [1, 0.8], "valid"),
    "AR(1), -0.5": autoregression(-0.5),
    "AR(1), 0.5": autoregression(0.5),
    "AR(1), 0.8": autoregression(0.8),
    "AR(1), 0.9": autoregression(0.9),
    "AR(2), 0.5 and 0.3": autoregression(0.5, 0.3),
    "Normal, on a line": lambda rng, n: rng.standard_normal(n) + np.linspace(0, 10, n),
    "Normal, on a season of 12": lambda rng, n: rng.standard_normal(n) + 3 * np.sin(np.arange(n) * np.pi / 6),
    "Normal, 3 components": lambda rng, n: rng.standard_normal((n, 3)),
}


def false_share(noise: str, length: int, runs: int, alpha: float | None = None) -> float:
    rng = np.random.default_rng([length, *noise.encode()])
    return float(np.mean([bool(detect(NOISES[noise](rng, length), alpha=alpha).change_points) for _ in range(runs)]))


def main(runs: int = RUNS) -> None:
    print(f"| Series with a false change, % of {runs:,} | " + " | ".join(f"{n:,}" for n in LENGTHS) + " |")
    print("|---|" + "--:|" * len(LENGTHS))
    for noise in NOISES:
        print(
            f"| {noise} | " + " | ".join(f"{100 * false_share(noise, n, runs):.1f}" for n in LENGTHS) + " |", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
