"""A broker that is set up as managed ones are: OAuth, mutual TLS, and a policy on the settings of topics."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from streamcpd.config.model import KafkaSink
from streamcpd.service.kafka.failures import KafkaUnavailable
from streamcpd.service.kafka.oauth import ClientCredentials
from streamcpd.service.kafka.topics import describe
from tests.servers.kafka import JARS, KafkaBroker, fetch
from tests.servers.oauth import TokenEndpoint, openssl
from tests.servers.process import free_port, unavailable
from tests.service.service import run_to_end, write_config
from tests.service.streams import by_series, expected, telemetry

pytestmark = pytest.mark.xdist_group("service-managed")

POLICY = Path(__file__).resolve().parents[1] / "servers/ManagedPolicy.java"
KEY_PASSWORD = "key-passw0rd"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Self-signed certificates and their keys. The broker trusts the worker's, whose key is encrypted."""
    if not (shutil.which("openssl") and shutil.which("javac")):
        unavailable("These tests need: apt-get install openssl default-jdk-headless")
    folder = tmp_path_factory.mktemp("managed")
    for name in ("broker", "worker", "stranger"):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", folder / f"{name}.key"]
        key += ["-passout", f"pass:{KEY_PASSWORD}"] if name == "worker" else ["-nodes"]
        subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        openssl("req", "-x509", *key, *subject, "-out", folder / f"{name}.pem")
    (folder / "store.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.pem").read_text())
    return folder


@pytest.fixture(scope="module")
def running_endpoint(files):
    with TokenEndpoint(files) as running:
        yield running


@pytest.fixture
def endpoint(running_endpoint):
    running_endpoint.reset()
    return running_endpoint


