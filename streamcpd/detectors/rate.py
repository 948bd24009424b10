"""The detector of changes in the rate of point events."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.detectors import inputs
from streamcpd.detectors.counting import EventDetector
from streamcpd.events import Event
from streamcpd.state.pool import Raw

_PLAIN = frozenset({float, int, np.float64, np.int64})


class Rate(EventDetector):
    """Finds changes in how often something happens. One input is the time of one event.

    It compares the counts in the halves of a double window, on a grid of times. Events that only become more or less
    regular are no change. Silence is one: call ``advance`` now and then to say that time has passed. Times are numbers
    in any one unit, or dates, which count as seconds. They may repeat, but not run backwards. Events give the ``rate``
    before and after, per unit of time.

    Parameters
    ----------
    windows
        Half-widths in time: numbers, timedeltas, or text such as ``"5m"``. Each is rounded to whole steps. The default
        is 60, 120 and 300 steps, and without a step as many seconds.
    step
        The spacing of the grid. The default is a round number near a fiftieth of the smallest window.
    arl
        The time between false events of one kind.
    min_effect
        In events per unit of time.
    period
        The length of a season, in time. With it, ``before`` is the rate that the old level would have given by now.
    threshold, noise, direction, timezone, drift_on
        As for every :class:`Detector`.

    Examples
    --------
    Five events a second, which stop after a quarter of an hour:

    >>> import numpy as np
    >>> detector = Rate()
    >>> detector.update_many(np.sort(np.random.default_rng(0).uniform(0, 900, 4500)))
    []
    >>> for event in detector.advance(1200):
    ...     print(event.kind, event.time, round(event.before["rate"]), event.after)
    alarm 900.0 5 {'rate': 0.0}
    change 900.0 5 {'rate': 0.0}

    References
    ----------
    Michael Messer and Gaby Schneider, "The Shark Fin Function".
    """

    takes = "time"
    _type = "rate"
    _score = "count"
    _reached: float  # the last time while `update` may go straight to the kernel, else infinite

    def __init__(
        self,
        *,
        windows: Any = None,
        step: Any = None,
        arl: Any = None,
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
            step=step,
            arl=arl,
            threshold=threshold,
            noise=noise,
            min_effect=min_effect,
            direction=direction,
            period=period,
            timezone=timezone,
            drift_on=drift_on,
        )

    def update(self, x: Any, time: Any = None) -> None:
        """Takes the time of one event. ``time`` is not needed, and is ignored."""
        if type(x) in _PLAIN and self._reached <= x <= self._furthest:
            self._reached, pool = x, self._pool
            if outcome := pool.entry(pool.address, x, x):
                self._publish(pool.finish(outcome, x, x))
            return
        super().update(x)
        if not self.events and (series := self._pool.series(0))["started"]:
            self._reached = float(series["time"])

    def _reset(self) -> None:
        super()._reset()
        self._reached = math.inf

    def _publish(self, raised: list[Raw]) -> list[Event]:
        self._reached = math.inf
        return super()._publish(raised)

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        return {"rate": self._rates(data, duration)[0]}

    def _one_input(self, x: Any, time: Any) -> tuple[list[float], float]:
        moment = self._on_the_grid(inputs.moment(x))
        return [moment], moment

    def _batch(self, xs: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
        rows = inputs.as_rows(xs, inputs.moment)
        if rows.shape[1] != 1:
            raise ValueError(f"expected one time for each event, not {rows.shape[1]}. Several channels go to JointRate")
        return self._timed(rows)
