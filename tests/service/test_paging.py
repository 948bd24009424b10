"""Several workers have one pager: from Kafka through Alertmanager to a webhook."""

import json
import math
import signal

import numpy as np
import pytest
from kafka import KafkaProducer, TopicPartition

from streamcpd import Incidents, Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.incidents.signals import Signal
from streamcpd.service.kafka.reports import (
    IDLE_PATIENCE,
    LAG_PATIENCE,
    Front,
    Watermark,
    read_report,
    write_report,
)
from streamcpd.service.state.records import pack, unpack
from tests.alerts.shipped import alertmanager_config
from tests.servers.gateway import Gateway, Webhook
from tests.servers.prometheus import Alertmanager
from tests.service.service import write_config
from tests.service.stored import feed, layout_of, open_partition
from tests.service.streams import START, lines

pytestmark = pytest.mark.xdist_group("service-paging")

METRICS = ("cpu", "load")
FLEET = {"name": "fleet", "key": ["name", "host"], "time": "ts"}


def fleet(first, last):
    """A sample a minute. web-0 is out from 200 to 230, and web-1 from 400 to 500."""
    x = np.random.default_rng(0).normal(20, 1, (600, 3, 2)).round(2)
    x[200:230, 0] += 80
    x[400:500, 1] += 80
    return [
        {"ts": START + 60 * minute, "host": f"web-{host}", "name": name, "value": x[minute, host, number]}
        for minute in range(first, last)
        for host in range(3)
        for number, name in enumerate(METRICS)
    ]


def produce(scene, rows, producer=None):
    """By metric, so that each host lies in two partitions. The third stays empty."""
    producer = producer or scene.producer
    for row in rows:
        producer.send(scene.input, json.dumps(row).encode(), row["name"].encode(), None, METRICS.index(row["name"]))
    producer.flush()


def reload(worker, config):
    sessions = worker.output().count("now decides")
    write_config(worker.log.with_suffix(".yaml"), config)
    worker.popen.send_signal(signal.SIGHUP)
    worker.wait_until(lambda: worker.output().count("now decides") > sessions, "the new config")
    assert "afresh" not in worker.output()


def test_one_page_across_partitions_a_kill_an_absent_alertmanager_and_an_edit(scene):
    hook, topic = scene.enter_context(Webhook()), f"{scene.group}-incidents"
    alertmanager = scene.enter_context(Alertmanager(alertmanager_config(hook)))
    gateway = scene.enter_context(Gateway(alertmanager.url, lambda request: (503, {}, "")))
    sinks = [{"type": "kafka", "topic": scene.output, "incidents_topic": topic}]
    sinks += [{"type": "alertmanager", "url": gateway.url}, {"type": "stdout", "incidents": True}]

    def notices():
        return [json.loads(record.value) for record in scene.read(topic)]

    scene.create(partitions=3)
    scene.expect_kills()
    produce(scene, fleet(0, 380))
    workers = [scene.start(scene.config([FLEET], sinks=sinks)) for _ in range(2)]
    workers[0].wait_until(lambda: all(one.metric("streamcpd_lag_messages") for one in workers), "both at work")
    workers[0].wait_until(lambda: [one for one in notices() if one["state"] == "resolved"], "the backlog's incident")

    produce(scene, fleet(380, 450))
    workers[0].wait_until(lambda: "web-1" in str([request.body for request in gateway.requests]), "a refused alert")
    [owner] = [one for one in workers if one.metric("streamcpd_incidents")]
    owner.kill()
    gateway.rule = lambda request: None
    [heir] = set(workers) - {owner}
    heir.wait_until(hook.notifications, "the page")
    reload(heir, scene.config([FLEET | {"detector": {"min_effect": 1}}], sinks=sinks))

    # One partition runs ahead, while an open transaction holds the other back.
    slow = scene.connect(KafkaProducer, transactional_id=f"slow-{scene.group}")
    slow.init_transactions()
    slow.begin_transaction()
    produce(scene, fleet(450, 600)[1::2], slow)
    produce(scene, fleet(450, 600)[::2])
    heir.wait_until(lambda: scene.committed() == 3 * (450 + 600), "the partition that is ahead")
    slow.commit_transaction()
    heir.wait_until(lambda: hook.alerts("resolved"), "the resolution")

    assert [(one["status"], len(one["alerts"])) for one in hook.notifications()] == [("firing", 2), ("resolved", 2)]
    assert {alert["labels"]["host"] for alert in hook.alerts()} == {"web-1"}
    rows = fleet(0, 600)
    library = Incidents(Monitor(MeanVariance()), labels=lambda key: {"name": key[0], "host": key[1]})
    wanted = library.update_many(*zip(*(((r["name"], r["host"]), r["value"], r["ts"]) for r in rows), strict=True))
    told = [(one["id"], one["state"], one["time"]) for one in notices()]
    # The ids differ, as the service's depend on the monitor's name.
    ids = dict(zip((one.id for one in wanted), (name for name, _, _ in told), strict=True))
    assert told == [(ids[one.id], one.state, one.time) for one in wanted] and len(set(ids.values())) == 2
    printed = [one for worker in scene.workers for one in worker.printed() if one["kind"] == "incident"]
    assert {(one["id"], one["state"], one["time"]) for one in printed} == set(told)


