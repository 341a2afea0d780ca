"""Books on a live feed, and the bookkeeping that keeps their stored copy whole and small.

A book's snapshot is written now and then. In between, each transaction adds its valuations and trades to a journal.
"""

import itertools
import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import msgspec
import numpy as np

from monitor.books import stored
from monitor.books.gathering import Close, Gatherer, Valuation, Waiting, closes_in
from monitor.books.keeper import Keeper
from monitor.books.valuing import Valued
from monitor.clock import NO_TIME, SECOND
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.ticks import Ticks
from monitor.errors import InputError, SettingsError
from monitor.settings.book import BookConfig
from monitor.settings.keyed import KeyedSettings
from monitor.settings.positions import Trade
from monitor.settings.values import nanoseconds, seconds
from monitor.storage.entries import BOOK, BOOK_JOURNAL, BOOK_WAITING, Change, Entries

log = logging.getLogger("monitor.books")

_LONGEST_JOURNAL, _WINDOWS_OF_HISTORY, _MOST_REMEMBERED_KEYS = 250, 3, 200_000
_MOST_TRADES_AHEAD, _MOST_LEGS_IN_A_MESSAGE = 1000, 200


class BookEntry(msgspec.Struct):
    snapshot: bytes
    listed: list[str]  # in its positions, if only as 0
    configured: Trade  # what the configuration said, so that a change to that shows


class LegFinder:
    """Which ticks a book wants."""

    def __init__(self, book: BookConfig, monitors: KeyedSettings) -> None:
        self._book, self._monitors, self._known = book, monitors, dict[str, bool]()

    def closes(self, ticks: Ticks, listed: Iterable[str] = ()) -> list[Close]:
        if len(self._known) > _MOST_REMEMBERED_KEYS:
            self._known = {}
        for name in set(ticks.names) - self._known.keys():
            self._known[name] = self._book.may_hold(name) and self._monitors[name].has_levels
        more = set(listed)
        is_leg = np.array([self._known[name] or name in more for name in ticks.names], bool)
        return closes_in(ticks, is_leg, nanoseconds(self._book.every or ""))


class Bypass:
    """Keeps prices of zero and below from the monitors of prices, where a book can use them."""

    def __init__(self, monitors: KeyedSettings) -> None:
        absolute = (key for book in monitors.books for key in book.absolute_keys)
        self._keys = {key for key in absolute if monitors[key].kind == "price"}

    def for_monitors(self, ticks: Ticks) -> Ticks:
        """Return the ticks with gaps in place of those prices."""
        if not self._keys:
            return ticks
        is_for_books = np.array([name in self._keys for name in ticks.names], bool)[ticks.keys] & (ticks.values <= 0)
        return Ticks(ticks.names, ticks.keys, np.where(is_for_books, np.nan, ticks.values), ticks.times)


class LiveBook:
    def __init__(self, config: BookConfig, keeper: Keeper, waiting: Waiting, now: float) -> None:
        self.config, self.keeper, self.listed = config, keeper, list[str]()
        self.gatherer = Gatherer(nanoseconds(config.every or ""), seconds(config.wait), waiting, now)
        self.journal: list[str] = []  # the labels of the stored entries
        self.steps, self.unstored = 0, list[Trade | Valuation]()
        self.needs_snapshot = self.has_changed = False

    def add(self, closes: Iterable[Close], now: float) -> None:
        self.gatherer.add(closes, now)
        self.has_changed = True

    def trade(self, trade: Trade, now: float) -> None:
        """Take a trade, now or when its time comes. If it cannot be valued this raises, and changes nothing."""
        self.keeper.check(trade)
        waiting, self.has_changed = self.gatherer.waiting, True
        if len(waiting.trades) >= _MOST_TRADES_AHEAD:
            raise InputError(f"{_MOST_TRADES_AHEAD:,} changes of positions already wait for their time")
        if trade.since == NO_TIME or trade.since < waiting.closed_until:
            # One that is older, and only waits for its valuation, must not undo this.
            since = now * SECOND if trade.since == NO_TIME else trade.since
            self.apply(trade)
            waiting.trades = [each for each in waiting.trades if each.since > since]
            self.unstored.append(trade)
        else:
            waiting.trades = sorted([*waiting.trades, trade], key=lambda each: each.since)

    def advance(
        self, now: float | None, on_progress: Callable[[], None] = lambda: None, with_holdings: bool = False
    ) -> Rows | None:
        """The rows of the valuations that are due, if any are."""
        valued = []
        for step in self.gatherer.due(self._awaited, now):
            try:
                for each in self.apply(step):
                    holdings = self.keeper.holdings(_MOST_LEGS_IN_A_MESSAGE) if with_holdings else None
                    valued.append(each._replace(remark=each.remark._replace(holdings=holdings)))
                self.unstored.append(step)
            except (InputError, SettingsError) as error:  # the book has changed since the trade was accepted
                log.error("a trade was dropped", extra={"book": self.config.name, "cause": str(error)})
            on_progress()
        return self.keeper.rows_of(valued) if valued else None

    def apply(self, step: Trade | Valuation) -> list[Valued]:
        self.steps += 1
        if isinstance(step, Valuation):
            return [self.keeper.value_at(step.time, step.prices)]
        self.keeper.hold(step)
        self.listed = list(dict.fromkeys([*step.quantities, *itertools.chain(*self._awaited(None))]))
        self.needs_snapshot |= bool(step.terms)  # its version keeps release 0.2.0 from passing over them
        return []

    def _awaited(self, trade: Trade | None) -> list[tuple[str, ...]]:
        positions = self.keeper.state.positions
        with suppress(SettingsError):  # that trade will be dropped
            if trade:
                positions = positions.after(trade)
        return positions.keys_wanted()


