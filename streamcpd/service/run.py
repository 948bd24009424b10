"""Puts the service together from its config."""

from __future__ import annotations

import gc
import logging
import threading
from contextlib import ExitStack, closing

import numpy as np

from streamcpd.metrics.server import parse_address, serve
from streamcpd.service.config import Config, MonitorConfig
from streamcpd.service.config.inputs import KafkaSource
from streamcpd.service.engine.lane import Lane
from streamcpd.service.engine.outcome import Outcome
from streamcpd.service.engine.samples import Samples
from streamcpd.service.local import run_local
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import open_sink
from streamcpd.service.sources import open_source

log = logging.getLogger(__name__)


def run_service(config: Config, shutdown: Shutdown) -> None:
    """Run until the input ends or a stop is requested."""
    reporter = Reporter(config, config.metrics.max_keys)
    with ExitStack() as stack:
        if address := config.metrics.address:
            port = stack.enter_context(serve(reporter.metrics, address))
            host = parse_address(address)[0]
            log.info("metrics are at http://%s:%d/metrics", f"[{host}]" if ":" in host else host, port)
        plain = [sink for sink in config.sinks if not config.is_transactional(sink)]
        if isinstance(config.source, KafkaSource):
            from streamcpd.service.kafka.worker import run_worker

            sinks = [stack.enter_context(closing(open_sink(sink))) for sink in plain]
            _warm_up(config.monitors)
            run_worker(config, sinks, reporter, shutdown)
        else:
            source = open_source(config.source, config)
            sinks = [stack.enter_context(closing(open_sink(sink))) for sink in plain]
            _warm_up(config.monitors)
            run_local(config, source, sinks, reporter, shutdown)
    log.info("%s. %s", "stopped" if shutdown.requested else "the input has ended", reporter.summary())


def _warm_up(monitors: list[MonitorConfig]) -> None:
    """Load or compile the kernels now, and not while holding partitions."""
    slow = threading.Timer(2, log.info, ["loading the detectors. The first start compiles them, which takes a while"])
    slow.daemon = True
    slow.start()
    for config in monitors:
        rows = np.arange(2)
        lane = Lane(config, "", 0)
        lane.feed(Samples(rows, rows, [None, None], rows.astype(float), np.zeros((2, config.width))), Outcome())
        lane.finish(2, Outcome())
    slow.cancel()
    # Every batch makes enough objects to start a full collection, which need not look at the libraries again.
    gc.freeze()
    gc.set_threshold(100_000)
