"""Puts the service together from its config."""

from __future__ import annotations

import gc
import logging
import socket
import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

import numpy as np

from streamcpd.config import Config, MonitorConfig
from streamcpd.config.inputs import KafkaSource
from streamcpd.config.web import AlertmanagerSink
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.ingest.samples import Samples
from streamcpd.ingest.scanning.warming import compile_scans
from streamcpd.metrics.alerts import Style
from streamcpd.metrics.server import parse_address, serve
from streamcpd.service.local import run_local
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import open_sink
from streamcpd.service.sinks.alertmanager import Alertmanager, Backlog
from streamcpd.service.sinks.scraped import Scraped
from streamcpd.service.sizing import check_sizes
from streamcpd.service.sources import Source, open_source
from streamcpd.views.page import FleetPage

log = logging.getLogger(__name__)


@dataclass
class Carried:
    """What one config's worker leaves to the next."""

    records: dict[str, bytes] = field(default_factory=dict)  # the state, if there is no file for it
    stream: tuple[object, Source] | None = None  # a source that cannot be opened again, after its section
    worked: bool = False  # whether the worker has been ready

    def source(self, config: Config) -> Source:
        assert not isinstance(config.source, KafkaSource)
        if self.stream and self.stream[0] == config.source:
            return self.stream[1]
        source = open_source(config.source, config)
        self.stream = None if source.recorded or source.timed else (config.source, source)
        return source


def run_service(config: Config, shutdown: Shutdown, carried: Carried) -> None:
    """Run until the input ends or a stop is requested."""
    check_sizes(config.monitors, getattr(config.source, "step", None))
    reporter = Reporter(config, config.metrics.max_keys if config.metrics.address else 0)
    with ExitStack() as stack:
        stack.callback(lambda: setattr(carried, "worked", reporter.metrics.has_been_ready))
        _serve_and_alert(config, reporter, stack)
        source = None if isinstance(config.source, KafkaSource) else carried.source(config)
        others = [sink for sink in config.sinks if not isinstance(sink, AlertmanagerSink)]
        plain = [sink for sink in others if not config.is_transactional(sink)]
        sinks = [stack.enter_context(closing(open_sink(sink, config.incidents.group_by))) for sink in plain]
        _warm_up(config.monitors, scans=not source)
        if source:
            run_local(config, source, sinks, reporter, shutdown, carried.records)
            if not shutdown.requested:
                reporter.finish()
        else:
            from streamcpd.service.kafka.worker import run_worker

            run_worker(config, sinks, reporter, shutdown)
    log.info("%s. %s", "stopped" if shutdown.requested else "the input has ended", reporter.summary())


def _serve_and_alert(config: Config, reporter: Reporter, stack: ExitStack) -> None:
    """Start the HTTP server, and the displays of incidents, whose links need its port."""
    metrics, announcer, monitors = reporter.metrics, reporter.announcer, config.monitors
    labels, annotations = ({one.name: getattr(one, part) for one in monitors} for part in ("own_labels", "annotations"))
    style = Style(labels, annotations, config.incidents.group_by)
    page = reporter.page = FleetPage(monitors, config.incidents, lambda: metrics.ready) if config.metrics.page else None
    alerting = [Alertmanager(sink, style) for sink in config.sinks if isinstance(sink, AlertmanagerSink)]
    for sink in alerting:
        stack.callback(sink.close)
        stack.callback(sink.wait)
    announcer.displays += alerting
    if address := config.metrics.address:
        announcer.displays.append(scraped := Scraped(announcer, style))
        port = stack.enter_context(serve(metrics, address, page, [scraped, Backlog(alerting)]))
        host = parse_address(address)[0]
        log.info("metrics are at %s/metrics", _url(host, port))
        if page:
            host = socket.gethostname() if host in ("0.0.0.0", "::") else host
            style.page = config.metrics.external_url or _url(host, port)
            log.info("the page is at %s/", style.page)


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _warm_up(monitors: list[MonitorConfig], scans: bool = False) -> None:
    """Load or compile the kernels now, and not while holding partitions."""
    slow = threading.Timer(2, log.info, ["loading the detectors. The first start compiles them, which takes a while"])
    slow.daemon = True
    slow.start()
    for config in monitors:
        rows = np.arange(2)
        processor = Processor(config, "", 0)
        processor.feed(Samples(rows, rows, [None, None], rows.astype(float), np.zeros((2, config.width))), Outcome())
        processor.finish(2, Outcome())
    if scans:
        compile_scans()
    slow.cancel()
    # Every batch makes enough objects to start a full collection, which need not look at the libraries again.
    gc.freeze()
    gc.set_threshold(100_000)
