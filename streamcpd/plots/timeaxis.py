"""The horizontal axis: the caller's dates, durations, numbers or names, or else the index."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter

from streamcpd import wording
from streamcpd.durations import DAY, HOUR, MINUTE
from streamcpd.plots.lettering import literal
from streamcpd.plots.style import is_narrow
from streamcpd.plots.thinning import Floats
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.timeline import Timeline

UNITS = {"day": DAY, "hour": HOUR, "minute": MINUTE, "second": 1}
# For ticks that differ in their year, month, day, hour, minute or second: any tick, and the first of a larger unit.
_DATE_TICKS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S.%f"],
}


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """``samples`` holds the position of each sample; for events it is empty, and places are seconds."""

    kind: str  # "dates", "durations", "numbers", "names" or "index"
    limits: tuple[float, float]
    samples: Floats
    unit: float = 1.0  # seconds in one unit of the axis
    origin: float = 0.0
    timeline: Timeline | None = None

    @property
    def temporal(self) -> bool:
        return self.kind in ("dates", "durations")

    @property
    def zone(self) -> tzinfo | None:
        """Dates without a zone have none. Epoch seconds are in UTC."""
        return self.timeline.zone if self.timeline and self.timeline.dated else UTC

    def at(self, places: Any) -> Floats:
        """The positions of indexes, or for events of seconds."""
        if len(self.samples):
            return self.samples[np.clip(np.asarray(places, dtype=int), 0, len(self.samples) - 1)]
        return self.of_seconds(places)

    def of_seconds(self, seconds: Any) -> Floats:
        return np.asarray(seconds, dtype=float) / self.unit + self.origin

    def before(self, places: Any) -> Floats:
        """Where a change at each place is drawn: between the last old sample and the first new one."""
        return (self.at(np.asarray(places) - 1) + self.at(places)) / 2 if len(self.samples) else self.at(places)

    def goes_with(self, other: TimeAxis) -> bool:
        return self.kind == other.kind != "names" and self.unit == other.unit

    def mark(self, axes: Axes, limits: tuple[float, float] | None = None, labelled: bool = True) -> None:
        left, right = limits or self.limits
        margin = 0.006 * (right - left) or (1 / DAY if self.kind == "dates" else 0.5)
        axis, most = axes.xaxis, 5 if is_narrow(axes.figure) else 10
        if self.kind == "dates":
            zone = self.zone or UTC
            axes.xaxis_date(zone)
            axis.set_major_locator(locator := dates.AutoDateLocator(zone, minticks=2 * most // 5, maxticks=most))
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, show_offset=False, **_DATE_TICKS))
        elif self.kind in ("names", "index"):
            axis.set_major_locator(
                MaxNLocator((3 if self.kind == "names" else 4) * most // 5, steps=[1, 2, 5, 10], integer=True)
            )
        if self.kind == "names":
            axis.set_major_formatter(FuncFormatter(self._name))
        elif self.kind == "numbers":  # They may be years, which take no comma.
            axis.set_major_formatter(ScalarFormatter(useOffset=False, usetex=False, useMathText=False))
        axes.set_xlim(left - margin, right + margin)
        if labelled:
            axes.set_xlabel(self._label(left, right))
        else:
            axes.tick_params(labelbottom=False)
            axis.get_offset_text().set_visible(False)

    def _label(self, left: float, right: float) -> str:
        if self.kind == "dates":
            days = dict.fromkeys(dates.num2date(end, self.zone or UTC).date().isoformat() for end in (left, right))
            return " to ".join(days) + (f" ({literal(self.zone)})" if self.zone else "")
        if self.kind == "durations":
            return next(f"{name}s" for name, size in UNITS.items() if size == self.unit)
        return {"numbers": "time", "names": "", "index": "sample"}[self.kind]

    def _name(self, x: float, _: Any) -> str:
        assert self.timeline is not None
        return literal(wording.moment(self.timeline[int(x)]), 18) if x % 1 == 0 <= x < len(self.timeline) else ""


def time_axis(recording: Recording) -> TimeAxis:
    timeline = recording.timeline
    seconds = np.array(recording.span) if recording.span else _rising_seconds(timeline)
    if seconds is None or timeline is None:
        index = np.arange(max(len(recording.values), 1), dtype=float)
        return TimeAxis("index" if timeline is None else "names", (0.0, index[-1]), index, timeline=timeline)
    kind, unit, origin = "numbers", 1.0, 0.0
    if timeline.dated or (
        not timeline.temporal and all(wording.moment(float(s)).endswith("Z") for s in seconds[[0, -1]])
    ):
        kind, unit, origin = "dates", DAY, float(dates.date2num(datetime(1970, 1, 1)))
    elif timeline.temporal:
        kind, unit = "durations", next((size for size in UNITS.values() if seconds[-1] - seconds[0] >= 3 * size), 1.0)
    x = seconds / unit + origin
    return TimeAxis(kind, (x[0], x[-1]), x[:0] if recording.span else x, unit, origin, timeline)


def _rising_seconds(timeline: Timeline | None) -> Floats | None:
    """The times with their holes filled. None if they cannot be an axis: samples were judged in the order given."""
    if timeline is None or not timeline.numeric:
        return None
    try:
        seconds = timeline.seconds
    except TypeError:  # labels of mixed kinds
        return None
    if not (known := np.isfinite(seconds)).all():
        if not known.any():
            return None
        seconds = np.interp(np.arange(len(seconds)), np.flatnonzero(known), seconds[known])
    return seconds if len(seconds) and seconds[0] < seconds[-1] and (seconds[1:] >= seconds[:-1]).all() else None
