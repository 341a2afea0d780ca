"""A book as every source drives it: ticks and trades in, rows out. Each call takes all that it is given, or nothing."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from monitor.books.money import in_money
from monitor.books.past import MOST_RETURNS
from monitor.books.valuing import BookState, Valued
from monitor.clock import NO_TIME, describe_time
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.batch.checks import check_key
from monitor.engine.batch.rows import Rows
from monitor.engine.batch.ticks import Ticks
from monitor.engine.definitions.columns import column_name
from monitor.engine.definitions.plan import plan_for
from monitor.engine.lifecycle.adoption import hand_over_lessons
from monitor.engine.lifecycle.driving import new_stream
from monitor.errors import InputError, SettingsError, TickError
from monitor.settings.book import MOST_LEGS
from monitor.settings.monitor import Settings
from monitor.settings.values import nanoseconds
from monitor.storage import snapshot


def check_prices(prices: Floats) -> None:
    if (is_low := prices <= 0).any():
        position = int(is_low.argmax())
        raise TickError(position, f"the price {prices[position]:g} is not positive, so a book cannot use its return")


class Keeper:
    def __init__(self, key: str, settings: Settings, every: str | None) -> None:
        check_key(key)
        self.key, self.every, self.state = key, every, BookState(new_stream(plan_for(settings)))
        self.span = nanoseconds(every) if every else 0
        self.open_until = NO_TIME  # the end of the period whose prices are pending

    def hold(self, quantities: Mapping[str, float], multipliers: Mapping[str, float]) -> None:
        self.state.add_legs(self.newcomers([*quantities, *multipliers]))
        self.state.hold(quantities, multipliers)

    def trial(self, quantities: Mapping[str, float], multipliers: Mapping[str, float]) -> "Keeper":
        """The book as it would be. It is only for asking."""
        stream = self.state.stream
        other = Keeper(self.key, stream.plan.settings, self.every)
        other.state = self.state.trial(snapshot.load(snapshot.save("", stream))[1])
        other.hold(quantities, multipliers)
        return other

    def now(self) -> Rows:
        return self.rows_of([self.state.now()])

    def contributions(self, level: float) -> dict[str, float]:
        """By leg that is held. NaN for one that has had no price, and for all while there is no `cvar`."""
        state, column = self.state, column_name("cvar", level)
        plan, legs = state.stream.plan, state.legs
        if column not in plan.places:
            raise SettingsError(
                f"contributions are shares of {column}; add cvar to the measures, or {level} to the levels"
            )
        cvar = float(self.now().numbers[plan.places[column], 0])
        amounts = cvar * state.contributions() if cvar else np.zeros(len(legs))
        amounts[np.isnan(legs.price)] = np.nan
        return {legs.names[leg]: float(amounts[leg]) for leg in np.flatnonzero(legs.quantity).tolist()}

    def holdings(self, most: int = MOST_LEGS) -> list[dict[str, Any]]:
        """The legs that are held, those that matter most first. `share` is a leg's part in the expected shortfall."""
        state, legs = self.state, self.state.legs
        held = np.flatnonzero(legs.quantity)
        is_warm = len(held) and state.stream.window.admitted >= state.stream.warmup
        shares = np.where(np.isnan(legs.price), np.nan, state.contributions() if is_warm else np.nan)
        held = held[np.argsort(-np.abs(shares[held]), kind="stable")[:most]]
        numbers = {"quantity": legs.quantity, "multiplier": legs.multiplier, "price": legs.price, "share": shares}
        return [
            {"key": legs.names[leg]}
            | {name: own.item(leg) if math.isfinite(own[leg]) else None for name, own in numbers.items()}
            for leg in held.tolist()
        ]

    def take(self, ticks: Ticks, starts: Ints, closes: bool = False) -> Rows:
        """With no `every`, a valuation begins at each of `starts`, which are places among the ticks.

        With it, the last period stays open for more, unless this batch `closes` it.
        """
        self._check(ticks, starts)
        self.state.add_legs(self.newcomers(list(ticks.names)))
        legs = np.array([self.state.legs.places[name] for name in ticks.names], np.int64)[ticks.keys]
        valued = list(self._by_period(ticks, legs) if self.span else self._by_row(ticks, legs, starts))
        return self.rows_of(valued + list(self._close() if closes else ()))

    def value_at(self, time: int, prices: Mapping[str, float]) -> Valued:
        """For a source that has gathered sound prices. Those of new legs that there is no room for are left out."""
        legs = self.state.legs
        room = min(MOST_LEGS, MOST_RETURNS // self._most_rows(1)) - len(legs)
        self.state.add_legs([name for name in prices if name not in legs.places][: max(room, 0)])
        return self.state.value(np.array([prices.get(name, np.nan) for name in legs.names]), time)

    def under(self, settings: Settings, every: str | None) -> "Keeper":
        """The same book with other settings. Its returns are kept, unless they would span another time."""
        other, old = Keeper(self.key, settings, every), self.state
        new, legs = other.state, old.legs
        new.add_legs(legs.names)
        if other.span == self.span:
            new.legs, new.last_time, new.stream.clock = legs.copy(), old.last_time, old.stream.clock
            keeps_season = new.stream.seasonal and old.stream.seasonal
            factors = old.past.factors if keeps_season else np.ones(len(old.past))
            new.past.load(old.past.returns, factors, old.past.times, old.past.earlier)
        new.stream.ticks = old.stream.ticks
        other.hold(*(dict(zip(legs.names, each.tolist(), strict=True)) for each in (legs.quantity, legs.multiplier)))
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
            prices = np.full(len(self.state.legs), np.nan)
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
            _note_prices(self.state.legs.pending, legs[start:end], prices[start:end])

    def _close(self) -> Iterator[Valued]:
        legs = self.state.legs
        if not np.isnan(legs.pending).all():
            prices, legs.pending = legs.pending, np.full(len(legs), np.nan)
            yield self.state.value(prices, self.open_until)

    def _period_ends(self, times: Ints) -> Ints:
        return (times // self.span + 1) * self.span

    def newcomers(self, names: list[str], more_rows: int = 0) -> list[str]:
        """Raises if there is no room for them."""
        state = self.state
        new = [name for name in dict.fromkeys(names) if name not in state.legs.places]
        for name in new:
            check_key(name)
        legs, rows = len(state.legs) + len(new), self._most_rows(more_rows)
        if legs > MOST_LEGS:
            raise InputError(
                f"a book has at most {MOST_LEGS:,} legs, held or only priced, and this would make {legs:,}"
            )
        if legs * rows > MOST_RETURNS:
            raise InputError(
                f"{legs:,} legs over {rows:,} valuations are more than the {MOST_RETURNS:,} returns that a book "
                "keeps; shorten the window"
            )
        return new

    def _check(self, ticks: Ticks, starts: Ints) -> None:
        state, settings = self.state, self.state.stream.plan.settings
        is_priced = ~np.isnan(ticks.values)
        check_prices(ticks.values)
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
