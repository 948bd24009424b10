"""``Movement`` on the simulations of Plomer et al., who give their results as figures and in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcpd import detect
from streamcpd.detectors import Movement

RUNS = 500


class Track(NamedTuple):
    """Straight legs that end at these places."""

    ends: Sequence[int]
    degrees: Sequence[float]
    speeds: Sequence[float]
    sd: float

    def drawn(self, rng: np.random.Generator, model: str) -> np.ndarray:
        angles = np.radians(self.degrees)
        velocities = np.column_stack([np.cos(angles), np.sin(angles)]) * np.array(self.speeds)[:, None]
        path = np.repeat(velocities, np.diff([0, *self.ends]), axis=0).cumsum(axis=0)
        noise = rng.normal(0, self.sd, path.shape)
        return path + (noise if model == "linear" else noise.cumsum(axis=0))


STRAIGHT = Track((400,), (35,), (0.5,), 0.5**0.5)
FIGURE_5E = Track((50, 110, 345, 530), (55, -55, -45, -45), (1, 1, 1, 0.85), 3)


def turn(n: int) -> Track:
    return Track((100 * n, 200 * n), (35, 25), (0.5, 0.5), 0.5)


def slowing(n: int) -> Track:
    return Track((100 * n, 200 * n), (35, 35), (0.5, 0.48), 0.5)


# What is counted, the track, its model, the detector's model, the windows, and what the paper says.
CASES = (
    ("5A: no change", STRAIGHT, "linear", "linear", (30,), "about 0.05"),
    ("5A: no change", STRAIGHT, "random", "random", (30,), "well above 0.05"),
    ("5A: no change", STRAIGHT, "random", "random", (50,), "the least window to use"),
    ("5D: no change, wrong model", STRAIGHT, "linear", "random", (30,), "too few changes"),
    ("5D: no change, wrong model", STRAIGHT, "random", "linear", (30,), "false changes"),
    ("5E: two turns and a slowing", FIGURE_5E, "linear", "linear", (30,), "not all found"),
    ("5E: two turns and a slowing", FIGURE_5E, "linear", "linear", (30, 50, 100), "all found, in one track"),
    ("6: a turn of 10°", turn(1), "linear", "linear", (30,), "tends to 1 as the track grows"),
    ("6: a slowing by 4 %", slowing(1), "linear", "linear", (30,), "tends to 1"),
    ("6: the same, 4 times as long", slowing(4), "linear", "linear", (120,), "tends to 1"),
    ("6: a turn of 10°", turn(1), "random", "random", (30,), "below the linear walk"),
    ("6: the same, 100 times as long", turn(100), "random", "random", (3000,), "tends to 1"),
)


def shares(runs: list[list[int]], changes: Sequence[int], reach: float) -> str:
    if not changes:
        return f"{np.mean([bool(found) for found in runs]):.2f}"
    hits = [[any(abs(place - change) <= reach for place in found) for change in changes] for found in runs]
    return ", ".join(f"{share:.2f}" for share in np.mean(hits, axis=0))


def table() -> str:
    rng = np.random.default_rng(1)
    lines = [
        f"Share of {RUNS} tracks with any change where there is none, or with each true change found within a third of"
        " the largest window, at 5 %. The paper has no tables, so its words stand beside ours.",
        "",
        '| Figure | Track | `model` | Windows | `noise="iid"` | `noise="auto"` | Paper |',
        "|---|---|---|---|--:|--:|---|",
    ]
    for name, track, truth, model, windows, published in CASES:
        detectors = [Movement(windows=windows, model=model, noise=noise) for noise in ("iid", "auto")]
        tracks = (track.drawn(rng, truth) for _ in range(RUNS))
        runs = [[detect(positions, detector).change_points for detector in detectors] for positions in tracks]
        cells = " | ".join(shares(list(own), track.ends[:-1], windows[-1] / 3) for own in zip(*runs, strict=True))
        lines.append(f"| {name} | {truth} | {model} | {', '.join(map(str, windows))} | {cells} | {published} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
