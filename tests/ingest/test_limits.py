"""Input past a limit is refused before it is read, with the limit and the way to raise it."""

import bz2
import gzip
import io
import json
import lzma
import resource
import zipfile

import polars as pl
import psutil
import pytest
import xlsxwriter

from streamcpd.errors import InputError
from streamcpd.ingest import limits
from streamcpd.ingest.files import content
from streamcpd.ingest.files.table import read_table
from tests.ingest.test_forms import parquet, workbook

ROWS = b"value\n" + b"1\n2\n4\n" * 50_000


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", data)
    return buffer.getvalue()


PACKINGS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": zipped,
    "parquet": lambda data: parquet(pl.read_csv(data)),
    "json": lambda data: json.dumps([{"value": value} for value in pl.read_csv(data)["value"]]),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_what_does_not_fit_in_memory(save, monkeypatch, packing):
    path = save(PACKINGS[packing](ROWS))
    monkeypatch.setenv("STREAMCPD_MEMORY", "5MB")
    with pytest.raises(InputError, match=r"would not fit in the 5 MB of memory at hand.*STREAMCPD_MEMORY"):
        read_table(path)
    monkeypatch.setenv("STREAMCPD_MEMORY", "0.1 GiB")
    assert len(read_table(path)) == 150_000


def test_unpacking_stops_once_the_end_can_be_foreseen(monkeypatch):
    monkeypatch.setattr(content, "_ENOUGH_TO_FORECAST", 1)
    monkeypatch.setenv("STREAMCPD_MEMORY", "1GB")
    spoilt_further_on = gzip.compress(ROWS) * 100 + b"no gzip" * 4_000_000
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(spoilt_further_on)))
    with pytest.raises(InputError, match="unpacked, it would not fit"):
        read_table("-")


@pytest.mark.parametrize("far_cell", [None, 1])
def test_a_sheet_reaches_as_far_as_its_last_value(save, far_cell):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["x", 1, 5, 2])
        sheet.write(999_999, 15_999, far_cell, book.add_format({"bold": True}))
    if far_cell is None:
        assert read_table(save(buffer.getvalue()))["x"].to_list() == [1, 5, 2]
    else:
        with pytest.raises(InputError, match="1,000,000 rows and 16,000 columns would not fit"):
            read_table(save(buffer.getvalue()))


def test_a_workbook_that_swells(save, monkeypatch):
    path = save(workbook(data=[[f"{row}" + "x" * 30_000] for row in range(100)]))
    monkeypatch.setenv("STREAMCPD_MEMORY", "2MB")
    with pytest.raises(InputError, match=r"unpacked, its 3\.0\d MB would not fit"):
        read_table(path)


WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "csv with spaces before quotes": lambda frame: frame.write_csv(quote_style="always").replace('","', '", "'),
    "json": pl.DataFrame.write_json,
    "json lines": pl.DataFrame.write_ndjson,
    "parquet": parquet,
    "xlsx": lambda frame: workbook(data=[frame.columns, *frame.rows()]),
}


@pytest.mark.parametrize("form", WRITERS)
def test_columns_and_cells(save, form):
    frame = pl.DataFrame({"a": [1, 5, 2], "b": [7, 3, 4], "note": ["x", "y" * 500, "z"]})
    path = save(WRITERS[form](frame))
    with pytest.raises(InputError, match=r"more columns than the limit of 2\..*--max-columns"):
        read_table(path, max_columns=2)
    with pytest.raises(InputError, match=r"row [23] has a cell longer than the limit of 499 bytes.*--max-cell-bytes"):
        read_table(path, max_cell_bytes=499)
    assert read_table(path, max_columns=3, max_cell_bytes=500).equals(frame)


def test_the_usual_limits(save):
    with pytest.raises(InputError, match="limit of 20,000"):
        read_table(save(",".join(f"c{n}" for n in range(20_001)) + "\n" + "1," * 20_000 + "1\n"))
    with pytest.raises(InputError, match="row 2 has a cell longer than the limit of 16,000,000"):
        read_table(save("t,x\n1," + "9" * 16_000_001 + "\n"))
    assert read_table(save("1,5,2," * 10_000 + "3\n")).shape == (30_001, 1)
    assert read_table(save(f'x, note\n1, "{"a" * 200_000}"\n2, "b"\n'))["x"].to_list() == [1, 2]


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/pods/one", {"pods/one/memory.max": "max", "pods/memory.max": "9000", "pods/memory.stat": "anon 2000\n"}),
        ("4:memory:/gone", {"memory/memory.limit_in_bytes": "9000", "memory/memory.stat": "total_rss 2000\n"}),
    ],
)
def test_the_memory_at_hand_follows_the_cgroup(tmp_path, monkeypatch, own, files):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    assert limits.memory_at_hand() == 7000


def test_the_memory_at_hand_follows_the_address_space(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (psutil.Process().memory_info().vms + 10**8, -1))
    assert limits.memory_at_hand() == pytest.approx(10**8, rel=0.1)


def test_a_size_that_is_none(monkeypatch):
    monkeypatch.setenv("STREAMCPD_MEMORY", "lots")
    with pytest.raises(InputError, match="must be a size such as 64GB"):
        limits.memory_at_hand()
