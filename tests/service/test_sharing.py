"""Under default settings, nothing is shared that must be apart, and nothing is apart that must be together."""

import json
import time

import pytest

from streamcpd.service.kafka.claims import Card, rivals
from tests.service.service import run_to_end, write_config
from tests.service.streams import LATENCY, by_series, expected, of_kind, telemetry

pytestmark = pytest.mark.xdist_group("service-traffic")


def in_the_default_group(scene, monitors, **sections):
    config = scene.config(monitors, **sections)
    del config["source"]["group_id"]
    scene.group = "streamcpd"
    return config


def test_a_second_config_is_refused_and_an_edit_rolls_out(scene):
    rows = telemetry(1200)
    scene.create(partitions=2)
    scene.produce(rows[:2400])
    first = scene.start(in_the_default_group(scene, [LATENCY]))
    scene.catch_up(first)

    other = in_the_default_group(scene, [LATENCY | {"name": "other"}])
    namesake = in_the_default_group(scene, [LATENCY], sinks=[{"type": "stdout"}])
    for config in (other, namesake):
        worker = scene.start(config)
        checked = run_to_end("check", write_config(scene.folder / "check.yaml", config))
        assert (worker.popen.wait(120), checked.returncode) == (2, 2)
        for said in (worker.output(), checked.stderr):
            assert "another config (monitor latency)" in said and "source.group_id of its own" in said

    edited = scene.start(in_the_default_group(scene, [LATENCY, LATENCY | {"name": "added"}])).wait_until_ready()
    edited.logged("takes over when they stop")
    scene.produce(rows[2400:4800])
    scene.catch_up(first)
    assert "was given" not in edited.output() and first.stop() == 0
    scene.produce(rows[4800:])
    scene.catch_up(edited)
    assert edited.stop() == 0 and "afresh" not in edited.output()
    assert by_series(scene.events(), "latency") == expected(rows)
    assert by_series(scene.events(), "added") == expected(rows[4800:])


def test_only_a_config_on_the_same_topic_waits():
    cards = {"old": Card("a", 1), "twin": Card("a", 4), "edit": Card("b", 2), "elsewhere": Card("c", 3)}
    topics = {"old": {"x"}, "twin": {"x"}, "edit": {"x", "y"}, "elsewhere": {"y"}}
    assert rivals(cards, topics) == {"edit": cards["old"]}


def scatter(scene, rows, first, key=lambda number: None):
    """As a producer that pays no heed to the series, and fills a batch for one partition after another."""
    for number, row in enumerate(rows, first):
        stamp = int(time.time()) // 10**5 * 10**8 + number
        scene.producer.send(scene.input, json.dumps(row).encode(), key(number), None, number // 50 % 6, stamp)
    scene.producer.flush()


@pytest.mark.parametrize("keyed", [False, True], ids=["no keys", "keys of requests"])
def test_series_that_are_spread_over_partitions_are_put_together(scene, keyed):
    rows, internal = telemetry(900, hosts=8), f"{scene.group}-{scene.input}-repartition"
    key = (lambda number: b"request-%d" % number) if keyed else (lambda number: None)
    scene.create(partitions=6)
    # With static members, the broker starts no rebalance of its own when one comes back.
    configs = [scene.config(client={"group_instance_id": name if keyed else None}) for name in "ab"]
    workers = [scene.start(config) for config in configs]
    workers[0].wait_until(lambda: all(w.metric("streamcpd_lag_messages") for w in workers), "both at work")
    scatter(scene, rows[:3600], 0, key)
    scene.catch_up(workers[0])
    scene.catch_up(workers[0], internal)
    assert "is in several partitions" in workers[0].output() + workers[1].output()
    assert [worker.stop() for worker in workers] == [0, 0]
    if not keyed:  # The next worker knows it from the state.
        scatter(scene, rows[3600:], 3600)
        heir = scene.start()
        scene.catch_up(heir, scene.input, internal)
        assert "several partitions" not in heir.output()
    changes = [(event["key"], event["time"]) for event in of_kind("change", scene.events())]
    wanted = [one for events in expected(rows[: 3600 if keyed else None]).values() for one in of_kind("change", events)]
    assert sorted(changes) == sorted((event["key"], event["time"]) for event in wanted)


def test_hosts_without_any_key_are_refused_as_one_series(scene):
    scene.create(partitions=6)
    scatter(scene, telemetry(300), 0)
    worker = scene.start(scene.config([LATENCY | {"key": None}]))
    assert worker.popen.wait(120) == 2 and "Set key: host" in worker.output() and not scene.events()


def test_one_key_on_two_topics_is_two_series_and_a_tombstone_is_nothing(scene):
    rows, stage, dead = telemetry(400, hosts=1), f"{scene.input}-stage", f"{scene.group}-dead"
    for topic, its_rows in {scene.input: rows, stage: [row | {"ms": 100 - row["ms"]} for row in rows]}.items():
        scene.create(topic)
        scene.produce(its_rows, topic)
    scene.producer.send(scene.input, None, b"web-0").get(30)
    worker = scene.start(scene.config(source={"topics": [scene.input, stage], "dead_letter_topic": dead}))
    scene.catch_up(worker, scene.input, stage)
    found = {e["labels"]["topic"]: (e["key"], round(e["after"]["mean"], -1)) for e in of_kind("change", scene.events())}
    assert found.keys() == {scene.input, stage} and found[scene.input] < found[stage]
    assert not scene.read(dead) and not any(worker.metric("streamcpd_rejected_total"))
