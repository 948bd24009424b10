"""The service on a real broker: throughput, a second worker, ten times the messages, latency and recovery.

Broker, workers and this script share the machine's cores. ``python -m benchmarks.service latency`` runs one part.
"""

from __future__ import annotations

import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import confluent_kafka
import numpy as np
from kafka import KafkaConsumer, KafkaProducer

from streamcpd.config import Config
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.ingest.samples import Samples
from streamcpd.service.kafka.partition import Extent, Partition
from streamcpd.service.kafka.topics import Topology, prepare_topics
from tests.servers.kafka import KafkaBroker
from tests.servers.process import wait_until
from tests.service.scene import Scene
from tests.service.service import Service

MESSAGES, KEYS, PARTITIONS = 10_000_000, 1000, 4
STEP_LENGTH = 40
MESSAGES_A_CALL = 1000  # of the bare loop
MOST_UNSENT = 50_000
SERIES_TO_RECOVER, SAMPLES_TO_FILL, ORIGINALS = 100_000, 1500, 500
STEPS = 300
MONITOR = {"name": "latency", "value": "ms", "key": "host", "time": "ts"}

Rows = Iterator[tuple[str, str]]


def start(scene: Scene, monitor: dict = MONITOR) -> Service:
    return scene.start(scene.config([monitor]))


def send(scene: Scene, messages: int, keys: int, last: Sequence[tuple[int, float]] = ()) -> None:
    """The hosts take turns. ``last`` are further samples, each with the number of its host."""
    options = {"enable.idempotence": True, "queue.buffering.max.messages": 0}
    producer = confluent_kafka.Producer({"bootstrap.servers": scene.broker.address, **options})
    hosts, rng = [b"web-%d" % host for host in range(keys)], np.random.default_rng(0)
    turns = (enumerate(rng.normal(20, 2, keys).tolist()) for _ in range(messages // keys))
    for second, samples in enumerate(chain(turns, ([sample] for sample in last)), 1_700_000_000):
        for host, value in samples:
            message = b'{"host":"%s","ts":%d,"ms":%.3f}' % (hosts[host], second, value)
            producer.produce(scene.input, message, hosts[host], host % PARTITIONS)
        while len(producer) > MOST_UNSENT:
            producer.poll(0.005)
    producer.flush()


class Pace(NamedTuple):
    """Messages for each second of the clock, and for each second of CPU time, which other load disturbs less."""

    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{round(self.wall, -3):,.0f} messages/s ({round(self.cpu, -3):,.0f} for each CPU second)"

    def against(self, other: Pace, times: int = 1) -> str:
        return f"{times * self.wall / other.wall:.2f} ({times * self.cpu / other.cpu:.2f} by CPU time)"


def cpu_seconds(worker: Service) -> float:
    user, system = Path(f"/proc/{worker.popen.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_bytes(worker: Service) -> int:
    return 1024 * int(Path(f"/proc/{worker.popen.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def bare_pace(scene: Scene, messages: int) -> Pace:
    """A loop that decodes and commits nothing. By default librdkafka would rest for a second at each full queue."""
    options = {"group.id": "bare", "enable.auto.commit": False, "fetch.queue.backoff.ms": 1}
    with closing(confluent_kafka.Consumer({"bootstrap.servers": scene.broker.address, **options})) as consumer:
        consumer.assign([confluent_kafka.TopicPartition(scene.input, number, 0) for number in range(PARTITIONS)])
        left = messages - len(consumer.consume(1))
        began = np.array([time.perf_counter(), time.process_time()])
        while left:
            left -= len(consumer.consume(min(left, MESSAGES_A_CALL)))
        return Pace(*messages / (np.array([time.perf_counter(), time.process_time()]) - began))


def workers_pace(scene: Scene, workers: list[Service]) -> Pace:
    """From now until all is committed."""
    began = np.array([time.perf_counter(), sum(map(cpu_seconds, workers))])
    messages = sum(scene.ends(scene.input).values())
    while scene.committed() < messages - PARTITIONS:  # A marker may end each.
        if not all(worker.running for worker in workers):
            raise RuntimeError("\n".join(worker.output() for worker in workers))
        time.sleep(0.03)
    return Pace(*messages / (np.array([time.perf_counter(), sum(map(cpu_seconds, workers))]) - began))


def lone_worker(scene: Scene) -> tuple[Pace, int]:
    """Its pace over the whole topic, and its memory at the peak."""
    scene.group = f"{scene.input}-alone"
    with start(scene) as worker:
        wait_until(lambda: "restored" in worker.output(), worker.output, timeout=300, interval=0.005)
        return workers_pace(scene, [worker]), peak_bytes(worker)


def throughput(scene: Scene) -> Rows:
    # Each partition ends with a step. Its event is committed at once, where mere progress would wait for its turn.
    steps = [(host, 1000.0) for host in range(PARTITIONS)] * STEP_LENGTH
    scene.create(partitions=PARTITIONS)
    send(scene, MESSAGES // 10, KEYS, steps)
    short, short_peak = lone_worker(scene)

    scene.input, scene.group = f"{scene.input}-long", "pair"
    scene.create(partitions=PARTITIONS)
    gate = closed_gate(scene)  # until both workers have joined
    send(scene, MESSAGES, KEYS, steps)
    pair = [start(scene), start(scene)]
    for worker in pair:
        worker.wait_until(lambda w=worker: len(w.metric("streamcpd_lag_messages")) == 2, "its share", 300)
    gate.abort_transaction()
    two = workers_pace(scene, pair)
    for worker in pair:
        worker.stop()
    (one, peak), bare = lone_worker(scene), bare_pace(scene, MESSAGES)
    yield "A bare confluent-kafka `consume` loop that decodes nothing", str(bare)
    yield f"One worker, exactly once, JSON with times, {KEYS:,} keys, incidents", str(one)
    yield "One worker against the loop", one.against(bare)
    yield "Two workers against one", two.against(one)
    yield f"A worker's time for {MESSAGES:,} messages against a tenth of them", short.against(one, times=10)
    yield "Its memory at the peak", f"{peak / 1e6:.0f} MB against {short_peak / 1e6:.0f} MB"


def closed_gate(scene: Scene) -> KafkaProducer:
    """Its open transaction holds back all that is sent to the input from now on, until it is aborted."""
    gate = scene.connect(KafkaProducer, transactional_id=f"gate-{scene.input}", transaction_timeout_ms=900_000)
    gate.init_transactions()
    gate.begin_transaction()
    for name in scene.partitions(scene.input):
        gate.send(scene.input, b"never committed", partition=name.partition).get(30)
    return gate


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
    size = SERIES_TO_RECOVER * partition.task.processors[0].monitor._pool.program.row_size
    yield f"For comparison, only writing to as much fresh memory as those series take, {size / 1e9:.1f} GB", touch(size)


def touch(size: int) -> str:
    """A virtual machine whose host takes free memory back can need seconds for each gigabyte."""
    began = time.perf_counter()
    np.ones(size, np.uint8)
    return f"{time.perf_counter() - began:.1f} s"


def recovered(scene: Scene) -> tuple[Service, str]:
    worker = start(scene)
    worker.logged("was given")
    began, cpu = time.perf_counter(), cpu_seconds(worker)
    worker.wait_until_ready()
    seconds, cpu = time.perf_counter() - began, cpu_seconds(worker) - cpu
    worker.wait_until(lambda: worker.metric("streamcpd_series") == [SERIES_TO_RECOVER], "all series")
    return worker, f"{seconds:.1f} s ({cpu:.1f} s of CPU), {peak_bytes(worker) / 1e9:.1f} GB of memory at the peak"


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
