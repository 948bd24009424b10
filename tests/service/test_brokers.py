"""Three brokers and one, with Kafka's default replication and the client's default settings."""

import re

import pytest

from streamcpd.service.kafka.topics import STATE_SETTINGS, describe
from streamcpd.service.kafka.workarounds import Network
from tests.servers.kafka import DEFAULT_REPLICATION, KafkaBroker, KafkaCluster
from tests.servers.process import free_port
from tests.service.cluster import roll, transaction_coordinator
from tests.service.scene import staged
from tests.service.service import run_to_end, write_config
from tests.service.streams import by_series, expected, telemetry

pytestmark = pytest.mark.xdist_group("service-brokers")


def check(scene):
    return run_to_end("check", write_config(scene.folder / "check.yaml", scene.config()))


def test_three_brokers_through_a_rolling_restart_and_a_killed_coordinator(tmp_path):
    rows = telemetry(6000, every=100)
    wanted = expected(rows)
    with KafkaCluster() as cluster, staged(cluster, tmp_path) as scene:
        scene.create(partitions=3, replicas=3)
        worker = scene.start().wait_until_ready()
        assert [describe(scene.admin, topic).replicas for topic in (scene.state, scene.output)] == [3, 3]
        with scene.trickling(rows, a_second=100):
            scene.progresses(worker)
            roll(scene)  # Each leader and each coordinator stops in its turn.
            scene.progresses(worker)
            assert worker.output().count("was given") == 1, "it kept its partitions, and replayed nothing"
            transaction_coordinator(scene).process.kill()
            scene.progresses(worker)
        scene.catch_up(worker)
        assert by_series(scene.events()) == wanted

        scene.group += "-frail"
        scene.create(f"{scene.group}-{scene.input}-state", partitions=3, **STATE_SETTINGS)
        assert "has 1 replica and its input has 3" in check(scene).stdout


def test_a_broker_that_has_left_the_metadata_is_only_not_ready():
    """Any other answer makes the producer drop the transactional request in hand, and wait for it."""
    network = Network(bootstrap_servers=f"127.0.0.1:{free_port()}")
    try:
        assert (network.ready(2), network.await_ready(2, timeout_ms=100)) == (False, False)
    finally:
        network.close()


def test_one_broker_with_the_default_replication_is_named_by_check_and_by_run(tmp_path):
    with KafkaBroker(settings=DEFAULT_REPLICATION) as broker, staged(broker, tmp_path) as scene:
        scene.create()
        cause = "transaction.state.log.replication.factor is 3 and offsets.topic.replication.factor is 3, but only 1"
        worker, checked = scene.start(), check(scene)
        assert (checked.returncode, cause in checked.stderr, "ready" in checked.stdout) == (2, True, False)
        worker.logged(re.escape(cause))
        assert worker.get("/readyz")[0] == 503
