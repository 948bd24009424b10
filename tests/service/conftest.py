import shutil
import subprocess

import pytest

from streamcpd.ingest.scanning.warming import compile_scans
from tests.servers.kafka import KafkaBroker
from tests.servers.process import free_port, unavailable
from tests.service.scene import staged
from tests.service.streams import expected, telemetry


def _certificate(folder):
    """A self-signed certificate for 127.0.0.1: the broker's key store, and the file that clients trust."""
    if not shutil.which("keytool"):
        unavailable("Kafka needs Java 17 or later: apt-get install default-jre-headless")
    store = ["-keystore", folder / "broker.p12", "-storepass", "test-store", "-alias", "broker"]
    subject = ["-keyalg", "EC", "-dname", "CN=test", "-ext", "san=ip:127.0.0.1"]
    subprocess.run(["keytool", "-genkeypair", *subject, *store], check=True, capture_output=True)
    subprocess.run(
        ["keytool", "-exportcert", "-rfc", "-file", folder / "ca.pem", *store], check=True, capture_output=True
    )
    return folder / "broker.p12", folder / "ca.pem"


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Also takes ``login``, the client options for TLS and SASL, at ``secure_address``, where permissions apply."""
    expected(telemetry(300))  # compiles the kernels once, and not in every worker
    compile_scans()
    store, authority = _certificate(tmp_path_factory.mktemp("tls"))
    port, password = free_port(), "c0rrect#horse:{battery}"
    modules = "org.apache.kafka.common.security"
    users = f'{modules}.plain.PlainLoginModule required user_worker="{password}";'
    settings = {
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
        "log.cleaner.backoff.ms": 200,
        "ssl.keystore.location": store,
        "ssl.keystore.password": "test-store",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": users,
    }
    with KafkaBroker(settings=settings, listeners={"SASL_SSL": port}) as running:
        running.secure_address = f"127.0.0.1:{port}"
        running.login = {"security_protocol": "SASL_SSL", "ssl_cafile": str(authority), "sasl_mechanism": "PLAIN"}
        running.login |= {"sasl_plain_username": "worker", "sasl_plain_password": password}
        yield running


@pytest.fixture
def scene(broker, tmp_path):
    if not broker.process.running:  # A test that stopped it has failed.
        broker.start()
    with staged(broker, tmp_path) as entered:
        yield entered
