"""Every alarm that went out gets one end: after an edit, an upgrade, or either of them after a kill."""

import stat
from collections import Counter

import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.records import pack, unpack
from tests.service.stored import feed, layout_of, open_partition
from tests.service.streams import DETECTOR, LATENCY, by_series, expected, lines, of_kind, telemetry

pytestmark = pytest.mark.xdist_group("service-state-topic")

ROWS = telemetry(700, hosts=3)
PAYLOADS = lines(ROWS).encode().splitlines()
DEAF = LATENCY | {"detector": DETECTOR | {"min_effect": 1000}}
AFRESH = LATENCY | {"detector": DETECTOR | {"windows": [30]}}


@pytest.fixture(scope="module")
def cut():
    """A row before which one step has been decided, and the alarm of another is open."""
    monitor = Monitor(MeanVariance(windows=DETECTOR["windows"]))
    raised = monitor.update_rows([row["host"] for row in ROWS], [row["ms"] for row in ROWS])
    return next(row for row, event in raised if event.kind == "alarm" and event.index > 400) + 1


def assert_paired(events):
    alarms = Counter((e["monitor"], e["key"], e["episode"], e["index"] // 50) for e in of_kind("alarm", events))
    ends = Counter((e["monitor"], e["key"], e["episode"], e["index"] // 50) for e in events if e["kind"] != "alarm")
    assert alarms and alarms == ends


def run(monitor, records, until, killed=False):
    """The events of a worker that takes up these records, which it leaves as it would."""
    partition = open_partition(layout_of([monitor]), "in", records, len(ROWS))
    feed(partition, PAYLOADS, until)
    for name, body in partition.state_writes(closing=not killed, room_for_pages=not killed).items():
        records.pop(name, None) if body is None else records.update({name: body})
    return [raised.record() for raised in partition.outcome.events]


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed"])
@pytest.mark.parametrize(
    "then", [LATENCY, DEAF, AFRESH, LATENCY | {"name": "other"}], ids=["same", "filter", "windows", "name"]
)
def test_whatever_comes_next_ends_the_open_alarm_once(cut, then, killed):
    records = {}
    events = run(LATENCY, records, 300) + run(LATENCY, records, cut, killed)
    assert len(of_kind("alarm", events)) > len(of_kind("change", events)) > 0
    events += run(then, records, cut + 1, killed=True) + run(then, records, len(ROWS))
    assert_paired(events)
    assert len({event["id"] for event in events}) == len(events)
    assert not any(name.startswith("told/") for name in records)


def test_a_change_that_only_the_replay_finds_is_not_swallowed(cut):
    records = {}
    events = run(DEAF, records, 300) + run(DEAF, records, cut, killed=True)
    assert not events
    assert by_series(run(LATENCY, records, len(ROWS))) == expected(ROWS)


@pytest.mark.parametrize("edit", [{"min_effect": 5}, {"direction": "up"}, {"arl": 1e7}], ids=str)
def test_tuning_keeps_what_was_learnt(edit, caplog):
    records, tuned = {}, LATENCY | {"detector": DETECTOR | edit}
    run(LATENCY, records, 3 * 230)  # too close to the steps for a fresh start to find them
    changes = of_kind("change", run(tuned, records, 3 * 350) + run(tuned, records, len(ROWS)))
    assert sorted(change["index"] for change in changes) == [236, 243, 250] + [486, 493, 500] * (
        "direction" not in edit
    )
    assert "afresh" not in caplog.text


def test_an_upgrade_after_a_kill_ends_the_alarm_and_repeats_nothing(scene, cut):
    scene.create()
    scene.expect_kills()
    scene.produce(ROWS[:cut])
    worker = scene.start()
    scene.catch_up(worker)
    worker.kill()
    before = scene.events()
    # As the released versions wrote it, which kept no note of their events.
    last = [record.value for record in scene.read(scene.state) if record.key == b"progress"][-1]
    progress = unpack("progress", last, dict)
    del progress["told"]
    scene.producer.send(scene.state, pack("progress", progress), b"progress").get(30)
    # The filter stands for a release that does not raise that alarm.
    up = LATENCY | {"detector": DETECTOR | {"direction": "up"}}
    assert "afresh" not in scene.run_through(ROWS[cut:], scene.config([up])).output()
    events = scene.events()
    assert_paired(events)
    assert [event["kind"] for event in events[len(before) :]] == ["cleared"]


def test_the_state_file_is_private_also_if_it_was_not(tmp_path):
    path = tmp_path / "state.sqlite"
    for _ in range(2):
        StateFile(path).close()
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        path.chmod(0o644)
