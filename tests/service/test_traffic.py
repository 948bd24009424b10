"""Real traffic through a real broker."""

import io
import json
import time
from pathlib import Path

import fastavro
import numpy as np
import pytest
import yaml
from kafka import KafkaProducer

from tests.service.service import run_to_end, write_config
from tests.service.streams import DETECTOR, LATENCY, START, by_series, expected, of_kind, telemetry

pytestmark = pytest.mark.xdist_group("service-traffic")

AVRO = Path(__file__).resolve().parents[2] / "examples/avro"


def test_compressed_and_transactional_input(scene):
    rows = telemetry(1200)
    scene.create(partitions=2)
    for part, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        producer = scene.connect(KafkaProducer, compression_type=codec, transactional_id=f"{codec}-{scene.group}")
        producer.init_transactions()
        some = rows[part * 1800 : part * 1800 + 1800]
        producer.begin_transaction()
        scene.produce(some, producer=producer)
        producer.commit_transaction()
        producer.begin_transaction()
        scene.produce([row | {"ms": 1000} for row in some[:600]], producer=producer)
        producer.abort_transaction()
    worker = scene.start()
    scene.catch_up(worker)
    assert by_series(scene.events()) == expected(rows)
    assert worker.metric("streamcpd_samples_total") == [len(rows)]
    assert worker.metric("streamcpd_lag_messages") == [0, 0]


def test_several_topics_and_monitors_with_telegrafs_json_and_dead_letters(scene):
    rng, other, dead = np.random.default_rng(0), f"{scene.group}-other", f"{scene.group}-dead"
    worker_config = scene.config(
        [
            {"name": "cpu", "where": {"name": "cpu"}, "value": "fields.usage", "key": ["tags.host", "tags.cpu"]}
            | {"time": "timestamp", "topics": scene.input, "detector": DETECTOR, "max_series": 1},
            {"name": "net", "where": {"name": "net"}, "value": "fields.bytes", "key": "tags.host", "transform": "rate"}
            | {"time": "timestamp", "topics": scene.input, "detector": DETECTOR},
            {"name": "bare", "topics": other, "detector": DETECTOR},
        ],
        source={"topics": [scene.input, other], "dead_letter_topic": dead},
        limits={"message_bytes": 10_000},
    )
    scene.create()
    worker = scene.start(worker_config)
    worker.logged(f"the topic {other} does not exist yet")
    scene.create(other)

    def send(name, fields, second, host="a"):
        message = {
            "name": name,
            "tags": {"host": host, "cpu": 0},
            "fields": fields,
            "timestamp": (START + second) * 10**9,
        }
        scene.producer.send(scene.input, json.dumps(message).encode())

    sent = 0.0
    for i in range(600):
        sent = 0.0 if i == 150 else sent + 10 * rng.normal(100 if i < 400 else 300, 5)  # The counter is reset once.
        send("cpu", {"usage": rng.normal(10 if i < 300 else 60)}, 10 * i)
        send("net", {"bytes": sent}, 10 * i)
        scene.producer.send(other, str(rng.normal(0 if i < 200 else 20)).encode(), b"sensor")
    send("cpu", {"usage": "high"}, 6000)
    send("cpu", {"usage": 1}, 6000, host="one too many")
    for bad in (b"\xff not JSON", b"[" * 5000, b" " * 900_000):
        scene.producer.send(scene.input, bad, headers=[("trace", b"7")])
    scene.producer.flush()
    scene.catch_up(worker, scene.input, other)

    changes = {change["monitor"]: change for change in of_kind("change", scene.events())}
    assert len(of_kind("change", scene.events())) == 3
    assert {name: (c["key"], c["index"]) for name, c in changes.items()} == {
        "cpu": (["a", 0], 300),
        "net": ("a", 400),
        "bare": ("sensor", 200),
    }
    assert changes["cpu"]["time"] == START + 3000
    assert changes["net"]["after"]["mean"] == pytest.approx(300, abs=5)  # over four standard errors
    letters = [(dict(letter.headers), letter.value) for letter in scene.read(dead)]
    reasons = [b"bad_value", b"series_limit", b"malformed", b"too_deep", b"too_large"]
    assert [headers["streamcpd.reason"] for headers, _ in letters] == reasons
    assert letters[2][1] == b"\xff not JSON"
    assert letters[2][0].items() >= {"trace": b"7", "streamcpd.offset": b"1202"}.items()
    for reason in reasons:
        assert worker.metric("streamcpd_rejected_total", monitor="cpu", reason=reason.decode()) == [1]
    assert worker.metric("streamcpd_events_total", kind="change") == [1, 1, 1]


