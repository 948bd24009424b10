import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance


def another_thread_runs_during(call):
    """With a switch interval this long, a waiting thread gets the GIL only if the call gives it up."""
    go, ran = threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(600)
    try:
        other.start()
        go.set()
        call()
        return bool(ran)
    finally:
        sys.setswitchinterval(interval)
        other.join()


def steps(seed, length=20_000):
    return np.random.default_rng(seed).normal(size=length) + 4 * (np.arange(length) // 2500 % 2)


def test_a_batch_releases_the_gil():
    detector, values = MeanVariance(), np.random.default_rng(0).normal(size=4_000_000)
    detector.update_many(values[:10])
    kernel, released = detector._pool.entry, []

    def watched(*arguments):  # Around the kernel alone, since numpy also gives up the GIL.
        outcome = []
        released.append(another_thread_runs_during(lambda: outcome.append(kernel(*arguments))))
        return outcome[0]

    detector._pool.entry = watched
    detector.update_many(values)
    assert any(released)
    assert not another_thread_runs_during(lambda: sum(range(1_000_000))), "the probe must be able to say no"


def test_detectors_with_the_same_settings_work_side_by_side():
    def run(seed):
        detector = MeanVariance()
        return [event for chunk in np.split(steps(seed), 10) for event in detector.update_many(chunk)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(8))) == [run(seed) for seed in range(8)]


def test_threads_may_share_a_monitor_and_its_snapshots_are_whole():
    monitor, chunk = Monitor(MeanVariance()), 500

    def feed(key):
        parts = steps(key).reshape(-1, chunk)
        return [event for part in parts for event in monitor.update_many([key] * chunk, part)]

    with ThreadPoolExecutor(4) as pool:
        feeders, snapshots = [pool.submit(feed, key) for key in range(4)], [monitor.snapshot()]
        while not all(feeder.done() for feeder in feeders) and len(snapshots) < 50:
            snapshots.append(monitor.snapshot())

    for key, feeder in enumerate(feeders):
        assert [event.kind for event in feeder.result()].count("change") >= 7
        assert feeder.result() == Monitor(MeanVariance()).update_many([key] * len(steps(key)), steps(key))
    for snapshot in snapshots:
        assert not (Monitor.restore(snapshot).status().samples % chunk).any()
