"""A Monitor in a kafka-python loop of your own, with its state saved before each commit.

    python examples/consumer_loop.py --bootstrap-servers 127.0.0.1:9092 --topic telemetry --state monitor.state

Messages are JSON such as {"host": "web-1", "latency_ms": 20.5}. After a crash the loop goes on from the last save, so
no event is lost, and those since that save are printed again.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance


def parse_options():
    parser = argparse.ArgumentParser()
    parser.add_argument("--bootstrap-servers", default="127.0.0.1:9092")
    parser.add_argument("--topic", default="telemetry")
    parser.add_argument("--group-id", default="my-consumer")
    parser.add_argument("--state", type=Path, default=Path("monitor.state"))
    parser.add_argument("--save-every", type=float, default=10.0, metavar="SECONDS")
    return parser.parse_args()


def resume(options):
    """The Monitor as it was last saved, and a consumer at the offsets that were saved with it."""
    monitor, offsets = Monitor(MeanVariance()), {}
    if options.state.exists():
        first_line, snapshot = options.state.read_bytes().split(b"\n", 1)
        monitor, offsets = Monitor.restore(snapshot), json.loads(first_line)
    consumer = KafkaConsumer(
        bootstrap_servers=options.bootstrap_servers,
        group_id=options.group_id,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
    )
    partitions = [TopicPartition(options.topic, number) for number in consumer.partitions_for_topic(options.topic)]
    if not partitions:
        sys.exit(f"there is no topic {options.topic!r}")
    consumer.assign(partitions)  # One file holds all the state, so one process reads all the partitions.
    for partition in partitions:
        consumer.seek(partition, offsets.get(str(partition.partition), 0))
    return monitor, consumer


def save(path, snapshot, consumer):
    """Offsets and snapshot go into one file, in one step: a crash cannot leave one newer than the other."""
    offsets = {partition.partition: consumer.position(partition) for partition in consumer.assignment()}
    draft = path.with_name(path.name + ".new")
    with draft.open("wb") as file:
        file.write(json.dumps(offsets).encode() + b"\n" + snapshot)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    consumer.commit()


def columns(batches):
    """The keys, values and times of what one poll returned."""
    keys, values, times = [], [], []
    for batch in batches.values():
        for message in batch:
            try:
                sample = json.loads(message.value)
                key, value = str(sample["host"]), float(sample["latency_ms"])
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
                print(f"skipped partition {message.partition} offset {message.offset}: {error!r}", file=sys.stderr)
                continue
            keys.append(key)
            values.append(value)
            times.append(message.timestamp / 1000)
    return keys, values, times


def main():
    options = parse_options()
    monitor, consumer = resume(options)
    saved = time.monotonic()
    while True:
        for event in monitor.update_many(*columns(consumer.poll(timeout_ms=200))):
            print(json.dumps(event.to_dict()), flush=True)
        if time.monotonic() - saved >= options.save_every:
            save(options.state, monitor.snapshot(), consumer)
            saved = time.monotonic()


if __name__ == "__main__":
    main()