def test_a_replay_signals_only_if_its_release_did_not():
    payloads, topology = lines(fleet(0, 220)).encode().splitlines(), layout_of([FLEET])
    first = open_partition(topology, "in", {}, len(payloads))
    feed(first, payloads, len(payloads))
    records = first.state_writes(closing=False, room_for_pages=False)
    older = {name: value for name, value in unpack("progress", records["progress"], dict).items() if name != "told"}
    for changes, signals in [({}, []), ({"progress": pack("progress", older)}, first.signals)]:
        heir = open_partition(topology, "in", records | changes, len(payloads))
        feed(heir, payloads, len(payloads))
        assert heir.signals == signals and "outage" in {one.kind for one in first.signals}


def test_a_storm_of_signals_fits_kafkas_messages():
    keys = [np.random.default_rng(number).bytes(500).hex() for number in range(3000)]
    signals, fronts = (
        [Signal(1.0, "outage", "s", (("host", "a"),), key=key) for key in keys],
        [Front("in", 0, [], 1.0, True)],
    )
    bodies = list(write_report(signals, fronts))
    reports = list(map(read_report, bodies))
    assert len(bodies) > 1 and max(map(len, bodies)) < 900_000
    assert [one for part, _ in reports for one in part] == signals
    assert [part for _, part in reports] == [[]] * (len(bodies) - 1) + [fronts]


NAMES = [TopicPartition("in", number) for number in range(3)]
NOW = 1e6


def after(seconds, *fronts):
    """The watermark once these partitions have reported for so long. None stands for one that does not."""
    watermark = Watermark()
    for _ in range(int(seconds)):
        for name, front in zip(NAMES, fronts, strict=False):
            if front:
                watermark.hear(Front(*name, [], *front))
        watermark.wait(1.0, NOW)
    return watermark.time(NAMES[: len(fronts)])


@pytest.mark.parametrize(
    ("other", "patience", "meanwhile"),
    [((10, True), IDLE_PATIENCE, 10), ((10, False), LAG_PATIENCE, 10), (None, LAG_PATIENCE, -math.inf)],
    ids=["idle", "lagging", "unheard"],
)
def test_a_partition_holds_the_others_up_only_for_a_while(other, patience, meanwhile):
    assert after(patience - 1, (500, True), other) == meanwhile
    assert after(patience + 1, (500, True), other) == 500


def test_a_backlog_is_taken_in_order_and_an_empty_partition_or_a_wrong_clock_is_ignored():
    assert after(5 * LAG_PATIENCE, (500, False), (10, False)) == 10
    assert after(1, (500, True), (-math.inf, True)) == 500
    assert after(2 * LAG_PATIENCE, (NOW - 5, True), (NOW - 5, True), (9 * NOW, True)) == NOW
