"""What a config would have paged for. It reads the source, and touches neither the sinks nor the state."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from pathlib import Path

from streamcpd import wording
from streamcpd.config import MonitorConfig, load_config
from streamcpd.config.inputs import FileSource, KafkaSource, Monitoring
from streamcpd.config.web import PrometheusSource
from streamcpd.durations import DAY
from streamcpd.engine.backtest import Backtest
from streamcpd.errors import InputError
from streamcpd.logs import errors_without
from streamcpd.service.feeding import outcomes
from streamcpd.service.prometheus.queries import Queries
from streamcpd.service.reporting import Reporter
from streamcpd.service.sizing import check_sizes
from streamcpd.service.sources import Source, open_source
from streamcpd.service.sources.base import Pages
from streamcpd.service.sources.ordered import InTimeOrder, Strand

log = logging.getLogger(__name__)

LEARNING_SECONDS = 15 * DAY  # before the span, of a topic
DEFAULT_SECONDS = 7 * DAY  # the span at Prometheus

Span = Callable[[float], tuple[float | None, float | None]]  # from the newest time there is, to since and until
Watch = Callable[[Backtest, float], None]  # told at the start and of each stretch, with the share that is done


def backtest(path: Path, data: str | None, span: Span, watch: Watch = lambda *_: None) -> Backtest:
    """``data`` is a file to read in place of the config's source."""
    if data is not None:
        from streamcpd.service.replay import open_recording  # which loads polars

        monitoring, file = open_recording(path, data)
        return _Backtester(monitoring, span, watch).of_file(file)
    config = load_config(path)
    source, backtester = config.source, _Backtester(config, span, watch)
    check_sizes(config.monitors, getattr(source, "step", None))
    with errors_without(config.secrets()):
        if isinstance(source, FileSource):
            return backtester.of_file(open_source(source, config))
        if isinstance(source, PrometheusSource):
            return backtester.of_prometheus(source)
        if not isinstance(source, KafkaSource):
            raise InputError(f"the source {source.type} has no past. Name a file: streamcpd backtest -c {path} FILE")
        from streamcpd.service.kafka.sampling import strands_of

        since, until = span(now := time.time())
        with strands_of(config, since and since - LEARNING_SECONDS) as strands:
            return backtester.of_strands(strands, lambda _: (since, until or now))


class _Backtester:
    def __init__(self, config: Monitoring, span: Span, watch: Watch) -> None:
        self._config, self._span, self._watch, self._reporter = config, span, watch, Reporter(config, max_keys=0)

    def of_prometheus(self, config: PrometheusSource) -> Backtest:
        queries = Queries(config)
        since, until = self._span(now := queries.now())
        until = min(until or now, now)
        for warning in queries.try_out(until)[1]:
            log.warning("%s", warning)
        first = (since := since or until - DEFAULT_SECONDS) - config.history
        pages = Pages(queries.pages(first, until), "prometheus", "Prometheus")
        return self._run(self._config.monitors, pages, round(first * 1000), since, until)

    def of_file(self, file: Source) -> Backtest:
        strand = Strand(self._config.monitors, filter(None, file.batches()), file.place, first=1, orderly=False)
        return self.of_strands([strand], self._span)

    def of_strands(self, strands: list[Strand], span: Span) -> Backtest:
        source = InTimeOrder(strands, self._reporter.count)
        if source.undated and source.start > source.latest:
            raise InputError(f"a backtest needs times. Name their field as time in monitor {min(source.undated)}")
        if source.start > source.latest:
            self._reporter.finish()
            raise InputError("the input has no samples in that time")
        newest = (source.latest - 1) / 1000
        since, until = span(newest)
        until = newest if until is None else until
        source.end = math.floor(1000 * until) + 1
        monitors = list({id(monitor): monitor for strand in strands for monitor in strand.monitors}.values())
        result = self._run(monitors, source, source.start, source.start / 1000 if since is None else since, until)
        for name in sorted(source.undated):
            log.warning("monitor %s had samples without a time, which were left out", name)
        return result

    def _run(self, monitors: list[MonitorConfig], source: Source, start: int, since: float, until: float) -> Backtest:
        result = Backtest(self._config.incidents, monitors, start, since)
        self._watch(result, 0.0)
        for outcome in outcomes(source, result.engine):
            result.take(outcome)
            self._reporter.count(outcome, source.place)
            self._watch(result, min((1000 * result.until - start) / max(1000 * until - start, 1), 1.0))
        self._reporter.finish()
        if result.since > result.until:
            raise InputError(f"there are no samples from {wording.moment(since)} to {wording.moment(until)}")
        return result
