"""Finding fields in decoded messages."""

from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

ABSENT = object()
PAST_THE_END = object()  # of a list, as with the best bid of an empty book
_OF_THE_MESSAGE = "$."


def is_missing(found: Any) -> bool:
    return found is ABSENT or found is PAST_THE_END


class Path:
    """Dotted, and a number picks from a list. `.` is the thing itself, and `$.` starts from the whole message."""

    def __init__(self, text: str) -> None:
        self.text, self._is_outer = text, text.startswith(_OF_THE_MESSAGE)
        self._whole = text.removeprefix(_OF_THE_MESSAGE)
        names = [] if self._whole == "." else self._whole.split(".")
        self._steps = [(name, int(name) if name.removeprefix("-").isdecimal() else None) for name in names]

    def find(self, found: Any) -> Any:
        if type(found) is dict and self._whole in found:  # a name may have dots of its own
            return found[self._whole]
        for name, place in self._steps:
            if type(found) is dict:
                found = found.get(name, ABSENT)
            elif type(found) is list and place is not None:
                if not -len(found) <= place < len(found):
                    return PAST_THE_END
                found = found[place]
            else:
                return ABSENT
        return found

    def column(self, elements: Sequence[Any], messages: Sequence[Any], inherits: bool = True) -> list[Any]:
        """From each element, or else from the message that it came in."""
        own = messages if self._is_outer else elements
        with suppress(LookupError, TypeError):
            return list(map(itemgetter(self._whole), own))
        found = list(map(self.find, own))
        if inherits and own is not messages:
            return [self.find(outer) if is_missing(each) else each for each, outer in zip(found, messages, strict=True)]
        return found
