"""Feeding history into a topic."""

import time as wall
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from kafka import errors

from monitor.clock import iso_text
from monitor.errors import BrokerError
from monitor.files.history import Piece
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import create_missing
from monitor.settings.kafka import KafkaSettings

_MOST_UNCONFIRMED = 20_000  # the producer has no bound of its own
_CONFIRM_SECONDS = 60
_TICKS_PER_REPORT = 1000  # of progress, at full speed


def publish(
    connection: Connection,
    topic: str,
    pieces: Sequence[Piece],
    rate: float | None,
    on_progress: Callable[[float], None],
) -> int:
    """Send every tick, oldest first, in the shape that a worker with these settings reads. Returns the count.

    `rate` is in ticks a second; without it they go at full speed. `on_progress` gets the share that has been sent.
    """
    with connection.admin() as admin:
        create_missing(connection, admin, {topic: {}})
    total = sum(len(piece.values) for piece in pieces)
    unconfirmed: deque[Any] = deque()
    confirmed = 0
    began = wall.monotonic()
    producer = None
    try:
        producer = connection.producer(compression_type="lz4")
        for number, (key, message) in enumerate(_records(pieces, connection.settings)):
            if rate:
                due = began + number / rate
                wall.sleep(max(due - wall.monotonic(), 0))
            unconfirmed.append(producer.send(topic, message, key))

            # Confirm the sends that are done. Wait for more if too many are open, and for all after the last.
            is_last = number == total - 1
            most_left_open = 0 if is_last else _MOST_UNCONFIRMED
            while unconfirmed and (unconfirmed[0].is_done or len(unconfirmed) > most_left_open):
                unconfirmed.popleft().get(_CONFIRM_SECONDS)
                confirmed += 1
            if rate or number % _TICKS_PER_REPORT == 0:
                on_progress(number / total)
    except errors.KafkaError as error:
        raise BrokerError(f"{connection.explain(error)}. {confirmed:,} of {total:,} ticks were confirmed") from None
    finally:
        if producer:
            producer.close(timeout=0)
    return confirmed


def _records(pieces: Sequence[Piece], settings: KafkaSettings) -> Iterator[tuple[bytes, bytes]]:
    """Yield a record's key and value for each tick of all the pieces, oldest first."""
    piece_numbers = np.repeat(np.arange(len(pieces)), [len(piece.values) for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    # A piece without times is ordered by its lines in the file.
    times = np.concatenate([piece.lines if piece.times is None else piece.times for piece in pieces])
    key_path = settings.key_field or "key"
    time_path = settings.time_field or "time"
    for row in np.argsort(times, kind="stable").tolist():
        piece = pieces[piece_numbers[row]]
        time = None if piece.times is None else iso_text(times[row])
        fields = {key_path: piece.key, time_path: time, settings.value_field: float(values[row])}
        yield piece.key.encode(), msgspec.json.encode(_nested(fields))


def _nested(fields: dict[str, Any]) -> dict[str, Any]:
    """Return a message with each value at its dotted path, so that `{"a.b": 1}` gives `{"a": {"b": 1}}`."""
    message: dict[str, Any] = {}
    for path, value in fields.items():
        *parents, name = path.split(".")
        inner = message
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[name] = value
    return message
