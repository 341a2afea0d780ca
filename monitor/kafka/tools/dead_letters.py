"""Reading dead letters, and sending them back to their topics. Each is sent back at most once."""

import base64
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import msgspec
from kafka import TopicPartition

from monitor.errors import BrokerError
from monitor.feeds.framing import UNREADABLE
from monitor.feeds.paths import Path
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.reading import bounds_of, records_between, write_at_once
from monitor.kafka.client.topics import id_of
from monitor.kafka.partitions.recovery import key_prefix, read_state
from monitor.storage.entries import RESENT, Entries

_NO_TOPIC = "(dead letters)"  # in the state topic, where no input could have this name


class Letter(msgspec.Struct):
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
    topic_id: str
    ends: dict[int, int]  # by the dead-letter topic's partition


class Letters:
    """Those that were there when this was made, and have not been sent back."""

    def __init__(self, connection: Connection, reasons: Collection[str]) -> None:
        self._connection, self._settings, self._reasons = connection, connection.settings, reasons
        topic, prefix = self._settings.topic("dead_letter"), key_prefix(self._settings.group, _NO_TOPIC, 0)
        with connection.admin() as admin:
            (described,) = admin.describe_topics([topic])
        if described["error_code"]:
            raise BrokerError(f"there is no topic {topic}, or it may not be read; a worker makes it as it starts")
        partitions = [TopicPartition(topic, each["partition_index"]) for each in described["partitions"]]
        self._topic_id, (self._starts, self._ends) = id_of(described), bounds_of(connection, partitions)
        self._entries = Entries(prefix, read_state(connection, {prefix: 0}, lambda: None)[prefix])
        resent = self._entries.take(RESENT, _Resent)
        self._resent = {reason: each.ends for reason, each in resent if each.topic_id == self._topic_id}

    def __iter__(self) -> Iterator[Letter]:
        for records in records_between(self._connection, self._starts, self._ends):
            for record in records:
                with suppress(*UNREADABLE):
                    letter = msgspec.json.decode(record.value or b"", type=Letter)
                    done = self._resent.get(letter.reason, {}).get(record.partition, 0)
                    if letter.reason in self._reasons and record.offset >= done:
                        yield letter

    def send_back(self) -> Counter[str]:
        """Counts those that were sent, and the others by why they could not be."""
        outcomes = Counter[str]()

        def records() -> Iterator[dict[str, Any]]:
            for letter in self:
                value = self._value_to_send(letter)
                outcomes["sent" if isinstance(value, bytes) else value] += 1
                if isinstance(value, bytes):
                    key = None if letter.key_base64 is None else base64.b64decode(letter.key_base64)
                    place = {"topic": letter.topic, "partition": letter.partition}
                    yield {"key": key, "value": value, "timestamp_ms": letter.timestamp, **place}
            done = _Resent(self._topic_id, {each.partition: end for each, end in self._ends.items()})
            for reason in self._reasons:
                for key, entry in self._entries.put((RESENT, reason), done):
                    yield {"topic": self._settings.topic("state"), "partition": 0, "key": key, "value": entry}

        write_at_once(self._connection, records())
        return outcomes

    def _value_to_send(self, letter: Letter) -> bytes | str:
        """Or else why there is none. Of a message with many ticks, those that were taken must not count twice."""
        if not self._settings.is_input(letter.topic):
            return "not of this group's input"
        if letter.truncated or not letter.value:
            return "cut short" if letter.truncated else "empty"
        if letter.elements is None:
            return letter.value
        with suppress(*UNREADABLE, LookupError):
            message = msgspec.json.decode(letter.value[5:] if letter.value[0] == 0 else letter.value)
            listed = Path(self._settings.each or ".").find(message)
            if type(listed) is list:
                listed[:] = [listed[place] for place in letter.elements]
            if type(listed) is list or (type(listed) is dict and letter.elements == [0] and self._settings.each):
                return msgspec.json.encode(message)
        return "part of a message that cannot be cut"
