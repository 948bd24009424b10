"""The service on a real broker: throughput, latency, recovery, and a second worker.

Broker, workers and this script share the machine's cores. ``python -m benchmarks.service latency`` runs one part.
"""

from __future__ import annotations

import gc
import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from kafka import KafkaConsumer, KafkaProducer
from kafka.consumer import fetcher

from streamcpd.service.config import Config
from streamcpd.service.engine.outcome import Outcome
from streamcpd.service.engine.processor import Processor
from streamcpd.service.engine.samples import Samples
from streamcpd.service.kafka.partition import Extent, Partition
from streamcpd.service.kafka.topics import Topology, prepare_topics
from tests.servers.kafka import KafkaBroker
from tests.service.scene import Scene
from tests.service.service import Service

MESSAGES, KEYS, PARTITIONS = 1_600_000, 1000, 4
BARE_MESSAGES = 600_000
SERIES_TO_RECOVER, SAMPLES_TO_FILL, ORIGINALS = 100_000, 1500, 500
STEPS = 300
MONITOR = {"name": "latency", "value": "ms", "key": "host", "time": "ts"}

Rows = Iterator[tuple[str, str]]


def start(scene: Scene, monitor: dict = MONITOR) -> Service:
    return scene.start(scene.config([monitor]))


def send(scene: Scene, messages: int, keys: int) -> None:
    producer, rng = scene.producer, np.random.default_rng(0)
    for number, value in enumerate(rng.normal(20, 2, messages).tolist()):
        host = f"web-{number % keys}"
        message = f'{{"host":"{host}","ts":{1_700_000_000 + number // keys},"ms":{value:.3f}}}'
        producer.send(scene.input, message.encode(), host.encode(), partition=number % keys % PARTITIONS)
    producer.flush()


class Pace(NamedTuple):
    """Messages for each second of the clock, and for each second of CPU time, which other load disturbs less."""

    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:,.0f} messages/s ({self.cpu:,.0f} for each CPU second)"


