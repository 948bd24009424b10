"""From what the caller has to the arrays that detectors take."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from streamcpd.events import Event
from streamcpd.inputs import Floats, as_array
from streamcpd.recorded.timeline import Timeline, library_of, to_seconds

# A result works out its segments when asked, so it needs its own copy in case the caller reuses the array.
# Beyond this many values the copy would cost a noticeable share of the detection.
_MOST_COPIED = 250_000


@dataclass(frozen=True, eq=False)
class Recording:
    """A series as the library holds it. Internal: the figures read it.

    For samples, ``values`` has one or two dimensions and ``timeline`` labels its rows. For events, ``values`` holds
    their seconds in order, as rows of (seconds, channel) for several channels; ``span`` is the time observed, and
    ``timeline`` serves to write seconds as the caller did.
    """

    values: Floats
    timeline: Timeline | None = None
    name: str | None = None
    components: tuple[str, ...] = ()
    span: tuple[float, float] | None = None

    @property
    def event_times(self) -> Floats:
        return self.values if self.values.ndim == 1 else self.values[:, 0]

    def place_of(self, event: Event) -> Any:
        return event.time if self.span else event.index

    def changes_among(self, events: Sequence[Event]) -> list[Event]:
        return sorted((event for event in events if event.kind == "change"), key=self.place_of)

    def stretches(self, places: Sequence[Any]) -> list[tuple[int, int]]:
        """The rows of ``values`` between changes at these places: indexes, or seconds for events."""
        if self.span is None:
            return list(pairwise([0, *places, len(self.values)]))
        times = np.fmax.accumulate(np.where(np.isfinite(self.event_times), self.event_times, -np.inf))
        return list(pairwise([0, *np.searchsorted(times, places, "right").tolist(), len(times)]))

    def time_of(self, place: Any) -> Any:
        """As the caller wrote it, or ``None``."""
        timeline = self.timeline
        if timeline is None or (not self.span and not 0 <= place < len(timeline)):
            return None
        return timeline.label(place) if self.span else timeline[place]

    def labelled(self, event: Event) -> Event:
        """The event with the caller's own times."""
        time_of = self.time_of
        if event.kind == "stale" and self.timeline:  # No sample raised it.
            return replace(event, time=time_of(event.index), detected_time=self.timeline.label(event.detected_time))
        if not self.span:
            return replace(event, time=time_of(event.index), detected_time=time_of(event.detected_index))
        interval = event.interval and (time_of(event.interval[0]), time_of(event.interval[1]))
        return replace(event, time=time_of(event.time), detected_time=time_of(event.detected_time), interval=interval)


def recording_for(data: Any, detector: Any, times: Any, start: Any, end: Any) -> Recording:
    """The data in the form that the detector takes."""
    if isinstance(detector, type):
        raise TypeError(f"detector must be an instance, such as {detector.__name__}(), not the class")
    takes = "vector" if detector is None else getattr(detector, "takes", None)
    if takes in ("number", "vector"):
        if start is not None or end is not None:
            raise ValueError("start and end bound the times of events, for Rate and JointRate. Slice samples instead")
        return read_samples(data, times)
    if takes is None:
        raise TypeError(f"detector must be one of streamcpd.detectors, such as MeanVariance(), not {detector!r}")
    if times is not None:
        raise ValueError(f"{type(detector).__name__} takes the times of events as data, so it has no use for times")
    return read_events(data, start, end) if takes == "time" else read_channels(data, detector.channels, start, end)


def read_columns(data: Any, times: Any) -> list[tuple[Hashable, Recording]]:
    """Each column as a series, under its name or number."""
    if isinstance(data, Mapping):
        return [(key, read_samples(column, times)) for key, column in data.items()]
    whole = read_samples(data, times)
    columns = whole.values.T if whole.values.ndim == 2 else [whole.values]
    keys = [column.name for column in _split_frame(data, times)[0]] if whole.components else range(len(columns))
    return [(key, Recording(column, whole.timeline)) for key, column in zip(keys, columns, strict=True)]


def holds_moments(data: Any) -> bool:
    """Whether the data are dates or durations, which can only be the times of events."""
    if hasattr(data, "collect_schema") and not hasattr(data, "shape"):
        return False  # A lazy frame, which `read_samples` refuses.
    if hasattr(data, "columns"):
        return len(data.columns) == 1 and _is_temporal(data[data.columns[0]])
    if getattr(getattr(data, "dtype", None), "kind", "O") != "O" or library_of(data) == "polars":
        return _is_temporal(data)
    first = next(iter(data), None) if hasattr(data, "__len__") and not isinstance(data, Mapping) else None
    return isinstance(first, date | timedelta | np.datetime64 | np.timedelta64)


