"""No message stops a worker or misleads it: what producers really send, and what swells when it is written out."""

import io
import json
import math
import random
import tracemalloc
from datetime import UTC, date, datetime
from uuid import UUID

import fastavro
import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from streamcpd.config import MonitorConfig
from streamcpd.config.inputs import Limits
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.engine.series import Series
from streamcpd.errors import InputError
from streamcpd.ingest.files.table import read_table
from streamcpd.ingest.keys import LabelSet
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.labels import parse_selector, selector
from streamcpd.service.kafka.repartition import partition_of
from tests.service.producers import Program
from tests.service.streams import START
from tests.service.test_formats import EXAMPLES, bare_avro, batch, otlp_json, quick, taken, watched


def reasons(rejections):
    return [(offset, reason) for offset, reason, _ in rejections]


@pytest.mark.parametrize("name", ["json", "influx", "otlp", "avro"])
def test_a_tombstone_is_no_record_no_event_and_no_fault(name):
    table = batch([None, EXAMPLES[name], None], format=name).table
    assert {*table.offsets.tolist(), *(offset for offset, _ in table.faults)} == {1}
    messages = Messages(np.arange(3), [None, b"x", None], Limits(), keys=[b"a", b"b", None], timestamps=np.ones(3))
    assert messages.samples(MonitorConfig(name="m", detector="rate"), []).keys == ["b"]


def test_influx_in_latin_1_or_with_a_tab(save):
    assert taken(batch([b"m,a=x\ty v=1"], format="influx")) == ([(r'm.v{a="x\ty"}', 1)], [])
    lines = [b'cpu,host=a msg="caf\xe9",v=1 1700000010', b"cpu,host=caf\xe9 v=2 1700000020"]
    assert taken(batch(lines, format="influx")) == ([('cpu.v{host="a"}', 1), (r'cpu.v{host="caf\\xe9"}', 2)], [])
    assert read_table(save(b"\n".join(lines)))["host"].to_list() == ["a", "café"]


@pytest.mark.parametrize("line", [b"m v=1,w=5,v=2 7", b'm v=1,s="x",w=5,v=2'])
def test_of_a_repeated_influx_field_the_last_counts(line):
    assert taken(batch([line, line], format="influx")) == ([("m.w", 5), ("m.v", 2)] * 2, [])


def test_an_influx_number_is_pythons_or_is_refused():
    rng = random.Random(0)

    def some(letters, most):
        return "".join(rng.choices(letters, k=rng.randint(1, most)))

    texts = [some("0123456789.eE+-iu", 6) for _ in range(2000)]
    texts += [f"{rng.choice(['', '-'])}{some('0123456789', 25)}.{some('0123456789', 25)}" for _ in range(500)]
    wanted = list(map(influx_number, texts))
    found, rejections = taken(batch([f"m v={text}".encode() for text in texts], format="influx"))
    assert found == [one for own in wanted for one in own]
    assert [offset for offset, *_ in rejections] == [offset for offset, own in enumerate(wanted) if not own]


def influx_number(text):
    try:
        is_whole = text[-1] in "iu"
        valid = text[0] != "+" and not (text[0] == "-" and text[-1] == "u")
        return [("m.v", float(text[:-1]) if is_whole and int(text[:-1]) is not None else float(text))] * valid
    except ValueError:
        return []


@pytest.mark.parametrize(
    "line",
    [b"m", b"m ", b"m,a v=1", b"m,a= v=1", b",a=b v=1", b"m =1", b"m v", b"m v=1,", b"m v=tr", b'm v="x', b"m v=1 1.5"],
)
def test_a_bad_influx_line_costs_no_other(line):
    found, rejections = taken(batch([b"a v=1\n%s\nb v=2" % line, line], format="influx"))
    assert found == [("a.v", 1), ("b.v", 2)] and reasons(rejections) == [(0, "malformed"), (1, "malformed")]


TAGS = {f"t{n}": "1" for n in range(1000)} | {"h": "a"}
FIELDS = {f"f{n}": 1 for n in range(5000)}


