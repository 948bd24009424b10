"""Each format, from the bytes of its real clients to the samples that a detector gets."""

import io
import json
import math
from collections import defaultdict

import fastavro
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point, WritePrecision
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View

from streamcpd.config import MonitorConfig
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import Limits
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.formats.framing import Splitter
from streamcpd.ingest.messages import Messages
from streamcpd.labels import parse_selector, selector
from tests.service import producers
from tests.service.producers import READING, Program, fleet, with_lengths
from tests.service.streams import START

quick = settings(max_examples=200, derandomize=True, deadline=None)


def batch(messages, limits=None, **source):
    payloads = [one if isinstance(one, bytes | None) else json.dumps(one).encode() for one in messages]
    limits = Limits(**limits or {})
    return Messages(np.arange(len(payloads)), payloads, limits, open_format(Encoding(**source), limits))


def taken(messages, **monitor):
    """The keys with their values, and the rejections."""
    rejections = []
    samples = messages.samples(MonitorConfig(name="m", **monitor), rejections)
    found = [(one.offset, one.reason, one.detail) for one in rejections]
    return list(zip(samples.keys, samples.values[:, 0].tolist(), strict=True)), found


def watched(messages, **monitor):
    """By key, what the detector gets, with None for no sample."""
    outcome = Task([Processor(MonitorConfig(name="m", **monitor), "", 0)], 0).feed(messages, len(messages.offsets))
    assert not outcome.rejections
    series = defaultdict(list)
    for fed in outcome.fed:
        for key, value in zip(fed.keys, fed.values[:, 0].tolist(), strict=True):
            series[key].append(None if math.isnan(value) else round(value, 6))
    return series


def bare_avro(record, schema=READING):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, record)
    return stream.getvalue()


def test_a_bad_record_does_not_cost_the_others_of_its_message():
    records = [{"ms": 1}, "text", {"ms": "fast"}, {"ms": 4, "host": "own"}]
    found, rejections = taken(batch([{"host": "a", "d": {"all": records}}, {}], each="d.all"), value="ms", key="host")
    assert found == [("a", 1), ("own", 4)]
    assert [(offset, reason) for offset, reason, _ in rejections] == [
        (0, "malformed"),
        (1, "malformed"),
        (0, "bad_value"),
    ]
    assert "record 2 of 4" in rejections[0][2] and "no d.all" in rejections[1][2]