def read_samples(data: Any, times: Any) -> Recording:
    name, components = None, ()
    if library_of(data) in ("pandas", "polars"):
        if not hasattr(data, "shape"):
            raise TypeError(f"data must be a series or a frame, not {type(data).__name__}. Collect it first")
        own_times = _index_of(data)
        if hasattr(data, "columns"):
            columns, times = _split_frame(data, times)
            values = np.column_stack([_numbers(column, f"column {column.name!r}") for column in columns])
            components = tuple(str(column.name) for column in columns)  # type: ignore[assignment]
            name, values = ", ".join(components), values[:, 0] if len(columns) == 1 else values
        else:
            name, values = None if data.name in (None, "") else str(data.name), _numbers(data, "data")
        times = own_times if times is None else times
    else:
        values = _numbers(data, "data")
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise ValueError(f"data must have a number or a row of numbers for each sample, not the shape {values.shape}")
    timeline = None if times is None else Timeline(times)
    if timeline is not None and len(timeline) != len(values):
        raise ValueError(f"times has {len(timeline):,} entries, but data has {len(values):,}")
    return Recording(_own(values), timeline, name, components)


def read_events(data: Any, start: Any, end: Any) -> Recording:
    if hasattr(data, "columns"):
        if len(data.columns) != 1:
            raise ValueError(f"data must be one column of event times, not the columns {list(data.columns)}")
        data = data[data.columns[0]]
    timeline = Timeline(data, "data")
    seconds = _own(timeline.seconds)
    return Recording(seconds, timeline, getattr(data, "name", None) or None, span=_span(seconds, start, end))


def read_channels(data: Any, channels: int | None, start: Any, end: Any) -> Recording:
    if hasattr(data, "columns"):
        data = {name: data[name] for name in data.columns}
    parts = list(data.values() if isinstance(data, Mapping) else data)
    if channels not in (None, len(parts)) or not all(hasattr(part, "__len__") for part in parts):
        raise ValueError(
            f"data must be {channels} arrays of event times, one for each channel, not {len(parts):,} items"
        )
    timelines = [Timeline(part, f"channel {channel}") for channel, part in enumerate(parts)]
    known = [timeline.seconds[np.isfinite(timeline.seconds)] for timeline in timelines]
    for channel, seconds in enumerate(known):
        if len(backwards := np.flatnonzero(seconds[1:] < seconds[:-1])):
            raise ValueError(f"the times of channel {channel} run backwards at its event {backwards[0] + 1}. Sort them")
    if len({timeline.dated for timeline, seconds in zip(timelines, known, strict=True) if len(seconds)}) > 1:
        raise TypeError("some channels hold dates and others do not")
    rows = np.column_stack([np.concatenate(known), np.repeat(np.arange(len(known)), list(map(len, known)))])
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    names = tuple(map(str, data)) if isinstance(data, Mapping) else ()
    return Recording(rows, max(timelines, key=len), None, names, _span(rows[:, 0], start, end))


def _span(seconds: Floats, start: Any, end: Any) -> tuple[float, float]:
    known = seconds[np.isfinite(seconds)]
    if not len(known) and (start is None or end is None):
        raise ValueError("data holds no event. Give start and end to say for how long there was none")
    first = float(known[0]) if start is None else to_seconds(start, "start")
    last = float(known[-1]) if end is None else to_seconds(end, "end")
    if not np.isfinite([first, last]).all() or (first >= last and start is not None and end is not None):
        raise ValueError(f"start must lie before end, but the observation would run from {first:g} to {last:g}")
    return first, last


def _own(values: Floats) -> Floats:
    return np.array(values, order="C") if values.size <= _MOST_COPIED else values


def _index_of(data: Any) -> Any:
    """A pandas index, unless it only counts the rows."""
    if library_of(data) != "pandas" or not hasattr(data, "iloc"):
        return None
    index = data.index
    return None if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1) else index


def _split_frame(frame: Any, times: Any) -> tuple[Sequence[Any], Any]:
    """The columns of values, and the times: those given, the column that they name, or the only column of dates."""
    columns = [column for _, column in frame.items()] if library_of(frame) == "pandas" else frame.get_columns()
    if isinstance(times, str):
        if times not in frame.columns:
            raise ValueError(f"times names no column of the frame: {times!r} is not among {list(frame.columns)}")
        columns, times = [column for column in columns if column.name != times], frame[times]
    elif times is None:
        temporal = [column for column in columns if _is_temporal(column)]
        if len(temporal) > 1:
            raise ValueError(f"the times may be in {[column.name for column in temporal]}. Select one, with the values")
        times = temporal[0] if temporal else None
    columns = [column for column in columns if not _is_temporal(column)]
    if not columns:
        raise ValueError("the frame has no column of values")
    return columns, times


def _is_temporal(column: Any) -> bool:
    if library_of(column) == "polars":
        return hasattr(column, "dtype") and column.dtype.is_temporal()
    if column.dtype == object:
        return holds_moments(column)
    return column.dtype.kind in "Mm" or str(column.dtype).startswith("period")


def _numbers(data: Any, name: str) -> Floats:
    if isinstance(data, str):
        raise TypeError(f"{name} must be a sequence, not str. To read a file, use the command `streamcpd detect`")
    if getattr(getattr(data, "dtype", None), "kind", "") in ("M", "m"):
        raise TypeError(f"{name} holds times, not values. The times of events go to the detector Rate")
    try:
        return as_array(data.to_list() if library_of(data) == "polars" and data.dtype.is_nested() else data)
    except TypeError as error:
        raise TypeError(f"{name} must hold numbers: {error}") from None
    except ValueError as error:
        raise ValueError(f"{name}, {error}. For events in several channels, use the detector JointRate") from None
