"""How moves of keys become money. This is the one place with that formula, and it knows nothing of time.

Everything else asks an `Exposure` what rows of moves would gain. A position that is not linear would belong here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.compiled.arrays import Flags, Floats
from monitor.engine.lifecycle.revaluation import sum_of, weighted_sums


class Abroad(NamedTuple):
    """The legs that are in one foreign currency, and the place of its rate."""

    legs: Flags
    rate: int
    is_inverse: bool  # the key is the price of the book's currency in the foreign one

    def appreciation(self, moves: Floats) -> Floats:
        """Return how much the foreign currency gains in each row of moves."""
        own = moves[:, self.rate]
        return -own / (1 + own) if self.is_inverse else own


@dataclass(frozen=True)
class Exposure:
    """A book at one set of prices, in its own currency. Each array has a place for each key."""

    values: Floats
    slopes: Floats  # what a move of 1 in the leg's own key gains
    is_valued: Flags  # it has the prices that it needs
    abroad: tuple[Abroad, ...] = ()

    @cached_property
    def gross(self) -> float:
        """A measure of the book's size. If all its moves are relative, it is the sum of its legs' absolute values."""
        return sum_of(np.abs(np.where(self.slopes != 0, self.slopes, self.values) if self.abroad else self.slopes))

    @cached_property
    def weights(self) -> Floats:
        """What a small move of each key gains, rates included, as a share of the gross."""
        slopes = self.slopes.copy()
        for currency in self.abroad:
            value = sum_of(self.values[currency.legs])
            slopes[currency.rate] += -value if currency.is_inverse else value
        return slopes / (self.gross or 1)

    def gains(self, moves: Floats) -> Floats:
        """Return what each row of moves gains, as a share of the gross."""
        if not self.abroad:
            return weighted_sums(moves, self.weights)
        shares = self.slopes / (self.gross or 1)
        gains = weighted_sums(moves, shares)
        for currency in self.abroad:
            worth = sum_of(self.values[currency.legs]) / (self.gross or 1)
            gains += currency.appreciation(moves) * (worth + weighted_sums(moves, shares * currency.legs))
        return gains

    def gains_by_leg(self, moves: Floats) -> Floats:
        """Return what each leg gains in each row of moves, in money and with its currency's part."""
        return moves * self.slopes + self._gains_from_rates(moves)

    def summed_by_leg(self, moves: Floats, scales: Floats) -> Floats:
        """Return each leg's gains over all the rows, as a share of the gross. Each row counts by its scale."""
        scales = scales[:, np.newaxis]
        gross = self.gross or 1
        own = self.slopes / gross * (moves * scales).sum(axis=0)
        return np.asarray(own + (self._gains_from_rates(moves) * scales).sum(axis=0) / gross)

    def _gains_from_rates(self, moves: Floats) -> Floats:
        gains = np.zeros(moves.shape)
        for currency in self.abroad:
            worth = self.values[currency.legs] + moves[:, currency.legs] * self.slopes[currency.legs]
            gains[:, currency.legs] = currency.appreciation(moves)[:, np.newaxis] * worth
        return gains
