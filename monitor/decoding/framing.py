"""From a record's bytes to a message, and to its key's name.

Confluent's frame is a zero byte and a schema's id. Newer clients put a one and the schema's GUID in a header instead.
"""

import functools
import importlib
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import msgspec

from monitor.decoding import kafka_connect
from monitor.decoding.fields import key_from
from monitor.decoding.schema_registry import Registry, SchemaId
from monitor.errors import MonitorError, Rejection
from monitor.settings.kafka import KafkaSettings

UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)  # what msgspec raises on bad bytes
MOST_REMEMBERED_KEYS = 200_000

# By the registry's name for a format, the module of this package that reads it. Each needs an extra, so it is imported
# only when it is used.
_FORMAT_MODULES = {"AVRO": "avro", "PROTOBUF": "protobuf"}

_FRAME_BYTES = 5  # a zero, and an id of four bytes
_GUID_FRAME_BYTES = 17  # a one, and a GUID of sixteen bytes
_RECHECK_SECONDS = 60  # until the registry is asked again for a schema that could not be used
_MOST_UNUSABLE_SCHEMAS = 10_000

Reader: TypeAlias = Callable[[bytes], Any]

parse_json = msgspec.json.Decoder().decode


class _Unusable(NamedTuple):
    """Why a schema could not be used, and until when that answer stands."""

    cause: str
    until: float


def _header(record: Any, wanted: str) -> bytes:
    """Return the value of a record's first header of this name. It is empty if there is none."""
    for name, value in record.headers or ():
        if name == wanted:
            return value or b""
    return b""


def _is_framed(data: bytes) -> bool:
    return len(data) >= _FRAME_BYTES and data[0] == 0


def without_frame(data: bytes) -> bytes:
    """Return the bytes after Confluent's frame, or all of them if there is none."""
    return data[_FRAME_BYTES:] if _is_framed(data) else data


class Framing:
    """Parses records' values and keys. It fetches each schema that they name from the registry, and remembers it."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._format = settings.format
        self._most_bytes = settings.max_message_bytes
        self._registry = Registry(settings.schema_registry, settings.ca_file) if settings.schema_registry else None
        self._readers: dict[SchemaId, Reader] = {}
        self._unusable: dict[SchemaId, _Unusable] = {}
        self.name_from = functools.lru_cache(MOST_REMEMBERED_KEYS)(self._name_from)
        if settings.format != "json":
            importlib.import_module(f"monitor.decoding.{settings.format}")  # so that a missing extra shows at the start

    def message_of(self, record: Any) -> Any:
        """Return a record's value, parsed into dicts, lists and scalars, or raise `Rejection`."""
        data = record.value
        if data is None:
            raise Rejection("tombstone", "the record has no value")
        if len(data) > self._most_bytes:
            raise Rejection("too_large", f"it has {len(data):,} bytes, and max_message_bytes is {self._most_bytes:,}")
        if self._format != "json":
            return self._parse_by_schema(data, _header(record, "__value_schema_id"))

        is_framed = _is_framed(data)
        try:
            message = parse_json(data[_FRAME_BYTES:] if is_framed else data)
            if kafka_connect.is_enveloped(message):
                message["payload"] = kafka_connect.with_decimals(message["schema"], message["payload"])
        except (*UNREADABLE, ValueError, TypeError, LookupError, ArithmeticError) as error:
            detail = f"{error!s:.200}"
            if is_framed:
                detail += "; if it is Avro or Protobuf, set format"
            raise Rejection("unreadable", detail) from None
        return message

    def name_of(self, record: Any) -> str:
        """Return the name that a record's key holds, or raise `Rejection`."""
        header = _header(record, "__key_schema_id") if record.headers else b""
        if header:
            return self.name_from(record.key, header)
        return self.name_from(record.key)

    def _name_from(self, data: bytes, header: bytes = b"") -> str:
        """Return the name that a key's bytes hold. A key of several fields gives their values with slashes between."""
        key = self._parse_key(data, header)
        if kafka_connect.is_enveloped(key):
            key = key["payload"]
        if type(key) is dict:
            key = "/".join(map(key_from, key.values()))
        if type(key) is bytes and b"\0" in key:
            raise Rejection("bad_key", "the key is binary; give schema_registry, or take the name from a key_field")
        return key_from(key)

    def _parse_key(self, data: bytes, header: bytes) -> Any:
        """Parse a key by its schema, or as JSON. If it is neither, return its bytes as they are."""
        if self._registry and (header or _is_framed(data)):
            try:
                return self._parse_by_schema(data, header)
            except Rejection as rejection:
                raise Rejection("bad_key", f"cannot read the key: {rejection.detail}") from None
        may_be_json = _is_framed(data) or data[:1] in (b"{", b'"')
        if may_be_json:
            with suppress(*UNREADABLE):
                return parse_json(without_frame(data))
        return data

    def _parse_by_schema(self, data: bytes, header: bytes) -> Any:
        """Parse a key or a value by the schema that its header names, or else its frame."""
        schema_id: SchemaId
        if len(header) >= _GUID_FRAME_BYTES and header[0] == 1:
            schema_id = str(uuid.UUID(bytes=header[1:_GUID_FRAME_BYTES]))
            body = header[_GUID_FRAME_BYTES:] + data
        elif _is_framed(data):
            schema_id = int.from_bytes(data[1:_FRAME_BYTES], signed=True)
            body = data[_FRAME_BYTES:]
        else:
            raise Rejection("unreadable", "it does not start with Confluent's header")

        read = self._readers.get(schema_id)
        if read is None:
            read = self._add_reader(schema_id)
        try:
            return read(body)
        except Exception as error:  # the libraries raise whatever garbage leads them to
            raise Rejection("unreadable", f"it does not fit its schema: {error!r:.200}") from None

    def _add_reader(self, schema_id: SchemaId) -> Reader:
        """Make a schema's reader, remember it and return it.

        A failure is remembered too, for a while, so that the registry is not asked again for each record.
        """
        unusable = self._unusable.get(schema_id)
        if unusable is not None and time.monotonic() <= unusable.until:
            raise Rejection("unreadable", unusable.cause)
        try:
            reader = self._make_reader(schema_id)
        except Rejection as rejection:
            if len(self._unusable) > _MOST_UNUSABLE_SCHEMAS:
                self._unusable.clear()
            self._unusable[schema_id] = _Unusable(rejection.detail, time.monotonic() + _RECHECK_SECONDS)
            raise Rejection("unreadable", rejection.detail) from None
        self._readers[schema_id] = reader
        return reader

    def _make_reader(self, schema_id: SchemaId) -> Reader:
        """Fetch a schema, and return a function that parses what was written with it."""
        assert self._registry
        schema = self._registry.schema(schema_id)
        if schema.kind == "JSON":
            return parse_json
        try:
            module = importlib.import_module(f"monitor.decoding.{_FORMAT_MODULES[schema.kind]}")
            reader: Reader = module.reader_for(schema)
        except (MonitorError, OSError):  # no fault of the schema's
            raise
        except Exception as error:  # asking again would give the same schema
            raise Rejection("unreadable", f"cannot use the schema {schema_id}: {error!r:.200}") from None
        return reader
