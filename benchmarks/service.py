"""The service on a real broker: throughput, latency, recovery, and a second worker.

Broker, workers and this script share the machine's cores. ``python -m benchmarks.service latency`` runs one part.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, KafkaProducer
from kafka.consumer import fetcher

from streamcpd.service.config import Config
from streamcpd.service.engine.outcome import Outcome
from streamcpd.service.engine.samples import Samples
from streamcpd.service.kafka.partition import Extent, Partition
from streamcpd.service.kafka.topics import Layout, prepare_topics
from tests.servers.kafka import KafkaBroker
from tests.service.scene import Scene
from tests.service.service import Service

MESSAGES, KEYS, PARTITIONS = 1_500_000, 1000, 4
SERIES_TO_RECOVER, SAMPLES_TO_FILL = 100_000, 1000
STEPS = 300
MONITOR = {"name": "latency", "value": "ms", "key": "host", "time": "ts"}

Rows = Iterator[tuple[str, str]]


def start(scene: Scene, monitor: dict = MONITOR) -> Service:
    config = scene.config([monitor])
    config["source"]["client"] = {}
    return scene.start(config)


def send(scene: Scene, messages: int, keys: int) -> None:
    producer, rng = scene.producer, np.random.default_rng(0)
    for number, value in enumerate(rng.normal(20, 2, messages).tolist()):
        host = f"web-{number % keys}"
        message = f'{{"host":"{host}","ts":{1_700_000_000 + number // keys},"ms":{value:.3f}}}'
        producer.send(scene.input, message.encode(), host.encode(), partition=number % keys % PARTITIONS)
    producer.flush()


def bare_rate(scene: Scene) -> float:
    """Messages a second of a poll loop that decodes nothing, with the service's batch size."""
    options = {"auto_offset_reset": "earliest", "max_poll_records": 20_000, "metrics_enabled": False}
    with KafkaConsumer(scene.input, bootstrap_servers=scene.broker.address, **options) as consumer:
        while not (first := sum(map(len, consumer.poll(100).values()))):
            pass
        read, began = first, time.perf_counter()
        while read < MESSAGES:
            read += sum(map(len, consumer.poll(100).values()))
        return (read - first) / (time.perf_counter() - began)


def share_of_records(scene: Scene) -> float:
    """Of a poll loop's time, that in which the client makes Python objects of the records in fetched batches."""
    take, spent = fetcher.Fetcher.PartitionRecords.take, 0.0

    def timed(records: object, count: int | None = None) -> list:
        nonlocal spent
        began = time.perf_counter()
        taken = take(records, count)
        spent += time.perf_counter() - began
        return taken

    fetcher.Fetcher.PartitionRecords.take = timed
    try:
        rate = bare_rate(scene)
    finally:
        fetcher.Fetcher.PartitionRecords.take = take
    return spent / (MESSAGES / rate)


def throughput(scene: Scene) -> Rows:
    scene.create(partitions=PARTITIONS)
    # An open transaction holds the backlog back until all workers have joined.
    gate = scene.connect(KafkaProducer, transactional_id="gate", transaction_timeout_ms=900_000)
    gate.init_transactions()
    gate.begin_transaction()
    for number in range(PARTITIONS):
        gate.send(scene.input, b"never committed", partition=number).get(30)
    send(scene, MESSAGES, KEYS)
    rates, group = {}, scene.group
    for count in (2, 1):
        scene.group = f"{group}-{count}"
        workers = [start(scene) for _ in range(count)]
        if count > 1:
            for worker in workers:
                worker.wait_until(lambda w=worker: len(w.metric("streamcpd_lag_messages")) == 2, "its share", 300)
            gate.abort_transaction()
        first = workers[0].wait_until(scene.committed, "the first commit", 300)
        began = time.perf_counter()
        while scene.committed() < MESSAGES + PARTITIONS:
            time.sleep(0.1)
        rates[count] = (MESSAGES - first) / (time.perf_counter() - began)
        for worker in workers:
            worker.stop()
    bare = bare_rate(scene)
    yield "A bare kafka-python poll loop that decodes nothing", f"{bare:,.0f} messages/s"
    yield "Of its time, making an object for each record", f"{share_of_records(scene):.0%}"
    yield (
        f"One worker, exactly once, JSON, {KEYS:,} keys",
        f"{rates[1]:,.0f} messages/s, {rates[1] / bare:.2f} of the loop",
    )
    yield "Two workers", f"{rates[2]:,.0f} messages/s, {rates[2] / rates[1]:.2f} times one"


