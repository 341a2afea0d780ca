"""Reading Avro with the schema that it was written with."""

import io
import json
from collections.abc import Callable
from typing import Any

from monitor.decoding.schema_registry import Schema
from monitor.errors import MissingExtra

try:
    import fastavro
except ImportError:
    raise MissingExtra("Reading Avro", "avro") from None


def _without_default(part: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in part.items() if name != "default"}


def _load_without_defaults(text: str) -> Any:
    """Load a schema's JSON, and leave out its defaults.

    A registry takes defaults that fastavro refuses, and a writer's are never used.
    """
    return json.loads(text, object_hook=_without_default)


def reader_for(schema: Schema) -> Callable[[bytes], Any]:
    """Return a function that parses the bytes of one datum of this schema."""
    named_types: dict[str, Any] = {}
    for text in schema.references.values():
        fastavro.parse_schema(_load_without_defaults(text), named_types)
    # Only a record keeps hold of the named types, so the schema is wrapped in one. A record of one field has the same
    # bytes as that field.
    only_field = {"name": "datum", "type": _load_without_defaults(schema.text)}
    wrapper = fastavro.parse_schema({"type": "record", "name": "TailmonDatum", "fields": [only_field]}, named_types)

    def read(data: bytes) -> Any:
        record: Any = fastavro.schemaless_reader(io.BytesIO(data), wrapper, None)
        return record["datum"]

    return read
