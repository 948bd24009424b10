"""The Prometheus source against a real Prometheus, which holds samples of the next minutes too."""

import hashlib
import re
import signal
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from streamcpd.config import Config, load_config
from streamcpd.config.options import config_from_options
from streamcpd.config.web import PrometheusSource
from streamcpd.errors import InputError
from streamcpd.remote.endpoint import Unavailable
from streamcpd.service.prometheus import api, queries
from streamcpd.service.sources import prometheus
from tests.alerts.history import store
from tests.servers.gateway import Gateway
from tests.servers.process import Process
from tests.servers.prometheus import Alertmanager, Prometheus, get
from tests.service.service import COMMAND, Service, parsed, run_to_end, write_config

pytestmark = pytest.mark.xdist_group("prometheus-source")

SECONDS = np.arange(-3000, 1200)  # from `now`


class Frugal(Prometheus):
    def _command(self):
        return [*super()._command(), "--query.max-samples=2500", "--query.lookback-delta=1s"]


def noise(seed):
    return np.random.default_rng(seed).normal(100, 1, len(SECONDS))


def between(start, end):
    return (start <= SECONDS) & (end > SECONDS)


@pytest.fixture(scope="module")
def now():
    return int(time.time())


@pytest.fixture(scope="module")
def url(tmp_path_factory, now):
    series = {
        'load{host="steady"}': noise(0),
        'load{host="recovered"}': noise(1) - 90 * between(-1800, -1200),
        'load{host="gone"}': np.where(between(-3000, -2000), noise(2), np.nan),
        'load{host="new"}': np.where(between(-500, 3600), noise(3), np.nan),
        'disk{host="down"}': noise(4) - 90 * between(-150, 3600),
        'owner{host="steady",team="a"}': np.ones(len(SECONDS)),
        'owner{host="steady",team="b"}': np.where(between(-100, -97), 1, np.nan),
        "requests_total": SECONDS + 3000,
    }
    with Frugal(
        storage=store(tmp_path_factory.mktemp("tsdb"), {k: (now + SECONDS, v) for k, v in series.items()})
    ) as server:
        yield server.url


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def source(url, query, **options):
    return {"type": "prometheus", "url": url, "queries": {"q": query}, "step": "1s", "delay": 0} | options


def read(config, now, until, start=None):
    """The times of each series, from a source that is read up to that time. All are seconds from `now`."""
    opened, times = prometheus.Prometheus(PrometheusSource(**config)), {}
    position = opened.begin() if start is None else (now + start) * 1000
    with closing(opened):
        while position <= (now + until) * 1000:
            batch, position, _ = opened.read(position)
            for key, at in zip(batch.own_keys(None), batch.timestamps, strict=True) if batch else ():
                times.setdefault(key, []).append(at - now)
    return times


def test_history_and_present_join_while_series_come_and_go(url, now):
    history, end = int(time.time()) - now + 2900, int(time.time()) - now + 2
    times = read(source(url, "load", history=history), now, end)
    assert all(set(np.diff(one)) == {1} for one in times.values())
    spans = {key: (one[0], one[-1]) for key, one in times.items()}
    assert spans['q{host="steady"}'] == (pytest.approx(-2900, abs=2), pytest.approx(end, abs=1))
    assert spans['q{host="gone"}'][1] == pytest.approx(-2000, abs=1) and spans['q{host="new"}'][0] == -500


def test_it_stays_behind_now_by_the_delay_and_by_the_servers_clock(url, monkeypatch):
    asked = queries.Queries(PrometheusSource(**source(url, "load", delay="30s")))
    assert time.time() - asked.newest() == pytest.approx(30.5, abs=1)
    monkeypatch.setattr(api, "time", SimpleNamespace(time=lambda: time.time() + 600))
    asked.try_out()
    assert time.time() - asked.newest() == pytest.approx(30, abs=2)


