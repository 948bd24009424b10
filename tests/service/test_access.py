"""TLS, SASL and permissions on a real broker, and what ``streamcpd check`` says of one."""

import json
import os
import re
from pathlib import Path

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from tests.service.service import run_to_end, write_config
from tests.service.streams import LATENCY, by_series, expected, telemetry

pytestmark = pytest.mark.xdist_group("service-state-topic")

MANUAL = Path(__file__).resolve().parents[2] / "docs/operating.md"


def secure(scene, monitors=(LATENCY,), **changes):
    client = scene.broker.login | {"sasl_plain_password": "${PASSWORD}"} | changes
    return scene.config(monitors, source={"bootstrap_servers": scene.broker.secure_address}, client=client)


def permit(scene, but=None):
    """Grants what the manual says that a worker needs, and no more."""
    literal, prefixed = ACLResourcePatternType.LITERAL, ACLResourcePatternType.PREFIXED
    resources = {
        "Input topics": (ResourceType.TOPIC, scene.input, literal),
        "Topics with the prefix `GROUP-`": (ResourceType.TOPIC, f"{scene.group}-", prefixed),
        "Sink and dead-letter topics": (ResourceType.TOPIC, scene.output, literal),
        "The group": (ResourceType.GROUP, scene.group, literal),
        "Transactional ids with the prefix `GROUP-`": (ResourceType.TRANSACTIONAL_ID, f"{scene.group}-", prefixed),
    }
    rules, table = [], MANUAL.read_text().partition("A worker needs:")[2]
    for name, resource in resources.items():
        [row] = re.findall(rf"^\| {name} \|(.*)", table, re.MULTILINE)
        for word in re.findall(r"[A-Z]\w+", row) if name != but else ():
            operation = ACLOperation[word.replace("Configs", "_Configs").upper()]
            rules.append(ACL("User:worker", "*", operation, ACLPermissionType.ALLOW, ResourcePattern(*resource)))
    assert not scene.admin.create_acls(rules)["failed"]


def check(scene, config):
    path = write_config(scene.folder / "check.yaml", config)
    return run_to_end("check", path, env=os.environ | {"PASSWORD": scene.broker.login["sasl_plain_password"]})


def test_tls_and_sasl_with_the_manuals_permissions_and_the_password_in_no_log(scene):
    rows, password = telemetry(600), scene.broker.login["sasl_plain_password"]
    scene.group += "-secure"  # whose prefix does not cover the input and the output
    permit(scene)
    scene.create()
    scene.produce(rows)
    scene.producer.send(scene.input, json.dumps({"host": "a", "ts": 1, "ms": password}).encode()).get(30)
    config = secure(scene, [LATENCY, LATENCY | {"name": "moved", "repartition": True}])
    worker = scene.start(config, arguments=["--verbose"], env=os.environ | {"PASSWORD": password})
    scene.catch_up(worker, scene.input, f"{scene.group}-repartition")
    assert worker.stop() == 0
    assert by_series(scene.events(), "latency") == by_series(scene.events(), "moved") == expected(rows)
    assert "ms is '***', not a number" in worker.output() and password not in worker.output()

    refused = scene.start(secure(scene), arguments=["--verbose"], env=os.environ | {"PASSWORD": "wr0ng-guess"})
    assert refused.popen.wait(120) == 2
    assert "check the SASL user and password" in refused.output() and "wr0ng-guess" not in refused.output()


@pytest.mark.parametrize("missing", ["Input topics", "The group", "Transactional ids with the prefix `GROUP-`"])
def test_a_missing_permission_is_named_and_not_waited_for(scene, missing):
    scene.group += "-secure"
    permit(scene, but=missing)
    scene.create()
    worker = scene.start(secure(scene), env=os.environ | {"PASSWORD": scene.broker.login["sasl_plain_password"]})
    assert worker.popen.wait(120) == 2
    assert re.search("AuthorizationFailed.*lists the permissions", worker.output())


def test_check_tries_the_broker_and_the_topics_and_creates_nothing(scene):
    permit(scene)
    login = scene.broker.login["sasl_plain_password"]
    scene.admin.alter_user_scram_credentials([UserScramCredentialUpsertion("worker", "SCRAM-SHA-512", login)])
    missing = check(scene, scene.config())
    assert (missing.returncode, f"the topic {scene.input} does not exist" in missing.stderr) == (2, True)

    scene.create(partitions=2)
    scene.produce(telemetry(10))
    good = check(scene, secure(scene, sasl_mechanism="SCRAM-SHA-512"))
    assert good.returncode == 0, good.stderr
    assert f"topic {scene.input}: 2 partitions, kept for 7 days" in good.stdout
    assert "finds 60 inputs for 6 series" in good.stdout and f"topic {scene.state}: will be created" in good.stdout
    assert [topic for topic in scene.admin.list_topics() if topic.startswith(f"{scene.group}-")] == [scene.input]

    misspelt = check(scene, scene.config([LATENCY | {"value": "millis"}]))
    assert (misspelt.returncode, "millis is missing" in misspelt.stderr) == (2, True)

    plain = check(scene, scene.config(client=scene.broker.login | {"security_protocol": None}))  # It would connect.
    assert plain.returncode == 2 and "Set security_protocol: SASL_SSL" in plain.stderr
    untrusted = check(scene, secure(scene, ssl_cafile=None, bootstrap_timeout_ms=1500))
    assert untrusted.returncode == 2 and re.search("cannot connect.*certificate", untrusted.stderr), untrusted.stderr
