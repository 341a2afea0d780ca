"""What passes through the topic of books: the legs' closes, and trades. docs/formats.md describes them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from monitor.books.gathering import Close
from monitor.clock import NO_TIME
from monitor.decoding.fields import time_from
from monitor.decoding.framing import UNREADABLE
from monitor.errors import NewerFormat, Rejection, SettingsError
from monitor.settings.keyed import KeyedSettings
from monitor.settings.positions import Trade, trade_of

VERSION = 2
_PLAIN_VERSION = 1  # with no terms, and no price of zero or below; release 0.2.0 can read it
_CLOSES_AT_ONCE = 2000  # under a broker's default limit, even with the longest keys


class BookMessage(msgspec.Struct, omit_defaults=True):
    """A record of the topic of books: some closes of one book's legs, or a trade."""

    version: int
    book: str
    closes: list[Close] = []
    trade: Trade | None = None


class _Positions(msgspec.Struct, forbid_unknown_fields=True):
    """A record of the topic of positions. Unknown fields are refused, or a misspelt `time` would pass for none."""

    positions: dict[str, Any]
    book: str | None = None
    multipliers: dict[str, Any] = {}
    time: int | float | str | None = None


def with_closes(book: str, closes: Sequence[Close]) -> Iterator[bytes]:
    """Yield as many messages as it takes to carry these closes."""
    for start in range(0, len(closes), _CLOSES_AT_ONCE):
        part = list(closes[start : start + _CLOSES_AT_ONCE])
        is_plain = all(close.price > 0 for close in part)
        yield msgspec.msgpack.encode(BookMessage(_PLAIN_VERSION if is_plain else VERSION, book, part))


def from_positions(record: Any, monitors: KeyedSettings) -> tuple[str, bytes]:
    """Return the book that a record of positions is for, and the message that carries its trade.

    Raises `Rejection` unless the record is sound.
    """
    try:
        given = msgspec.json.decode(record.value or b"", type=_Positions)
        record_key = record.key or b""
        name = given.book or record_key.decode()
        trade = trade_of(given.positions, given.multipliers)
        _check_legs(name, trade, monitors)
    except UNREADABLE as error:
        raise Rejection("unreadable", f"cannot read these positions: {error!s:.200}") from None
    except SettingsError as error:
        raise Rejection("bad_value", str(error)) from None
    trade.since = NO_TIME if given.time is None else time_from(given.time)
    return name, msgspec.msgpack.encode(BookMessage(VERSION if trade.terms else _PLAIN_VERSION, name, trade=trade))


def _check_legs(name: str, trade: Trade, monitors: KeyedSettings) -> None:
    """Raise `Rejection` or `SettingsError` unless there is a book of this name that may hold the trade's legs."""
    book = next((book for book in monitors.books if book.name == name), None)
    if book is None:
        raise Rejection("bad_key", f"there is no book {name!r:.60}; name one in the field book, or as the key")
    for leg in trade.quantities:
        monitors.check_leg(leg)
        if not book.may_hold(leg):
            raise Rejection("bad_key", f"{leg!r:.60} is not among the positions or the legs of [books.{name}]")
    for leg, terms in trade.terms.items():
        book.accounts.check(leg, terms)
        for keys in (list(dict(book.accounts.rate_keys(terms.currency))), [terms.proxy] if terms.proxy else []):
            if keys and not any(map(book.may_hold, keys)):
                raise Rejection("bad_key", f"{leg!r:.60} needs {keys[0]!r:.60}; add that to the legs of [books.{name}]")


def read(record: Any) -> BookMessage:
    """Return the message in a record of the topic of books. Raises `Rejection` if no worker can have written it."""
    try:
        message = msgspec.msgpack.decode(record.value or b"", type=BookMessage)
    except UNREADABLE as error:
        raise Rejection("unreadable", f"no worker wrote this: {error!s:.200}") from None
    if message.version > VERSION:
        raise NewerFormat("a newer release wrote to the topic of books; upgrade tail-risk-monitor")
    lowest = 0 if message.version == _PLAIN_VERSION else -math.inf
    if not all(lowest < close.price < math.inf for close in message.closes):
        raise Rejection("bad_value", "no worker wrote this: a price is not positive, or is no number")
    return message