def test_no_step_is_lost_to_a_server_that_fails_now_and_then(url, now, monkeypatch):
    monkeypatch.setattr(prometheus, "MAX_RETRY_SECONDS", 0.01)
    partial = '{"status": "success", "isPartial": true, "data": {"result": []}}'
    faults = [None, (503, {}, ""), None, (200, {}, partial), (429, {}, ""), None, (504, {}, ""), (401, {}, ""), None]
    faults[:0] = [None] * 5  # the first page
    with Gateway(url, lambda _: faults.pop(0) if faults else None) as gateway:
        [times] = read(source(gateway.url, 'load{host="steady"}'), now, -10, start=-600).values()
    assert not faults and times == list(range(-600, int(times[-1]) + 1))


def test_mutual_tls_with_a_private_authority(tmp_path):
    cert, key, web = (str(tmp_path / name) for name in ("cert.pem", "key.pem", "web.yml"))
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject], check=True, capture_output=True
    )
    demands = {"client_auth_type": "RequireAndVerifyClientCert", "client_ca_file": cert}
    write_config(tmp_path / "web.yml", {"tls_server_config": {"cert_file": cert, "key_file": key} | demands})

    def series(address, **files):
        with suppress(Unavailable):
            config = PrometheusSource(**source(f"https://{address}", "vector(1)", **files))
            return queries.Queries(config).try_out()[0].own_keys(None)

    class Secure(Prometheus):
        def _command(self):
            return [*super()._command(), f"--web.config.file={web}"]

        def _is_ready(self):
            return series(self.address, ca_file=cert, cert_file=cert, key_file=key) == ["q"]

    with Secure() as server:
        assert not series(server.address, ca_file=cert) and not series(server.address, cert_file=cert, key_file=key)


def test_steps_at_which_a_join_has_no_answer_are_left_out(url, now, caplog):
    [times] = read(source(url, "load * on (host) group_left owner"), now, -10, start=-200).values()
    missing = set(range(-200, -10)) - set(times)
    assert {-100, -99, -98} <= missing <= {-100, -99, -98, -97} and "duplicate series" in caplog.text


def test_series_of_several_metrics_keep_their_names(url, now):
    times = read(source(url, '{__name__=~"load|disk",host=~"down|new"}'), now, -10, start=-20)
    assert set(times) == {'q{host="down",metric="disk"}', 'q{host="new",metric="load"}'}


def test_history_tells_only_of_what_goes_on(url, now, tmp_path):
    config = source(url, "load or disk", history=time.time() - now + 2900)
    with Service({"source": config, "monitors": [{"name": "all", "stale_after": "5m"}]}, tmp_path) as service:
        service.wait_until_ready()
        service.wait_until(lambda: service.metric("streamcpd_series") == [5], "the metrics")
        assert service.metric("streamcpd_series_unusual") == [1]
        assert service.metric("streamcpd_unusual", key='q{host="down"}') == [1]
        assert service.metric("streamcpd_series_info", key='q{host="down"}', host="down", metric="q") == [1]
        assert service.metric("streamcpd_events_total", kind="stale") == [0]
    told = [(event["labels"]["host"], event["kind"]) for event in service.printed() if event["unusual"]]
    assert told == [("down", "alarm"), ("down", "change")]


