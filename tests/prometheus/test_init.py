"""`init` on a Prometheus that scrapes a real node exporter."""

import re
import time

import numpy as np
import pytest

from streamcpd.errors import InputError
from streamcpd.service.init.prometheus import draft_for_prometheus
from streamcpd.service.prometheus.queries import Queries
from tests.alerts.history import store
from tests.servers.process import wait_until
from tests.servers.prometheus import NodeExporter, Prometheus, VictoriaMetrics, get

pytestmark = pytest.mark.xdist_group("prometheus-init")

SCRAPES = 24


@pytest.fixture(scope="module")
def exporter():
    with NodeExporter(None) as server:
        yield server


@pytest.fixture(scope="module")
def series(exporter):
    """Real scrapes, spread over the last twelve minutes, and a shop that is scraped once a minute."""
    times, found = int(time.time()) - 30 * np.arange(SCRAPES)[::-1] - 1, {}
    for scrape in range(SCRAPES):
        for name, labels, value in re.findall(r"(?m)^(\w+)(?:\{(.*)\})? (\S+)$", get(f"{exporter.url}/metrics")[1]):
            key = f'{name}{{job="node",instance="web-1:9100"{"," * bool(labels)}{labels}}}'
            found.setdefault(key, np.full(SCRAPES, np.nan))[scrape] = float(value)
    found['up{job="node",instance="web-1:9100"}'] = np.ones(SCRAPES)
    minutes, shop = np.arange(60), 'job="shop",instance="a"'
    own = {
        f"up{{{shop}}}": minutes * 0 + 1,
        f"queue_length{{{shop}}}": minutes % 7,
        f"workers{{{shop}}}": minutes * 0 + 8,
        **{f'http_requests_total{{{shop},path="/{path}",code="200"}}': 600 * minutes for path in "ab"},
        **{f'wait_seconds_bucket{{{shop},le="{le}"}}': n * minutes for le, n in (("1", 90), ("2", 100), ("+Inf", 100))},
    }
    hour = times[-1] - 60 * minutes[::-1]
    return {key: (times, values) for key, values in found.items()} | {key: (hour, own[key]) for key in own}


@pytest.fixture(scope="module")
def prometheus(exporter, series, tmp_path_factory):
    """It learns the types of the metrics by scraping, but keeps none of those samples."""
    job = {"job_name": "types", "scrape_interval": "1s", "static_configs": [{"targets": [exporter.address]}]}
    job["metric_relabel_configs"] = [{"action": "drop", "source_labels": ["job"], "regex": "types"}]
    with Prometheus({"scrape_configs": [job]}, storage=store(tmp_path_factory.mktemp("tsdb"), series)) as server:
        wait_until(lambda: server.api("metadata"), "the first scrape")
        yield server


@pytest.fixture(scope="module")
def victoria(series):
    with VictoriaMetrics([]) as server:
        server.add(series)
        yield server


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def test_a_job_becomes_a_query_for_each_metric_that_moves(prometheus):
    draft = draft_for_prometheus(prometheus.url, ['{job="node"}'], None, (), ())
    queries, types = draft.config.source.queries, prometheus.api("metadata")
    assert queries["node_cpu_seconds_total"] == 'rate(node_cpu_seconds_total{job="node"}[2m])'
    assert queries["go_memstats_alloc_bytes"] == 'go_memstats_alloc_bytes{job="node"}'
    assert "up" in queries and "node_network_receive_errs_total" in queries, "they stand still until it matters"
    for name in queries.keys() & types.keys():
        if (kind := types[name][0]["type"]) in ("counter", "gauge"):
            assert queries[name].startswith("rate(") == (kind == "counter"), name
    assert not [name for name in queries if re.search("_info$|MemTotal|node_(boot_)?time_seconds", name)]
    assert not [line for line in draft.findings if "looks like a counter" in line]


@pytest.mark.parametrize("server", ["prometheus", "victoria"])
def test_without_a_query_it_chooses_a_few_series_for_each_target(server, request):
    source = draft_for_prometheus(request.getfixturevalue(server).url, (), None, (), ()).config.source
    records, warnings = Queries(source).try_out()
    values = dict(zip(records.own_keys(None), records.column("value", "value"), strict=True))
    assert not warnings and len(source.queries) < 25
    assert 0 < values['memory_used{instance="web-1:9100",job="node"}'] < 1
    assert 'cpu_busy{instance="web-1:9100",job="node"}' in values
    assert {key.partition("{")[0]: value for key, value in values.items() if "shop" in key and "queue" not in key} == {
        "up": 1,
        "http_requests_total": pytest.approx(20),
        "http_requests_total:5xx": 0,
        "wait_seconds:p95": pytest.approx(1.5),
    }
    assert source.queries["queue_length"] == "queue_length" and "[3m]" in source.queries["http_requests_total"]


def test_an_empty_prometheus_is_no_config():
    with Prometheus() as empty, pytest.raises(InputError, match="has no series to watch"):
        draft_for_prometheus(empty.url, (), None, (), ())
