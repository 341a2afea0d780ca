"""A book as every source drives it: ticks and trades in, rows out. Each call takes all that it is given, or nothing."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from monitor.books.money import in_money
from monitor.books.past import MOST_MOVES
from monitor.books.positions import Positions
from monitor.books.valuing import BookState, Valued
from monitor.clock import NO_TIME, describe_time
from monitor.compiled.arrays import Flags, Floats, Ints
from monitor.engine.batch.checks import check_key
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.ticks import Ticks
from monitor.engine.definitions.columns import column_name
from monitor.engine.definitions.plan import plan_for
from monitor.engine.lifecycle.adjustment import Adjustment
from monitor.engine.lifecycle.adoption import hand_over_lessons
from monitor.engine.lifecycle.driving import new_stream
from monitor.errors import InputError, SettingsError, TickError
from monitor.settings.monitor import Settings
from monitor.settings.positions import MOST_LEGS, PLAIN, Accounts, Trade, nearest
from monitor.settings.values import nanoseconds
from monitor.storage import snapshot


def check_prices(prices: Floats, must_be_positive: Flags | bool = True) -> None:
    is_too_low = (prices <= 0) & must_be_positive
    if is_too_low.any():
        position = int(is_too_low.argmax())
        advice = 'If it is right, hold the leg with moves = "absolute"'
        raise TickError(position, f"the price {prices[position]:g} is not positive, so it has no return. {advice}")


class Keeper:
    def __init__(self, key: str, settings: Settings, every: str | None, accounts: Accounts) -> None:
        check_key(key)
        self.key = key
        self.every = every
        self.state = BookState(new_stream(plan_for(settings)), Positions(accounts))
        self.span = nanoseconds(every) if every else 0
        self.open_until = NO_TIME  # the end of the period whose prices are pending

    def check(self, trade: Trade) -> tuple[Positions, list[str]]:
        """Return the positions that a trade would leave and the keys that it would add, or raise."""
        positions = self.state.positions.after(trade)
        proxies = [terms.proxy for terms in positions.terms.values() if terms.proxy]
        return positions, self.newcomers([*trade.quantities, *trade.multipliers, *trade.terms, *proxies])

    def hold(self, trade: Trade) -> None:
        self.state.hold(*self.check(trade))

    def adjust(self, key: str, adjustment: Adjustment) -> None:
        """Take a split or a roll of a key. If this raises, nothing has changed."""
        factors = self.state.factors
        if key not in factors.places:
            raise InputError(f"the book knows no key {key!r:.60}.{nearest(str(key), factors.names)}")
        self.state.adjust(factors.places[key], adjustment)

    def forget_terms(self) -> None:
        """Drop the legs that have terms, and those terms, ready for positions that must inherit none."""
        positions = self.state.positions
        if positions.terms:
            plain = {leg: amount for leg, amount in positions.amounts.items() if leg not in positions.terms}
            self.state.hold(Positions(positions.accounts, Trade(plain, positions.multipliers)), [])

    def trial(self, trade: Trade) -> "Keeper":
        """Return the book as it would be after a trade. It is only for asking."""
        other = copy.copy(self)
        _, stream = snapshot.load(snapshot.save("", self.state.stream))
        other.state = self.state.trial(stream)
        other.hold(trade)
        return other

    def now(self) -> Rows:
        return self.rows_of([self.state.now()])

    def contributions(self, level: float) -> dict[str, float]:
        """Return each held leg's part in `cvar`. It is NaN if the leg cannot be valued, or there is no `cvar`."""
        state = self.state
        plan = state.stream.plan
        column = column_name("cvar", level)
        if column not in plan.places:
            raise SettingsError(
                f"contributions are shares of {column}; add cvar to the measures, or {level} to the levels"
            )
        cvar = float(self.now().numbers[plan.places[column], 0])
        parts = cvar * state.contributions() if cvar else np.zeros(len(state.factors))
        parts[~state.exposure.is_valued] = np.nan
        is_held = state.holdings.amounts != 0
        return dict(zip(state.factors.named(is_held), parts[is_held].tolist(), strict=True))

    def holdings(self, most: int = MOST_LEGS) -> list[dict[str, Any]]:
        """Describe the legs that are held, those that matter most first. `share` is a leg's part in the shortfall."""
        state = self.state
        prices = state.factors.price
        held = np.flatnonzero(state.holdings.amounts)
        is_warm = len(held) and state.stream.window.admitted >= state.stream.warmup
        shares = np.where(state.exposure.is_valued, state.contributions() if is_warm else np.nan, np.nan)
        numbers = {
            "quantity": state.holdings.amounts,
            "multiplier": state.holdings.multipliers,
            "price": prices,
            "share": shares,
            "value": np.where(state.exposure.is_valued, state.exposure.values, np.nan),
            "per_point": state.holdings.per_point(prices),
        }
        described = []
        for place in held[np.argsort(-np.abs(shares[held]), kind="stable")[:most]].tolist():
            key = state.factors.names[place]
            terms = state.positions.terms.get(key, PLAIN)
            figures = {name: own.item(place) if math.isfinite(own[place]) else None for name, own in numbers.items()}
            described.append({"key": key, **figures, "unit": terms.unit, "currency": terms.currency})
        return described

    def take(self, ticks: Ticks, starts: Ints, closes: bool = False) -> Rows:
        """With no `every`, a valuation begins at each of `starts`, which are places among the ticks.

        With it, the last period stays open for more, unless this batch `closes` it.
        """
        self._check(ticks, starts)
        self.state.add_keys(self.newcomers(list(ticks.names)))
        legs = np.array([self.state.factors.places[name] for name in ticks.names], np.int64)[ticks.keys]
        valued = list(self._by_period(ticks, legs) if self.span else self._by_row(ticks, legs, starts))
        return self.rows_of(valued + list(self._close() if closes else ()))

    def value_at(self, time: int, prices: Mapping[str, float]) -> Valued:
        """Make a valuation for a live source. It leaves out new keys that there is no room for, and unusable prices."""
        factors = self.state.factors
        room = min(MOST_LEGS, MOST_MOVES // self._most_rows(1)) - len(factors)
        self.state.add_keys([name for name in prices if name not in factors.places][: max(room, 0)])
        levels = np.array([prices.get(name, np.nan) for name in factors.names])
        return self.state.value(self._usable(levels), time)

    def _usable(self, prices: Floats) -> Floats:
        """Drop the prices that are not positive where a return is needed."""
        is_low = prices <= 0
        if is_low.any():
            return np.where(is_low & self._need_returns(self.state.factors.names), np.nan, prices)
        return prices

    def _need_returns(self, keys: Sequence[str]) -> Flags:
        kinds = self.state.positions.kinds_of_moves
        return np.array([not kinds.get(key, True) for key in keys], bool)

    def under(self, settings: Settings, every: str | None, accounts: Accounts) -> "Keeper":
        """Return the same book with other settings. Its moves are kept, unless they would span another time."""
        other = Keeper(self.key, settings, every, accounts)
        old = self.state
        new = other.state
        new.add_keys(old.factors.names)
        if other.span == self.span:
            new.factors = old.factors.copy()
            new.last_time = old.last_time
            new.stream.clock = old.stream.clock
            keeps_season = new.stream.seasonal and old.stream.seasonal
            seasons = old.past.seasons if keeps_season else np.ones(len(old.past))
            new.past.load(old.past.moves, seasons, old.past.times, old.past.earlier)
        new.stream.ticks = old.stream.ticks
        other.hold(old.positions.as_trade())
        if other.span == self.span:
            hand_over_lessons(old.stream, new.stream)
            new.stream.unsettled = True
        return other

    def _most_rows(self, more: int) -> int:
        settings = self.state.stream.plan.settings
        return settings.count or (settings.duration // self.span + 1 if self.span else len(self.state.past) + more)

    def rows_of(self, valued: list[Valued]) -> Rows:
        return in_money(self.key, self.state.stream.plan, valued)

    def _by_row(self, ticks: Ticks, legs: Ints, starts: Ints) -> Iterator[Valued]:
        for start, end in itertools.pairwise([*starts.tolist(), len(ticks)]):
            prices = np.full(len(self.state.factors), np.nan)
            _note_prices(prices, legs[start:end], ticks.values[start:end])
            yield self.state.value(prices, int(ticks.times[start]))

    def _by_period(self, ticks: Ticks, legs: Ints) -> Iterator[Valued]:
        is_priced = ~np.isnan(ticks.values)
        legs, prices, ends = legs[is_priced], ticks.values[is_priced], self._period_ends(ticks.times[is_priced])
        starts = np.flatnonzero(np.diff(ends, prepend=ends[:1] - 1))
        for start, end in itertools.pairwise([*starts.tolist(), len(ends)]):
            if ends[start] > self.open_until:
                yield from self._close()
            self.open_until = int(ends[start])
            _note_prices(self.state.factors.pending, legs[start:end], prices[start:end])

    def _close(self) -> Iterator[Valued]:
        factors = self.state.factors
        prices = factors.pending
        if not np.isnan(prices).all():
            factors.pending = np.full(len(factors), np.nan)
            yield self.state.value(self._usable(prices), self.open_until)

    def _period_ends(self, times: Ints) -> Ints:
        return (times // self.span + 1) * self.span

    def newcomers(self, names: list[str], more_rows: int = 0) -> list[str]:
        """Return the names that are new to the book. Raise `InputError` if there is no room for them."""
        state = self.state
        new = list(dict.fromkeys(itertools.filterfalse(state.factors.places.__contains__, names)))
        for name in new:
            check_key(name)
        legs, rows = len(state.factors) + len(new), self._most_rows(more_rows)
        if legs > MOST_LEGS:
            raise InputError(
                f"a book has at most {MOST_LEGS:,} legs, held or only priced, and this would make {legs:,}"
            )
        if legs * rows > MOST_MOVES:
            raise InputError(
                f"{legs:,} legs over {rows:,} valuations are more than the {MOST_MOVES:,} returns that a book "
                "keeps; shorten the window"
            )
        return new

    def _check(self, ticks: Ticks, starts: Ints) -> None:
        state, settings = self.state, self.state.stream.plan.settings
        is_priced = ~np.isnan(ticks.values)
        check_prices(ticks.values, self._need_returns(ticks.names)[ticks.keys])
        is_timed = ticks.times != NO_TIME
        if (self.span or settings.needs_times) and not is_timed.all():
            raise TickError(int(is_timed.argmin()), "every, a duration as the window and a once_in rule need times")
        places = np.flatnonzero(is_timed & is_priced if self.span else is_timed)
        moments = self._period_ends(ticks.times[places]) if self.span else ticks.times[places]
        earlier = np.concatenate([[max(self.open_until, state.last_time + bool(self.span))], moments[:-1]])
        if len(places) and (is_late := moments < earlier).any():
            position = int(places[is_late.argmax()])
            when = describe_time(int(ticks.times[position]))
            raise TickError(position, f"the time {when} is in a valuation that has passed; give ticks oldest first")
        if settings.duration and len(moments):
            distinct = np.unique(moments) if self.span else ticks.times[starts]
            every_time = np.concatenate([state.past.times, distinct])
            held = np.arange(len(every_time)) - np.searchsorted(every_time, every_time - settings.duration)
            self.newcomers(list(ticks.names), int(held.max()) - len(state.past))


def _note_prices(prices: Floats, legs: Ints, latest: Floats) -> None:
    """A leg's last price wins."""
    is_priced = ~np.isnan(latest)
    prices[legs[is_priced]] = latest[is_priced]
