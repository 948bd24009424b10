"""The two halves of ``Incidents`` as keyed operators, with Flink's shuffle between them.

Each keeps its objects in the Python worker, and in Flink's state a log from which they can be made again: a header, and
then what they were given since. Both act on one grid of event time, so at a watermark the second has all that it needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from streamcpd.detectors import Detector
from streamcpd.detectors.traits import Traits
from streamcpd.flink.keyed import LoggingOperator, as_numbers, current_key, list_state
from streamcpd.flink.player import END, NEVER, next_multiple, pack, unpack
from streamcpd.incidents import Notice
from streamcpd.incidents.grouping import Labeller
from streamcpd.incidents.incidents import checked_settings
from streamcpd.incidents.pager import Pager
from streamcpd.incidents.signaller import Signaller
from streamcpd.incidents.signals import Signal
from streamcpd.monitor import Monitor, keys

_GRID_MS = 10_000
_LONGEST_LOG = 1000  # entries, or inputs a series


@dataclass
class _Share:
    """The series of one key."""

    signaller: Signaller
    reached: int = NEVER
    logged: float = math.inf
    timer: int = END  # the earliest that is known to be set


class FindSignals(LoggingOperator):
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
    ``PageIncidents`` has a whole job.

    >>> from streamcpd.detectors import MeanVariance
    >>> find = FindSignals(MeanVariance(), series=lambda row: row[0], value=lambda row: row[1], group_by="host")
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
        if not callable(series) or not (
            callable(value) or (value is None and getattr(detector, "takes", "") == "time")
        ):
            raise TypeError("series and value must be functions that take the series and the number from a record")
        self._detector, self._series, self._value = Monitor(detector).detector, series, value
        settings = checked_settings(
            group_by=group_by, resolve_after=resolve_after, evict_after=evict_after, labels=labels
        )
        self._rules = {name: settings[name] for name in ("group_by", "resolve_after")}
        self._rules["labels"], self._evict_after = labels, settings["evict_after"]

    def open(self, runtime_context: RuntimeContext) -> None:
        self._open(runtime_context, "share", "records")
        self._shares: dict[Hashable, _Share] = {}

    def process_element(self, value: Any, ctx: KeyedProcessFunction.Context) -> list[Signal]:
        if (timestamp := ctx.timestamp()) in (None, NEVER):
            raise ValueError("incidents go by event time: give the stream a WatermarkStrategy")
        self._latest = max(self._latest, timestamp)
        share, signals = self._find(current_key(ctx))
        series, x = self._series(value), self._value and self._value(value)
        if timestamp <= share.reached:
            self._count("late", series, f"time {timestamp / 1000} is behind the watermark")
            return signals
        try:
            self._waiting.add(pack((timestamp, keys.to_json(keys.plain(series)), as_numbers(x))))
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
        ready, earliest_left = self._release(END if watermark == END else until)
        if watermark == END:  # which is no silence
            until = max(self._latest, share.reached, *(record[0] for record in ready[-1:]))
        self._play(share, ready, until, self._reject)
        if share.logged < _LONGEST_LOG:
            self._log.add(pack((ready, until)))
        else:
            self._shorten_log(share)
        signals += share.signaller.take()
        if watermark == END:
            return [*signals, until / 1000]
        if len(share.signaller.monitor) or earliest_left < END:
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
                events = times if signaller.monitor.detector.takes == "time" else list(zip(times, xs, strict=True))
                signaller.update_rows(series, events)

        signaller.trust_times()
        try:
            feed(records)
        except (TypeError, ValueError):  # It has then changed nothing.
            for record in records:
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


class PageIncidents(KeyedProcessFunction):
    """Takes what ``FindSignals`` emits, and emits :class:`~streamcpd.incidents.Notice` objects.

    Key that stream by a constant, so that the fleet has one budget and one view. ``pages_per_day`` and ``budget_by``
    are as for :class:`streamcpd.Incidents`, and may change in a restore.

    Examples
    --------
    >>> from pyflink.common import WatermarkStrategy
    >>> from pyflink.common.watermark_strategy import TimestampAssigner
    >>> from pyflink.datastream import StreamExecutionEnvironment
    >>> from streamcpd.detectors import MeanVariance
    >>> class Minutes(TimestampAssigner):
    ...     def extract_timestamp(self, row, _):
    ...         return 60_000 * row[2]
    >>> env = StreamExecutionEnvironment.get_execution_environment().set_parallelism(1)
    >>> rows = env.from_collection([('cpu{host="a"}', 20.0 + n % 3 + 75 * (n >= 600), n) for n in range(620)])
    >>> times = WatermarkStrategy.for_monotonous_timestamps().with_timestamp_assigner(Minutes())
    >>> find = FindSignals(MeanVariance(), series=lambda row: row[0], value=lambda row: row[1])
    >>> signals = rows.assign_timestamps_and_watermarks(times).key_by(lambda row: row[0]).process(find).uid("signals")
    >>> notices = signals.key_by(lambda signal: "fleet").process(PageIncidents(pages_per_day=2)).uid("incidents")
    >>> [(one.labels["host"], one.started / 60) for one in notices.execute_and_collect() if one.state == "opened"]
    [('a', 600.0)]
    """

    def __init__(self, *, pages_per_day: float = 4, budget_by: str | None = None) -> None:
        self._budget = checked_settings(pages_per_day=pages_per_day, budget_by=budget_by)["pages_per_day"], budget_by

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
