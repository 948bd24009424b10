"""The detector of changes in autocovariance."""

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
from streamcpd.kernels.dependence.serial import GROSS

_LONGEST_LAG = 48
_SAMPLES_A_LAG = 4


class Autocovariance(Detector):
    """Finds changes in how a series of numbers depends on its past, outliers or not.

    It clips the samples at 1.5 median absolute deviations from their median, and compares the halves of a double window
    in their products at lags 0 to ``max_lag``. Lag 0 is the spread, so events name ``"dependence"``, ``"variance"`` or
    both. They give the ``sd`` and a list of the ``autocorrelation`` at lags 1 to ``max_lag``, both without outliers.

    Parameters
    ----------
    max_lag
        The longest lag, up to 48. Each window needs 4 samples for each lag from 0, and at least 16.
    noise
        Both choices allow for dependence. ``"auto"`` also keeps steps and trends in level from passing for a change.
    min_effect, direction
        These go by the autocorrelation that changed most clearly. With either, a change in spread alone is muted.
    windows, arl, threshold, timezone, drift_on
        As for every :class:`Detector`. The windows default to 200, 400 and 800 samples. ``period`` does not apply.

    Examples
    --------
    >>> import numpy as np
    >>> stream = np.random.default_rng(0).normal(size=6000)
    >>> stream[3000:] = (stream[3000:] + stream[2997:-3]) / 2**0.5  # an echo after three samples
    >>> for event in Autocovariance(max_lag=3).update_many(stream):
    ...     if event.kind == "change":
    ...         print(round(event.index, -3), event.what, np.argmax(event.after["autocorrelation"]) + 1)
    3000 ('dependence',) 3

    References
    ----------
    Dürre and Fried's robust test, as given in Timon, "Change Point Detection in the Autocorrelation Function of
    Stationary Time Series".
    """

    _type = "autocovariance"
    _score = "products"
    _default_windows = (200, 400, 800)

    def __init__(
        self,
        *,
        windows: Iterable[int] | int | None = None,
        max_lag: int = 1,
        arl: float | None = None,
        threshold: float | None = None,
        noise: str = "auto",
        min_effect: float | str | None = None,
        direction: str | None = None,
        period: Any = None,
        timezone: str | None = None,
        drift_on: str = "change",
    ) -> None:
        self.max_lag = max_lag
        lags = arguments.whole("max_lag", max_lag, 1, _LONGEST_LAG)
        self._least_window = max(products.LEAST_WINDOW, _SAMPLES_A_LAG * (lags + 1))
        super().__init__(
            windows=windows,
            arl=arl,
            threshold=threshold,
            noise=noise,
            min_effect=min_effect,
            direction=direction,
            period=arguments.absent("period", period, "Autocovariance, to which a season is dependence like any other"),
            timezone=timezone,
            drift_on=drift_on,
            max_lag=lags,
        )

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        values, lags = inputs.as_array(data).ravel(), range(1, self._settings["max_lag"] + 1)
        values = values[np.isfinite(values)]
        if not len(values):
            return {"autocorrelation": [math.nan for _ in lags], "sd": math.nan}
        offsets = values - np.median(values)
        if not offsets.any():
            return {"autocorrelation": [0.0 for _ in lags], "sd": 0.0}
        spread = np.median(abs(offsets)) or np.median(abs(offsets[offsets != 0]))
        kept = abs(offsets) <= GROSS * spread
        scores = np.where(kept, (offsets - offsets[kept].mean()) / spread, 0.0)
        variance = scores @ scores / kept.sum()
        pairs = [(scores[:-lag] @ scores[lag:], variance * (kept[:-lag] & kept[lag:]).sum()) for lag in lags]
        return {
            "autocorrelation": [float(np.clip(total / most, -1, 1)) if most else 0.0 for total, most in pairs],
            "sd": float(math.sqrt(variance) * spread),
        }

    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        return products.lay_out(self._settings), products.drive

    def _law(self, width: int) -> Law:
        return Law(self._settings["max_lag"] + 1, tuple(self._settings["windows"]))

    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        size = self._settings["max_lag"] + 1
        return {
            "before": {"autocorrelation": details[1:size], "sd": details[0]},
            "after": {"autocorrelation": details[size + 1 : 2 * size], "sd": details[size]},
            "strength": details[2 * size],
        }
