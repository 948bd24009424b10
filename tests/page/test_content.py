"""What the page keeps and says, without a browser."""

import json
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.metrics.labels import key_label
from streamcpd.metrics.server import serve
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.views.page import app, recorder, shelf
from streamcpd.views.page.excerpts import MOST_ROWS
from streamcpd.views.page.rows import query
from streamcpd.views.page.search import Question, text_of, words_of
from streamcpd.views.page.shelf import CHART, Shelf
from tests.alerts.fleet import DAY, START, STEP, rows, values
from tests.page.worker import Worker
from tests.servers.prometheus import get

WAVE = 1 + 0.5 * np.sin(2 * np.pi * np.arange(30 * DAY) / DAY)


def with_outages(days=5, hosts=2):
    x = values(days, hosts) * WAVE[: days * DAY, None, None]
    x[3 * DAY : 3 * DAY + 30, 0, 0] *= 9
    x[4 * DAY : 4 * DAY + 30, 1, 1] *= 20
    return x


@pytest.fixture(scope="module")
def worker():
    worker = Worker()
    worker.feed(rows(with_outages()))
    return worker


def test_the_band_follows_the_usual_day_before_during_and_after_an_outage():
    monitor, x = Monitor(MeanVariance()), with_outages(8)[:, 0, 0]
    x[7 * DAY : 7 * DAY + 100] = 0
    for first, last in [(0, 7 * DAY), (7 * DAY, 7 * DAY + 90), (7 * DAY + 90, 7 * DAY + 160)]:
        monitor.update_many(["a"] * (last - first), x[first:last], START + STEP * np.arange(first, last))
        recent, status = monitor.recent("a"), monitor.status()
        assert recent.expected == pytest.approx(100 * WAVE[last - 192 : last], abs=8)
        assert [recent.low[-1], recent.high[-1]] == pytest.approx([status.low[0], status.high[0]])
        assert np.mean(((recent.low < recent.values) & (recent.values < recent.high))[recent.values > 0]) > 0.95


def test_the_band_is_wide_only_around_a_daily_job_as_it_was_at_the_time():
    monitor, x, live = Monitor(MeanVariance()), values(9)[:, 0, 0], []
    x[np.isin(np.arange(len(x)) % DAY, range(200, 203))] += 150
    monitor.update_many(["a"] * (8 * DAY + 96), x[: 8 * DAY + 96], START + STEP * np.arange(8 * DAY + 96))
    for at in range(8 * DAY + 96, 9 * DAY):
        monitor.update("a", x[at], START + STEP * at)
        live += (monitor.status().high - monitor.status().low).tolist()
    widths = monitor.recent("a").high - monitor.recent("a").low
    assert widths == pytest.approx(live, rel=0.3) and widths[201 - 96] > 3 * np.median(widths)


def test_a_young_series_that_is_back_is_not_expected_at_its_failed_level():
    monitor, x = Monitor(MeanVariance()), np.random.default_rng(0).normal(100, 1, 1200)
    x[900:1090] = 10
    monitor.update_many(["a"] * 1200, x, START + np.arange(1200))
    assert monitor.recent("a").expected == pytest.approx(100, abs=2)


def test_a_backlog_gives_the_charts_and_the_events_of_small_batches(worker):
    stepwise, unwatched, x = Worker(), Worker(), with_outages()
    events = [one for at in range(0, 5 * DAY, 30) for one in stepwise.feed(rows(x, at, at + 30)).events]
    unwatched.engine.task.processors[0].signals.onlooker = None
    assert events and events == unwatched.feed(rows(x)).events == Worker().feed(rows(x)).events
    assert stepwise.paged() == worker.paged() == unwatched.paged()
    for incident in worker.paged()[-2:]:
        assert stepwise.chart(incident)[:2, -130:] == pytest.approx(worker.chart(incident)[:2, -130:], abs=0.02)


