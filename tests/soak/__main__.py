import argparse
import itertools
import json
import os
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import contextmanager
from pathlib import Path

from kafka import KafkaProducer

from streamcpd.service.kafka.reports import IDLE_PATIENCE
from tests.servers.kafka import KafkaCluster
from tests.service.scene import Scene, repeating
from tests.service.streams import LATENCY, START, expected, telemetry
from tests.soak import __doc__ as purpose
from tests.soak.faults import Faults
from tests.soak.verdict import as_events, differences, longest_standstill

HOSTS, PARTITIONS, ROUNDS_A_SECOND, SAMPLES_A_LEVEL = 12, 4, 5, 70
ROUNDS_AN_OUTAGE = 75  # of one host after another, in both monitors
OVERLAP = 0.25  # the share of faults that the next one follows before the workers have recovered
SECONDS_TO_RECOVER = 120
DIRECT, MOVED = "soak-in", "soak-moved"


def config_of(scene):
    """The client's settings are the defaults. Snapshots are frequent, so that faults meet them too."""
    monitors = [LATENCY | {"topics": DIRECT}, LATENCY | {"name": "moved", "topics": MOVED, "repartition": True}]
    sinks = [{"type": "kafka", "topic": scene.output, "incidents_topic": f"{scene.output}-incidents"}]
    sections = {"state": {"snapshot_interval": "20s"}, "sinks": sinks, "incidents": {"pages_per_day": 100}}
    return scene.config(monitors, source={"topics": [DIRECT, MOVED]}, **sections)


@contextmanager
def traffic(scene, seed):
    producer, noise = scene.connect(KafkaProducer, linger_ms=5), random.Random(seed)

    def produce(i):
        for host, topic in itertools.product(range(HOSTS), (DIRECT, MOVED)):
            level = 20 + 15 * ((i + 7 * host) // SAMPLES_A_LEVEL % 2)
            if i % ROUNDS_AN_OUTAGE < 20 and i // ROUNDS_AN_OUTAGE % HOSTS == host:
                level += 100 * (i // ROUNDS_AN_OUTAGE)
            row = {"host": f"web-{host}", "ts": START + 60 * i, "ms": round(noise.gauss(level, 1), 3)}
            producer.send(topic, json.dumps(row).encode(), row["host"].encode(), partition=host % PARTITIONS)

    with repeating(produce, 1 / ROUNDS_A_SECOND):
        yield
    producer.flush(120)


def recover(scene, workers):
    """Wait until every worker is ready and every partition has moved on."""

    def offsets():
        return scene.ask(lambda admin: admin.list_group_offsets(scene.group))[scene.group]

    for worker in workers:
        worker.wait_until(lambda worker=worker: worker.get("/readyz")[0] == 200, "readiness", SECONDS_TO_RECOVER)
    before = offsets()
    workers[0].wait_until(
        lambda: all(now != before.get(name) for name, now in offsets().items()), "progress", SECONDS_TO_RECOVER
    )


def disturb(scene, faults, options, chance):
    """How often each fault came, and the times from its start to the recovery where it overlapped no other."""
    counts, spans, calm, start = Counter(), defaultdict(list), True, time.monotonic()
    recover(scene, faults.workers)
    while counts.total() < options.faults and time.monotonic() - start < 60 * options.minutes:
        time.sleep(chance.uniform(0, 2))
        fault, began, was_calm = faults.choose(), time.time(), calm
        counts[name := fault.__name__.replace("_", " ")] += 1
        print(f"{time.strftime('%X')} fault {counts.total()}: {name}", file=sys.stderr)
        fault()
        if calm := chance.random() > OVERLAP:
            recover(scene, faults.workers)
            spans[name] += [(began, time.time())] * was_calm
    recover(scene, faults.workers)
    return counts, spans


def keep_evidence(scene, workers):
    """Of a run that hangs: the group as its coordinator sees it, the brokers' logs, and each worker's stacks."""
    for number, broker in scene.broker.brokers.items():
        shutil.copy(broker.process.log, scene.folder / f"broker-{number}.log")
    print(scene.ask(lambda admin: admin.describe_groups([scene.group])), file=sys.stderr)
    for worker in workers:
        worker.stop(signal.SIGABRT)


def finish(scene, workers):
    scene.catch_up(workers[0], DIRECT, MOVED)
    scene.catch_up(workers[0], f"{scene.group}-repartition")
    time.sleep(IDLE_PATIENCE + 5)  # for the pager to hear the last signals
    for worker in workers:
        worker.stop()
    return ([json.loads(one.value) for one in scene.read(scene.output + suffix)] for suffix in ("", "-incidents"))


def soak(scene, options):
    chance = random.Random(options.seed)
    for topic in (DIRECT, MOVED):
        scene.create(topic, PARTITIONS, replicas=3)
    faults = Faults(scene, config_of(scene), chance)
    with traffic(scene, options.seed):
        try:
            counts, spans = disturb(scene, faults, options, chance)
        except TimeoutError:
            keep_evidence(scene, faults.workers)
            raise
    events, notices = finish(scene, faults.workers)
    aborted = len(scene.read(scene.output, "read_uncommitted")) - len(events)
    state = scene.read(scene.state)
    scene.group, scene.output = "calm", "calm-out"
    wanted, wanted_notices = finish(scene, [scene.start(config_of(scene))])

    print("| Fault | Times | Alone | Longest standstill of a partition: median | Most |\n|---|---|---|---|---|")
    for name, count in sorted(counts.items()):
        seconds = [longest_standstill(state, *span) for span in spans[name]]
        figures = f"{statistics.median(seconds):.1f} s | {max(seconds):.1f} s" if seconds else " | "
        print(f"| {name} | {count} | {len(seconds)} | {figures} |")
    wrong = differences(events, wanted) | {"workers crashed": sum("Traceback" in w.output() for w in scene.workers)}
    amiss = differences(as_events(notices), as_events(wanted_notices))
    wrong |= {f"notices {way}": count for way, count in amiss.items()}
    messages = sum(end for topic in (DIRECT, MOVED) for end in scene.ends(topic).values())
    print(f"\nSeed {options.seed}: {counts.total()} faults, {messages:,} messages, {len(wanted):,} events", end=", ")
    print(
        f"and {aborted:,} more in aborted transactions; {len(wanted_notices):,} notices\n"
        + "; ".join(f"{way}: {n}" for way, n in wrong.items())
    )
    return bool(wanted and wanted_notices) and not any(wrong.values())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=purpose)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=100, help="the most faults (default: 100)")
    parser.add_argument("--minutes", type=float, default=60, help="no fault begins after this time (default: 60)")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["PYTHONFAULTHANDLER"] = "1"
    expected(telemetry(300))  # compiles the kernels once, and not in every worker
    folder = Path(tempfile.mkdtemp(prefix="streamcpd-soak-"))
    print(f"The workers' logs are in {folder}, and stay there after a failure", file=sys.stderr)
    with KafkaCluster() as cluster, Scene(cluster, folder, "soak") as scene:
        if not soak(scene, options):
            sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
