"""A Flink job: latencies from one Kafka topic in, their changes out to another, exactly once.

With --incidents, it also writes notices of what deserves a person to a third.

Messages are JSON such as {"host": "web-1", "latency_ms": 20.5}, and their time is the Kafka timestamp.
deploy/flink/README.md says how to submit it.
"""

import argparse
import json
import logging
from pathlib import Path

import msgspec
from pyflink.common import Configuration, Duration, SimpleStringSchema, Types, WatermarkStrategy
from pyflink.common.serialization import ByteArraySchema
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.datastream.connectors import DeliveryGuarantee
from pyflink.datastream.connectors.kafka import (
    KafkaOffsetResetStrategy,
    KafkaOffsetsInitializer,
    KafkaRecordSerializationSchema,
    KafkaSink,
    KafkaSource,
)

from streamcpd.detectors import MeanVariance
from streamcpd.flink import DetectChanges, FindSignals, PageIncidents

SETTINGS = {
    # Each bundle costs one round trip to Flink's state for every key in it, so the default of 1,000 records is slow.
    "python.fn-execution.bundle.size": "100000",
    "python.state.cache-size": "40000",  # Twice the series of a subtask.
    # Makes Flink ask for a folder. Without one it keeps 5 MB of state, and restarts for ever once there is more.
    "execution.checkpointing.storage": "filesystem",
}


def decode(message):
    try:
        sample = msgspec.json.decode(message)
        yield str(sample["host"]), float(sample["latency_ms"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        logging.warning("skipped %.200r: %r", message, error)


def source(options):
    builder = (
        KafkaSource.builder()
        .set_bootstrap_servers(options.bootstrap_servers)
        .set_topics(options.input)
        .set_group_id(options.group_id)
        .set_starting_offsets(KafkaOffsetsInitializer.committed_offsets(KafkaOffsetResetStrategy.EARLIEST))
        .set_property("isolation.level", "read_committed")
        .set_value_only_deserializer(ByteArraySchema())  # SimpleStringSchema fails on a null value, at every restart.
    )
    return (builder.set_bounded(KafkaOffsetsInitializer.latest()) if options.bounded else builder).build()


def sink(options, topic):
    records = KafkaRecordSerializationSchema.builder().set_topic(topic)
    return (
        KafkaSink.builder()
        .set_bootstrap_servers(options.bootstrap_servers)
        .set_record_serializer(records.set_value_serialization_schema(SimpleStringSchema()).build())
        .set_delivery_guarantee(DeliveryGuarantee.EXACTLY_ONCE)
        .set_transactional_id_prefix(options.group_id + f"-{topic}" * (topic != options.output))
        .set_property("transaction.timeout.ms", "900000")  # The most that a broker allows by default.
        .build()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bootstrap-servers", default="127.0.0.1:9092")
    parser.add_argument("--input", default="telemetry")
    parser.add_argument("--output", default="changes")
    parser.add_argument("--incidents", help="a topic for the notices of incidents")
    parser.add_argument("--group-id", default="streamcpd-flink")
    parser.add_argument("--bounded", action="store_true", help="stop at the input's present end")
    parser.add_argument("--parallelism", type=int, help="for a run without `flink run`")
    parser.add_argument("--connector", type=Path, help="the Kafka connector's jar, for a run without `flink run`")
    parser.add_argument("--checkpoints", type=Path, help="a folder for them, for a run without `flink run`")
    options = parser.parse_args()

    config = Configuration()
    for name, value in SETTINGS.items():
        config.set_string(name, value)
    if options.checkpoints:
        config.set_string("execution.checkpointing.dir", options.checkpoints.resolve().as_uri())
    env = StreamExecutionEnvironment.get_execution_environment(config)
    env.enable_checkpointing(10_000)
    if options.parallelism:
        env.set_parallelism(options.parallelism)
    if options.connector:
        env.add_jars(options.connector.resolve().as_uri())

    watermarks = WatermarkStrategy.for_bounded_out_of_orderness(Duration.of_seconds(5))
    hosts = (
        env.from_source(source(options), watermarks.with_idleness(Duration.of_minutes(1)), "samples")
        .uid("samples")
        .flat_map(decode, Types.TUPLE([Types.STRING(), Types.DOUBLE()]))
        .key_by(lambda sample: sample[0], Types.STRING())
    )
    (
        hosts.process(DetectChanges(MeanVariance(), value=lambda sample: sample[1], forget_after="7d"))
        .uid("streamcpd")  # A savepoint finds the series' state by this name.
        .map(lambda event: json.dumps(event.to_dict()), Types.STRING())
        .sink_to(sink(options, options.output))
        .uid("changes")
    )
    if options.incidents:
        watch = FindSignals(
            MeanVariance(),
            series=lambda sample: sample[0],
            value=lambda sample: sample[1],
            labels=lambda host: {"__name__": "latency_ms", "host": host},
        )
        (
            hosts.process(watch)
            .uid("streamcpd-signals")
            .key_by(lambda signal: "fleet", Types.STRING())  # one budget and one view
            .process(PageIncidents(pages_per_day=4))
            .uid("streamcpd-incidents")
            .map(lambda notice: json.dumps(notice.to_dict()), Types.STRING())
            .sink_to(sink(options, options.incidents))
            .uid("incidents")
        )
    env.execute("streamcpd")


if __name__ == "__main__":
    main()
