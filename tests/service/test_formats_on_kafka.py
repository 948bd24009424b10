"""The formats on a real broker, with a real schema registry."""

import json
import subprocess
import time
from types import SimpleNamespace
from urllib.parse import quote

import numpy as np
import pytest
import yaml
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer

from streamcpd.config import MonitorConfig
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.errors import InputError
from streamcpd.ingest.formats import avro, open_format
from streamcpd.ingest.table import Envelopes
from streamcpd.service import replay_file
from streamcpd.service.kafka.repartition import Parcels, parcels, placed
from tests.servers.registry import Proxy, running_registry
from tests.service import producers
from tests.service.producers import CHANGE, STEP, fleet, registered
from tests.service.service import COMMAND, Service, run_to_end, write_config
from tests.service.streams import DETECTOR, of_kind
from tests.service.test_engine import Worker
from tests.service.test_formats import batch, taken

pytestmark = pytest.mark.xdist_group("service-traffic")

ROWS = list(fleet())
LOAD = {"name": "load", "value": "load", "key": "host", "time": "taken"}


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with running_registry(tmp_path_factory.mktemp("registry")) as running:
        yield running


@pytest.fixture
def proxy(registry):
    with Proxy(registry) as running:
        yield running


def send(scene, messages, keys=None, first=0):
    """Without keys, they take the partitions in turn."""
    partitions = len(scene.producer.partitions_for(scene.input))
    for number, message in enumerate(messages, first):
        where = {"key": keys[number].encode()} if keys else {"partition": number % partitions}
        scene.producer.send(scene.input, message, timestamp_ms=scene.began + number, **where)
    scene.producer.flush()


@pytest.fixture
def scene(scene):
    scene.began = round(time.time() * 1000) - 100_000
    return scene


