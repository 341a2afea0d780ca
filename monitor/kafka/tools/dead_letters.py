"""Reading dead letters, and sending them back to their topics. Each is sent back at most once."""

import base64
import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import msgspec

from monitor.decoding.framing import UNREADABLE, without_frame
from monitor.decoding.paths import Path
from monitor.errors import BrokerError
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.reading import bounds_of, records_between
from monitor.kafka.client.topics import id_of, places_of
from monitor.kafka.client.writing import write_at_once
from monitor.kafka.partitions.recovery import key_prefix, read_state
from monitor.storage.entries import RESENT, Entries

# How far letters have been sent back is kept in the state topic, as if for an input topic. None could have this name.
_PSEUDO_TOPIC = "(dead letters)"
_STATE_PARTITION = 0


class Letter(msgspec.Struct):
    """A dead letter, as docs/schemas/dead-letter.json describes it."""

    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    key_base64: str | None
    value_base64: str | None
    truncated: bool
    timestamp: int | None = None
    key: str | None = None
    elements: list[int] | None = None

    @property
    def value(self) -> bytes:
        return base64.b64decode(self.value_base64 or "")


class _Resent(msgspec.Struct):
    """How far the letters of one reason have been sent back."""

    topic_id: str  # of the dead-letter topic, since the offsets mean nothing in one that has been made anew
    ends: dict[int, int]  # by the dead-letter topic's partition


class _CannotResend(Exception):
    """A letter cannot be sent back. The message says why, in words for the user."""


class Letters:
    """The dead letters of some reasons that were there when this was made, and have not been sent back."""

    def __init__(self, connection: Connection, reasons: Collection[str]) -> None:
        self._connection = connection
        self._settings = connection.settings
        self._reasons = reasons

        topic = self._settings.topic("dead_letter")
        with connection.admin() as admin:
            (description,) = admin.describe_topics([topic])
        if description["error_code"]:
            raise BrokerError(f"there is no topic {topic}, or it may not be read; a worker makes it as it starts")
        self._topic_id = id_of(description)
        self._starts, self._ends = bounds_of(connection, places_of(description))

        prefix = key_prefix(self._settings.group, _PSEUDO_TOPIC, 0)
        states = read_state(connection, {prefix: _STATE_PARTITION})
        self._entries = Entries(prefix, states[prefix])
        self._resent_ends: dict[str, dict[int, int]] = {}  # by reason, and then by partition
        for reason, resent in self._entries.take(RESENT, _Resent):
            if resent.topic_id == self._topic_id:
                self._resent_ends[reason] = resent.ends

    def __iter__(self) -> Iterator[Letter]:
        for records in records_between(self._connection, self._starts, self._ends):
            for record in records:
                try:
                    letter = msgspec.json.decode(record.value or b"", type=Letter)
                except UNREADABLE:  # no worker wrote it
                    continue
                resent_end = self._resent_ends.get(letter.reason, {}).get(record.partition, 0)
                if letter.reason in self._reasons and record.offset >= resent_end:
                    yield letter

    def send_back(self) -> Counter[str]:
        """Send the letters' records back, and store that this was done, in one transaction.

        Returns how many were "sent", and how many were not, by the cause.
        """
        outcomes = Counter[str]()
        records = itertools.chain(self._records_to_resend(outcomes), self._records_of_progress())
        write_at_once(self._connection, records)
        return outcomes

    def _records_to_resend(self, outcomes: Counter[str]) -> Iterator[dict[str, Any]]:
        """Yield a record for each letter that can be sent back, and count every letter in `outcomes`."""
        for letter in self:
            try:
                value = self._value_to_resend(letter)
            except _CannotResend as cause:
                outcomes[str(cause)] += 1
                continue
            outcomes["sent"] += 1
            yield {
                "topic": letter.topic,
                "partition": letter.partition,
                "key": None if letter.key_base64 is None else base64.b64decode(letter.key_base64),
                "value": value,
                "timestamp_ms": letter.timestamp,
            }

    def _records_of_progress(self) -> Iterator[dict[str, Any]]:
        """Yield the records for the state topic which say that these letters have been dealt with."""
        topic = self._settings.topic("state")
        ends = {place.partition: end for place, end in self._ends.items()}
        for reason in self._reasons:
            for key, value in self._entries.put((RESENT, reason), _Resent(self._topic_id, ends)):
                yield {"topic": topic, "partition": _STATE_PARTITION, "key": key, "value": value}

    def _value_to_resend(self, letter: Letter) -> bytes:
        """Return the value to send back for a letter, or raise `_CannotResend`."""
        if not self._settings.is_input(letter.topic):
            raise _CannotResend("not of this group's input")
        if letter.truncated:
            raise _CannotResend("cut short")
        value = letter.value
        if not value:
            raise _CannotResend("empty")
        if letter.elements is None:
            return value
        return self._with_only(letter.elements, value)

    def _with_only(self, elements: list[int], value: bytes) -> bytes:
        """Return a message with its list cut down to these elements, or raise `_CannotResend`.

        The other elements were taken, and must not count twice.
        """
        list_path = self._settings.each
        with suppress(*UNREADABLE, LookupError):
            message = msgspec.json.decode(without_frame(value))
            listed = Path(list_path or ".").find(message)
            if type(listed) is list:
                listed[:] = [listed[element] for element in elements]
                return msgspec.json.encode(message)
            # A single object counts as a list of one.
            if list_path and type(listed) is dict and elements == [0]:
                return msgspec.json.encode(message)
        raise _CannotResend("part of a message that cannot be cut")
