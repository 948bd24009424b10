"""Topics that grow, are made anew or have no id, with the client's default settings."""

import signal

import pytest
from kafka import KafkaProducer, errors
from kafka.future import Future

from streamcpd.config import Config
from streamcpd.errors import InputError
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.failures import refuse_lasting
from streamcpd.service.kafka.start import pin_start
from streamcpd.service.kafka.topics import Topology, describe, prepare_topics
from streamcpd.service.kafka.workarounds import notice_partitions
from tests.servers.process import wait_until
from tests.service.streams import by_series, expected, telemetry

pytestmark = pytest.mark.xdist_group("service-topics")


def of_host(number, rows):
    return [row for row in rows if row["host"] == f"web-{number}"]


def grow(scene, partitions):
    scene.admin.create_partitions({scene.input: partitions})
    wait_until(lambda: len(scene.partitions(scene.input)) == partitions, "the new partitions")
    scene.producer = scene.connect(KafkaProducer, linger_ms=5)


def delete(scene, topic):
    scene.admin.delete_topics([topic])
    wait_until(lambda: topic not in scene.admin.list_topics(), "the deletion")


def test_added_partitions_are_read_from_their_start_though_the_group_began_at_the_latest(scene):
    rows, config = telemetry(600, hosts=3), scene.config(source={"start": "latest"})
    scene.create()
    scene.produce(row | {"host": "past-0"} for row in of_host(0, rows))
    worker = scene.start(config).wait_until_ready()
    scene.produce(of_host(0, rows))
    scene.catch_up(worker)  # Its producer now knows the state topic, with one partition.

    worker.popen.send_signal(signal.SIGSTOP)  # so that the messages are there before it hears of the partition
    grow(scene, 2)
    scene.produce(of_host(1, rows))
    worker.popen.send_signal(signal.SIGCONT)
    scene.catch_up(worker)
    assert worker.stop() == 0
    assert worker.output().count("restored") == 2, "the first partition went on undisturbed"

    # No worker runs, and for so long that the broker forgets the group.
    grow(scene, 3)
    assert scene.admin.delete_groups([scene.group]) == {scene.group: "OK"}
    scene.run_through(of_host(2, rows), config)
    assert by_series(scene.events()) == expected(rows)


def test_start_latest_holds_for_a_partition_that_is_taken_up_later_than_the_others(scene):
    rows = telemetry(1200, hosts=2)
    scene.create(partitions=2)
    scene.produce(rows[:1200])
    config = scene.config(source={"start": "latest"})
    # The first worker gets as far as to note where the topic ends.
    topology, cluster = Topology(Config.model_validate(config)), Cluster([scene.broker.address], {})
    prepare_topics(scene.admin, topology)
    with cluster.consumer(group_id=scene.group) as consumer:
        scene.ask(lambda admin: pin_start(admin, consumer, topology, scene.input, 2))
    assert "afresh" not in scene.run_through(rows[1200:], config).output()
    assert by_series(scene.events()) == expected(rows[1200:])


def test_a_topic_that_is_made_anew_and_refilled_between_two_fetches_is_read_whole_and_once(scene):
    old, new = telemetry(300, hosts=2), [row | {"ts": row["ts"] + 10_000} for row in telemetry(900, hosts=2, seed=1)]
    scene.create()
    scene.produce(old)
    worker = scene.start()
    scene.catch_up(worker)
    before = len(scene.events())

    worker.popen.send_signal(signal.SIGSTOP)
    delete(scene, scene.input)
    scene.create()
    scene.produce(new, producer=scene.connect(KafkaProducer, linger_ms=5))
    worker.popen.send_signal(signal.SIGCONT)
    scene.catch_up(worker)
    assert worker.stop() == 0
    assert "the topic was deleted and made anew, so all its series start afresh at offset 0" in worker.output()
    assert by_series(scene.events()[before:]) == expected(new)


def test_deleted_topics_are_not_made_anew_with_the_brokers_defaults(scene):
    rows = telemetry(600, hosts=2)
    scene.create(partitions=2)
    scene.produce(rows[:200])
    worker = scene.start()
    scene.catch_up(worker)
    scene.admin.delete_topics([scene.state])
    worker.logged(r"\[1\]: its state is gone")
    scene.produce(rows[200:])
    scene.catch_up(worker)
    assert describe(scene.admin, scene.state).policy == "compact"
    assert by_series(scene.events()) == expected(rows[200:])

    scene.producer.close()  # which would create it
    scene.admin.delete_topics([scene.input])
    worker.logged(f"the topic {scene.input} does not exist yet")
    assert scene.input not in scene.admin.list_topics()


def test_a_topic_whose_id_is_unknown_is_the_same_topic(scene):
    rows, without_ids = telemetry(1200), scene.config(client={"api_version": 2.7})
    scene.create()
    with Cluster([scene.broker.address], {"api_version": (2, 7)}).admin() as admin:
        assert describe(admin, scene.input).id == "" != describe(scene.admin, scene.input).id
    for part, config in enumerate([without_ids, None, without_ids]):
        assert "afresh" not in scene.run_through(rows[part * 2400 : part * 2400 + 2400], config).output()
    assert by_series(scene.events()) == expected(rows)

    # The id that was known in between has been kept.
    delete(scene, scene.input)
    scene.create()
    scene.start().logged("the topic was deleted and made anew")


def test_a_join_completes_however_short_the_polls(scene):
    scene.create()
    with Cluster([scene.broker.address], {}).consumer(group_id=scene.group, auto_offset_reset="earliest") as consumer:
        consumer.subscribe([scene.input])
        wait_until(lambda: consumer.poll(1) or len(consumer.assignment()) == 1, "the partition", timeout=60)
        grow(scene, 2)
        notice_partitions(consumer, scene.input, 2)
        wait_until(lambda: consumer.poll(1) or len(consumer.assignment()) == 2, "the new partition", timeout=60)


def test_an_admin_call_that_never_ends_is_given_up(scene, monkeypatch):
    with Cluster([scene.broker.address], {"request_timeout_ms": 1000}).admin() as admin:
        monkeypatch.setattr(admin._manager, "send", lambda *request, **options: Future())
        with pytest.raises(errors.KafkaTimeoutError):
            describe(admin, scene.input)


def test_a_missing_topic_is_waited_for_whatever_its_name(scene):
    scene.input = "CardAuthorizations"
    worker = scene.start()
    worker.logged("the topic CardAuthorizations does not exist yet. Trying again")
    scene.create()
    worker.wait_until_ready()


@pytest.mark.parametrize(
    "error",
    [
        errors.TopicAuthorizationFailedError("t"),
        errors.KafkaError("Cannot perform send", errors.KafkaError(errors.GroupAuthorizationFailedError())),
        errors.KafkaError(f"we are in an error state: {errors.TransactionalIdAuthorizationFailedError()}"),
    ],
)
def test_an_error_is_known_also_where_the_producer_wraps_or_quotes_it(error):
    with pytest.raises(InputError, match="lists the permissions"):
        refuse_lasting(error, "kafka:9092")


@pytest.mark.parametrize("name", ["TopicAuthorizationFailedError", "InvalidTopics", "UnsupportedVersion"])
@pytest.mark.parametrize("kind", [errors.KafkaError, errors.UnknownTopicOrPartitionError, errors.KafkaTimeoutError])
def test_a_name_in_an_error_does_not_make_it_another(kind, name):
    assert refuse_lasting(kind(f"no leader for {name}"), "kafka:9092") is None
