"""The operator: Flink's state and timers around a ``Player``.

A series lives in a ``Monitor`` in the Python worker, which is only a cache. The truth is a log in Flink's keyed state:
a header with the exported series, then the inputs since. A record appends a few bytes, and a log that is full or has
raised an event is replaced by a new header. A series that is not in the cache (after a restore, a rescaling or an
eviction) is replayed from its log.
"""

from __future__ import annotations

import logging
import math
from collections import OrderedDict
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from pyflink.common import Row, Types
from pyflink.datastream import KeyedProcessFunction, RuntimeContext
from pyflink.datastream.state import ListStateDescriptor

from streamcpd.detectors import Detector, arguments
from streamcpd.detectors.traits import Traits
from streamcpd.events import Event
from streamcpd.flink.player import (
    END,
    NEVER,
    EventClock,
    OtherSettings,
    PlayedSeries,
    Player,
    Record,
    next_multiple,
    pack,
    unpack,
)
from streamcpd.monitor import Monitor
from streamcpd.monitor.keys import plain

logger = logging.getLogger("streamcpd.flink")

_LONGEST_LOG = 512  # Inputs. They then take about as much room as an exported series.
_LONGEST_REPLAY = 32  # Inputs. A series that keeps falling out of the cache should be quick to bring back.
# Every series has a timer at most this far ahead, which learns of the input's end. A timer at END itself would stamp
# the last events with a time that Kafka refuses.
_CHECK_MS = 15 * 60_000


class LoggingOperator(KeyedProcessFunction):
    """Has a log and the records that wait for the watermark in Flink's state, and counts what it cannot take."""

    def _open(self, runtime_context: RuntimeContext, log: str, waiting: str, *counters: str) -> None:
        self._log, self._waiting = (list_state(runtime_context, f"streamcpd-{name}") for name in (log, waiting))
        metrics = runtime_context.get_metrics_group().add_group("streamcpd")
        self._counters = {name: metrics.counter(name) for name in ("rejected", "late", *counters)}
        self._warned: set[str] = set()
        self._latest = NEVER

    def _release(self, watermark: int) -> tuple[list[Any], int]:
        """Takes out the waiting records that the watermark has passed, and gives the time of the first that is left."""
        records = sorted(map(unpack, self._waiting.get()), key=itemgetter(0))
        ready = [record for record in records if record[0] <= watermark]
        left = records[len(ready) :]
        if ready:
            self._waiting.clear()
            if left:
                self._waiting.add_all([pack(record) for record in left])
        return ready, left[0][0] if left else END

    def _reject(self, key: Any, error: Exception) -> None:
        self._count("rejected", key, error)

    def _count(self, name: str, key: Any, reason: object) -> None:
        self._counters[name].inc()
        if name not in self._warned:
            self._warned.add(name)
            logger.warning("%s: series %r: %s (the metric streamcpd.%s counts further cases)", name, key, reason, name)


