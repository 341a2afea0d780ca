"""From records to ticks, a column at a time."""

import functools
import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.errors import Rejection
from monitor.feeds.arrivals import Arrivals, Rejected
from monitor.feeds.fields import are_plain_keys, each_of, key_from, shown, times_from, value_from, values_from
from monitor.feeds.flat_lists import FlatLists
from monitor.feeds.framing import UNREADABLE, Framing, parse_json
from monitor.feeds.paths import ABSENT, PAST_THE_END, Path, is_missing
from monitor.settings.kafka import KafkaSettings

_MOST_REMEMBERED_KEYS = 200_000


@dataclass
class _Elements:
    """What may each become a tick: the elements of messages' lists, or else the messages themselves."""

    own: list[Any] = field(default_factory=list)
    messages: list[Any] = field(default_factory=list)
    records: list[Any] = field(default_factory=list)
    places: list[int | None] = field(default_factory=list)
    faults: dict[int, Rejection] = field(default_factory=dict)

    def where(self, kept: Sequence[bool]) -> "_Elements":
        own, messages, records, places = (
            list(itertools.compress(column, kept)) for column in (self.own, self.messages, self.records, self.places)
        )
        return _Elements(own, messages, records, places)

    def required(self, path: Path, found: list[Any]) -> list[Any]:
        for position in itertools.compress(itertools.count(), map(is_missing, found)) if _has_gaps(found) else ():
            self.faults.setdefault(position, _lack_of(path, self.own[position]))
        return found


def _has_gaps(found: list[Any]) -> bool:
    return object in set(map(type, found))


def _lack_of(path: Path, where: Any) -> Rejection:
    has = f", which has {', '.join(map(str, where))[:120]}" if type(where) is dict and where else ""
    return Rejection("missing_field", f"there is no field {path.text!r} in {shown(where)}{has}")


def _is_among(found: Any, wanted: tuple[Any, ...]) -> bool:
    """To Python, true equals 1."""
    return any(found == each and isinstance(found, bool) == isinstance(each, bool) for each in wanted)


