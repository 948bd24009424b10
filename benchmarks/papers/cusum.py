"""Size and power of the tests for a change in dependence, beside the figures in Timon's thesis."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.signal import lfilter

from streamcpd.cusum import autocovariance_test, berkes_test, turning_rate_test

RUNS = 400

TESTS = {
    "R_T, equal": partial(autocovariance_test, weights="equal"),
    "R_T, scaled": autocovariance_test,
    "R_T, scaled, no lag 0": partial(autocovariance_test, min_lag=1),
    "B'_T": berkes_test,
    "G_T": turning_rate_test,
}

# Model, length, place of the change (None: no change), and the thesis's figure for each test where it has one.
# Power is from its Tables 4.5 to 4.10, and size from the entries for 0.3 in Tables 4.11 to 4.14.
CASES = (
    ("AR(1)", 100, None, (None, None, None, None, None)),
    ("AR(1)", 500, None, (None, None, None, None, None)),
    ("MA(1)", 500, None, (None, None, None, 0.055, 0.043)),
    ("AR(1), t(5) noise", 500, None, (None, None, None, 0.061, 0.049)),
    ("AR(1)", 100, 0.5, (0.889, 0.881, 1, 0.044, 0.259)),
    ("AR(1)", 500, 0.1, (1, 0.587, 1, 0.441, 0.073)),
    ("AR(1)", 500, 0.25, (1, 0.997, 1, 0.009, 0.246)),
    ("AR(1)", 500, 0.5, (1, 1, 1, 0.109, 0.39)),
    ("AR(1)", 2000, 0.5, (None, None, None, 1, 0.916)),
    ("MA(1)", 500, 0.5, (0.94, 0.997, 0.981, 0.018, 0.215)),
    ("MA(1)", 2000, 0.5, (None, None, None, 0.935, 0.706)),
    ("AR(1), t(5) noise", 500, 0.5, (1, 1, 1, 0.07, 0.364)),
)


def series(rng: np.random.Generator, model: str, length: int, place: float | None) -> np.ndarray:
    """The coefficient goes from 0.3 to 0.8."""
    burn_in = 50
    noise = rng.standard_t(5, length + burn_in) if "t(5)" in model else rng.standard_normal(length + burn_in)
    old, new = (
        (lfilter([1, c], [1], noise) if model == "MA(1)" else lfilter([1], [1, -c], noise))[burn_in:]
        for c in (0.3, 0.8)
    )
    return old if place is None else np.where(np.arange(length) < place * length, old, new)


def table() -> str:
    rng = np.random.default_rng(1)
    lines = [
        f"Share of {RUNS} series that each test rejects at 5 % and lag 1, with the thesis's figure in brackets. "
        "The coefficient goes from 0.3 to 0.8.",
        "",
        f"| Model | T | Change at | {' | '.join(TESTS)} |",
        "|---|--:|--:|" + "--:|" * len(TESTS),
    ]
    for model, length, place, published in CASES:
        runs = [series(rng, model, length, place) for _ in range(RUNS)]
        cells = [
            f"{np.mean([test(x).p_value < 0.05 for x in runs]):.2f}" + ("" if figure is None else f" ({figure:.2f})")
            for test, figure in zip(TESTS.values(), published, strict=True)
        ]
        lines.append(f"| {model} | {length} | {'none' if place is None else f'{place} T'} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
