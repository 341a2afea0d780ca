"""Compiling what books need before a live one does."""

import numpy as np

from monitor.books.keeper import Keeper
from monitor.settings.keyed import KeyedSettings
from monitor.settings.positions import Accounts, Trade


def prepare_books(monitors: KeyedSettings) -> None:
    """Raises if they cannot be live."""
    monitors.check_live_books()
    for book in monitors.books:
        sizes = {name: 0.1 for name in ("k", "pot_k") if not isinstance(getattr(book.settings, name), str)}
        keeper = Keeper("", book.settings.model_copy(update={"window": 600, "warmup": 250, **sizes}), None, Accounts())
        keeper.hold(Trade({"": 1}))
        for time, price in enumerate((1 + np.random.default_rng(0).pareto(3, 300)).tolist()):
            keeper.value_at(time, {"": price})
        Keeper("", book.settings, book.every, book.accounts).hold(book.first_positions)
