"""Whatever happens to workers and broker, a reader sees the events of an undisturbed run."""

import random
import re
import subprocess
import threading
import time

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from tests.service.streams import LATENCY, by_series, expected, telemetry

pytestmark = pytest.mark.xdist_group("service-exactly-once")


def holds(worker):
    return len(worker.metric("streamcpd_lag_messages"))


def test_repeated_kills_change_nothing_not_even_the_ids(scene):
    rows, moments = telemetry(5000), random.Random(0)
    scene.create(partitions=3)
    scene.forked = False  # Each life has a hash seed of its own.
    sinks = [{"type": "kafka", "topic": scene.output}, {"type": "stdout"}]
    scene.expect_kills()
    config = scene.config(state={"snapshot_interval": "1500ms"}, sinks=sinks)
    with scene.trickling(rows):
        for life in range(4):
            worker = scene.start(config)
            scene.progresses(worker)
            time.sleep(moments.uniform(0, 2))
            if life == 1:
                scene.freeze_in_a_transaction(worker)
            worker.kill()
    scene.catch_up(scene.start(config))
    events = scene.events()
    assert by_series(events) == expected(rows)
    # A sink without transactions has them all, some perhaps twice under the same id.
    printed = [event for worker in scene.workers for event in worker.printed()]
    assert {event["id"]: event for event in printed} == {event["id"]: event for event in events}
    log = "".join(worker.output() for worker in scene.workers)
    assert any(int(a) < int(b) for a, b in re.findall(r"replays from offset (\d+) and reports from (\d+)", log))

    scene.group, scene.output = f"{scene.group}-calm", f"{scene.output}-calm"
    scene.catch_up(scene.start())
    assert sorted(scene.events(), key=str) == sorted(events, key=str)


def test_workers_join_and_leave_and_state_moves_with_its_partition(scene):
    rows = telemetry(3000, hosts=8)
    scene.create(partitions=4)
    with scene.trickling(rows):
        first = scene.start()
        scene.progresses(first)
        second = scene.start()
        second.wait_until(lambda: holds(first) == holds(second) == 2, "an even share")
        # The series of the partitions that left have left the metrics too.
        first.wait_until(lambda: len(first.metric("streamcpd_score")) == 4, "four series")
        assert first.output().count("restored") == 4, "partitions that stay are not restored again"
        scene.progresses(second)
        assert first.stop() == 0
        second.wait_until(lambda: holds(second) == 4, "all partitions")
    scene.catch_up(second)
    assert by_series(scene.events()) == expected(rows)


def test_a_fenced_worker_cannot_write(scene):
    rows = telemetry(4000, every=100)
    scene.expect_kills()
    scene.create(partitions=2)
    scene.produce(rows)
    # Nobody reads its standard output, so it hangs with events in hand, and the group goes on without it.
    sinks = [{"type": "kafka", "topic": scene.output}, {"type": "stdout"}]
    zombie = scene.start(scene.config(sinks=sinks, client={"max_poll_interval_ms": 3000}), stdout=subprocess.PIPE)
    zombie.logged("restored")
    heir = scene.start(scene.config(sinks=sinks))
    heir.wait_until(lambda: holds(heir) == 2, "both partitions")
    scene.catch_up(heir)
    events, written = scene.events(), len(scene.read(scene.output, "read_uncommitted"))
    assert by_series(events) == expected(rows)

    threading.Thread(target=zombie.popen.stdout.read, daemon=True).start()
    zombie.logged("CommitFailedError")
    zombie.wait_until(lambda: holds(zombie) == holds(heir) == 1, "it to join anew")
    assert len(scene.read(scene.output, "read_uncommitted")) > written, "it did try"
    assert scene.events() == events


