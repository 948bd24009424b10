"""The state in Kafka: large, compacted, outdated, damaged or gone."""

import os
import re
from contextlib import closing

import pytest
from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition

from streamcpd.config import Config
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.lookout import Lookout
from streamcpd.service.kafka.restore import FIRST_STRETCH, Restorer
from streamcpd.service.kafka.topics import STATE_SETTINGS, Topology, end_offsets
from streamcpd.service.state.journal import WRITE_BYTES
from streamcpd.service.state.records import Progress, Snapshot, StoredProcessor, pack
from tests.servers.process import wait_until
from tests.service.streams import DETECTOR, LATENCY, by_series, expected, telemetry

pytestmark = pytest.mark.xdist_group("service-state-topic")


def test_a_state_topic_that_ends_in_a_marker_and_has_been_compacted(scene):
    rows = telemetry(1200)
    scene.create()
    eager = {"segment.ms": 100, "delete.retention.ms": 0, "min.cleanable.dirty.ratio": 0, "max.compaction.lag.ms": 100}
    scene.create(scene.state, **STATE_SETTINGS | eager)
    worker = scene.start(scene.config(state={"snapshot_interval": "100ms"}))
    for part in range(3):
        scene.produce(rows[part * 1500 : part * 1500 + 1500])
        scene.catch_up(worker)
    assert worker.stop() == 0

    # Producers that abort leave markers with nothing before them, which the cleaner empties.
    def compacted():
        producer = scene.connect(KafkaProducer, transactional_id=f"aborts-{os.urandom(4).hex()}")
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(scene.state, b"aborted", b"progress").get(30)
        producer.abort_transaction()
        aborted.append(producer)
        kept = [record.key for record in scene.read(scene.state, "read_uncommitted")]
        return len(aborted) > 4 and kept.count(b"progress") <= 3 and kept.count(b"snapshot") == 1

    aborted = []
    wait_until(compacted, "compaction", interval=0.5)
    [end] = end_offsets(scene.admin, scene.partitions(scene.state)).values()
    assert scene.read(scene.state, "read_uncommitted")[-1].offset < end - 1

    assert "restored 6 series" in scene.run_through(rows[4500:]).output()
    assert by_series(scene.events()) == expected(rows)


def test_state_larger_than_a_message_and_than_a_transaction(scene):
    windows, rows = (20, 2000), telemetry(1400, hosts=64, every=1350)
    monitors = [LATENCY | {"name": f"m{n}", "detector": DETECTOR | {"windows": list(windows)}} for n in range(16)]
    scene.create()
    scene.run_through(rows[:80_000], scene.config(monitors))
    sizes = {record.key: len(record.value or b"") for record in scene.read(scene.state)}
    assert sum(sizes.values()) > WRITE_BYTES and b"page/0/1" in sizes and max(sizes.values()) < 1_000_000
    assert "restored 1024 series" in scene.run_through(rows[80_000:], scene.config(monitors)).output()
    events, wanted = scene.events(), expected(rows, windows)
    assert all(by_series(events, monitor["name"]) == wanted for monitor in monitors)


def test_offsets_that_aged_out_are_reported_and_the_service_goes_on(scene):
    rows = telemetry(2000, hosts=1)
    scene.create()
    scene.run_through(rows[:600])
    scene.produce(rows[600:])
    scene.admin.delete_records({TopicPartition(scene.input, 0): 1100})
    worker = scene.start()
    scene.catch_up(worker)
    assert re.search(r"ERROR \S+ GAP: the broker has deleted offsets 600 to 1099.*were missed", worker.output())
    assert worker.metric("streamcpd_input_gaps_total") == [1]
    assert by_series(scene.events()) == expected(rows[:600] + rows[1100:])


def test_a_snapshot_stays_younger_than_the_inputs_retention(scene):
    scene.create(retention_ms=4000)
    worker = scene.start().wait_until_ready()
    scene.produce(telemetry(300))
    # The default interval is five minutes.
    worker.wait_until(lambda: any(r.key.startswith(b"page/") for r in scene.read(scene.state)), "a snapshot", 60)


def test_a_changed_detector_starts_afresh_alone_and_says_so(scene):
    rows, other = telemetry(1500), LATENCY | {"name": "other"}
    scene.create(partitions=2)
    scene.produce(rows[:3600])
    scene.expect_kills()
    worker = scene.start(scene.config([LATENCY, other]))
    scene.catch_up(worker)
    worker.kill()  # so that one monitor replays, and the other must not
    before = len(scene.events())
    changed = other | {"detector": DETECTOR | {"windows": [30]}}
    log = scene.run_through(rows[3600:], scene.config([LATENCY, changed])).output()
    assert set(re.findall(r"monitor (\w+) has changed, so it starts afresh", log)) == {"other"}
    events = scene.events()
    assert by_series(events, "latency") == expected(rows)
    assert by_series(events[before:], "other") == expected(rows[3600:], windows=(30,))


