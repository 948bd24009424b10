import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import Mean
from streamcpd.metrics.families import MAX_COMPONENTS
from streamcpd.metrics.labels import MAX_LABEL_LENGTH
from streamcpd.metrics.worker import WorkerMetrics
from tests.metrics.series import CHANGED, FLAT, IN_ALARM, exposition, feed, new_monitor, scrape
from tests.servers.prometheus import run_tool

CONFIRMED = "streamcpd_last_change_timestamp_seconds"


def show(metrics, *monitors):
    metrics.refresh([("m", monitor) for monitor in monitors], force=True)


def test_counters_are_at_zero_before_their_first_event():
    metrics = WorkerMetrics(["a", "b"], reasons=["malformed"])
    kinds = scrape(metrics, "streamcpd_events_total", by="kind", monitor="b")
    assert kinds == {"alarm": 0, "change": 0, "cleared": 0, "stale": 0}
    assert scrape(metrics, "streamcpd_samples_total", by="monitor") == {"a": 0, "b": 0}
    assert scrape(metrics, "streamcpd_rejected_total", by="monitor", reason="malformed") == {"a": 0, "b": 0}
    assert scrape(metrics, "streamcpd_input_gaps_total") == {None: 0}


def test_counts_add_up_by_monitor():
    metrics = WorkerMetrics(["a", "b"], reasons=["malformed"])
    for _ in range(2):
        metrics.tallies["a"].samples += 500
        metrics.tallies["a"].rejected["unforeseen"] += 3
        metrics.count_events("a", feed(new_monitor(), "k", CHANGED))
        metrics.gaps += 1
    assert scrape(metrics, "streamcpd_samples_total", by="monitor") == {"a": 1000, "b": 0}
    assert scrape(metrics, "streamcpd_rejected_total", by="reason", monitor="a") == {"malformed": 0, "unforeseen": 6}
    assert scrape(metrics, "streamcpd_events_total", by="monitor", kind="change") == {"a": 2, "b": 0}
    assert scrape(metrics, "streamcpd_input_gaps_total") == {None: 2}


def test_the_checkpoint_ages_until_the_next(clock):
    metrics = WorkerMetrics(["m"])
    clock.now += 40
    assert scrape(metrics, "streamcpd_checkpoint_age_seconds") == {None: 40}
    metrics.checkpointed()
    assert scrape(metrics, "streamcpd_checkpoint_age_seconds") == {None: 0}


def test_each_series_shows_its_state_and_its_last_change():
    metrics, monitor, began = WorkerMetrics(["m"]), new_monitor(), time.time()
    for key, values in {"flat": FLAT, "changed": CHANGED, "alarm": IN_ALARM}.items():
        metrics.count_events("m", feed(monitor, key, values, start=1e9))
    show(metrics, monitor)

    assert scrape(metrics, "streamcpd_alarm") == {"flat": 0, "changed": 0, "alarm": 1}
    score = scrape(metrics, "streamcpd_score")
    assert score["flat"] < 1 < score["alarm"]
    assert scrape(metrics, "streamcpd_last_change_before", estimate="mean") == {"changed": pytest.approx(20)}
    assert scrape(metrics, "streamcpd_last_change_after", estimate="mean") == {"changed": pytest.approx(35)}
    [(key, confirmed)] = scrape(metrics, CONFIRMED).items()
    assert key == "changed"
    assert began <= confirmed <= time.time(), "a change in a backlog must still page"
    run_tool("promtool", "check", "metrics", stdin=exposition(metrics))


def test_a_restored_change_is_not_news():
    before_restart = new_monitor()
    change = feed(before_restart, "dated", CHANGED, start=1e9)[-1]
    feed(before_restart, "undated", CHANGED)
    feed(before_restart, "wrong clock", CHANGED, start=time.time() + 1e6)
    metrics = WorkerMetrics(["m"])
    show(metrics, Monitor.restore(before_restart.snapshot()))
    assert scrape(metrics, CONFIRMED) == {"dated": change.detected_time}
    assert len(scrape(metrics, "streamcpd_last_change_after", estimate="mean")) == 3


@pytest.mark.parametrize("max_keys", range(7))
def test_the_cap_keeps_alarms_then_the_latest_changes(max_keys):
    metrics, first, second = WorkerMetrics(["m"], max_keys=max_keys), new_monitor(), new_monitor()
    feed(first, "flat", FLAT)
    feed(first, "restored long ago", CHANGED, start=1e9)
    feed(second, "restored", CHANGED, start=1.1e9)
    metrics.count_events("m", feed(first, "earlier", CHANGED))
    metrics.count_events("m", feed(second, "latest", CHANGED))
    metrics.count_events("m", feed(second, "alarm", IN_ALARM))
    show(metrics, first, second)

    by_urgency = ["alarm", "latest", "earlier", "restored", "restored long ago", "flat"]
    assert set(scrape(metrics, "streamcpd_score")) == set(by_urgency[:max_keys])
    assert scrape(metrics, "streamcpd_series") == {None: 6}
    assert scrape(metrics, "streamcpd_series_in_alarm") == {None: 1}