def test_a_join_that_gets_no_answer_is_reported_and_begun_anew(scene):
    rows = telemetry(4000, every=100)
    scene.expect_kills()
    scene.create(partitions=2)
    scene.produce(rows)
    # It hangs on its standard output while its heartbeats go on, so the coordinator keeps the other waiting.
    sinks = [{"type": "kafka", "topic": scene.output}, {"type": "stdout"}]
    stuck = scene.start(scene.config(sinks=sinks), stdout=subprocess.PIPE)
    stuck.logged("restored")
    other = scene.start(scene.config(sinks=sinks))
    other.logged("the group has been rebalancing for 15 s.*Trying again")
    stuck.kill()
    scene.catch_up(other)
    assert by_series(scene.events()) == expected(rows)


def test_a_killed_workers_transaction_holds_readers_up_for_less_than_30_s(scene):
    rows = telemetry(1000)
    scene.create()
    scene.expect_kills()
    worker = scene.start(scene.config(client={"transaction_timeout_ms": None}))
    with scene.trickling(rows, a_second=200):
        transaction = scene.freeze_in_a_transaction(worker)
        worker.kill()
    # A broker with default settings looks for expired transactions every 10 s.
    assert transaction.transaction_timeout_ms + 10_000 < 30_000
    heir = scene.start()
    scene.read(scene.state)  # which returns once the broker has ended that transaction
    scene.catch_up(heir)
    assert by_series(scene.events()) == expected(rows)


def test_a_static_member_that_comes_back_waits_for_no_timeout(scene):
    rows = telemetry(1000)
    scene.create()
    # Longer than this test waits for anything.
    config = scene.config(
        client={"group_instance_id": "pod-0", "session_timeout_ms": 200_000, "transaction_timeout_ms": 200_000}
    )
    worker = scene.start(config)
    with scene.trickling(rows, a_second=200):
        scene.freeze_in_a_transaction(worker)
        worker.kill()
    scene.catch_up(scene.start(config))
    assert by_series(scene.events()) == expected(rows)


def test_a_rebalance_during_recovery(scene):
    rows = telemetry(1500)
    scene.create(partitions=2)
    scene.produce(rows[:4000])
    scene.expect_kills()
    first = scene.start()
    scene.catch_up(first)
    first.kill()
    scene.produce(rows[4000:])
    # A transaction that stays open in the state topic keeps any recovery from finishing.
    blocker = scene.connect(KafkaProducer, transactional_id=f"blocker-{scene.group}", transaction_timeout_ms=300_000)
    blocker.init_transactions()
    blocker.begin_transaction()
    for partition in range(2):
        blocker.send(scene.state, b"never committed", b"progress", partition=partition).get(30)

    second = scene.start()
    second.logged(r"was given \S+, \S+")
    third = scene.start()
    second.logged("gave up")
    third.logged("was given")
    assert second.get("/readyz")[0] == 503 and second.get("/healthz")[0] == 200
    assert "restored" not in second.output() + third.output()
    blocker.abort_transaction()
    scene.catch_up(third)
    assert by_series(scene.events()) == expected(rows)


def test_a_broker_that_restarts_and_a_worker_that_starts_before_it(scene):
    rows = telemetry(2000)
    scene.create(partitions=2)
    scene.expect_kills()
    config = scene.config([LATENCY | {"stale_after": "6s"}])
    early = scene.start(config)
    with scene.trickling(rows, a_second=300):
        scene.progresses(early)
        scene.broker.process.kill()
        late = scene.start(config)
        late.logged("cannot connect.*Trying again")
        assert late.get("/readyz")[0] == 503 and late.get("/healthz")[0] == 200
        early.wait_until(lambda: early.get("/readyz")[0] == 503, "it to notice")
        scene.broker.start()
        scene.admin = scene.connect(KafkaAdminClient)
    late.wait_until(lambda: holds(early) == holds(late) == 1, "an even share")
    scene.catch_up(late)
    events = scene.events()
    assert by_series([event for event in events if event["kind"] != "stale"]) == expected(rows)
    # The outage was longer than stale_after, and is not the series' silence.
    assert {event["index"] for event in events if event["kind"] == "stale"} <= {1999}
