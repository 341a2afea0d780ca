"""Feeding history into a topic."""

import time as wall
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np
from kafka import errors

from monitor.clock import iso_text
from monitor.errors import BrokerError
from monitor.files.history import Piece
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.topics import create_missing

_MOST_UNCONFIRMED = 20_000  # the producer has no bound of its own
_CONFIRM_SECONDS = 60


def _nested(fields: dict[str, Any]) -> dict[str, Any]:
    message: dict[str, Any] = {}
    for path, value in fields.items():
        *parents, name = path.split(".")
        inner = message
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[name] = value
    return message


def publish(
    connection: Connection,
    topic: str,
    pieces: Sequence[Piece],
    rate: float | None,
    on_progress: Callable[[float], None],
) -> int:
    """Send every tick, oldest first, in the shape that a worker with these settings reads. Returns the count."""
    settings = connection.settings
    with connection.admin() as admin:
        create_missing(connection, admin, {topic: {}})
    owners = np.repeat(np.arange(len(pieces)), [len(piece.values) for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    times = np.concatenate([piece.lines if piece.times is None else piece.times for piece in pieces])
    paths = settings.key_field or "key", settings.time_field or "time", settings.value_field

    unconfirmed: deque[Any] = deque()
    producer, began, confirmed = None, wall.monotonic(), 0
    try:
        producer = connection.producer(compression_type="lz4")
        for sent, row in enumerate(np.argsort(times, kind="stable").tolist()):
            if rate:
                wall.sleep(max(began + sent / rate - wall.monotonic(), 0))
            piece = pieces[owners[row]]
            fields = piece.key, None if piece.times is None else iso_text(times[row]), float(values[row])
            message = msgspec.json.encode(_nested(dict(zip(paths, fields, strict=True))))
            unconfirmed.append(producer.send(topic, message, piece.key.encode()))
            while unconfirmed and (
                unconfirmed[0].is_done or len(unconfirmed) > _MOST_UNCONFIRMED or sent == len(values) - 1
            ):
                unconfirmed.popleft().get(_CONFIRM_SECONDS)
                confirmed += 1
            if rate or sent % 1000 == 0:
                on_progress(sent / len(values))
    except errors.KafkaError as error:
        raise BrokerError(
            f"{connection.explain(error)}. {confirmed:,} of {len(values):,} ticks were confirmed"
        ) from None
    finally:
        if producer:
            producer.close(timeout=0)
    return confirmed
