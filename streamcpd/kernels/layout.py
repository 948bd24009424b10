"""What every detector keeps: its run, its series and its events.

A *series* is the state of one stream, and all zeros when new. A *run* holds a detector's constants, the job at hand and
room to work in; any number of series share it. A *tick* is one step of the windows: a sample, or a step of the grid. A
*place* is a tick's number from 0. Fields that end in ``_at`` are offsets in bytes.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd.kernels.memory import FLOAT, INT, record

LOW_BITS = np.dtype("<u4")

# Jobs.
ONE, MANY, ADVANCE, FLUSH, INSPECT = range(5)
# What `take` returns, as bits. 0 is a tick on which no statistic passed the screen.
ALERT, EARLY, NO_TICK, AGAIN = 1, 2, 4, 8
# What `examine` returns. A muted change is real but unwanted: it still explains what other windows see.
REPORT, MUTE, DISMISS = range(3)
# What `drive` returns, as bits.
RAISED, UNFINISHED = 1, 2

KINDS = ("alarm", "change", "cleared")
ALARM, CHANGE, CLEARED = range(3)
WHATS = ("mean", "variance", "rate", "direction", "speed", "dependence")
MEAN, VARIANCE, RATE, DIRECTION, SPEED, DEPENDENCE = (1 << bit for bit in range(len(WHATS)))

RUN = record(
    # The job. Addresses of 0 mean: the one `series`, no times, no trace.
    job=INT,
    row=INT,
    rows=INT,
    series=INT,
    each_series=INT,
    values=INT,
    times=INT,
    statuses=INT,
    trace=INT,
    trace_room=INT,
    traced=INT,
    raised=INT,
    skipped=INT,
    screen=FLOAT,  # `take` alerts above this squared statistic
    largest=FLOAT,
    early_length=INT,
    early_statistic=FLOAT,
    # Constants.
    threshold=FLOAT,
    min_effect=FLOAT,
    direction=INT,
    width=INT,
    window_count=INT,
    component_count=INT,
    depth=INT,  # how many ticks back a place's index and time are known
    accepted_room=INT,
    event_size=INT,
    event_room=INT,
    # In the run.
    input_at=INT,
    windows_at=INT,
    events_at=INT,
    # In a series.
    times_at=INT,
    indexes_at=INT,
    accepted_at=INT,
    last_change_at=INT,
)
OWN_AT = RUN.itemsize  # a detector's own constants follow the shared ones

WINDOW = record(
    h=INT,
    wait=INT,
    reach=INT,
    apart=INT,
    cap=INT,
    max_age=INT,
    queue_room=INT,
    picker_at=INT,
    queue_at=INT,
    records_at=INT,
    # Written by `score`: places are significant by their statistic, and compete by their rank.
    statistic=FLOAT,
    rank=FLOAT,
    components_at=INT,
)

SERIES = record(
    fed=INT,
    skipped=INT,
    started=INT,  # whether `time` has been set
    time=FLOAT,
    ticks=INT,
    mark=INT,
    busy=INT,
    accepted=INT,
    latest=INT,  # the place of the last change
    changes=INT,
    episodes=INT,
    alarmed=INT,
    alarm_place=INT,
    alarm_index=INT,
    alarm_time=FLOAT,
    alarm_window=INT,
    alarm_statistic=FLOAT,
    alarm_what=INT,
    alarm_held_until=INT,
    caution=FLOAT,
    cleared_at=INT,
)

PICKER = record(
    waiting=INT, first=INT, best=INT, rank=FLOAT, statistic=FLOAT, barred_until=INT, queued=INT, next_alarm=INT
)
PICK = record(place=INT, statistic=FLOAT)
ACCEPTED = record(place=INT, h=INT)

EVENT = record(
    row=INT,
    kind=INT,
    episode=INT,
    index=INT,
    time=FLOAT,
    detected_index=INT,
    detected_time=FLOAT,
    window=INT,
    statistic=FLOAT,
    what=INT,
    place=INT,
)
STATUS = record(
    samples=INT, skipped=INT, score=FLOAT, alarm=INT, last_time=FLOAT, last_change_time=FLOAT, last_change_index=INT
)
DETAILS_AT = EVENT.itemsize  # a detector's own floats follow each event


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


class Blueprint:
    """Hands out room in the run and in each series. It starts with the shared parts; a detector adds its own."""

    def __init__(self, pickings: Sequence[Picking], own: np.dtype, *, width: int, components: int, details: int):
        self.run = bytearray(RUN.itemsize + own.itemsize)
        self.series_size = SERIES.itemsize
        self.fingerprint = zlib.crc32(str(SERIES.descr).encode())
        self.windows = [picking.h for picking in pickings]
        self.width, self.components, self.details = width, components, details
        self.depth = max(picking.max_age for picking in pickings) + 2
        self._own = own

        windows = [self._window(picking) for picking in pickings]
        burst = 2 * sum(window["queue_room"] for window in windows) + 3  # the most events of one tick
        accepted_room = (self.depth + 2 * self.windows[-1]) // min(picking.reach for picking in pickings) + len(windows)
        event = np.dtype([*EVENT.descr, ("details", FLOAT, (details,))])
        self.last_change_at = self.state(event)
        self.input_at, self.events_at = self.workspace(FLOAT, width), self.workspace(event, burst + 8)
        self.set(
            width=width,
            window_count=len(windows),
            component_count=components,
            depth=self.depth,
            accepted_room=accepted_room,
            event_size=event.itemsize,
            event_room=8,
            input_at=self.input_at,
            windows_at=self.constants(WINDOW, windows),
            events_at=self.events_at,
            accepted_at=self.state(ACCEPTED, accepted_room),
            last_change_at=self.last_change_at,
            times_at=self.state(FLOAT, self.depth),
            indexes_at=self.state(LOW_BITS, self.depth),
        )

    def _window(self, picking: Picking) -> dict[str, int]:
        queue_room = max(picking.max_age, picking.cap + picking.h) // min(picking.wait, picking.reach) + 1
        return {
            **{name: value for name, value in picking._asdict().items() if name != "chained"},
            "queue_room": queue_room,
            "picker_at": self.state(PICKER),
            "queue_at": self.state(PICK, queue_room),
            "records_at": self.state(FLOAT, picking.cap + 1) if picking.chained else 0,
            "components_at": self.workspace(FLOAT, self.components),
        }

    def state(self, dtype: np.dtype, count: int = 1) -> int:
        """Room in each series. All of it is part of the stored format."""
        offset = self.series_size + -self.series_size % 32
        self.series_size = offset + dtype.itemsize * count
        self.fingerprint = zlib.crc32(f"{dtype.descr}{count}".encode(), self.fingerprint)
        return offset

    def workspace(self, dtype: np.dtype, count: int = 1) -> int:
        """Room in the run, whose content does not outlive a tick."""
        return self.array(np.zeros(count, dtype))

    def array(self, values: np.ndarray) -> int:
        self.run += bytes(-len(self.run) % 32)
        offset = len(self.run)
        self.run += values.tobytes()
        return offset

    def constants(self, dtype: np.dtype, records: Sequence[dict[str, Any]]) -> int:
        return self.array(np.concatenate([_filled(np.zeros(1, dtype), fields) for fields in records]))

    def set(self, **fields: Any) -> None:
        _filled(np.frombuffer(self.run, RUN, 1), fields)

    def set_own(self, **fields: Any) -> None:
        """Fills the record at ``OWN_AT``. A dict fills a record within it."""
        _filled(np.frombuffer(self.run, self._own, 1, OWN_AT), fields)


def _filled(target: np.ndarray, fields: dict[str, Any]) -> np.ndarray:
    for name, value in fields.items():
        if isinstance(value, dict):
            _filled(target[name], value)
        else:
            target[name] = value
    return target
