"""Each key's latest level, and its bad prints. An exchange rate is a key like any other, and no one holds anything.

A key's move is its simple return, or its plain change if it is absolute.
"""

import copy
from collections.abc import Sequence

import numpy as np

from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.engine.filters.volatility import LARGEST_MOVE
from monitor.engine.lifecycle.adjustment import Adjustment
from monitor.engine.loop.bad_prints import FEW_TICKS, FEWEST_MOVES, LEAST_RETURN, MOST_LEFT, WILD
from monitor.errors import SettingsError

_LARGEST_MOVE = 1e50
_DECAY = 0.94

# What is known of one key, and how it starts.
FIELDS = {
    "price": np.nan,  # at the last valuation
    "pending": np.nan,  # the latest price in the period that is open
    "listed_at": np.inf,  # how many rows of moves there had been by its first price
    "unchanged": 0.0,  # for so many valuations
    "variance": 0.0,  # of its steps
    "moves": 0.0,
    # A wild move that may yet be undone. It is told by the same rule as a single price's.
    "ticks_left": 0.0,
    "rows_in_doubt": 0.0,
    "price_before": np.nan,
    "way_out": 0.0,
    "price_before_the_books_doubt": np.nan,
}


class Factors:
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
        self.is_absolute: Flags = np.empty(0, bool)
        for field in FIELDS:
            setattr(self, field, np.empty(0))

    def __len__(self) -> int:
        return len(self.names)

    def add(self, names: Sequence[str]) -> None:
        self.names = [*self.names, *names]
        self.places = {name: place for place, name in enumerate(self.names)}
        self.is_absolute = np.pad(self.is_absolute, (0, len(names)))
        for field, start in FIELDS.items():
            setattr(self, field, np.append(getattr(self, field), np.full(len(names), start)))

    def copy(self) -> "Factors":
        other = copy.copy(self)
        for field in (*FIELDS, "is_absolute"):
            setattr(other, field, getattr(self, field).copy())
        return other

    def named(self, chosen: Flags) -> list[str]:
        return [self.names[place] for place in np.flatnonzero(chosen).tolist()]

    def moves_between(self, before: Floats, after: Floats) -> Floats:
        """Return each key's move from one level to another, or NaN where either is unknown."""
        with np.errstate(all="ignore"):
            moves = after / before - 1
        if self.is_absolute.any():
            moves = np.where(self.is_absolute, np.maximum(after - before, -_LARGEST_MOVE), moves)
        return np.asarray(np.minimum(moves, _LARGEST_MOVE), float)

    def compounded(self, rows: Floats) -> Floats:
        """Return what rows of moves come to together."""
        growth = np.prod(1 + rows * ~self.is_absolute, axis=0)
        return np.asarray(np.where(self.is_absolute, rows.sum(axis=0), growth - 1))

    def _steps(self, before: Floats, after: Floats) -> Floats:
        """Return the moves on a scale where up and down are alike: in logs, unless a key is absolute."""
        if not self.is_absolute.any():
            return np.asarray(np.log(after) - np.log(before))
        with np.errstate(all="ignore"):
            return np.where(self.is_absolute, after - before, np.log(after) - np.log(before))

    def other_kind_of_moves(self, place: int, moves: Floats) -> Floats:
        """Return a key's latest moves as absolute ones if they are relative, and the other way round."""
        price = self.price.item(place)
        if np.isnan(price):
            return moves
        if not self.is_absolute[place]:
            with np.errstate(all="ignore"):
                before = price / np.cumprod(1 + moves[::-1])[::-1]
            return np.clip(np.nan_to_num(before * moves), -_LARGEST_MOVE, _LARGEST_MOVE)
        before = price - np.cumsum(moves[::-1])[::-1]
        if before.min(initial=price) <= 1e-9 * np.abs(before).max(initial=0):  # zero, but for rounding
            raise SettingsError(
                f'{self.names[place]!r:.60} has been at zero or below, so hold it with moves = "absolute"'
            )
        return np.asarray(moves / before)

    def switch_kind_of_moves(self, place: int) -> None:
        self.is_absolute[place] = not self.is_absolute[place]
        self.ticks_left[place] = 0
        if self.variance[place]:
            self.variance[place] *= self.price[place] ** (2 if self.is_absolute[place] else -2)

    def requote(self, place: int, adjustment: Adjustment) -> None:
        """Put a key's prices as they are quoted after a split or a roll."""
        if self.is_absolute[place]:
            self.variance[place] /= adjustment.split**2
        else:
            adjustment.check_stays_positive(self.price.item(place))
            adjustment.check_stays_positive(self.pending.item(place))
        self.price[place] = adjustment.applied_to(self.price.item(place))
        self.pending[place] = adjustment.applied_to(self.pending.item(place))
        self.ticks_left[place] = 0

    def back_from_bad_prints(self, prices: Floats) -> Ints:
        """Return the keys whose new price undoes a wild move."""
        way_out = np.abs(self.way_out)
        before = np.where(self.ticks_left > 0, self.price_before, np.nan)
        has_returned = np.abs(self._steps(before, prices)) <= MOST_LEFT * way_out
        was_still_out = np.abs(self._steps(before, self.price)) >= LEAST_RETURN * way_out
        return np.flatnonzero(has_returned & was_still_out)

    def take_back(self, undone: Ints) -> None:
        self.price[undone] = self.price_before[undone]
        self.ticks_left[undone] = 0

    def move_to(self, prices: Floats, rows_so_far: int, watched: Flags) -> Floats:
        """Take new prices, and return each key's move. That is 0 where it has no new price, or had none before."""
        is_fresh = ~np.isnan(prices)
        latest = np.where(is_fresh, prices, self.price)
        moves = self.moves_between(self.price, latest)
        steps = self._steps(self.price, latest)
        is_unknown = np.isnan(moves)
        if is_unknown.any():
            moves[is_unknown] = 0
            steps[is_unknown] = 0
            self.listed_at[is_unknown & is_fresh] = rows_so_far
        self._watch(steps, is_fresh, watched)
        self.unchanged = np.where((steps != 0) | is_unknown, 0, self.unchanged + 1)
        self.price = latest
        return moves

    def _watch(self, steps: Floats, is_fresh: Flags, watched: Flags) -> None:
        """Open a doubt for each wild step of a watched key, and learn the keys' variances from the other steps."""
        squares = steps * steps
        is_wild = (squares > WILD**2 * self.variance) & (self.moves >= FEWEST_MOVES) & watched
        if self.ticks_left.any():
            was_doubted = self.ticks_left > 0
            self.ticks_left -= was_doubted & is_fresh
            self.rows_in_doubt += was_doubted
            # A far wilder move during a doubt is the likelier bad print.
            is_wild &= (self.ticks_left == 0) | (np.abs(steps) > 2 * np.abs(self.way_out))
            # The wild move was real after all, so the volatility now takes it in.
            is_real = was_doubted & (self.ticks_left == 0)
            squares = np.where(is_real, np.minimum(self.way_out**2, LARGEST_MOVE**2 * self.variance), squares)
        if is_wild.any():
            self.ticks_left[is_wild] = FEW_TICKS
            self.rows_in_doubt[is_wild] = 1
            self.price_before[is_wild] = self.price[is_wild]
            self.way_out[is_wild] = steps[is_wild]
        counts = (squares > 0) & (self.ticks_left == 0)
        self.moves += counts
        self.variance += counts * np.maximum(1 / np.maximum(self.moves, 1), 1 - _DECAY) * (squares - self.variance)
