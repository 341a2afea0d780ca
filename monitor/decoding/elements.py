"""Splitting records into elements, each of which may become a tick.

With the setting `each`, a message holds a list of elements. Without it, the whole message is the one element.
"""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.decoding.arrivals import Rejected
from monitor.decoding.fields import shown
from monitor.decoding.flat_lists import FlatLists
from monitor.decoding.framing import UNREADABLE, Framing
from monitor.decoding.paths import Path, any_is_missing, is_missing
from monitor.errors import Rejection
from monitor.settings.kafka import KafkaSettings


@dataclass
class Elements:
    """A batch's elements, as columns of the same length."""

    contents: list[Any] = field(default_factory=list)  # the element itself, as it was parsed
    messages: list[Any] = field(default_factory=list)  # the message that it came in
    records: list[Any] = field(default_factory=list)  # the record that held that message
    places: list[int | None] = field(default_factory=list)  # its place in the message's list, if there is one
    faults: dict[int, Rejection] = field(default_factory=dict)  # by position, the first fault found in an element

    def __len__(self) -> int:
        return len(self.contents)

    def where(self, is_kept: Sequence[bool]) -> "Elements":
        """Return the elements that are kept, without any faults."""
        return Elements(
            list(itertools.compress(self.contents, is_kept)),
            list(itertools.compress(self.messages, is_kept)),
            list(itertools.compress(self.records, is_kept)),
            list(itertools.compress(self.places, is_kept)),
        )

    def column(self, path: Path, inherits: bool = True) -> list[Any]:
        """Return each element's field at `path`. With `inherits`, one that lacks it takes its message's."""
        return path.column(self.contents, self.messages, inherits)

    def note_missing(self, path: Path, fields: list[Any]) -> None:
        """Note a fault for each element whose field is missing. `fields` is the column that was found at `path`."""
        if not any_is_missing(fields):
            return
        for position, found in enumerate(fields):
            if is_missing(found):
                self.faults.setdefault(position, _missing_field(path, self.contents[position]))


def _missing_field(path: Path, holder: Any) -> Rejection:
    """Return the rejection for a field that `holder` lacks, with the names of those that it has."""
    detail = f"there is no field {path.text!r} in {shown(holder)}"
    if type(holder) is dict and holder:
        names = ", ".join(map(str, holder))
        detail += f", which has {names:.120}"
    return Rejection("missing_field", detail)


def _is_among(found: Any, choices: tuple[Any, ...]) -> bool:
    """Say whether a field equals one of the choices. Here true differs from 1, though to Python they are equal."""
    is_boolean = isinstance(found, bool)
    return any(found == choice and isinstance(choice, bool) == is_boolean for choice in choices)


class Split(NamedTuple):
    """What a batch of records holds."""

    elements: Elements  # those that are wanted
    rejected: list[Rejected]  # the records that could not be split
    passed_over: int  # how many messages had no elements, and how many elements were not wanted


class Splitter:
    """Parses records, finds their elements by the setting `each`, and picks among them by the setting `only`."""

    def __init__(self, settings: KafkaSettings, framing: Framing, flat_lists: FlatLists | None) -> None:
        self._settings = settings
        self._framing = framing
        self._flat_lists = flat_lists
        self._list_path = Path(settings.each) if settings.each else None
        self._conditions = [(Path(text), choices) for text, choices in settings.only.items()]

    def split(self, records: list[Any]) -> Split:
        elements = Elements()
        rejected = []
        passed_over = 0
        for record in records:
            try:
                message = self._message_of(record)
                contents = self._list_in(message, self._list_path) if self._list_path else [message]
            except Rejection as rejection:
                rejected.append(Rejected(record, rejection, self._key_if_known(record)))
                continue
            if not contents:
                passed_over += 1
            elements.contents += contents
            elements.messages += [message] * len(contents)
            elements.records += [record] * len(contents)
            elements.places += range(len(contents)) if self._list_path else [None]

        if self._conditions:
            is_wanted = self._which_are_wanted(elements.contents, elements.messages)
            elements = elements.where(is_wanted)
            passed_over += is_wanted.count(False)
        return Split(elements, rejected, passed_over)

    def _message_of(self, record: Any) -> Any:
        """Parse a record's value.

        The quick way through flat lists skips the fields that it does not need, even unreadable ones. What it takes
        must be taken here too, or a record's fate would depend on its neighbours.
        """
        try:
            return self._framing.message_of(record)
        except Rejection as rejection:
            if self._flat_lists and rejection.reason == "unreadable":
                with suppress(*UNREADABLE):
                    return self._flat_lists.wanted_part(record.value)
            raise

    def _list_in(self, message: Any, path: Path) -> list[Any]:
        """Return the list at `path`. A single object there counts as a list of one."""
        found = path.find(message)
        if type(found) is list:
            return found
        if type(found) is dict:
            return [found]
        # A message that is not wanted, such as a heartbeat, need not have the list.
        if self._conditions:
            (is_wanted,) = self._which_are_wanted([message], [message])
            if not is_wanted:
                return []
        if is_missing(found):
            raise _missing_field(path, message)
        raise Rejection("unreadable", f"{path.text!r} is {shown(found)}, not a list")

    def _which_are_wanted(self, contents: list[Any], messages: list[Any]) -> list[bool]:
        """Say of each element whether it meets every condition of the setting `only`."""
        answers_by_condition = []
        for path, choices in self._conditions:
            fields = path.column(contents, messages)
            answers_by_condition.append([_is_among(found, choices) for found in fields])
        answers_by_element = zip(*answers_by_condition, strict=True)
        return list(map(all, answers_by_element))

    def _key_if_known(self, record: Any) -> str | None:
        """Return the key of a record whose message is of no use, if the record's own key names it."""
        if not record.key or self._settings.key_field:
            return None
        try:
            return self._framing.name_of(record)
        except Rejection:
            return None
