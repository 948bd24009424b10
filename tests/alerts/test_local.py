"""A worker with a state file, and a real Alertmanager."""

import signal
import subprocess
from contextlib import closing

import msgspec
import numpy as np
import pytest

from streamcpd.service.state.file import StateFile
from streamcpd.service.state.records import seal
from tests.alerts.fleet import DAY, MONITOR, rows, values
from tests.alerts.shipped import alertmanager_config
from tests.servers.gateway import Gateway, Webhook
from tests.servers.process import wait_until
from tests.servers.prometheus import Alertmanager
from tests.service.service import Service, run_to_end, write_config
from tests.service.streams import lines


@pytest.fixture
def servers(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Webhook() as webhook, Alertmanager(alertmanager_config(webhook)) as server, Gateway(server.url) as gateway:
        yield server, gateway, webhook


def send(service, some):
    service.popen.stdin.write(lines(some).encode())
    service.popen.stdin.flush()


def test_a_backlog_pages_for_what_goes_on_and_a_kill_while_alertmanager_is_down_loses_nothing(servers, tmp_path):
    (server, gateway, webhook), x = servers, values(7)
    x[3 * DAY : 3 * DAY + 12, 0] *= 10  # long over
    x[6 * DAY - 24 : 6 * DAY, 1, 1] *= 10
    x[6 * DAY + 100 :, 2] = np.nan
    monitor = MONITOR | {"labels": {"team": "shop"}, "annotations": {"runbook_url": "https://wiki"}}
    sinks = [{"type": "alertmanager", "url": gateway.url}, {"type": "stdout", "incidents": True}]
    config = {"source": {"type": "stdin"}, "monitors": [monitor], "sinks": sinks}
    config["state"] = {"path": str(tmp_path / "state")}
    gateway.rule = lambda request: (503, {}, "down")
    with Service(config, tmp_path, "first", stdin=subprocess.PIPE) as first:
        send(first, rows(x, 0, 6 * DAY))
        first.wait_until(lambda: gateway.requests, "an attempt", timeout=300)
        first.stop(signal.SIGKILL)
    notices = [(one["labels"]["host"], one["state"]) for one in first.printed() if one["kind"] == "incident"]
    assert [one for one in notices if one[1] != "updated"] == [
        *(("web-0", "opened"), ("web-0", "resolved"), ("web-1", "opened"))
    ]

    gateway.rule = lambda request: None
    with Service(config, tmp_path, "second", stdin=subprocess.PIPE) as second:
        [alert] = second.wait_until(webhook.alerts, "the alert")
        assert alert["labels"].items() >= {"host": "web-1", "name": "latency", "team": "shop"}.items()
        assert alert["annotations"]["summary"].startswith("web-1: latency ")
        assert alert["annotations"]["runbook_url"] == "https://wiki"
        send(second, rows(x, 6 * DAY))
        second.logged(f"incident {alert['labels']['incident']} resolved, as its series are back")
        second.wait_until(lambda: "web-2: silent. Since" in str(server.alerts()), "the silent host")
    assert {one["labels"]["host"] for one in webhook.alerts()} <= {"web-1", "web-2"}


def test_a_file_pages_for_what_goes_on_at_its_end(servers, tmp_path):
    (server, _, _), x = servers, values(4)
    x[-12:, 3, 0] = 0
    (tmp_path / "in.jsonl").write_text(lines(row | {"rack": f"r{row['host'][-1]}"} for row in rows(x)))
    text = {"type": "stdout", "format": "text"}
    config = {
        "source": {"type": "file", "path": str(tmp_path / "in.jsonl")},
        "monitors": [MONITOR | {"key": ["name", "host", "rack"]}],
        "incidents": {"group_by": "rack"},
        "sinks": [{"type": "alertmanager", "url": server.url}, text, text | {"incidents": True}],
    }
    done = run_to_end("run", write_config(tmp_path / "config.yaml", config))
    assert done.returncode == 0 and done.stdout.count(" opened. r3: ") == 1, done.stdout + done.stderr
    assert [one["labels"]["key"] for one in server.alerts()] == ["requests,web-3,r3"]


def test_alerts_that_the_last_release_left_unsent_are_sent(servers, tmp_path):
    server, _, _ = servers
    labels = {"alertname": "StreamcpdUnusual", "monitor": "fleet", "key": "web-1", "episode": "3"}
    alert = {"labels": labels, "annotations": {"summary": "s"}, "link": "", "until": 1.7e9, "hold": 35.0}
    record = msgspec.msgpack.encode({"of_sinks": [[alert | {"cut_short": True}]]})
    with closing(StateFile(tmp_path / "state")) as file:
        file.write("alerts", {"unsent": seal("unsent", record)})
    config = {"source": {"type": "stdin"}, "monitors": [MONITOR], "state": {"path": str(tmp_path / "state")}}
    with Service(config | {"sinks": [{"type": "alertmanager", "url": server.url}]}, tmp_path, stdin=subprocess.PIPE):
        assert wait_until(server.alerts, "the alert")[0]["labels"] == labels
