"""Positions as users give them, checked. docs/books.md describes them."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, TypeAlias, get_args

import msgspec
from pydantic import AfterValidator, Field

from monitor.clock import NO_TIME
from monitor.errors import SettingsError
from monitor.settings.base import Model

MOST_LEGS = 5000
_LARGEST_AMOUNT = 1e20

Unit: TypeAlias = Literal["quantity", "money", "weight", "per_bp"]
Moves: TypeAlias = Literal["relative", "absolute"]
UNITS: tuple[Unit, ...] = get_args(Unit)
MOVES: tuple[Moves, ...] = get_args(Moves)
# Prices in these are in hundredths of another currency. Letter case matters: GBp is pence, and GBP is pounds.
_CENTS = {"GBX": "GBP", "GBp": "GBP", "ZAC": "ZAR", "ZAc": "ZAR", "ILA": "ILS"}


def currency_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3,5}", text):
        raise ValueError(f"must be a code such as USD, not {text!r:.60}")
    return text if text in _CENTS else text.upper()


def whole_currency(code: str) -> tuple[str, float]:
    """Return the currency that a code is counted in, and how much of that one unit is. For GBX it is GBP and 0.01."""
    return (_CENTS[code], 0.01) if code in _CENTS else (code, 1.0)


Currency: TypeAlias = Annotated[str, AfterValidator(currency_code)]


class Terms(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a leg's amount becomes money. All but the unit describe the instrument, and stay as they were if None."""

    unit: Unit = "quantity"
    currency: str | None = None
    moves: Moves | None = None
    proxy: str | None = None

    def over(self, earlier: "Terms") -> "Terms":
        """Return these terms, with the earlier ones where these say nothing."""
        return Terms(
            self.unit, self.currency or earlier.currency, self.moves or earlier.moves, self.proxy or earlier.proxy
        )


PLAIN = Terms()


class Trade(msgspec.Struct, tag=True):
    """All the positions of a book, from a time on. A leg that was given as a bare number has no `terms`."""

    quantities: dict[str, float]  # each leg's amount, in its unit
    multipliers: dict[str, float] = {}
    since: int = NO_TIME
    terms: dict[str, Terms] = {}


def last_of(trades: Sequence[Trade]) -> Trade:
    """Return the last of some trades, with all that it would inherit from the others."""
    last = trades[-1]
    multipliers: dict[str, float] = {}
    terms: dict[str, Terms] = {}
    for trade in trades:
        multipliers |= trade.multipliers
        terms |= {leg: own.over(terms.get(leg, PLAIN)) for leg, own in trade.terms.items()}
    for leg in terms.keys() - last.terms.keys():
        terms[leg] = PLAIN.over(terms[leg])
    return Trade(last.quantities, multipliers, last.since, terms)


class Accounts(Model):
    """What a book is counted in."""

    currency: Currency | None = None
    capital: float | None = Field(default=None, gt=0, lt=_LARGEST_AMOUNT)
    rates: dict[Annotated[str, Field(pattern="^[A-Z]{6,10}$")], str] = Field(default_factory=dict)

    def rate_keys(self, currency: str | None) -> list[tuple[str, bool]]:
        """Return the keys that would give a currency's rate, each with whether it must be turned over.

        There are none for the book's own currency.
        """
        if currency is None or self.currency is None:
            return []
        foreign, _ = whole_currency(currency)
        home, _ = whole_currency(self.currency)
        if foreign == home:
            return []
        pairs = [(foreign + home, False), (home + foreign, True)]
        named = [(self.rates[pair], is_inverse) for pair, is_inverse in pairs if pair in self.rates]
        return named or pairs

    def check(self, leg: str, terms: Terms) -> None:
        """Raise `SettingsError` unless a leg on these terms can be valued."""
        if terms.currency and self.currency is None:
            raise SettingsError(f"{leg!r:.60} is in {terms.currency}, so give the book a currency, such as USD")
        if terms.unit == "weight" and self.capital is None:
            raise SettingsError(f"{leg!r:.60} is a weight, so give the book its capital")
        if terms.unit in ("money", "weight") and terms.moves == "absolute":
            raise SettingsError(
                f"{leg!r:.60} has absolute moves, which need a quantity or per_bp, and not {terms.unit}"
            )
        if terms.proxy == leg:
            raise SettingsError(f"{leg!r:.60} cannot be its own proxy")
        if leg in dict(self.rate_keys(terms.currency)):
            raise SettingsError(
                f"{leg!r:.60} is the rate of its own currency. For cash, hold the key {terms.currency!r} instead"
            )


