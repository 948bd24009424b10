"""The detector of changes in the turning rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamcpd.calibration import Law
from streamcpd.detectors import arguments, inputs
from streamcpd.detectors.base import Detector
from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.dependence import products


class TurningRate(Detector):
    """Finds where a series of numbers becomes smoother or more jagged.

    The turning rate is the share of samples that are a peak or a trough: 2/3 for independent noise, less for smooth
    series. Only the order of neighbours counts, so level, spread and outliers do not matter. Equal neighbours make no
    turn. Events give the ``turning_rate`` before and after.

    Parameters
    ----------
    noise
        Both choices allow for dependence. ``"auto"`` also learns how far the rate wanders while nothing changes.
    min_effect, direction
        These go by the turning rate, so ``"down"`` is smoother.
    windows, arl, threshold, timezone, drift_on
        As for every :class:`Detector`. The windows default to 200, 400 and 800 samples, and need at least 16.
        ``period`` does not apply.

    Examples
    --------
    >>> import numpy as np
    >>> stream = np.random.default_rng(0).normal(size=6000)
    >>> stream[3000:] = np.convolve(stream, (1, 3, 3, 1), "same")[3000:]
    >>> for event in TurningRate().update_many(stream):
    ...     if event.kind == "change":
    ...         print(round(event.index, -2), [round(side["turning_rate"], 1) for side in (event.before, event.after)])
    3000 [0.7, 0.4]

    References
    ----------
    The test of Betken et al., as given in Timon, "Change Point Detection in the Autocorrelation Function of Stationary
    Time Series".
    """

    _type = "turning_rate"
    _score = "turns"
    _default_windows = (200, 400, 800)
    _least_window = products.LEAST_WINDOW

    def __init__(
        self,
        *,
        windows: Iterable[int] | int | None = None,
        arl: float | None = None,
        threshold: float | None = None,
        noise: str = "auto",
        min_effect: float | str | None = None,
        direction: str | None = None,
        period: Any = None,
        timezone: str | None = None,
        drift_on: str = "change",
    ) -> None:
        super().__init__(
            windows=windows,
            arl=arl,
            threshold=threshold,
            noise=noise,
            min_effect=min_effect,
            direction=direction,
            period=arguments.absent("period", period, "TurningRate, to which a season is dependence like any other"),
            timezone=timezone,
            drift_on=drift_on,
        )

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        values = inputs.as_array(data).ravel()
        signs = np.sign(np.diff(values[np.isfinite(values)]))
        return {"turning_rate": float(np.mean(signs[:-1] * signs[1:] < 0)) if len(signs) > 1 else math.nan}

    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        return products.lay_out(self._settings), products.drive

    def _law(self, width: int) -> Law:
        return Law(1, tuple(self._settings["windows"]))

    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        return {"before": {"turning_rate": details[0]}, "after": {"turning_rate": details[1]}, "strength": details[2]}
