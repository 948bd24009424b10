"""Hands out room in a detector's run and in each of its series."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcpd.kernels.core.calendar import DAY, offsets_of
from streamcpd.kernels.core.layout import (
    ACCEPTED,
    AGE,
    EFFECT,
    EVENT,
    KINDS,
    PARAMS_AT,
    PICK,
    PICKER,
    ROUTINE,
    RUN,
    SERIES,
    SHIFTS,
    WHATS,
    WINDOW,
)
from streamcpd.kernels.core.prefetching import LINE, Fetches
from streamcpd.kernels.runtime import bounds
from streamcpd.kernels.runtime.memory import FLOAT, LANES, LOW_BITS

# The sections of many series by name. Each has a row for each series, and a column for each of its records.
Sections = Mapping[str, np.ndarray]
# Whether a section's contents, beside those of the others, are such as the kernels could have written.
Check = Callable[[np.ndarray, Sections], Any]
# One series' inputs at some recent places, with a column for each component, and what its season added to them.
Recall = Callable[[Sections, np.ndarray], tuple[np.ndarray, Any]]


class RowSection(NamedTuple):
    """A named part of a series' state. A change in the meaning of its fields raises ``version``."""

    name: str
    dtype: np.dtype
    length: int
    offset: int
    version: int = 1
    check: Check | None = None


class Picking(NamedTuple):
    """How one window's peaks become changes, in ticks."""

    h: int
    wait: int  # a peak is final once this many later places were no higher
    reach: int  # it then bars this many places after it
    apart: int  # it is dropped if nearer than this to a change of its own or a larger window
    cap: int  # the highest peak is final this long after the first significant place, whatever follows
    max_age: int  # a peak this far behind the newest tick no longer waits for smaller windows
    chained: bool  # peaks passed on the way up, and out of the highest one's reach, are changes too


def paper_picking(h: int) -> Picking:
    """Messer's Algorithm 6.1, exact unless the statistic climbs for more than three windows."""
    return Picking(h, wait=h, reach=h, apart=h, cap=3 * h, max_age=4 * h, chained=True)


