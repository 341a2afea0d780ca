"""What one transaction sends. docs/schemas/ has a JSON Schema for each message."""

import base64
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import msgspec

from monitor.engine.rows import Rows
from monitor.errors import Rejection
from monitor.settings.kafka import KafkaSettings
from monitor.stream.alerts import alert_fields_in
from monitor.stream.messages import estimate_message

DEAD_LETTER_VERSION = 1
# With a third more for base64, a dead letter stays under a broker's default limit of 1 MiB.
MOST_VALUE_BYTES, MOST_KEY_BYTES = 700_000, 4096

_encode = msgspec.json.Encoder().encode


def _base64(data: bytes | None, most: int) -> str | None:
    return None if data is None else base64.b64encode(data[:most]).decode()


@dataclass
class Outbox:
    settings: KafkaSettings
    # Each a topic, a value, a key, and a partition where that matters.
    records: list[tuple[str, bytes | None, bytes, int | None]] = field(default_factory=list)
    ticks: int = 0
    alerts: Counter[str] = field(default_factory=Counter)
    rejects: Counter[str] = field(default_factory=Counter)

    def add_alerts(self, rows: Rows) -> None:
        for alert in alert_fields_in(rows):
            self.records.append((self.settings.topic("alerts"), _encode(alert), alert["key"].encode(), None))
            self.alerts[alert["severity"]] += 1

    def add_estimate(self, rows: Rows, row: int, source: str) -> None:
        if message := estimate_message(rows, row):
            message["source"] = source
            self.records.append((self.settings.topic("estimates"), _encode(message), rows.key(row).encode(), None))

    def add_dead_letter(
        self, topic: str, partition: int, record: Any, rejection: Rejection, key: str | None = None
    ) -> None:
        message = {
            "version": DEAD_LETTER_VERSION,
            "reason": rejection.reason,
            "detail": rejection.detail.encode(errors="backslashreplace").decode(),
            "topic": topic,
            "partition": partition,
            "offset": record.offset,
            "key": key,
            "key_base64": _base64(record.key, MOST_KEY_BYTES),
            "value_base64": _base64(record.value, MOST_VALUE_BYTES),
            "truncated": len(record.key or b"") > MOST_KEY_BYTES or len(record.value or b"") > MOST_VALUE_BYTES,
        }
        self.records.append(
            (self.settings.topic("dead_letter"), _encode(message), f"{topic}:{partition}".encode(), None)
        )
        self.rejects[rejection.reason] += 1
