"""What can be checked in deploy/ without running it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.deploy.files import DEPLOY, load
from tests.servers.prometheus import run_tool

RULES = [rule for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]
ALERTS = [rule["alert"] for rule in RULES if "alert" in rule]
ALERTMANAGER = DEPLOY / "alertmanager/alertmanager.yml"


def test_prometheus_takes_its_configuration_and_the_rules():
    assert f"{len(RULES)} rules found" in run_tool("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_the_rules_pass_their_tests():
    assert "SUCCESS" in run_tool("promtool", "test", "rules", DEPLOY / "prometheus/rules_test.yml")


def test_every_alert_is_tested_both_firing_and_quiet():
    cases = [case for test in load("prometheus/rules_test.yml")["tests"] for case in test["alert_rule_test"]]
    tested = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert tested == {(alert, firing) for alert in ALERTS for firing in (True, False)}


def test_alertmanager_takes_its_configuration():
    assert "SUCCESS" in run_tool("amtool", "check-config", ALERTMANAGER)


@pytest.mark.parametrize("alert", sorted({*ALERTS, "StreamcpdUnusual"}))
def test_each_alert_goes_to_its_receiver(alert):
    findings = {"StreamcpdUnusual": "on-call", "StreamcpdSeriesStale": "changes"}
    findings |= {"StreamcpdChange": "nobody", "StreamcpdAlarm": "nobody"}
    receiver = run_tool("amtool", "config", "routes", "test", f"--config.file={ALERTMANAGER}", f"alertname={alert}")
    assert receiver.strip() == findings.get(alert, "operators")


def test_the_compose_file_follows_the_specification():
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema=vendor.compose-spec",
        DEPLOY / "compose.yaml",
    ]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_the_compose_file_mounts_what_exists_and_publishes_on_loopback():
    for name, service in load("compose.yaml")["services"].items():
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service.get("volumes", [])), name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", [])), name


def test_the_image_runs_as_a_numbered_user_that_is_not_root():
    # Kubernetes can hold runAsNonRoot only against a number.
    last_stage = (DEPLOY / "Dockerfile").read_text().split("\nFROM ")[-1]
    assert int(re.findall(r"^USER (\d+)", last_stage, re.MULTILINE)[-1]) > 0


@pytest.mark.parametrize("manifest", load("kustomization.yaml")["resources"])
def test_a_manifest_follows_the_kubernetes_schema(manifest):
    resource = load(manifest)
    assert kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), strict=True)


def test_the_pod_gets_the_configuration_where_the_image_looks_for_it():
    [command] = re.findall(r"^CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    config = Path(json.loads(command)[-1])
    pod = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
    [container] = pod["containers"]
    [mount] = [mount for mount in container["volumeMounts"] if mount["mountPath"] == str(config.parent)]
    [volume] = [volume for volume in pod["volumes"] if volume["name"] == mount["name"]]
    generated = {item["name"]: item for item in load("kustomization.yaml")["configMapGenerator"]}

    assert generated[volume["configMap"]["name"]]["files"] == [config.name]
    assert load(config.name)["metrics"]["address"] == f"0.0.0.0:{container['ports'][0]['containerPort']}"
    literals = generated[container["envFrom"][0]["configMapRef"]["name"]]["literals"]
    needed = re.findall(r"\$\{(\w+)\}", yaml.safe_dump(load(config.name)))
    assert needed == [literal.split("=")[0] for literal in literals]


def test_a_change_of_config_stops_all_workers_before_it_starts_any():
    assert load("kubernetes/deployment.yaml")["spec"]["strategy"] == {"type": "Recreate"}
    # Only a new name for the config makes Kubernetes replace the pods at all.
    assert "disableNameSuffixHash" not in (DEPLOY / "kustomization.yaml").read_text()
