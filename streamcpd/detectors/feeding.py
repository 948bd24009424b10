"""Checks a batch against the series that it is for. Nothing has changed yet when these raise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from streamcpd.detectors.bank import Bank
from streamcpd.detectors.plan import plan_for

if TYPE_CHECKING:
    from streamcpd.detectors.base import Detector


def fitted(detector: Detector, bank: Bank | None, rows: np.ndarray) -> tuple[Bank, np.ndarray]:
    """A bank for rows of this width, and the rows. A vector detector takes its width from the first real input."""
    width = rows.shape[1]
    if bank is None:
        return Bank(plan_for(detector, detector._width or width)), _widened(rows, detector._width or width)
    if width == bank.plan.width:
        return bank, rows
    if not detector._width and np.isfinite(rows).any() and bank.is_blank():
        return bank.resized(plan_for(detector, width)), rows
    return bank, _widened(rows, bank.plan.width)


def _widened(rows: np.ndarray, width: int) -> np.ndarray:
    if rows.shape[1] == width:
        return rows
    if rows.shape[1] == 1 and not np.isfinite(rows).any():
        return np.full((len(rows), width), math.nan)
    wanted = "one number" if width == 1 else f"{width} numbers"
    raise ValueError(f"expected {wanted} for each input, not {rows.shape[1]}")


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
    return ValueError(f"time runs backwards{where}: {float(time)!r} comes after {float(reached)!r}")
