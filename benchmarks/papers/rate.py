"""The mean of Rate's statistic around a change, beside Messer and Schneider's shark fin."""

from __future__ import annotations

import numpy as np

from streamcpd import detect
from streamcpd.detectors import Rate
from streamcpd.detectors.replay import replay
from streamcpd.theory import detection_probability, distortion, shark_fin

RUNS = 400
CHANGE, END, WINDOW = 500, 1000, 150
PLACES = (300, 400, 450, 500, 550, 600, 700)

Gaps = tuple[float, float]

# The (mean, variance) of the gaps before and after, in the paper's Figure 4.
FINS = {"A to C": ((1 / 5, 1 / 25), (1 / 20, 1 / 100)), "D to F": ((1 / 5, 1 / 50), (1 / 10, 1 / 200))}
SMALL_CHANGE = (1 / 5, 1 / 25), (1 / 6, 1 / 36)


def renewal(rng: np.random.Generator, start: float, end: float, gaps: Gaps) -> np.ndarray:
    mean, variance = gaps
    times = start + np.cumsum(rng.gamma(mean**2 / variance, variance / mean, int(2 * (end - start) / mean) + 50))
    return times[times <= end]


def _stream(rng: np.random.Generator, before: Gaps, after: Gaps) -> np.ndarray:
    return np.r_[renewal(rng, 0, CHANGE, before), renewal(rng, CHANGE, END, after)]


def _statistics(rng: np.random.Generator, window: int, before: Gaps, after: Gaps) -> np.ndarray:
    """A row for each run, and a column for each of ``PLACES``."""
    detector = Rate(windows=window, step=10, noise="iid")
    traces = (replay(detector, _stream(rng, before, after), start=0, end=END).traces()[window] for _ in range(RUNS))
    return np.array([trace.components[np.isin(trace.places, PLACES), 0] for trace in traces])


def table() -> str:
    rng = np.random.default_rng(1)
    lines = [
        f"The paper has figures and no table. This is the mean of G over {RUNS} runs of its Figure 4, with a change at "
        f"{CHANGE} and a window of {WINDOW}. Its distorted shark fin is in brackets.",
        "",
        f"| Panels | {' | '.join(f't = {place}' for place in PLACES)} |",
        "|---|" + "--:|" * len(PLACES),
    ]
    for name, (before, after) in FINS.items():
        fins = shark_fin(PLACES, change=CHANGE, window=WINDOW, before=before, after=after)
        fins *= distortion(PLACES, change=CHANGE, window=WINDOW, before=before, after=after)
        means = _statistics(rng, WINDOW, before, after).mean(axis=0)
        lines.append(f"| {name} | {' | '.join(f'{m:.2f} ({fin:.2f})' for m, fin in zip(means, fins, strict=True))} |")
    lines += [
        "",
        "A Poisson stream goes from 5 to 6 events a second, and the threshold is 3.",
        "",
        "| Window | The paper's bound | G passes at the change | A change is found within the window |",
        "|--:|--:|--:|--:|",
    ]
    for window in (50, 100, 200):
        bound = detection_probability(window=window, before=SMALL_CHANGE[0], after=SMALL_CHANGE[1], threshold=3)
        passed = np.mean(_statistics(rng, window, *SMALL_CHANGE)[:, PLACES.index(CHANGE)] > 3)
        detector = Rate(windows=window, step=1, threshold=3, noise="iid")
        runs = (detect(_stream(rng, *SMALL_CHANGE), detector, start=0, end=END).change_points for _ in range(RUNS))
        found = np.mean([any(abs(place - CHANGE) < window for place in places) for places in runs])
        lines.append(f"| {window} | {bound:.2f} | {passed:.2f} | {found:.2f} |")
    return "\n".join(lines)


def main() -> None:
    print(table())


if __name__ == "__main__":
    main()
