"""The compiled scan of JSON batches, against the general decoder."""

import json
import multiprocessing
import pkgutil
import random
import struct
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from google.protobuf import json_format
from numba.core.dispatcher import Dispatcher
from numba.core.event import install_recorder
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from streamcpd.config import MonitorConfig
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.ingest import scanning
from streamcpd.ingest.categorical import Categorical, zipped
from streamcpd.ingest.documents import Documents
from streamcpd.ingest.formats import avro, objects, open_format
from streamcpd.ingest.formats.objects import Json
from streamcpd.ingest.formats.otlp import Otlp
from streamcpd.ingest.formats.registry import Registry
from streamcpd.ingest.formats.shapes import Shaped
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.scanning.json import doubles, split
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes
from streamcpd.ingest.times import epoch_seconds
from streamcpd.service.kafka.unpacking import Fetched
from streamcpd.service.run import _warm_up
from streamcpd.service.state.journal import Journal
from streamcpd.service.state.records import Progress
from tests.ingest.fuzzing import damaged
from tests.service.producers import READING, Program
from tests.service.test_formats import bare_avro, batch, otlp_json, taken
from tests.service.test_unpacking import fetch, packed

NUMBERS = b"""0 -0 -0.0 1 1.0 7 200 2.5 -17.25 1e3 1E+2 1.5e-7 1e99 1e400 1e-400 0.30000000000000004 9007199254740993
    1700000000 1700000000123 1700000000123456789 18446744073709551616 01 1. .5 - +1 1e 1.5.3 1-1 NaN""".split()
NUMBERS += [b"-Infinity", b"9" * 40, b"9" * 400]
TEXTS = rb"""a b web-1 1 1.0 200 2024-01-01T00:00:00Z 2024-01-01 \u0061 a\"b a\\ \/\n \u00e9 \ud83d\ude00 \ud83d \x \u12
    \u12g4 a":1,"b {[ NaN""".split()
TEXTS += [b"", b"a b", b"\n", b"\x01", b"\\\x02", b"\x7f", b"\xc3", b"\xc0\x80", b"\xed\xa0\x80", b"\xe2\x82", b"\x80"]
TEXTS += [text.encode() for text in ("é", "€", "ࠀ", "😀", "x" * 1001)]
NAMES = [b"k", b"t", b"v", b"value", b"o", b"o.v", rb"\u006b", b"0"]
MONITORS = [
    {},
    {"key": "k", "time": "t", "value": "v"},
    {"key": ["k", "o.k"], "value": ["v", "o.v"], "detector": {"type": "mean"}},
    {"key": ["o", "k"], "value": "o.0"},
    {"key": "o", "value": "*", "time": "t"},
    {"value": "o.*", "where": {"k": {"not": ["a", 1]}}},
    {"time": "t", "every": "1m", "aggregate": "share", "of": {"v": {"min": 2}}},
    {"time": "t", "detector": {"type": "joint_rate", "step": 1}, "channel": "k", "channels": ["a", "1"]},
]


def shape(rng, depth=0):
    """With N for a number and T for a text. Names may come twice."""
    kind, space = rng.random() * (0.5 if not depth else 2), rng.choice([b"", b"", b"", b" ", b"\n"])
    if kind < 0.4 and depth < 4:
        fields = [b'"%s"%s:%s' % (rng.choice(NAMES), space * (kind < 0.02), shape(rng, depth + 1)) for _ in range(4)]
        return b"{%s}" % (b"," + space).join(fields[: rng.choice([0, 2, 4, 4, 4])])
    if kind < 0.47 and depth < 4:
        return b"[%s]" % b",".join(shape(rng, depth + rng.randrange(2)) for _ in range(rng.randrange(4)))
    return space + rng.choice([b"N"] * 8 + [b"T"] * 4 + [b"null", b"true"])


def usual(rng):
    """With the fields that the monitors read."""
    inner = rng.choice([b'{"k":T,"v":N,"0":N}', b'{"v":N,"k":N,"v":N}', b'[N,{"k":T,"t":N,"v":N,"value":N}]'])
    record = b'{"k":T,"t":%s,"v":N,"value":N,"o":%s,"%s":%s}'
    record %= rng.choice([b"N", b"N", b"T"]), inner, rng.choice(NAMES), shape(rng, 1)
    return rng.choice([record, record, b"[%s,%s]" % (record, record)])


