"""False events of Rate on streams without a change, over those that ``arl`` promises."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from streamcpd import detect
from streamcpd.detectors import Rate

ARL, LENGTH, RECORDING, RECORDINGS = 10_000, 400_000, 2000, 200

Rng = np.random.Generator


def _clusters(rng: Rng, end: float, rate: float, size: float, spread: float) -> np.ndarray:
    parents = rng.uniform(-30 * spread, end, rng.poisson(rate / size * (end + 30 * spread)))
    times = np.repeat(parents, rng.geometric(1 / size, len(parents)))
    return times + rng.exponential(spread, len(times))


STREAMS: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "Poisson, 5 a second": lambda rng, end: np.cumsum(rng.exponential(0.2, 6 * end)),
    "Poisson, 1 in 5 seconds": lambda rng, end: np.cumsum(rng.exponential(5, end)),
    "Bursty: gamma gaps of shape 1/4": lambda rng, end: np.cumsum(rng.gamma(0.25, 0.8, 6 * end)),
    "Lognormal gaps, sigma 1.5": lambda rng, end: np.cumsum(rng.lognormal(-2.73, 1.5, 7 * end)),
    "Clusters of 10 over 0.1 s": lambda rng, end: _clusters(rng, end, 5, 10, 0.1),
    "Clusters of 10 over 3 s": lambda rng, end: _clusters(rng, end, 5, 10, 3),
    "Clusters of 20 over 10 s": lambda rng, end: _clusters(rng, end, 5, 20, 10),
    "Poisson, and 100 more every 500 s or so": lambda rng, end: np.r_[
        np.cumsum(rng.exponential(1 / 3, 4 * end)), _clusters(rng, end, 0.2, 100, 2)
    ],
}


def _stream(rng: Rng, name: str, end: int) -> np.ndarray:
    times = np.sort(STREAMS[name](rng, end))
    return times[(times > 0) & (times < end)]


def main() -> None:
    rng = np.random.default_rng(1)
    print("| Stream | Changes | Alarms | Changes with `iid` | Recordings with a change |\n|---|--:|--:|--:|--:|")
    for name in STREAMS:
        times = _stream(rng, name, LENGTH)
        auto, iid = (
            [event.kind for event in Rate(windows=(20, 60), step=1, arl=ARL, noise=noise).update_many(times)]
            for noise in ("auto", "iid")
        )
        counts = np.array([auto.count("change"), auto.count("alarm"), iid.count("change")]) * ARL / LENGTH
        share = np.mean([bool(detect(_stream(rng, name, RECORDING), Rate()).change_points) for _ in range(RECORDINGS)])
        print(f"| {name} | {' | '.join(f'{count:.1f}' for count in counts)} | {share:.0%} |")


if __name__ == "__main__":
    main()