class Decoder:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings, self._framing = settings, Framing(settings)
        self._key_from = functools.lru_cache(_MOST_REMEMBERED_KEYS, typed=True)(key_from)
        self._each = Path(settings.each) if settings.each else None
        self._only = [(Path(text), wanted) for text, wanted in settings.only.items()]
        self._sides = [Path(text) for text in (settings.bid_field, settings.ask_field) if text]
        self._value, self._key = Path(settings.value_field), Path(settings.key_field or "key")
        self._time = Path(settings.time_field or "time")
        is_shaped = self._each or self._only or self._sides or settings.decimal_scale is not None
        self._may_be_usual = settings.format == "json" and not is_shaped
        self._flat_lists = FlatLists.of(settings)

    def add(self, records: list[Any], arrivals: Arrivals) -> list[Rejected]:
        """Returns what gives no tick, but for what was not wanted."""
        with suppress(Rejection, LookupError, TypeError, *UNREADABLE):
            if self._flat_lists:
                self._add_flat_lists(self._flat_lists, records, arrivals)
                return []
            if self._may_be_usual:
                self._add_usual(records, arrivals)
                return []
        rejected: list[Rejected] = []
        elements = self._elements_of(records, arrivals, rejected)
        if self._only:
            kept = self._are_wanted(elements.own, elements.messages)
            elements, arrivals.passed_over = elements.where(kept), arrivals.passed_over + kept.count(False)
        values, has_value = self._values(elements)
        keys, (times, stamped) = self._keys(elements), self._times(elements)
        sound = has_value.copy()
        for position, fault in sorted(elements.faults.items()):
            if has_value[position]:
                sound[position] = False
                rejected.append(
                    Rejected(elements.records[position], fault, keys[position] or None, elements.places[position])
                )
        arrivals.passed_over += int((~has_value).sum())
        if not sound.all():
            kept = sound.tolist()
            keys, elements = list(itertools.compress(keys, kept)), elements.where(kept)
        arrivals.extend(keys, values[sound], times[sound], stamped[sound], elements.records, elements.places)
        return sorted(rejected, key=lambda each: each.record.offset)

    def _add_usual(self, records: list[Any], arrivals: Arrivals) -> None:
        """With no Python step for each record. Raises unless all are sound, flat and timed."""
        settings, rejected = self._settings, dict[int, Rejection]()
        messages = list(map(parse_json, self._bodies(records)))
        if settings.key_field:
            keys = self._names(list(map(itemgetter(settings.key_field), messages)))
        elif any(map(attrgetter("headers"), records)):
            keys = list(map(self._framing.name_of, records))
        else:
            keys = list(map(self._framing.name_from, map(attrgetter("key"), records)))
        values = values_from(list(map(itemgetter(settings.value_field), messages)), rejected)
        times = times_from(list(map(itemgetter(self._time.text), messages)), rejected, settings.time_unit)
        if rejected:
            raise LookupError
        arrivals.extend(keys, values, times, np.zeros(len(records), bool), records, [None] * len(records))

    def _add_flat_lists(self, lists: FlatLists, records: list[Any], arrivals: Arrivals) -> None:
        """Likewise, for messages of many ticks."""
        rejected = dict[int, Rejection]()
        counts, names, numbers, moments = lists.columns(self._bodies(records))
        keys, values = self._names(names), values_from(numbers, rejected)
        times = times_from(moments, rejected, self._settings.time_unit)
        if rejected:
            raise LookupError
        owners = itertools.chain.from_iterable(map(itertools.repeat, records, counts))
        places = itertools.chain.from_iterable(map(range, counts))
        arrivals.extend(keys, values, times, np.zeros(len(keys), bool), owners, places)
        arrivals.passed_over += counts.count(0)

    def _bodies(self, records: list[Any]) -> list[bytes]:
        """Raises if one is missing or too large."""
        bodies = list(map(attrgetter("value"), records))
        if max(map(len, bodies)) > self._settings.max_message_bytes:
            raise LookupError
        return bodies

    def _message_of(self, record: Any) -> Any:
        """What the quick way takes must be taken here too, or a record's fate would depend on its neighbours."""
        try:
            return self._framing.message_of(record)
        except Rejection as rejection:
            if self._flat_lists and rejection.reason == "unreadable":
                with suppress(*UNREADABLE):
                    return self._flat_lists.wanted_part(record.value)
            raise

    def _elements_of(self, records: list[Any], arrivals: Arrivals, rejected: list[Rejected]) -> _Elements:
        found = _Elements()
        for record in records:
            try:
                message = self._message_of(record)
                own = self._listed(self._each, message) if self._each else [message]
            except Rejection as rejection:
                rejected.append(Rejected(record, rejection, self._name_if_known(record)))
                continue
            found.own += own
            found.messages += [message] * len(own)
            found.records += [record] * len(own)
            found.places += range(len(own)) if self._each else [None]
            arrivals.passed_over += not own
        return found

    def _listed(self, path: Path, message: Any) -> list[Any]:
        found = path.find(message)
        if type(found) in (list, dict):
            return found if type(found) is list else [found]
        if self._only and not self._are_wanted([message], [message])[0]:
            return []
        if is_missing(found):
            raise _lack_of(path, message)
        raise Rejection("unreadable", f"{path.text!r} is {shown(found)}, not a list")

    def _are_wanted(self, own: list[Any], messages: list[Any]) -> list[bool]:
        tests = ([_is_among(each, wanted) for each in path.column(own, messages)] for path, wanted in self._only)
        return list(map(all, zip(*tests, strict=True)))

    def _values(self, elements: _Elements) -> tuple[Floats, Flags]:
        """Also which have one. A quote with an empty side has none, and that is no fault."""
        if not self._sides:
            found = self._value.column(elements.own, elements.messages, inherits=False)
            if _has_gaps(found):  # a bare number is its own value
                found = [
                    each if isinstance(own, dict | list) else own for each, own in zip(found, elements.own, strict=True)
                ]
                elements.required(self._value, found)
            return self._numbers(found, elements), np.ones(len(found), bool)
        sides, has_both = [], np.ones(len(elements.own), bool)
        for path in self._sides:
            found = path.column(elements.own, elements.messages, inherits=False)
            found = [0.0 if each is None or each is PAST_THE_END or each == "" else each for each in found]
            sides.append(self._numbers(elements.required(path, found), elements))
            has_both &= sides[-1] != 0
        has_both[list(elements.faults)] = True
        return (sides[0] + sides[1]) / 2, has_both

    def _numbers(self, found: list[Any], elements: _Elements) -> Floats:
        if (scale := self._settings.decimal_scale) is not None:
            return np.array(each_of(functools.partial(value_from, scale=scale), found, elements.faults), float)
        return values_from(found, elements.faults)

    def _names(self, found: list[Any]) -> list[str]:
        """Raises unless all are sound."""
        return found if are_plain_keys(found) else list(map(self._key_from, found))

    def _keys(self, elements: _Elements) -> list[Any]:
        """0 for one that cannot be read."""
        if self._each and not self._settings.key_field:
            with suppress(Rejection, LookupError, TypeError):
                return self._names(list(map(itemgetter("key"), elements.own)))
        found = self._key.column(elements.own, elements.messages)
        if self._settings.key_field:
            with suppress(Rejection, TypeError):
                return self._names(found)
            return each_of(key_from, elements.required(self._key, found), elements.faults)
        keys: list[Any] = []
        for position, (name, own, record) in enumerate(zip(found, elements.own, elements.records, strict=True)):
            try:
                # An element's own key is more particular than its record's.
                if record.key and not (self._each and type(own) is dict and "key" in own):
                    keys.append(self._framing.name_of(record))
                else:
                    read: Callable[[Any], str] = self._key_from if type(name) is str else key_from
                    keys.append(read(record.topic if name is ABSENT else name))
            except Rejection as rejection:
                elements.faults.setdefault(position, rejection)
                keys.append(0)
        return keys

    def _times(self, elements: _Elements) -> tuple[Ints, Flags]:
        """Also which are only the record's."""
        settings, count = self._settings, len(elements.own)
        if settings.time_field == "none":
            return np.full(count, NO_TIME), np.zeros(count, bool)
        found = self._time.column(elements.own, elements.messages)
        if settings.time_field:
            elements.required(self._time, found)
        if settings.time_field or not _has_gaps(found):
            return times_from(found, elements.faults, settings.time_unit), np.zeros(count, bool)
        stamped = list(map(is_missing, found))
        stamps = [
            each.timestamp if is_own and each.timestamp >= 0 else None
            for each, is_own in zip(elements.records, stamped, strict=True)
        ]
        own = [None if is_own else each for each, is_own in zip(found, stamped, strict=True)]
        times = times_from(stamps, elements.faults, "ms"), times_from(own, elements.faults, settings.time_unit)
        return np.where(stamped, *times), np.array(stamped)

    def _name_if_known(self, record: Any) -> str | None:
        with suppress(Rejection):
            if record.key and not self._settings.key_field:
                return self._framing.name_of(record)
        return None
