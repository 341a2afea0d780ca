"""What one transaction sends. docs/schemas/ has a JSON Schema for each message."""

import base64
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from monitor.decoding.arrivals import Rejected
from monitor.engine.batch.rows import Rows
from monitor.interface.alerts import alert_fields_in
from monitor.interface.messages import estimate_message
from monitor.settings.kafka import KafkaSettings
from monitor.storage.entries import Change

DEAD_LETTER_VERSION = 1
USUAL_RECORD_BYTES = 1_000_000  # under a broker's default limit

# The most that a dead letter shows of what was rejected.
_MOST_VALUE_BYTES = 700_000
_MOST_KEY_BYTES = 4096
_MOST_LISTED_ELEMENTS = 10_000
_LETTER_BYTES_AN_ELEMENT = 50  # a small letter lists fewer elements, to leave room for the record's bytes
_OVERHEAD_BYTES = 600  # the other fields' names, the record's key and its batch's header

# A topic, a value, a key, and a partition where that matters. It is a plain tuple since one is made for each message.
OutgoingRecord = tuple[str, bytes | None, bytes, int | None]

_encode = msgspec.json.Encoder().encode


@dataclass
class Outgoing:
    """The records that a transaction is to send, with counts for the metrics once it has been committed."""

    settings: KafkaSettings
    letter_bytes: int = USUAL_RECORD_BYTES  # the most that the dead-letter topic takes
    records: list[OutgoingRecord] = field(default_factory=list)
    ticks: int = 0
    passed_over: int = 0
    alerts: Counter[str] = field(default_factory=Counter)  # by severity
    rejects: Counter[str] = field(default_factory=Counter)  # by reason

    def absorb(self, other: "Outgoing") -> None:
        """Add the records of `other` after these, and its counts to these."""
        self.records += other.records
        self.ticks += other.ticks
        self.passed_over += other.passed_over
        self.alerts.update(other.alerts)
        self.rejects.update(other.rejects)

    def add_alerts(self, rows: Rows) -> None:
        topic = self.settings.topic("alerts")
        for alert in alert_fields_in(rows):
            self.records.append((topic, _encode(alert), alert["key"].encode(), None))
            self.alerts[alert["severity"]] += 1

    def add_estimate(self, rows: Rows, row: int, source: str) -> None:
        """Add one row's estimates, if it has any. `source` names the input partition."""
        message = estimate_message(rows, row)
        if message:
            message["source"] = source
            self.records.append((self.settings.topic("estimates"), _encode(message), rows.key(row).encode(), None))

    def add_for_book(self, book: str, message: bytes) -> None:
        """Add a message for the topic of books. Its key is the book's name, so one partition gets all of a book's."""
        self.records.append((self.settings.topic("books"), message, book.encode(), None))

    def add_state(self, changes: Iterable[Change], state_partition: int) -> None:
        """Add changes to the stored state, for one partition of the state topic."""
        topic = self.settings.topic("state")
        self.records += [(topic, value, key, state_partition) for key, value in changes]

    def add_dead_letters(self, topic: str, partition: int, rejected: Iterable[Rejected]) -> None:
        """Add dead letters for what was rejected on one input partition."""
        letter_topic = self.settings.topic("dead_letter")
        key = f"{topic}:{partition}".encode()
        for group in _grouped_for_letters(rejected):
            letter = _dead_letter(topic, partition, group, self.letter_bytes)
            self.records.append((letter_topic, letter, key, None))
            self.rejects[group[0].rejection.reason] += len(group)


def _grouped_for_letters(rejected: Iterable[Rejected]) -> list[list[Rejected]]:
    """Group rejections into those that share a dead letter, and keep them in order.

    A whole record has a letter to itself. The elements of one record's list share a letter for each reason.
    """
    groups: list[list[Rejected]] = []
    groups_of_elements: dict[tuple[int, str], list[Rejected]] = {}
    for reject in rejected:
        if reject.element is None:
            groups.append([reject])
            continue
        offset_and_reason = (reject.record.offset, reject.rejection.reason)
        group = groups_of_elements.setdefault(offset_and_reason, [])
        if not group:
            groups.append(group)
        group.append(reject)
    return groups


def _dead_letter(topic: str, partition: int, group: list[Rejected], most_bytes: int) -> bytes:
    """Return the dead letter for a group of rejections, cut to fit in `most_bytes`. The first speaks for them all."""
    record, rejection, key, first_element = group[0]
    timestamp = getattr(record, "timestamp", -1)  # a record that was held back has none
    elements = None
    omits_elements = False
    if first_element is not None:
        most_listed = min(_MOST_LISTED_ELEMENTS, most_bytes // _LETTER_BYTES_AN_ELEMENT)
        elements = [reject.element for reject in group[:most_listed]]
        omits_elements = len(group) > most_listed
    letter = {
        "version": DEAD_LETTER_VERSION,
        "reason": rejection.reason,
        "detail": rejection.detail.encode(errors="backslashreplace").decode(),
        "topic": topic,
        "partition": partition,
        "offset": record.offset,
        "timestamp": timestamp if timestamp >= 0 else None,
        "key": key,
        "elements": elements,
    }

    # The record's own bytes get the room that is left, and its key at most half of that.
    bytes_left = max(most_bytes - len(_encode(letter)) - _OVERHEAD_BYTES, 0)
    room = bytes_left * 3 // 4  # base64 takes a third more
    key_size = len(record.key or b"")
    value_size = len(record.value or b"")
    key_room = min(_MOST_KEY_BYTES, room // 2)
    value_room = min(_MOST_VALUE_BYTES, room - min(key_size, key_room))
    letter["key_base64"] = _base64(record.key, key_room)
    letter["value_base64"] = _base64(record.value, value_room)
    letter["truncated"] = key_size > key_room or value_size > value_room or omits_elements
    return _encode(letter)


def _base64(data: bytes | None, most_bytes: int) -> str | None:
    """Return the first `most_bytes` of the data in base64. None stays None."""
    if data is None:
        return None
    return base64.b64encode(data[:most_bytes]).decode()
