"""One job on a real cluster lives through a failure, a stop, a rescaling and a drain."""

import json
import sys
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaProducer
from pyflink.common import Configuration, Duration, SimpleStringSchema, Types, WatermarkStrategy
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.datastream.connectors import DeliveryGuarantee, kafka
from pyflink.java_gateway import get_gateway

from streamcpd import Incidents, Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.flink import DetectChanges
from tests.embedding.topics import START_MS, Topic, by_key, latencies, latency_events
from tests.flink.cluster import HOME, FlinkCluster
from tests.flink.streams import DETECTORS, DISORDER_MS, monitor_events, outline, records
from tests.servers.process import CACHE, Process, wait_until

ROOT = Path(__file__).parents[2]
GROUP = "operator"
NAMES = ("samples", "clicks")  # One takes records as they arrive, the other waits for timers.


def connector():
    (jar,) = (CACHE / "flink").glob("flink-sql-connector-kafka-*.jar")
    return jar


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with FlinkCluster(tmp_path_factory.mktemp("cluster"), slots=3) as cluster:
        yield cluster


def environment(cluster, folder, parallelism, savepoint):
    settings = {
        "execution.target": "remote",
        "rest.address": "127.0.0.1",
        "rest.port": cluster.port,
        "python.executable": sys.executable,
        "parallelism.default": parallelism,
        "execution.checkpointing.interval": "1 s",
        "execution.checkpointing.dir": (folder / "checkpoints").as_uri(),
        "restart-strategy.type": "fixed-delay",
        "restart-strategy.fixed-delay.attempts": 1,
        "restart-strategy.fixed-delay.delay": "0 s",
        "python.fn-execution.bundle.size": 5000,
        "python.fn-execution.bundle.time": 200,
        **({"execution.state-recovery.path": savepoint} if savepoint else {}),
    }
    config = Configuration()
    for name, value in settings.items():
        config.set_string(name, str(value))
    # Outside `flink run`, get_execution_environment gives a mini cluster whatever the target.
    remote = get_gateway().jvm.org.apache.flink.streaming.api.environment.StreamExecutionEnvironment
    env = StreamExecutionEnvironment(remote(config._j_configuration))
    env.add_jars(*(jar.as_uri() for jar in (connector(), *HOME.glob("opt/flink-python-*.jar"))))
    return env


def submit(cluster, inputs, outputs, folder, parallelism, savepoint=None):
    """One operator for each detector. Messages are [detector, key, value]."""
    env, failed = environment(cluster, folder, parallelism, savepoint), folder / "failed"

    def encode(event, name):
        # After the operator, so that its Python side has by then seen more than the last checkpoint holds.
        if (name, event.key, event.kind) == ("samples", "key-3", "change") and not failed.exists():
            failed.touch()
            raise RuntimeError("the failure that the test asks for")
        return json.dumps([name, event.to_dict()])

    source = kafka.KafkaSource.builder().set_bootstrap_servers(inputs.address).set_topics(inputs.name)
    source = source.set_group_id(GROUP).set_value_only_deserializer(SimpleStringSchema()).build()
    watermarks = WatermarkStrategy.for_bounded_out_of_orderness(Duration.of_millis(DISORDER_MS))
    messages = env.from_source(source, watermarks, "inputs").uid("inputs").map(json.loads)
    branches = [
        messages.filter(lambda message, name=name: message[0] == name)
        .key_by(lambda message: message[1], Types.STRING())
        .process(DetectChanges(DETECTORS[name], value=lambda message: message[2]))
        .uid(name)
        .map(lambda event, name=name: encode(event, name), Types.STRING())
        for name in NAMES
    ]
    serializer = kafka.KafkaRecordSerializationSchema.builder().set_topic(outputs.name)
    sink = kafka.KafkaSink.builder().set_bootstrap_servers(outputs.address)
    sink.set_record_serializer(serializer.set_value_serialization_schema(SimpleStringSchema()).build())
    sink.set_delivery_guarantee(DeliveryGuarantee.EXACTLY_ONCE).set_transactional_id_prefix(GROUP)
    sink.set_property("transaction.timeout.ms", "600000")
    branches[0].union(*branches[1:]).sink_to(sink.build()).uid("outputs").set_parallelism(1)
    return env.execute_async()


