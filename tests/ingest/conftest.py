import pytest

from streamcpd.cli.detection.inputs import from_file
from streamcpd.ingest.files.columns import find_values
from streamcpd.ingest.files.table import load_table
from streamcpd.ingest.options import ReadOptions


@pytest.fixture
def save(tmp_path):
    def write(content, name="data"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """The times and the values that a file gives when no column is named."""

    def times_and_values(content, time=None, **options):
        table = load_table(save(content), ReadOptions(**options), time=time)
        [column] = find_values(table.frame, exclude=[table.time])
        times = table.time and [
            moment.replace(tzinfo=None) if hasattr(moment, "tzinfo") else moment for moment in table.frame[table.time]
        ]
        return times, table.numbers(column).to_list()

    return times_and_values


@pytest.fixture
def series(save):
    """What `streamcpd detect` would look at: by label, the times and the values."""

    def by_label(content, **given):
        given = {name: value.split(" & ") if name in ("column", "key") else value for name, value in given.items()}
        found, _ = from_file({"file": save(content), **given}, lambda *_: None)
        return {one.label: (_plain(one.times), one.data.to_list()) for one in found}

    return by_label


def _plain(times):
    return times if times is None else [t.replace(tzinfo=None) if hasattr(t, "tzinfo") else t for t in times]
