"""What one transaction sends. docs/schemas/ has a JSON Schema for each message."""

import base64
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from monitor.engine.batch.rows import Rows
from monitor.feeds.arrivals import Rejected
from monitor.interface.alerts import alert_fields_in
from monitor.interface.messages import estimate_message
from monitor.settings.kafka import KafkaSettings

DEAD_LETTER_VERSION = 1
USUAL_RECORD_BYTES = 1_000_000  # under a broker's default limit
MOST_VALUE_BYTES, MOST_KEY_BYTES = 700_000, 4096
_MOST_LISTED = 10_000
_OVERHEAD_BYTES = 600  # the other fields' names, the record's key and its batch's header

_encode = msgspec.json.Encoder().encode


def _base64(data: bytes | None, most: int) -> str | None:
    return None if data is None else base64.b64encode(data[:most]).decode()


@dataclass
class Outgoing:
    settings: KafkaSettings
    letter_bytes: int = USUAL_RECORD_BYTES  # the most that the dead-letter topic takes
    # Each a topic, a value, a key, and a partition where that matters.
    records: list[tuple[str, bytes | None, bytes, int | None]] = field(default_factory=list)
    ticks: int = 0
    passed_over: int = 0
    alerts: Counter[str] = field(default_factory=Counter)
    rejects: Counter[str] = field(default_factory=Counter)

    def absorb(self, other: "Outgoing") -> None:
        self.records += other.records
        self.ticks, self.passed_over = self.ticks + other.ticks, self.passed_over + other.passed_over
        self.alerts.update(other.alerts)
        self.rejects.update(other.rejects)

    def add_alerts(self, rows: Rows) -> None:
        for alert in alert_fields_in(rows):
            self.records.append((self.settings.topic("alerts"), _encode(alert), alert["key"].encode(), None))
            self.alerts[alert["severity"]] += 1

    def add_estimate(self, rows: Rows, row: int, source: str) -> None:
        if message := estimate_message(rows, row):
            message["source"] = source
            self.records.append((self.settings.topic("estimates"), _encode(message), rows.key(row).encode(), None))

    def add_for_book(self, book: str, message: bytes) -> None:
        self.records.append((self.settings.topic("books"), message, book.encode(), None))

    def add_dead_letters(self, topic: str, partition: int, rejected: Iterable[Rejected]) -> None:
        """One for each record and reason, however many of its ticks that covers."""
        alike: dict[object, list[Rejected]] = {}
        for each in rejected:
            alike.setdefault(
                len(alike) if each.element is None else (each.record.offset, each.rejection.reason), []
            ).append(each)
            self.rejects[each.rejection.reason] += 1
        for own in alike.values():
            letter = _dead_letter(topic, partition, own, self.letter_bytes)
            self.records.append((self.settings.topic("dead_letter"), letter, f"{topic}:{partition}".encode(), None))


def _dead_letter(topic: str, partition: int, own: list[Rejected], most_bytes: int) -> bytes:
    record, rejection, key, element = own[0]
    message = {
        "version": DEAD_LETTER_VERSION,
        "reason": rejection.reason,
        "detail": rejection.detail.encode(errors="backslashreplace").decode(),
        "topic": topic,
        "partition": partition,
        "offset": record.offset,
        "timestamp": stamp if (stamp := getattr(record, "timestamp", -1)) >= 0 else None,
        "key": key,
        "elements": None if element is None else [each.element for each in own[: min(_MOST_LISTED, most_bytes // 50)]],
    }
    # Base64 takes a third more.
    room = max(most_bytes - len(_encode(message)) - _OVERHEAD_BYTES, 0) * 3 // 4
    key_room = min(MOST_KEY_BYTES, room // 2)
    value_room = min(MOST_VALUE_BYTES, room - min(len(record.key or b""), key_room))
    is_cut = len(record.key or b"") > key_room or len(record.value or b"") > value_room
    parts = {"key_base64": _base64(record.key, key_room), "value_base64": _base64(record.value, value_room)}
    return _encode(message | parts | {"truncated": is_cut or len(own) > len(message["elements"] or own)})
