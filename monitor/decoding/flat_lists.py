"""The quick way through JSON messages that each list many flat ticks. Only the three fields of a tick are built."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import msgspec

from monitor.settings.kafka import KafkaSettings

_WHOLE_MESSAGE = "."
_CONNECT_PAYLOAD = "payload"  # its decimals may be encoded


class FlatColumns(NamedTuple):
    """The fields of many messages' elements, parsed but not yet checked."""

    lengths: list[int]  # how many elements each message has
    keys: list[Any]
    values: list[Any]
    times: list[Any]


class FlatLists:
    """A JSON parser for one shape of message. It is given the names of the list and of an element's three fields."""

    def __init__(self, each: str, key: str, value: str, time: str) -> None:
        names_in_json = {"key": key, "value": value, "time": time}
        element: Any = msgspec.defstruct("Element", list(names_in_json), rename=names_in_json, gc=False)
        self._message_is_the_list = each == _WHOLE_MESSAGE
        shape: Any
        if self._message_is_the_list:
            shape = list[element]
        else:
            shape = msgspec.defstruct("Message", [("elements", list[element])], rename={"elements": each}, gc=False)
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(shape).decode

    @classmethod
    def of(cls, settings: KafkaSettings) -> Self | None:
        """Return a parser for these settings, or None if they ask for more than it can do."""
        if settings.format != "json" or not settings.each or settings.each == _CONNECT_PAYLOAD:
            return None
        is_shaped = settings.only or settings.bid_field or settings.decimal_scale is not None
        if is_shaped or settings.time_field == "none":
            return None

        fields = [settings.key_field or "key", settings.value_field, settings.time_field or "time"]
        fields_differ = len(set(fields)) == len(fields)
        fields_are_flat = all(name.isidentifier() for name in fields)
        list_is_at_the_top = settings.each == _WHOLE_MESSAGE or settings.each.isidentifier()
        if fields_differ and fields_are_flat and list_is_at_the_top:
            return cls(settings.each, *fields)
        return None

    def columns(self, bodies: Sequence[bytes]) -> FlatColumns:
        """Parse messages into columns. Raises if any has another shape, or lacks a field."""
        messages = list(map(self._decode, bodies))
        lists = messages if self._message_is_the_list else [message.elements for message in messages]
        elements = list(itertools.chain.from_iterable(lists))
        return FlatColumns(
            lengths=list(map(len, lists)),
            keys=[element.key for element in elements],
            values=[element.value for element in elements],
            times=[element.time for element in elements],
        )

    def wanted_part(self, body: bytes) -> Any:
        """Parse a message without the fields that `columns` never reads, and so never finds fault with."""
        return msgspec.to_builtins(self._decode(body))
