"""``detect`` and its result, which joins what was found to the ways of showing it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from streamcpd.inputs import chance
from streamcpd.recorded import display
from streamcpd.recorded.recording import holds_moments, recording_for
from streamcpd.recorded.result import Segmentation
from streamcpd.recorded.segment import Segment

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

__all__ = ["Result", "Segment", "detect"]


class Result(Segmentation):
    """The changes in a recorded series. Only ``detect`` makes one.

    It prints as a table, in a terminal and in a notebook.

    Examples
    --------
    >>> from streamcpd import detect
    >>> result = detect([20.0] * 30 + [35.0] * 30)
    >>> result.change_points, result.changes[0].interval, result.changes[0].after
    ([30], (30, 30), {'mean': 35.0, 'sd': 0.0})
    >>> result.p_value < 0.001
    True
    """

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the series with its segments above the statistic, and return the matplotlib figure.

        It takes the arguments of ``streamcpd.plots.plot``.
        """
        from streamcpd import plots

        return plots.plot(self, *args, **options)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def detect(
    data: Any,
    detector: Detector | None = None,
    *,
    alpha: float | None = None,
    times: Any = None,
    start: Any = None,
    end: Any = None,
) -> Result:
    """Find the changes in a recorded series.

    Parameters
    ----------
    data
        A list, an array, or a pandas or polars series or frame, with a number or a row of numbers for each sample.
        NaN, ``None`` and infinities are skipped, and keep their positions. ``Rate`` takes the times of events, and
        ``JointRate`` one array of times for each channel.
    detector
        A fresh copy of it is fed the data and flushed. Without windows, it gets some that suit the length.
        With no detector, levels, slopes and spreads are fitted in hindsight, and a season is found and taken out.
        Dates or durations as ``data`` then go to ``Rate``.
    alpha
        The chance of any false change in the whole series. The threshold comes from the first of these that is given:
        the detector's ``threshold``, ``alpha``, the detector's ``arl``; else from ``alpha=0.05``.
    times
        The time of each sample, or the name of the frame's column that holds them. The default is a pandas index, or
        a frame's only column of dates. Samples are taken in the order given.
    start, end
        For events, when the observation began and ended. The default is the first and the last event.

    Examples
    --------
    >>> flow = [10.2, 9.8, 10.1, 9.9, 10.3, 9.7, 10.0, 13.1, 12.8, 13.2, 12.9, 13.0]
    >>> result = detect(flow, times=range(2010, 2022))
    >>> result.change_points, result.change_times
    ([7], [2017])
    >>> [round(segment.estimates["mean"], 1) for segment in result.segments]
    [10.0, 13.0]
    """
    alpha = None if alpha is None else chance("alpha", alpha)
    # The imports wait until here because each way needs its own kernels, and only a detector needs river.
    if detector is None and holds_moments(data):
        from streamcpd.detectors import Rate

        detector = Rate()
    recording = recording_for(data, detector, times, start, end)
    if detector is None:
        from streamcpd.recorded.fitting.fit import Hindsight

        return Result(recording, Hindsight(recording, alpha or 0.05))
    from streamcpd.recorded.replayed import Replayed

    return Result(recording, Replayed(recording, detector, alpha))
