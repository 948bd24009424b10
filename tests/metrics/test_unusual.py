"""The metrics that pages rest on."""

from streamcpd.metrics import MonitorMetrics
from streamcpd.metrics.worker import WorkerMetrics
from tests.metrics.series import CHANGED, FLAT, exposition, feed, new_monitor, scrape
from tests.servers.prometheus import run_tool

OUTAGE = [0.0] * 8  # enough for an alarm, and too short for its confirmation


def test_a_series_is_unusual_from_its_alarm_to_its_return():
    metrics, monitor = WorkerMetrics(["m"], max_keys=1), new_monitor()

    def unusual_after(values):
        metrics.count_events("m", feed(monitor, "k", values))
        metrics.refresh([("m", monitor)], force=True)
        return scrape(metrics, "streamcpd_unusual"), scrape(metrics, "streamcpd_series_unusual")[None]

    feed(monitor, "older", FLAT)
    assert unusual_after(FLAT) == ({"older": 0}, 0)
    assert unusual_after(OUTAGE) == ({"k": 1}, 1)
    assert unusual_after([0.0] * 500) == ({"k": 1}, 1)
    assert scrape(metrics, "streamcpd_unusual_before", by="estimate") == {"mean": 20}
    assert scrape(metrics, "streamcpd_unusual_after", by="estimate") == {"mean": 0}
    assert unusual_after(FLAT) == ({"k": 0}, 0)
    assert scrape(metrics, "streamcpd_unusual_after") == {}
    assert scrape(metrics, "streamcpd_unusual_episodes_total") == {None: 1}


def test_in_ones_own_loop_a_scrape_sees_an_alarm_and_its_end():
    monitor = new_monitor()
    metrics, seen = MonitorMetrics({"m": monitor}, registry=None), []
    for values in (FLAT, OUTAGE, FLAT):
        feed(monitor, "k", values)
        seen.append(scrape(metrics, "streamcpd_unusual")["k"])
    assert seen == [0, 1, 0]
    feed(monitor, "changed", CHANGED)
    assert scrape(metrics, "streamcpd_unusual") == {"k": 0, "changed": 1}


def test_the_info_metric_has_the_labels_and_the_others_keep_theirs():
    metrics, monitor = WorkerMetrics(["m"]), new_monitor()
    metrics.tallies["m"].viewer.labels_of = lambda key: {"host.name": key, "monitor": 'a "b"\n', "__name__": "cpu"}
    feed(monitor, "web-1", FLAT)
    metrics.refresh([("m", monitor)], force=True)
    labels = {family.name: family.samples[0].labels for family in metrics.collect() if family.samples}
    own = {"host_name": "web-1", "host": "web-1", "exported_monitor": 'a "b"\n', "metric": "cpu"}
    assert labels["streamcpd_score"] == labels["streamcpd_alarm"] == {"monitor": "m", "key": "web-1"}
    assert labels["streamcpd_series_info"] == labels["streamcpd_score"] | own
    run_tool("promtool", "check", "metrics", stdin=exposition(metrics))
