"""A book's positions and settings. docs/books.md describes them."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from numbers import Real
from typing import Annotated, Any

from monitor.errors import SettingsError
from monitor.settings.base import Duration, Model, Several, within
from monitor.settings.monitor import Settings
from monitor.settings.values import TICK

MOST_LEGS = 5000
_LARGEST_AMOUNT = 1e20
# What the book's own stream takes: the change in its value.
_OF_THE_STREAM = {"kind": "pnl", "differences": True, "tail": "lower"}
_ONLY = {"kind": "price", "differences": False, "tail": "lower", "drift": False, "horizons": (TICK,)}
_WHY = {
    "tail": "a book watches its own losses; for a short position, give a negative quantity",
    "horizons": "a book has one clock, which every sets",
    "drift": "a book's returns do not drift",
}


def amounts(given: Any, what: str) -> dict[str, float]:
    """Check a table of quantities or multipliers, and return it as floats by key."""
    if not hasattr(given, "items"):
        raise SettingsError(f"give each leg's {what} by its key, as in {{'WTI': 1000}}, not {given!r:.60}")
    if len(given) > MOST_LEGS:
        raise SettingsError(f"a book has at most {MOST_LEGS:,} legs, not {len(given):,}")
    found = {}
    least = 0 if what == "multiplier" else -_LARGEST_AMOUNT
    for key, amount in given.items():
        if not isinstance(key, str) or key in found:
            raise SettingsError(f"each leg needs a text of its own as its key, which {key!r:.60} is not")
        is_number = type(amount) in (float, int) or (isinstance(amount, Real) and not isinstance(amount, bool))
        if not (is_number and least < amount < _LARGEST_AMOUNT):
            allowed = f"a number between {least:g} and {_LARGEST_AMOUNT:g}"
            raise SettingsError(f"the {what} of {key!r:.60} must be {allowed}, not {amount!r:.60}")
        found[key] = float(amount)
    return found


def stream_settings(given: Mapping[str, Any], place: str = "") -> Settings:
    """Return the settings of a book's stream, from those that a user gave the book."""
    as_given = Settings.of({"kind": "price", **given}, place)
    for name, only in _ONLY.items():
        if getattr(as_given, name) not in (only, None):
            why = _WHY.get(name, "a book takes prices")
            raise SettingsError(within(place, f"{name} cannot be {given[name]!r}: {why}"))
    return Settings.of({**given, **_OF_THE_STREAM}, place)


def as_a_user_would_give(settings: Settings) -> dict[str, Any]:
    """Spell out a book's settings, without those that are the same for every book."""
    return {name: value for name, value in settings.spelled_out().items() if name not in _ONLY}


class BookClock(Model):
    every: Duration | None = None


class _Own(BookClock):
    wait: Duration = "1min"
    legs: Annotated[tuple[str, ...], Several] = ()


class BookConfig:
    """A table [books.NAME]. It inherits the settings that a book can have."""

    def __init__(self, name: str, written: Any, common: Mapping[str, Any], place: str) -> None:
        place = within(place, f"[books.{name}]")
        if not isinstance(written, Mapping) or "positions" not in written:
            raise SettingsError(f"{place} needs positions: a table of quantities, or the name of a file")
        own = dict(written)
        self.name = name
        positions = own.pop("positions")
        multipliers = own.pop("multipliers", {})
        try:
            self.positions = positions if isinstance(positions, str) else amounts(positions, "quantity")
            self.multipliers = amounts(multipliers, "multiplier")
        except SettingsError as error:
            raise SettingsError(f"{place}: {error}") from None
        found = _Own.of({key: own.pop(key) for key in _Own.model_fields if key in own}, place)
        self.every = found.every
        self.wait = found.wait
        self.patterns = found.legs
        self.place = place
        self.settings = stream_settings({key: value for key, value in common.items() if key not in _ONLY} | own, place)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BookConfig) and vars(self) == vars(other)

    def may_hold(self, key: str) -> bool:
        return key in self.first_positions or any(fnmatchcase(key, pattern) for pattern in self.patterns)

    @property
    def first_positions(self) -> dict[str, float]:
        """The positions that a live book starts with."""
        if isinstance(self.positions, str) or not self.every:
            raise SettingsError(f'{self.place}: a live book needs every, such as "1min", and its positions as a table')
        return self.positions