def test_point_events_give_a_rate_change_and_a_silence_when_the_topic_goes_quiet(scene):
    rng = np.random.default_rng(0)
    times = np.cumsum(np.r_[rng.exponential(1 / 50, 1500), rng.exponential(1 / 200, 4000)])
    times += START
    change, detector = times[1500], {"windows": ["2s"], "step": 0.1}
    monitors = [
        {"name": "requests", "time": "ts", "lateness": "1s", "detector": detector | {"type": "rate"}},
        {"name": "by-status", "time": "ts", "lateness": "1s", "channel": "status", "channels": [200, 500]}
        | {"detector": detector | {"type": "joint_rate"}},
    ]
    scene.create()
    for moment in times[np.argsort(times + rng.uniform(0, 0.5, len(times)))]:  # a little out of order
        scene.producer.send(
            scene.input, json.dumps({"ts": moment * 1000, "status": int(rng.choice([200, 500]))}).encode()
        )
    scene.producer.send(scene.input, json.dumps({"ts": times[0], "status": 200}).encode())
    scene.producer.flush()
    scene.expect_kills()
    config = scene.config(monitors)
    worker = scene.start(config)
    worker.wait_until(lambda: sum(worker.metric("streamcpd_events_total", kind="change")) >= 4, "the silence")
    assert all(worker.metric("streamcpd_rejected_total", reason="late"))
    worker.wait_until(lambda: len(of_kind("change", scene.events())) >= 4, "its commit")
    events = scene.events()
    for name in ("requests", "by-status"):
        faster, silent = (event for event in of_kind("change", events) if event["monitor"] == name)
        assert faster["time"] == pytest.approx(change, abs=0.5)
        assert np.sum(faster["after"]["rate"]) == pytest.approx(200, abs=40)  # four standard errors in one window
        assert silent["time"] == pytest.approx(times[-1], abs=0.5)
        assert np.sum(silent["after"]["rate"]) < 40

    # The wakeups that found the silence are replayed, so the next worker does not find it again.
    worker.kill()
    heir = scene.start(config).wait_until_ready()
    assert "replays from offset 0" in heir.output()
    progress = len(scene.read(scene.state))
    heir.wait_until(lambda: len(scene.read(scene.state)) >= progress + 8, "more seconds than the silence took")
    assert scene.events() == events


def test_a_backlog_is_not_silence_but_a_series_that_stops_goes_stale_and_is_evicted(scene):
    rows = telemetry(200, hosts=2, every=10_000)
    scene.create()
    scene.produce(rows[:200])
    # What an open transaction holds back is a backlog that lasts for as long as the test likes.
    producer = scene.connect(KafkaProducer, transactional_id=f"slow-{scene.group}", transaction_timeout_ms=300_000)
    producer.init_transactions()
    producer.begin_transaction()
    scene.produce(rows[200:], producer=producer)
    worker = scene.start(scene.config([LATENCY | {"stale_after": "1s", "evict_after": "3s"}]))
    worker.wait_until(lambda: worker.metric("streamcpd_lag_messages") == [200], "the backlog")
    time.sleep(3)
    producer.commit_transaction()
    worker.wait_until(lambda: worker.metric("streamcpd_series") == [2], "both series")
    worker.wait_until(lambda: worker.metric("streamcpd_series") == [0], "their eviction")
    stale = [(event["key"], event["index"], event["time"]) for event in of_kind("stale", scene.events())]
    assert stale == [("web-0", 199, START + 199), ("web-1", 199, START + 199)]


def produce_without_keys(scene, rows, first=0):
    for number, row in enumerate(rows, first):
        value, partition = json.dumps(row).encode(), number // 50 % 3
        scene.producer.send(
            scene.input, value, partition=partition, timestamp_ms=int(time.time()) // 10**5 * 10**8 + number
        )
    scene.producer.flush()


def test_repartition_puts_series_together_and_in_order_across_workers_and_a_kill(scene):
    rows, internal = telemetry(4000), f"{scene.group}-repartition"
    scene.create(partitions=3)
    produce_without_keys(scene, rows[:12_000])
    scene.expect_kills()
    # Small fetches, so that the partitions of the backlog do not come in step.
    config = scene.config([LATENCY | {"repartition": True, "stale_after": "8s"}], client={"max_poll_records": 700})
    first, second = scene.start(config), scene.start(config)
    first.wait_until(lambda: all(w.metric("streamcpd_lag_messages") for w in (first, second)), "both at work")
    scene.catch_up(first)
    [forwarder] = [w for w in (first, second) if w.metric("streamcpd_lag_messages", topic=scene.input)]
    produce_without_keys(scene, rows[12_000:18_000], 12_000)
    forwarder.kill()
    produce_without_keys(scene, rows[18_000:], 18_000)
    survivor = second if forwarder is first else first
    scene.catch_up(survivor, scene.input, internal)
    assert by_series([event for event in scene.events() if event["kind"] != "stale"]) == expected(rows)
    survivor.wait_until(lambda: sum(e["index"] == 3999 for e in of_kind("stale", scene.events())) == 6, "silence")


def test_the_avro_example(scene):
    config = yaml.safe_load((AVRO / "config.yaml").read_text())
    config["source"] |= {"bootstrap_servers": scene.broker.address, "topics": [scene.input], "group_id": scene.group}
    schema, rng = fastavro.schema.load_schema(AVRO / "reading.avsc"), np.random.default_rng(0)
    scene.create()
    for i in range(1500):
        body = io.BytesIO()
        reading = {"sensor": "boiler", "taken": (START + i) * 1000, "celsius": rng.normal(60 if i < 800 else 75)}
        fastavro.schemaless_writer(body, schema, reading)
        scene.producer.send(scene.input, b"\0\0\0\0\1" + body.getvalue())
    scene.producer.send(scene.input, b"{}")
    scene.producer.flush()
    worker = scene.start(config, cwd=AVRO)
    scene.catch_up(worker)
    found = [(change["key"], change["index"], change["time"]) for change in of_kind("change", worker.printed())]
    assert found == [("boiler", 800, START + 800)]
    assert worker.metric("streamcpd_rejected_total", reason="malformed") == [1]


def test_a_file_to_a_kafka_sink(scene):
    rows = telemetry(600)
    (scene.folder / "data.json").write_text(json.dumps(rows))
    sink = {"type": "kafka", "topic": scene.output, "bootstrap_servers": scene.broker.address}
    config = {"source": {"type": "file", "path": "data.json"}, "monitors": [LATENCY], "sinks": [sink]}
    done = run_to_end("run", write_config(scene.folder / "file.yaml", config), cwd=scene.folder)
    assert done.returncode == 0, done.stderr
    assert by_series(scene.events()) == expected(rows, flush=True)
