"""Samples a file or a topic, finds its format, and drafts a config that has been tried on the sample."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamcpd.config import Config
from streamcpd.config.client import secrets_in
from streamcpd.config.encoding import Encoding
from streamcpd.config.inputs import FileSource, KafkaSource, Limits
from streamcpd.config.loading import parse_config, validated
from streamcpd.errors import InputError
from streamcpd.ingest.documents import Documents, batch_field, lookup
from streamcpd.ingest.files import content
from streamcpd.ingest.files.dump import container_records, first_message, holds_batches, known_format, split_file
from streamcpd.ingest.files.table import errors_named, load_table
from streamcpd.ingest.formats import open_format
from streamcpd.ingest.formats.recognition import AVRO_CONTAINER, FRAMED_AVRO, INFLUX, JSON, Known, recognise
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.records import Records
from streamcpd.ingest.table import Table
from streamcpd.logs import errors_without
from streamcpd.service.check import trials
from streamcpd.service.init import proposal
from streamcpd.service.init.proposal import Entry, Noted, plain
from streamcpd.service.init.survey import Survey
from streamcpd.service.init.writing import as_yaml
from streamcpd.service.sources.file import open_file

MESSAGES = 5000
RECORDS = 20_000  # of those that have fields
SAMPLE_BYTES = 16 << 20

_BARE_AVRO = Known("avro", "Avro", "")
_OPTIONS = "the options"


class Draft(NamedTuple):
    text: str
    findings: list[str]  # for the person who asked
    config: Config


def draft_for_file(given: Mapping[str, Any]) -> Draft:
    """``given`` is what the user said of the source. A ``path`` of ``-`` is standard input."""
    path = given["path"]
    with errors_named(path):
        data = content.load(path)
        known = _BARE_AVRO if "avro_schema" in given else known_format(data)
        source = {"type": "file", **given}
        if known is None or (known is JSON and not (first_message(data) or holds_batches(data))):
            title, (count, monitors) = "a table", _of_table(_file(source), data)
            noun = "row"
        else:
            source |= _encoding(known, given)
            messages: Sequence[bytes | None] = _sample_of_file(_file(source), data, known)
            title, noun, count = known.title, "message", len(messages)
            sampled = source | {"format": "json"} if known is AVRO_CONTAINER else source
            monitors = _of_messages(sampled, [Sample(messages)])
            source = sampled | source
    if path == "-" and noun == "message" and known is not AVRO_CONTAINER:
        source = {name: value for name, value in source.items() if name not in ("path", "read")} | {"type": "stdin"}
    finding = f"{count:,} {noun}{'s' * (count > 1)} of {'standard input' if path == '-' else path}: {title}"
    text = as_yaml(f"Written by streamcpd init from {finding}.", source, monitors)
    config = parse_config(text, "the draft")
    file = open_file(_file(source | {"type": "file", "path": path}), config, data)
    batches = list(filter(None, islice(file.batches(), 1)))
    return Draft(text, [f"read {finding}", *trials(config.monitors, batches, "sample")], config)


def draft_for_topics(given: Mapping[str, Any]) -> Draft:
    from streamcpd.service.kafka.sampling import latest_records

    name = ", ".join(given["topics"])
    source = {"type": "kafka", **given}
    source["group_id"] = Noted(f"streamcpd-{given['topics'][0]}"[:100], "workers with this id share the partitions")
    kafka = validated(KafkaSource, plain(source), _OPTIONS)
    with errors_without(list(secrets_in(kafka.client))):
        partitions = latest_records(kafka, MESSAGES, SAMPLE_BYTES)
    samples = [Sample.of(records) for records in partitions if records]
    payloads = [payload for sample in samples for payload in sample.payloads if payload]
    with errors_named(f"topic {name}"):
        if not payloads:
            raise InputError("has no messages to learn from. Try again once its producers run")
        known = _BARE_AVRO if "avro_schema" in given else Counter(map(recognise, payloads)).most_common(1)[0][0]
        if known is None:
            raise InputError(
                f"is in no format that is known: a message begins {payloads[-1][:60]!r}. "
                "Avro without Confluent's framing needs --avro-schema, and any other format a source.decoder"
            )
        source |= _encoding(known, given)
        monitors = _of_messages(source, samples)
    finding = f"{len(payloads):,} message{'s' * (len(payloads) > 1)} of the topic {name}: {known.title}"
    heading = f"Written by streamcpd init from {finding}."
    config = parse_config(as_yaml(heading, source, monitors), "the draft")
    batches = _batches(source, samples)
    unkeyed = len(partitions) > 1 and any(None in (sample.keys or ()) for sample in samples)
    for entry, monitor in zip(monitors, config.monitors, strict=True):
        homes: Counter[Hashable] = Counter(key for batch in batches for key in set(batch.samples(monitor, []).keys))
        if unkeyed or max(homes.values(), default=0) > 1:
            entry["repartition"] = Noted(True, "the producers do not keep a series in one partition")
    text = as_yaml(heading, source, monitors)
    return Draft(
        text, [f"read {finding}", *trials(config.monitors, batches, "sample")], parse_config(text, "the draft")
    )


class Sample(NamedTuple):
    """Messages of one partition."""

    payloads: Sequence[bytes | None]
    keys: Sequence[bytes | None] | None = None
    timestamps: np.ndarray | None = None

    @classmethod
    def of(cls, records: Sequence[Any]) -> Sample:
        stamps = np.array([record.timestamp / 1000 if record.timestamp >= 0 else math.nan for record in records])
        return cls([record.value for record in records], [record.key for record in records], stamps)


def _file(source: Mapping[str, Any]) -> FileSource:
    return validated(FileSource, plain(source), _OPTIONS).model_copy(update={"path": Path(source["path"])})


def _encoding(known: Known, given: Mapping[str, Any]) -> Entry:
    if known.format is None:
        raise InputError(f"looks like {known.title}: {known.cure}")
    if known.framed and "schema_registry" not in given:
        other = ". If it is Avro without that framing, give --avro-schema" * (known is FRAMED_AVRO)
        raise InputError(f"looks like {known.title}. Name its registry with --schema-registry URL{other}")
    if "schema_registry" in given and known.format not in ("json", "avro"):
        raise InputError(f"holds {known.title}, which has no schemas. Leave out --schema-registry")
    return {"format": Noted(known.format, known.title) if known is not JSON else "json"}


def _sample_of_file(file: FileSource, data: bytes, known: Known) -> list[bytes]:
    if known is AVRO_CONTAINER:  # Its records as JSON, which has the same fields.
        return [msgspec.json.encode(record, enc_hook=str) for record in container_records(data)[:1000]]
    messages = split_file(data, file, Limits())[: RECORDS if known is INFLUX else MESSAGES]
    return messages[: np.searchsorted(np.cumsum(list(map(len, messages))), SAMPLE_BYTES) + 1]


def _batches(source: Mapping[str, Any], samples: Sequence[Sample]) -> list[Messages]:
    wanted = {name: value for name, value in plain(source).items() if name in Encoding.model_fields}
    decoder = open_format(validated(Encoding, wanted, _OPTIONS), Limits())
    return [Messages(np.arange(len(one.payloads)), one.payloads, Limits(), decoder, *one[1:]) for one in samples]


def _joined(source: Mapping[str, Any], samples: Sequence[Sample]) -> Table:
    payloads = [payload for sample in samples for payload in sample.payloads]
    stamps = [sample.timestamps for sample in samples if sample.timestamps is not None]
    table = _batches(source, [Sample(payloads, None, np.concatenate(stamps) if stamps else None)])[0].table
    if not len(table.offsets):
        raise InputError(f"cannot be read: {table.faults[0][1].detail}" if table.faults else "holds no records")
    return table


def _of_messages(source: Entry, samples: Sequence[Sample]) -> list[Entry]:
    """The monitors. If the messages are batches, ``source`` gains ``each``."""
    table = _joined(source, samples)
    if isinstance(table, Records):
        return proposal.of_records(table, knows_counters=plain(source)["format"] == "otlp")
    assert isinstance(table, Documents)
    if each := _batch_field(table.documents):
        source["each"] = Noted(each, "the array in a message that holds its records")
        table = _joined(source, samples)
        assert isinstance(table, Documents)
    return proposal.of_fields(Survey(table.documents[:RECORDS], table.times[:RECORDS]))


def _batch_field(documents: Sequence[Mapping[str, Any]]) -> str | None:
    """An array of records, and not one of a record's details: its items have times, or all the numbers."""
    some = documents[:200]
    path, count = Counter(map(batch_field, some)).most_common(1)[0]
    if path is None or 2 * count <= len(some):
        return None
    items = [item for one in some if isinstance(found := lookup(one, path), list) for item in found[:20]]
    items = [item for item in items if isinstance(item, dict)]
    inner, outer = (Survey(records, np.full(len(records), math.nan)) for records in (items, some))
    return path if inner.time or (inner.values and (len(outer.values) <= 1 or not outer.time)) else None


def _of_table(file: FileSource, data: bytes) -> tuple[int, list[Entry]]:
    try:
        table = load_table(file.path, file.read, data=data, whole_records=True)
    except InputError as error:
        advice = ". With init, that is --read NAME=VALUE" * ("in a config: read." in str(error))
        raise InputError(f"{error}{advice}") from None
    frame = table.frame.head(RECORDS)
    survey = Survey(frame.to_dicts(), np.full(len(frame), math.nan), table.time)
    return len(frame), proposal.of_fields(survey)
