"""Running books over files of prices, with their positions changing as they did."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.books.keeper import Keeper, check_prices
from monitor.clock import DAY, NO_TIME
from monitor.compiled.arrays import Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.ticks import Ticks
from monitor.errors import InputError
from monitor.files.history import History, Piece
from monitor.files.inputs import naming_the_row, open_histories
from monitor.files.positions import Holding, read_positions
from monitor.settings.book import BookConfig
from monitor.settings.config import Config
from monitor.settings.monitor import Settings

_LONGEST_STRETCH = 2000
_MOST_STOPS = 200


@dataclass(frozen=True)
class BookHistory:
    config: BookConfig
    holdings: list[Holding]
    account: str  # of its positions' file
    ticks: Ticks  # oldest first
    moments: Ints  # of each tick: its time, or with none its line

    def stretches(self, settings: Settings | None = None) -> Iterator[tuple[Keeper, Rows, float]]:
        """Run the book a stretch at a time. Yield the book as it then stands, the rows, and the share done."""
        keeper = Keeper(self.config.name, settings or self.config.settings, self.config.every)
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
                keeper.hold(changes[first].quantities, self.config.multipliers | changes[first].multipliers)
            own = slice(starts[first], starts[last] if last < len(starts) else None)
            some = Ticks(ticks.names, ticks.keys[own], ticks.values[own], ticks.times[own])
            yield keeper, keeper.take(some, starts[first:last] - starts[first], closes=True), last / len(starts)


def _holdings(book: BookConfig, config: Config) -> tuple[list[Holding], str]:
    if isinstance(book.positions, str):
        return read_positions(Path(book.positions), config.reading)
    return [Holding(NO_TIME, book.positions, {})], ""


def _legs(holdings: Sequence[Holding]) -> list[str]:
    return list(dict.fromkeys(leg for each in holdings for leg, quantity in each.quantities.items() if quantity))


def _checked(history: History, piece: Piece) -> Piece:
    with naming_the_row(history, [piece]):
        check_prices(piece.values)
    return piece


def _with_prices(
    book: BookConfig, holdings: list[Holding], account: str, pieces: list[tuple[str, History, Piece]]
) -> BookHistory:
    """Put the prices of a book's legs in the order of time. Refuse prices that cannot value it."""
    legs = set(_legs(holdings))
    own = [(key, _checked(history, piece)) for key, history, piece in pieces if key in legs]
    lacking = sorted(legs - {key for key, _ in own})
    if lacking:
        known = ", ".join(map(repr, list(dict.fromkeys(key for key, _, _ in pieces))[:8]))
        raise InputError(f"there are no prices for {', '.join(map(repr, lacking[:8]))}; the keys are such as {known}")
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
    in_order = Ticks(ticks.names, ticks.keys[order], ticks.values[order], ticks.times[order])
    return BookHistory(book, holdings, account, in_order, moments[order])


@contextmanager
def open_books(paths: Sequence[Path], config: Config) -> Iterator[tuple[list[BookHistory], list[History]]]:
    """Read the books' positions and prices. A lone file with no key column has a column for each leg."""
    held = [_holdings(book, config) for book in config.books]
    legs = _legs([each for holdings, _ in held for each in holdings])
    reading = config.reading
    is_wide = len(paths) == 1 and reading.key_column is None and not (reading.columns or reading.all_columns)
    if is_wide:
        config.reading = reading.model_copy(update={"columns": tuple(legs)})
    with open_histories(paths, config, lambda _: ("price", False)) as histories:
        if is_wide and len(histories[0].selection.values) < len(legs):
            raise InputError(f"{histories[0].name}: two legs name the same column")
        pieces = [
            (legs[piece.column] if is_wide else piece.key, each, piece) for each in histories for piece in each.whole()
        ]
        yield [_with_prices(book, *own, pieces) for book, own in zip(config.books, held, strict=True)], histories
