"""Running books over files of prices, with their positions changing as they did."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.books.keeper import Keeper, check_prices
from monitor.books.matching import check_keys
from monitor.books.positions import Positions
from monitor.clock import DAY, NO_TIME
from monitor.compiled.arrays import Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.ticks import Ticks
from monitor.errors import InputError
from monitor.files.history import History, Piece
from monitor.files.inputs import naming_the_row, open_histories
from monitor.files.positions import read_positions
from monitor.settings.book import BookConfig
from monitor.settings.config import Config
from monitor.settings.monitor import Settings
from monitor.settings.positions import Trade, nearest

_LONGEST_STRETCH = 2000
_MOST_STOPS = 200


@dataclass(frozen=True)
class BookHistory:
    config: BookConfig
    holdings: list[Trade]
    account: str  # of its positions' file
    ticks: Ticks  # oldest first
    moments: Ints  # of each tick: its time, or with none its line

    def stretches(self, settings: Settings | None = None) -> Iterator[tuple[Keeper, Rows, float]]:
        """Run the book a stretch at a time. Yield the book as it then stands, the rows, and the share done."""
        keeper = Keeper(self.config.name, settings or self.config.settings, self.config.every, self.config.accounts)
        ticks = self.ticks
        moments = (self.moments // keeper.span + 1) * keeper.span if keeper.span else self.moments
        starts = np.flatnonzero(np.diff(moments, prepend=moments[0] - 1))
        # A position holds from its time, so the first valuation after that has its gain or loss.
        firsts = np.searchsorted(moments[starts], [each.since for each in self.holdings], "right")
        changes = dict(zip(firsts.tolist(), self.holdings, strict=True))
        stride = min(math.ceil(len(starts) / _MOST_STOPS), _LONGEST_STRETCH)
        stops = sorted({*range(0, len(starts), stride), *changes, len(starts)})
        for first, last in itertools.pairwise(stops):
            if first in changes:
                keeper.hold(changes[first])
            own = slice(starts[first], starts[last] if last < len(starts) else None)
            some = Ticks(ticks.names, ticks.keys[own], ticks.values[own], ticks.times[own])
            yield keeper, keeper.take(some, starts[first:last] - starts[first], closes=True), last / len(starts)


class _Held(NamedTuple):
    """A book's positions over time, as they were read."""

    config: BookConfig
    trades: list[Trade]
    account: str
    positions: list[Positions]  # after each trade

    def keys_wanted(self) -> list[tuple[str, ...]]:
        return list(dict.fromkeys(keys for each in self.positions for keys in each.keys_wanted()))

    def absolute_keys(self) -> set[str]:
        return {key for each in self.positions for key in each.absolute_keys}


def _read_held(book: BookConfig, config: Config) -> _Held:
    trades = [book.written]
    account = ""
    if book.file:
        trades, account = read_positions(Path(book.file), config.reading, book)
        trades = [
            msgspec.structs.replace(each, multipliers=book.written.multipliers | each.multipliers) for each in trades
        ]
    positions = list(itertools.accumulate(trades, Positions.after, initial=Positions(book.accounts)))
    return _Held(book, trades, account, positions[1:])


def _checked(history: History, piece: Piece, must_be_positive: bool) -> Piece:
    with naming_the_row(history, [piece]):
        check_prices(piece.values, must_be_positive)
    return piece


