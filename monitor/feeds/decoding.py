"""From a record's bytes to a tick."""

from collections.abc import Callable
from typing import Any, TypeAlias

import msgspec

from monitor.clock import NO_TIME
from monitor.engine.checks import LARGEST_VALUE
from monitor.errors import Rejection
from monitor.feeds.fields import key_from, shown, time_from, value_from
from monitor.settings.kafka import KafkaSettings

# A key, a value, a time, and whether that time is only the record's.
Decoded: TypeAlias = tuple[str, float, int, bool]

_ABSENT = object()
_MOST_REMEMBERED_KEYS = 200_000


def _find(message: Any, path: str) -> Any:
    """A field by its dotted path, in which a number picks from a list."""
    for step in path.split("."):
        if isinstance(message, dict):
            message = message.get(step, _ABSENT)
        elif isinstance(message, list) and step.isdecimal() and int(step) < len(message):
            message = message[int(step)]
        else:
            return _ABSENT
    return message


def _required(message: Any, path: str) -> Any:
    found = _find(message, path)
    if found is _ABSENT:
        raise Rejection("missing_field", f"there is no field {path!r} in {shown(message)}")
    return found


def _parser(settings: KafkaSettings) -> Callable[[bytes], Any]:
    if settings.format == "json":
        return msgspec.json.Decoder().decode
    from monitor.feeds.avro import AvroParser

    return AvroParser(str(settings.schema_registry)).parse


def tick_decoder(settings: KafkaSettings) -> Callable[[Any], Decoded]:
    """Makes a function that decodes one record.

    It runs for every tick, so the usual message is dealt with first and in place.
    """
    parse, largest, unit = _parser(settings), settings.max_message_bytes, settings.time_unit
    value_path, key_path, time_path = settings.value_field, settings.key_field, settings.time_field
    time_name = time_path or "time"
    keys: dict[Any, str] = {}

    def decode(record: Any) -> Decoded:
        data = record.value
        if data is None:
            raise Rejection("tombstone", "the record has no value")
        if len(data) > largest:
            raise Rejection("too_large", f"it has {len(data):,} bytes, and max_message_bytes is {largest:,}")
        try:
            message = parse(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise Rejection("unreadable", str(error)[:200]) from None
        fields = message if type(message) is dict else {} if type(message) is list else {value_path: message}

        value = fields.get(value_path, _ABSENT)
        if type(value) is not float or not -LARGEST_VALUE <= value <= LARGEST_VALUE:
            value = value_from(_required(message, value_path) if value is _ABSENT else value)

        if key_path:
            name = fields[key_path] if key_path in fields else _required(message, key_path)
        else:
            name = record.key or fields.get("key", record.topic)
        key = keys.get(name) if type(name) in (bytes, str) else None
        if key is None:
            if len(keys) >= _MOST_REMEMBERED_KEYS:
                keys.clear()
            key = key_from(name)
            keys[name] = key

        if time_name in fields:
            return key, value, time_from(fields[time_name], unit), False
        if time_path is None:
            return key, value, time_from(record.timestamp, "ms") if record.timestamp >= 0 else NO_TIME, True
        return key, value, NO_TIME if time_path == "none" else time_from(_required(message, time_path), unit), False

    return decode
