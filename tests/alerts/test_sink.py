"""From notices to a real Alertmanager with the shipped config."""

import base64
import itertools
import socket
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.config.web import AlertmanagerSink
from streamcpd.incidents import Finding, Notice
from streamcpd.metrics.alerts import Style
from streamcpd.metrics.labels import valid_labels
from streamcpd.service import announcer
from streamcpd.service.sinks import alertmanager, scraped
from streamcpd.service.sinks.alertmanager import delivery
from tests.alerts.shipped import alertmanager_config
from tests.metrics.series import exposition, scrape
from tests.servers.gateway import Gateway, Webhook
from tests.servers.process import wait_until
from tests.servers.prometheus import Alertmanager, run_tool

pytestmark = pytest.mark.xdist_group("alertmanager")

START = 1_700_000_000.0
DOWN = 503, {}, "down"
_ids = (f"id-{number}" for number in itertools.count())


def finding(host="web-1", monitor="load", labels=None, **others):
    labels = {"host": host} | (labels or {})
    moved = {"started": START, "expected": 100.0, "seen": 0.0} | others
    return Finding(key=host, labels=labels, severity=1.0, unusual=True, monitor=monitor, **moved)


class Owner:
    """What a worker does with an announcer. Its pager has every incident that it has not been told is resolved."""

    def __init__(self, identifier, displays, stored=None):
        self.id, self.displays, self.stored = identifier, displays, stored
        self.announcer = announcer.Announcer()
        self.announcer.displays += displays
        self.announcer.open(stored)
        self.time, self.open = START, [SimpleNamespace(id=identifier, paged=True, labels={}, started=START)]
        self.series = (finding(),)

    def current(self):
        return self.open

    def raises(self, state, *series, commit=True, caught_up=True):
        self.series = series or self.series
        counts = {"series_count": len(self.series), "group_count": len({one.labels.get("host") for one in self.series})}
        trouble = {"id": self.id, "started": START, "severity": 1.0, "labels": {}, "series": self.series, **counts}
        self.open = [] if state == "resolved" else self.open
        self.announcer.take([Notice(state=state, time=self.time, reason=None if self.open else "back", **trouble)])
        if commit:
            self.commit()
        self.turn(caught_up)

    def commit(self):
        self.stored = self.announcer.state()
        self.announcer.committed()

    def turn(self, caught_up=True):
        self.announcer.turn(self, caught_up, force=True)

    def unsent(self):
        self.turn()
        return sum(sink.unsent() for sink in self.displays)


@pytest.fixture(scope="module")
def servers():
    with Webhook() as webhook, Alertmanager(alertmanager_config(webhook, group_wait="1s")) as server:
        yield server, webhook