def test_an_added_query_reads_its_history_and_leaves_the_others_alone(url, now, tmp_path):
    """`disk` is down now, and `recovered` was long ago. The old query's history is refused after the first start."""

    def refuse_old_history(request):
        old = "steady" in request.parameters["query"][0] and float(request.parameters["start"][0]) < now - 200
        return (403, {}, "") if old else None

    with Gateway(url) as gateway, ExitStack() as stack:
        queries = {"kept": 'load{host="steady"}', "edited": 'load{host="new"}', "removed": "disk"}
        config = {
            "source": source(gateway.url, "", history=time.time() - now + 2900) | {"queries": queries},
            "monitors": [{"name": "all"}],
            "sinks": [{"type": "stdout", "incidents": True}],
            "state": {"path": str(tmp_path / "state")},
        }
        service = stack.enter_context(Service(config, tmp_path)).wait_until_ready()
        service.wait_until(lambda: sum(service.metric("streamcpd_samples_total")) and service.printed(), "the outage")
        gateway.rule = refuse_old_history
        config["source"]["queries"] = {"kept": queries["kept"], "edited": 'load{host="recovered"}', "added": "disk"}
        asked = len(gateway.requests)
        service.wait_until(lambda: len(gateway.requests) > asked + 12, "steps that a kill leaves to a replay")
        service.stop(signal.SIGKILL)
        service = stack.enter_context(Service(config, tmp_path, "second"))
        service.wait_until(lambda: service.metric("streamcpd_unusual", key='added{host="down"}') == [1], "the outage")
        service.wait_until_ready()
        assert service.metric("streamcpd_series") == [3] and service.metric("streamcpd_series_unusual") == [1]
    notices = [one for one in service.printed() if one["kind"] == "incident"]
    assert {one["labels"]["host"] for one in notices} == {"down"} and "added{host=" in str(notices[-1])
    assert "afresh" not in service.output()


def test_the_last_releases_state_goes_on(url):
    witness = hashlib.sha256(b'[1000, [["q", "load"]]]').hexdigest()
    same, other = (prometheus.Prometheus(PrometheusSource(**source(url, query))) for query in ("load", "disk"))
    assert same.continues(witness, 1) and same.edits(witness) == (set(), None) and not other.continues(witness, 1)


def wait_for_a_new_change(service):
    now = time.time()
    service.wait_until(
        lambda: [e for e in service.printed() if e["kind"] == "change" and e["detected_time"] > now], "a change"
    )


def test_stops_kills_and_outages_miss_no_step_and_take_none_twice(url, tmp_path):
    """An event's index counts the samples before it, so it agrees with its time only if each step was taken once."""
    with Gateway(url) as gateway:
        # A square wave of the time itself, which changes every 2 s.
        wave = source(gateway.url, "vector(10 * (time() % 4 >= bool 2))", step="10ms", history="20s")
        monitor = {"name": "all", "detector": {"noise": "iid", "windows": [50]}}
        config = {"source": wave, "monitors": [monitor], "state": {"path": str(tmp_path / "state")}}
        changes = []
        for life, how in enumerate([signal.SIGKILL, signal.SIGTERM, signal.SIGTERM]):
            with Service(config, tmp_path, f"life-{life}") as service:
                service.wait_until_ready()
                if life == 1:
                    gateway.rule = lambda _: (502, {}, "Bad Gateway")
                    service.wait_until(lambda one=service: one.get("/readyz")[0] == 503, "it to notice the outage")
                    gateway.rule = lambda _: None
                    service.logged("answers again")
                wait_for_a_new_change(service)
                service.stop(how)
            assert ("resuming after" in service.output()) == (life > 0)
            # Of the history's 2,000 steps, only some events are told.
            changes += [e for e in service.printed() if e["kind"] == "change" and e["detected_index"] >= 2000]
    changes = list({event["id"]: event for event in changes}.values())  # A kill may repeat the last, under its id.
    assert len(changes) >= 3
    assert np.diff([event["time"] for event in changes]) == pytest.approx(2)
    assert set(np.diff([event["index"] for event in changes])) == {200}


def test_one_command_is_enough(url, tmp_path):
    options = [
        "--query",
        "disk",
        "--query",
        "n=requests_total",
        "--query",
        "nothing",
        "--step",
        "1s",
        "--history",
        "1h",
    ]
    command = [*COMMAND, "run", "--prometheus", url.removeprefix("http://"), *options, "--listen", "127.0.0.1:0"]
    with (tmp_path / "out").open("wb") as out, Process(command, tmp_path / "log", cwd=tmp_path, stdout=out) as run:
        run.wait_until(lambda: "following 2 series" in run.output(), "the history", timeout=300)
        assert "<title>streamcpd" in get(re.search(r"the page is at (\S+)", run.output())[1])[1]
    assert 'disk{host="down"}' in {event["key"] for event in parsed((tmp_path / "out").read_text())}
    assert "requests_total looks like a counter" in run.output() and "nothing has no series now" in run.output()


