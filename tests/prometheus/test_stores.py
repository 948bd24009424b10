"""What is a sample, and what gets past a limit, at a real Prometheus and a real VictoriaMetrics.

Thanos, Google's managed service and Prometheus 3 cannot be had here. A gateway gives their published answers.
"""

import json
import time
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest

from streamcpd.config.web import PrometheusSource
from streamcpd.errors import InputError
from streamcpd.remote import retrying
from streamcpd.service.prometheus.queries import Queries
from streamcpd.service.sources import prometheus
from tests.alerts.history import store
from tests.servers.gateway import Gateway
from tests.servers.prometheus import Prometheus, VictoriaMetrics

pytestmark = pytest.mark.xdist_group("stores")

SCRAPES = np.arange(0, 3600, 15)  # seconds from `start`
KEPT = (SCRAPES < 1200) | (SCRAPES >= 1800)
LOAD = np.random.default_rng(0).normal(100, 1, len(SCRAPES)).round(2)


@pytest.fixture(scope="module")
def start():
    return int(time.time()) // 120 * 120 - 7200


@pytest.fixture(scope="module")
def series(start):
    seconds, times = np.arange(start + 7000, start + 9000), start + SCRAPES
    return {
        'load{host="on-time"}': (times, LOAD),
        'load{host="gap"}': (times[KEPT] + 7.001, LOAD[KEPT]),
        'cores{host="gap"}': (times + 3, np.full(len(times), 4)),
        'requests_total{host="gap"}': (times[KEPT] + 7, 5000 + 10 * SCRAPES[KEPT]),
        'flaky_total{host="a"}': (times + 7, np.where(np.arange(len(times)) % 19 == 4, np.nan, 5000 + 10 * SCRAPES)),
        'errors_total{host="on-time"}': (times, np.zeros(len(times))),
        'live{host="a"}': (seconds, seconds - start),
    }


@pytest.fixture(scope="module")
def frugal_prometheus(tmp_path_factory, series):
    class Frugal(Prometheus):
        def _command(self):
            return [*super()._command(), "--query.max-samples=1000"]

    with Frugal(storage=store(tmp_path_factory.mktemp("tsdb"), series)) as server:
        yield server


@pytest.fixture(scope="module")
def victoria(series):
    with VictoriaMetrics(["-search.maxPointsPerTimeseries=60"]) as server:
        server.add(series)
        yield server


@pytest.fixture(params=["frugal_prometheus", "victoria"])
def url(request):
    return request.getfixturevalue(request.param).url


