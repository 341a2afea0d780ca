"""From records to ticks, a column at a time.

The general way takes any batch, and rejects only the ticks that are at fault. Two quick ways take the commonest
shapes of JSON with hardly any Python for each record. They take a whole batch or nothing: at the first surprise they
give up, and the general way does the batch again.
"""

import itertools
from contextlib import suppress
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from monitor.compiled.arrays import Floats, Ints
from monitor.decoding.arrivals import Arrivals, Rejected
from monitor.decoding.columns import ColumnReader
from monitor.decoding.elements import Splitter
from monitor.decoding.fields import UNREAD, times_from, values_from
from monitor.decoding.flat_lists import FlatLists
from monitor.decoding.framing import UNREADABLE, Framing, parse_json
from monitor.errors import Rejection
from monitor.settings.kafka import KafkaSettings


class _NotQuick(Exception):
    """A quick way has found a fault, and leaves the batch to the general way."""


# A quick way checks little beforehand. A missing field, or a null where bytes should be, simply raises.
_SURPRISES = (_NotQuick, Rejection, LookupError, TypeError, *UNREADABLE)


class Decoder:
    """Turns records into ticks, as the settings describe their messages."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._framing = Framing(settings)
        self._flat_lists = FlatLists.of(settings)
        self._splitter = Splitter(settings, self._framing, self._flat_lists)
        self._columns = ColumnReader(settings, self._framing)
        is_shaped = settings.each or settings.only or settings.bid_field or settings.decimal_scale is not None
        self._may_be_usual = settings.format == "json" and not is_shaped

    def add(self, records: list[Any], arrivals: Arrivals) -> list[Rejected]:
        """Add the records' ticks to `arrivals`, and return what was rejected, in the order of the offsets.

        What the settings do not want is not rejected. It is only counted, in `arrivals.passed_over`.
        """
        with suppress(*_SURPRISES):
            if self._flat_lists:
                self._add_flat_lists(self._flat_lists, records, arrivals)
                return []
            if self._may_be_usual:
                self._add_usual(records, arrivals)
                return []
        return self._add_any(records, arrivals)

    def _add_any(self, records: list[Any], arrivals: Arrivals) -> list[Rejected]:
        """Do as `add`, in the general way."""
        elements, rejected, passed_over = self._splitter.split(records)
        # An element is rejected for the first fault that is found, so the order of these three matters.
        values, is_passed_over = self._columns.values(elements)
        keys = self._columns.keys(elements)
        times, stamped = self._columns.times(elements)
        arrivals.passed_over += passed_over + int(is_passed_over.sum())

        is_tick = ~is_passed_over
        for position, fault in sorted(elements.faults.items()):
            if is_passed_over[position]:
                continue
            is_tick[position] = False
            key = None if keys[position] == UNREAD else keys[position]
            rejected.append(Rejected(elements.records[position], fault, key, elements.places[position]))

        if not is_tick.all():
            is_kept = is_tick.tolist()
            keys = list(itertools.compress(keys, is_kept))
            elements = elements.where(is_kept)
        arrivals.extend(keys, values[is_tick], times[is_tick], stamped[is_tick], elements.records, elements.places)
        return sorted(rejected, key=attrgetter("record.offset"))

    def _add_usual(self, records: list[Any], arrivals: Arrivals) -> None:
        """Add usual records: each is one flat JSON object with a value and a time. Raises unless all are sound.

        Here `map` is used for speed, since it takes no Python step for each record.
        """
        settings = self._settings
        messages = list(map(parse_json, self._bodies(records)))
        keys = self._usual_keys(records, messages)
        value_fields = list(map(itemgetter(settings.value_field), messages))
        time_fields = list(map(itemgetter(settings.time_field or "time"), messages))
        values, times = self._sound_values_and_times(value_fields, time_fields)
        none_is_stamped = np.zeros(len(records), bool)
        no_places = [None] * len(records)
        arrivals.extend(keys, values, times, none_is_stamped, records, no_places)

    def _usual_keys(self, records: list[Any], messages: list[Any]) -> list[str]:
        """Return the keys from `key_field`, or else from the records' own keys. Raises unless all are sound."""
        if self._settings.key_field:
            key_fields = list(map(itemgetter(self._settings.key_field), messages))
            return self._columns.sound_keys(key_fields)
        if any(map(attrgetter("headers"), records)):  # a header may name a key's schema
            return list(map(self._framing.name_of, records))
        record_keys = map(attrgetter("key"), records)
        return list(map(self._framing.name_from, record_keys))

    def _add_flat_lists(self, flat_lists: FlatLists, records: list[Any], arrivals: Arrivals) -> None:
        """Add records that each list many flat ticks. Raises unless all are sound."""
        columns = flat_lists.columns(self._bodies(records))
        keys = self._columns.sound_keys(columns.keys)
        values, times = self._sound_values_and_times(columns.values, columns.times)
        none_is_stamped = np.zeros(len(keys), bool)
        # A record with n ticks is repeated n times, beside the places 0 to n - 1.
        record_of_each_tick = itertools.chain.from_iterable(map(itertools.repeat, records, columns.lengths))
        places = itertools.chain.from_iterable(map(range, columns.lengths))
        arrivals.extend(keys, values, times, none_is_stamped, record_of_each_tick, places)
        arrivals.passed_over += columns.lengths.count(0)

    def _bodies(self, records: list[Any]) -> list[bytes]:
        """Return the bytes of each record's value. Raises if one is missing or too large."""
        bodies = list(map(attrgetter("value"), records))
        if max(map(len, bodies)) > self._settings.max_message_bytes:
            raise _NotQuick
        return bodies

    def _sound_values_and_times(self, value_fields: list[Any], time_fields: list[Any]) -> tuple[Floats, Ints]:
        """Read a column of values and one of times. Raises unless all are sound."""
        faults: dict[int, Rejection] = {}
        values = values_from(value_fields, faults)
        times = times_from(time_fields, faults, self._settings.time_unit)
        if faults:
            raise _NotQuick
        return values, times