def message(rng, form, oddness):
    def scalar(byte):
        odd = rng.random() < oddness
        if byte == ord("N"):
            return rng.choice(NUMBERS if odd else NUMBERS[:7])
        return b'"%s"' % rng.choice(TEXTS if odd else TEXTS[:3]) if byte == ord("T") else bytes([byte])

    text = b"".join(map(scalar, form))
    if rng.random() >= oddness:
        return text
    at = rng.randrange(len(text))
    damaged = text[:at] + bytes([rng.choice([*b'"\\,:{}[]1e-\0\1\2 ', rng.randrange(256)])])
    others = [None, b"", text + b"\n" + text, b"\xef\xbb\xbf" + text, b"\0\0\0\0\1" + text, b'\0"1', text[:at]]
    return rng.choice([*others, damaged + text[at:], damaged + text[at + 1 :]])


def numbered(payloads):
    return Envelopes(np.arange(len(payloads)), np.zeros(len(payloads)))


def seen(table, monitor):
    rejections = []
    samples = table.samples(monitor, rejections)
    return samples.offsets.tolist(), repr(samples.keys), samples.times.tobytes(), samples.values.tobytes(), rejections


@pytest.mark.parametrize("seed", range(2))
def test_a_scanned_batch_reads_as_its_messages_do_one_by_one(seed, monkeypatch):
    monkeypatch.setattr(objects, "FEWEST_TO_SCAN", 1)
    monkeypatch.setattr(objects, "MESSAGES_A_SHAPE", 0)
    rng, monitors, samples = random.Random(seed), [MonitorConfig(name="m", **one) for one in MONITORS], 0
    for _ in range(40):
        limits = rng.choice([Limits(), Limits(message_bytes=80, nesting=2, records=2)])
        decoder = Json(limits, rng.choice([None, None, None, "o"]), framed=rng.random() < 0.3)
        forms, oddness = (
            [rng.choice([shape, usual])(rng) for _ in range(rng.choice([1, 1, 4]))],
            rng.choice([0, 0.05, 0.3]),
        )
        payloads = [message(rng, rng.choice(forms), oddness) for _ in range(30)]
        keys = [rng.choice([None, b"", b"a", b"\xff", rb"\xff"]) for _ in payloads]
        offsets, stamps = 3 * np.arange(30), 1.7e9 + np.arange(30.0)
        plain = decoder.read(payloads, Envelopes(offsets, stamps, keys))
        scanned = decoder.read(Spans.of(payloads), Envelopes(offsets, stamps, Spans.of(keys)))
        assert (type(plain), type(scanned)) == (Documents, Shaped)
        for path in ("k", "o", "o.v", "value"):
            assert repr(scanned.column(path, "label")) == repr(plain.column(path, "label")), payloads
        for monitor in monitors:
            wanted = seen(plain, monitor)
            assert wanted == seen(scanned, monitor), (monitor, payloads)
            samples += len(wanted[0])
    assert samples > 1000


def test_numbers_round_as_pythons_do():
    rng = random.Random(0)
    texts = [f"{rng.uniform(-1, 1) * 10 ** rng.randrange(-9, 18):.{rng.randrange(22)}f}" for _ in range(20_000)]
    texts += [str(2**53 + step) for step in range(-20, 20)] + [f"0.{'0' * zeros}3" for zeros in range(30)]
    texts += [repr(rng.gauss(0, 1) * 10.0 ** rng.randrange(-90, 90)) for _ in range(2000)]
    _, scalars, _ = split(Spans.of([text.encode() for text in texts]))
    assert doubles(scalars).tobytes() == struct.pack(f"{len(texts)}d", *map(json.loads, texts))


def test_a_usual_batch_is_scanned_and_one_of_many_shapes_is_not():
    def table(payloads):
        return Json(Limits()).read(Spans.of(payloads), numbered(payloads))

    usual = [json.dumps({"host": f"wéb/{n}", "ms": n / 7}, ensure_ascii=n % 2).encode() for n in range(500)]
    assert len(table([*usual[:498], None, b"{"])._templates.documents) == 1
    assert type(table([b'{"ms%d":1}' % n for n in range(500)])) is Documents


