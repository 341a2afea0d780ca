"""The quick way through JSON messages that each list many flat ticks. Only the three fields of a tick are built."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, Self

import msgspec

from monitor.settings.kafka import KafkaSettings

_WHOLE_MESSAGE = "."
_CONNECT_PAYLOAD = "payload"  # its decimals may be encoded


class FlatLists:
    def __init__(self, each: str, key: str, value: str, time: str) -> None:
        names = {"key": key, "value": value, "time": time}
        element: Any = msgspec.defstruct("Element", list(names), rename=names, gc=False)
        self._is_whole = each == _WHOLE_MESSAGE
        holder = msgspec.defstruct("Message", [("elements", list[element])], rename={"elements": each}, gc=False)
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(list[element] if self._is_whole else holder).decode

    @classmethod
    def of(cls, settings: KafkaSettings) -> Self | None:
        """None unless the settings ask for no more than this can do."""
        fields = settings.key_field or "key", settings.value_field, settings.time_field or "time"
        is_shaped = settings.only or settings.bid_field or settings.decimal_scale is not None
        if settings.format != "json" or is_shaped or not settings.each or settings.each == _CONNECT_PAYLOAD:
            return None
        names = [*fields, *([] if settings.each == _WHOLE_MESSAGE else [settings.each])]
        if settings.time_field == "none" or len(set(fields)) < len(fields) or not all(map(str.isidentifier, names)):
            return None
        return cls(settings.each, *fields)

    def columns(self, bodies: Sequence[bytes]) -> tuple[list[int], list[Any], list[Any], list[Any]]:
        """How many elements each message has; and their keys, values and times. Raises if any is lacking."""
        lists = [each if self._is_whole else each.elements for each in map(self._decode, bodies)]
        elements = list(itertools.chain.from_iterable(lists))
        keys, values = [each.key for each in elements], [each.value for each in elements]
        return list(map(len, lists)), keys, values, [each.time for each in elements]

    def wanted_part(self, body: bytes) -> Any:
        """The message without the fields that `columns` never reads, and so never finds fault with."""
        return msgspec.to_builtins(self._decode(body))
