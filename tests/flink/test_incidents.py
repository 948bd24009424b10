"""The two steps give the notices of one ``Incidents``, however the watermark jumps and whenever they are restored."""

import pytest

from streamcpd.detectors import MeanVariance
from streamcpd.flink import FindSignals, PageIncidents
from tests.flink.streams import fleet, fleet_notices, outline
from tests.flink.subtask import END, Subtask


def finder(detector=None):
    return FindSignals(detector or MeanVariance(), series=lambda record: record[0], value=lambda record: record[1])


def run(records, every, restart_at=(), then=None):
    first, second = Subtask(finder()), Subtask(PageIncidents())

    def watermark(time):
        first.watermark(time)
        for timestamp, signal in first.emitted:
            second.record(0, timestamp, signal)
        first.emitted.clear()
        second.watermark(time)

    for number, (host, timestamp, series, value) in enumerate(records):
        first.record(host, timestamp, (series, value))
        if number % every == 0:
            watermark(timestamp - 1)
        if number in restart_at:
            first.restart(finder(then))
            second.restart(PageIncidents())
    watermark(END)
    return first, [notice.to_dict() for _, notice in second.emitted]


@pytest.mark.parametrize(
    ("every", "restart_at"), [(10**9, ()), (37, range(50, 10_000, 450))], ids=["at once", "restored"]
)
def test_notices_equal_the_librarys(every, restart_at):
    assert outline(run(fleet(), every, restart_at)[1]) == fleet_notices()


def test_bad_records_are_counted_and_change_nothing():
    records = fleet()
    host, timestamp, series, _ = records[500]
    records[500:500] = [
        (host, timestamp, series, "high"),
        (host, timestamp, series, [1.0, 2.0]),
        (host, 0, series, 1.0),
    ]
    first, notices = run(records, 37)
    assert outline(notices) == fleet_notices() and first.counts == {"rejected": 2, "late": 1}


def test_another_detector_ends_the_open_incident():
    records = fleet()
    during = next(number for number, record in enumerate(records) if record[3] > 80) + 100
    notices = run(records, 37, [during], MeanVariance(windows=[30]))[1]
    assert [n["reason"] for n in notices if n["id"] == notices[0]["id"] and n["state"] == "resolved"] == ["evicted"]


@pytest.mark.parametrize("wrong", [{"series": "host"}, {"value": None}, {"group_by": [1]}, {"labels": {"team": "a"}}])
def test_a_wrong_argument_is_refused_before_the_job_starts(wrong):
    with pytest.raises(TypeError, match=next(iter(wrong))):
        FindSignals(MeanVariance(), **{"series": str, "value": float} | wrong)
