"""An example of a decoder: Avro in a schema registry's framing, for a worker that cannot reach the registry."""

import io
import struct
from pathlib import Path
from typing import Any

import fastavro

# By the id that the registry gave them.
SCHEMAS = {1: fastavro.schema.load_schema(str(Path(__file__).with_name("reading.avsc")))}
FRAME = struct.Struct(">bI")  # a zero, and the schema's id


def decode(message: bytes) -> Any:
    """Whatever this raises is counted as a malformed message, and the service goes on."""
    magic, schema = FRAME.unpack_from(message)
    if magic != 0 or schema not in SCHEMAS:
        raise ValueError(f"not Avro of a known schema (first byte {magic}, id {schema})")
    return fastavro.schemaless_reader(io.BytesIO(message[FRAME.size :]), SCHEMAS[schema])
