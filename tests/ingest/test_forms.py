"""Every form of file gives the times and values of the clean one."""

import bz2
import gzip
import io
import json
import logging
import lzma
import zipfile
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from streamcpd.errors import InputError
from streamcpd.ingest.files.table import read_table

TIMES = [datetime(2024, 1, 9) + timedelta(hours=7 * step) for step in range(40)]
VALUES = np.random.default_rng(1).normal(900, 800, 40).round(2).tolist()
PAIRS = list(zip(TIMES, VALUES, strict=True))
RECORDS = [{"time": time.isoformat(), "value": value} for time, value in PAIRS]
FRAME = pl.DataFrame({"time": TIMES, "value": VALUES})
PANDAS = pd.DataFrame({"time": TIMES, "value": VALUES})


def text(header="time,value", row="{},{}", number=str, pairs=PAIRS):
    return "".join(f"{line}\n" for line in [header, *(row.format(t, number(v)) for t, v in pairs)] if line)


def comma(value):
    return str(value).replace(".", ",")


def epoch(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def with_line(content, place, line):
    lines = content.split("\n")
    return "\n".join([*lines[:place], line, *lines[place:]])


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
    return buffer.getvalue()


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


def savetxt(rows, **options):
    np.savetxt(buffer := io.StringIO(), rows, **options)
    return buffer.getvalue()


CLEAN = text()
SHEET = [("time", "value"), *PAIRS]
FORMS = {
    "csv": CLEAN,
    "tsv": text("time\tvalue", "{}\t{}"),
    "semicolons": text("time;value", "{};{}"),
    "bars": text("time|value", "{}|{}"),
    "markdown": text("| time | value |\n|---|---|", "| {} | {} |"),
    "psql": text(" time | value\n------+------", " {} | {}") + "(40 rows)\n",
    "mysql": text("+----+----+\n| time | value |\n+----+----+", "| {} | {} |") + "+----+----+\n",
    "aligned with spaces": text("time      value", "  {:%FT%T}    {}"),
    "quotes": text('"time","value"', '"{}","{}"'),
    "spaces after commas": text("time, value", "{}, {}"),
    "spaces before quotes": text('"time", "note", "value"', '"{}", "a, b", "{}"'),
    "quote within a cell": text("time,disk,value", '{},3.5" x,{}'),
    "line end within a cell": text("time,note,value", '{},"a\nb",{}'),
    "semicolons within cells": text("time,tags,value", "{},a;b;c;d,{}"),
    "trailing delimiter": text("time,value,", "{},{},"),
    "trailing delimiter in the data only": text("time,value", "{},{},"),
    "short rows": text("time,value,note", "{},{}"),
    "value first": text("value,time", "{1},{0}"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": text("Zeit;Größe in °C", "{};{} €", comma).encode("cp1252"),
    "decimal commas": text("time;value", "{};{}", comma),
    "decimal commas in quotes": text(row='{},"{}"', number=comma),
    "decimal commas without a header": text("", "{};{}", comma),
    "thousands": text(row='{},"{:,.2f}"', number=float),
    "percent": text(row="{},{}%"),
    "unit": text(row="{},{} ms"),
    "sep line": "sep=;\n" + text("time;value", "{};{}", comma),
    "title": "Latency in January\n" + CLEAN,
    "title with a comma": "Latency, all hosts\n\n" + CLEAN,
    "title padded by a spreadsheet": "Latency,\n,\n" + CLEAN,
    "title above semicolons": "Latency, by hour, 2024\n" + text("time;value", "{};{}", comma),
    "export details": "Exported,2024-03-01\nRows,40\n\n" + CLEAN,
    "details that pass for data": "Rows,40\n\n" + text("host,value,time", "a,{1},{0}"),
    "comments": "# by hand\n# in ms, mostly\n" + with_line(CLEAN, 9, "# restarted"),
    "groups above the header": "When,What\n" + CLEAN,
    "units below the header": with_line(CLEAN, 1, "UTC,ms"),
    "dashes for units": with_line(CLEAN, 1, ",-"),
    "cells padded with zero bytes": text(row="{}\0\0,{}\0"),
    "no header": text(""),
    "empty rows": "\n" + with_line(with_line(with_line(CLEAN, 5, ""), 9, ","), 20, "  ") + ",\n\n",
    "total": CLEAN + "Total,12345.6\n",
    "footnote": CLEAN + "\nSource: the gateway's log\n",
    "joined files": text(pairs=PAIRS[:20]) + "\ufeff" + text(pairs=PAIRS[20:]),
    "newest first": text(pairs=PAIRS[::-1]),
    "shuffled": text(pairs=PAIRS[1::2] + PAIRS[::2]),
    "date and time apart": text("Date,Time,value", "{0:%d.%m.%Y},{0:%H:%M},{1}"),
    "parts of the date apart": text("year,month,day,hour,value", "{0.year},{0.month},{0.day},{0.hour},{1}"),
    "pandas with its index": PANDAS.to_csv(),
    "pandas series without a name": pd.Series(VALUES, TIMES).to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped("data.csv"),
    "json records": json.dumps(RECORDS, indent=2),
    "json columns": json.dumps({"name": "x", "time": list(map(str, TIMES)), "value": VALUES}),
    "json rows": json.dumps([["time", "value"], *PAIRS], default=str),
    "json pairs": json.dumps(PAIRS, default=str),
    "json by time": json.dumps({str(time): value for time, value in PAIRS}),
    "json in an envelope": json.dumps({"status": "ok", "meta": {"rows": 40}, "result": {"items": RECORDS}}),
    "json numbers as text": json.dumps([{"time": str(time), "value": str(value)} for time, value in PAIRS]),
    "json from pandas": PANDAS.to_json(date_format="iso"),
    "json from pandas, split": PANDAS.to_json(orient="split", date_format="iso"),
    "json from pandas, by index": PANDAS.to_json(orient="index", date_format="iso"),
    "json in utf-16": json.dumps(RECORDS).encode("utf-16"),
    "json below a comment": "// exported today\n" + json.dumps(RECORDS),
    "json from prometheus": json.dumps(
        {"data": {"result": [{"metric": {"job": "a"}, "values": [[epoch(t), str(v)] for t, v in PAIRS]}]}}
    ),
    "json from graphite": json.dumps([{"target": "a", "datapoints": [[v, epoch(t)] for t, v in PAIRS]}]),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json lines with gaps": "\r\n\r\n".join(map(json.dumps, RECORDS)),
    "json lines, nested": text("", '{{"tags":{{"host":"a"}},"fields":{{"ms":{1}}},"at":"{0}"}}'),
    "json lines, gzip": gzip.compress("\n".join(map(json.dumps, RECORDS)).encode()),
    "json objects one after another": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "parquet": parquet(FRAME),
    "parquet, newest first": parquet(FRAME.reverse()),
    "parquet with other types": parquet(
        pl.DataFrame({"at": TIMES, "x": [{"y": Decimal(str(value))} for value in VALUES]}).with_columns(
            pl.col("at").dt.cast_time_unit("ns").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
        )
    ),
    "xlsx": workbook(data=SHEET),
    "xlsx with a cover, a title and a total": workbook(
        cover=[["Report"]], data=[["Latency"], [], *((None, *row) for row in SHEET), [None, "Total", 5]]
    ),
    "xlsx with numbers as text": workbook(data=[SHEET[0], *((str(time), comma(value)) for time, value in PAIRS)]),
}
WITHOUT_TIMES = {
    "bare": text("", "{1}"),
    "bare with a header": text("latency in ms", "{1}"),
    "bare with a title": text("Report\n\nlatency", "{1}"),
    "bare with units": text("", "{1} ms"),
    "bare with decimal commas": text("Wert", "{1}", comma),
    "bare with blank lines": text("", "{1}\n"),
    "one row": ",".join(map(str, VALUES)),
    "numpy": savetxt(VALUES, header="latency"),
    "json array": json.dumps(VALUES),
    "json with other members": json.dumps({"name": "x", "values": VALUES, "marks": {"6": [14], "7": []}}),
    "details above a key": "Rows,40\n\n" + text("host,value", "a,{1}"),
}
NUMBERED = {
    "counter": text("section,value", pairs=enumerate(VALUES)),
    "counter without a header": text("", pairs=enumerate(VALUES)),
    "pandas": pd.Series(VALUES).to_csv(),
    "numpy": savetxt(list(enumerate(VALUES)), header="made by a test\nt x"),
    "newest first": text("t,value", pairs=list(enumerate(VALUES))[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(read, form):
    assert read(FORMS[form]) == (TIMES, VALUES)


@pytest.mark.parametrize("form", WITHOUT_TIMES)
def test_form_without_times(read, form):
    assert read(WITHOUT_TIMES[form]) == (None, VALUES)


@pytest.mark.parametrize("form", NUMBERED)
def test_form_with_numbered_rows(read, form):
    assert read(NUMBERED[form]) == (list(range(40)), VALUES)


@pytest.mark.parametrize("header", ["time,count", ""])
@pytest.mark.parametrize("spelling", ["%F %T", "%FT%T", "%d.%m.%Y %T", "%F"])
@pytest.mark.parametrize(("low", "high"), [(0, 9), (10, 99), (5, 2000), (1900, 2100)])
@pytest.mark.parametrize("delimiter", ", ")
def test_a_whole_number_after_a_time_is_not_taken_for_its_fraction_or_year(
    read, header, spelling, low, high, delimiter
):
    times = [time.replace(hour=0) + timedelta(days=place) for place, time in enumerate(TIMES)]
    counts = np.random.default_rng(0).integers(low, high, 40).tolist()
    spelling = spelling.replace(" ", "T") if delimiter == " " else spelling
    rows = text(
        header.replace(",", delimiter), f"{{:{spelling}}}{delimiter}{{}}", pairs=zip(times, counts, strict=True)
    )
    assert read(rows) == (times, counts)


def test_three_digits_after_a_time_are_a_count_or_milliseconds_as_the_file_shows(save):
    pairs = [(time, 100 + 7 * (place % 9)) for place, time in enumerate(TIMES)]
    moments = [(time + timedelta(milliseconds=count),) for time, count in pairs]
    assert read_table(save(text(pairs=pairs))).rows() == pairs
    assert read_table(save(text("time", pairs=pairs))).rows() == moments
    assert read_table(save(text("", pairs=[*pairs, (TIMES[-1], "007")]))).width == 1
    with pytest.raises(InputError, match=r"one time or two columns.*--decimal.*--delimiter"):
        read_table(path := save(text("", pairs=pairs)))
    assert read_table(path, decimal=",").rows() == moments
    assert read_table(path, delimiter=",").rows() == pairs


def test_a_month_before_two_digits(read):
    months = [datetime(2019 + place // 12, place % 12 + 1, 1) for place in range(40)]
    counts = [10 + place**2 % 17 for place in range(40)]
    assert read(text("", "{:%b-%y},{}", pairs=zip(months, counts, strict=True))) == (months, counts)


@pytest.mark.parametrize("source", ["prometheus", "graphite"])
def test_a_saved_answer_with_several_series(save, source):
    if source == "prometheus":
        result = [{"metric": {"host": host}, "values": [[epoch(t), str(v)] for t, v in PAIRS]} for host in "ab"]
        answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    else:
        answer = [{"target": f"host={host}", "datapoints": [[v, epoch(t)] for t, v in PAIRS]} for host in "ab"]
    rows = read_table(save(json.dumps(answer))).rows()
    assert list(map(set, rows)) == [{t.replace(tzinfo=UTC), v, f"host={host}"} for t, v in PAIRS for host in "ab"]


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    assert read_table("-").equals(FRAME)


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "null", "NaN", "-", "#DIV/0!"])
@pytest.mark.parametrize("place", [0, 7, 39])
def test_a_cell_without_a_value_keeps_its_row(read, gap, place):
    times, values = read(text(pairs=[*PAIRS[:place], (TIMES[place], gap), *PAIRS[place + 1 :]]))
    assert times == TIMES
    np.testing.assert_equal(np.array(values, dtype=float), [*VALUES[:place], np.nan, *VALUES[place + 1 :]])


def test_a_single_column_tells_a_missing_value_from_a_blank_line(read):
    assert read('x\n1.5\n""\n\n2.5\n0.5\n') == (None, [1.5, None, 2.5, 0.5])


def test_json_with_nan_and_absent_fields(read):
    _, values = read('{"x": 1}\n{"x": NaN}\n{"note": "a"}\n{"x": null}\n{"x": "2.5"}\n')
    np.testing.assert_equal(np.array(values, dtype=float), [1, np.nan, np.nan, np.nan, 2.5])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Größe in µm"), ("cp1251", "Температура воздуха на улице"), ("cp932", "東京の平均気温の測定値")],
)
def test_a_code_page_is_found_and_reported(save, caplog, encoding, name):
    caplog.set_level(logging.INFO)
    assert read_table(save(text(f"time,{name}").encode(encoding))).columns == ["time", name]
    assert f"read as {encoding}" in caplog.text


def test_a_stray_byte_does_not_garble_the_rest(save):
    content = text("time,host,value", "{},Köln,{}").encode().replace("ö".encode(), b"\xf6", 1)
    assert set(read_table(save(content))["host"]) == {"Köln"}


def test_a_field_that_only_late_json_lines_have(save):
    lines = '{"a": 1, "b": null}\n' * 1500
    assert read_table(save(lines + '{"c": 2}\n')).row(-1, named=True) == {"a": None, "b": None, "c": 2}
    assert read_table(save(lines + '{"a": 1.5, "b": 2}\n')).row(-1) == (1.5, 2)


def test_a_given_encoding_is_used(save):
    assert read_table(save(text("time,Łódź").encode("cp1250")), encoding="cp1250").columns == ["time", "Łódź"]


@pytest.mark.parametrize(
    ("form", "note"),
    [("newest first", "bottom up"), ("shuffled", "sorted by 'time'"), ("total", "row 42"), ("title", "up to row 1")],
)
def test_what_the_reader_decides_is_reported(read, caplog, form, note):
    caplog.set_level(logging.INFO)
    read(CLEAN)
    assert not caplog.text
    read(FORMS[form])
    assert note in caplog.text


def test_types_and_keys_as_written(save):
    frame = read_table(save("ts,id,n,x,ok\n1700000060,007,1,2.5,true\n1700000000,7,2,3,false\n"), text=["id"])
    assert frame.row(1) == (datetime.fromtimestamp(1700000060, UTC), "007", 1, 2.5, True)
    assert frame.dtypes == [pl.Datetime("us", "UTC"), pl.String, pl.Int64, pl.Float64, pl.Boolean]


AMBIGUOUS = {
    "sheets": (workbook(a=SHEET[:9], b=SHEET), "sheets 'a', 'b'.*--sheet", {"sheet": "b"}, VALUES),
    "one column or two": (text("", "{1}", comma), "one number or two columns.*--decimal", {"decimal": ","}, VALUES),
    "numbers as names": (text("time,2024"), "row 1 .* header or data.*--header", {"header": True}, VALUES),
    "spoilt cell": (
        "x\n1.5\n2\nerror\n3\n5\n",
        "'error' in row 4.*--missing",
        {"missing": ["error"]},
        [1.5, 2, None, 3, 5],
    ),
    "spoilt first cell": (
        "x\nabout 1.5\n2\n7\n3\n5\n",
        "'about 1.5' in row 2",
        {"missing": ["about 1.5"]},
        [None, 2, 7, 3, 5],
    ),
    "two times": (
        text("opened,closed,value", "{0},2024-05-{0.hour:02}T00:00,{1}").replace("-00T", "-28T"),
        "'opened', 'closed'.*--time",
        {"time": "opened"},
        VALUES,
    ),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, case):
    content, message, options, values = AMBIGUOUS[case]
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options)[1] == values


def test_options_override_what_would_be_found(read):
    assert read("1\n2\n3\n10\n30\n20\n", skip_rows=2, header=True) == (None, [10, 30, 20])
    assert read(text("time~value", "{}~{}"), delimiter="~") == (TIMES, VALUES)
    assert read(FORMS["newest first"], time="none") == (None, VALUES[::-1])
    assert read("[1, -999, 4, 3]", missing=["-999"]) == (None, [1, None, 4, 3])


BROKEN = {
    "empty": ("", "is empty"),
    "blank": ("\n \n", "is empty"),
    "header only": ("time,value\n", "header but no data"),
    "empty json": ("[]", "is empty"),
    "decimal commas between commas": (text(number=comma), "row 2 has more cells"),
    "long row": (with_line(CLEAN, 30, "2024-01-17,1,234"), "row 31 has more cells"),
    "long row far down": (CLEAN + CLEAN[11:] * 9 + "2024-01-17,1,234\n", "row 402 has more cells"),
    "open quote": (with_line(CLEAN, 5, '2024-01-17,"1'), "line 6 has a quote"),
    "cut json": (FORMS["json lines"][:-5], "line 40, column"),
    "mixed json": ('[{"x": 1}, 2]', "record 2"),
    "two tables in json": (json.dumps({"a": RECORDS, "b": RECORDS}), "several lists.*'a', 'b'"),
    "half a character": ('[{"x": 1, "name": "\\ud800"}]', "half a surrogate pair"),
    "deep json": ("[" * 100_000, "nested too deeply"),
    "cut gzip": (FORMS["gzip"][:-20], "cannot be unpacked"),
    "cut parquet": (FORMS["parquet"][:-20], "Parquet"),
    "parquet on which polars aborts": (Path(__file__).with_name("damaged.parquet").read_bytes(), "it is damaged"),
    "cut xlsx": (FORMS["xlsx"][:-200], "cannot be unpacked"),
    "two files in a zip": (zipped("a.csv", "b.csv"), "'a.csv', 'b.csv'"),
    "web page": ("<!DOCTYPE html>\n<table><tr><td>1</td></tr></table>", "is HTML"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not a table"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_broken_file_is_refused_with_its_name_and_the_cause(save, case):
    content, message = BROKEN[case]
    with pytest.raises(InputError, match=f"broken.csv: .*{message}"):
        read_table(save(content, "broken.csv"))
