"""The class ``Incidents``."""

from __future__ import annotations

import base64
import math
import threading
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from streamcpd.detectors import arguments
from streamcpd.detectors.traits import Traits
from streamcpd.durations import DAY
from streamcpd.events import Event
from streamcpd.incidents.grouping import Labeller
from streamcpd.incidents.pager import Pager
from streamcpd.incidents.records import Incident, Notice
from streamcpd.incidents.signaller import Signaller
from streamcpd.incidents.signals import pack, unpack
from streamcpd.monitor import Monitor

_MAGIC = b"streamcpd incidents\0"


class Incidents:
    """Watches a fleet, and says which few things deserve a person.

    Series that go wrong together are one incident, which is paged if it is among the worst, and lasts while they are
    away. It reads no clock and does no I/O, and gives the same notices in any batches. Feed samples in the order of
    their times, and not to the monitor. A moment is decided once a later one arrives, or by ``advance``.

    Parameters
    ----------
    group_by
        The labels of the series that are judged together. The default is ``host``, else ``service``, else ``job``.
        A series without them is judged alone.
    pages_per_day
        The budget, on average over two weeks. A plain outage or a silent group is paged whatever it says.
    budget_by
        A label, for each of whose values there is a budget of its own.
    resolve_after
        When a lesser shift is accepted as the new normal.
    evict_after
        When a series that has stopped is forgotten, to within a day.
    labels
        A function from a key to its labels. By default, a key such as ``cpu{host="web-2"}`` carries its own.

    Attributes
    ----------
    monitor
        The monitor that was given.
    events
        What it raised in the last call.

    Examples
    --------
    >>> from streamcpd import Monitor
    >>> from streamcpd.detectors import MeanVariance
    >>> incidents = Incidents(Monitor(MeanVariance()), group_by="host")
    >>> keys = ['cpu{host="web-1"}', 'cpu{host="web-2"}']
    >>> for minute in range(900):
    ...     values = [20 + minute % 3, (95 if 600 <= minute < 700 else 20) + minute % 3]
    ...     for notice in incidents.update_many(keys, values, [60 * minute] * 2):
    ...         print(notice.state, notice.labels["host"], notice.started / 60, round(notice.series[0].expected))
    opened web-2 600.0 21
    resolved web-2 600.0 21
    """

    def __init__(
        self,
        monitor: Monitor,
        *,
        group_by: str | Sequence[str] | None = None,
        pages_per_day: float = 4,
        budget_by: str | None = None,
        resolve_after: Any = "1d",
        evict_after: Any = "7d",
        labels: Labeller | None = None,
    ) -> None:
        if not isinstance(monitor, Monitor):
            raise TypeError(f"Incidents takes a monitor, such as Monitor(MeanVariance()), not {monitor!r}")
        settings = checked_settings(group_by, pages_per_day, budget_by, resolve_after, evict_after, labels)
        self._start(monitor, labels, {"settings": settings, "day": -math.inf, "swept": -math.inf})

    def _start(self, monitor: Monitor, labels: Labeller | None, state: dict[str, Any]) -> None:
        self.monitor, self.events, self._labels = monitor, list[Event](), labels
        self._settings, self._day, self._swept = state["settings"], state["day"], state["swept"]
        self._traits, self._lock, settings = Traits(monitor.detector), threading.RLock(), self._settings
        signaller, pager = (base64.b64decode(state.get(name, "")) for name in ("signaller", "pager"))
        grouping = {name: settings[name] for name in ("group_by", "resolve_after")}
        self._signaller = Signaller(monitor, labels=labels, state=signaller, **grouping)
        self._pager = Pager(settings["pages_per_day"], settings["budget_by"], pager)

    def __repr__(self) -> str:
        return f"<Incidents of {len(self.monitor):,} series, {sum(one.paged for one in self.current())} paged and open>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.snapshot(), self._labels)

    def update(self, key: Hashable, x: Any, time: Any = None) -> list[Notice]:
        """Takes one input of one series."""
        return self.update_many([key], [x], None if time is None else [time])

    def update_many(self, keys: Iterable[Hashable], xs: Any, times: Any = None) -> list[Notice]:
        """Takes inputs of any series, each with its key and time. Point events are their own times."""
        batch = self._signaller.batch(keys, xs, times)
        clock = batch.rows[:, 0] if self._traits.counts_events else batch.times
        if clock is None:
            raise ValueError("incidents go by event time, so each sample needs one: pass times")
        with self._lock:
            self.events, notices, midnights = [], [], self._midnights(clock)
            for piece, (start, stop) in enumerate(pairwise([0, *midnights, len(clock)])):
                notices += self._sweep() if piece else []
                raised = self._signaller.feed(batch.between(start, stop) if midnights else batch)
                self.events += [event for _, event in raised]
                notices += self._decide()
            return notices

    def advance(self, time: Any) -> list[Notice]:
        """Says that all has come up to and including this time. It is how silence is noticed when nothing comes."""
        time = self._traits.time_reached(time)
        with self._lock:
            self.events = self.monitor.advance(time)
            self._signaller.collect()
            self._signaller.advance(time)
            return self._decide() + self._sweep()

    def drop(self, keys: Iterable[Hashable]) -> list[Notice]:
        """Forgets these series, such as those of a host that was shut down on purpose. Their incidents then end."""
        with self._lock:
            self._signaller.drop(keys)
            return self._decide()

    def current(self) -> list[Incident]:
        """The incidents that are not resolved: the paged ones first, and then the worst."""
        with self._lock:
            return self._pager.current()

    def kept(self) -> list[Incident]:
        """``current``, and then up to about 1,000 of the last 14 days, paged or not, newest first."""
        with self._lock:
            return self._pager.kept()

    def snapshot(self) -> bytes:
        """The settings, the series and the incidents, for ``restore``, which every later release can do."""
        with self._lock:
            signaller = self._signaller.state()
            self._pager.update(self._signaller.take())
            parts = {"signaller": signaller, "pager": self._pager.state()}
            state = {name: base64.b64encode(data).decode() for name, data in parts.items()}
            own = pack(state | {"settings": self._settings, "day": self._day, "swept": self._swept})
            return b"".join([_MAGIC, len(own).to_bytes(8, "little"), own, self.monitor.snapshot()])

    @classmethod
    def restore(cls, data: bytes, labels: Labeller | None = None) -> Self:
        """What a snapshot was taken of. A function is not stored, so give ``labels`` again."""
        if not data.startswith(_MAGIC):
            raise ValueError("this is no snapshot of Incidents. For a monitor's, use Incidents(Monitor.restore(data))")
        start = len(_MAGIC) + 8
        end = start + int.from_bytes(data[len(_MAGIC) : start], "little")
        incidents = cls.__new__(cls)
        incidents._start(Monitor.restore(data[end:]), labels, unpack(data[start:end]))
        return incidents

    def _midnights(self, times: np.ndarray) -> list[int]:
        """The rows with which a day begins. Series are evicted there, and not where a batch happens to end."""
        if not len(times):
            return []
        first, last = times.item(times.argmin()), times.item(times.argmax())
        if self._day <= first / DAY <= last / DAY < self._day + 1:
            return []
        days = np.concatenate([[self._day], np.floor(times / DAY)])
        rows, self._day = np.flatnonzero(abs(np.diff(days)) > 0).tolist(), days.item(-1)
        return rows

    def _sweep(self) -> list[Notice]:
        now = self._signaller.complete
        if not abs(now - self._swept) >= DAY / 2:
            return []
        self._swept, status = now, self.monitor.status()
        stale = np.flatnonzero(status.last_time < now - self._settings["evict_after"]).tolist()
        return self.drop([status.keys[row] for row in stale])

    def _decide(self) -> list[Notice]:
        signals, complete = self._signaller.take(), self._signaller.complete
        if complete < self._pager.time:
            self._pager.rewind(min([complete, *(signal.time for signal in signals)]))
        self._pager.update(signals)
        return self._pager.advance(complete)


def checked_settings(
    group_by: str | Sequence[str] | None = None,
    pages_per_day: float = 4,
    budget_by: str | None = None,
    resolve_after: Any = "1d",
    evict_after: Any = "7d",
    labels: Labeller | None = None,
) -> dict[str, Any]:
    """The arguments of ``Incidents`` as they are stored, which ``labels`` is not."""
    names = [group_by] if isinstance(group_by, str) else group_by
    if not all(isinstance(name, str) for name in [*(names or ()), budget_by or ""]):
        raise TypeError(f"group_by and budget_by take the names of labels, not {group_by!r} and {budget_by!r}")
    if not (labels is None or callable(labels)):
        raise TypeError(f"labels must be a function from a key to its labels, not {labels!r}")
    return {
        "group_by": None if names is None else list(names),
        "pages_per_day": arguments.positive("pages_per_day", pages_per_day),
        "budget_by": budget_by,
        "resolve_after": arguments.seconds("resolve_after", resolve_after),
        "evict_after": arguments.seconds("evict_after", evict_after),
    }