@pytest.fixture(scope="module")
def broker(files, running_endpoint):
    expected(telemetry(300))  # compiles the kernels once, and not in every worker
    fetch()
    subprocess.run(["javac", "-proc:none", "-cp", f"{JARS}/*", "-d", files, POLICY], check=True)
    ports, keys = {"SSL": free_port(), "SASL_SSL": free_port()}, running_endpoint.jwks.as_uri()
    module, listener = "org.apache.kafka.common.security.oauthbearer.OAuthBearer", "listener.name.sasl_ssl.oauthbearer"
    settings = {
        "create.topic.policy.class.name": "ManagedPolicy",
        **{"ssl.keystore.type": "PEM", "ssl.keystore.location": files / "store.pem"},
        **{"ssl.truststore.type": "PEM", "ssl.truststore.location": files / "worker.pem"},
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "sasl.oauthbearer.jwks.endpoint.url": keys,
        "sasl.oauthbearer.expected.audience": running_endpoint.audience,
        "sasl.oauthbearer.clock.skew.seconds": 0,
        "connections.max.reauth.ms": 3_600_000,  # Without it, a connection outlives its token.
        f"{listener}.sasl.jaas.config": f"{module}LoginModule required;",
        f"{listener}.sasl.server.callback.handler.class": f"{module}ValidatorCallbackHandler",
    }
    allowed = [f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"]
    with KafkaBroker(settings=settings, listeners=ports, plugins=files, jvm_options=allowed) as running:
        running.ports = ports
        yield running


def certificate(files, name="worker"):
    client = {"security_protocol": "SSL", "ssl_cafile": str(files / "broker.pem"), "ssl_password": KEY_PASSWORD}
    return client | {"ssl_certfile": str(files / f"{name}.pem"), "ssl_keyfile": str(files / f"{name}.key")}


def credentials(files, endpoint):
    client = {"security_protocol": "SASL_SSL", "ssl_cafile": str(files / "broker.pem"), "sasl_mechanism": "OAUTHBEARER"}
    oauth = {"token_url": endpoint.url, "client_id": endpoint.client, "client_secret": endpoint.secret}
    oauth |= {"scope": "read write", "audience": endpoint.audience, "extensions": {"logicalCluster": "lkc-1"}}
    return client | {f"sasl_oauth_{name}": value for name, value in oauth.items()}


def config_with(scene, client):
    address = f"127.0.0.1:{scene.broker.ports[client['security_protocol']]}"
    return scene.config(source={"bootstrap_servers": address}, client=client)


def refusal(scene, client):
    done = run_to_end("check", write_config(scene.folder / "check.yaml", config_with(scene, client)))
    assert done.returncode == 2, done.stdout + done.stderr
    return done.stderr


@pytest.mark.parametrize("way", ["invalid", "policy"])
def test_refused_segment_settings_leave_compaction_alone(scene, way):
    rows = telemetry(300)
    scene.group += f"-{way}"
    scene.create()
    assert re.search(r"refuses the settings of \S+ \(segment\.", scene.run_through(rows).output())
    assert describe(scene.admin, f"{scene.group}-{scene.input}-state").policy == "compact"
    assert by_series(scene.events()) == expected(rows)


def test_a_cluster_without_compaction_is_named_and_not_waited_for(scene):
    scene.group += "-never"
    scene.create()
    worker = scene.start()
    assert worker.popen.wait(120) == 2
    assert "(this tier has no compaction). Create it yourself with cleanup.policy=compact" in worker.output()


def test_mutual_tls(scene, files):
    rows = telemetry(300)
    scene.create()
    scene.run_through(rows, config_with(scene, certificate(files)))
    assert by_series(scene.events()) == expected(rows)
    assert re.search("(?i)cannot connect.*certificate", refusal(scene, certificate(files, "stranger")))


def test_oauth_outlasts_its_tokens_and_shows_no_secret(scene, files, endpoint):
    rows, endpoint.lifetime, endpoint.answer = telemetry(600), 3, (503, b"<html>")
    scene.create()
    worker = scene.start(config_with(scene, credentials(files, endpoint)), arguments=["--verbose"])
    worker.logged(r"the token endpoint at \S+ answers 503. Trying again")
    endpoint.answer = None
    with scene.trickling(rows, a_second=200):
        worker.wait_until(lambda: len(endpoint.tokens) >= 4, "the first tokens to expire")
    scene.catch_up(worker)
    assert by_series(scene.events()) == expected(rows)
    assert worker.output().count("was given") == 1, "no renewal cost it its session"
    assert endpoint.forms[0] == {"grant_type": "client_credentials", "scope": "read write", "audience": "kafka"}
    assert not any(secret in worker.output() for secret in [endpoint.secret, *endpoint.tokens])


def test_a_login_that_the_endpoint_or_the_broker_refuses_is_named(scene, files, endpoint):
    client = credentials(files, endpoint)
    said = refusal(scene, client | {"sasl_oauth_client_secret": "wr0ng"})
    assert re.search(r"answers 401 \(invalid_client Unknown client\).*OAuth credentials", said) and "wr0ng" not in said
    assert re.search("invalid_token.*OAuth credentials", refusal(scene, client | {"sasl_oauth_audience": "another"}))


@pytest.mark.parametrize("body", [b"<html>", {}, {"access_token": "a\x01b"}, {"access_token": "a", "expires_in": []}])
def test_an_answer_that_is_no_token(files, endpoint, body):
    endpoint.answer = 200, body
    with pytest.raises(KafkaUnavailable, match="gives no token"):
        ClientCredentials(credentials(files, endpoint)).token()


def test_a_token_is_shared_and_lasts_through_an_outage_of_the_endpoint(files, endpoint, monkeypatch):
    now, tokens = [0.0], ClientCredentials(credentials(files, endpoint))
    monkeypatch.setattr("streamcpd.service.kafka.oauth.time", type("Clock", (), {"time": lambda: now[0]}))
    assert [tokens.token(), tokens.token()] == endpoint.tokens * 2
    now[0], endpoint.answer = 3000, (500, {})
    assert [tokens.token()] == endpoint.tokens
    now[0] = 3600
    with pytest.raises(KafkaUnavailable, match="answers 500"):
        tokens.token()


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sasl_oauth_client_secret": None}, "SASL needs sasl_oauth_client_secret"),
        ({"sasl_oauth_token_url": "login.example.com/token"}, "must be like https://"),
        ({"sasl_oauth_extensions": {"pool": "a\x01auth=b"}}, "sasl_oauth_extensions must map"),
        ({"sasl_oauth_extensions": "pool=a"}, "sasl_oauth_extensions must map"),
        ({"sasl_mechanism": "GSSAPI"}, r"pip install .\.\[kerberos\]"),
        ({"sasl_mechanism": "AWS_MSK_IAM"}, r"pip install .\.\[msk\]"),
        ({"sasl_mechanism": "AWS_MSK_IAM", "security_protocol": "SASL_PLAINTEXT"}, "needs security_protocol: SASL_SSL"),
        ({"ssl_password": None}, "needs the right ssl_password"),
        ({"ssl_certfile": None}, "ssl_keyfile needs ssl_certfile"),
        ({"ssl_cafile": __file__}, "holds no certificate"),
    ],
)
def test_a_login_that_cannot_work_is_refused_with_the_config(files, endpoint, monkeypatch, changes, complaint):
    for package in ("gssapi", "botocore"):
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ValidationError, match=complaint):
        KafkaSink(type="kafka", topic="out", client=certificate(files) | credentials(files, endpoint) | changes)