def latency(scene: Scene) -> Rows:
    """From sending the sample that raises an event until a ``read_committed`` reader has the event."""
    scene.create(partitions=PARTITIONS)
    start(scene, {"name": "latency", "detector": {"windows": [20], "noise": "iid"}}).wait_until_ready()
    producer, rng = scene.connect(KafkaProducer), np.random.default_rng(0)
    reader = scene.connect(KafkaConsumer, isolation_level="read_committed", auto_offset_reset="earliest")
    reader.assign(scene.partitions(scene.output))
    seconds = []
    for step in range(STEPS):
        key = str(step).encode()
        for value in rng.normal(size=60).tolist():
            scene.producer.send(scene.input, str(value).encode(), key)
        scene.producer.flush()
        time.sleep(0.03)
        sent, heard = [], None
        for value in rng.normal(50, 1, 20).tolist():
            sent.append(time.perf_counter())
            producer.send(scene.input, str(value).encode(), key)
        while not heard:
            if time.perf_counter() - sent[0] > 60:
                raise TimeoutError("a step of 50 standard deviations raised no event")
            events = (json.loads(record.value) for records in reader.poll(200).values() for record in records)
            heard = next((e for e in events if e["key"] == str(step) and e["detected_index"] >= 60), None)
        seconds.append(time.perf_counter() - sent[heard["detected_index"] - 60])
    median, tail = 1000 * np.percentile(seconds, [50, 99])
    yield "From a produced sample to its event, idle worker", f"median {median:.0f} ms, 99th percentile {tail:.0f} ms"


def recovery(scene: Scene) -> Rows:
    """The windows are full, as empty ones would compress to nothing. They are filled here, which is quicker."""
    scene.create(partitions=PARTITIONS)
    layout = Layout(Config.model_validate(scene.config([MONITOR])))
    facts, rng, size = prepare_topics(scene.admin, layout)[scene.input], np.random.default_rng(0), 0
    for name in scene.partitions(scene.input):
        partition = Partition(name, layout, facts, Extent(0, 0, None), {})
        keys = [f"web-{number}" for number in range(name.partition, SERIES_TO_RECOVER, PARTITIONS)]
        for first in range(0, len(keys), 1000):
            rows = [key for key in keys[first : first + 1000] for _ in range(SAMPLES_TO_FILL)]
            places, values = np.zeros(len(rows), int), rng.normal(20, 2, (len(rows), 1)).round(3)
            times = 1_699_000_000.0 + np.arange(len(rows)) % SAMPLES_TO_FILL
            partition.task.lanes[0].feed(Samples(places, places, rows, times, values), Outcome())
        for writes in partition.journal.take_snapshot(facts.id):
            for message in partition.take_messages(writes)[1]:
                scene.producer.send(*message)
                size += len(message.value or b"")
            scene.producer.flush()
    worker = start(scene)
    worker.logged("was given")
    began = time.perf_counter()
    worker.wait_until_ready()
    seconds = time.perf_counter() - began
    worker.wait_until(lambda: worker.metric("streamcpd_series") == [SERIES_TO_RECOVER], "all series")
    peak = int(Path(f"/proc/{worker.popen.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    figures = f"{seconds:.1f} s, {size / 1e6:,.0f} MB of state, {peak:.1f} GB of memory at the peak"
    yield f"Recovery of {SERIES_TO_RECOVER:,} series, from assignment to ready", figures

    send(scene, SERIES_TO_RECOVER, SERIES_TO_RECOVER)
    scene.catch_up(worker)
    began = time.perf_counter()
    worker.stop()
    yield "A stop, with a snapshot of them all (cut short after 15 s)", f"{time.perf_counter() - began:.1f} s"


PARTS = {"throughput": throughput, "latency": latency, "recovery": recovery}


def table(parts: tuple[str, ...] = tuple(PARTS)) -> str:
    rows = []
    with KafkaBroker(quick_start=False) as broker, tempfile.TemporaryDirectory() as folder:
        for name in parts:
            with Scene(broker, Path(folder), name) as scene:
                rows += (f"| {what} | {figure} |" for what, figure in PARTS[name](scene))
    return "\n".join(["| The service on Apache Kafka | Measured |", "|---|---|", *rows])


if __name__ == "__main__":
    print(table(tuple(sys.argv[1:] or PARTS)))
