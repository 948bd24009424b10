"""The detector of changes in mean and variance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamcpd.calibration import Law
from streamcpd.detectors import arguments, inputs
from streamcpd.detectors.base import Detector
from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.evidence.ranks import early_lengths
from streamcpd.kernels.level import mean_variance, mean_variance_auto

# Scores under the double window's own moments pass a level less often than normal ones. A bound, from simulation.
_POOLED_TAILS = 0.5


class MeanVariance(Detector):
    """Finds changes in the mean, the variance or both of a series of numbers.

    It compares the two halves of a double window in both, so a change in one neither hides nor mimics a change in the
    other. Events give the ``mean`` and ``sd`` before and after. ``direction`` and ``min_effect`` go by the mean where
    that changed, and otherwise by the standard deviation.

    Parameters
    ----------
    region
        With ``noise="iid"``, the shape beyond which the two scores are significant: ``"circle"``, ``"ellipse"``, which
        allows for skew, or ``"square"``. ``noise="auto"`` always fits an ellipse.
    windows, arl, threshold, noise, min_effect, direction, period, timezone, drift_on
        As for every :class:`Detector`. The windows default to 50, 100 and 200 samples.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> stream = np.concatenate([rng.normal(0, 1, 1000), rng.normal(3, 1, 1000), rng.normal(3, 4, 1000)])
    >>> for event in MeanVariance().update_many(stream):
    ...     if event.kind == "change":
    ...         print(round(event.index, -1), event.what, round(event.after["mean"]), round(event.after["sd"]))
    1000 ('mean',) 3 1
    2000 ('variance',) 3 4

    References
    ----------
    Michael Messer, "Bivariate change point detection: joint detection of changes in expectation and variance".
    """

    _type = "mean_variance"
    _score = "moments"

    def __init__(
        self,
        *,
        windows: Iterable[int] | int | None = None,
        region: str = "circle",
        arl: float | None = None,
        threshold: float | None = None,
        noise: str = "auto",
        min_effect: float | str | None = None,
        direction: str | None = None,
        period: Any = None,
        timezone: str | None = None,
        drift_on: str = "change",
    ) -> None:
        self.region = region
        super().__init__(
            windows=windows,
            arl=arl,
            threshold=threshold,
            noise=noise,
            min_effect=min_effect,
            direction=direction,
            period=period,
            timezone=timezone,
            drift_on=drift_on,
            region=arguments.choice("region", region, mean_variance.REGIONS),
        )

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        values = inputs.as_array(data).ravel()
        values = values[np.isfinite(values)]
        if not len(values):
            return {"mean": math.nan, "sd": math.nan}
        offsets = values - values[0]
        return {"mean": float(values[0] + offsets.mean()), "sd": float(offsets.std(ddof=min(len(values) - 1, 1)))}

    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        kernel = mean_variance_auto if self.noise == "auto" else mean_variance
        return kernel.lay_out(self._settings), kernel.drive

    def _law(self, width: int) -> Law:
        windows = self._settings["windows"]
        if self.noise == "iid":
            return Law(2, tuple(windows))
        return Law(2, tuple(windows), early_lengths(windows), window_tails=_POOLED_TAILS)

    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        strength, angle, *sides = details
        before, after = {"mean": sides[0], "sd": sides[1]}, {"mean": sides[2], "sd": sides[3]}
        return {"before": before, "after": after, "strength": strength, "angle": angle}
