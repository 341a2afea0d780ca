"""A book as bytes, and back. docs/formats.md describes the format."""

from typing import Any

import msgspec
import numpy as np

from monitor.books.factors import FIELDS
from monitor.books.keeper import Keeper
from monitor.books.positions import Positions
from monitor.compiled.arrays import Floats
from monitor.errors import SnapshotError
from monitor.settings.positions import Accounts, Terms, Trade
from monitor.storage import snapshot
from monitor.storage.envelope import seal, unseal

MAGIC = b"TRMb"
VERSION = 2
_VERSION_OF_PLAIN_BOOKS = 1  # which release 0.2.0 can still take over


class Contents(msgspec.Struct):
    stream: bytes  # a monitor's snapshot, under the book's key
    every: str | None
    open_until: int
    last_time: int
    rows_in_doubt: int
    earlier: int
    names: list[str]
    legs: dict[str, bytes]  # arrays with a place for each name
    returns: bytes  # the moves
    factors: bytes  # of the time of day
    times: bytes
    # Since version 2.
    accounts: dict[str, Any] = {}
    terms: dict[str, Terms] = {}
    absolute: list[str] = []


def save(book: Keeper) -> bytes:
    state = book.state
    past = state.past
    arrays = {field: getattr(state.factors, field) for field in FIELDS}
    arrays |= {"quantity": state.holdings.amounts, "multiplier": state.holdings.multipliers}
    arrays |= {"valued_at": state.valued_at, "absent": state.absent}
    contents = Contents(
        snapshot.save(book.key, state.stream),
        book.every,
        book.open_until,
        state.last_time,
        state.rows_in_doubt,
        past.earlier,
        state.factors.names,
        {field: values.astype("<f8").tobytes() for field, values in arrays.items()},
        past.moves.astype("<f8").tobytes(),
        past.seasons.astype("<f8").tobytes(),
        past.times.astype("<i8").tobytes(),
        state.positions.accounts.model_dump(exclude_defaults=True),
        state.positions.terms,
        state.factors.named(state.factors.is_absolute),
    )
    is_plain = not (contents.accounts or contents.terms or contents.absolute)
    return seal(MAGIC, _VERSION_OF_PLAIN_BOOKS if is_plain else VERSION, contents)


def _floats(data: bytes, *shape: int) -> Floats:
    return np.frombuffer(data, "<f8").astype(float).reshape(shape)


def load(data: bytes) -> Keeper:
    contents = unseal(data, MAGIC, VERSION, Contents, "a book")
    try:
        return _rebuild(contents)
    except SnapshotError:
        raise
    except (KeyError, ValueError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from None


def _rebuild(contents: Contents) -> Keeper:
    key, stream = snapshot.load(contents.stream)
    accounts = Accounts.of(contents.accounts)
    book = Keeper(key, stream.plan.settings, contents.every, accounts)
    book.open_until = contents.open_until
    state = book.state
    stream.accrues = state.stream.accrues
    state.stream = stream
    state.last_time = contents.last_time
    state.rows_in_doubt = contents.rows_in_doubt

    names = contents.names
    arrays = {field: _floats(data, len(names)) for field, data in contents.legs.items()}
    state.add_keys(names)
    for field in FIELDS:
        setattr(state.factors, field, arrays[field])
    state.factors.is_absolute[[state.factors.places[name] for name in contents.absolute]] = True
    state.valued_at = arrays["valued_at"]
    state.absent = arrays["absent"] > 0
    times = np.frombuffer(contents.times, "<i8")
    moves = _floats(contents.returns, len(times), len(names))
    state.past.load(moves, _floats(contents.factors, len(times)), times, contents.earlier)

    amounts = {name: amount for name, amount in zip(names, arrays["quantity"].tolist(), strict=True) if amount}
    multipliers = {name: size for name, size in zip(names, arrays["multiplier"].tolist(), strict=True) if size != 1}
    state.lay_out(Positions(accounts, Trade(amounts, multipliers, terms=contents.terms)))
    return book
