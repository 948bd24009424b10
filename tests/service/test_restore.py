"""Reading a state partition backwards gives what reading all of it would, and passes over old snapshots."""

from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.service.kafka.restore import BackwardScan
from streamcpd.service.state.records import Progress, Snapshot, StoredProcessor, pack


def history(rounds):
    """In each round some pages are written anew, and then notes of progress. Offsets have gaps, as markers leave."""
    log, live, number = [], [], 0
    for kept, written, notes in rounds:
        dead, live = live[kept:], live[:kept] + list(range(number, number := number + written))
        log += [(f"page/{n}/0", b"%d" % n) for n in live[len(live) - written :]]
        processor = StoredProcessor({}, {}, b"", 0, dict.fromkeys(live, 1))
        log.append(("snapshot", pack("snapshot", Snapshot(number, 0.0, 0.0, {"m": processor}))))
        log += [(f"page/{n}/0", None) for n in dead]
        log += [("progress", pack("progress", Progress(len(log) + n))) for n in range(notes)]
    return [SimpleNamespace(offset=n + n // 16, key=name.encode(), value=body) for n, (name, body) in enumerate(log)]


def read_backwards(log):
    reading, pages = BackwardScan(0, log[-1].offset + 2), 0
    while True:
        fetched = [message for message in log if reading.start <= message.offset < reading.stop + 5]
        pages += sum(message.key.startswith(b"page") and bool(message.value) for message in fetched)
        reading.add(fetched)
        if not reading.step_back():
            return reading.records, pages


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 400), st.integers(1, 600)), min_size=1, max_size=5))
def test_the_records_are_those_of_the_whole_log(rounds):
    log = history(rounds)
    latest = {message.key.decode(): message.value for message in log}
    assert read_backwards(log)[0] == {name: body for name, body in latest.items() if body is not None}


def test_earlier_snapshots_are_passed_over():
    assert read_backwards(history([(0, 1000, 300)] * 5))[1] < 1100
