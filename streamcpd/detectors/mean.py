"""The detector of changes in the mean of a number or a vector."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamcpd.calibration import Law, StudentLaw
from streamcpd.detectors import covariance as covariances
from streamcpd.detectors import inputs
from streamcpd.detectors.base import Detector
from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.effects import COMPONENT, HEAD
from streamcpd.kernels.evidence.ranks import early_lengths
from streamcpd.kernels.level import mean, mean_auto
from streamcpd.kernels.runtime.memory import words_in
from streamcpd.state.program import Program


class Mean(Detector):
    """Finds changes in the mean of a number, or of any component of a vector.

    It scores each component's difference between the halves of a double window and takes their norm, so small moves
    of many components add up, and their units do not matter. A change in spread alone is no change. Events give the
    ``mean`` and ``sd`` before and after; for vectors as lists, with the ``components`` that moved.

    Parameters
    ----------
    covariance
        ``None`` estimates the noise as the stream goes. A known matrix is used as given, whatever ``noise`` says: for
        dependent samples give the long-run covariance. In ``detect`` it may be a function from an index to a matrix.
    min_effect, direction
        A change is reported if one of the components that moved meets both.
    windows, arl, threshold, noise, period, timezone, drift_on
        As for every :class:`Detector`. The windows default to 50, 100 and 200 samples.

    Examples
    --------
    >>> import numpy as np
    >>> stream = np.random.default_rng(0).normal((200, 0.5, 7), (10, 0.01, 1), (2000, 3))
    >>> stream[1000:, 1] += 0.05
    >>> for event in Mean().update_many(stream):
    ...     if event.kind == "change":
    ...         print(event.index, event.components, round(event.after["mean"][1], 2))
    1000 (1,) 0.55

    References
    ----------
    Claudia Kirch and Philipp Klein, "Moving sum data segmentation for stochastic processes based on invariance".
    """

    takes = "vector"
    _type = "mean"
    _score = "mean"
    _width: int | None = None
    _regimes: tuple[np.ndarray, np.ndarray] | None = None  # of a covariance function, for one recording

    def __init__(
        self,
        *,
        windows: Iterable[int] | int | None = None,
        covariance: Any = None,
        arl: float | None = None,
        threshold: float | None = None,
        noise: str = "auto",
        min_effect: float | str | None = None,
        direction: str | None = None,
        period: Any = None,
        timezone: str | None = None,
        drift_on: str = "change",
    ) -> None:
        self.covariance = covariance
        matrix = covariances.checked(covariance)
        if isinstance(matrix, list):
            self._width = len(matrix)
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
            covariance=matrix,
        )

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        return level_of(inputs.as_rows(data))

    def _recording_program(
        self, rows: np.ndarray, span: tuple[float, float] | None, width: int, threshold: float
    ) -> Program:
        if not callable(self.covariance):
            return super()._recording_program(rows, span, width, threshold)
        tabled = self.clone()
        tabled._regimes = covariances.regimes(self.covariance, range(len(rows)), width)
        return tabled._own_program(width, threshold)

    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        if not self._learns_noise:
            known = covariances.known(self._settings["covariance"], self._regimes, width)
            return mean.lay_out(self._settings, width, known), mean.drive
        if width > mean_auto.MOST_COMPONENTS:
            raise ValueError(
                f"noise='auto' takes up to {mean_auto.MOST_COMPONENTS} components, not {width}."
                " Give noise='iid' or a covariance, or watch them as the series of a Monitor"
            )
        return mean_auto.lay_out(self._settings, width), mean_auto.drive

    @property
    def _learns_noise(self) -> bool:
        return self.noise == "auto" and self.covariance is None

    def _law(self, width: int) -> Law:
        windows = self._settings["windows"]
        if self._learns_noise:
            return Law(width, tuple(windows), early_lengths(windows), width)
        return (StudentLaw if self.covariance is None else Law)(width, tuple(windows))

    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        *estimates, moved = (details[HEAD + field :: words_in(COMPONENT)] for field in range(words_in(COMPONENT)))
        return {
            "before": _level(*estimates[:2]),
            "after": _level(*estimates[2:]),
            "components": tuple(number for number in range(width) if moved[number] and width > 1),
            "strength": details[0],
        }


def level_of(rows: np.ndarray) -> dict[str, Any]:
    """The mean and standard deviation of each column, over the finite rows."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return _level([math.nan] * rows.shape[1], [math.nan] * rows.shape[1])
    offsets = rows - rows[0]
    return _level((rows[0] + offsets.mean(axis=0)).tolist(), offsets.std(axis=0, ddof=min(len(rows) - 1, 1)).tolist())


def _level(means: list[float], sds: list[float]) -> dict[str, Any]:
    return {"mean": means, "sd": sds} if len(means) > 1 else {"mean": means[0], "sd": sds[0]}
