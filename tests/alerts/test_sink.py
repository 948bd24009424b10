"""The sink against a real Alertmanager with the shipped config."""

import base64
import itertools
import json
import socket
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.config import MonitorConfig
from streamcpd.config.web import AlertmanagerSink
from streamcpd.engine.outcome import Raised
from streamcpd.labels import selector
from streamcpd.metrics.labels import valid_labels
from streamcpd.service.sinks import alertmanager
from streamcpd.service.sinks.alertmanager import alerts, delivery, outbox, sink
from streamcpd.service.state.file import StateFile
from tests.alerts.episodes import START, Restored, back, event
from tests.alerts.shipped import alertmanager_config
from tests.servers.gateway import Gateway, Webhook
from tests.servers.process import wait_until
from tests.servers.prometheus import Alertmanager

pytestmark = pytest.mark.xdist_group("alertmanager")

DOWN = 503, {}, "down"
_hosts = (f"web-{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def servers():
    with Webhook() as webhook, Alertmanager(alertmanager_config(webhook, group_wait="1s")) as server:
        yield server, webhook


@pytest.fixture
def scene(servers, monkeypatch):
    """A host of its own, whose alerts no other test has."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(alerts, "HOLD_SECONDS", 2.0)  # as group_wait is shorter here
    monkeypatch.setattr(sink, "CLOSING_SECONDS", 0.1)
    (server, webhook), host = servers, next(_hosts)
    with ExitStack() as stack:

        def open_sink(url=server.url, **options):
            config = AlertmanagerSink(type="alertmanager", url=url, **options)
            opened = alertmanager.Alertmanager(config, [MonitorConfig(name="load", key="host")])
            return stack.enter_context(closing(opened))

        def own(found):
            return [alert for alert in found if alert["labels"].get("host") == host]

        yield SimpleNamespace(
            server=server,
            webhook=webhook,
            host=host,
            open=open_sink,
            gateway=lambda *rule: stack.enter_context(Gateway(server.url, *rule)),
            firing=lambda server=server: own(server.alerts()),
            told=lambda status: wait_until(lambda: own(webhook.alerts(status)), f"a {status} alert", timeout=30),
        )


def write(to, *events):
    to.write([Raised(0, "load", "", one) for one in events])


def test_an_episode_is_one_alert_from_its_alarm_to_the_return(scene):
    to = scene.open(labels={"team": "shop", "severity": "critical"})
    to.page = "https://example.org/streamcpd"
    write(to, event("alarm", 4, key=scene.host), event("change", unusual=False, key="routine"))
    [alert] = scene.told("firing")
    own = {"alertname": "StreamcpdUnusual", "monitor": "load", "key": scene.host, "episode": "4"}
    assert alert["labels"] == own | {"host": scene.host, "team": "shop", "severity": "critical"}
    assert alert["annotations"]["summary"] == f"load of {scene.host}: mean went from 100 to 0 at 2023-11-14 22:13:20Z"
    assert alert["generatorURL"] == f"https://example.org/streamcpd/?monitor=load&key={scene.host}"

    write(to, event("change", 4, after=3.0, key=scene.host))
    wait_until(lambda: "100 to 3" in scene.firing()[0]["annotations"]["summary"], "the confirmation")
    write(to, back("alarm", 5, key=scene.host))
    [resolved] = scene.told("resolved")
    assert resolved["fingerprint"] == alert["fingerprint"] and len(scene.told("firing")) == 1
    assert resolved["annotations"]["description"].startswith("The series has returned: mean went from 0 to 100")
    assert "routine" not in {one["labels"]["key"] for one in scene.webhook.alerts()}


def test_a_cleared_alarm_resolves_also_at_a_worker_that_never_saw_it(scene):
    write(first := scene.open(), event("alarm", key=scene.host))
    scene.told("firing")
    first.close()
    write(scene.open(), event("cleared", key=scene.host))
    assert scene.told("resolved")[0]["annotations"]["description"] == "It did not last."


def test_an_alert_resolves_at_an_alertmanager_whose_clock_is_behind(scene, monkeypatch):
    for module in (sink, outbox):
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: time.time() + 1.5))
    write(to := scene.open(), event("change", key=scene.host))
    wait_until(scene.firing, "the alert")
    write(to, back("change", key=scene.host))
    wait_until(lambda: not scene.firing(), "its end", timeout=30)


def test_an_alert_resolves_after_its_time_without_the_worker(scene):
    write(to := scene.open(resolve_after="2s"), event("change", key=scene.host))
    scene.told("firing")
    to.close()
    scene.told("resolved")


def test_an_alert_is_sent_again_until_its_series_moves_to_another_worker(scene, monkeypatch):
    monkeypatch.setattr(delivery, "RESEND_SECONDS", 0.05)
    gateway, change = scene.gateway(), event("change", key=scene.host, at=time.time())
    write(first := scene.open(gateway.url), change)
    wait_until(lambda: len(gateway.requests) >= 3, "repeats")
    assert len({request.body for request in gateway.requests}) == 1

    first.follow({"load": []})
    (second := scene.open()).follow({"load": Restored(change, key=scene.host).held})
    scene.told("firing")
    sent = len(gateway.requests)
    write(second, back("change", key=scene.host))
    scene.told("resolved")
    assert len(gateway.requests) == sent and not scene.firing()


def test_fifty_series_of_one_host_are_one_notification(scene):
    to = scene.open()
    for number in range(50):
        key = selector(
            {"__name__": f"metric_{number}", "instance": f"{scene.host}:{9100 + number % 3}", "job": str(number)}
        )
        write(to, event("alarm", key=key))
        time.sleep(0.002)
    scene.told("firing")
    [told] = [one for one in scene.webhook.notifications() if one["groupLabels"].get("host") == scene.host]
    assert len(told["alerts"]) == 50 and told["receiver"] == "on-call"


def test_any_labels_are_made_valid(scene):
    labels = {"host.name": scene.host, "a.b": "1", "a_b": "2", "5xx": '{{ . }}\n"', "größe": "é" * 5000, "__x": "3"}
    labels |= {"alertname": "Other", "severity": "none", "empty": "", "__name__": "cpu.load"}
    write(scene.open(), event("change", key=selector(labels)))
    [alert] = wait_until(scene.firing, "the alert")
    expected = {"host_name": scene.host, "a_b": "2", "exported_a_b": "1", "_5xx": '{{ . }}\n"', "_x": "3"}
    expected |= {"alertname": "StreamcpdUnusual", "exported_alertname": "Other", "exported_severity": "none"}
    assert alert["labels"].items() >= (expected | {"metric": "cpu.load"}).items()
    assert len(alert["labels"]["gr__e"]) == 200 and "empty" not in alert["labels"]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.dictionaries(st.text("ak_.1é", max_size=3), st.text(min_size=1, max_size=3)))
def test_no_label_is_lost_or_invalid(labels):
    valid = valid_labels(labels, taken=["a"])
    assert sorted(valid.values()) == sorted(labels.values())
    assert all(name.isascii() and name.isidentifier() and name[:2] != "__" and name != "a" for name in valid)


def test_a_login_and_a_redirect(scene):
    def rule(request):
        if request.path.startswith("/old"):
            return 301, {"Location": request.path.removeprefix("/old")}, ""
        login = "Basic " + base64.b64encode(b"me:p@ss").decode()
        return None if (request.headers["Authorization"], request.headers["X-Team"]) == (login, "a") else (401, {}, "")

    to = scene.open(scene.gateway(rule).url + "/old", username="me", password="p@ss", headers={"X-Team": "a"})
    write(to, event("change", key=scene.host))
    wait_until(scene.firing, "the alert")


@pytest.mark.parametrize("fault", [DOWN, (401, {}, ""), (200, {"Content-Type": "text/html"}, "<h1>Log in</h1>")])
def test_what_came_and_went_while_it_was_down_is_still_told(scene, fault):
    gateway = scene.gateway(lambda request: fault)
    to = scene.open(gateway.url)
    write(to, event("change", key=scene.host))
    write(to, back("change", key=scene.host, at=START + 600))
    wait_until(lambda: gateway.requests, "an attempt")
    assert to.behind() == {gateway.url: 1}
    gateway.rule = lambda request: None
    assert "has returned" in scene.told("firing")[0]["annotations"]["description"]
    assert to.behind() == {gateway.url: 0}
    if fault is DOWN:
        scene.told("resolved")


def test_one_that_hangs_holds_up_nobody_and_one_that_comes_late_gets_the_alert(scene):
    late = Alertmanager(alertmanager_config(SimpleNamespace(url=scene.webhook.url + "/late")))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        to = scene.open([f"127.0.0.1:{silent.getsockname()[1]}", late.url, scene.server.url])
        write(to, event("change", key=scene.host))
        with silent.accept()[0] as connection:
            wait_until(scene.firing, "the alert", timeout=outbox.TIMEOUT_SECONDS / 2)
            assert b"POST /api/v2/alerts" in connection.recv(1000)
    with late:
        wait_until(lambda: scene.firing(late), "the alert at the late one")


def test_an_unsent_alert_outlives_a_restart(scene, tmp_path):
    gateway = scene.gateway(lambda request: DOWN)
    with closing(StateFile(tmp_path / "state")) as store:
        kept = alertmanager.KeptAlerts(store, [first := scene.open(gateway.url)])
        write(first, event("alarm", key=scene.host), event("cleared", key=scene.host, at=START + 600))
        kept.save()
        first.close()
    with closing(StateFile(tmp_path / "state")) as store:
        kept = alertmanager.KeptAlerts(store, [scene.open()])
        scene.told("firing")
        kept.save()
        alertmanager.KeptAlerts(store, [third := scene.open(gateway.url)])
    assert third.unsent() == []


def test_past_its_limit_the_outbox_drops_the_oldest_and_says_so(scene, monkeypatch, caplog):
    monkeypatch.setattr(outbox, "MAX_ALERTS", 3)
    gateway = scene.gateway(lambda request: DOWN)
    write(to := scene.open(gateway.url), *(event("change", key=key) for key in "abcde"))
    assert [alert.labels["key"] for alert in to.unsent()] == list("cde") and "oldest is dropped" in caplog.text
    wait_until(lambda: gateway.requests, "an attempt")
    assert len(json.loads(gateway.requests[0].body)) == 3
