"""History from a real Prometheus."""

import base64
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from streamcpd.readers.prometheus import read_history
from tests.cli.samples import step
from tests.servers.process import free_port
from tests.servers.prometheus import Prometheus, backfill, get

POINTS, SCRAPE = 25_000, 15
LAST = int(time.time()) // 3600 * 3600 - 4 * 3600
TIMES = LAST - SCRAPE * np.arange(POINTS)[::-1]
LATENCY = {"a": step(20_000, POINTS), "b": step(POINTS, POINTS, seed=1)}
OUTAGE = range(5_000, 5_100)
SURE = ("--alpha", "0.001")


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    lines = [
        f'latency{{job="api",host="{host}"}} {values[place]} {TIMES[place]}'
        for host, values in LATENCY.items()
        for place in range(POINTS)
        if host == "a" or place not in OUTAGE
    ]
    lines += [f"requests_total {place**2} {at}" for place, at in enumerate(TIMES[-500:])]
    backfill(folder := tmp_path_factory.mktemp("history"), "\n".join([*lines, "# EOF\n"]))
    return folder


class Frugal(Prometheus):
    """With a limit on samples that one page of one series is under, and one page of two is over."""

    def _command(self):
        return [*super()._command(), "--query.max-samples=15000"]


@pytest.fixture(scope="module")
def url(storage):
    with Frugal(storage=storage) as server:
        yield server.url


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def test_pages_join_without_a_gap_or_a_repeat(url):
    status, refusal = get(f"{url}/api/v1/query_range?query=latency&start={TIMES[0]}&end={LAST}&step={SCRAPE}")
    assert status == 400 and "11,000" in refusal
    pages = []
    [series] = read_history(url, 'latency{host="a"}', TIMES[0], LAST, SCRAPE, on_page=lambda *page: pages.append(page))
    assert pages == [(10_000, POINTS), (20_000, POINTS), (POINTS, POINTS)]
    np.testing.assert_array_equal(series.data, LATENCY["a"])
    np.testing.assert_array_equal(series.times.dt.epoch("s"), TIMES)


def test_pages_shrink_under_the_servers_limit_and_an_outage_stays_a_gap(url):
    pages = []
    a, b = read_history(url, "latency", TIMES[0], LAST, SCRAPE, on_page=lambda done, _: pages.append(done))
    assert pages[0] == 5_000
    assert (a.key, a.label, b.label) == ('latency{host="a",job="api"}', '{host="a"}', '{host="b"}')
    np.testing.assert_array_equal(a.data, LATENCY["a"])
    np.testing.assert_array_equal(b.data[OUTAGE.stop :], LATENCY["b"][OUTAGE.stop :])
    # Prometheus repeats the last sample for five minutes.
    assert b.data[OUTAGE.start + 300 // SCRAPE : OUTAGE.stop].is_nan().all()


def test_the_last_week(detect, url):
    [event] = detect.events(None, "--prometheus", url, "--query", "latency", "--since", "7d", *SURE)
    assert event["key"] == 'latency{host="a",job="api"}'
    assert 0 <= datetime.fromisoformat(event["time"]).timestamp() - TIMES[20_000] < 60


def test_a_span_a_step_a_zone_and_a_detector(detect, url):
    until = datetime.fromtimestamp(TIMES[20_240], UTC).isoformat()
    options = "--query", 'latency{host="a"}', "--since", "2h", "--until", until, "--step", "15s", "--windows", "50"
    [event] = detect.events(None, "--prometheus", url + "/", *options, "--timezone", "Asia/Tokyo", *SURE)
    assert (event["index"], event["window"], event["time"][-6:]) == (240, 50, "+09:00")


@pytest.mark.parametrize(
    ("options", "note"),
    [(("--query", "latency", "--step", "5s"), "below the scrape interval"), (("--query", "requests_total"), "rate(")],
)
def test_pitfalls_are_pointed_out(detect, url, options, note):
    assert note in detect.answer(None, "--prometheus", url, *options, "--since", "1h", "--until", LAST).stderr


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("", "--query latency{", "parse error"),
        ("", "--query nothing", "has no data for nothing from"),
        ("/elsewhere", "--query latency", "does not answer as Prometheus does (HTTP 404)"),
        ("", "--query latency --step 1ms", "points a series"),
        ("", "--query latency --step 0", "--step must be at least"),
        ("", "--query latency --detector rate", "Query rate(...)"),
        ("", "--query latency --key host", "leave out --key"),
        ("", "--query latency --http-header token", "NAME: VALUE"),
        ("", "", "--prometheus needs --query"),
    ],
)
def test_refusals(detect, url, path, options, message):
    assert message in detect.refusal(None, "--prometheus", url + path, "--since", "7d", *options.split())


def test_a_server_that_is_down_is_named_without_the_password(detect):
    address = f"127.0.0.1:{free_port()}"
    message = detect.refusal(None, "--prometheus", f"http://me:secret@{address}", "--query", "up", "--since", "1h")
    assert f"cannot reach Prometheus at http://{address}" in message and "secret" not in message


def test_an_address_that_is_not_http(detect, tmp_path):
    assert "http or https" in detect.refusal(None, "--prometheus", tmp_path.as_uri(), "--query", "up", "--since", "1h")


@pytest.fixture
def gateway(url):
    """A proxy in front of Prometheus that asks for a login or a token."""
    accepted = ("Basic " + base64.b64encode(b"me:p@ss").decode(), "Bearer token")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, text = get(url + self.path) if self.headers["Authorization"] in accepted else (401, "")
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_login_or_a_token(detect, gateway):
    options = "--query", "latency", "--since", "7d", "--step", "5m", *SURE
    assert "refused access (HTTP 401)" in detect.refusal(None, "--prometheus", gateway, *options)
    assert len(detect.events(None, "--prometheus", f"me:p%40ss@{gateway}", *options)) == 1
    assert (
        len(detect.events(None, "--prometheus", gateway, "--http-header", "Authorization: Bearer token", *options)) == 1
    )
