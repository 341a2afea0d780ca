"""Settings that differ from key to key."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from monitor.errors import SettingsError
from monitor.settings.base import within
from monitor.settings.book import BookConfig
from monitor.settings.monitor import Settings
from monitor.settings.values import without_horizon


def matches(key: str, pattern: str) -> bool:
    """Match a key against shell wildcards, with letter case. A key that holds brackets still matches itself."""
    return key == pattern or fnmatchcase(key, pattern)


def covers(pattern: str, key: str) -> bool:
    """Match as `matches` does, but let a pattern for a key cover that key's horizons too."""
    return matches(key, pattern) or matches(without_horizon(key), pattern)


class KeyedSettings:
    """Common settings, and changes to them for the keys that match a pattern. The first match wins."""

    books: Sequence[BookConfig] = ()  # for a live source

    def __init__(self, common: Mapping[str, Any], by_pattern: Mapping[str, Any], place: str = "") -> None:
        self.common = Settings.of(common, place)
        self.by_pattern: dict[str, Settings] = {}
        for pattern, changes in by_pattern.items():
            here = within(place, f'keys."{pattern}"')
            if not isinstance(changes, Mapping):
                raise SettingsError(f"{here} must be a table of settings, not {changes!r}")
            self.by_pattern[pattern] = Settings.of({**common, **changes}, here)

    def is_like(self, other: "KeyedSettings") -> bool:
        """Tell whether another has the same settings, the same patterns in the same order, and the same books."""
        return (
            self.common == other.common
            and list(self.by_pattern.items()) == list(other.by_pattern.items())
            and list(self.books) == list(other.books)
        )

    def check_leg(self, key: str) -> None:
        if not self[key].has_levels or any(key == book.name for book in self.books):
            raise SettingsError(
                f"{key!r:.60} cannot be a leg: it needs the kind price, or differences, and no book's name"
            )

    def check_live_books(self) -> None:
        for book in self.books:
            for key in book.first_positions.quantities:
                self.check_leg(key)

    def calendar_of(self, key: str) -> str | None:
        """Return the name of a key's or a book's calendar, if it has one."""
        book = next((book for book in self.books if book.name == key), None)
        return (book.settings if book else self[key]).calendar

    def calendars(self) -> set[str]:
        every = [*self.every(), *(book.settings for book in self.books)]
        return {settings.calendar for settings in every if settings.calendar}

    def every(self) -> list[Settings]:
        return [self.common, *self.by_pattern.values()]

    def __getitem__(self, key: str) -> Settings:
        return next((found for pattern, found in self.by_pattern.items() if matches(key, pattern)), self.common)