@pytest.fixture(autouse=True)
def no_proxy_and_no_pause(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(retrying, "FIRST_PAUSE", 0.001)


def config(url, query, step, **options):
    return PrometheusSource(type="prometheus", url=url, queries={"q": query}, step=step, **options)


def samples(stretches, start):
    """For each series, its values by their seconds from `start`."""
    found = defaultdict(dict)
    for batch in filter(None, (stretch[0] for stretch in stretches)):
        for key, at, value in zip(batch.own_keys(None), batch.times, batch.column("value", "value"), strict=True):
            assert at - start > max(found[key], default=-1)
            found[key][round(at - start)] = value
    return found


@pytest.fixture
def read(start):
    return lambda url, query, step: samples(Queries(config(url, query, step)).pages(start, start + 4200), start)


@pytest.mark.parametrize("step", ["5s", "15s"])
def test_each_scrape_is_one_sample(read, url, step):
    found = read(url, "load", step)
    assert found['q{host="on-time"}'] == pytest.approx(dict(zip(SCRAPES, LOAD, strict=True)))
    assert list(found['q{host="gap"}'].values()) == pytest.approx(LOAD[KEPT])


@pytest.mark.parametrize(
    ("query", "key"),
    [
        ("load", 'q{host="gap"}'),
        ('sum(load{host="gap"}) * 2', "q"),
        ("avg without (job) (max_over_time(load[10m]))", 'q{host="gap"}'),
        ('label_replace(load, "where", "$1", "host", "(.*)")', 'q{host="gap",where="gap"}'),
        ('load / load{host!="' + "long" * 1000 + '"}', 'q{host="gap"}'),
        ('{__name__=~"load|cores"}', 'q{host="gap",metric="load"}'),
    ],
    ids=lambda text: text[:30],
)
def test_a_series_is_silent_from_its_last_scrape_on(read, url, query, key):
    assert list(read(url, query, "1m")[key]) == [*range(60, 1201, 60), *range(1860, 3601, 60)]


def test_a_constant_is_no_repeat(read, url):
    assert list(read(url, "cores", "1m")['q{host="gap"}']) == list(range(60, 3601, 60))
    assert set(read(url, "rate(errors_total[2m])", "1m")['q{host="on-time"}']) >= set(range(120, 3600, 60))


def test_one_new_operand_makes_a_sample(read, frugal_prometheus):
    assert 1380 in read(frugal_prometheus.url, "load / cores", "1m")['q{host="gap"}']


@pytest.mark.parametrize("step", [15, 60, 120])
def test_a_rate_does_not_sag_around_a_gap(read, url, step):
    found = read(url, "sum(rate(requests_total[5m]))", step)["q"]
    assert found == pytest.approx(dict.fromkeys(found, 10), rel=0.01)
    assert set(found) >= {*range(360, 1200, step), *range(2160, 3600, step)}


def test_a_scrape_that_fails_now_and_then_is_no_gap(read, url):
    found = read(url, "rate(flaky_total[5m])", "1m")['q{host="a"}']
    assert max(np.diff(list(found))) <= 180 and list(found.values()) == pytest.approx([10] * len(found), rel=0.01)


def test_nan_is_silence(read, url):
    assert not read(url, "errors_total / errors_total", "1m")


def follow(source, position, until):
    with closing(source):
        while position <= until * 1000:
            yield (stretch := source.read(position))
            position = stretch.position


@pytest.mark.parametrize("delay", [30, 0])
def test_no_step_is_lost_to_what_victoriametrics_hides(victoria, start, delay):
    now = int(time.time())
    stretches = follow(prometheus.Prometheus(config(victoria.url, "live", 1, delay=delay)), (now - 35) * 1000, now - 29)
    [found] = samples(stretches, start).values()
    assert found == {at: at for at in range(now - 35 - start, max(now - 29 - start, *found) + 1)}


def test_samples_that_reach_the_store_late_are_not_lost(victoria, start):
    first = int(time.time()) // 15 - 10
    queries, times = Queries(config(victoria.url, "lagging", 15)), 15 * (first + np.arange(6))
    stretches = []
    for number in range(6):  # Each arrives two steps after its own was read.
        if number >= 2:
            victoria.add({"lagging": (times[number - 2 : number - 1], [number])})
        stretches.append(queries.follow(first + number, first + number))
    assert samples(stretches, times[0]) == {"q": {0: 2, 15: 3, 30: 4, 45: 5}}
    assert all(set(batch.offsets) <= {position - 1} for batch, position in stretches)


def test_a_replay_gets_what_a_fresh_monitor_has_just_read(frugal_prometheus, start):
    source = prometheus.Prometheus(config(frugal_prometheus.url, "load", 60))
    source.pause_at(1000 * (start + 600) + 1)
    first, again = (samples(follow(source, 1000 * start, start + 600), start) for _ in range(2))
    assert first == again and len(first['q{host="on-time"}']) == 11


def refusal(status, text):
    return status, {}, json.dumps({"status": "error", "errorType": "execution", "error": text})


@pytest.mark.parametrize("answer", [refusal(422, "limit 9 violated"), (400, {}, "too wide"), refusal(500, "limit")])
def test_a_limit_in_any_words_is_got_under(read, frugal_prometheus, answer):
    def limit(request):
        return answer if float(request.parameters["end"][0]) - float(request.parameters["start"][0]) > 1500 else None

    with Gateway(frugal_prometheus.url, limit) as gateway:
        assert read(gateway.url, "load", "1m") == read(frugal_prometheus.url, "load", "1m")


def test_a_store_that_is_down_is_no_bad_query_and_costs_no_step(frugal_prometheus, start):
    with Gateway(frugal_prometheus.url, lambda _: refusal(422, "expanding series: no route")) as gateway:
        source = prometheus.Prometheus(config(gateway.url, 'load{host="on-time"}', 15))
        while source.in_touch:
            assert source.read(start * 1000).position == start * 1000
        gateway.rule = lambda _: None
        [found] = samples(follow(source, start * 1000, start + 3600), start).values()
    assert list(found) == list(SCRAPES)


def test_a_bad_query_is_refused(read, url):
    with pytest.raises(InputError, match="query q: Prometheus refused the query"):
        read(url, "load{", "1m")


def test_google_is_asked_without_what_it_does_not_know(read, frugal_prometheus):
    error = {"code": 400, "message": 'Invalid JSON payload received. Unknown name "partial_response": Cannot bind'}

    def strict(request):
        return (400, {}, json.dumps({"error": error})) if "partial_response" in request.parameters else None

    with Gateway(frugal_prometheus.url, strict) as gateway:
        assert len(read(gateway.url, "load", "1m")) == 2


def test_histograms_are_left_out_and_notes_are_shown_once(read, frugal_prometheus, start, caplog):
    def newer(request):
        status, headers, text = gateway.forward(request)
        answer = json.loads(text) | {"infos": ["PromQL info: metric might not be a counter"]}
        answer["data"]["result"].append({"metric": {"host": "new"}, "histograms": [[start, {"count": "1"}]]})
        return status, headers, json.dumps(answer)

    caplog.set_level("INFO")
    with Gateway(frugal_prometheus.url, newer) as gateway:
        assert len(read(gateway.url, "load", "1m")) == 2
    assert caplog.text.count("might not be a counter") == caplog.text.count("load gives histograms") == 1
