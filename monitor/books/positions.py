"""What a book holds, and what that comes to at given prices."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from monitor.books.exposure import Abroad, Exposure
from monitor.books.factors import Factors
from monitor.compiled.arrays import Flags, Floats
from monitor.engine.lifecycle.revaluation import sum_of
from monitor.errors import SettingsError
from monitor.settings.positions import PLAIN, Accounts, Terms, Trade, whole_currency

_BASIS_POINTS = 100  # in a move of 1 of a yield that is in per cent


class Positions:
    """Each leg's amount and terms, by key. It never changes; a trade makes another."""

    def __init__(self, accounts: Accounts, held: Trade | None = None) -> None:
        held = held or Trade({})
        self.accounts = accounts
        self.amounts = held.quantities
        self.multipliers = held.multipliers
        self.terms = held.terms  # also of legs that were held before, for when they are again
        for leg, terms in self.terms.items():
            if self.amounts.get(leg):
                accounts.check(leg, terms)
        self.absolute_keys: set[str] = set()
        if self.terms:
            self.absolute_keys = {key for key, is_absolute in self.kinds_of_moves.items() if is_absolute}

    def after(self, trade: Trade) -> "Positions":
        """Return the positions that a trade leaves. Raise `SettingsError` if they could not be valued."""
        terms = {}
        for leg, earlier in self.terms.items():
            is_bare = leg not in trade.terms and trade.quantities.get(leg)
            if is_bare and earlier.unit != "quantity" and self.amounts.get(leg):
                raise SettingsError(f"{leg!r:.60} is held in {earlier.unit}, so give its unit beside its new amount")
            terms[leg] = PLAIN.over(earlier)
        terms |= {leg: own.over(terms.get(leg, PLAIN)) for leg, own in trade.terms.items()}
        return Positions(self.accounts, Trade(trade.quantities, self.multipliers | trade.multipliers, terms=terms))

    def after_split(self, key: str, split: float) -> "Positions":
        """Return the positions once each unit of a key has become so many."""
        if key not in self.amounts or self.terms.get(key, PLAIN).unit in ("money", "weight"):
            return self
        amounts = self.amounts | {key: split * self.amounts[key]}
        return Positions(self.accounts, Trade(amounts, self.multipliers, terms=self.terms))

    def as_trade(self) -> Trade:
        return Trade(self.amounts, self.multipliers, terms=self.terms)

    def held_terms(self) -> dict[str, Terms]:
        return {leg: terms for leg, terms in self.terms.items() if self.amounts.get(leg)}

    def is_cash(self, leg: str) -> bool:
        return self.terms.get(leg, PLAIN).currency == leg

    def rates_wanted(self) -> list[tuple[str, ...]]:
        """Return, for each foreign currency that is held, the keys of which any one would give its rate."""
        choices = (tuple(dict(self.accounts.rate_keys(terms.currency))) for terms in self.held_terms().values())
        return list(filter(None, dict.fromkeys(choices)))

    def keys_wanted(self) -> list[tuple[str, ...]]:
        """Return all that must be priced: the legs that are held, their proxies, and their rates."""
        proxies = {leg: terms.proxy for leg, terms in self.held_terms().items() if terms.proxy}
        legs = [leg for leg, amount in self.amounts.items() if amount and not self.is_cash(leg)]
        return [(key,) for key in dict.fromkeys([*legs, *proxies.values()])] + self.rates_wanted()

    @cached_property
    def kinds_of_moves(self) -> dict[str, bool]:
        """For each key that plays a part, whether its moves must be absolute."""
        kinds = {leg: False for leg, amount in self.amounts.items() if amount}
        for leg, terms in self.terms.items():
            if terms.moves == "absolute":
                kinds[leg] = True
        wanted = [(terms.proxy, kinds[leg]) for leg, terms in self.held_terms().items() if terms.proxy]
        wanted += [(key, False) for keys in self.rates_wanted() for key in keys]
        for key, is_absolute in wanted:
            if kinds.setdefault(key, is_absolute) != is_absolute:
                raise SettingsError(
                    f"{key!r:.60} cannot have both kinds of moves. A proxy's are its leg's, and a rate's are relative"
                )
        return kinds

    def as_given(self) -> dict[str, Any]:
        """Return the legs that are held, as a user would give them."""
        given: dict[str, Any] = {leg: amount for leg, amount in self.amounts.items() if amount}
        for leg, terms in self.held_terms().items():
            stated = {name: getattr(terms, name) for name in terms.__struct_fields__}
            given[leg] = {"amount": given[leg]} | {name: value for name, value in stated.items() if value}
        return given


