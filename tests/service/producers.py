"""Messages as the real clients write them. In the fleet, only the load of web-1 changes."""

import json
import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import json_format
from influxdb_client import Point
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.resources import Resource

from tests.service.streams import START

STEP, SCRAPES, AT = 10, 600, 400
CHANGE = START + STEP * AT
READING = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "host", "type": "string"},
        {"name": "taken", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "load", "type": "double"},
        {"name": "served", "type": ["null", "long"]},
    ],
}


def fleet(scrapes=SCRAPES, hosts=3, seed=0):
    """``served`` is a counter that grows at a steady rate."""
    rng, served = np.random.default_rng(seed), [0] * hosts
    for scrape in range(scrapes):
        for host in range(hosts):
            served[host] += int(rng.poisson(500))
            load = round(rng.normal(35 if host == 1 and scrape >= AT else 20), 3)
            yield {"host": f"web-{host}", "ts": START + STEP * scrape, "load": load, "served": served[host]}


def influx(row):
    point = Point("system").tag("host", row["host"]).field("load", row["load"]).field("served", row["served"])
    return point.time(row["ts"] * 10**9).to_line_protocol().encode()


def registered(url, subject, serializer, schema, **options):
    write = serializer(SchemaRegistryClient({"url": url}), schema, **options)
    return lambda record: write(record, SerializationContext(subject, MessageField.VALUE))


def avro(url, rows):
    write = registered(url, "readings", AvroSerializer, json.dumps(READING))
    return [write(row | {"taken": row["ts"] * 1000}) for row in rows]


class Program:
    """One that is instrumented with the OpenTelemetry SDK, and has a clock that the test sets."""

    def __init__(self, host="web-1", delta=False, views=(), now=START - STEP):
        self.now = now
        temporality = dict.fromkeys((Counter, Histogram), AggregationTemporality.DELTA) if delta else None
        self._reader = InMemoryMetricReader(temporality)
        resource = Resource({"host.name": host, "telemetry.sdk.language": "python"})
        self._provider = MeterProvider([self._reader], resource, views=views, shutdown_on_exit=False)
        self.meter = self._provider.get_meter("tests")

    @contextmanager
    def running(self):
        modules = [m for name, m in sys.modules.items() if name.startswith("opentelemetry.sdk.metrics")]
        with ExitStack() as stack:
            for module in filter(lambda module: hasattr(module, "time_ns"), modules):
                stack.enter_context(patch.object(module, "time_ns", lambda: self.now * 10**9))
            yield self

    def export(self, at, as_json=False):
        self.now = at
        request = encode_metrics(self._reader.get_metrics_data())
        if as_json:
            return json_format.MessageToJson(request, indent=None, use_integers_for_enums=True).encode()
        return request.SerializeToString()


def otlp(rows, as_json=False):
    """A message for each row, in their order."""
    rows, messages = list(rows), {}
    for host in {row["host"] for row in rows}:
        with Program(host).running() as program:
            load, served, before = program.meter.create_gauge("load"), program.meter.create_counter("served"), 0
            for number, row in enumerate(rows):
                if row["host"] == host:
                    load.set(row["load"])
                    served.add(row["served"] - before)
                    messages[number], before = program.export(row["ts"], as_json), row["served"]
    return [messages[number] for number in range(len(rows))]


def requests(minutes=400, at=300, a_minute=60, seed=0):
    """A log of two hosts. From minute ``at``, web-1 is slow and fails more."""
    rng = np.random.default_rng(seed)
    first = START // 60 * 60
    for time in np.sort(rng.uniform(0, 60 * minutes, 2 * minutes * a_minute)).tolist():
        host = int(rng.integers(2))
        bad = host == 1 and time >= 60 * at
        status = 503 if rng.random() < (0.4 if bad else 0.1) else 200
        yield {"host": f"web-{host}", "ts": first + time, "status": status, "ms": rng.lognormal(3 + bad, 0.3)}


def with_lengths(messages):
    return b"".join(len(message).to_bytes(4) + message for message in messages)
