"""The files in deploy/ at work: Kafka, a worker, Prometheus, Alertmanager and a webhook.

Only addresses and waiting times differ from what is shipped.
"""

import json
import os
import re
import sys
import time
from contextlib import ExitStack, closing
from string import Template
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import NewTopic

from tests.alerts.shipped import alertmanager_config
from tests.deploy.files import DEPLOY, load
from tests.servers.gateway import Webhook
from tests.servers.kafka import KafkaBroker
from tests.servers.process import Process, free_port, wait_until
from tests.servers.prometheus import Alertmanager, Prometheus, get, run_tool

pytestmark = pytest.mark.xdist_group("whole-way")

STEPPING_HOST = 'web-1 "eu\\west"'
DASHBOARD = json.loads((DEPLOY / "grafana/streamcpd.json").read_text())
VARIABLES = {"job": ".*", "monitor": ".*", "key": ".*", "__range": "1h", "__rate_interval": "1m"}


def prometheus_config(worker_address, alertmanager_address):
    shipped = load("prometheus/prometheus.yml")
    [job] = shipped["scrape_configs"]
    return {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "prometheus" / name) for name in shipped["rule_files"]],
        "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager_address]}]}]},
        "scrape_configs": [{"job_name": job["job_name"], "static_configs": [{"targets": [worker_address]}]}],
    }


def produce_a_step(broker):
    """Two hosts at 20 ms, of which one goes to 35. The messages are an hour old, as in a backlog."""
    rng, an_hour_ago = np.random.default_rng(0), int(time.time() - 3600) * 1000
    with closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
        for sample in range(2000):
            for host, level in {STEPPING_HOST: 20 if sample < 1000 else 35, "web-2": 20}.items():
                value = json.dumps({"latency_ms": rng.normal(level, 1)}).encode()
                producer.send("telemetry", key=host.encode(), value=value, timestamp_ms=an_hour_ago + sample)
        producer.send("telemetry", key=b"web-2", value=b"not JSON")
        producer.flush()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """The running stack, once the first alert has reached the webhook."""
    folder, address = tmp_path_factory.mktemp("stack"), f"127.0.0.1:{free_port()}"
    config = folder / "streamcpd.yaml"
    config.write_text(yaml.safe_dump(load("streamcpd.yaml") | {"metrics": {"address": address}}))
    with ExitStack() as running:
        start = running.enter_context
        webhook = start(Webhook())
        alertmanager = start(Alertmanager(alertmanager_config(webhook)))
        prometheus = start(Prometheus(prometheus_config(address, alertmanager.address)))
        broker = start(KafkaBroker())
        with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
            admin.create_topics([NewTopic("telemetry", 2, 1)])
        environment = os.environ | {"KAFKA_BOOTSTRAP_SERVERS": broker.address}
        command = [sys.executable, "-m", "streamcpd", "run", "-c", config]
        worker = start(Process(command, folder / "worker.log", env=environment))

        worker.wait_until(lambda: prometheus.query("streamcpd_events_total"), "the first scrape", timeout=300)
        produce_a_step(broker)
        worker.wait_until(webhook.alerts, "an alert at the webhook", timeout=300)
        worker.wait_until(lambda: prometheus.query("sum(streamcpd_rejected_total) == 1"), "the last message")
        yield SimpleNamespace(
            url=f"http://{address}",
            prometheus=prometheus,
            webhook=webhook,
            alertmanager=alertmanager,
            environment=environment,
        )


def test_a_step_in_kafka_pages_with_an_alert_that_tells_it(stack):
    assert {request.path for request in stack.webhook.requests} == {"/on-call"}
    alert = stack.webhook.alerts()[0]
    assert alert["status"] == "firing"
    assert alert["labels"].items() >= {"alertname": "StreamcpdUnusual", "key": STEPPING_HOST}.items()
    told = re.match(
        rf"latency \({re.escape(STEPPING_HOST)}\) 3\d\S*, expected (19|20)\b",
        alert["annotations"]["summary"],
    )
    assert told, alert


def test_a_change_is_shown_with_its_estimates(stack):
    def changes():
        return [
            one for one in stack.prometheus.api("alerts")["alerts"] if one["labels"]["alertname"] == "StreamcpdChange"
        ]

    [alert] = wait_until(changes, "the change's alert")
    pattern = rf"latency of {re.escape(STEPPING_HOST)} changed: mean from (\S+) to (\S+), sd from (\S+) to (\S+)"
    told = re.fullmatch(pattern, alert["annotations"]["summary"])
    assert told, alert
    # Each estimate rests on at least 50 samples of sd 1: 0.6 is over four standard errors.
    assert [float(number) for number in told.groups()] == pytest.approx([20, 35, 1, 1], abs=0.6)


def test_increase_sees_the_first_change(stack):
    assert stack.prometheus.query('increase(streamcpd_events_total{kind="change"}[10m]) > 0')


def test_the_probes_of_the_pod_succeed(stack):
    [container] = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"]["containers"]
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert get(stack.url + container[probe]["httpGet"]["path"])[0] == 200


def test_rules_and_docs_name_the_metrics_that_the_worker_has(stack):
    def names(text):
        return set(re.findall(r"\bstreamcpd_[a-z_]*[a-z]\b", text))

    scraped = get(f"{stack.url}/metrics")[1]
    run_tool("promtool", "check", "metrics", stdin=scraped)
    assert names((DEPLOY / "prometheus/rules.yml").read_text()) <= names(scraped)
    assert names((DEPLOY.parent / "docs/alerting.md").read_text()) == names(scraped)


def test_every_rule_evaluates(stack):
    def health():
        return {rule["health"] for group in stack.prometheus.api("rules")["groups"] for rule in group["rules"]}

    wait_until(lambda: "unknown" not in health(), "each rule's first evaluation")
    assert health() == {"ok"}


@pytest.mark.parametrize("panel", DASHBOARD["panels"], ids=lambda panel: panel["title"])
def test_each_panel_of_the_dashboard_gets_data(stack, panel):
    for target in panel["targets"]:
        query = Template(target["expr"]).substitute(VARIABLES)
        now = time.time()
        assert stack.prometheus.api("query_range", query=query, start=now - 60, end=now, step=1)["result"], query


def test_each_variable_of_the_dashboard_gets_choices(stack):
    choices = {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            query = Template(variable["query"]).substitute(VARIABLES)
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
            choices[variable["name"]] = {labels[label] for labels, _ in stack.prometheus.query(selector)}
    assert choices["job"] == {"streamcpd"}
    assert choices["monitor"] == {"latency"}
    assert STEPPING_HOST in choices["key"]


def test_the_producer_of_the_compose_stack_feeds_the_worker(stack, tmp_path):
    with Process([sys.executable, DEPLOY / "produce.py"], tmp_path / "log", env=stack.environment) as producer:
        producer.wait_until(lambda: stack.prometheus.query('streamcpd_score{key="web-4"}'), "its hosts to be watched")
    assert stack.prometheus.query("sum(streamcpd_rejected_total)") == [({}, 1)]