def test_init_writes_a_config_that_check_calls_ready(url, tmp_path):
    def command(*arguments):
        return subprocess.run([*COMMAND, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=300)

    with Alertmanager({"route": {"receiver": "none"}, "receivers": [{"name": "none"}]}) as alertmanager:
        queries = "--query", 'load{host=~"steady|new"}', "--query", "requests_total"
        done = command("init", "--prometheus", url, *queries, "--alertmanager", alertmanager.url)
        assert done.returncode == 0, done.stderr
        assert load_config(tmp_path / "config.yaml").source.queries["requests_total"] == "rate(requests_total[2m])"
        checked = command("check")
    for line in (
        "query load: 2 series",
        "finds 3 inputs for 3 series",
        f"Alertmanager at {alertmanager.url}: answers",
        "is ready",
    ):
        assert line in checked.stdout, checked.stderr
    assert f"cannot reach Alertmanager at {alertmanager.url}" in command("check").stderr
    refused = command("init", "--prometheus", url, "--query", "nothing", "-o", "other.yaml")
    assert refused.returncode == 2 and "has no series now" in refused.stderr and not (tmp_path / "other.yaml").exists()


def test_a_query_that_never_worked_ends_the_run(url, tmp_path):
    config = write_config(tmp_path / "config.yaml", {"source": source(url, "load{"), "monitors": [{"name": "all"}]})
    done = run_to_end("run", config)
    assert done.returncode == 2 and re.search("query q: Prometheus refused the query: .*parse error", done.stderr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"query": ["up"]}, "--query needs --prometheus"),
        ({"prometheus": "a"}, "--prometheus needs --query"),
        ({"prometheus": "ftp://me:secret@a", "query": ["up"]}, "--prometheus: must be an http or https address"),
        ({"prometheus": "a", "query": ["up @ end()"]}, "--query: up has @ start() or @ end()"),
        ({"prometheus": "a", "query": ["up"], "step": "often"}, "--step: 'often' is no duration"),
        ({"prometheus": "a", "query": ["up"], "step": "1ms"}, "history may hold at most 10,000,000 steps"),
        ({"prometheus": "a", "query": ["up"], "alertmanager": ["a:b"]}, "--alertmanager: must be an http"),
        ({"prometheus": "a", "query": ["up"], "listen": "9464"}, "--listen: "),
        ({"prometheus": "a", "query": ["up"], "external_url": "me:secret@a"}, "--external-url: must have no login"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        config_from_options(options)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"monitors": [{"name": "m", "detector": "rate"}]}, "Query rate"),
        ({"monitors": [{"name": "m", "stale_after": "1s"}]}, "longer than source.step"),
        ({"source": source("a", "up", password="x")}, "password needs username"),
        ({"source": source("a", "up", ca_file="missing.pem")}, "cannot use ca_file missing.pem"),
        ({"source": source("a", "up", headers={"A": "b\nC: d"})}, "one line"),
        ({"sinks": [{"type": "alertmanager", "url": "a", "labels": {"a.b": "c"}}]}, "a_b would be"),
        ({"sinks": [{"type": "alertmanager", "url": "a", "labels": {"key": "c"}}]}, "leave out key"),
        ({"metrics": {"page": True}}, "page needs an address"),
        ({"metrics": {"address": ":1", "external_url": "a"}}, "needs page: true"),
    ],
)
def test_a_config_that_cannot_work_is_refused(section, message):
    with pytest.raises(ValidationError, match=message):
        Config.model_validate({"source": source("a", "up"), "monitors": [{"name": "m"}]} | section)