def arrivals():
    """The records of both detectors in one stream, as messages in three parts that end at seconds 400 and 800."""
    messages = []
    for name in NAMES:
        latest = 0
        for key, timestamp, value in records(name):
            latest = max(latest, timestamp)
            messages.append((latest, (key, timestamp, [name, key, value])))
    parts = [[], [], []]
    for latest, message in sorted(messages, key=lambda pair: pair[0]):
        parts[min(2, (latest - START_MS) // 400_000)].append(message)
    return parts


def feed(cluster, job, inputs, messages):
    """Returns once a checkpoint holds the messages and Kafka no longer does."""

    ended = job.get_job_execution_result()

    def checkpointed():
        cluster.supervise()
        assert not ended.done(), ended.result()
        return inputs.is_committed_by(GROUP)

    inputs.write(messages)
    wait_until(checkpointed, "a checkpoint of all the input", timeout=300, interval=0.2)
    inputs.delete_records()


def stop(job, folder, *, drain):
    # PyFlink's stop_with_savepoint calls a Java method that Flink 2 no longer has.
    canonical = get_gateway().jvm.org.apache.flink.core.execution.SavepointFormatType.CANONICAL
    savepoint = job._j_job_client.stopWithSavepoint(drain, (folder / "savepoints").as_uri(), canonical).get()
    job.get_job_execution_result().result()
    return savepoint


@pytest.fixture(scope="module")
def output(broker, cluster, tmp_path_factory):
    """What a reader of committed messages has seen before the drain, and after it."""
    folder = tmp_path_factory.mktemp("flink")
    first, second, third = arrivals()
    with Topic(broker, "inputs", partitions=3) as inputs, Topic(broker, "outputs", partitions=1) as outputs:
        job = submit(cluster, inputs, outputs, folder, parallelism=2)
        feed(cluster, job, inputs, first)
        assert not (folder / "failed").exists()
        feed(cluster, job, inputs, second)
        assert (folder / "failed").exists()
        job = submit(cluster, inputs, outputs, folder, parallelism=3, savepoint=stop(job, folder, drain=False))
        feed(cluster, job, inputs, third)
        before_the_drain = outputs.read()
        stop(job, folder, drain=True)
        return before_the_drain, outputs.read()


@pytest.mark.parametrize("name", NAMES)
def test_events_equal_a_monitors_across_a_failure_and_a_rescaling(name, output):
    expected = monitor_events(name)
    assert len({event["key"] for event in expected if event["kind"] == "change"}) >= 5
    assert by_key(event for detector, event in output[1] if detector == name) == expected


def test_timers_report_a_silent_key_while_the_job_runs(output):
    events = [event for name, event in output[0] if (name, event["key"]) == ("clicks", "key-3")]
    assert [event["kind"] for event in events] == ["alarm", "change"]
    assert events[1]["after"]["rate"] < 0.2 < 1 < events[1]["before"]["rate"]


def test_the_example_job_goes_from_kafka_to_kafka_when_submitted_as_deploy_says(broker, cluster, tmp_path):
    messages = latencies()
    for _, _, sample in messages[8 * 300 : 8 * 350 : 8]:  # an outage of web-0
        sample["latency_ms"] += 100
    expected = latency_events(messages, flush=True)
    assert [event["kind"] for event in expected].count("change") >= 8
    command = [HOME / "bin/flink", "run", "--parallelism", 2]
    command += ["--jobmanager", f"127.0.0.1:{cluster.port}"]
    command += ["-D", f"execution.checkpointing.dir={tmp_path.as_uri()}", "--jarfile", connector()]
    command += ["--pyClientExecutable", sys.executable, "--pyExecutable", sys.executable]
    command += ["--python", ROOT / "examples/flink_job.py", "--bootstrap-servers", broker.address, "--bounded"]
    command += ["--incidents", "incidents"]
    with (
        Topic(broker, "telemetry", partitions=2) as inputs,
        Topic(broker, "changes", partitions=1) as outputs,
        Topic(broker, "incidents", partitions=1) as incidents,
    ):
        with closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
            producer.send(inputs.name, None, b"web-0", timestamp_ms=START_MS).get(30)  # a tombstone
        inputs.write([("web-0", START_MS, b"not JSON"), ("web-0", START_MS, b"\xff"), *messages])
        with Process(command, tmp_path / "log") as job:
            assert job.popen.wait(300) == 0, job.output()
        assert by_key(outputs.read()) == expected
        hosts, stamps, samples = zip(*messages, strict=True)
        library = Incidents(Monitor(MeanVariance()), labels=lambda host: {"__name__": "latency_ms", "host": host})
        notices = library.update_many(hosts, [one["latency_ms"] for one in samples], [ms / 1000 for ms in stamps])
        assert (notices[0].labels["host"], notices[0].state) == ("web-0", "opened")
        assert outline(incidents.read()) == outline(notice.to_dict() for notice in notices)


def test_the_example_job_does_not_start_without_a_folder_for_checkpoints(broker, tmp_path, monkeypatch):
    monkeypatch.delenv("PYFLINK_GATEWAY_DISABLED", raising=False)  # Jobs that ran in this process have set it.
    command = [sys.executable, ROOT / "examples/flink_job.py", "--connector", connector(), "--bounded"]
    with Process([*command, "--bootstrap-servers", broker.address], tmp_path / "log") as job:
        assert job.popen.wait(120) != 0
        assert "execution.checkpointing.dir" in job.output()
