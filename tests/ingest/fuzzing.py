"""Damaged input on each path into native code: python -m tests.ingest.fuzzing ROUNDS SEED [TARGET ...]

It runs as a process of its own, since what it looks for may end one. Kafka's batches are damaged in test_unpacking.py.
"""

import faulthandler
import io
import json
import logging
import random
import sys
import tempfile
import traceback
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import fastavro
import numpy as np
import zstandard

from streamcpd.config import MonitorConfig
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import FileSource, Limits, Monitoring
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.errors import InputError
from streamcpd.ingest.files.table import read_table
from streamcpd.ingest.formats import objects, open_format
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.service.sources.file import open_file
from tests.ingest.test_forms import FORMS
from tests.service import producers
from tests.service.test_formats import EXAMPLES, ROW, bare_avro

PIECES = [
    *(bytes([byte]) for byte in b'\0\1\n\r "\\,:=[]{}-.e\x7f\x80\xe9\xff'),
    *(
        b"9" * 400,
        b"\xff" * 9 + b"\1",
        b"\xfe\xff\xff\xff\x0f",
        b"\\ud800",
        b"1e999",
        b"[" * 300,
        b"null",
        b"NaN",
        b"\xed\xa0\x80",
    ),
]
NESTED = {
    "type": "record",
    "name": "Nested",
    "fields": [
        *producers.READING["fields"],
        {"name": "tags", "type": {"type": "map", "values": {"type": "enum", "name": "E", "symbols": ["a", "b"]}}},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 2}},
        {"name": "parts", "type": {"type": "array", "items": ["null", "float", "Nested"]}},
    ],
}
SHEET = "xl/worksheets/sheet1.xml"
FLAT = ROW | {"taken": ROW["ts"] * 1000}
RECORD = FLAT | {"tags": {"k": "a"}, "price": b"\1", "parts": [None, 1.5]}
BY_FIELDS = [
    {"value": "*", "key": "host", "time": "taken"},
    {"value": "load", "key": ["host", "tags"], "time": "taken", "every": "1m", "aggregate": "p95"},
    {"value": "served", "time": "taken", "transform": "rate", "where": {"host": {"like": "w*"}}},
]


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1), data[other : other + rng.randrange(40)], b""])
        data[at : at + rng.choice([0, len(piece), len(piece), len(piece), 1, 8, 10**6 * (rng.random() < 0.2)])] = piece
    return bytes(data)


def container(codec):
    fastavro.writer(stream := io.BytesIO(), NESTED, [RECORD] * 3, codec, sync_marker=bytes(16))
    return stream.getvalue()


def histograms(as_json):
    with producers.Program().running() as program:
        program.meter.create_histogram("h").record(3, {"list": [1, 2]})
        program.meter.create_counter("c").add(1)
        return program.export(producers.START, as_json)


def message_target(good, monitors, **source):
    """Its neighbours must be read as they are without it, and the engine must take whatever is read."""
    decoder = open_format(Encoding(**source), Limits())
    monitors = [MonitorConfig(name="m", **one) for one in monitors]

    def read(payloads, monitor):
        batch = Messages(
            np.arange(len(payloads)), Spans.of(payloads), Limits(), decoder, payloads, np.full(len(payloads), 1.7e9)
        )
        return batch.samples(monitor, [])

    def one_round(rng):
        payloads = [one for _ in range(20) for one in (damaged(rng, good), good)]
        yield payloads
        wanted, found = read([good], monitors[0]), read(payloads, monitors[0])
        found = found.take(np.flatnonzero(found.offsets % 2))
        assert len(wanted) and list(found.keys) == list(wanted.keys) * 20
        assert found.values.tolist() == wanted.values.tolist() * 20
        for monitor in monitors:
            processor = Processor(monitor, "", 0)
            processor.feed(read(payloads, monitor), outcome := Outcome())
            processor.finish(len(payloads), outcome)

    return one_round


def file_target(good, path, read, pack=bytes):
    def one_round(rng):
        path.write_bytes(data := pack(damaged(rng, good)))
        yield data
        with suppress(InputError):
            read(path)

    return one_round


