"""The two halves of ``Incidents`` as keyed operators, with Flink's shuffle between them.

Each keeps its objects in the Python worker, and in Flink's state a log from which they can be made again: a header, and
then what they were given since. Both act on one grid of event time, so at a watermark the second has all that it needs.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from streamcpd.detectors import Detector, arguments
from streamcpd.detectors.traits import Traits
from streamcpd.flink.keyed import current_key, list_state
from streamcpd.flink.player import END, NEVER, next_multiple, pack, unpack
from streamcpd.incidents import Notice
from streamcpd.incidents.pager import Pager
from streamcpd.incidents.signaller import Labeller, Signaller
from streamcpd.incidents.signals import Signal
from streamcpd.kernels.severity.presence import LEAST_PATIENCE
from streamcpd.monitor import Monitor, keys

logger = logging.getLogger("streamcpd.flink")

_GRID_MS = 10_000
_LONGEST_LOG = 1000  # entries, or inputs a series


@dataclass
class _Share:
    """The series of one key."""

    signaller: Signaller
    reached: int = NEVER
    logged: float = math.inf
    timer: int = END  # the earliest that is known to be set


class FindSignals(KeyedProcessFunction):
    """Watches all series of each key, and emits the sparse signals that ``PageIncidents`` takes.

    Key the stream by anything that keeps a series together, best by host. Records need event times, and are put in
    their order.

    Parameters
    ----------
    detector
        Every series gets its settings.
    series, value
        Take a record's series, such as ``'cpu{host="web-2"}'``, and its number or vector.
    group_by, resolve_after, evict_after, labels
        As for :class:`streamcpd.Incidents`.

    Examples
    --------
    >>> from streamcpd.detectors import MeanVariance
    >>> def signals(by_host):
    ...     find = FindSignals(MeanVariance(), series=lambda row: row[0], value=lambda row: row[1])
    ...     return by_host.process(find).uid("signals")
    """

    def __init__(
        self,
        detector: Detector,
        *,
        series: Callable[[Any], Hashable],
        value: Callable[[Any], Any] | None = None,
        group_by: str | Sequence[str] | None = None,
        resolve_after: float | str = "1d",
        evict_after: float | str = "7d",
        labels: Labeller | None = None,
    ) -> None:
        self._detector, self._series, self._value = Monitor(detector).detector, series, value
        if value is None and detector.takes != "time":
            raise TypeError("value must be a function that takes the number from a record")
        self._evict_after = arguments.seconds("evict_after", evict_after)
        self._rules: dict[str, Any] = {
            "group_by": [group_by] if isinstance(group_by, str) else group_by,
            "resolve_after": arguments.seconds("resolve_after", resolve_after),
            "labels": labels,
        }

    def open(self, runtime_context: RuntimeContext) -> None:
        self._log, self._waiting = (list_state(runtime_context, f"streamcpd-{name}") for name in ("share", "records"))
        metrics = runtime_context.get_metrics_group().add_group("streamcpd")
        self._rejected, self._late = metrics.counter("rejected"), metrics.counter("late")
        self._shares: dict[Hashable, _Share] = {}
        self._latest, self._warned = NEVER, False

    def process_element(self, value: Any, ctx: KeyedProcessFunction.Context) -> list[Signal]:
        if (timestamp := ctx.timestamp()) in (None, NEVER):
            raise ValueError("incidents go by event time: give the stream a WatermarkStrategy")
        self._latest = max(self._latest, timestamp)
        (share, signals), series, x = (
            self._find(current_key(ctx)),
            self._series(value),
            self._value and self._value(value),
        )
        if timestamp <= share.reached:
            self._late.inc()
            return signals
        try:
            x = x if x is None or type(x) is float else np.asarray(x, dtype=float).tolist()
            self._waiting.add(pack((timestamp, keys.to_json(keys.plain(series)), x)))
        except (TypeError, ValueError, OverflowError) as error:
            self._reject(series, error)
        if (due := next_multiple(timestamp - 1, _GRID_MS)) < share.timer:
            share.timer = due
            ctx.timer_service().register_event_time_timer(due)
        return signals

    def on_timer(self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext) -> list[Any]:
        key, watermark = current_key(ctx), ctx.timer_service().current_watermark()
        share, signals = self._find(key)
        until = watermark // _GRID_MS * _GRID_MS
        if until <= share.reached:  # Another timer has served this watermark.
            return signals
        records = sorted(map(unpack, self._waiting.get()), key=itemgetter(0))
        if watermark == END:  # which is no silence
            until = max(self._latest, share.reached, *(record[0] for record in records[-1:]))
        ready = [record for record in records if record[0] <= until]
        if ready:
            self._waiting.clear()
            if left := records[len(ready) :]:
                self._waiting.add_all([pack(record) for record in left])
        self._play(share, ready, until, self._reject)
        if share.logged < _LONGEST_LOG:
            self._log.add(pack((ready, until)))
        else:
            self._shorten_log(share)
        signals += share.signaller.take()
        if watermark == END:
            return [*signals, until / 1000]
        if len(share.signaller.monitor) or len(records) > len(ready):
            share.timer = until + _GRID_MS
            ctx.timer_service().register_event_time_timer(share.timer)
        else:
            del self._shares[key]
            self._log.clear()
        return signals

    def _play(self, share: _Share, records: list[Any], until: int, reject: Callable[[Any, Exception], None]) -> None:
        signaller, traits = share.signaller, Traits(share.signaller.monitor.detector)

        def feed(records: list[Any]) -> None:
            series, times = [keys.from_json(record[1]) for record in records], [record[0] / 1000 for record in records]
            xs = [record[2] for record in records]
            if not traits.counts_events:
                signaller.update_rows(series, xs, times)
            else:
                signaller.update_rows(
                    series, times if signaller.monitor.detector.takes == "time" else list(zip(times, xs, strict=True))
                )

        # These times are beyond doubt, and a signaller would doubt a leap of its clock.
        leaps = [n for n in range(1, len(records)) if records[n][0] - records[n - 1][0] > 1000 * LEAST_PATIENCE]
        for start, stop in pairwise([0, *leaps, len(records)] if records else ()):
            signaller.advance(records[start][0] / 1000 - 0.001)
            try:
                feed(records[start:stop])
            except (TypeError, ValueError):  # It has then changed nothing.
                for record in records[start:stop]:
                    try:
                        feed([record])
                    except (TypeError, ValueError) as error:
                        reject(record[1], error)
        if traits.counts_events:
            signaller.monitor.advance(until / 1000)
            signaller.collect()
        signaller.advance(until / 1000)
        share.reached = until
        share.logged += max(1, len(records) / max(len(signaller.monitor), 1))

    def _shorten_log(self, share: _Share) -> None:
        signaller, status = share.signaller, share.signaller.monitor.status()
        gone = np.flatnonzero(status.last_time < share.reached / 1000 - self._evict_after)
        signaller.drop([status.keys[row] for row in gone.tolist()])
        self._log.update([pack((share.reached, signaller.monitor.snapshot(), signaller.state()))])
        share.logged = 0

    def _find(self, key: Hashable) -> tuple[_Share, list[Signal]]:
        """With the signals that other settings bring about in a restore."""
        if key in self._shares:
            return self._shares[key], []
        header, *entries = list(map(unpack, self._log.get())) or [(NEVER, None, None)]
        (reached, series, state), monitor, afresh = header, Monitor(self._detector), False
        try:
            if series:
                monitor.load(series, retune=True)
        except ValueError:  # Another detector. If the state is damaged or newer, this raises too.
            monitor, afresh = Monitor.restore(series), True
        share = self._shares[key] = _Share(Signaller(monitor, source=repr(key), state=state, **self._rules), reached)
        owed = share.signaller.take()
        share.logged = 0 if state and not (owed or afresh) else math.inf
        for records, until in entries:
            self._play(share, records, until, lambda *counted_before: None)
        share.signaller.take()
        if afresh:
            share.signaller.close()
            owed += share.signaller.take()
            share.signaller = Signaller(Monitor(self._detector), source=repr(key), **self._rules)
        return share, [signal._replace(time=share.reached / 1000) for signal in owed]

    def _reject(self, series: Any, error: Exception) -> None:
        self._rejected.inc()
        if not self._warned:
            self._warned = True
            logger.warning(
                "rejected: series %r: %s (the metric streamcpd.rejected counts further cases)", series, error
            )


class PageIncidents(KeyedProcessFunction):
    """Takes what ``FindSignals`` emits, and emits :class:`~streamcpd.incidents.Notice` objects.

    Key that stream by a constant, so that the fleet has one budget and one view. ``pages_per_day`` and ``budget_by``
    are as for :class:`streamcpd.Incidents`, and may change in a restore.

    Examples
    --------
    >>> def notices(signals):
    ...     return signals.key_by(lambda signal: "fleet").process(PageIncidents(pages_per_day=2)).uid("incidents")
    """

    def __init__(self, *, pages_per_day: float = 4, budget_by: str | None = None) -> None:
        self._budget = arguments.positive("pages_per_day", pages_per_day), budget_by

    def open(self, runtime_context: RuntimeContext) -> None:
        self._log = list_state(runtime_context, "streamcpd-pager")
        self._pagers: dict[Hashable, Pager] = {}
        self._logged: dict[Hashable, float] = {}
        self._end = -math.inf  # the time of the input's last record, once it has ended

    def process_element(self, value: Signal | float, ctx: KeyedProcessFunction.Context) -> list[Notice]:
        pager = self._find(current_key(ctx))
        if isinstance(value, float):
            self._end = max(self._end, value)
        else:
            pager.update([value])
            self._log.add(pack(value.to_json()))
            self._logged[current_key(ctx)] += 1
        ctx.timer_service().register_event_time_timer(next_multiple(ctx.timestamp() - 1, _GRID_MS))
        return []

    def on_timer(self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext) -> list[Notice]:
        key, watermark = current_key(ctx), ctx.timer_service().current_watermark()
        pager, until = self._find(key), watermark // _GRID_MS * _GRID_MS
        if watermark != END:
            ctx.timer_service().register_event_time_timer(until + _GRID_MS)
        notices = pager.advance(self._end if watermark == END else until / 1000)
        self._logged[key] += 1
        if notices or self._logged[key] > _LONGEST_LOG:
            self._log.update([pager.state()])
            self._logged[key] = 0
        return notices

    def _find(self, key: Hashable) -> Pager:
        """No notice has gone out since the header, so a restored pager may decide all after it anew."""
        if key not in self._pagers:
            state, *signals = list(self._log.get()) or [None]
            pager = self._pagers[key] = Pager(*self._budget, state=state and bytes(state))
            pager.update(Signal.from_json(unpack(signal)) for signal in signals)
            self._logged[key] = len(signals)
            if state is None:
                self._log.update([pager.state()])
        return self._pagers[key]