@pytest.mark.parametrize(
    ("source", "monitor", "message"),
    [
        ({}, {}, lambda count: [1.5] * count),
        ({}, {"value": "*"}, lambda count: {f"f{n}": n for n in range(count)}),
        ({"format": "influx"}, {}, lambda count: b"m v=1 1\n" * count),
        ({"format": "influx"}, {}, lambda count: b"m " + b",".join(b"f%d=1" % n for n in range(count))),
        ({"format": "otlp"}, {}, lambda count: b"".join(producers.otlp(fleet(1, count // 2)))),
    ],
)
def test_a_message_with_too_many_records_is_refused_whole(source, monitor, message):
    found, rejections = taken(batch([message(4), message(6), message(2)], {"records": 4}, **source), **monitor)
    assert len(found) == 6 and [rejection[:2] for rejection in rejections] == [(1, "too_large")]


def test_a_pattern_takes_the_numbers_and_names_their_series():
    message = {
        "name": "cpu",
        "tags": {"host": "a", "n": 1},
        "ts": 5,
        "f": {"idle": 9, "up": True, "s": "7", "x": {"y": 2.5}},
    }
    assert taken(batch([message]), value="f.*", key="tags")[0] == [
        ('idle{host="a",n="1"}', 9),
        ('x.y{host="a",n="1"}', 2.5),
    ]
    assert taken(batch([message]), value=["*", "!f.x*"], key=["name", "tags.n"], time="ts")[0] == [
        ('f.idle{n="1",name="cpu"}', 9)
    ]
    assert taken(batch([{"disks": [{"used": 1}, {"used": 2}]}]), value="disks.*.used")[0] == [
        ("0.used", 1),
        ("1.used", 2),
    ]


def test_the_key_of_an_object_depends_on_neither_its_order_nor_its_neighbours():
    rows = [{"value": 1, "l": {"b": 2.0, "a": {"c": True}}}, {"value": 1, "l": {"a": {"c": True}, "z": None, "b": 2}}]
    alone = taken(batch(rows), key="l")[0]
    found, rejections = taken(batch([*rows, {"value": 1}, {"value": 1, "l": {"a" * 2000: {"b": 1}}}]), key="l")
    assert found == alone == [('{a.c="true",b="2"}', 1)] * 2
    assert [rejection[:2] for rejection in rejections] == [(2, "bad_key"), (3, "bad_key")]


@pytest.mark.parametrize(
    ("condition", "wanted"),
    [
        ({"min": 500}, [503, "500"]),
        ({"min": 200, "max": "404"}, [200, 404.0]),
        ({"like": "5*"}, [503, "500"]),
        ({"not": [200, {"min": 500}]}, [404.0, "ok", True, None]),
        ([404, True, {"like": ["o*"]}], [404.0, "ok", True]),
    ],
)
def test_conditions(condition, wanted):
    cells = [200, 404.0, 503, "500", "ok", True, None]
    rows = [{"value": n} | ({} if cell is None else {"s": cell}) for n, cell in enumerate(cells)]
    assert [cells[int(n)] for _, n in taken(batch(rows), where={"s": condition})[0]] == wanted


@pytest.mark.parametrize(
    ("monitor", "message", "labels"),
    [
        ({}, {}, {}),
        ({"key": ["tags.host", "port"]}, {"tags": {"host": "a"}, "port": 80}, {"host": "a", "port": "80"}),
        ({"key": "tags"}, {"tags": {"__name__": "up", "a b": 'x"}'}}, {"__name__": "up", "a b": 'x"}'}),
        ({"value": "v*", "key": "host"}, {"host": "a"}, {"__name__": "value", "host": "a"}),
        ({"value": "v*"}, {}, {"__name__": "value"}),
    ],
)
def test_events_have_their_keys_fields_as_labels(monitor, message, labels):
    rows = [message | {"value": value} for value in [1] * 400 + [5] * 400]
    raised = Task([Processor(MonitorConfig(name="m", **monitor), "", 0)], 0).feed(batch(rows), 800).events[0]
    assert raised.record()["labels"] == labels


@quick
@given(st.dictionaries(st.text(max_size=4) | st.just("__name__"), st.text(min_size=1, max_size=5), max_size=3))
def test_a_selector_gives_its_labels_back(labels):
    assert parse_selector(selector(labels)) == labels


NAMES = st.text("ab ,=é\"'.#", min_size=1, max_size=4).filter(lambda name: name[0] not in " #")
VALUES = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63 - 1) | st.booleans()


@quick
@given(
    NAMES.filter(lambda name: "=" not in name),
    st.dictionaries(NAMES, NAMES, max_size=2),
    st.dictionaries(NAMES, VALUES | st.text('a ,="\n', max_size=3), min_size=1, max_size=3),
    st.sampled_from([(WritePrecision.S, 1), (WritePrecision.MS, 10**3), (WritePrecision.NS, 10**9)]),
)
def test_influx_lines_of_the_client_are_read_back(name, tags, fields, precision):
    point = Point.from_dict({"measurement": name, "tags": tags, "fields": fields}).time(
        START * precision[1], precision[0]
    )
    messages = batch([point.to_line_protocol().encode()], format="influx")
    wanted = {
        selector(tags | {"__name__": f"{name}.{f}"}): float(v) for f, v in fields.items() if not isinstance(v, str)
    }
    found, rejections = taken(messages)
    assert (dict(found), rejections) == (wanted, []) and set(messages.table.times) <= {START}


def test_an_influx_message_of_many_lines_loses_only_its_bad_one():
    message = b'# comment\r\nm,h=a v=1 1\r\nm,h=a v= 2\n\nm,h=a text="two\nlines",v=3,up=t\n'
    found, [rejection] = taken(batch([message], format="influx"))
    assert found == [('m.v{h="a"}', 1), ('m.v{h="a"}', 3), ('m.up{h="a"}', 1)] and "line 3:" in rejection[2]


def test_counters_that_share_a_narrowed_key_keep_their_own_readings():
    lines = [
        b"net,host=a,nic=%d bytes=%di %d" % (nic, 1000 * nic + nic * t, START + t) for t in (0, 10) for nic in (1, 2)
    ]
    assert watched(batch(lines, format="influx"), key="host", transform="rate") == {
        'net.bytes{host="a"}': [None, None, 1, 2]
    }


@pytest.mark.parametrize("as_json", [False, True], ids=["protobuf", "json"])
@pytest.mark.parametrize("delta", [False, True], ids=["cumulative", "delta"])
def test_otlp_of_the_sdk_across_a_restart(as_json, delta):
    messages = []
    for began in (START, START + 25):
        with Program(delta=delta, now=began).running() as program:
            meter = program.meter
            gauge, counter, queue = (
                meter.create_gauge("g"),
                meter.create_counter("c"),
                meter.create_up_down_counter("q"),
            )
            histogram = meter.create_histogram("h", explicit_bucket_boundaries_advisory=[10, 20, 40])
            for step in (1, 2):
                gauge.set(step - 1, {"core": 0})
                counter.add(100 * step)
                queue.add(5 if step == 1 else -2)
                for _ in range(20):
                    histogram.record(15 * step)
                messages.append(program.export(began + 10 * step, as_json))
    first = (lambda value: value) if delta else (lambda value: None)
    found = watched(batch(messages, format="otlp"))
    assert {key.replace(',otel.scope.name="tests"', ""): values for key, values in found.items()} == {
        'g{core="0",host.name="web-1"}': [0, 1, 0, 1],
        'c{host.name="web-1"}': [first(10), 20, first(10), 20],
        'q{host.name="web-1"}': [5, 3, 5, 3],
        'h{host.name="web-1",stat="rate"}': [first(2), 2, first(2), 2],
        'h{host.name="web-1",stat="mean"}': [first(15), 30, first(15), 30],
        'h{host.name="web-1",stat="p95"}': [first(19.5), 39, first(19.5), 39],
    }


@pytest.mark.parametrize("as_json", [False, True], ids=["protobuf", "json"])
@pytest.mark.parametrize("delta", [False, True], ids=["cumulative", "delta"])
def test_an_exponential_histogram_that_rescales_gives_each_periods_quantile(as_json, delta):
    rng, messages, wanted = np.random.default_rng(0), [], []
    views = [View(instrument_name="h", aggregation=ExponentialBucketHistogramAggregation())]
    with Program(delta=delta, views=views).running() as program:
        histogram = program.meter.create_histogram("h")
        for step, level in enumerate([10, 10, 300, 2, 10]):
            for value in (values := level * rng.lognormal(0, 0.3, 400)).tolist():
                histogram.record(value)
            messages.append(program.export(START + 10 * step, as_json))
            wanted.append(np.quantile(values, 0.95))
    [found] = watched(batch(messages, format="otlp"), where={"stat": "p95"}).values()
    assert found[1:] == pytest.approx(wanted[1:], rel=0.09), "within a bucket of the coarsest scale"


def otlp_json(kind, points, **data):
    return {"resourceMetrics": [{"scopeMetrics": [{"metrics": [{"name": "m", kind: {"dataPoints": points, **data}}]}]}]}


def test_otlp_resets_without_a_start_time_and_points_without_a_value():
    points = [{"timeUnixNano": f"{START + 10 * n}000000000", "asInt": str(v)} for n, v in enumerate([50, 70, 5, 35])]
    points.insert(2, {"timeUnixNano": f"{START + 15}000000000", "flags": 1})
    message = otlp_json("sum", points, isMonotonic=True, aggregationTemporality="AGGREGATION_TEMPORALITY_CUMULATIVE")
    assert watched(batch([message], format="otlp")) == {"m": [None, 2, None, 3]}


def test_a_bad_otlp_point_is_rejected_alone():
    points = [{"asDouble": 1}, {"asDouble": "much"}, {}, {"asInt": 3, "attributes": 7}, {"asDouble": 2}]
    found, rejections = taken(batch([otlp_json("gauge", points)], format="otlp"))
    assert found == [("m", 1), ("m", 2)] and [reason for _, reason, _ in rejections] == ["bad_value"] * 3


def test_otlp_beyond_the_limits():
    value = {"stringValue": "x"}
    for _ in range(5):
        value = {"arrayValue": {"values": [value]}}
    deep = otlp_json("gauge", [{"asInt": 1, "attributes": [{"key": "a", "value": value}]}, {"asInt": 2}])
    wide = otlp_json("histogram", [{"explicitBounds": list(range(10_001)), "bucketCounts": [0] * 10_002}])
    long = otlp_json("gauge", [{"asInt": 1}])
    long["resourceMetrics"][0]["scopeMetrics"][0]["metrics"][0]["name"] = "x" * 4001
    messages = batch([deep, wide, long, b" " * 200_001, None], {"nesting": 4, "message_bytes": 200_000}, format="otlp")
    found, rejections = taken(messages)
    reasons = [reason for _, reason, _ in sorted(rejections)]
    assert found == [("m", 2)] and reasons == ["too_deep", "bad_value", "bad_key", "too_large"]


def test_bare_avro_and_containers(tmp_path):
    (schema := tmp_path / "reading.avsc").write_text(json.dumps(READING))
    record = {"host": "a", "taken": START * 1000, "load": 1.5, "served": None}
    fastavro.writer(container := io.BytesIO(), READING, [record] * 2)
    good = bare_avro(record)
    messages = batch([good, good[:-3], good + b"x", container.getvalue()], format="avro", avro_schema=schema)
    found, rejections = taken(messages, value="load", key="host", time="taken")
    assert found == [("a", 1.5)] * 3 and [offset for offset, _, _ in rejections] == [1, 2]


ROW = next(fleet())
EXAMPLES = {
    "json": json.dumps(ROW).encode(),
    "influx": producers.influx(ROW),
    "otlp": producers.otlp([ROW])[0],
    "otlp json": producers.otlp([ROW], as_json=True)[0],
    "avro": b"\0\0\0\0\1" + bare_avro(ROW | {"taken": 0}),
}


@pytest.mark.parametrize("configured", ["json", "influx", "otlp", "avro"])
@pytest.mark.parametrize("sent", EXAMPLES)
def test_a_message_of_another_format_is_named_with_the_setting_that_reads_it(configured, sent):
    table = batch([EXAMPLES[sent]], format=configured).table
    words = table.faults[0][1].detail if table.faults else table.outline()
    if sent.startswith(configured):
        assert ("set source.schema_registry" in words) if sent == "avro" else not table.faults
    else:
        assert f"set source.format: {sent.split()[0]}" in words


@quick
@given(st.sampled_from(["lines", "lengths", "joined"]), st.lists(st.integers(1, 700), min_size=1, max_size=8))
def test_a_stream_is_split_into_the_same_messages_however_it_arrives(framing, sizes):
    small = EXAMPLES["influx" if framing == "lines" else "otlp"]
    large = b"x" * 900 if framing != "joined" else b"\n\x84\x07" + bytes(900)
    join = {"lines": b"\n".join, "lengths": with_lengths, "joined": b"".join}[framing]
    data, splitter, found = join([small, large, small, small]), Splitter(Encoding(), 400), []
    for size in sizes * len(data):
        if data:
            found, data = found + splitter.split(data[:size]), data[size:]
    found += splitter.split(b"")
    assert [message if len(message) <= 400 else "too large" for message in found] == [small, "too large", small, small]