def test_the_quiet_series_that_are_shown_stay_the_same():
    metrics, monitor, rng = WorkerMetrics(["m"], max_keys=5), new_monitor(), np.random.default_rng(0)
    shown = set()
    for _ in range(5):
        assert not monitor.update_many(list(range(20)) * 60, rng.normal(size=1200))
        show(metrics, monitor)
        shown |= set(scrape(metrics, "streamcpd_score"))
    assert len(shown) == 5


def test_series_and_lag_leave_with_their_partition():
    metrics, kept, lost = WorkerMetrics(["m"], max_keys=1), new_monitor(), new_monitor()
    feed(kept, "kept", FLAT)
    metrics.count_events("m", feed(lost, "lost", CHANGED))
    metrics.lag = {("t", 0): 5, ("t", 1): 7}
    show(metrics, kept, lost)
    assert 'key="lost"' in exposition(metrics)

    metrics.lag = {("t", 0): 6}
    show(metrics, kept)
    assert 'key="lost"' not in exposition(metrics)
    assert scrape(metrics, "streamcpd_alarm") == {"kept": 0}
    assert scrape(metrics, "streamcpd_lag_messages", by="partition", topic="t") == {"0": 6}
    assert scrape(metrics, "streamcpd_events_total", kind="change") == {None: 1}


def test_any_key_gives_valid_and_distinct_labels():
    keys = [None, 7, 'a"b\\c\nd} 1', "é☃", "\ud800", ("a,b", "c"), ("a", "b,c"), ("a\\", "b"), ("a,b",), ("a", None)]
    keys += ["x" * 5000 + "1", "x" * 5000 + "2"]
    metrics, monitor = WorkerMetrics(["m"]), new_monitor()
    monitor.update_many(keys, [1.0] * len(keys))
    show(metrics, monitor)

    labels = scrape(metrics, "streamcpd_alarm")
    assert len(labels) == len(keys)
    assert {"", "7", 'a"b\\c\nd} 1', "é☃"} <= set(labels)
    assert max(map(len, labels)) == MAX_LABEL_LENGTH
    run_tool("promtool", "check", "metrics", stdin=exposition(metrics))


@pytest.mark.parametrize("keys", [(1, "1", (1,)), (None, None, None), ("a,b", ("a", "b"), "a,b")])
def test_series_that_share_a_label_are_shown_as_one(keys):
    metrics, partitions = WorkerMetrics(["m"]), [new_monitor() for _ in keys]
    metrics.count_events("m", feed(partitions[0], keys[0], IN_ALARM))
    metrics.count_events("m", feed(partitions[2], keys[2], CHANGED))
    metrics.count_events("m", feed(partitions[1], keys[1], FLAT + [50.0] * 1000))
    show(metrics, *partitions)
    assert list(scrape(metrics, "streamcpd_alarm").values()) == [1]
    assert list(scrape(metrics, "streamcpd_last_change_after", estimate="mean").values()) == [pytest.approx(50)]


def test_a_wide_vector_shows_the_components_that_moved():
    values = np.random.default_rng(1).normal(size=(2000, 20))
    values[1000:, 19] += 10
    metrics, monitor = WorkerMetrics(["m"]), Monitor(Mean())
    metrics.count_events("m", feed(monitor, "k", values))
    show(metrics, monitor)
    after = scrape(metrics, "streamcpd_last_change_after", by="component", estimate="mean")
    assert len(after) == MAX_COMPONENTS
    assert after["19"] == pytest.approx(10, abs=1)


def test_most_refreshes_do_not_read_the_monitors(clock):
    metrics, monitor = WorkerMetrics(["m"]), new_monitor()
    metrics.refresh([])
    feed(monitor, "k", FLAT)
    metrics.refresh([("m", monitor)])
    assert scrape(metrics, "streamcpd_series") == {None: 0}
    clock.now += 60
    metrics.refresh([("m", monitor)])
    assert scrape(metrics, "streamcpd_series") == {None: 1}


def test_a_scrape_reads_only_the_copy():
    metrics, monitor = WorkerMetrics(["m"]), new_monitor()
    metrics.count_events("m", feed(monitor, "k", CHANGED))
    show(metrics, monitor)
    monitor.drop(["k"])
    assert scrape(metrics, "streamcpd_last_change_after", estimate="mean") == {"k": pytest.approx(35)}


def test_scrapes_are_whole_while_the_loop_works():
    metrics, monitor = WorkerMetrics(["m"], max_keys=50), new_monitor()
    with ThreadPoolExecutor(1) as scraper:
        scrapes = [scraper.submit(scrape, metrics, "streamcpd_alarm") for _ in range(20)]
        for turn in range(200):
            monitor.update(turn, 1.0)
            metrics.tallies["m"].rejected[f"reason {turn}"] += 1
            show(metrics, monitor)
    for shown in (done.result() for done in scrapes):
        assert set(shown) == {str(key) for key in range(len(shown))}