def prompt_picking(h: int) -> Picking:
    """Half the wait, for detectors whose ``examine`` places a change and tests it against its neighbours."""
    half = max(h // 2, 1)
    return Picking(h, half, half, apart=max(h // 8, 1), cap=2 * h, max_age=h + half + h // 4, chained=False)


def ring_size(ticks: int) -> int:
    """The least power of two above ``ticks``, so that a mask does the wrapping."""
    return 1 << ticks.bit_length()


def ticks_of(sections: Sections) -> np.ndarray:
    """Each series' ticks as a column, for a ``Check``."""
    return sections["series"]["ticks"]


class Blueprint:
    """It starts with the parts that all detectors have. ``settings`` are the detector's, for the parts that follow."""

    recall: Recall
    ring: int  # the length of a level's rings

    def __init__(
        self,
        settings: Mapping[str, Any],
        pickings: Sequence[Picking],
        params: np.dtype,
        *,
        width: int,
        components: int,
        details: int,
        streams: int = 1,
    ) -> None:
        self.settings, self.pickings, self.windows = settings, pickings, [picking.h for picking in pickings]
        self.width, self.components, self.details, self.streams = width, components, details, streams
        self.depth = max(picking.max_age for picking in pickings) + 2
        self.run = bytearray(RUN.itemsize + params.itemsize)
        self.sections: list[RowSection] = []
        self.series_size, self.fetches = 0, Fetches()
        self._params, self._run_extents = params, [(PARAMS_AT, len(self.run))]

        self.state("series", SERIES, version=2, check=partial(_is_series, self.depth))
        windows = [self._window(number, picking) for number, picking in enumerate(pickings)]
        burst = 2 * sum(window["queue_room"] for window in windows) + 8  # the most events of one tick
        accepted_room = (self.depth + 2 * self.windows[-1]) // min(picking.reach for picking in pickings) + len(windows)
        event = np.dtype([*EVENT.descr, ("details", FLOAT, (details,))])
        self.last_change_at = self.state("last_change", event, version=3, check=_is_event)
        self.input_at, self.events_at = self.workspace(FLOAT, width), self.workspace(event, burst + 8)
        self.set(
            width=width,
            window_count=len(windows),
            component_count=components,
            stream_count=streams,
            depth=self.depth,
            accepted_room=accepted_room,
            event_size=event.itemsize,
            event_room=8,
            input_at=self.input_at,
            windows_at=self.constants(WINDOW, windows),
            events_at=self.events_at,
            offsets_at=self.array(offsets := offsets_of(settings["timezone"])),
            offset_count=len(offsets),
            accepted_at=self.state("accepted", ACCEPTED, accepted_room, version=2, check=_are_past),
            accepted_windows_at=self.state("accepted windows", LOW_BITS, accepted_room),
            last_change_at=self.last_change_at,
            accept_after=DAY,
            age_at=self.state("age", AGE),
            routine_count=3 * streams,
            routines_at=self.state("routines", ROUTINE, 3 * streams),
            shifts_at=self.state("shifts", SHIFTS, 2 * streams),
            effects_at=self.workspace(EFFECT, streams),
            times_at=self.state("times", FLOAT, self.depth),
            indexes_at=self.state("indexes", LOW_BITS, self.depth),
        )

    def _window(self, number: int, picking: Picking) -> dict[str, int]:
        queue_room = max(picking.max_age, picking.cap + picking.h) // min(picking.wait, picking.reach) + 1
        check = partial(_is_picker, picking, self.depth, f"queue/{number}")
        return {
            **{name: value for name, value in picking._asdict().items() if name != "chained"},
            "queue_room": queue_room,
            "picker_at": self.state(f"picker/{number}", PICKER, check=check),
            "queue_at": self.state(f"queue/{number}", PICK, queue_room),
            "records_at": self.state(f"records/{number}", FLOAT, picking.cap + 1) if picking.chained else 0,
            "components_at": self.workspace(FLOAT, self.components),
        }

    def state(
        self, name: str, dtype: np.dtype, length: int = 1, *, version: int = 1, check: Check | None = None
    ) -> int:
        """Room in each series, which is stored under this name. Gives its offset.

        Fields of type ``INT`` must not be negative. ``check`` must refuse whatever else could lead a kernel astray.
        """
        offset = self.series_size + -self.series_size % (LINE if _has_lanes(dtype) else 8)
        self.sections.append(RowSection(name, dtype, length, offset, version, check))
        self.series_size = offset + dtype.itemsize * length + -dtype.itemsize * length % 8
        return offset

    def touches(self, name: str, *fields: str, every: int = 1, timed: bool = False) -> None:
        """Says that these fields of a section, or all, are used at each tick, or at each 16th, 32nd or 64th.

        They are then fetched in time. ``timed`` ones are used only by inputs that have times.
        """
        for path in [f"{name}.{field}" for field in fields] or [name]:
            starts, dtype = self._places(path)
            for start in starts:
                self.fetches.span(start, dtype.itemsize, every, timed)

    def touches_ring(self, name: str, lags: Sequence[int], every: int = 1) -> None:
        """As ``touches``, for the samples at these lags in each of a section's rings."""
        for start in self._places(name)[0]:
            self.fetches.ring(start, self.ring, lags, every)

    def touches_item(self, array: str, number: str, *aheads: int) -> None:
        """As ``touches``, for an array's items so far after the one that a field names. Both are ``section.field``."""
        starts, items = self._places(array)
        for start, number_at in zip(starts, self._places(number)[0], strict=True):
            for ahead in aheads:
                self.fetches.cursor(start + ahead * items.base.itemsize, items.base.itemsize, number_at)

    def _places(self, path: str) -> tuple[list[int], Any]:
        """Where a section, or a field such as ``"severity.spell.sign"``, lies in each of its records, and its type."""
        name, *fields = path.split(".")
        section: Any = next(one for one in self.sections if one.name == name)
        dtype, offset = section.dtype, section.offset
        for field in fields:
            dtype, offset = dtype[field], offset + dtype.fields[field][1]
        return [offset + number * section.dtype.itemsize for number in range(section.length)], dtype

    def workspace(self, dtype: np.dtype, count: int = 1) -> int:
        """Room in the run, whose content does not outlive a call."""
        return self.array(np.zeros(count, dtype))

    def array(self, values: np.ndarray) -> int:
        """Puts constants into the run."""
        self.run += bytes(-len(self.run) % LANES.itemsize)
        offset = len(self.run)
        self.run += values.tobytes()
        self._run_extents.append((offset, len(self.run)))
        return offset

    def constants(self, dtype: np.dtype, records: Sequence[dict[str, Any]]) -> int:
        """Puts records into the run."""
        return self.array(np.concatenate([_filled(np.zeros(1, dtype), fields) for fields in records]))

    def set(self, **fields: Any) -> None:
        """Fills the record ``RUN``."""
        _filled(np.frombuffer(self.run, RUN, 1), fields)

    def set_params(self, **fields: Any) -> None:
        """Fills the record at ``PARAMS_AT``. A dict fills a record within it."""
        _filled(np.frombuffer(self.run, self._params, 1, PARAMS_AT), fields)

    def finished_run(self) -> bytes:
        """The bytes that a run starts as."""
        tables, counts = self.fetches.tables()
        self.set(**{name: self.array(table) for name, table in tables.items()}, **counts)
        if bounds.CHECKED:
            extents = [(one.offset, one.offset + one.dtype.itemsize * one.length) for one in self.sections]
            self.set(run_map_at=self.array(bounds.section_map(self._run_extents, len(self.run))))
            self.set(series_map_at=self.array(bounds.section_map(extents, self.series_size)))
        return bytes(self.run)


def _has_lanes(dtype: np.dtype) -> bool:
    return dtype == LANES or any(_has_lanes(dtype[name]) for name in dtype.names or ())


def _filled(target: np.ndarray, fields: dict[str, Any]) -> np.ndarray:
    for name, value in fields.items():
        if isinstance(value, dict):
            _filled(target[name], value)
        else:
            target[name] = value
    return target


def _is_series(depth: int, series: np.ndarray, _: Sections) -> Any:
    ticks = series["ticks"]
    places = np.maximum(series["latest"], series["alarm_place"])
    counts = (series["skipped"] <= series["fed"]) & (series["alarmed"] <= 1) & (series["alarm_what"] >> len(WHATS) == 0)
    return (series["mark"] == ticks % depth) & (places <= ticks) & counts


def _is_event(event: np.ndarray, sections: Sections) -> Any:
    return (event["kind"] < len(KINDS)) & (event["place"] <= ticks_of(sections))


def _are_past(accepted: np.ndarray, sections: Sections) -> Any:
    return accepted["place"] <= ticks_of(sections)


def _is_picker(picking: Picking, depth: int, queue_name: str, picker: np.ndarray, sections: Sections) -> Any:
    queue, ticks = sections[queue_name]["place"], ticks_of(sections)
    newest, first, best = ticks - picking.h, picker["first"], picker["best"]
    waits = (first >= picking.h) & (first <= best) & (best <= newest) & (newest - first < picking.cap)
    waits &= newest - best < picking.wait
    recent = (queue >= np.maximum(picking.h, ticks - depth)) & (queue <= newest)
    queued = np.arange(queue.shape[1]) < picker["queued"]
    busy = (sections["series"]["busy"] > 0) | (picker["waiting"] + picker["queued"] == 0)
    return (waits | (picker["waiting"] == 0)) & (picker["queued"] < queue.shape[1]) & busy & (recent | ~queued)
