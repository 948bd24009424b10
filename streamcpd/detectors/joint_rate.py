"""The detector of changes in the rates of several streams of events."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.calibration import GumbelLaw, Law
from streamcpd.detectors import arguments, inputs
from streamcpd.detectors import covariance as covariances
from streamcpd.detectors.counting import EventDetector
from streamcpd.state.program import Program

_MOST_CHANNELS = 256
_MOST_ETA = 2
_PAIR = "a pair (time, channel)"


class JointRate(EventDetector):
    """Finds changes in the rates of several streams of events. One input is a pair (time, channel from 0).

    It takes the norm of the channels' scores, so small moves of many add up, and traffic that passes from one channel
    to another shows though the total stays. Events give lists of each ``rate`` before and after, and the channels that
    moved as ``components``. ``detect`` takes one array of times for each channel.

    Parameters
    ----------
    channels
        How many there are. The default is the size of a ``covariance`` matrix, or else 2.
    eta
        A peak must be the highest within this share of a window on either side.
    covariance
        Of the counts in one unit of time: for independent Poisson streams, the rates on a diagonal. ``None`` estimates
        it as the stream goes. A matrix is used as given, whatever ``noise`` says. In ``detect`` it may be a function
        from a time to a matrix.
    min_effect, direction
        A change is reported if one of the channels that moved meets both.
    windows, step, arl, threshold, noise, period, timezone, drift_on
        As for :class:`Rate`.

    Examples
    --------
    One request in fifty fails, and after 1,000 seconds one in five:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> times = np.sort(rng.uniform(0, 2000, 20_000))
    >>> failed = rng.random(len(times)) < np.where(times < 1000, 0.02, 0.2)
    >>> for event in JointRate(channels=2).update_many(np.column_stack([times, failed])):
    ...     if event.kind == "change":
    ...         print(abs(event.time - 1000) < 15, 1 in event.components, round(event.after["rate"][1]))
    True True 2

    References
    ----------
    Claudia Kirch and Philipp Klein, "Moving sum data segmentation for stochastic processes based on invariance".
    """

    takes = "time_and_channel"
    _type = "joint_rate"
    _score = "counts"
    _width = 2

    def __init__(
        self,
        *,
        channels: int | None = None,
        windows: Any = None,
        step: Any = None,
        eta: float = 0.75,
        covariance: Any = None,
        arl: Any = None,
        threshold: float | None = None,
        noise: str = "auto",
        min_effect: float | str | None = None,
        direction: str | None = None,
        period: Any = None,
        timezone: str | None = None,
        drift_on: str = "change",
    ) -> None:
        self.eta, self.covariance = eta, covariance
        matrix = covariances.checked(covariance)
        if channels is None:
            channels = len(matrix) if isinstance(matrix, list) else 2
        self.channels = self._channels = arguments.whole("channels", channels, 1, _MOST_CHANNELS)
        if isinstance(matrix, list):
            covariances.factors(np.array([matrix]), self._channels)
        if arguments.positive("eta", eta) > _MOST_ETA:
            raise ValueError(f"eta is a share of a window, and must be at most {_MOST_ETA}, not {eta!r}")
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
            channels=self._channels,
            eta=float(eta),
            covariance=matrix,
        )

    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        return {"rate": self._rates(data, duration)}

    def _one_input(self, x: Any, time: Any) -> tuple[list[float], float]:
        pair = list(x) if inputs.is_row(x) else [inputs.number(x, _PAIR)]
        if len(pair) == 1 and not math.isfinite(inputs.moment(pair[0])):
            return [math.nan, math.nan], math.nan
        if len(pair) != 2:
            raise TypeError(f"expected {_PAIR}, not {x!r}")
        moment, channel = self._on_the_grid(inputs.moment(pair[0])), inputs.number(pair[1], "a channel's number")
        if math.isfinite(channel) and (channel % 1 or not 0 <= channel < self._channels):
            raise self._unknown(channel)
        return [moment, channel], moment

    def _batch(self, xs: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
        rows = inputs.as_rows(xs, inputs.moment)
        if rows.shape[1] == 1 and not np.isfinite(rows).any():
            rows = np.full((len(rows), 2), math.nan)
        if rows.shape[1] != 2:
            raise ValueError(f"expected {_PAIR} for each event, not {rows.shape[1]} numbers")
        channels = rows[:, 1]
        unknown = (channels != np.floor(channels)) | (channels < 0) | (channels >= self._channels)
        if len(wrong := np.flatnonzero(unknown & np.isfinite(channels))):
            raise self._unknown(channels[wrong[0]], f"at position {wrong[0]}: ")
        return self._timed(rows)

    def _unknown(self, channel: float, where: str = "") -> ValueError:
        count = self._channels
        return ValueError(
            f"{where}with channels={count} a channel is a whole number from 0 to {count - 1}, not {channel:g}"
        )

    def _recording_program(
        self, rows: np.ndarray, span: tuple[float, float] | None, width: int, threshold: float
    ) -> Program:
        if span is None or not callable(self.covariance):
            return super()._recording_program(rows, span, width, threshold)
        points = range(math.floor(span[0] / self._step) - 1, math.ceil(span[1] / self._step) + 2)
        places = [time for time in map(self._length_of, points) if span[0] <= time <= span[1]]
        tabled = self.clone()
        tabled._regimes = covariances.regimes(self.covariance, places, self._channels)
        return tabled._own_program(width, threshold)

    def _law(self, width: int) -> Law:
        if self.noise == "iid" and self.covariance is None:
            return GumbelLaw(self._channels, tuple(self._steps))
        return super()._law(width)