def test_a_long_outage_keeps_its_start_its_extremes_and_its_gaps_in_bounded_room():
    worker, x = Worker(), values(12, hosts=2)
    x[2 * DAY :, 0, 0] *= 0.01
    x[6 * DAY, 0, 0], x[8 * DAY : 8 * DAY + 100, 0, 0] = 7, np.nan
    for day in range(12):
        worker.feed(rows(x, day * DAY, (day + 1) * DAY))
    [incident] = [one for one in worker.paged() if one.series[0].kind == "outage"]
    times, seen, expected, *_ = worker.chart(incident)
    assert len(times) <= MOST_ROWS and times[-1] == START + STEP * (12 * DAY - 1)
    assert np.all(np.diff(times[:250]) == STEP) and times[90] < incident.started < times[170]
    assert 7 in seen and np.isnan(seen).any() and np.nanmin(expected) > 90


def test_charts_go_with_their_incident_after_14_days_and_the_least_go_first_when_room_is_short(worker, monkeypatch):
    kept, (older, newer) = Shelf(), worker.paged()[-2:]
    lesser, excerpt = replace(newer, id="lesser", paged=False), worker.page.shelf.chart(chart_of(newer))
    for one in (newer, older, lesser):
        kept.put_chart(f"{CHART}{one.id}/x", excerpt)
    for room, left in [(3, [newer, older, lesser]), (2, [newer, older]), (1, [newer])]:
        monkeypatch.setattr(shelf, "MAX_CHART_BYTES", room * len(excerpt.pack()))
        kept.put_chart(f"{CHART}{newer.id}/x", excerpt)
        kept.keep([older, newer, lesser], {})
        assert [one for one in (newer, older, lesser) if kept.has_chart(f"{CHART}{one.id}/x")] == left
    monkeypatch.undo()

    aging, x = Worker(), with_outages(18, hosts=2)
    aging.feed(rows(x, 0, 17 * DAY))
    [incident] = [one for one in aging.paged() if one.id == older.id]
    assert aging.page.shelf.take(CHART)[chart_of(incident)] and aging.chart(incident).size
    aging.feed(rows(x, 17 * DAY))
    assert aging.state(incident=older.id)["incident"] is None
    assert aging.page.shelf.take(CHART)[chart_of(incident)] is None


def chart_of(incident):
    return recorder.chart_name(incident, incident.series[0])


def test_another_shelf_is_the_same_from_the_records_and_a_damaged_one_stops_nothing(caplog):
    source, mirror = Worker(), Shelf()
    source.feed(rows(with_outages()))
    for name, record in (records := source.page.shelf.take()).items():
        mirror.load(name, record)
    name = chart_of(source.paged()[-1])
    assert mirror.incidents() == source.page.shelf.incidents() and mirror.chart(name).pack() == records[name]
    source.turn()
    assert list(source.page.shelf.take()) == ["standing"]
    for damaged in (name, "incident/x", "standing"):
        mirror.load(damaged, records[name][:-9])
    assert caplog.text.count("cannot be read") == 3 and mirror.incidents() == source.page.shelf.incidents()


def test_a_storm_costs_a_bounded_number_of_looks(monkeypatch):
    worker, x, looks = Worker(), values(1, hosts=400)[:130, :, :1], []
    x[-5:] *= 50
    worker.feed(rows(x, 0, 125))
    recent = Monitor.recent
    monkeypatch.setattr(Monitor, "recent", lambda monitor, key: looks.append(key) or recent(monitor, key))
    worker.feed(rows(x, 125))
    assert worker.paged()[-1].series_count > 300 and worker.chart(worker.paged()[-1])[1, -1] > 1000
    assert len(looks) < recorder.MOST_CREDIT + 100


def test_vectors_counts_and_samples_without_times_have_charts():
    x, rng = values(3)[:, 0], np.random.default_rng(0)
    x[-20:, 1] *= 9
    vector = Worker(key="host", value=["cpu", "memory"], detector="mean")
    vector.feed([{"ts": START + STEP * n, "host": "a", "cpu": a, "memory": b} for n, (a, b) in enumerate(x.tolist())])
    assert [row["part"] for row in vector.state(monitor="fleet", key="a")["fleet"]["rows"]] == ["cpu", "memory"]
    incident = vector.paged()[-1]
    assert vector.state(incident=incident.id)["incident"]["rows"][0]["part"] == "memory"
    assert vector.chart(incident)[1:3, -1] == pytest.approx([180, 20], rel=0.1)

    counts = Worker(key="host", detector={"type": "rate", "windows": ["1m"]})
    counts.feed([{"ts": at, "host": "a"} for at in START + np.sort(rng.uniform(0, 1000, 3000))])
    [row] = counts.state(monitor="fleet", key="a")["fleet"]["rows"]
    assert row["unit"] == "events a step" and len(row["chart"]["columns"][1]) > 20

    untimed = Worker(key="host", time=None)
    for at in range(0, len(x), 8):
        untimed.feed([{"host": "a", "value": one} for one in x[at : at + 8, 1].tolist()], now=START + at)
    places, seen, *_ = untimed.chart(untimed.paged()[-1])
    assert places[-1] == len(x) - 1 and (seen > 100).sum() == 20 < len(seen)