def line_of(tags, fields):
    return " ".join(",".join(f"{a}={b}" for a, b in part.items()) for part in (tags, fields)).join(["m,", ""]).encode()


def wide_otlp(size):
    message = otlp_json(
        "gauge", [{"asInt": 1, "attributes": [{"key": "n", "value": {"intValue": n}}]} for n in range(999)]
    )
    message["resourceMetrics"][0]["resource"] = {"attributes": [{"key": "a", "value": {"stringValue": "x" * size}}]}
    return message


@pytest.mark.parametrize(
    ("message", "source", "monitor", "count"),
    [
        (lambda: line_of(TAGS, FIELDS), {"format": "influx"}, {}, 5000),
        (lambda: {"tags": TAGS, "f": FIELDS}, {}, {"value": "f.*", "key": "tags"}, 5000),
        (lambda: wide_otlp(5000), {"format": "otlp"}, {}, 999),
        (lambda: wide_otlp(500_000), {"format": "otlp"}, {}, 0),
        (lambda: line_of({"a": "x" * 500_000}, FIELDS), {"format": "influx"}, {}, 0),
        (lambda: FIELDS | {"all": [1] * 40_000}, {"each": "all"}, {}, 0),
        (lambda: {"k": "x" * 500_000, "all": [1] * 40_000}, {"each": "all"}, {"key": "k"}, 0),
        (lambda: {"x" * 900: [1] * 300_000}, {}, {"value": "*"}, 0),
    ],
)
def test_what_a_message_says_once_does_not_swell_with_its_records(message, source, monitor, count):
    messages = batch([message()], {"records": 40_000 if "each" in source else 5000}, **source)
    tracemalloc.start()
    found, rejections = taken(messages, **monitor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(dict(found)) == count and set(reasons(rejections)) == ({(0, "too_large")} if not count else set())
    assert peak < 50e6


def test_labels_that_are_too_long_for_a_key_still_tell_their_series_apart():
    [(first, _), (second, _)] = taken(batch([line_of(TAGS | {"t999": n}, {"v": 1}) for n in "12"], format="influx"))[0]
    assert first != second and len(first) < 600 and parse_selector(first)["h"] == "a"


@quick
@given(st.text(max_size=3), st.dictionaries(st.text("a b", min_size=1, max_size=2), st.text(max_size=2), max_size=3))
def test_shared_labels_are_written_as_any_others(name, labels):
    assert LabelSet(labels).key(name) == selector(labels | {"__name__": name})


@pytest.fixture
def avro(tmp_path):
    """Messages that a producer wrote with plain types, under a schema that says more of them."""

    def messages(fields, plain, record, limits=None):
        def schema(types):
            named = [{"name": name} | (kind if "default" in kind else {"type": kind}) for name, kind in types.items()]
            return {"type": "record", "name": "R", "fields": [*named, {"name": "value", "type": "double"}]}

        (path := tmp_path / "r.avsc").write_text(json.dumps(schema(fields)))
        message = bare_avro(record | {"value": 1.5}, schema(plain))
        fastavro.writer(stream := io.BytesIO(), schema(plain), [record | {"value": 1.5}], metadata={})
        container = io.BytesIO(b"Obj\1")
        container.seek(4)
        fastavro.schemaless_writer(container, {"type": "map", "values": "bytes"}, {"avro.schema": path.read_bytes()})
        container.write(sync := stream.getvalue()[-16:])
        for kind, part in (("long", 1), ("bytes", message)):
            fastavro.schemaless_writer(container, kind, part)
        return batch([message, container.getvalue() + sync], limits, format="avro", avro_schema=path)

    return messages


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.mark.parametrize(
    ("kind", "plain", "cell"),
    [
        ({"type": "string", "default": None}, "string", "a"),
        ({"type": "double", "default": math.nan, "aliases": "old"}, "double", 1.0),
        (logical("bytes", "decimal", precision=0, scale=2), "bytes", b"\1"),
        (logical("bytes", "decimal", precision=2, scale="many"), "bytes", b"\1"),
        (logical("fixed", "decimal", name="D", size=2, precision=38), {"type": "fixed", "name": "D", "size": 2}, b"ab"),
        (logical("long", "timestamp-millis"), "long", 2**63 - 1),
        (logical("int", "date"), "int", -(2**31)),
        (logical("int", "time-millis"), "int", -1),
        (logical("string", "uuid"), "string", ""),
        ("string", "bytes", b"caf\xe9"),
        ({"type": "enum", "name": "E", "symbols": ["eu-west", "2"]}, "int", 1),
        ({"type": {"type": "array", "items": "null"}}, {"type": "array", "items": "null"}, [None]),
    ],
)
def test_avro_is_no_stricter_than_its_producers(avro, kind, plain, cell):
    assert taken(avro({"other": kind}, {"other": plain}, {"other": cell})) == ([(None, 1.5)] * 2, [])


def test_avros_logical_types_serve_as_times_keys_and_values(avro):
    fields = {"day": logical("int", "date"), "id": logical("string", "uuid"), "at": logical("long", "timestamp-millis")}
    fields |= {"price": logical("bytes", "decimal", precision=2, scale=2)}
    plain, name = {"day": "int", "id": "string", "at": "long", "price": "bytes"}, str(UUID(int=7))
    record = {"day": (date(2024, 1, 2) - date(1970, 1, 1)).days, "id": name, "at": 2**62, "price": (12345).to_bytes(2)}
    messages = avro(fields, plain, record)
    monitor = MonitorConfig(name="m", time="day", key=["id", "day"], value="price", where={"id": name})
    samples = messages.samples(monitor, [])
    assert (samples.keys[0], samples.values[0, 0]) == ((name, "2024-01-02"), 123.45)
    assert samples.times.tolist() == [datetime(2024, 1, 2, tzinfo=UTC).timestamp()] * 2
    assert "at is 'an invalid timestamp-millis'" in taken(messages, time="at")[1][0][2]


def test_avro_that_asks_for_endless_memory_or_depth(avro):
    for items in ("null", {"type": "record", "name": "Empty", "fields": []}):
        messages = avro(
            {"all": {"type": "array", "items": items}}, {"all": "long"}, {"all": 2**60}, {"message_bytes": 999}
        )
        assert reasons(taken(messages)[1]) == [(0, "too_large"), (1, "too_large")]
    chain = {"type": "fixed", "name": "F", "size": 500_000}
    messages = avro({"next": ["null", "R"]}, {"next": chain}, {"next": b"\2" * 500_000})
    assert reasons(taken(messages)[1]) == [(0, "too_deep"), (1, "too_deep")]


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "xz", "snappy", "zstandard", "lz4"])
def test_an_avro_container_is_unpacked_within_bounds(codec):
    def container(size):
        schema = {
            "type": "record",
            "name": "R",
            "fields": [{"name": "value", "type": "int"}, {"name": "b", "type": "bytes"}],
        }
        records = [{"value": value, "b": bytes(size)} for value in (1, 2)]
        fastavro.writer(stream := io.BytesIO(), schema, records, codec, sync_interval=1, codec_compression_level=1)
        return stream.getvalue()

    found, rejections = taken(batch([container(9), container(9_000_000)], format="avro"))
    assert found == [(None, 1), (None, 2)] and [offset for offset, _ in reasons(rejections)] == [1]


