"""One sample for each interval, and the same events whatever the batches and crashes."""

import math

import msgspec
import numpy as np
import pytest

from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.messages import Messages
from tests.service import producers
from tests.service.streams import DETECTOR
from tests.service.test_engine import Worker

MINUTE = 1_700_000_040
MINUTELY = {"name": "m", "time": "ts", "every": "1m"}


def samples_in(*outcomes):
    """By the number of their minute."""
    fed = [one for outcome in outcomes for one in outcome.fed]
    pairs = [pair for one in fed for pair in zip(one.times.tolist(), one.values[:, 0].tolist(), strict=True)]
    assert pairs == sorted(pairs, key=lambda pair: pair[0])
    return {round((time - MINUTE) / 60): value for time, value in pairs if not math.isnan(value)}


def aggregated(rows, **monitor):
    worker = Worker([MINUTELY | monitor])
    outcome = worker.feed(rows)
    return samples_in(outcome, worker.task.finish()), outcome.rejections


EXACT = {"count": len, "sum": sum, "mean": np.mean, "min": min, "max": max, "share": lambda ms: np.mean(ms >= 1)}


@pytest.mark.parametrize("name", [*EXACT, "p50", "p99.9"])
def test_each_aggregate_of_records_out_of_order(name):
    rng = np.random.default_rng(0)
    counts = {0: 5, 1: 1, 4: 500, 5: 40} | ({6: 1500} if name in EXACT else {})
    times = np.concatenate([[0], *(60 * (minute + rng.random(count)) for minute, count in counts.items()), [420]])
    times = times[np.argsort(times + rng.uniform(0, 25, len(times)))]
    values = rng.normal(size=len(times))
    rows = [{"ts": MINUTE + time, "ms": value} for time, value in zip(times.tolist(), values.tolist(), strict=True)]
    found, rejections = aggregated(
        rows, aggregate=name, **{"of": {"ms": {"min": 1}}} if name == "share" else {"value": "ms"}
    )
    exact = EXACT.get(name) or (lambda ms: np.percentile(ms, float(name[1:])))
    wanted = {minute: exact(values[times // 60 == minute]) for minute in counts}
    wanted |= {2: 0, 3: 0} if name == "count" else {}
    found.pop(7, None)
    assert found == pytest.approx(wanted) and not rejections


@pytest.mark.parametrize("order", ["random", "ascending"])
@pytest.mark.parametrize("quantile", [50, 95, 99.9])
def test_a_busy_intervals_quantile_is_close_and_its_state_stays_small(quantile, order):
    values = 1e6 + np.random.default_rng(0).lognormal(0, 1, 60_000)
    values = np.sort(values) if order == "ascending" else values
    worker = Worker([MINUTELY | {"aggregate": f"p{quantile}"}])
    worker.feed([b'{"ts": %d, "value": %r}' % (MINUTE, value) for value in values.tolist()])
    assert len(msgspec.msgpack.encode(worker.task.processors[0].series[None])) < 912 * 9 + 200
    share, rank = quantile / 100, np.mean(values < samples_in(worker.task.finish())[0])
    assert abs(rank - share) < math.sqrt(share * (1 - share) / len(values)), "the sampling error of the rank"


def test_a_record_for_a_closed_interval_is_late_and_one_within_the_lateness_is_not():
    rows = [{"ts": MINUTE + time, "value": value} for time, value in [(0, 1), (69, 5), (59, 2), (70, 5), (58, 9)]]
    found, [rejection] = aggregated(rows, aggregate="max", lateness=10)
    assert found == {0: 2, 1: 5} and (rejection.offset, rejection.reason) == (4, "late")


def test_a_count_leaves_out_the_intervals_that_the_start_and_the_end_cut_short():
    assert aggregated([{"ts": MINUTE + second} for second in range(40, 200)], aggregate="count")[0] == {1: 60, 2: 60}


def test_a_silent_series_counts_zero_by_the_clock_and_gives_no_other_sample():
    worker = Worker([MINUTELY | {"aggregate": "count"}, MINUTELY | {"name": "mean"}])
    outcomes = [worker.feed([{"ts": MINUTE, "value": 7}]), *(worker.task.watch(5) for _ in range(48))]
    fed = [(one.monitor, one.times[0] - MINUTE, one.values.item()) for outcome in outcomes for one in outcome.fed]
    assert fed == [("m", 0, 1), ("mean", 0, 7), ("m", 60, 0), ("m", 120, 0)]


def test_a_gap_of_years_is_filled_only_so_far():
    found, _ = aggregated([{"ts": MINUTE - 10**9 // 60 * 60}, {"ts": MINUTE}, {"ts": MINUTE + 200}], aggregate="count")
    assert 10_080 < len(found) < 10_090 and found[0] == 1


def test_one_record_from_a_wrong_clock_makes_no_other_late():
    rows = [{"ts": MINUTE + second} for second in range(0, 300, 10)]
    rows.insert(8, {"ts": MINUTE + 3 * 86400})
    assert aggregated(rows, aggregate="count") == (dict.fromkeys(range(4), 6), [])


def test_a_series_whose_every_record_is_a_leap_loses_none():
    rows = [{"ts": MINUTE + 3600 * hour, "value": hour} for hour in range(5)]
    assert aggregated(rows) == ({60 * hour: hour for hour in range(5)}, [])


def test_counters_become_rates_before_they_are_aggregated():
    rows = [{"ts": MINUTE + second, "value": 3 * second} for second in range(0, 120, 10)]
    assert aggregated(rows, transform="rate")[0] == {0: 3, 1: 3}


def batches_of_requests():
    log = list(producers.requests(minutes=280, at=200, a_minute=20))
    log = [row for row in log if not (row["host"] == "web-0" and 170 <= (row["ts"] - log[0]["ts"]) / 60 < 230)]
    shared = {"key": "host", "time": "ts", "every": "1m", "detector": DETECTOR}
    monitors = [
        {"name": "p95", "value": "ms", "aggregate": "p95", "stale_after": 20, **shared},
        {"name": "count", "aggregate": "count", **shared},
    ]
    return "json", [msgspec.json.encode(log[at : at + 7]) for at in range(0, len(log), 7)], monitors


def joined_otlp():
    messages = producers.otlp(
        row | {"served": row["served"] + 90 * max(n - 1200, 0)} for n, row in enumerate(producers.fleet(480))
    )
    monitors = [
        {"name": "all", "detector": DETECTOR},
        {"name": "max", "every": 20, "aggregate": "max", "detector": DETECTOR},
    ]
    return "otlp", [b"".join(messages[at : at + 2]) for at in range(0, len(messages), 2)], monitors


@pytest.mark.parametrize("traffic", [batches_of_requests, joined_otlp])
def test_crashes_within_intervals_and_other_batches_give_the_same_events(traffic):
    name, payloads, monitors = traffic()
    rng, decoder = np.random.default_rng(0), open_format(Encoding(format=name), Limits())

    def feed(worker, end):
        start = worker.task.position
        return worker.task.feed(Messages(np.arange(start, end), payloads[start:end], Limits(), decoder), end).events

    calm, disturbed, wanted, got = Worker(monitors), Worker(monitors), [], []
    for end in range(20, len(payloads), 20):
        wanted += feed(calm, end) + calm.task.watch(5).events
        got += feed(disturbed, end - int(rng.integers(20))) + feed(disturbed, end) + disturbed.task.watch(5).events
        disturbed.store(disturbed.journal.note_progress())
        if rng.random() < 0.3:
            disturbed.snapshot()
        if rng.random() < 0.5:
            disturbed = Worker(monitors, disturbed.stored)
            assert not feed(disturbed, end)
    assert [raised.record() for raised in got] == [raised.record() for raised in wanted]
    assert {raised.monitor for raised in got if raised.event.kind == "change"} == {one["name"] for one in monitors}
    assert len({raised.id for raised in got}) == len(got)


@pytest.mark.parametrize(
    ("monitor", "message"),
    [
        ({"aggregate": "p95"}, "needs every"),
        ({"every": "1m", "aggregate": "p101"}, "a quantile such as"),
        ({"every": "1m", "aggregate": "share"}, "share needs of"),
        ({"every": "1m", "aggregate": "mean", "of": {"a": 1}}, "leave out of"),
        ({"every": "1m", "detector": "rate"}, "leave out every"),
        ({"every": "1s", "lateness": "1d"}, "at most 1,000 times"),
        ({"every": "30d"}, "evict_after must be longer"),
        ({"where": {"a": {"min": 5, "max": 1}}}, "min is above max"),
        ({"where": {"a": {"min": "many"}}}, "min must be a number"),
        ({"where": {"tags": {"host": "a"}}}, "nested field as a.b"),
        ({"value": "!a*"}, "only leaves fields out"),
    ],
)
def test_settings_that_cannot_work_are_refused(monitor, message):
    with pytest.raises(ValueError, match=message):
        Worker([{"name": "m"} | monitor])
