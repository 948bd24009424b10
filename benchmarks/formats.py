"""Samples a second in each format, against plain JSON: in a worker on a real broker, and in the engine alone.

All figures are for each second of CPU time. ``python -m benchmarks.formats engine`` needs no broker.
"""

from __future__ import annotations

import gc
import io
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import fastavro
import numpy as np
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from benchmarks.service import closed_gate, cpu_seconds
from streamcpd.config import MonitorConfig
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.scanning.spans import Spans
from tests.servers.kafka import KafkaBroker
from tests.servers.registry import running_registry
from tests.service.scene import Scene

HOSTS, CORES, SCRAPES = 50, 20, 400  # 1,000 series
SAMPLES = HOSTS * CORES * SCRAPES
SAMPLES_A_POLL = 20_000
ENGINE_RUNS = 3
START = 1_700_000_000
FIELDS = {"value": "load", "key": "series", "time": "ts"}
SCHEMA = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": name, "type": kind} for name, kind in (("series", "string"), ("ts", "long"), ("load", "double"))
    ],
}

Write = Callable[[str, int, list[float]], list[bytes]]  # the messages of one host at one time


class Case(NamedTuple):
    name: str
    source: dict[str, Any]
    monitor: dict[str, Any]
    write: Write

    def messages(self) -> list[bytes]:
        loads = np.random.default_rng(0).normal(20, 2, (SCRAPES, HOSTS, CORES)).round(3).tolist()
        return [
            message
            for scrape, hosts in enumerate(loads)
            for host, cores in enumerate(hosts)
            for message in self.write(f"web-{host}", START + 10 * scrape, cores)
        ]


def rows(host: str, ts: int, loads: list[float]) -> list[dict[str, Any]]:
    return [{"series": f"{host}/{core}", "ts": ts, "load": load} for core, load in enumerate(loads)]


def compact(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def plain(*reading: Any) -> list[bytes]:
    return list(map(compact, rows(*reading)))


def counters(host: str, ts: int, loads: list[float]) -> list[bytes]:
    return plain(host, ts, [round(load + 10 * (ts - START), 3) for load in loads])


def telegraf(host: str, ts: int, loads: list[float]) -> list[bytes]:
    fields = {f"load{core}": load for core, load in enumerate(loads)}
    return [compact({"fields": fields, "name": "cpu", "tags": {"host": host}, "timestamp": ts})]


def influx(host: str, ts: int, loads: list[float]) -> list[bytes]:
    return [f"cpu,core={core},host={host} load={load} {ts}000000000".encode() for core, load in enumerate(loads)]


def otlp(totals: bool, as_json: bool) -> Write:
    def write(host: str, ts: int, loads: list[float]) -> list[bytes]:
        points = [
            {
                "attributes": [{"key": "core", "value": {"intValue": str(core)}}],
                "startTimeUnixNano": f"{START - 10}000000000",
                "timeUnixNano": f"{ts}000000000",
                "asDouble": load + 10 * (ts - START) * totals,
            }
            for core, load in enumerate(loads)
        ]
        data = {"sum": {"dataPoints": points, "aggregationTemporality": 2, "isMonotonic": True}}
        metric = {"name": "load"} | (data if totals else {"gauge": {"dataPoints": points}})
        resource = {"attributes": [{"key": "host.name", "value": {"stringValue": host}}]}
        request = {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [metric]}]}]}
        return [compact(request) if as_json else json_format.ParseDict(request, MetricsData()).SerializeToString()]

    return write


def cases(registry: str) -> Iterator[Case]:
    number = SchemaRegistryClient({"url": registry}).register_schema("readings", Schema(json.dumps(SCHEMA), "AVRO"))
    frame, schema = number.to_bytes(5), fastavro.parse_schema(SCHEMA)

    def avro(record: dict[str, Any]) -> bytes:
        fastavro.schemaless_writer(stream := io.BytesIO(), schema, record)
        return frame + stream.getvalue()

    framed = {"schema_registry": {"url": registry}}
    yield Case("JSON, a sample a message", {}, FIELDS, plain)
    yield Case("JSON in Confluent's framing", framed, FIELDS, lambda *one: [frame + m for m in plain(*one)])
    yield Case("JSON arrays of 20", {}, FIELDS, lambda *one: [compact(rows(*one))])
    yield Case("JSON, 20 fields by a pattern", {}, {"value": "fields.*", "key": "tags", "time": "timestamp"}, telegraf)
    yield Case("JSON, counters", {}, FIELDS | {"transform": "rate"}, counters)
    yield Case("JSON, p95 every 5m", {}, FIELDS | {"every": "5m", "aggregate": "p95"}, plain)
    yield Case(
        "Avro, a sample a message", framed | {"format": "avro"}, FIELDS, lambda *one: list(map(avro, rows(*one)))
    )
    yield Case("Influx, a sample a message", {"format": "influx"}, {}, influx)
    for encoding in ("protobuf", "JSON"):
        for kind in ("gauges", "counters"):
            write = otlp(kind == "counters", encoding == "JSON")
            yield Case(f"OTLP {encoding}, 20 {kind}", {"format": "otlp"}, {}, write)


def engine_pace(case: Case, messages: list[bytes]) -> float:
    """Decoding, selecting and detecting."""
    limits, monitor = Limits(), MonitorConfig(name="m", **case.monitor)
    decoder, size = open_format(Encoding(**case.source), limits), SAMPLES_A_POLL * len(messages) // SAMPLES
    polls = {first: Spans.of(messages[first : first + size]) for first in range(0, len(messages), size)}
    task, samples, began = Task([Processor(monitor, "", 0)], 0), 0, time.process_time()
    for first, payloads in polls.items():
        batch = Messages(np.arange(first, first + size), payloads, limits, decoder)
        samples += task.feed(batch, first + size).samples["m"]
    assert samples == SAMPLES
    return samples / (time.process_time() - began)


def worker_pace(case: Case, messages: list[bytes], scene: Scene) -> float:
    """From a worker that is ready until it has committed the backlog, which an open transaction held back."""
    scene.create()
    gate = closed_gate(scene)
    for message in messages:
        scene.producer.send(scene.input, message)
    scene.producer.flush()
    worker = scene.start(scene.config([{"name": "m"} | case.monitor], case.source)).wait_until_ready()
    began = cpu_seconds(worker)
    gate.abort_transaction()
    scene.catch_up(worker)
    seconds = cpu_seconds(worker) - began
    assert worker.metric("streamcpd_samples_total") == [SAMPLES]
    return SAMPLES / seconds


def main(with_broker: bool) -> None:
    gc.freeze()
    gc.set_threshold(100_000)  # as in the service
    columns = ["The engine alone", "A worker on Kafka"][: 1 + with_broker]
    print(f"| Samples for each CPU second | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(KafkaBroker()) if with_broker else None
        plain_json: list[float] = []
        for number, case in enumerate(cases(stack.enter_context(running_registry(folder)).url)):
            messages = case.messages()
            paces = [max(engine_pace(case, messages) for _ in range(ENGINE_RUNS))]
            if broker:
                with Scene(broker, folder, f"format-{number}") as scene:
                    paces.append(worker_pace(case, messages, scene))
            plain_json = plain_json or paces
            cells = (
                f"{round(pace, -3):,.0f} ({pace / peer:.2f})" for pace, peer in zip(paces, plain_json, strict=True)
            )
            print(f"| {case.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(with_broker=sys.argv[1:] != ["engine"])