@pytest.fixture
def scene(servers, monkeypatch):
    """An incident of its own, whose alerts no other test has."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(delivery, "HOLD_SECONDS", 3.0)  # as group_wait is shorter here
    (server, webhook), identifier = servers, next(_ids)
    with ExitStack() as stack:

        def start(url=server.url, after=None, style=None, **options):
            if after:
                after.commit()
                after.announcer.close()
            sink = alertmanager.Alertmanager(
                AlertmanagerSink(type="alertmanager", url=url, **options), style or Style()
            )
            owner = Owner(identifier, [stack.enter_context(closing(sink))], after and after.stored)
            owner.open = after.open if after else owner.open
            owner.turn()
            return owner

        def own(found):
            return [alert for alert in found if alert["labels"].get("incident") == identifier]

        yield SimpleNamespace(
            server=server,
            webhook=webhook,
            id=identifier,
            start=start,
            gateway=lambda *rule: stack.enter_context(Gateway(server.url, *rule)),
            firing=lambda server=server: own(server.alerts()),
            told=lambda status: wait_until(lambda: own(webhook.alerts(status)), f"a {status} alert", timeout=30),
            messages=lambda: [one for one in webhook.notifications() if own(one["alerts"])],
        )


def test_an_incident_on_fifteen_hosts_is_one_notification_an_update_and_one_resolution(scene):
    style = Style({"load": {"severity": "critical"}}, {"load": {"runbook_url": "https://wiki"}}, page="https://a.org/x")
    owner = scene.start(style=style, labels={"team": "shop", "severity": "info"})
    owner.raises("opened", *(finding(f"web-{number}") for number in range(14)))
    scene.told("firing")
    [first] = scene.messages()
    assert first["receiver"] == "on-call" and len(first["alerts"]) == 14
    assert first["commonAnnotations"] == {
        "summary": "web-0, web-1, web-2 and 11 more: load 0, expected 100; 13 more series. Since 2023-11-14 22:13:20Z",
        "runbook_url": "https://wiki",
    }
    [alert] = [one for one in first["alerts"] if one["labels"]["host"] == "web-1"]
    own = {"alertname": "StreamcpdUnusual", "monitor": "load", "key": "web-1", "incident": scene.id}
    assert alert["labels"] == own | {"host": "web-1", "team": "shop", "severity": "critical"}
    assert alert["annotations"]["description"] == "load of web-1: 0, expected 100, since 2023-11-14 22:13:20Z."
    assert alert["generatorURL"] == f"https://a.org/x/?monitor=load&key=web-1&incident={scene.id}"

    owner.raises("updated", *owner.series, finding("web-14"))
    wait_until(lambda: len(scene.messages()) == 2, "the update")
    owner.raises("resolved")
    assert scene.told("resolved")[0]["annotations"]["description"].endswith("Resolved: its series are back.")
    assert [(one["status"], len(one["alerts"])) for one in scene.messages()[1:]] == [("firing", 15), ("resolved", 15)]
    wait_until(lambda: not owner.unsent(), "the receipt")
    owner.turn()
    owner.commit()
    assert not scene.start(after=owner).unsent()


def test_nothing_goes_out_before_it_is_committed(scene):
    owner = scene.start()
    owner.raises("opened", commit=False)
    owner.announcer.state()
    assert not owner.unsent() and not scene.firing()
    owner.announcer.committed()
    owner.turn()
    wait_until(scene.firing, "the alert")


def test_a_sink_has_only_the_series_of_its_monitors(scene):
    owner = scene.start(monitors="disk")
    owner.raises("opened")
    assert not owner.unsent()
    owner.raises("updated", finding(), finding(monitor="disk"))
    assert [one["labels"]["monitor"] for one in wait_until(scene.firing, "the alert")] == ["disk"]


def test_the_next_owner_goes_on_with_an_alert_and_ends_it(scene, monkeypatch):
    monkeypatch.setattr(delivery, "RESEND_SECONDS", 0.05)
    monkeypatch.setattr(alertmanager.sink, "LOOK_SECONDS", 0.05)
    gateway = scene.gateway()
    (first := scene.start(gateway.url)).raises("opened")
    wait_until(lambda: len(gateway.requests) >= 3, "repeats")
    scene.told("firing")
    second = scene.start(after=first)
    wait_until(lambda: not second.unsent(), "the takeover")
    sent = len(gateway.requests)
    second.raises("resolved")
    scene.told("resolved")
    assert len(gateway.requests) <= sent + 1 and [one["status"] for one in scene.messages()] == ["firing", "resolved"]


def test_a_change_of_labels_leaves_no_alert_hanging(scene):
    (first := scene.start(labels={"team": "a"})).raises("opened")
    wait_until(lambda: not first.unsent(), "the alert")
    first.turn()
    scene.start(after=first, labels={"team": "b"})
    wait_until(lambda: [one["labels"]["team"] for one in scene.firing()] == ["b"], "only the new alert")


def test_an_incident_that_the_pager_no_longer_has_is_ended(scene):
    (owner := scene.start()).raises("opened")
    scene.told("firing")
    owner.open = []
    owner.turn()
    assert "no longer watched" in scene.told("resolved")[0]["annotations"]["description"]


def test_an_alert_resolves_at_an_alertmanager_whose_clock_is_behind(scene, monkeypatch):
    monkeypatch.setattr(alertmanager.sink, "time", SimpleNamespace(time=lambda: time.time() + 45))
    monkeypatch.setattr(delivery, "HOLD_SECONDS", 0.0)
    (owner := scene.start()).raises("opened")
    wait_until(scene.firing, "the alert")
    owner.raises("resolved")
    wait_until(lambda: not scene.firing(), "its end", timeout=30)


def test_an_alert_lapses_without_a_worker(scene):
    (owner := scene.start(resolve_after="3s")).raises("opened")
    scene.told("firing")
    owner.announcer.close()
    scene.told("resolved")


def test_any_labels_are_made_valid(scene):
    labels = {"host.name": "a", "a.b": "1", "a_b": "2", "5xx": '{{ . }}\n"', "größe": "é" * 5000, "__x": "3"}
    labels |= {"alertname": "Other", "severity": "none", "empty": "", "__name__": "cpu.load"}
    scene.start().raises("opened", finding(labels=labels))
    [alert] = wait_until(scene.firing, "the alert")
    expected = {"host_name": "a", "a_b": "2", "exported_a_b": "1", "_5xx": '{{ . }}\n"', "_x": "3"}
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

    url = scene.gateway(rule).url + "/old"
    scene.start(url, username="me", password="p@ss", headers={"X-Team": "a"}).raises("opened")
    wait_until(scene.firing, "the alert")


@pytest.mark.parametrize("fault", [DOWN, (401, {}, ""), (200, {"Content-Type": "text/html"}, "<h1>Log in</h1>")])
def test_what_came_and_went_while_it_was_down_still_fires_after_a_restart(scene, fault):
    gateway = scene.gateway(lambda request: fault)
    (first := scene.start(gateway.url)).raises("opened")
    first.raises("resolved")
    wait_until(lambda: gateway.requests, "an attempt")
    assert first.displays[0].behind() == {gateway.url: 1}
    first.turn()
    scene.start(gateway.url, after=first)
    gateway.rule = lambda request: None
    assert "Resolved" in scene.told("firing")[0]["annotations"]["description"]
    if fault is DOWN:
        scene.told("resolved")


def test_one_that_hangs_holds_up_nobody_and_one_that_comes_late_gets_the_alert(scene):
    late = Alertmanager(alertmanager_config(SimpleNamespace(url=scene.webhook.url + "/late")))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        scene.start([f"127.0.0.1:{silent.getsockname()[1]}", late.url, scene.server.url]).raises("opened")
        with silent.accept()[0] as connection:
            wait_until(scene.firing, "the alert", timeout=alertmanager.sink.TIMEOUT_SECONDS / 2)
            assert b"POST /api/v2/alerts" in connection.recv(1000)
    with late:
        wait_until(lambda: scene.firing(late), "the alert at the late one")


class Shown:
    name, pages = "shown", ()

    def show(self, pages, receipts):
        self.pages = list(pages)
        return {}


@pytest.mark.parametrize(
    ("first_start", "hours_since_its_end", "shown"),
    [(True, None, True), (True, 0, False), (False, 23, True), (False, 25, False)],
)
def test_of_a_backlog_only_the_news_is_shown(first_start, hours_since_its_end, shown):
    owner = Owner("a", [display := Shown()])
    if not first_start:
        owner.turn()
    owner.raises("opened", caught_up=False)
    if hours_since_its_end is not None:
        owner.raises("resolved", caught_up=False)
        owner.time += 3600 * hours_since_its_end
    assert not display.pages
    owner.commit()
    owner.announcer.open(owner.stored)
    owner.turn()
    assert bool(display.pages) == shown


def test_a_worker_that_never_catches_up_still_pages(monkeypatch):
    owner = Owner("a", [display := Shown()])
    owner.raises("opened", caught_up=False)
    monkeypatch.setattr(announcer, "MAX_HELD_SECONDS", 0.0)
    owner.turn(caught_up=False)
    assert display.pages == ["a"]


def test_the_metrics_show_a_short_incident_for_long_enough_and_then_its_end(monkeypatch):
    monkeypatch.setattr(scraped, "time", clock := SimpleNamespace(time=lambda: clock.now, now=START))
    owner, seen = Owner("a", []), []
    owner.announcer.displays.append(metrics := scraped.Scraped(owner.announcer, Style()))
    owner.raises("opened", finding(labels={"a.b": 'c"\n'}), finding(labels={"a.b": 'c"\n'}))
    run_tool("promtool", "check", "metrics", stdin=exposition(metrics))
    owner.raises("resolved")
    for _ in range(4):
        seen.append(
            [list(scrape(metrics, f"streamcpd_incident_{one}", by="incident")) for one in ("series", "resolved")]
        )
        clock.now += scraped.HOLD_SECONDS + 1
        owner.turn()
    assert seen == [[["a"], []], [[], ["a"]], [[], ["a"]], [[], []]]


@pytest.mark.parametrize("over", [False, True])
def test_an_alert_that_is_only_held_is_not_repeated_since_another_replica_may_have_ended_it(over):
    one = delivery.Delivery(None, lease=1800.0)
    one.over, one._told[0] = over, one.post(0.0)
    assert one.is_due(0, delivery.RESEND_SECONDS + 1) == (not over)
