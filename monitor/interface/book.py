"""The monitor of a portfolio."""

import warnings
from collections.abc import Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.books import stored, stress
from monitor.books.keeper import Keeper
from monitor.books.matching import check_keys, unused_multipliers
from monitor.engine.batch.rows import Rows
from monitor.engine.lifecycle.adjustment import Adjustment
from monitor.errors import DataWarning, InputError
from monitor.frames.foreign import as_pandas
from monitor.interface import inputs
from monitor.interface.alerts import alerts_in
from monitor.interface.results import Reading, Replay, last_reading, table
from monitor.settings.book import BookClock, as_a_user_would_give, stream_settings
from monitor.settings.positions import Accounts, Trade, trade_of

Amounts: TypeAlias = Mapping[str, float] | pd.Series
Held: TypeAlias = Mapping[str, float | Mapping[str, Any]] | pd.Series
_MOST_WARNINGS = 5


class Book:
    """The tail risk of a portfolio, in money, and each leg's part in it.

    `positions` gives a quantity for each key, negative if short. A position may instead be a mapping with its `amount`,
    and any of `unit`, `multiplier`, `currency`, `moves` and `proxy`. docs/books.md describes those and the other
    arguments. Positions are linear.

    >>> moves = np.random.default_rng(1).standard_t(4, (1500, 2)) @ [[0.01, 0.008], [0, 0.006]]
    >>> book = Book({"oil": 1000, "gas": -500})
    >>> rows = book.update_many(pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), columns=["oil", "gas"]))
    >>> shares = book.contributions(0.99)
    >>> bool(np.isclose(shares.sum(), rows["cvar_0.99"].iloc[-1])), bool(shares["gas"] < 0)
    (True, True)
    """

    __slots__ = ("__weakref__", "_keeper", "_warned")

    def __init__(
        self,
        positions: Held,
        currency: str | None = None,
        capital: float | None = None,
        *,
        multipliers: Amounts | None = None,
        rates: Mapping[str, str] | None = None,
        every: str | None = None,
        key: str = "book",
        **settings: Any,
    ) -> None:
        accounts = Accounts.of({"currency": currency, "capital": capital, "rates": rates or {}})
        self._keeper = Keeper(key, stream_settings(settings), BookClock.of({"every": every}).every, accounts)
        self._warned: set[str] = set()
        self.set_positions(positions, multipliers)

    @property
    def key(self) -> str:
        return self._keeper.key

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force; `Book(positions, **settings)` makes an empty book like this one."""
        positions = self._keeper.state.positions
        multipliers = {name: size for name, size in positions.multipliers.items() if size != 1}
        own = {"multipliers": multipliers, "every": self._keeper.every, **positions.accounts.model_dump()}
        return as_a_user_would_give(self._keeper.state.stream.plan.settings) | own

    @property
    def positions(self) -> dict[str, Any]:
        """The legs that are held, as `set_positions` takes them. A plain quantity is a bare number."""
        return self._keeper.state.positions.as_given()

    def update_many(self, prices: "pd.DataFrame | pd.Series[Any]", times: ArrayLike | None = None) -> pd.DataFrame:
        """Take prices, with a column for each key and NaN for none, and return a row for each valuation.

        With `every`, they may instead be a Series indexed by time and key. Keys that are not held are remembered
        too, ready for a trade. If any price is refused, none is taken.
        """
        return self._run(prices, times)[1]

    def replay(self, prices: "pd.DataFrame | pd.Series[Any]", times: ArrayLike | None = None) -> Replay:
        """Take prices as `update_many` does, and return the alerts too. Each has `legs`: those that lost most."""
        rows, estimates = self._run(prices, times)
        return Replay(estimates, alerts_in(rows))

    def set_positions(self, positions: Held, multipliers: Amounts | None = None) -> Reading:
        """Hold these and no others, as if traded at the last prices. Return the estimates for the new book."""
        self._keeper.hold(self._checked(positions, multipliers))
        return last_reading(self._keeper.now())

    def what_if(self, positions: Held, multipliers: Amounts | None = None) -> Reading:
        """Return what `set_positions` would, but change nothing."""
        return last_reading(self._keeper.trial(self._checked(positions, multipliers)).now())

    def contributions(self, level: float = 0.99, positions: Held | None = None) -> "pd.Series[float]":
        """Return each leg's part in `cvar`, in money, as it is or would be with `positions`. A hedge's is negative."""
        keeper = self._keeper if positions is None else self._keeper.trial(self._checked(positions, None))
        return pd.Series(keeper.contributions(level), dtype=float, name=f"cvar_{level}")

    def adjust(self, key: str, *, split: float | None = None, roll: float | None = None) -> None:
        """Declare a split or a roll before a key's next price, so that it is no loss. A split multiplies a quantity."""
        self._keeper.adjust(key, Adjustment.of(split, roll))

    def stress(self, scenario: Amounts | pd.DataFrame) -> "pd.Series[float]":
        """Return what each leg would lose in a scenario, in money.

        The scenario is a move for each of some keys, such as `{"A": -0.2}`. Or it is a DataFrame of past prices, and
        every key then moves as it did from the first row to the last.
        """
        scenario = as_pandas(scenario)
        if isinstance(scenario, pd.DataFrame):
            if len(scenario) < 2:
                raise InputError("a range of past prices needs at least two rows")
            known = scenario.rename(columns=str).apply(pd.to_numeric, errors="coerce").ffill()
            first, last = (dict(zip(known.columns, known.iloc[row], strict=True)) for row in (0, -1))
            losses = stress.between_prices(self._keeper.state, first, last)
        elif hasattr(scenario, "items"):
            losses = stress.under_shocks(self._keeper.state, {str(key): move for key, move in scenario.items()})
        else:
            raise InputError(f"give a move for each key, as in {{'A': -0.2}}, or past prices, not {scenario!r:.60}")
        return pd.Series(losses, dtype=float, name="loss")

    def snapshot(self) -> bytes:
        """Return the whole state and the settings as bytes, which are versioned, checksummed and free of pickle."""
        return stored.save(self._keeper)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Return the book that a snapshot was taken of. Raise `SnapshotError` for a damaged or newer one."""
        book = cls.__new__(cls)
        book._keeper = stored.load(data)
        book._warned = set()
        return book

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).restore, (self.snapshot(),)

    def __repr__(self) -> str:
        return f"<Book {self.key!r}: {len(self.positions)} positions, {len(self._keeper.state.past)} valuations kept>"

    def _run(self, prices: Any, times: Any) -> tuple[Rows, pd.DataFrame]:
        keeper = self._keeper
        prices = as_pandas(prices)
        is_wide = isinstance(prices, pd.DataFrame) and prices.shape[1] > 0
        if not is_wide and not (keeper.span and isinstance(getattr(prices, "index", None), pd.MultiIndex)):
            raise InputError(
                "give a DataFrame with a column for each key; or, with every, a Series indexed by time and key"
            )
        batch = inputs.of_many_keys(prices, None, times)
        ticks_a_row = prices.shape[1] if is_wide else 1
        if is_wide:  # ticks by time and key may well lack a leg for a while
            self._warn(check_keys(keeper.state.positions, {*batch.ticks.names, *self._priced_keys()}))
        with inputs.naming_the_tick(batch):
            rows = keeper.take(batch.ticks, np.arange(0, len(batch.ticks), ticks_a_row))
        labels = prices.index
        if keeper.span:
            zone = getattr(batch.labels, "tz", None)
            labels = pd.DatetimeIndex(rows.times.view("datetime64[ns]"))
            labels = labels.tz_localize("UTC").tz_convert(zone) if zone else labels
        return rows, table(rows, rows.plans, labels)

    def _priced_keys(self) -> list[str]:
        factors = self._keeper.state.factors
        return factors.named(~(np.isnan(factors.price) & np.isnan(factors.pending)))

    def _checked(self, positions: Any, multipliers: Any) -> Trade:
        """Return positions as a trade. Once the book has prices, its keys must match theirs."""
        trade = trade_of(positions, multipliers)
        state = self._keeper.state
        known = state.factors.places.keys()
        is_all_known = known >= trade.quantities.keys() and known >= trade.multipliers.keys()
        if is_all_known and not trade.terms and not np.isnan(state.factors.price).any():
            return trade
        priced = set(self._priced_keys())
        check = check_keys if priced else unused_multipliers
        self._warn(check(state.positions.after(trade), priced))
        return trade

    def _warn(self, texts: list[str]) -> None:
        """Give each warning once. The status of each row goes on saying the same."""
        fresh = [text for text in texts if text not in self._warned]
        self._warned.update(fresh)
        for text in fresh[:_MOST_WARNINGS]:
            warnings.warn(text, DataWarning, stacklevel=4)