def compiled_after_the_warm_up():
    """How often the compiler is called, also to load from its cache, in the warm-up and in a worker's life after it."""
    monitors, rng = [MonitorConfig(name=f"m{n}", **one) for n, one in enumerate(MONITORS)], random.Random(0)
    with install_recorder("numba:compiler_lock") as early:
        _warm_up(monitors, scans=True)
    with install_recorder("numba:compiler_lock") as late:
        journal = Journal({}, Progress(0), monitors, "", "")
        for codec in range(2):
            form = b'{"k":"%d","t":%d,"v":N,"value":N,"o":{"k":T,"v":N,"0":N}}'
            records = [(1, 5, b"k", message(rng, form % (n % 300, n), 0.001), []) for n in range(2500)]
            fetched = fetch(Fetched, packed([(records, codec, False)])[0], 3, True).take(9999)
            for some in (fetched, fetched[::2]):
                offsets = journal.task.position + some.offsets
                batch = Messages(offsets, some.values, Limits(), Json(Limits(), framed=True), some.keys)
                assert journal.task.feed(batch, offsets.item(-1) + 1).samples["m1"] and type(batch.table) is Shaped
        for _ in range(200):
            journal.task.watch(5)
        stored = {name: body for writes in journal.take_snapshot() for name, body in writes.items()}
        restored = Journal(stored, journal.progress, monitors, "", "").task
        for _, monitor in restored.monitors():
            for key in monitor.status().keys[:1]:
                monitor.inspect(key), monitor.recent(key)
        restored.finish()
    return len(early.buffer), len(late.buffer)


