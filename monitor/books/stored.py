"""A book as bytes, and back. docs/formats.md describes the format."""

import msgspec
import numpy as np

from monitor.books.keeper import Keeper
from monitor.books.legs import FIELDS
from monitor.compiled.arrays import Floats
from monitor.errors import SnapshotError
from monitor.storage import snapshot
from monitor.storage.envelope import seal, unseal

MAGIC, VERSION = b"TRMb", 1


class Contents(msgspec.Struct):
    stream: bytes  # a monitor's snapshot, under the book's key
    every: str | None
    open_until: int
    last_time: int
    rows_in_doubt: int
    earlier: int
    names: list[str]
    legs: dict[str, bytes]
    returns: bytes
    factors: bytes
    times: bytes


def save(book: Keeper) -> bytes:
    state, past = book.state, book.state.past
    legs = {field: getattr(state.legs, field) for field in FIELDS} | {
        "valued_at": state.valued_at,
        "absent": state.absent,
    }
    contents = Contents(
        snapshot.save(book.key, state.stream),
        book.every,
        book.open_until,
        state.last_time,
        state.rows_in_doubt,
        past.earlier,
        state.legs.names,
        {field: values.astype("<f8").tobytes() for field, values in legs.items()},
        past.returns.astype("<f8").tobytes(),
        past.factors.astype("<f8").tobytes(),
        past.times.astype("<i8").tobytes(),
    )
    return seal(MAGIC, VERSION, contents)


def _floats(data: bytes, *shape: int) -> Floats:
    return np.frombuffer(data, "<f8").astype(float).reshape(shape)


def load(data: bytes) -> Keeper:
    contents = unseal(data, MAGIC, VERSION, Contents, "a book")
    key, stream = snapshot.load(contents.stream)
    try:
        book = Keeper(key, stream.plan.settings, contents.every)
        state, width, times = book.state, len(contents.names), np.frombuffer(contents.times, "<i8")
        state.add_legs(contents.names)
        for field in FIELDS:
            setattr(state.legs, field, _floats(contents.legs[field], width))
        state.valued_at, state.absent = (
            _floats(contents.legs["valued_at"], width),
            _floats(contents.legs["absent"], width) > 0,
        )
        returns, factors = _floats(contents.returns, len(times), width), _floats(contents.factors, len(times))
        state.past.load(returns, factors, times, contents.earlier)
    except (KeyError, ValueError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from None
    stream.accrues = state.stream.accrues
    state.stream, state.last_time, state.rows_in_doubt = stream, contents.last_time, contents.rows_in_doubt
    book.open_until = contents.open_until
    return book