def with_sheet(sheet):
    """Damage to a workbook itself mostly ends at a checksum."""
    book = zipfile.ZipFile(io.BytesIO(FORMS["xlsx"]))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name in book.namelist():
            copy.writestr(name, sheet if name == SHEET else book.read(name))
    return stream.getvalue()


def as_source(path, **source):
    monitoring = Monitoring(monitors=[{"name": "m"} | ({} if source["format"] == "otlp" else BY_FIELDS[0])])
    if stretch := open_file(FileSource(type="file", path=path, **source), monitoring).read(0):
        stretch.batch.samples(monitoring.monitors[0], [])


def targets(folder):
    (flat := folder / "flat.avsc").write_text(json.dumps(producers.READING))
    (nested := folder / "nested.avsc").write_text(json.dumps(NESTED))
    document = FLAT | {"tags": {"k": "é\n"}, "taken": "14 Nov 2023 22:13:20 +01:00", "served": "1,234.5 kB"}
    by_names = [{}, {"key": "host", "transform": "rate"}, {"every": "1m"}]
    influx = b'cpu,host=a\\ b msg="caf\xc3\xa9\n",v=1.5e3,n=2i,up=t 1700000010\n' + EXAMPLES["influx"]
    found = {
        "json": message_target(json.dumps(document).encode(), BY_FIELDS),
        "json batches": message_target(json.dumps({"host": "w", "all": [FLAT] * 2}).encode(), BY_FIELDS, each="all"),
        "influx": message_target(influx, by_names, format="influx"),
        "otlp": message_target(EXAMPLES["otlp"], by_names, format="otlp"),
        "otlp histograms": message_target(histograms(False), by_names, format="otlp"),
        "otlp json": message_target(histograms(True), by_names, format="otlp"),
        "avro": message_target(bare_avro(FLAT), BY_FIELDS, format="avro", avro_schema=flat),
        "avro nested": message_target(bare_avro(RECORD, NESTED), BY_FIELDS, format="avro", avro_schema=nested),
    }
    for codec in ("null", "deflate", "bzip2", "xz", "snappy", "zstandard", "lz4"):
        found[f"avro {codec}"] = message_target(container(codec), BY_FIELDS[:1], format="avro")
    names = ("csv", "cp1252", "utf-16", "gzip", "bzip2", "xz", "zip", "json records", "json lines, nested", "xlsx")
    files = {name: FORMS[name] for name in (*names, "parquet", "parquet with other types")}
    files |= {"zstd": zstandard.compress(FORMS["csv"].encode()), "influx": influx}
    for name, content in files.items():
        content = content if isinstance(content, bytes) else content.encode()
        found[f"{name} file"] = file_target(content, folder / "data", read_table)
    sheet = zipfile.ZipFile(io.BytesIO(FORMS["xlsx"])).read(SHEET)
    found["sheet"] = file_target(sheet, folder / "data", read_table, with_sheet)
    dumps = {"avro": container("deflate"), "otlp": EXAMPLES["otlp"] * 3}
    for name, content in dumps.items():
        found[f"{name} file"] = file_target(content, folder / "data", partial(as_source, format=name))
    return found


def main(rounds, seed, names):
    faulthandler.enable()
    logging.disable()
    objects.FEWEST_TO_SCAN, failures = 1, 0
    with tempfile.TemporaryDirectory() as folder:
        for name, one_round in targets(Path(folder)).items():
            for number in range(0 if names and name not in names else rounds // (5 if "parquet" in name else 1)):
                print(name, number, flush=True)
                objects.MESSAGES_A_SHAPE = number % 2 * 1000  # with the compiled scan and without
                given = next(steps := one_round(random.Random(f"{seed} {name} {number}")))
                try:
                    next(steps, None)
                except BaseException:  # A panic in Rust is no Exception.
                    failures += 1
                    print(f"{name} {number}: {given!r:.300}\n{traceback.format_exc(-3)}", file=sys.stderr)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]), sys.argv[2], sys.argv[3:])))
