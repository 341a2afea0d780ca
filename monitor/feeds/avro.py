"""Reading Avro with the schema that it was written with."""

import io
import json
from collections.abc import Callable
from typing import Any

from monitor.errors import MissingExtra
from monitor.feeds.schema_registry import Schema

try:
    import fastavro
except ImportError:
    raise MissingExtra("Reading Avro", "avro") from None


def _without_defaults(part: dict[str, Any]) -> dict[str, Any]:
    """A registry takes defaults that fastavro refuses, and a writer's are never used."""
    return {name: value for name, value in part.items() if name != "default"}


def reader_for(schema: Schema) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for text in schema.references.values():
        fastavro.parse_schema(json.loads(text, object_hook=_without_defaults), named)
    # A record of one field has the same bytes as that field. Only a record keeps hold of the named types.
    datum = {"name": "datum", "type": json.loads(schema.text, object_hook=_without_defaults)}
    parsed = fastavro.parse_schema({"type": "record", "name": "TailmonDatum", "fields": [datum]}, named)

    def read(data: bytes) -> Any:
        record: Any = fastavro.schemaless_reader(io.BytesIO(data), parsed, None)
        return record["datum"]

    return read
