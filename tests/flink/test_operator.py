from datetime import date

import numpy as np
import pytest
from pyflink.common import Row

from streamcpd import Monitor
from streamcpd.detectors import Mean, MeanVariance, Rate
from streamcpd.flink import DetectChanges
from tests.embedding.topics import START_MS
from tests.flink.streams import DETECTORS, DISORDER_MS, KEYS, monitor_events, records
from tests.flink.subtask import END, Subtask

LOG = "streamcpd-log"
STEP = (np.random.default_rng(1).normal(size=1200) + np.repeat([0, 3], 600)).tolist()


def feed(subtask, values, key="a", first_second=0):
    for second, value in enumerate(values, first_second):
        subtask.record(key, START_MS + 1000 * second, value)


def kinds(subtask):
    return [event["kind"] for event in subtask.events()]


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize(("cached_series", "watermark_chance"), [(100, 0.2), (100, 0.001), (4, 0.02)])
def test_events_depend_on_no_watermark_eviction_or_restart(name, cached_series, watermark_chance):
    def operator():
        return DetectChanges(DETECTORS[name], sort=name != "samples", cached_series=cached_series)

    subtask, rng, latest = Subtask(operator()), np.random.default_rng(5), 0
    rows = records(name)
    for row, (key, timestamp, value) in enumerate(rows):
        subtask.record(key, timestamp, value)
        latest = max(latest, timestamp)
        if rng.random() < watermark_chance:
            subtask.watermark(latest - DISORDER_MS - 1)
        if row % 1100 == 1000:
            subtask.restart(operator())
    assert len(subtask.operator._player.monitor) <= cached_series
    subtask.watermark(END)

    expected = monitor_events(name)
    assert len({event["key"] for event in expected if event["kind"] == "change"}) >= len(KEYS) - 1
    assert subtask.events() == expected
    assert set(subtask.counts) == {"loaded"}
    assert not subtask.timers
    assert not any(subtask.state.values())


def test_a_record_writes_little_and_the_state_does_not_grow():
    subtask, sizes = Subtask(DetectChanges(MeanVariance())), []
    for second, value in enumerate(np.random.default_rng(1).normal(size=10_000).tolist()):
        feed(subtask, [value], first_second=second)
        sizes.append(sum(map(len, subtask.state[LOG]["a"])))
    monitor = Monitor(MeanVariance())
    monitor.update_many(["a"] * len(STEP), STEP)
    assert subtask.bytes_written / 10_000 < len(monitor.snapshot()) / 50
    assert max(sizes[5000:]) < 1.1 * max(sizes[:5000])
    assert len(subtask.timers) == 1


def test_the_end_of_the_input_flushes_with_a_timestamp_that_kafka_takes():
    subtask = Subtask(DetectChanges(MeanVariance()))
    feed(subtask, STEP[:670])
    subtask.watermark(START_MS + 669_000)
    assert kinds(subtask) == ["alarm"]
    subtask.watermark(END)
    assert kinds(subtask) == ["alarm", "change"]
    assert subtask.emitted[-1][0] < START_MS + 669_000 + 3_600_000


def test_a_year_of_silence_is_one_change_and_few_ticks(monkeypatch):
    advance, ticks = Monitor.advance, []

    def counted(monitor, time, keys):
        ticks.append(time)
        assert len(ticks) < 1000
        return advance(monitor, time, keys)

    monkeypatch.setattr(Monitor, "advance", counted)
    subtask = Subtask(DetectChanges(DETECTORS["clicks"]))
    for record in records("clicks"):
        if record[0] == "key-3":
            subtask.record(*record)
    subtask.watermark(START_MS + 365 * 86_400_000)
    assert kinds(subtask) == ["alarm", "change"]


def test_a_series_that_does_not_wake_after_its_quiet_hours_is_reported():
    period, busy, cycles = 1000, 300, 5
    seconds = np.sort(np.random.default_rng(0).uniform(0, period * cycles, 3 * period * cycles))
    subtask = Subtask(DetectChanges(Rate(windows=(60,), step=5, period=period)))
    for second in seconds[seconds % period < busy]:
        subtask.record("a", START_MS + int(1000 * second), None)
    subtask.watermark(START_MS + 1000 * period * cycles)
    assert not kinds(subtask)
    subtask.watermark(START_MS + 1000 * (period * cycles + busy))
    assert kinds(subtask)[0] == "alarm"