@pytest.mark.parametrize("as_json", [False, True], ids=["protobuf", "json"])
def test_otlp_scopes_are_series_of_their_own(as_json):
    with Program().running() as program:
        for scope, value in (("tests", 1), ("other", 50)):
            program._provider.get_meter(scope).create_gauge("g").set(value)
        message = program.export(START, as_json)
    assert watched(batch([message], format="otlp")) == {
        'g{host.name="web-1",otel.scope.name="tests"}': [1],
        'g{host.name="web-1",otel.scope.name="other"}': [50],
    }


def test_an_otlp_series_that_was_stored_without_its_scope_goes_on():
    def fed(*scopes):
        messages = [otlp_json("gauge", [{"asInt": 1}]) for _ in scopes]
        for message, scope in zip(messages, scopes, strict=True):
            message["resourceMetrics"][0]["scopeMetrics"][0]["scope"] = {"name": scope}
        processor.feed(batch(messages, format="otlp").samples(processor.config, []), outcome := Outcome())
        return list(outcome.fed[0].keys)

    processor = Processor(MonitorConfig(name="m"), "", 0)
    assert fed("", "a") == fed("", "a") == ["m", 'm{otel.scope.name="a"}']
    # The eleven fields that 90509ee stored.
    processor.series["m"] = msgspec.convert(msgspec.to_builtins(processor.series["m"])[:11], Series)
    assert fed("b", "c", "b") == ["m", 'm{otel.scope.name="c"}', "m"]
    assert partition_of('m{otel.scope.name="b"}', 1000) == partition_of("m", 1000)


