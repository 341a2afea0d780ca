"""Finding fields in decoded messages."""

from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

# These stand for a field that is missing. None cannot, since a message may hold a null.
ABSENT = object()
PAST_THE_END = object()  # of a list, as with the best bid of an empty book

_FROM_THE_MESSAGE = "$."


def is_missing(field: Any) -> bool:
    return field is ABSENT or field is PAST_THE_END


def any_is_missing(fields: list[Any]) -> bool:
    # Only the two markers are bare objects. Looking at the types saves a Python call for each field.
    return object in set(map(type, fields))


def _as_index(name: str) -> int | None:
    """Return the index into a list that a step of a path spells, or None if it is no whole number."""
    return int(name) if name.removeprefix("-").isdecimal() else None


class Path:
    """The way to a field, such as `bids.0.price`.

    Dots part the steps, and a number picks from a list. `.` alone is the thing itself. A path that begins with `$.`
    starts from the whole message, and not from an element of its list.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self._starts_from_message = text.startswith(_FROM_THE_MESSAGE)
        self._dotted_name = text.removeprefix(_FROM_THE_MESSAGE)
        names = [] if self._dotted_name == "." else self._dotted_name.split(".")
        self._steps = [(name, _as_index(name)) for name in names]

    def find(self, start: Any) -> Any:
        """Return the field that this path leads to from `start`, or else `ABSENT` or `PAST_THE_END`."""
        if type(start) is dict and self._dotted_name in start:  # a name may have dots of its own
            return start[self._dotted_name]
        reached = start
        for name, index in self._steps:
            if type(reached) is dict:
                reached = reached.get(name, ABSENT)
            elif type(reached) is list and index is not None:
                if not -len(reached) <= index < len(reached):
                    return PAST_THE_END
                reached = reached[index]
            else:
                return ABSENT
        return reached

    def column(self, elements: Sequence[Any], messages: Sequence[Any], inherits: bool = True) -> list[Any]:
        """Return this field of each element. `messages` holds the message that each came in.

        With `inherits`, an element that lacks the field takes its message's.
        """
        starts = messages if self._starts_from_message else elements
        # Usually every one has the field at its top level, and then no Python call is needed for each.
        with suppress(LookupError, TypeError):
            return list(map(itemgetter(self._dotted_name), starts))
        fields = list(map(self.find, starts))
        if not inherits or starts is messages:
            return fields
        return [
            self.find(message) if is_missing(field) else field for field, message in zip(fields, messages, strict=True)
        ]
