"""Checks that the times of events do not run backwards."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def check_order(
    rows: np.ndarray, series: np.ndarray | None, reached: np.ndarray, name: Callable[[int], str] = lambda _: ""
) -> None:
    """Events' times must not run backwards. ``series`` numbers each row's series; ``reached`` has their clocks."""
    finite = np.isfinite(rows).all(axis=1)
    positions = np.flatnonzero(finite)
    if series is None:
        times = rows[:, 0] if len(positions) == len(rows) else rows[positions, 0]
        previous = np.concatenate([reached, times])[:-1]
    else:
        positions = positions[np.argsort(series[positions], kind="stable")]
        times, owners = rows[positions, 0], series[positions]
        previous = np.where(np.diff(owners, prepend=-1) == 0, np.roll(times, 1), reached[owners])
    if len(wrong := np.flatnonzero(times < previous)):
        first = wrong[positions[wrong].argmin()]
        position = int(positions[first])
        where = f" at position {position}" * (len(rows) > 1) + name(position)
        raise backwards(times[first], previous[first], where)


def backwards(time: float, reached: float, where: str = "") -> ValueError:
    """The error for one such time."""
    return ValueError(f"time runs backwards{where}: {float(time)!r} comes after {float(reached)!r}")