class _Currency(NamedTuple):
    legs: Flags
    size: float  # of its unit in the book's, but for the rate: pence are 0.01
    rates: list[tuple[int, bool]] | None  # the places that could give its rate; None if it needs none


class Holdings:
    """Positions that have been laid out with a place for each key. It must be made again when keys are added."""

    def __init__(self, positions: Positions, factors: Factors) -> None:
        self.positions = positions
        self._places = factors.places
        self._is_absolute = factors.is_absolute
        self.amounts = self._laid_out(positions.amounts, 0.0)
        self.multipliers = self._laid_out(positions.multipliers, 1.0)
        self._units = self.amounts * self.multipliers  # of the key, for a leg that is a quantity
        self._money = np.zeros(len(factors))
        self._per_point = np.zeros(len(factors))
        self.is_cash = np.zeros(len(factors), bool)
        self.proxies: list[tuple[int, int]] = []  # the places of a leg and of its proxy
        self._currencies: dict[str, _Currency] = {}
        held_terms = positions.held_terms()
        self._is_plain = not held_terms
        for leg, terms in held_terms.items():
            self._lay_out_terms(leg, terms)

    def _laid_out(self, numbers: dict[str, float], default: float) -> Floats:
        laid_out = np.full(len(self._places), default)
        laid_out[list(map(self._places.__getitem__, numbers))] = list(numbers.values())
        return laid_out

    def _lay_out_terms(self, leg: str, terms: Terms) -> None:
        place = self._places[leg]
        accounts = self.positions.accounts
        amount = self.amounts[place]
        if terms.unit != "quantity":
            self._units[place] = 0
        if terms.unit == "per_bp":
            self._per_point[place] = _BASIS_POINTS * amount
        elif terms.unit != "quantity":
            self._money[place] = amount * (accounts.capital or 0) if terms.unit == "weight" else amount
        self.is_cash[place] = self.positions.is_cash(leg)
        if terms.proxy:
            self.proxies.append((place, self._places[terms.proxy]))
        if terms.currency and terms.currency not in self._currencies:
            keys = accounts.rate_keys(terms.currency)
            rates = [(self._places[key], is_inverse) for key, is_inverse in keys if key in self._places]
            size = whole_currency(terms.currency)[1] / whole_currency(accounts.currency or "")[1]
            self._currencies[terms.currency] = _Currency(
                np.zeros(len(self._places), bool), size, rates if keys else None
            )
        if terms.currency:
            self._currencies[terms.currency].legs[place] = True

    def at(self, prices: Floats) -> Exposure:
        """Return the exposure at these prices. A leg that lacks one which it needs has none."""
        is_priced = ~np.isnan(prices)
        levels = np.where(is_priced, prices, 0.0)
        if self._is_plain:
            values = self._units * levels
            return Exposure(values, values, is_priced)

        levels[self.is_cash] = 1
        is_valued = is_priced | self.is_cash
        for leg, proxy in self.proxies:
            if is_priced[proxy] and not self._units[leg]:  # only a quantity needs a price of its own
                is_valued[leg] = True
        rates, abroad = self._rates(prices)
        is_valued &= rates > 0
        values = is_valued * (self._units * levels * rates + self._money)
        slopes = np.where(self._is_absolute, is_valued * (self._units + self._per_point) * rates, values)
        slopes[self.is_cash] = 0
        return Exposure(values, slopes, is_valued, abroad)

    def _rates(self, prices: Floats) -> tuple[Floats, tuple[Abroad, ...]]:
        """Return what a unit of each leg's currency is worth, or 0 if that is not known, and where the rates lie."""
        rates = np.ones(len(prices))
        abroad = []
        for currency in self._currencies.values():
            if currency.rates is None:
                rates[currency.legs] = currency.size
                continue
            rates[currency.legs] = 0
            for place, is_inverse in currency.rates:
                if prices[place] > 0:
                    rates[currency.legs] = currency.size * (1 / prices[place] if is_inverse else prices[place])
                    abroad.append(Abroad(currency.legs, place, is_inverse))
                    break
        return rates, tuple(abroad)

    def gain_between(self, before: Floats, after: Floats, moves: Floats) -> float:
        """Return the gain as prices make these moves, as a share of the gross before them."""
        exposure = self.at(before)
        if self._is_plain:  # it rounds as release 0.2.0 did
            return sum_of(np.nan_to_num(self._units * (after - before))) / (exposure.gross or 1)
        return exposure.gains(np.nan_to_num(moves)[np.newaxis]).item()

    def per_point(self, prices: Floats) -> Floats:
        """Return what each leg gains when the price of its key rises by 1."""
        by_amount = (self._units + self._per_point) * self._rates(prices)[0]
        return by_amount + np.divide(self._money, prices, out=np.zeros(len(prices)), where=prices > 0)