@pytest.mark.parametrize(
    ("temporality", "points", "rates"),
    [
        (2, [(-90, 0, 900), (-90, 10, 1000), (19.999, 20, 40), (19.999, 30, 140)], [None, 10, None, 10]),
        (2, [(-90, 0, 9e6), (-90, 10, 9e6 + 100), (15, 20, 9e6 + 200), (15, 30, 9e6 + 300)], [None, 10, None, 10]),
        (2, [(-10, 0, 900), (0, 10, 1000), (10, 20, 1100), (30, 30, 1200)], [None, 10, 10, 10]),
        (1, [(-10, 0, 100), (0, 10, 100), (10, 10.002, 3), (20, 30, 100)], [10, 10, None, 10]),
    ],
    ids=["reset", "a collector's restart", "a start that always moves", "a last flush"],
)
def test_an_otlp_counter_that_begins_anew_makes_no_spike(temporality, points, rates):
    points = [
        {"startTimeUnixNano": int((START + start) * 1e9), "timeUnixNano": int((START + time) * 1e9), "asDouble": value}
        for start, time, value in points
    ]
    message = otlp_json("sum", points, isMonotonic=True, aggregationTemporality=temporality)
    assert watched(batch([message], format="otlp")) == {"m": rates}


def test_no_otlp_protobuf_is_taken_for_json():
    messages = []
    for host in range(40):
        for name in range(1, 80):
            resource = (request := MetricsData()).resource_metrics.add()
            resource.resource.attributes.add(key="h").value.string_value = "x" * host
            resource.scope_metrics.add().metrics.add(name="m" * name).gauge.data_points.add(as_int=1)
            messages.append(request.SerializeToString())
    assert any(message.startswith(b'\n{\n"') for message in messages)
    found, rejections = taken(batch([*messages, b"\n" + EXAMPLES["otlp json"]], format="otlp"))
    assert (len(found), rejections) == (len(messages) + 2, [])


def test_the_fields_that_hold_text():
    payloads = [json.dumps({"tags": {"host": f"h{n}"}, "value": n}).encode() for n in range(300)]
    for some in (payloads, Spans.of(payloads)):
        assert Messages(np.arange(300), some, Limits()).table.text_fields() == ["tags.host"]


def each_line(line, count):
    return "".join(line.replace("#", str(n)) + "\n" for n in range(count))


SPARSE = {
    "json lines": lambda count: each_line('{"value":1,"c#":1}', count),
    "nested": lambda count: each_line('{"value":1,"a":[{"b":{"c#":1}}]}', count),
    "json": lambda count: "[" + each_line('{"value":1,"c#":1},', count) + "{}]",
    "by label": lambda count: "{" + each_line('"c#":{"#":1},', count) + '"c":{"0":1}}',
    "influx": lambda count: each_line("m,t#=a v=1 #", count),
    "annotated csv": lambda count: each_line(",result,table,_value,t#\n,r,#,1,a\n", count),
}


@pytest.mark.parametrize("form", SPARSE)
def test_columns_that_come_one_a_line_are_counted_before_the_table_is_made(form, save, monkeypatch):
    path = save(SPARSE[form](1500))
    with pytest.raises(InputError, match="more columns than the limit of 1,200"):
        read_table(path, max_columns=1200)
    monkeypatch.setenv("STREAMCPD_MEMORY", "10MB")
    with pytest.raises(InputError, match=r"rows of [\d,]+ columns would not fit"):
        read_table(path)