class DetectChanges(LoggingOperator):
    """Runs a detector on each key of a ``KeyedStream`` and emits its ``Event`` objects.

    Times are the records' event times, in seconds. Rate detectors take the records in the order of those times as the
    watermark passes, and timers tell them of silence. When the input ends, every series is flushed.

    Once a series has been silent for four times its largest window plus its ``period``, it is looked at only every 15
    minutes, for four days. Events do not depend on how the watermark jumps.

    Parameters
    ----------
    detector
        The detector whose settings every series gets. With other settings, a restored job starts its series afresh.
    value
        Takes the number or vector from a record; for ``JointRate``, the channel. Default: the record itself.
    sort
        Also put samples in the order of their event times. Needed when a series comes through several partitions.
    forget_after
        Event time without a record, in seconds or as in ``"7d"``, after which a series may be flushed and removed.
    cached_series
        How many series each subtask keeps in Python's memory. Others are read from Flink's state when needed.

    Examples
    --------
    >>> from pyflink.datastream import StreamExecutionEnvironment
    >>> from streamcpd.detectors import MeanVariance
    >>> env = StreamExecutionEnvironment.get_execution_environment().set_parallelism(1)
    >>> samples = env.from_collection([("pump", 1.0)] * 500 + [("pump", 3.0)] * 500)
    >>> keyed = samples.key_by(lambda sample: sample[0], Types.STRING())
    >>> events = keyed.process(DetectChanges(MeanVariance(), value=lambda sample: sample[1])).uid("streamcpd")
    >>> [(event.key, event.index) for event in events.execute_and_collect() if event.kind == "change"]
    [('pump', 500)]
    """

    def __init__(
        self,
        detector: Detector,
        *,
        value: Callable[[Any], Any] | None = None,
        sort: bool = False,
        forget_after: float | str | None = None,
        cached_series: int = 20_000,
    ) -> None:
        if not isinstance(detector, Detector):
            raise TypeError(f"detector must be one of streamcpd.detectors, such as MeanVariance(), not {detector!r}")
        if value is not None and not callable(value):
            raise TypeError(f"value must be a function of the record, not {value!r}")
        self._detector = detector.clone()
        self._value = value
        self._sort = bool(sort) or Traits(detector).counts_events
        self._forget_ms = math.inf if forget_after is None else 1000 * arguments.seconds("forget_after", forget_after)
        self._check_ms = math.ceil(min(_CHECK_MS, self._forget_ms))
        self._cached_series = arguments.whole("cached_series", cached_series, 1, 1_000_000_000)

    def open(self, runtime_context: RuntimeContext) -> None:
        self._open(runtime_context, "log", "waiting", "restarted", "loaded")
        self._player = Player(Monitor(self._detector))
        self._cache: OrderedDict[Any, PlayedSeries] = OrderedDict()

    def process_element(self, value: Any, ctx: KeyedProcessFunction.Context) -> list[Event]:
        key, timestamp = current_key(ctx), ctx.timestamp()
        if timestamp is None:
            timestamp = NEVER
        if self._sort and timestamp == NEVER:
            raise ValueError("rate detectors and sort=True need event times: give the stream a WatermarkStrategy")
        self._latest = max(self._latest, timestamp)
        x = None if self._detector.takes == "time" else value if self._value is None else self._value(value)
        try:
            x = as_numbers(x)
        except (TypeError, ValueError, OverflowError) as error:
            self._reject(key, error)
            return []

        series, events = self._find(key)
        series = series or self._start(key)
        if not self._sort:
            events += self._take(series, [(timestamp, x)], None)
            if series.timer == END:
                self._set_timer(series, ctx, END, now=timestamp)
        elif timestamp <= series.clock.reached:
            self._count("late", key, f"time {timestamp / 1000} is behind the watermark")
        else:
            self._waiting.add(pack((timestamp, x)))
            self._set_timer(series, ctx, timestamp, now=timestamp)
        return events

    def on_timer(self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext) -> list[Event]:
        key, watermark = current_key(ctx), ctx.timer_service().current_watermark()
        series, events = self._find(key)
        if series is not None and watermark <= series.clock.reached:  # Another timer has served this watermark.
            return events
        ready, earliest_left = self._release(watermark)
        if series is None:
            if not ready and earliest_left == END:
                return events
            series = self._start(key)
        # The end of the input is no silence: time stops at the last record seen.
        events += self._take(series, ready, self._latest if watermark == END else watermark)
        if watermark == END or (earliest_left == END and watermark - series.clock.last >= self._forget_ms):
            del self._cache[key]
            self._log.clear()
            return events + self._player.finish(key)
        series.timer = END
        self._set_timer(series, ctx, earliest_left, now=watermark)
        return events

    def _set_timer(self, series: PlayedSeries, ctx: KeyedProcessFunction.Context, waiting: int, now: int) -> None:
        tick = series.clock.tick  # A rate detector has no use for a record before its next tick.
        due = min(next_multiple(max(now, series.clock.reached), self._check_ms), waiting if tick is None else tick)
        if due < series.timer:
            series.timer = due
            ctx.timer_service().register_event_time_timer(due)

    def _take(self, series: PlayedSeries, records: list[Record], watermark: int | None) -> list[Event]:
        events = self._player.play(series, records, watermark, self._reject)
        if series.logged < _LONGEST_LOG and not events:
            self._log.add(pack((records, watermark)))
        else:
            self._shorten_log(series)
        return events

    def _find(self, key: Any) -> tuple[PlayedSeries | None, list[Event]]:
        """The series, if there is one, and the events that it owes. One of other settings is ended."""
        if key in self._cache:
            self._cache.move_to_end(key)
            return self._cache[key], []
        log = list(self._log.get())
        if not log:
            return None, []
        try:
            series, owed = self._player.replay(key, log)
        except OtherSettings as ended:
            self._count("restarted", key, "its state was made with other settings")
            self._log.clear()
            return None, ended.events
        self._counters["loaded"].inc()
        self._remember(series)
        if series.logged > _LONGEST_REPLAY or owed or not series.after_events:
            self._shorten_log(series)
        return series, owed

    def _start(self, key: Any) -> PlayedSeries:
        series = self._remember(PlayedSeries(plain(key), EventClock()))
        self._shorten_log(series)
        return series

    def _shorten_log(self, series: PlayedSeries) -> None:
        self._log.update([self._player.header(series)])
        series.logged = 0

    def _remember(self, series: PlayedSeries) -> PlayedSeries:
        if len(self._cache) >= self._cached_series:
            self._player.drop(self._cache.popitem(last=False)[0])
        self._cache[series.key] = series
        return series


def as_numbers(x: Any) -> Any:
    return x if x is None or type(x) is float else np.asarray(x, dtype=float).tolist()


def current_key(ctx: KeyedProcessFunction.Context) -> Any:
    key = ctx.get_current_key()
    return tuple(key) if isinstance(key, Row | list) else key


def list_state(runtime_context: RuntimeContext, name: str) -> Any:
    return runtime_context.get_list_state(ListStateDescriptor(name, Types.PRIMITIVE_ARRAY(Types.BYTE())))
