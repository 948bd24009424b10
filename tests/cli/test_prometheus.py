"""History from a real Prometheus."""

import base64
import json
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from streamcpd.cli import app
from streamcpd.errors import InputError
from streamcpd.remote import retrying
from streamcpd.service.prometheus.recorded import read_history
from tests.cli.samples import step
from tests.servers.gateway import Gateway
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
    """With a limit on samples that a page of one series is under, and a page of two is over."""

    def _command(self):
        return [*super()._command(), "--query.max-samples=3000"]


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
    assert pages == [(min(done, POINTS), POINTS) for done in range(2000, POINTS + 2000, 2000)]
    np.testing.assert_array_equal(series.data, LATENCY["a"])
    np.testing.assert_array_equal(series.times.dt.epoch("s"), TIMES)


def test_pages_shrink_under_the_servers_limit_and_an_outage_stays_a_gap(url):
    assert (
        "too many samples" in get(f"{url}/api/v1/query_range?query=latency&start={TIMES[-2000]}&end={LAST}&step=15")[1]
    )
    a, b = read_history(url, "latency", TIMES[0], LAST, SCRAPE)
    assert (a.key, a.label, b.label) == ('latency{host="a",job="api"}', '{host="a"}', '{host="b"}')
    np.testing.assert_array_equal(a.data, LATENCY["a"])
    np.testing.assert_array_equal(b.data[OUTAGE.stop :], LATENCY["b"][OUTAGE.stop :])
    assert b.data[OUTAGE.start : OUTAGE.stop].is_nan().all()


def test_the_last_week(detect, url):
    [event] = detect.events(None, "--prometheus", url, "--query", "latency", "--since", "7d", *SURE)
    assert event["key"] == 'latency{host="a",job="api"}'
    assert 0 <= datetime.fromisoformat(event["time"]).timestamp() - TIMES[20_000] < 60


def test_a_span_a_step_a_zone_and_a_detector(detect, url):
    until = datetime.fromtimestamp(TIMES[20_240], UTC).isoformat()
    options = "--query", 'latency{host="a"}', "--since", "2h", "--until", until, "--step", "15s", "--windows", "50"
    [event] = detect.events(
        None, "--prometheus", url + "/", *options, "--timezone", "Asia/Tokyo", "--noise", "iid", *SURE
    )
    assert (event["index"], event["window"], event["time"][-6:]) == (240, 50, "+09:00")


def test_a_counter_is_pointed_out(detect, url):
    options = "--query", "requests_total", "--since", "1h", "--until", LAST
    assert "rate(" in detect.answer(None, "--prometheus", url, *options).stderr


def test_a_step_below_the_scrape_interval_finds_just_the_change(detect, url):
    options = "--query", "latency", "--step", "5s", "--since", TIMES[19_000], "--until", TIMES[21_000]
    [event] = detect.events(None, "--prometheus", url, *options, *SURE)
    assert datetime.fromisoformat(event["time"]).timestamp() == pytest.approx(TIMES[20_000], abs=60)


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


LOGIN = "Basic " + base64.b64encode(b"me:p@ss").decode()


def demand_login(request):
    return None if request.headers["Authorization"] in (LOGIN, "Bearer token") else (401, {}, "")


def last_hour(url, **options):
    [series] = read_history(url, 'latency{host="a"}', TIMES[-240], LAST, SCRAPE, **options)
    np.testing.assert_array_equal(series.data, LATENCY["a"][-240:])


@pytest.fixture
def waits(monkeypatch):
    """The waits between attempts, which take no time."""
    waits = []
    monkeypatch.setattr(retrying, "time", SimpleNamespace(sleep=waits.append))
    return waits


def test_a_login_or_a_token(detect, url):
    options = "--query", "latency", "--since", "7d", "--step", "5m", *SURE
    token = "--http-header", "Authorization: Bearer token"
    with Gateway(url, demand_login) as gateway:
        assert "refused access (HTTP 401)" in detect.refusal(None, "--prometheus", gateway.address, *options)
        assert len(detect.events(None, "--prometheus", f"me:p%40ss@{gateway.address}", *options)) == 1
        assert len(detect.events(None, "--prometheus", gateway.address, *token, *options)) == 1


@pytest.mark.parametrize("path", ["", "/", "/api/v1", "/api/v1/query_range"])
def test_the_query_string_of_the_address_goes_with_every_request(url, path):
    with Gateway(url) as gateway:
        last_hour(f"{gateway.url}{path}?extra_label=team%3Da&extra_label=env=prod&step=1h")
    for request in gateway.requests:
        assert request.parameters["extra_label"] == ["team=a", "env=prod"]
        assert request.parameters["partial_response"] == ["false"]


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_on_the_same_host_keeps_the_login(url, status):
    def moved(request):
        if request.path.startswith("/old"):
            return status, {"Location": request.path.removeprefix("/old")}, ""
        return demand_login(request)

    with Gateway(url, moved) as gateway:
        last_hour(f"http://me:p%40ss@{gateway.address}/old", headers=["X-Scope-OrgID: team"])
    assert gateway.requests[-1].headers["X-Scope-OrgID"] == "team"


