"""What a config would have paged for. It reads the source, and touches neither the sinks nor the state."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from streamcpd import wording
from streamcpd.config import MonitorConfig, load_config
from streamcpd.config.inputs import FileSource, KafkaSource, Monitoring
from streamcpd.config.web import PrometheusSource
from streamcpd.engine.looking_back import DAY, Backtest
from streamcpd.engine.outcome import Outcome
from streamcpd.errors import InputError
from streamcpd.ingest.samples import Batch
from streamcpd.logs import redacted
from streamcpd.service.feeding import outcomes
from streamcpd.service.reporting import Reporter
from streamcpd.service.sizing import check_sizes
from streamcpd.service.sources import Source, open_source
from streamcpd.service.sources.ordered import InTimeOrder, Strand
from streamcpd.service.sources.prometheus import Prometheus

log = logging.getLogger(__name__)

LEARNING_SECONDS = 15 * DAY  # before the span, of a topic
DEFAULT_SECONDS = 7 * DAY  # the span at Prometheus

Span = Callable[[float], tuple[float | None, float | None]]  # from the newest time there is, to since and until
Watch = Callable[[Backtest, Outcome, float], None]  # told at the start and of each stretch, with the share that is done


def backtest(path: Path, data: str | None, span: Span, watch: Watch = lambda *_: None) -> Backtest:
    """``data`` is a file to read in place of the config's source."""
    if data is not None:
        from streamcpd.service.history import open_recording  # which loads polars

        return _of_file(*open_recording(path, data), span, watch)
    config = load_config(path)
    check_sizes(config.monitors, getattr(config.source, "step", None))
    try:
        if isinstance(source := config.source, FileSource):
            return _of_file(config, open_source(source, config), span, watch)
        reporter = Reporter(config, max_keys=0)
        if isinstance(source, PrometheusSource):
            prometheus = Prometheus(source)
            for warning in prometheus.queries.try_out()[1]:
                log.warning("%s", warning)
            since, until = span(now := prometheus.queries.now())
            until = min(until or now, now)
            past = prometheus.between((since := since or until - DEFAULT_SECONDS) - source.history, until)
            return _run(config, config.monitors, past, past.start, since, until, reporter, watch)
        if not isinstance(source, KafkaSource):
            raise InputError(f"the source {source.type} has no past. Name a file: streamcpd backtest -c {path} FILE")
        from streamcpd.service.kafka.looking_back import strands_of

        since, until = span(now := time.time())
        with strands_of(config, since and since - LEARNING_SECONDS) as strands:
            return _of_strands(config, strands, lambda _: (since, until or now), reporter, watch)
    except InputError as error:
        raise InputError(redacted(str(error), config.secrets())) from None


def _of_file(config: Monitoring, file: Source, span: Span, watch: Watch) -> Backtest:
    def batches(position: int = 0) -> Iterator[Batch]:
        while stretch := file.read(position):
            position = stretch.position
            yield from [stretch.batch] if stretch.batch else []

    file.patient = False
    strand = Strand(config.monitors, batches(), file.place, first=1, orderly=False)
    return _of_strands(config, [strand], span, Reporter(config, max_keys=0), watch)


def _of_strands(config: Monitoring, strands: list[Strand], span: Span, reporter: Reporter, watch: Watch) -> Backtest:
    source = InTimeOrder(strands, reporter.count)
    if source.undated and source.start > source.latest:
        raise InputError(f"a backtest needs times. Name their field as time in monitor {min(source.undated)}")
    if source.start > source.latest:
        reporter.finish()
        raise InputError("the input has no samples in that time")
    newest = (source.latest - 1) / 1000
    since, until = span(newest)
    until = newest if until is None else until
    source.end = math.floor(1000 * until) + 1
    monitors = list({id(monitor): monitor for strand in strands for monitor in strand.monitors}.values())
    since = source.start / 1000 if since is None else since
    result = _run(config, monitors, source, source.start, since, until, reporter, watch)
    for name in sorted(source.undated):
        log.warning("monitor %s had samples without a time, which were left out", name)
    return result


def _run(
    config: Monitoring,
    monitors: Sequence[MonitorConfig],
    source: Source,
    start: int,
    since: float,
    until: float,
    reporter: Reporter,
    watch: Watch,
) -> Backtest:
    result = Backtest(config.incidents, monitors, start, since)
    watch(result, Outcome(), 0.0)
    for outcome in outcomes(source, result.engine):
        result.take(outcome)
        reporter.count(outcome, source.place)
        watch(result, outcome, min((1000 * result.until - start) / max(1000 * until - start, 1), 1.0))
    reporter.finish()
    if result.since > result.until:
        raise InputError(f"there are no samples from {wording.moment(since)} to {wording.moment(until)}")
    return result
