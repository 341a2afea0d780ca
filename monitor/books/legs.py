"""The legs' last prices, and their bad prints, which are told by the same rule as a single price's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.engine.filters.volatility import LARGEST_MOVE
from monitor.engine.loop.bad_prints import FEW_TICKS, FEWEST_MOVES, LEAST_RETURN, MOST_LEFT, WILD

_LARGEST_RETURN, _DECAY = 1e50, 0.94

# What is known of one leg, and how it starts.
FIELDS = {
    "quantity": 0.0,
    "multiplier": 1.0,
    "price": np.nan,  # at the last valuation
    "pending": np.nan,  # the latest price in the period that is open
    "listed_at": np.inf,  # how many rows of returns there had been by its first price
    "unchanged": 0.0,  # for so many valuations
    "variance": 0.0,  # of its log returns
    "moves": 0.0,
    # A wild move that may yet be undone.
    "ticks_left": 0.0,
    "rows_in_doubt": 0.0,
    "price_before": np.nan,
    "way_out": 0.0,
    "price_before_the_books_doubt": np.nan,
}


class Legs:
    quantity: Floats
    multiplier: Floats
    price: Floats
    pending: Floats
    listed_at: Floats
    unchanged: Floats
    variance: Floats
    moves: Floats
    ticks_left: Floats
    rows_in_doubt: Floats
    price_before: Floats
    way_out: Floats
    price_before_the_books_doubt: Floats

    def __init__(self) -> None:
        self.names: list[str] = []
        self.places: dict[str, int] = {}
        for field in FIELDS:
            setattr(self, field, np.empty(0))

    def __len__(self) -> int:
        return len(self.names)

    def add(self, names: Sequence[str]) -> None:
        self.names = [*self.names, *names]
        self.places = {name: place for place, name in enumerate(self.names)}
        for field, start in FIELDS.items():
            setattr(self, field, np.append(getattr(self, field), np.full(len(names), start)))

    def copy(self) -> "Legs":
        other = Legs()
        arrays: dict[str, Any] = {field: getattr(self, field).copy() for field in FIELDS}
        vars(other).update(vars(self) | arrays)
        return other

    def exposures(self) -> Floats:
        """In money. A leg that has had no price yet has none."""
        return self.quantity * self.multiplier * np.where(np.isnan(self.price), 0.0, self.price)

    def back_from_bad_prints(self, prices: Floats) -> Ints:
        """The legs whose new price undoes a wild move."""
        doubted = np.flatnonzero(self.ticks_left)
        before, way_out = np.log(self.price_before[doubted]), np.abs(self.way_out[doubted])
        has_returned = np.abs(np.log(prices[doubted]) - before) <= MOST_LEFT * way_out
        was_still_out = np.abs(np.log(self.price[doubted]) - before) >= LEAST_RETURN * way_out
        return np.asarray(doubted[has_returned & was_still_out])

    def take_back(self, undone: Ints) -> None:
        self.price[undone], self.ticks_left[undone] = self.price_before[undone], 0

    def move_to(self, prices: Floats, rows_so_far: int, watched: Flags) -> Floats:
        """Returns each leg's simple return: 0 where it has no new price, or had none before."""
        is_fresh = ~np.isnan(prices)
        latest = np.where(is_fresh, prices, self.price)
        with np.errstate(over="ignore"):
            returns = np.minimum(latest / self.price - 1, _LARGEST_RETURN)
        moves = np.log(latest) - np.log(self.price)
        if (is_unknown := np.isnan(returns)).any():
            returns[is_unknown] = moves[is_unknown] = 0
            self.listed_at[is_unknown & is_fresh] = rows_so_far
        self._watch(moves, is_fresh, watched)
        self.unchanged = np.where((moves != 0) | is_unknown, 0, self.unchanged + 1)
        self.price = latest
        return np.asarray(returns)

    def _watch(self, moves: Floats, is_fresh: Flags, watched: Flags) -> None:
        squares, is_known = moves * moves, self.moves >= FEWEST_MOVES
        is_wild = (squares > WILD**2 * self.variance) & is_known & watched
        if self.ticks_left.any():
            was_doubted = self.ticks_left > 0
            self.ticks_left -= was_doubted & is_fresh
            self.rows_in_doubt += was_doubted
            # A far wilder move during a doubt is the likelier bad print.
            is_wild &= (self.ticks_left == 0) | (np.abs(moves) > 2 * np.abs(self.way_out))
            # The wild move was real after all, so the volatility now takes it in.
            is_real = was_doubted & (self.ticks_left == 0)
            squares = np.where(is_real, np.minimum(self.way_out**2, LARGEST_MOVE**2 * self.variance), squares)
        if is_wild.any():
            self.ticks_left[is_wild], self.rows_in_doubt[is_wild] = FEW_TICKS, 1
            self.price_before[is_wild], self.way_out[is_wild] = self.price[is_wild], moves[is_wild]
        counts = (squares > 0) & (self.ticks_left == 0)
        self.moves += counts
        self.variance += counts * np.maximum(1 / np.maximum(self.moves, 1), 1 - _DECAY) * (squares - self.variance)
