"""From messages and the passing of time to notices, without a process."""

import numpy as np
import pytest

from streamcpd.config.inputs import Monitoring
from streamcpd.engine.engine import Engine
from streamcpd.incidents.pager import Pager
from streamcpd.service.reporting import Reporter
from tests.alerts.fleet import DAY, MONITOR, START, STEP, rows, values
from tests.service.test_engine import Worker, messages


class Live:
    def __init__(self, monitors=(MONITOR,), stored=None, pager=None, **incidents):
        self.config = Monitoring(monitors=list(monitors), incidents=incidents)
        self.worker, self.pager = Worker(self.config.monitors, stored), Pager(state=pager)
        self.engine, self.notices = Engine(self.worker.task, self.pager), []

    def feed(self, some):
        position = self.worker.task.position
        outcome = self.engine.feed(messages(some, position), position + len(some))
        self.notices += outcome.notices
        return outcome

    def wait(self, seconds):
        for _ in range(seconds // 5):
            self.notices += self.engine.feed(None, self.worker.task.position, waited=5.0).notices

    def silences(self):
        return [one for one in self.notices if one.state == "opened" and one.series[0].kind == "silence"]


def test_a_source_that_stops_as_a_whole_is_one_incident_until_it_is_back():
    live, x = Live(), values(1)
    live.feed(rows(x, 0, 50))
    live.wait(3600)
    [page] = live.silences()
    assert page.group_count == 4 and page.started == START + 49 * STEP and page.time - page.started < 6 * STEP
    live.feed(rows(x, 62, 90))
    assert [(one.id, one.state) for one in live.notices] == [(page.id, "opened"), (page.id, "resolved")]


def test_a_producer_that_sends_once_an_hour_pages_once_at_most_and_then_only_when_it_stops():
    live, x = Live(), values(1)
    for first in range(0, 84, 12):
        live.feed(rows(x, first, first + 12))
        live.wait(3600)
    assert len(before := live.silences()) <= 1
    live.wait(3600)
    assert len(live.silences()) == len(before) + 1


def test_one_clock_that_is_years_ahead_makes_nobody_look_silent():
    live = Live()
    live.feed([row | {"ts": row["ts"] + 1e8 * (row["host"] == "web-3")} for row in rows(values(1), 0, 50)])
    live.wait(60)
    live.notices += live.engine.finish().notices
    assert not live.notices


def test_a_host_that_sends_only_nan_is_silent():
    live = Live()
    live.feed(
        [
            row | {"value": None} if n > 400 and row["host"] == "web-2" else row
            for n, row in enumerate(rows(values(1), 0, 80))
        ]
    )
    assert [one.labels["host"] for one in live.silences()] == ["web-2"]


def test_a_host_whose_series_have_two_monitors_is_one_incident():
    live, x = Live([MONITOR | {"name": name, "where": {"name": name}} for name in ("requests", "latency")]), values(4)
    x[-20:, 2] *= 10
    live.feed(rows(x))
    [incident] = [one for one in live.pager.current() if one.paged]
    assert {one.monitor for one in incident.series} == {"requests", "latency"} and incident.labels == {"host": "web-2"}


@pytest.mark.parametrize("cut", [3 * DAY - 5, 3 * DAY + 5, 3 * DAY + 108])
def test_a_replay_from_a_snapshot_gives_the_same_notices(cut):
    whole, x = Live(), values(4)
    x[3 * DAY : 3 * DAY + 20, 1] *= 10
    x[3 * DAY + 100 : 3 * DAY + 130, 2] = np.nan
    whole.feed(rows(x, 0, cut))
    whole.worker.snapshot()
    pager, whole.notices = whole.pager.state(), []
    whole.feed(rows(x, cut))
    whole.worker.store(whole.worker.journal.note_progress())
    heir = Live(stored=whole.worker.stored, pager=pager)
    assert not heir.feed(rows(x, cut)).events and heir.notices == whole.notices != []


def test_a_label_that_no_series_has_is_named(caplog):
    live = Live(group_by="hots", budget_by="host")
    Reporter(live.config, 0).count(live.feed(rows(values(1), 0, 5)), "row")
    assert caplog.messages == [
        "monitor fleet: its first series has no label hots for group_by (only name, host), so it is judged alone"
    ]