@pytest.mark.parametrize("form", ["influx", "otlp", "avro"])
def test_from_init_on_a_topic_to_the_right_change(form, scene, registry, proxy):
    writers = {"influx": lambda rows: map(producers.influx, rows), "otlp": producers.otlp}
    messages = writers[form](ROWS) if form in writers else producers.avro(registry.url, ROWS)
    scene.create(partitions=2)
    send(scene, messages, None if form == "influx" else [row["host"] for row in ROWS])
    init = [*COMMAND, "init", "--kafka", scene.broker.address, "--topic", scene.input]
    if form == "avro":
        init += ["--schema-registry", proxy.url.replace("//", f"//{proxy.USER}:{quote(proxy.PASSWORD, safe='')}@")]
    done = subprocess.run(init, cwd=scene.folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "s3cret" not in done.stdout + done.stderr, done.stderr
    written = scene.folder / "config.yaml"
    assert ("repartition: true" in written.read_text()) == (form == "influx")
    assert form != "avro" or written.stat().st_mode & 0o077 == 0, "it holds the password"

    config = yaml.safe_load(written.read_text())
    scene.group = config["source"]["group_id"]
    worker = scene.start(config).wait_until_ready()
    scene.catch_up(worker, scene.input, *[f"{scene.group}-repartition"] * (form == "influx"))
    [change] = of_kind("change", worker.printed())
    assert "web-1" in change["labels"].values() and "load" in f"{change['monitor']} {change['key']}"
    assert abs(change["time"] - CHANGE) <= STEP and "skips" not in worker.output()


def test_a_worker_waits_out_an_outage_of_the_registry_and_rejects_nothing(scene, registry, proxy):
    scene.create()
    send(scene, [*producers.avro(registry.url, ROWS), b"\0\0\0\x30\x39 of no schema", b"\0\xff\0\0\0 nor this"])
    letters, proxy.failure = f"{scene.group}-dead", 0
    source = {"format": "avro", "schema_registry": proxy.section, "dead_letter_topic": letters}
    worker = scene.start(scene.config([LOAD], source))
    worker.logged("Waiting for it")
    for proxy.failure in (503, 404, None):
        asked = len(proxy.asked)
        assert scene.committed() == 0
        worker.wait_until(lambda asked=asked: len(proxy.asked) > asked, "another try")
    scene.catch_up(worker)
    [change], [letter, _] = of_kind("change", scene.events()), scene.read(letters)
    assert (change["key"], change["index"]) == ("web-1", producers.AT)
    assert b"has no schema 12345" in dict(letter.headers)["streamcpd.detail"]


def test_standard_input_waits_too_and_replay_reads_the_same_bytes(registry, proxy, tmp_path):
    (data := tmp_path / "dump").write_bytes(producers.with_lengths(producers.avro(registry.url, ROWS)))
    config = {"source": {"type": "stdin", "format": "avro", "schema_registry": proxy.section}, "monitors": [LOAD]}
    proxy.failure = 503
    with data.open("rb") as stdin, Service(config, tmp_path, stdin=stdin) as service:
        service.logged("Waiting for it")
        with pytest.raises(InputError, match="HTTP 503"):
            replay_file(tmp_path / "service.yaml", data)
        proxy.failure = None
        assert service.popen.wait(300) == 0 and "rejected: none" in service.output()
    replayed = [raised.record() | {"id": None} for raised in replay_file(tmp_path / "service.yaml", data)]
    assert [event | {"id": None} for event in service.printed()] == replayed and of_kind("change", replayed)


def test_telegrafs_default_format_is_named_by_check_and_by_each_idle_monitor(scene):
    scene.create()
    send(scene, map(producers.influx, ROWS))
    config = scene.config([LOAD, LOAD | {"name": "forwarded", "repartition": True}])
    done = run_to_end("check", write_config(scene.folder / "config.yaml", config))
    assert done.returncode == 2 and "set source.format: influx" in done.stderr
    worker = scene.start(config)
    for name in ("load", "forwarded"):
        worker.logged(f"monitor {name} has matched nothing .* set source.format: influx")


def test_schemas_are_cached_and_a_wrong_login_is_named(registry, proxy, monkeypatch):
    monkeypatch.setattr(avro, "SECONDS_BETWEEN_TRIES", 0)
    messages = producers.avro(registry.url, ROWS[:50])
    decoder = open_format(Encoding(format="avro", schema_registry=proxy.section), Limits())
    assert decoder.ready(messages)
    proxy.failure = 503
    assert decoder.ready(messages) and len(proxy.asked) == 1
    assert len(decoder.read(messages, Envelopes(np.arange(50), np.zeros(50))).offsets) == 50
    proxy.failure = None
    with pytest.raises(InputError, match="Check the login"):
        open_format(Encoding(format="avro", schema_registry=proxy.section | {"password": "x"}), Limits()).ready(
            messages
        )


def test_a_schema_with_a_reference_and_a_batch_under_a_field(registry):
    point = {"type": "record", "name": "x.Point", "fields": [{"name": "value", "type": "double"}]}
    SchemaRegistryClient({"url": registry.url}).register_schema("point", Schema(json.dumps(point), "AVRO"))
    fields = [{"name": "host", "type": "string"}, {"name": "points", "type": {"type": "array", "items": "x.Point"}}]
    text = json.dumps({"type": "record", "name": "x.Batch", "fields": fields})
    write = registered(
        registry.url, "batches", AvroSerializer, Schema(text, "AVRO", [SchemaReference("x.Point", "point", 1)])
    )
    message = write({"host": "a", "points": [{"value": 1.0}, {"value": 2.0}]})
    found = taken(batch([message], format="avro", schema_registry=registry.url, each="points"), key="host")
    assert found == ([("a", 1), ("a", 2)], [])


def test_damaged_avro_costs_no_neighbour_though_a_batch_is_read_at_once(registry):
    good = producers.avro(registry.url, ROWS[:6])
    for damaged in ([good[0][:-9]], [good[0] + good[1]], [good[0] + good[1], good[2][:5]], [b"\0"]):
        messages = batch([*good[:3], *damaged, *good[3:]], format="avro", schema_registry=registry.url)
        found, rejections = taken(messages, value="load", key="host")
        assert found == [(row["host"], row["load"]) for row in ROWS[:6]] and len(rejections) == len(damaged)


@pytest.mark.parametrize("number", [0, 2**31 - 1, 2**31, 2**32 - 1])
def test_no_schema_id_makes_a_partition_wait(registry, number, monkeypatch):
    monkeypatch.setattr(avro, "SECONDS_FOR_REPLICAS", 0)
    decoder = open_format(Encoding(format="avro", schema_registry=registry.url), Limits())
    assert decoder.ready(stray := [number.to_bytes(5) + b"stray"]) or decoder.ready(stray)
    assert decoder.read(stray, Envelopes(np.arange(1), np.zeros(1))).faults[0][1].reason == "malformed"


def test_a_schema_that_the_registry_learns_of_a_moment_late_costs_no_message(registry, monkeypatch):
    monkeypatch.setattr(avro, "SECONDS_FOR_REPLICAS", 0)
    client, decoder = (
        SchemaRegistryClient({"url": registry.url}),
        open_format(Encoding(format="avro", schema_registry=registry.url), Limits()),
    )
    number = client.register_schema("before", Schema('"float"', "AVRO")) + 1
    assert not decoder.ready(early := [number.to_bytes(5) + b"\2"])
    assert client.register_schema("late", Schema('"int"', "AVRO")) == number and decoder.ready(early)
    assert decoder.read(early, Envelopes(np.arange(1), np.zeros(1))).column("value", "value") == [1]


def test_keys_in_confluents_framing_name_their_series(scene, registry):
    def record(*names):
        return json.dumps({"type": "record", "name": "K", "fields": [{"name": n, "type": "string"} for n in names]})

    keys = {
        "web-0": registered(registry.url, "text", AvroSerializer, '"string"')("web-0"),
        "web-1": registered(registry.url, "one", AvroSerializer, record("host"))({"host": "web-1"}),
        "web-2": registered(registry.url, "two", AvroSerializer, record("host", "dc"))({"host": "web-2", "dc": "a"}),
    }
    scene.create()
    for row, message in zip(ROWS, producers.avro(registry.url, ROWS), strict=True):
        scene.producer.send(scene.input, message, keys[row["host"]])
    scene.producer.flush()
    source = {"format": "avro", "schema_registry": registry.url}
    scene.catch_up(scene.start(scene.config([{"name": "load", "value": "load", "time": "taken"}], source)))
    assert [event["key"] for event in of_kind("change", scene.events())] == ["web-1"]

    sent, decoder = [*keys.values(), (7).to_bytes(8), None], open_format(Encoding(**source), Limits())
    assert list(decoder.dialect.keys(sent)) == ["web-0", "web-1", '{dc="a",host="web-2"}', "\0" * 7 + "\7", None]


def test_json_in_confluents_framing(registry):
    schema = json.dumps({"title": "Reading", "type": "object", "properties": {"value": {"type": "number"}}})
    write = registered(registry.url, "json", lambda client, schema: JSONSerializer(schema, client), schema)
    messages = [write({"value": 1.5}), b'{"value": 2}']
    assert taken(batch(messages, schema_registry=registry.url)) == ([(None, 1.5), (None, 2)], [])
    assert "set source.schema_registry" in taken(batch(messages))[1][0][2]


def test_batches_and_aggregates_are_exactly_once_across_a_kill_with_and_without_repartition(scene):
    log = list(producers.requests(minutes=200, at=120, a_minute=40))
    messages = [
        json.dumps([*log[at : at + 25], *["bad", {}] * (at % 1000 == 0)]).encode() for at in range(0, len(log), 25)
    ]
    slow = {"key": "host", "time": "ts", "every": "1m", "lateness": "10m", "value": "ms", "aggregate": "p95"}
    monitors = [slow | {"name": "here", "detector": DETECTOR}, slow | {"name": "there", "detector": DETECTOR}]
    wanted = [raised.record() | {"id": None} for raised in Worker(monitors).feed(messages).events]
    monitors[1] |= {"repartition": True}

    scene.create()
    scene.expect_kills()
    letters, third = f"{scene.group}-dead", len(messages) // 3
    config = scene.config(monitors, {"dead_letter_topic": letters}, state={"snapshot_interval": 1})
    send(scene, messages[:third])
    worker = scene.start(config)
    scene.catch_up(worker)
    send(scene, messages[third : 2 * third], first=third)
    scene.freeze_in_a_transaction(worker)
    worker.kill()
    send(scene, messages[2 * third :], first=2 * third)
    scene.catch_up(scene.start(config), scene.input, f"{scene.group}-repartition")
    for name in ("here", "there"):
        mine = [event for event in wanted if event["monitor"] == name]
        assert [event | {"id": None} for event in scene.events() if event["monitor"] == name] == mine
        assert [event["key"] for event in of_kind("change", mine)] == ["web-1"]
    assert [letter.value for letter in scene.read(letters)] == [message for message in messages if b"bad" in message]


def test_counters_and_histograms_survive_the_repartition_topic():
    monitor = MonitorConfig(name="m", repartition=True)
    with producers.Program().running() as program:
        program.meter.create_histogram("h").record(3)
        messages = [program.export(producers.START), *producers.otlp(ROWS[:2])]
    sent = placed(batch(messages, format="otlp").samples(monitor, []), "in[0]")
    [parcel] = parcels(monitor, [(sent, sent.offsets)], "internal", 1)
    got = Parcels([SimpleNamespace(offset=0, value=parcel.value)]).samples(monitor, [])
    assert (got.keys, got.readings) == (sent.keys, sent.readings) and len(set(got.places)) == 7