class _Position(Model):
    amount: Any
    multiplier: Any = None
    unit: Unit = "quantity"
    currency: Currency | None = None
    moves: Moves | None = None
    proxy: str | None = Field(None, min_length=1)

    def terms(self, leg: str) -> Terms:
        if self.unit == "per_bp" and self.moves == "relative":
            raise SettingsError(f"{leg!r:.60} is per_bp, and so its moves are absolute")
        if self.unit != "quantity" and self.multiplier not in (None, 1):
            raise SettingsError(f"{leg!r:.60} is in {self.unit}, and only a quantity has a multiplier")
        return Terms(self.unit, self.currency, "absolute" if self.unit == "per_bp" else self.moves, self.proxy)


def _items(given: Any, what: str) -> list[tuple[str, Any]]:
    if not hasattr(given, "items"):
        raise SettingsError(f"give each leg's {what} by its key, as in {{'WTI': 1000}}, not {given!r:.60}")
    if len(given) > MOST_LEGS:
        raise SettingsError(f"a book has at most {MOST_LEGS:,} legs, not {len(given):,}")
    return list(given.items())


def _amounts(items: Iterable[tuple[str, Any]], what: str) -> dict[str, float]:
    """Check quantities or multipliers, and return them as floats by key."""
    found = {}
    least = 0 if what == "multiplier" else -_LARGEST_AMOUNT
    for key, amount in items:
        if not isinstance(key, str) or key in found:
            raise SettingsError(f"each leg needs a text of its own as its key, which {key!r:.60} is not")
        is_number = type(amount) in (float, int) or (isinstance(amount, Real) and not isinstance(amount, bool))
        if not (is_number and least < amount < _LARGEST_AMOUNT):
            allowed = f"a number between {least:g} and {_LARGEST_AMOUNT:g}"
            raise SettingsError(f"the {what} of {key!r:.60} must be {allowed}, not {amount!r:.60}")
        found[key] = float(amount)
    return found


def _are_sound_floats(positions: Any) -> bool:
    """Tell quickly whether positions need no closer look, as those of most trades do not."""
    if type(positions) is not dict or len(positions) > MOST_LEGS:
        return False
    is_typed = set(map(type, positions)) == {str} and set(map(type, positions.values())) == {float}
    return is_typed and sum(map(abs, positions.values())) < _LARGEST_AMOUNT


def trade_of(positions: Any, multipliers: Any = None) -> Trade:
    """Check positions by key, each a number or a mapping with its `amount`, and any multipliers beside them."""
    sizes = {} if multipliers is None else dict(_items(multipliers, "multiplier"))
    if _are_sound_floats(positions):
        return Trade(dict(positions), _amounts(sizes.items(), "multiplier"))
    amounts = _items(positions, "quantity")
    terms = {}
    for place, (leg, given) in enumerate(amounts):
        if isinstance(given, Mapping):
            position = _Position.of(given, f"the position {leg!r:.60}")
            amounts[place] = leg, position.amount
            terms[leg] = position.terms(leg)
            if position.multiplier is not None:
                sizes[leg] = position.multiplier
    return Trade(_amounts(amounts, "quantity"), _amounts(sizes.items(), "multiplier"), terms=terms)


def nearest(key: str, known: Iterable[str]) -> str:
    """Return a question that names the known key most like this one, or nothing if none is like it."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(key.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[close[0]]!r:.60}?" if close else ""
