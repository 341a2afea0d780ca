"""From a record's bytes to a message, and to its key's name.

Confluent's frame is a zero byte and a schema's id. Newer clients put a one and the schema's GUID in a header instead.
"""

import functools
import importlib
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from monitor.errors import MonitorError, Rejection
from monitor.feeds import connect
from monitor.feeds.fields import key_from
from monitor.feeds.schema_registry import Registry
from monitor.settings.kafka import KafkaSettings

UNREADABLE = msgspec.DecodeError, UnicodeError, RecursionError
_FRAME_BYTES, _GUID_FRAME_BYTES = 5, 17
_RECHECK_SECONDS, _MOST_UNUSABLE, _MOST_REMEMBERED_KEYS = 60, 10_000, 200_000

parse_json = msgspec.json.Decoder().decode


def _header(record: Any, name: str) -> bytes:
    return next((value or b"" for own, value in record.headers or () if own == name), b"")


def _is_framed(data: bytes) -> bool:
    return len(data) >= _FRAME_BYTES and data[0] == 0


class Framing:
    def __init__(self, settings: KafkaSettings) -> None:
        self._format, self._largest = settings.format, settings.max_message_bytes
        self._registry = Registry(settings.schema_registry, settings.ca_file) if settings.schema_registry else None
        self._readers: dict[int | str, Callable[[bytes], Any]] = {}
        self._unusable: dict[int | str, tuple[float, str]] = {}  # until when, and why
        self.name_from = functools.lru_cache(_MOST_REMEMBERED_KEYS)(self._name_from)
        if settings.format != "json":
            importlib.import_module(f"monitor.feeds.{settings.format}")  # so that a missing extra shows at the start

    def message_of(self, record: Any) -> Any:
        data = record.value
        if data is None:
            raise Rejection("tombstone", "the record has no value")
        if len(data) > self._largest:
            raise Rejection("too_large", f"it has {len(data):,} bytes, and max_message_bytes is {self._largest:,}")
        if self._format != "json":
            return self._by_schema(data, _header(record, "__value_schema_id"))
        try:
            message = parse_json(data[_FRAME_BYTES:] if _is_framed(data) else data)
            if connect.is_enveloped(message):
                message["payload"] = connect.with_decimals(message["schema"], message["payload"])
        except (*UNREADABLE, ValueError, TypeError, LookupError, ArithmeticError) as error:
            advice = "; if it is Avro or Protobuf, set format" * _is_framed(data)
            raise Rejection("unreadable", f"{error!s:.200}{advice}") from None
        return message

    def name_of(self, record: Any) -> str:
        """From its key."""
        header = record.headers and _header(record, "__key_schema_id")
        return self.name_from(record.key, header) if header else self.name_from(record.key)

    def _name_from(self, data: bytes, header: bytes = b"") -> str:
        """Of a key with several fields, their values with slashes between."""
        key: Any = data
        if self._registry and (header or _is_framed(data)):
            try:
                key = self._by_schema(data, header)
            except Rejection as rejection:
                raise Rejection("bad_key", f"cannot read the key: {rejection.detail}") from None
        elif _is_framed(data) or data[:1] in (b"{", b'"'):
            with suppress(*UNREADABLE):
                key = parse_json(data[_FRAME_BYTES:] if _is_framed(data) else data)
        if connect.is_enveloped(key):
            key = key["payload"]
        if type(key) is dict:
            key = "/".join(map(key_from, key.values()))
        if type(key) is bytes and b"\0" in key:
            raise Rejection("bad_key", "the key is binary; give schema_registry, or take the name from a key_field")
        return key_from(key)

    def _by_schema(self, data: bytes, header: bytes) -> Any:
        name: int | str
        if len(header) >= _GUID_FRAME_BYTES and header[0] == 1:
            name, body = str(uuid.UUID(bytes=header[1:_GUID_FRAME_BYTES])), header[_GUID_FRAME_BYTES:] + data
        elif _is_framed(data):
            name, body = int.from_bytes(data[1:_FRAME_BYTES], signed=True), data[_FRAME_BYTES:]
        else:
            raise Rejection("unreadable", "it does not start with Confluent's header")
        read = self._readers.get(name) or self._new_reader(name)
        try:
            return read(body)
        except Exception as error:  # the libraries raise whatever garbage leads them to
            raise Rejection("unreadable", f"it does not fit its schema: {error!r:.200}") from None

    def _new_reader(self, name: int | str) -> Callable[[bytes], Any]:
        until, cause = self._unusable.get(name, (0.0, ""))
        if time.monotonic() > until:
            try:
                self._readers[name] = self._reader_for(name)
                return self._readers[name]
            except Rejection as rejection:
                if len(self._unusable) > _MOST_UNUSABLE:
                    self._unusable.clear()
                cause = rejection.detail
                self._unusable[name] = time.monotonic() + _RECHECK_SECONDS, cause
        raise Rejection("unreadable", cause)

    def _reader_for(self, name: int | str) -> Callable[[bytes], Any]:
        assert self._registry
        schema = self._registry.schema(name)
        try:
            if schema.kind == "JSON":
                return parse_json
            module = {"AVRO": "avro", "PROTOBUF": "protobuf"}[schema.kind]
            reader: Callable[[bytes], Any] = importlib.import_module(f"monitor.feeds.{module}").reader_for(schema)
        except (MonitorError, OSError):
            raise
        except Exception as error:  # asking again would give the same schema
            raise Rejection("unreadable", f"cannot use the schema {name}: {error!r:.200}") from None
        return reader
