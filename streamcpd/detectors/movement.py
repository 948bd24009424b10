"""The detector of changes in direction and speed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamcpd.calibration import Law, SlopeLaw, StudentLaw
from streamcpd.detectors import arguments, inputs
from streamcpd.detectors.base import Detector
from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.movement.tracks import MOST_AXES
from streamcpd.kernels.movement.velocity import MODELS, drive, lay_out


class Movement(Detector):
    """Finds where a track changes direction or speed, or where a trend changes its slope.

    It fits a velocity to each half of a double window. An input is a position of two or three coordinates, or one
    number for a trend. Inputs are taken as evenly spaced, and a missing one as a moment when the object moved unseen.

    Events give the ``velocity`` and ``speed`` in units a sample, the ``direction`` in radians from the first axis
    towards the second, and with three coordinates the ``elevation`` towards the third. A trend has a ``slope``.

    Parameters
    ----------
    model
        ``"linear"``: the positions scatter about straight lines, as with errors of measurement. ``"random"``: the steps
        scatter, so that the noise accumulates.
    noise
        ``"auto"`` allows for noise that wanders or is larger in one direction, and takes no jump in position for a
        change in velocity.
    min_effect, direction
        ``min_effect`` is the least change in velocity. With ``direction``, both go by the speed, or by a trend's slope.
    windows, arl, threshold, timezone, drift_on
        As for every :class:`Detector`. The windows default to 50, 100 and 200 samples. ``period`` does not apply.

    Examples
    --------
    >>> import numpy as np
    >>> steps = np.repeat([(1, 0), (0, 1), (0, 2)], 500, axis=0)
    >>> track = steps.cumsum(axis=0) + np.random.default_rng(0).normal(0, 1, (1500, 2))
    >>> for event in Movement().update_many(track):
    ...     if event.kind == "change":
    ...         heading = np.degrees(event.after["direction"])
    ...         print(round(event.index, -1), event.what, round(heading, -1), round(event.after["speed"], 1))
    500 ('direction',) 90.0 1.0
    1000 ('speed',) 90.0 2.0

    References
    ----------
    Solveig Plomer et al., "Bivariate change point detection in movement direction and speed".
    """

    takes = "vector"
    _type = "movement"
    _width = None

    def __init__(
        self,
        *,
        windows: Iterable[int] | int | None = None,
        model: str = "linear",
        arl: float | None = None,
        threshold: float | None = None,
        noise: str = "auto",
        min_effect: float | str | None = None,
        direction: str | None = None,
        period: Any = None,
        timezone: str | None = None,
        drift_on: str = "change",
    ) -> None:
        self.model = model
        super().__init__(
            windows=windows,
            arl=arl,
            threshold=threshold,
            noise=noise,
            min_effect=min_effect,
            direction=direction,
            period=arguments.absent("period", period, "Movement: a season is learnt about a level, not along a track"),
            timezone=timezone,
            drift_on=drift_on,
            model=arguments.choice("model", model, MODELS),
        )

    @property
    def _score(self) -> str:  # type: ignore[override]
        return "increments" if self.model == "random" else "slope"

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        rows = inputs.as_rows(data)
        clock = np.flatnonzero(np.isfinite(rows).all(axis=1))
        if len(clock) < 2:
            return _motion([math.nan] * rows.shape[1])
        offsets = rows[clock] - rows[clock[0]]
        if self.model == "random":
            return _motion((offsets[-1] / (clock[-1] - clock[0])).tolist())
        centred = clock - clock.mean()
        return _motion((centred @ offsets / (centred @ centred)).tolist())

    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        if width > MOST_AXES:
            raise ValueError(f"Movement takes positions of 1 to {MOST_AXES} coordinates, not {width}")
        return lay_out(self._settings, width), drive

    def _law(self, width: int) -> Law:
        windows = tuple(self._settings["windows"])
        if self.model == "random":
            return StudentLaw(width, windows, pooled=width)
        return SlopeLaw(width, windows, pooled=width)

    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        before, after = details[:width], details[width : 2 * width]
        angle = {"angle": math.atan2(after[1] - before[1], after[0] - before[0])} if width == 2 else {}
        return {"before": _motion(before), "after": _motion(after), "strength": details[2 * width], **angle}


def _motion(velocity: list[float]) -> dict[str, Any]:
    if len(velocity) == 1:
        return {"slope": velocity[0]}
    x, y, *z = velocity
    elevation = {"elevation": math.atan2(z[0], math.hypot(x, y))} if z else {}
    return {"velocity": velocity, "speed": math.hypot(*velocity), "direction": math.atan2(y, x), **elevation}
