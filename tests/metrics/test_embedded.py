import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from streamcpd import Incidents, Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.metrics import MonitorMetrics
from streamcpd.metrics.worker import WorkerMetrics
from tests.metrics.series import CHANGED, FLAT, feed, new_monitor, scrape

CONFIRMED = "streamcpd_last_change_timestamp_seconds"


def test_the_names_are_the_services():
    names = {family.name for family in MonitorMetrics({}, registry=None).collect()}
    of_the_service = {family.name for family in WorkerMetrics([]).collect()}
    assert names < of_the_service
    assert of_the_service - names == {
        "streamcpd_lag_messages",
        "streamcpd_checkpoint_age_seconds",
        "streamcpd_input_gaps",
    }


def test_counts_follow_each_monitor_and_outlive_its_series():
    busy, idle = new_monitor(), new_monitor()
    metrics = MonitorMetrics({"busy": busy, "idle": idle}, registry=None)
    feed(busy, "k", [*CHANGED, math.nan, None])
    busy.drop(["k"])
    assert scrape(metrics, "streamcpd_samples_total", by="monitor") == {"busy": len(CHANGED), "idle": 0}
    assert scrape(metrics, "streamcpd_rejected_total", by="monitor", reason="not_finite") == {"busy": 2, "idle": 0}
    assert scrape(metrics, "streamcpd_events_total", by="monitor", kind="change") == {"busy": 1, "idle": 0}
    assert scrape(metrics, "streamcpd_score") == {}


def test_a_change_without_times_is_dated_once_and_shown_first():
    monitor = new_monitor()
    metrics, began = MonitorMetrics({"m": monitor}, registry=None, max_keys=2), time.time()
    for key in "abcd":
        feed(monitor, key, FLAT)
    feed(monitor, "d", [35.0] * 1000)
    first = scrape(metrics, CONFIRMED)["d"]
    feed(monitor, "c", [35.0] * 1000)
    confirmed = scrape(metrics, CONFIRMED)
    assert began <= first == confirmed["d"] < confirmed["c"]


def test_restored_changes_are_not_news():
    old = new_monitor()
    change = feed(old, "restored", CHANGED, start=1e9)[-1]
    feed(old, "loaded", CHANGED, start=1e9)
    exported = old.export(["loaded"])
    old.drop(["loaded"])
    monitor = Monitor.restore(old.snapshot())
    metrics = MonitorMetrics({"m": monitor}, registry=None)
    monitor.load(exported)
    assert len(scrape(metrics, CONFIRMED)) == 2
    feed(monitor, "new", CHANGED, start=1e9)
    confirmed = scrape(metrics, CONFIRMED)
    assert confirmed["restored"] == confirmed["loaded"] == change.detected_time < confirmed["new"]


def test_scrapes_are_whole_while_series_come_and_go():
    monitor = new_monitor()
    metrics = MonitorMetrics({"m": monitor}, registry=None)
    with ThreadPoolExecutor(2) as scrapers:
        scrapes = [scrapers.submit(scrape, metrics, "streamcpd_alarm") for _ in range(20)]
        while not all(scraped.done() for scraped in scrapes):
            monitor.update_many(range(100), [1.0] * 100)
            time.sleep(0.001)
            monitor.drop(range(100))
    assert {len(scraped.result()) for scraped in scrapes} <= {0, 100}


def test_a_registry_takes_one_at_a_time():
    registry = CollectorRegistry()
    first = MonitorMetrics({"a": new_monitor()}, registry=registry)
    with pytest.raises(ValueError, match="streamcpd_"):
        MonitorMetrics({"b": new_monitor()}, registry=registry)
    registry.unregister(first)
    MonitorMetrics({"b": new_monitor()}, registry=registry)
    assert registry.get_sample_value("streamcpd_samples_total", {"monitor": "b"}) == 0


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="map names to Monitors"):
        MonitorMetrics(new_monitor(), registry=None)
    with pytest.raises(ValueError, match="max_keys"):
        MonitorMetrics({"m": new_monitor()}, registry=None, max_keys=-1)


def test_incidents_in_place_of_a_monitor_give_what_the_rule_needs():
    incidents, values = Incidents(new_monitor()), 100 + np.random.default_rng(0).normal(size=2000)
    values[1500:1600] = 0
    metrics, seen = MonitorMetrics({"m": incidents}, registry=None), []
    for part in np.split(np.arange(2000), [1550]):
        incidents.update_many(['load{host="a"}'] * len(part), values[part], 1.7e9 + 60 * part)
        firing = scrape(metrics, "streamcpd_incident_series", by="incident", monitor="m", host="a", metric="load")
        seen.append((set(firing), set(scrape(metrics, "streamcpd_incident_resolved", by="incident"))))
    [outage] = seen[0][0]
    assert outage not in seen[0][1] and not seen[1][0] and outage in seen[1][1]


def test_a_series_has_its_band_under_its_own_labels_once_it_has_one():
    monitor, registry = Monitor(MeanVariance()), CollectorRegistry()
    MonitorMetrics({"wifi": monitor}, registry=registry)
    monitor.update_many(['noise{band="5",host="a"}'] * 500, np.random.default_rng(0).normal(20, 1, 500))
    monitor.update("young", 1.0)
    [found] = [family.samples for family in registry.collect() if family.name == "streamcpd_expected"]
    assert [one.labels["band"] for one in found] == ["low", "middle", "high"]
    assert found[0].labels.items() >= {"metric": "noise", "host": "a", "exported_band": "5"}.items()
    assert 13 < found[0].value < 18 < found[1].value < 22 < found[2].value < 27