def _with_prices(held: _Held, pieces: list[tuple[str, History, Piece]]) -> BookHistory:
    """Put the prices of a book's keys in the order of time. Refuse prices that cannot value it."""
    book = held.config
    holdings = held.trades
    known = dict.fromkeys(key for key, _, _ in pieces)
    warnings = dict.fromkeys(text for each in held.positions for text in check_keys(each, known))
    lacking = [
        leg for each in held.positions for leg, amount in each.amounts.items() if amount and leg not in each.terms
    ]
    lacking = sorted(set(lacking) - known.keys())
    if lacking:
        hint = nearest(lacking[0], known) or f" The keys are such as {', '.join(map(repr, list(known)[:8]))}"
        raise InputError(f"there are no prices for {', '.join(map(repr, lacking[:8]))}.{hint}")
    account = "\n".join(filter(None, [held.account, *(f"Warning: {text}" for text in warnings)]))

    wanted = {next((key for key in keys if key in known), None) for keys in held.keys_wanted()}
    absolute = held.absolute_keys()
    own = [(key, _checked(history, piece, key not in absolute)) for key, history, piece in pieces if key in wanted]
    if not own:
        raise InputError(f"the book {book.name!r} has no positions")
    needs_times = holdings[0].since != NO_TIME or book.every or any(piece.group for _, piece in own)
    if needs_times and any(piece.times is None for _, piece in own):
        raise InputError("the prices need times, unless they are the columns of one file and the positions are fixed")
    ticks = Ticks.of_series([(key, piece.values, piece.times) for key, piece in own])
    moments = np.concatenate([piece.lines if piece.times is None else piece.times for _, piece in own])
    is_intraday = bool((ticks.times % DAY).any()) and ticks.times[0] != NO_TIME
    if not book.every and is_intraday and len(np.unique(moments)) > 1.5 * max(len(piece.values) for _, piece in own):
        raise InputError(
            "the legs tick at different times; say how often to value the book, as with --every 1min or 1d"
        )
    order = np.argsort(moments, kind="stable")
    # A file of rates may go on for years after the legs' prices, and the book would seem to have no other risk.
    legs = {leg for trade in holdings for leg in trade.quantities}
    of_legs = np.array([name in legs for name in ticks.names])[ticks.keys]
    if of_legs.any():
        order = order[moments[order] <= moments[of_legs].max()]
    in_order = Ticks(ticks.names, ticks.keys[order], ticks.values[order], ticks.times[order])
    return BookHistory(book, holdings, account, in_order, moments[order])


@contextmanager
def open_books(paths: Sequence[Path], config: Config) -> Iterator[tuple[list[BookHistory], list[History]]]:
    """Read the books' positions and prices. A lone file with no key column has a column for each leg."""
    held = [_read_held(book, config) for book in config.books]
    keys = list(dict.fromkeys(key for each in held for choices in each.keys_wanted() for key in choices))
    absolute = {key for each in held for key in each.absolute_keys()}
    # Which of a rate's keys a file has is not known until it is read, and a leg with a proxy need not be there.
    has_choices = any(
        own.currency or own.proxy for each in held for trade in each.trades for own in trade.terms.values()
    )
    reading = config.reading
    has_no_selection = reading.key_column is None and not (reading.columns or reading.all_columns)
    is_wide = len(paths) == 1 and has_no_selection
    is_by_name = is_wide and not has_choices
    if is_wide:
        config.reading = reading.model_copy(update={"columns": tuple(keys)} if is_by_name else {"all_columns": True})

    def kind_of(key: str) -> tuple[str, bool]:
        """Say how to check a key's values. Only the prices that need returns must look like prices."""
        name = key if key in keys else key.rpartition(":")[2]
        if (absolute or has_choices) and (name in absolute or name not in keys):
            return ("pnl", True) if key or absolute else ("price", False)
        return "price", False

    with open_histories(paths, config, kind_of) as histories:
        if is_by_name and len(histories[0].selection.values) < len(keys):
            raise InputError(f"{histories[0].name}: two legs name the same column")
        pieces = [
            (keys[piece.column] if is_by_name else piece.key, each, piece)
            for each in histories
            for piece in each.whole()
        ]
        yield [_with_prices(each, _under_plain_names(pieces, keys)) for each in held], histories


def _under_plain_names(pieces: list[tuple[str, History, Piece]], keys: list[str]) -> list[tuple[str, History, Piece]]:
    """Call a column of one of several files by its own name, if a book does so and no other column has that name."""
    names = [key if key in keys else key.removeprefix(f"{history.prefix}:") for key, history, _ in pieces]
    counts = Counter(names)
    return [
        (name if counts[name] == 1 else key, history, piece)
        for name, (key, history, piece) in zip(names, pieces, strict=True)
    ]