def test_the_warm_up_compiles_all_that_a_worker_runs():
    """Compiling while it holds partitions could cost a worker its place in the group."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        early, late = fresh.submit(compiled_after_the_warm_up).result()
    assert early and not late


def test_a_message_is_split_alike_whatever_stands_before_it():
    rng, shared = random.Random(0), 0
    for _ in range(150):
        form = rng.choice([shape, usual])(rng)
        payloads = [message(rng, form, rng.choice([0, 0.1, 0.5])) for _ in range(20)]
        shapes, scalars, firsts = split(Spans.of(payloads))
        parted_shapes, parted_scalars, parted_firsts = split(Spans.of([x for one in payloads for x in (one, None)]))
        assert (list(shapes), list(scalars)) == (list(parted_shapes[::2]), list(parted_scalars))
        assert firsts.tolist() == parted_firsts[::2].tolist()
        shared += np.sum((np.diff(shapes.starts) == 0) & (shapes.starts < shapes.ends)[:-1])
    assert shared > 500


def test_every_scan_checks_its_bounds():
    modules = [import_module(f"{scanning.__name__}.{one.name}") for one in pkgutil.iter_modules(scanning.__path__)]
    scans = [thing for module in modules for thing in vars(module).values() if isinstance(thing, Dispatcher)]
    assert scans and all(scan.targetoptions["boundscheck"] for scan in scans)


def test_a_span_beyond_its_buffer_is_refused():
    with pytest.raises(IndexError):
        split(Spans(b'"abc', np.array([0]), np.array([9])))


@pytest.mark.parametrize("kinds", [2, 40])
def test_zipped_columns_have_their_categories_in_the_order_of_their_first_rows(kinds):
    columns = np.random.default_rng(0).integers(0, kinds, (3, 50)).tolist()
    rows, found = list(zip(*columns, strict=True)), zipped(list(map(Categorical.of, columns)))
    assert (found, found.categories) == (rows, list(dict.fromkeys(rows)))


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize("delta", [False, True])
def test_scanned_otlp_reads_as_the_library_does(delta, as_json):
    with Program(delta=delta).running() as program:
        program.meter.create_gauge("g").set(-1.5, {"a": 1, "b": "x" * 200})
        program.meter.create_counter("c").add(7)
        program.meter.create_up_down_counter("u").add(-2, {"a": 2})
        good = program.export(1_700_000_000, as_json)
    rng, decoder, compared = random.Random(0), Otlp(Limits()), 0
    payloads = [good, None, *(damaged(rng, good) for _ in range(1500))]
    table = decoder.read(payloads, numbered(payloads))
    names, values, times = (list(table.column(path, "label")) for path in ("name", "value", "time"))
    readings, refused = table.readings(False), {offset for offset, _ in table.faults}
    for offset, payload in enumerate(payloads):
        try:
            request = json_format.Parse(payload, MetricsData(), True) if as_json else MetricsData.FromString(payload)
        except Exception:
            continue  # The scan passes over damage to what it does not read, such as a description.
        metrics = [
            m for resource in request.resource_metrics for scope in resource.scope_metrics for m in scope.metrics
        ]
        wanted = [
            (metric.name, point.as_double or float(point.as_int), point.time_unix_nano, is_counter)
            for metric in metrics
            for is_counter in [metric.sum.is_monotonic or metric.sum.aggregation_temporality == 1]
            for point in (*metric.gauge.data_points, *metric.sum.data_points)
            if point.WhichOneof("value") and not point.flags & 1
        ]
        rows = np.flatnonzero(table.offsets == offset).tolist()
        if offset not in refused and all(metric.WhichOneof("data") in ("gauge", "sum", None) for metric in metrics):
            found = [(names[row], values[row], times[row], bool(readings[row])) for row in rows]
            wanted = [(name, x, epoch_seconds(np.array([float(t)])).item(), counts) for name, x, t, counts in wanted]
            assert repr(found) == repr(wanted), payload
            compared += bool(wanted)
    assert compared > 100 and 0 not in refused


def test_otlp_of_more_objects_than_usual_and_of_other_shapes():
    tiny = json.dumps(otlp_json("histogram", [{}] * 300), separators=(",", ":"))
    spaced = json.dumps(otlp_json("gauge", [{"asDouble": 1e300, "asInt": None}, 5, {"asInt": "-3"}]), indent=1)
    messages = [tiny.encode(), b"\xef\xbb\xbf" + spaced.encode(), {"resourceMetrics": 5}, {"resourceMetrics": []}]
    found, rejections = taken(batch([*messages, b'{"resourceMetrics": ['], format="otlp"))
    assert found[-2:] == [("m", 1e300), ("m", -3)] and len(found) == 302
    assert [fault[:2] for fault in rejections] == [(1, "bad_value"), (2, "malformed"), (4, "malformed")]


def test_otlp_in_json_that_is_cut_or_has_a_value_in_two_is_refused_whole():
    good = json.dumps(otlp_json("gauge", [{"asDouble": 1.5}, {"asInt": "25"}])).encode()
    messages = [good[:end] for end in range(1, len(good))] + [good.replace(b"1.5", b"1,5"), good + good, good + b"]"]
    found, rejections = taken(batch(messages, format="otlp"))
    assert not found and [fault[:2] for fault in rejections] == [(n, "malformed") for n in range(len(messages))]


def test_scanned_avro_reads_as_the_library_does(monkeypatch):
    more = {"e": {"type": "enum", "name": "E", "symbols": ["a", "b"]}, "f": ["float", "null"], "b": "boolean"}
    schema = READING | {"fields": READING["fields"] + [{"name": name, "type": kind} for name, kind in more.items()]}
    monkeypatch.setattr(avro, "FEWEST_TO_SCAN", 1)
    monkeypatch.setattr(
        Registry,
        "by_id",
        lambda self, number: SimpleNamespace(schema=json.dumps(schema), schema_type=None, references=None),
    )
    decoder, rng, scanned = (
        open_format(Encoding(format="avro", schema_registry="http://127.0.0.1:1"), Limits()),
        random.Random(0),
        0,
    )
    records = [
        {"host": "é", "taken": 17 * 10**11, "load": 1.5, "served": n, "e": "b", "f": n, "b": True} for n in (None, -300)
    ]
    bodies = [bare_avro(record, schema) for record in records]
    for _ in range(1000):
        payloads = [b"\0\0\0\0\1" + body for body in (*bodies, damaged(rng, rng.choice(bodies)))]
        plain, table = (decoder.read(some, numbered(some)) for some in (payloads, Spans.of(payloads)))
        scanned += type(table) is not Documents
        for path in (*records[0], "other"):
            assert repr(list(table.column(path, "label"))) == repr(plain.column(path, "label")), payloads
    assert 100 < scanned < 900
