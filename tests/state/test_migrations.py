"""Each test gives a snapshot the table of an imagined earlier or later release, and opens it with today's."""

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.state.migrations import MIGRATIONS
from tests.detectors.subjects import changes_in
from tests.state.parts import put_together, taken_apart

NOISE = np.random.default_rng(0).normal(size=4000)


class Other:
    """Today's snapshot of two series in alarm, with a table that may be changed."""

    def __init__(self):
        monitor = Monitor(MeanVariance(arl=1e7))
        for key, values in (("a", NOISE[:1000]), ("b", NOISE[1000:2000])):
            monitor.update_many([key] * 1000, values + 2 * (np.arange(1000) >= 960))
        assert monitor.status().alarm.all()
        self.today = monitor.snapshot()
        self.description, self.table, rows = taken_apart(self.today)
        self.rows, self.sections = np.frombuffer(rows, np.uint8).reshape(2, -1), self.table["sections"]
        self.series = self.sections["series"]

    def make_room(self):
        """Eight bytes in front of everything else."""
        self.rows = np.column_stack([np.full((2, 8), 0x3F, np.uint8), self.rows])
        self.table["size"] += 8
        for section in self.sections.values():
            section["offset"] += 8

    def add_section(self, name):
        self.make_room()
        self.sections[name] = {"version": 1, "offset": 0, "length": 1, "size": 8, "fields": {"x": ["<f8", 0, [], []]}}

    def opened(self):
        return Monitor.restore(put_together(self.description, self.table, self.rows.tobytes()))


@pytest.fixture
def other():
    return Other()


def test_a_field_that_was_added_starts_at_zero_without_a_migration(other):
    del other.series["fields"]["unusual_time"], other.series["fields"]["alarm_statistic"]
    monitor = other.opened()
    assert monitor.status().samples.tolist() == [1000, 1000] and monitor.status().alarm.all()
    assert (
        not monitor._pool.series(0)["alarm_statistic"]
        and Monitor.restore(other.today)._pool.series(0)["alarm_statistic"]
    )


def test_a_field_that_was_dropped_needs_no_migration(other):
    other.make_room()
    other.series |= {"offset": 0, "size": other.series["size"] + 8}
    for field in other.series["fields"].values():
        field[1] += 8
    other.series["fields"]["former"] = ["<f8", 0, [], []]
    assert other.opened().snapshot() == other.today


def test_a_field_that_was_renamed_needs_a_migration_of_one_line(other, monkeypatch):
    other.series["fields"]["inputs"] = other.series["fields"].pop("fed")
    other.series["version"] -= 1
    start = "series", other.series["version"]
    monkeypatch.setitem(MIGRATIONS, start, lambda columns, _: columns.rename("series.inputs", "series.fed"))
    assert other.opened().snapshot() == other.today


def test_a_section_that_was_added_starts_young_without_a_migration(other):
    added = [name for name in other.sections if name.startswith(("excursion", "slow", "routine"))]
    assert len(added) >= 3
    for name in added:
        del other.sections[name]
    monitor = other.opened()
    assert [event.kind for event in monitor.update_many(["a"] * 2000, NOISE[2000:] + 2)] == ["change"]
    assert changes_in(monitor.update_many(["a"] * 400, NOISE[:400] - 50))[0].index == 3000


def test_a_section_that_was_dropped_needs_a_migration_of_one_line(other, monkeypatch):
    other.add_section("former")
    monkeypatch.setitem(MIGRATIONS, ("former", 1), lambda columns, _: columns.drop("former"))
    assert other.opened().snapshot() == other.today


def test_migrations_follow_a_section_through_a_new_name(other, monkeypatch):
    other.sections["counts"] = other.sections.pop("series") | {"version": 1}
    other.series["fields"]["inputs"] = other.series["fields"].pop("fed")

    def second(columns, _):
        columns.rename("tallies.inputs", "tallies.fed")
        columns.rename("tallies", "series")

    monkeypatch.setitem(MIGRATIONS, ("counts", 1), lambda columns, _: columns.rename("counts", "tallies"))
    monkeypatch.setitem(MIGRATIONS, ("tallies", 1), second)
    assert other.opened().snapshot() == other.today


def test_an_unknown_section_is_called_newer(other):
    other.add_section("forecast")
    with pytest.raises(ValueError, match=r"newer release.*section 'forecast': upgrade streamcpd"):
        other.opened()


def test_a_later_version_of_a_section_is_called_newer(other):
    other.series["version"] = 99
    with pytest.raises(ValueError, match=r"newer release.*version 99 of the section 'series': upgrade streamcpd"):
        other.opened()
