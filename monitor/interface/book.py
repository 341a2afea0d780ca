"""The monitor of a portfolio."""

from collections.abc import Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.books import stored
from monitor.books.keeper import Keeper
from monitor.engine.batch.rows import Rows
from monitor.errors import InputError
from monitor.frames.foreign import as_pandas
from monitor.interface import inputs
from monitor.interface.alerts import alerts_in
from monitor.interface.results import Reading, Replay, last_reading, table
from monitor.settings.book import BookClock, amounts, as_a_user_would_give, stream_settings

Amounts: TypeAlias = Mapping[str, float] | pd.Series


class Book:
    """The tail risk of a portfolio, in money, and each leg's part in it.

    `positions` gives a quantity for each key, negative if short, and `multipliers` a contract's size. Prices are in
    the book's currency, and positions are linear. The other arguments are those of docs/books.md.

    >>> moves = np.random.default_rng(1).standard_t(4, (1500, 2)) @ [[0.01, 0.008], [0, 0.006]]
    >>> book = Book({"oil": 1000, "gas": -500})
    >>> rows = book.update_many(pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), columns=["oil", "gas"]))
    >>> shares = book.contributions(0.99)
    >>> bool(np.isclose(shares.sum(), rows["cvar_0.99"].iloc[-1])), bool(shares["gas"] < 0)
    (True, True)
    """

    __slots__ = ("__weakref__", "_keeper")

    def __init__(
        self,
        positions: Amounts,
        *,
        multipliers: Amounts | None = None,
        every: str | None = None,
        key: str = "book",
        **settings: Any,
    ) -> None:
        self._keeper = Keeper(key, stream_settings(settings), BookClock.of({"every": every}).every)
        self.set_positions(positions, multipliers)

    @property
    def key(self) -> str:
        return self._keeper.key

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force; `Book(positions, **settings)` makes an empty book like this one."""
        legs = self._keeper.state.legs
        multipliers = {name: size for name, size in zip(legs.names, legs.multiplier.tolist(), strict=True) if size != 1}
        own = {"multipliers": multipliers, "every": self._keeper.every}
        return as_a_user_would_give(self._keeper.state.stream.plan.settings) | own

    @property
    def positions(self) -> dict[str, float]:
        legs = self._keeper.state.legs
        return {name: quantity for name, quantity in zip(legs.names, legs.quantity.tolist(), strict=True) if quantity}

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

    def set_positions(self, positions: Amounts, multipliers: Amounts | None = None) -> Reading:
        """Hold these and no others, as if traded at the last prices. Return the estimates for the new book."""
        self._keeper.hold(*_checked(positions, multipliers))
        return last_reading(self._keeper.now())

    def what_if(self, positions: Amounts, multipliers: Amounts | None = None) -> Reading:
        """Return what `set_positions` would, but change nothing."""
        return last_reading(self._keeper.trial(*_checked(positions, multipliers)).now())

    def contributions(self, level: float = 0.99, positions: Amounts | None = None) -> "pd.Series[float]":
        """Return each leg's part in `cvar`, in money, as it is or would be with `positions`. A hedge's is negative."""
        keeper = self._keeper if positions is None else self._keeper.trial(*_checked(positions, None))
        return pd.Series(keeper.contributions(level), dtype=float, name=f"cvar_{level}")

    def snapshot(self) -> bytes:
        """Return the whole state and the settings as bytes, which are versioned, checksummed and free of pickle."""
        return stored.save(self._keeper)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Return the book that a snapshot was taken of. Raise `SnapshotError` for a damaged or newer one."""
        book = cls.__new__(cls)
        book._keeper = stored.load(data)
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
        with inputs.naming_the_tick(batch):
            rows = keeper.take(batch.ticks, np.arange(0, len(batch.ticks), ticks_a_row))
        labels = prices.index
        if keeper.span:
            zone = getattr(batch.labels, "tz", None)
            labels = pd.DatetimeIndex(rows.times.view("datetime64[ns]"))
            labels = labels.tz_localize("UTC").tz_convert(zone) if zone else labels
        return rows, table(rows, rows.plans, labels)


def _checked(positions: Any, multipliers: Any) -> tuple[dict[str, float], dict[str, float]]:
    return amounts(positions, "quantity"), {} if multipliers is None else amounts(multipliers, "multiplier")