def test_the_search_takes_words_and_whole_labels_and_puts_the_unusual_first():
    worker, x = Worker(), values(1, hosts=70)[:130]
    x[-5:, 17, 1] *= 50
    worker.feed(rows(x))

    def found(search, **more):
        return [row["key"] for row in worker.state(q=search, **more)["fleet"]["rows"]]

    assert found("host=web-1") == found('{HOST = "web-1"}') == ["latency,web-1", "requests,web-1"]
    assert found("LAT fleet web-1")[:3] == ["latency,web-17", "latency,web-1", "latency,web-10"]
    assert (len(found("web")), len(found("web", limit=500)), found("host=web")) == (60, 140, [])
    fleet = worker.state()["fleet"]
    assert fleet["groups"][0]["name"] == "web-17" and (len(fleet["groups"]), fleet["more"]) == (60, True)
    quiet = [one["name"] for one in worker.state(limit=100)["fleet"]["groups"] if one["state"] == "quiet"]
    assert quiet == sorted(quiet, key=lambda name: int(name[4:]))


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.text(min_size=1), st.text(min_size=1), st.text())
def test_a_labels_link_finds_its_series_and_any_text_is_a_search(name, value, typed):
    [word] = words_of(query([(name, value)]))
    assert word in text_of("m", "k", {name: value}) and word not in text_of("m", "k", {name: value + "x"})
    assert all(isinstance(one, str) for one in words_of(typed))


@pytest.mark.parametrize("key", [None, 7, ("a,b", 80), "x" * 900, "half \ud800"], ids=range(5))
def test_a_link_finds_any_key(key):
    worker = Worker()
    for one in ("other", key, "x" * 899):
        worker.engine.task.processors[0].monitor.update(one, 1.0 if one == key else 3.0)
    [row] = worker.state(monitor="fleet", key=key_label(key))["fleet"]["rows"]
    assert row["seen"] == "1" and worker.state()["fleet"]["total"] == 3


def test_it_says_when_a_worker_has_not_answered_and_sends_the_past_only_once(worker, monkeypatch):
    monkeypatch.setattr(worker.page, "ask_others", lambda question: [None, worker.page.answer(question)])
    state = worker.state()
    assert [state["fleet"][name] for name in ("workers", "answered", "total")] == [3, 2, 8]
    assert len(state["fleet"]["groups"]) == 2 and state["past"] and "past" not in worker.state(edition=state["edition"])


def test_it_is_read_only_and_off_by_default(worker):
    with ExitStack() as stack, pytest.raises(HTTPError, match="405") as refusal:
        assert get(f"{worker.serve(stack).url}/page/../app.py")[0] == 404
        assert json.loads(get(f"{worker.url}/page/state?limit=-1&q=%22&from=x")[1])["worker"]["ready"]
        build_opener(ProxyHandler({})).open(f"{worker.url}/page/state", b"{}")
    refusal.value.close()
    with serve(WorkerMetrics([]), "127.0.0.1:0") as port:
        assert get(f"http://127.0.0.1:{port}/")[0] == get(f"http://127.0.0.1:{port}/page/state")[0] == 404


def test_onlookers_get_a_tenth_of_the_time(monkeypatch):
    page, spent, slept = Worker().page, iter(np.arange(100) * 0.02), []
    clock = SimpleNamespace(thread_time=lambda: next(spent), monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr(app, "time", clock)
    for _ in range(3):
        page.answer(Question())
    assert slept == pytest.approx([0, 0.18, 0.18])
