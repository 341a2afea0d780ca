"""Reading the values, the keys and the times of a batch's elements, from the fields that the settings name."""

import functools
from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.decoding.elements import Elements
from monitor.decoding.fields import UNREAD, are_plain_keys, each_of, key_from, times_from, value_from, values_from
from monitor.decoding.framing import MOST_REMEMBERED_KEYS, Framing
from monitor.decoding.paths import ABSENT, PAST_THE_END, Path, any_is_missing, is_missing
from monitor.errors import Rejection
from monitor.settings.kafka import KafkaSettings


class ColumnReader:
    """Reads one column of ticks at a time.

    An element whose field cannot be read gets a placeholder in the column, and a fault in `Elements.faults`.
    """

    def __init__(self, settings: KafkaSettings, framing: Framing) -> None:
        self._settings = settings
        self._framing = framing
        self._cached_key_from = functools.lru_cache(MOST_REMEMBERED_KEYS, typed=True)(key_from)
        self._key_path = Path(settings.key_field or "key")
        self._time_path = Path(settings.time_field or "time")
        self._value_path = Path(settings.value_field)
        self._quote_paths = [Path(text) for text in (settings.bid_field, settings.ask_field) if text]

    def values(self, elements: Elements) -> tuple[Floats, Flags]:
        """Return the values, and which elements are to be passed over because they are quotes with an empty side."""
        if self._quote_paths:
            return self._mid_prices(elements)
        fields = elements.column(self._value_path, inherits=False)
        if any_is_missing(fields):
            # An element that is a bare number is its own value.
            fields = [
                field if isinstance(content, dict | list) else content
                for field, content in zip(fields, elements.contents, strict=True)
            ]
            elements.note_missing(self._value_path, fields)
        return self._numbers(fields, elements), np.zeros(len(elements), bool)

    def _mid_prices(self, elements: Elements) -> tuple[Floats, Flags]:
        """Return the middle of each quote, and which quotes have an empty side. An empty side is no fault."""
        bid_path, ask_path = self._quote_paths
        bids = self._side_prices(elements, bid_path)
        asks = self._side_prices(elements, ask_path)
        has_empty_side = (bids == 0) | (asks == 0)
        # A side that could not be read is 0 too, but its quote must be rejected and not passed over.
        has_empty_side[list(elements.faults)] = False
        return (bids + asks) / 2, has_empty_side

    def _side_prices(self, elements: Elements, path: Path) -> Floats:
        """Return the prices on one side of the quotes, with 0 where that side is empty."""
        fields = elements.column(path, inherits=False)
        fields = [0.0 if field is None or field is PAST_THE_END or field == "" else field for field in fields]
        elements.note_missing(path, fields)
        return self._numbers(fields, elements)

    def _numbers(self, fields: list[Any], elements: Elements) -> Floats:
        scale = self._settings.decimal_scale
        if scale is None:
            return values_from(fields, elements.faults)
        read_decimal = functools.partial(value_from, scale=scale)
        return np.array(each_of(read_decimal, fields, elements.faults), float)

    def keys(self, elements: Elements) -> list[Any]:
        """Return the keys, with `UNREAD` in place of one that cannot be read."""
        if self._settings.key_field:
            return self._keys_from_key_field(elements)
        if self._settings.each:
            # If every element has a sound key of its own, there is nothing to choose.
            with suppress(Rejection, LookupError, TypeError):
                fields = list(map(itemgetter("key"), elements.contents))
                return self.sound_keys(fields)
        return self._default_keys(elements)

    def sound_keys(self, fields: list[Any]) -> list[str]:
        """Return the keys that these fields hold. Raises `Rejection` or `TypeError` unless all are sound."""
        if are_plain_keys(fields):
            return fields
        return list(map(self._cached_key_from, fields))

    def _keys_from_key_field(self, elements: Elements) -> list[Any]:
        fields = elements.column(self._key_path)
        with suppress(Rejection, TypeError):
            return self.sound_keys(fields)
        elements.note_missing(self._key_path, fields)
        return each_of(key_from, fields, elements.faults)

    def _default_keys(self, elements: Elements) -> list[Any]:
        """Return the keys where no `key_field` is set.

        The most particular one wins: the field `key` of an element of a list, then the record's key, then the field
        `key` of the message, and last the topic's name.
        """
        are_listed = bool(self._settings.each)
        fields = elements.column(self._key_path)
        keys: list[Any] = []
        for field, content, record in zip(fields, elements.contents, elements.records, strict=True):
            has_own_key = are_listed and type(content) is dict and "key" in content
            try:
                if record.key and not has_own_key:
                    keys.append(self._framing.name_of(record))
                elif field is ABSENT:
                    keys.append(key_from(record.topic))
                elif type(field) is str:
                    keys.append(self._cached_key_from(field))
                else:
                    keys.append(key_from(field))  # it may be a list or a dict, which no cache takes
            except Rejection as rejection:
                position = len(keys)
                elements.faults.setdefault(position, rejection)
                keys.append(UNREAD)
        return keys

    def times(self, elements: Elements) -> tuple[Ints, Flags]:
        """Return the times, and which of them are only their record's timestamp."""
        settings = self._settings
        none_is_stamped = np.zeros(len(elements), bool)
        if settings.time_field == "none":
            return np.full(len(elements), NO_TIME), none_is_stamped
        fields = elements.column(self._time_path)
        if settings.time_field:
            elements.note_missing(self._time_path, fields)
        elif any_is_missing(fields):
            return self._times_or_timestamps(fields, elements)
        return times_from(fields, elements.faults, settings.time_unit), none_is_stamped

    def _times_or_timestamps(self, fields: list[Any], elements: Elements) -> tuple[Ints, Flags]:
        """Do as `times`, where an element that has no time takes its record's timestamp."""
        stamped = list(map(is_missing, fields))
        # Both columns are read whole, each with None where the other applies. A record with no timestamp has -1.
        timestamps = [
            record.timestamp if is_stamped and record.timestamp >= 0 else None
            for record, is_stamped in zip(elements.records, stamped, strict=True)
        ]
        own_fields = [None if is_stamped else field for field, is_stamped in zip(fields, stamped, strict=True)]
        record_times = times_from(timestamps, elements.faults, "ms")
        own_times = times_from(own_fields, elements.faults, self._settings.time_unit)
        return np.where(stamped, record_times, own_times), np.array(stamped)