def test_another_host_never_gets_the_login(url):
    with Gateway(url) as other, Gateway(url, lambda asked: (302, {"Location": other.url + asked.path}, "")) as first:
        last_hour(f"http://me:p%40ss@{first.address}", headers=["X-Api-Key: key"])
    assert first.requests[0].headers["Authorization"] == LOGIN
    assert not {"authorization", "x-api-key"} & {name.lower() for name in other.requests[0].headers}


@pytest.mark.parametrize("status", [400, 422, 500, 200])
def test_an_answer_that_repeats_the_request_shows_no_secret(url, waits, caplog, status):
    def echo(request):
        said = f"{request.path} {request.parameters} {request.headers}"
        return (
            status,
            {},
            said
            if status == 400
            else json.dumps(
                {"status": "error", "error": said}
                if status > 200
                else {"status": "success", "warnings": [said], "data": {}}
            ),
        )

    caplog.set_level("INFO")
    with Gateway(url, echo) as gateway:
        for login, headers in ("me:p%40ss@", ["X-Api-Key: key-sesame"]), ("", ["Authorization: Bearer sesame.jwt"]):
            with pytest.raises(InputError) as refusal:
                last_hour(f"http://{login}{gateway.address}?token=a%2Fb%20sesame", headers=headers)
            shown = f"{refusal.value} {caplog.text}"
            assert "token=***" in shown and "sesame" not in shown and LOGIN.split()[1] not in shown


def test_a_proxy_from_the_environment_is_used_with_its_login(url, monkeypatch):
    with Gateway(url) as proxy:
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("http_proxy", f"http://me:p%40ss@{proxy.address}")
        last_hour(url)
    assert proxy.requests[0].path.startswith(url) and proxy.requests[0].headers["Proxy-Authorization"] == LOGIN


def test_a_loop_of_redirects_ends(url):
    with (
        Gateway(url, lambda request: (302, {"Location": request.path}, "")) as gateway,
        pytest.raises(InputError, match="redirects more than 5 times"),
    ):
        last_hour(gateway.url)


PARTIAL = json.dumps({"status": "success", "isPartial": True, "data": {"resultType": "matrix", "result": []}})
FAULTS = {
    "limits the rate of requests (HTTP 429)": (429, {}, "slow down"),
    "timed out (HTTP 504)": (504, {}, "<html>Gateway Time-out</html>"),
    "is unavailable (HTTP 503)": (503, {}, "Service Unavailable"),
    "connection refused": (422, {}, json.dumps({"error": "rpc error: code = Unavailable desc = connection refused"})),
    "gave a partial answer": (200, {}, PARTIAL),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_that_passes_is_waited_out_and_one_that_stays_is_named(url, waits, message):
    faults = [FAULTS[message]] * 2
    with Gateway(url, lambda _: faults.pop() if faults else None) as gateway:
        last_hour(gateway.url)
        assert waits == [0.5, 1]
        faults += [FAULTS[message]] * 5
        with pytest.raises(InputError) as refusal:
            last_hour(gateway.url)
    assert message in str(refusal.value) and "Check the path" not in str(refusal.value)


def test_the_wait_that_the_server_asks_for_is_kept(url, waits):
    faults = [(429, {"Retry-After": "7"}, "")]
    with Gateway(url, lambda _: faults.pop() if faults else None) as gateway:
        last_hour(gateway.url)
    assert waits == [7]


def test_a_remote_storage_that_is_down_is_no_gap(waits):
    config = {"remote_read": [{"url": f"http://127.0.0.1:{free_port()}/read", "read_recent": True}]}
    with Prometheus(config) as server, pytest.raises(InputError, match=r"partial answer.*remote_read"):
        read_history(server.url, "latency or vector(1)", TIMES[-240], LAST, SCRAPE)


@pytest.mark.parametrize(("anchor", "place"), [("start", 0), ("end", -1)])
def test_start_and_end_are_those_of_the_whole_span(url, anchor, place):
    [series] = read_history(url, f'latency{{host="a"}} @ {anchor}()', TIMES[0], LAST, SCRAPE)
    assert series.data.to_list() == [LATENCY["a"][place]] * POINTS


def test_explain_reads_the_past_by_itself_and_gates(url):
    def gate(place):
        words = ["--prometheus", url, "--query", "latency", "--at", TIMES[place], "--for", "30m", "--format", "json"]
        return CliRunner().invoke(app, ["explain", *map(str, words), "--exit-code"], catch_exceptions=False)

    assert gate(19_000).exit_code == 0
    done = gate(19_990)
    worst, other = json.loads(done.stdout)
    assert (done.exit_code, worst["labels"]["host"], worst["unusual"], other["unusual"]) == (1, "a", True, False)