def cpu_seconds(worker: Service) -> float:
    user, system = Path(f"/proc/{worker.popen.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def bare_pace(scene: Scene) -> Pace:
    """A poll loop that decodes nothing, with the service's batch size and its thrift in collecting garbage."""
    options = {"auto_offset_reset": "earliest", "max_poll_records": 20_000, "metrics_enabled": False}
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(100_000)
    with KafkaConsumer(scene.input, bootstrap_servers=scene.broker.address, **options) as consumer:
        while not (first := sum(map(len, consumer.poll(100).values()))):
            pass
        read, began = first, np.array([time.perf_counter(), time.process_time()])
        while read < BARE_MESSAGES:
            read += sum(map(len, consumer.poll(100).values()))
        seconds = np.array([time.perf_counter(), time.process_time()]) - began
    gc.set_threshold(*thresholds)
    gc.unfreeze()
    return Pace(*(read - first) / seconds)


def share_of_records(scene: Scene) -> float:
    """Of a poll loop's CPU time, that in which the client makes Python objects of the records in fetched batches."""
    take, spent, count = fetcher.Fetcher.PartitionRecords.take, 0.0, 0

    def timed(records: object, most: int | None = None) -> list:
        nonlocal spent, count
        began = time.thread_time()
        taken = take(records, most)
        spent += time.thread_time() - began
        count += len(taken)
        return taken

    with patch.object(fetcher.Fetcher.PartitionRecords, "take", timed):
        return bare_pace(scene).cpu * spent / count


def workers_pace(scene: Scene, workers: list[Service]) -> Pace:
    """The slope of the committed offsets over a backlog. The last commit does not count, as it waits for its turn."""
    marks, last = [], 0
    while (committed := scene.committed()) < MESSAGES:
        if committed > last:
            marks.append((committed, time.perf_counter(), sum(map(cpu_seconds, workers))))
            last = committed
        if not all(worker.running for worker in workers):
            raise RuntimeError("\n".join(worker.output() for worker in workers))
        time.sleep(0.1)
    messages, wall, cpu = np.array(marks).T
    return Pace(np.polyfit(wall, messages, 1)[0], np.polyfit(cpu, messages, 1)[0])


def throughput(scene: Scene) -> Rows:
    scene.create(partitions=PARTITIONS)
    # An open transaction holds the backlog back until both workers have joined.
    gate = scene.connect(KafkaProducer, transactional_id="gate", transaction_timeout_ms=900_000)
    gate.init_transactions()
    gate.begin_transaction()
    for number in range(PARTITIONS):
        gate.send(scene.input, b"never committed", partition=number).get(30)
    send(scene, MESSAGES, KEYS)
    pair = [start(scene), start(scene)]
    for worker in pair:
        worker.wait_until(lambda w=worker: len(w.metric("streamcpd_lag_messages")) == 2, "its share", 300)
    gate.abort_transaction()
    two = workers_pace(scene, pair)
    for worker in pair:
        worker.stop()
    scene.group += "-alone"
    with start(scene) as worker:
        one = workers_pace(scene, [worker])
    bare = bare_pace(scene)
    yield "A bare kafka-python poll loop that decodes nothing", str(bare)
    yield "Of its CPU time, making an object of each record", f"{share_of_records(scene):.0%}"
    yield f"One worker, exactly once, JSON, {KEYS:,} keys", str(one)
    yield (
        "One worker against the loop (target 0.6)",
        f"{one.wall / bare.wall:.2f} ({one.cpu / bare.cpu:.2f} by CPU time)",
    )
    yield "Two workers against one", f"{two.wall / one.wall:.2f} ({two.cpu / one.cpu:.2f} by CPU time)"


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


def fill(processor: Processor, keys: list[str], rng: np.random.Generator) -> None:
    """Full windows, as empty ones would compress to nothing. Most series are copies, but no page holds one twice."""
    rows = keys + keys[:ORIGINALS] * SAMPLES_TO_FILL
    places, values = np.zeros(len(rows), int), rng.normal(20, 2, (len(rows), 1)).round(3)
    processor.feed(
        Samples(places, places, rows, 1_699_000_000.0 + np.arange(len(rows)) // ORIGINALS, values), Outcome()
    )
    for slot in range(ORIGINALS, len(keys)):
        processor.monitor._pool.row(slot)[:] = processor.monitor._pool.row(slot % ORIGINALS)


def recovery(scene: Scene) -> Rows:
    """The state is made here and not by a worker, which is quicker."""
    scene.create(partitions=PARTITIONS)
    topology = Topology(Config.model_validate(scene.config([MONITOR])))
    facts, rng, size = prepare_topics(scene.admin, topology)[scene.input], np.random.default_rng(0), 0
    for name in scene.partitions(scene.input):
        partition = Partition(name, topology, facts, Extent(0, 0, None), {})
        keys = [f"web-{number}" for number in range(name.partition, SERIES_TO_RECOVER, PARTITIONS)]
        fill(partition.task.processors[0], keys, rng)
        for writes in partition.journal.take_snapshot(facts.id):
            for message in partition.take_messages(writes)[1]:
                scene.producer.send(*message)
                size += len(message.value or b"")
            scene.producer.flush()
    worker, figures = recovered(scene)
    yield f"Recovery of {SERIES_TO_RECOVER:,} series, {size / 1e6:,.0f} MB of state, from assignment to ready", figures

    send(scene, SERIES_TO_RECOVER, SERIES_TO_RECOVER)
    scene.catch_up(worker)
    began, cpu = time.perf_counter(), cpu_seconds(worker) + os.times().children_user + os.times().children_system
    worker.stop()
    seconds, cpu = time.perf_counter() - began, os.times().children_user + os.times().children_system - cpu
    worker, figures = recovered(scene)
    replays = any(a != b for a, b in re.findall(r"replays from offset (\d+) and reports from (\d+)", worker.output()))
    yield "A stop, with a snapshot of them all", f"{seconds:.1f} s ({cpu:.1f} s of CPU)" + ", cut short" * replays
    yield "Recovery after that stop, before compaction has removed the first snapshot", figures


def recovered(scene: Scene) -> tuple[Service, str]:
    worker = start(scene)
    worker.logged("was given")
    began, cpu = time.perf_counter(), cpu_seconds(worker)
    worker.wait_until_ready()
    seconds, cpu = time.perf_counter() - began, cpu_seconds(worker) - cpu
    worker.wait_until(lambda: worker.metric("streamcpd_series") == [SERIES_TO_RECOVER], "all series")
    peak = int(Path(f"/proc/{worker.popen.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return worker, f"{seconds:.1f} s ({cpu:.1f} s of CPU), {peak:.1f} GB of memory at the peak"


PARTS = {"throughput": throughput, "latency": latency, "recovery": recovery}


def table(parts: Sequence[str]) -> str:
    rows = []
    with KafkaBroker(quick_start=False) as broker, tempfile.TemporaryDirectory() as folder:
        for name in parts:
            with Scene(broker, Path(folder), name) as scene:
                rows += (f"| {what} | {figure} |" for what, figure in PARTS[name](scene))
    return "\n".join(["| The service on Apache Kafka | Measured |", "|---|---|", *rows])


def main(parts: Sequence[str] = ()) -> None:
    print(table(parts or tuple(PARTS)))


if __name__ == "__main__":
    main(sys.argv[1:])
