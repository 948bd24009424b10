"""Series in known states, and the metrics as a scraper reads them."""

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance

FLAT = [20.0] * 1000
CHANGED = FLAT + [35.0] * 1000
IN_ALARM = FLAT + [35.0] * 28


def new_monitor():
    return Monitor(MeanVariance())


def feed(monitor, key, values, start=None):
    """Feed one series, at one sample a second from `start` if that is given."""
    times = None if start is None else start + np.arange(len(values), dtype=float)
    return monitor.update_many([key] * len(values), values, times)


def exposition(collector):
    registry = CollectorRegistry()
    registry.register(collector)
    return generate_latest(registry).decode()


def scrape(collector, name, by="key", **labels):
    """The values of one metric by the label `by`, among the samples that have `labels`."""
    families = text_string_to_metric_families(exposition(collector))
    samples = [s for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items()]
    values = {sample.labels.get(by): sample.value for sample in samples}
    assert len(values) == len(samples), f"duplicates among {samples}"
    return values