def test_so_is_one_whose_season_was_learnt_unaided():
    day, days, rng = 86_400, 6, np.random.default_rng(0)
    seconds = np.sort(rng.uniform(0, day * days, day * days // 30))
    subtask = Subtask(DetectChanges(Rate(windows=("30m",), step="1m")))
    for second in seconds[seconds % day < day / 3]:
        subtask.record("a", START_MS + int(1000 * second), None)
    subtask.watermark(START_MS + 1000 * (day * days - 600))
    before = len(subtask.events())
    subtask.restart(DetectChanges(Rate(windows=("30m",), step="1m")))
    subtask.watermark(START_MS + 1000 * (day * days + 3600))
    alarm = subtask.events()[before]
    assert (alarm["kind"], alarm["after"]) == ("alarm", {"rate": pytest.approx(0, abs=0.01)})
    assert alarm["before"]["rate"] > 0.01


def test_an_idle_series_is_flushed_and_leaves_no_state():
    subtask = Subtask(DetectChanges(MeanVariance(), forget_after=100))
    feed(subtask, STEP[:670])
    subtask.watermark(START_MS + 768_000)
    assert kinds(subtask) == ["alarm"]
    subtask.watermark(START_MS + 870_000)
    assert kinds(subtask) == ["alarm", "change"]
    assert not subtask.state[LOG]
    assert not subtask.timers


def test_bad_values_are_counted_once_and_change_nothing(caplog):
    clean, dirty = Subtask(DetectChanges(MeanVariance())), Subtask(DetectChanges(MeanVariance()))
    for subtask, bad in ((clean, []), (dirty, ["fast", {"ms": 1}, [1.0, 2.0], 10**400])):
        feed(subtask, bad)
        feed(subtask, [None, np.float32(0.5), 1, *STEP[3:100]])
        subtask.restart(DetectChanges(MeanVariance()))
        feed(subtask, STEP[100:], first_second=100)
    assert kinds(clean) == ["alarm", "change"]
    assert dirty.events() == clean.events()
    assert dirty.counts["rejected"] == 4
    assert caplog.text.count("rejected: series 'a'") == 1


def test_a_record_behind_the_watermark_is_counted():
    subtask = Subtask(DetectChanges(Mean(), sort=True))
    feed(subtask, STEP[:10])
    subtask.watermark(START_MS + 7000)
    feed(subtask, STEP[:3], first_second=6)
    assert subtask.counts["late"] == 2


def test_other_settings_close_the_open_alarm_and_start_afresh(caplog):
    subtask = Subtask(DetectChanges(MeanVariance()))
    feed(subtask, STEP[:670])
    assert kinds(subtask) == ["alarm"]
    subtask.restart(DetectChanges(MeanVariance(windows=(30,))))
    feed(subtask, STEP, first_second=670)
    assert kinds(subtask) == ["alarm", "change"] * 2
    assert subtask.events()[-1]["window"] == 30
    assert abs(subtask.events()[-1]["index"] - 600) < 5
    assert subtask.counts["restarted"] == 1
    assert "other settings" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda header: b"\x02" + header[1:], "newer streamcpd"),
        (lambda header: header[:-50] + bytes([header[-50] ^ 1]) + header[-49:], "damaged"),
    ],
    ids=["newer", "damaged"],
)
def test_state_that_cannot_be_read_fails_the_job(spoil, message):
    subtask = Subtask(DetectChanges(MeanVariance()))
    feed(subtask, STEP)
    log = subtask.state[LOG]["a"]
    log[0] = spoil(log[0])
    subtask.restart(DetectChanges(MeanVariance()))
    with pytest.raises(ValueError, match=message):
        feed(subtask, [0.0])


def test_keys_are_a_monitors():
    subtask = Subtask(DetectChanges(MeanVariance()))
    feed(subtask, STEP, key=Row("web", 1))
    assert {event.key for _, event in subtask.emitted} == {("web", 1)}
    with pytest.raises(TypeError, match="a key must be"):
        feed(subtask, STEP, key=date(2024, 1, 1))


def test_a_rate_detector_asks_for_event_times():
    with pytest.raises(ValueError, match="WatermarkStrategy"):
        Subtask(DetectChanges(Rate(windows=(60,)))).record("a", None, "click")


@pytest.mark.parametrize(
    "argument",
    [{"detector": MeanVariance}, {"value": "latency"}, {"forget_after": 0}, {"cached_series": 0}],
    ids=str,
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(argument))} must"):
        DetectChanges(**{"detector": MeanVariance()} | argument)
