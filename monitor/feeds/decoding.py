"""From records' bytes to ticks."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any

import msgspec

from monitor.clock import NO_TIME
from monitor.errors import Rejection
from monitor.feeds.fields import key_from, shown, time_from, times_from, value_from, values_from
from monitor.settings.kafka import KafkaSettings

_ABSENT = object()
_MOST_REMEMBERED_KEYS = 200_000
_UNREADABLE = msgspec.DecodeError, UnicodeError, RecursionError


@dataclass
class Arrivals:
    """Ticks as columns, with the records that they came from."""

    keys: list[str] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    stamped: list[bool] = field(default_factory=list)  # the time is only the record's
    records: list[Any] = field(default_factory=list)

    def append(self, key: str, value: float, time: int, stamped: bool, record: Any) -> None:
        self.keys.append(key)
        self.values.append(value)
        self.times.append(time)
        self.stamped.append(stamped)
        self.records.append(record)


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


class Decoder:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings, self._parse = settings, _parser(settings)
        self._time_name = settings.time_field or "time"
        self._key_from = functools.lru_cache(_MOST_REMEMBERED_KEYS, typed=True)(key_from)

    def add(self, records: list[Any], arrivals: Arrivals) -> list[tuple[Any, Rejection]]:
        """Returns the records that give no tick."""
        with suppress(Rejection, LookupError, TypeError, *_UNREADABLE):
            self._add_usual(records, arrivals)
            return []
        rejected = []
        for record in records:
            try:
                arrivals.append(*self.tick_of(record), record)
            except Rejection as rejection:
                rejected.append((record, rejection))
        return rejected

    def _add_usual(self, records: list[Any], arrivals: Arrivals) -> None:
        """A column at a time, which is several times as quick. Raises unless all are sound, flat and timed."""
        settings, rejected = self._settings, dict[int, Rejection]()
        bodies = list(map(attrgetter("value"), records))
        if max(map(len, bodies)) > settings.max_message_bytes:
            raise LookupError
        messages = list(map(self._parse, bodies))
        names = map(itemgetter(settings.key_field), messages) if settings.key_field else map(attrgetter("key"), records)
        keys = list(map(self._key_from, names))
        values = values_from(list(map(itemgetter(settings.value_field), messages)), rejected)
        times = times_from(list(map(itemgetter(self._time_name), messages)), rejected, settings.time_unit)
        if rejected:
            raise LookupError
        arrivals.keys += keys
        arrivals.values += values.tolist()
        arrivals.times += times.tolist()
        arrivals.stamped += [False] * len(records)
        arrivals.records += records

    def tick_of(self, record: Any) -> tuple[str, float, int, bool]:
        """A key, a value, a time, and whether that time is only the record's."""
        settings, data = self._settings, record.value
        if data is None:
            raise Rejection("tombstone", "the record has no value")
        if len(data) > (largest := settings.max_message_bytes):
            raise Rejection("too_large", f"it has {len(data):,} bytes, and max_message_bytes is {largest:,}")
        try:
            message = self._parse(data)
        except _UNREADABLE as error:
            raise Rejection("unreadable", str(error)[:200]) from None
        value_path, key_path, time_path = settings.value_field, settings.key_field, settings.time_field
        fields = message if type(message) is dict else {} if type(message) is list else {value_path: message}

        value = value_from(fields[value_path] if value_path in fields else _required(message, value_path))
        if key_path:
            name = fields[key_path] if key_path in fields else _required(message, key_path)
        else:
            name = record.key or fields.get("key", record.topic)
        key = self._key_from(name) if type(name) in (bytes, str) else key_from(name)

        if self._time_name in fields:
            return key, value, time_from(fields[self._time_name], settings.time_unit), False
        if time_path is None:
            return key, value, time_from(record.timestamp, "ms") if record.timestamp >= 0 else NO_TIME, True
        if time_path == "none":
            return key, value, NO_TIME, False
        return key, value, time_from(_required(message, time_path), settings.time_unit), False