def test_damaged_state_stops_the_worker_and_the_cure_that_it_names_works(scene):
    rows = telemetry(1200)
    scene.create()
    scene.run_through(rows[:3600])
    page = next(record for record in scene.read(scene.state) if record.key.startswith(b"page/"))
    scene.producer.send(scene.state, page.value[:-1] + bytes([page.value[-1] ^ 1]), page.key).get(30)
    scene.produce(rows[3600:])
    before = scene.events()

    worker = scene.start()
    assert worker.popen.wait(120) == 2
    assert re.search(rf"cannot use the state in {scene.state}\[0\].*checksum.*delete that topic", worker.output())
    assert scene.events() == before and scene.committed() == 3600

    scene.admin.delete_topics([scene.state])
    assert "its state is gone, so all its series start afresh at offset 3600" in scene.run_through([]).output()
    assert by_series(scene.events()[len(before) :]) == expected(rows[3600:])


def test_a_state_topic_that_has_lost_its_end_repeats_no_event(scene):
    rows = telemetry(1200)
    scene.create()
    scene.run_through(rows[:2400])
    earlier = scene.read(scene.state)
    scene.run_through(rows[2400:4800])
    for record in earlier:  # as after an unclean election
        scene.producer.send(scene.state, record.value, record.key)
    assert "its state has lost its last records" in scene.run_through(rows[4800:]).output()
    assert by_series(scene.events()) == expected(rows)


def test_a_restore_reads_on_if_the_end_that_it_was_told_is_outdated(scene):
    scene.create(scene.state)
    cluster, name = Cluster([scene.broker.address], {}), TopicPartition(scene.input, 0)
    lookout = Lookout(cluster, Topology(Config.model_validate(scene.config())))
    with closing(lookout), cluster.consumer() as consumer:
        restorer = Restorer(consumer, lookout)
        restorer.start({name: TopicPartition(scene.state, 0)})
        scene.producer.send(scene.state, b"later", b"progress").get(30)
        assert wait_until(lambda: list(restorer.advance(50)), "the state") == [(name, {"progress": b"later"})]


def test_one_large_state_is_read_while_another_is_loaded(scene):
    scene.create(scene.state, partitions=3)
    pages = dict.fromkeys(range(3 * FIRST_STRETCH), 1)
    snapshot = pack("snapshot", Snapshot(0, 0.0, 0.0, {"m": StoredProcessor({}, {}, b"", 0, pages)}))
    states, wanted = {TopicPartition(scene.input, n): TopicPartition(scene.state, n) for n in range(3)}, {}
    for name in states:
        wanted[name] = {f"page/{n}/0": os.urandom(4000) for n in pages} | {
            "snapshot": snapshot,
            "progress": pack("progress", Progress(0)),
        }
        for key, body in wanted[name].items():
            scene.producer.send(scene.state, body, key.encode(), partition=name.partition)
    scene.producer.flush()
    cluster, restored = Cluster([scene.broker.address], {}), {}
    lookout = Lookout(cluster, Topology(Config.model_validate(scene.config())))
    with closing(lookout), cluster.consumer() as consumer:
        restorer = Restorer(consumer, lookout)
        restorer.start(states)
        while restorer:
            for name, records in restorer.advance(50):
                restored[name] = records
                if len(restored) < len(states):
                    wait_until(lambda: any(one.whole for _, one in restorer._reading.values()), "all of the next state")
    assert restored == wanted


def test_start_latest_passes_over_the_past_and_a_rewound_group_reads_it(scene):
    rows = telemetry(1200, hosts=2)
    scene.create()
    config = scene.config(source={"start": "latest"})
    scene.produce(rows[:1200])
    worker = scene.start(config).wait_until_ready()
    scene.produce(rows[1200:])
    scene.catch_up(worker)
    assert worker.stop() == 0
    assert by_series(scene.events()) == expected(rows[1200:])

    scene.admin.alter_group_offsets(scene.group, {TopicPartition(scene.input, 0): OffsetAndMetadata(0, "", -1)})
    scene.output += "-again"
    assert "offset was moved away from 2400" in scene.run_through([], scene.config(source={"start": "latest"})).output()
    assert by_series(scene.events()) == expected(rows)