class LiveBooks:
    """Those of the configured books that have been met here. A transaction ends with `changes`."""

    def __init__(self, entries: Entries, monitors: KeyedSettings, now: float) -> None:
        self._entries, self._monitors = entries, monitors
        self._configs = {book.name: book for book in monitors.books}
        self.met: dict[str, LiveBook] = {}
        waiting, journal = (
            dict(entries.take(BOOK_WAITING, Waiting)),
            dict(entries.take(BOOK_JOURNAL, list[Trade | Valuation])),
        )
        for name, entry in entries.take(BOOK, BookEntry):
            if name in self._configs:
                own = {label: steps for label, steps in journal.items() if label.partition(":")[2] == name}
                self.met[name] = self._recovered(self._configs[name], entry, waiting.get(name, Waiting()), own, now)

    def open(self, name: str, history: Mapping[str, tuple[Floats, Ints]], now: float) -> LiveBook:
        """A new book starts from whatever history its legs have."""
        if name not in self.met:
            config = self._configs[name]
            book = LiveBook(config, Keeper(name, config.settings, config.every, config.accounts), Waiting(), now)
            self.met[name] = book
            book.apply(config.first_positions)
            book.needs_snapshot = True
            self._start_from(book, history)
        return self.met[name]

    def changes(self) -> list[Change]:
        changes, put = [], self._entries.put
        for name, book in self.met.items():
            if book.needs_snapshot or book.has_changed or book.unstored:
                changes += put((BOOK_WAITING, name), book.gatherer.waiting)
            if book.needs_snapshot or book.steps > _LONGEST_JOURNAL:
                changes += put(
                    (BOOK, name), BookEntry(stored.save(book.keeper), book.listed, book.config.first_positions)
                )
                changes += [change for label in book.journal for change in put((BOOK_JOURNAL, label), None)]
                book.journal, book.steps = [], 0
            elif book.unstored:
                book.journal.append(f"{len(book.journal):06}:{name}")
                changes += put((BOOK_JOURNAL, book.journal[-1]), book.unstored)
            book.unstored, book.needs_snapshot, book.has_changed = [], False, False
        return changes

    def _recovered(
        self,
        config: BookConfig,
        entry: BookEntry,
        waiting: Waiting,
        journal: Mapping[str, list[Trade | Valuation]],
        now: float,
    ) -> LiveBook:
        """The journal runs under the stored settings, and only then do today's take over."""
        book = LiveBook(config, stored.load(entry.snapshot), waiting, now)
        book.listed, book.journal = entry.listed, list(journal)
        for steps in journal.values():
            for step in steps:
                book.apply(step)
        keeper = book.keeper
        has_new_positions = entry.configured != config.first_positions
        if has_new_positions:
            keeper.forget_terms()  # the configuration has the last word on those too
        as_stored = keeper.state.stream.plan.spelled_out, keeper.span, keeper.state.positions.accounts
        if as_stored != (config.settings.spelled_out(), book.gatherer.span, config.accounts):
            book.keeper = keeper.under(config.settings, config.every, config.accounts)
            book.needs_snapshot = True
            log.info(
                "a book's settings changed", extra={"book": config.name, "valuations_kept": len(book.keeper.state.past)}
            )
            if keeper.span != book.gatherer.span:
                book.gatherer = Gatherer(book.gatherer.span, book.gatherer.wait, Waiting(trades=waiting.trades), now)
        if has_new_positions:
            book.apply(config.first_positions)
            book.needs_snapshot = True
            log.info("a book took the positions of its configuration", extra={"book": config.name})
        return book

    def _start_from(self, book: LiveBook, history: Mapping[str, tuple[Floats, Ints]]) -> None:
        legs = [(leg, *series) for leg, series in history.items() if book.config.may_hold(leg)]
        if not legs:
            return
        periods: dict[int, dict[str, float]] = {}
        span, settings = book.gatherer.span, book.config.settings
        for leg, time, price in LegFinder(book.config, self._monitors).closes(Ticks.of_series(legs)):
            periods.setdefault((time // span + 1) * span, {})[leg] = price
        ends = sorted(periods)[-_WINDOWS_OF_HISTORY * (settings.count or settings.duration // span + 1) :]
        for end in ends:
            book.apply(Valuation(end, periods[end]))
            book.gatherer.waiting.closed_until = end
        log.info("a book started from history", extra={"book": book.config.name, "valuations": len(ends)})
