"""What today's positions would lose in a scenario."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from monitor.books.remarks import keys_in_use
from monitor.books.valuing import BookState
from monitor.compiled.arrays import Floats
from monitor.errors import InputError
from monitor.settings.positions import nearest


def under_shocks(state: BookState, shocks: Mapping[str, float]) -> dict[str, float]:
    """Return each leg's loss if these keys made these moves, and no other key moved."""
    factors = state.factors
    moves = np.zeros(len(factors))
    rates = {currency.rate for currency in state.exposure.abroad}
    for key, move in shocks.items():
        if key not in factors.places:
            raise InputError(f"the book knows no key {key!r:.60}.{nearest(str(key), factors.names)}")
        place = factors.places[key]
        if isinstance(move, bool) or not isinstance(move, Real) or not math.isfinite(move):
            raise InputError(f"the shock of {key!r:.60} must be a number, not {move!r:.60}")
        if not factors.is_absolute[place] and (move < -1 or (move == -1 and place in rates)):
            raise InputError(
                f"the shock of {key!r:.60} is a fraction of its price, so a fall of 20% is -0.2, not {move:g}"
            )
        moves[place] = move
    return _losses(state, moves)


def between_prices(state: BookState, first: Mapping[str, float], last: Mapping[str, float]) -> dict[str, float]:
    """Return each leg's loss if every key moved as it did from one set of prices to another."""
    factors = state.factors
    before, after = (np.array([prices.get(key, np.nan) for key in factors.names], float) for prices in (first, last))
    moves = factors.moves_between(before, after)
    moves[~factors.is_absolute & ((before <= 0) | (after <= 0))] = np.nan
    for leg, proxy in state.holdings.proxies:
        if np.isnan(moves[leg]):
            moves[leg] = moves[proxy]
    lacking = factors.named(np.isnan(moves) & keys_in_use(state.holdings, state.exposure))
    if lacking:
        raise InputError(f"{lacking[0]!r:.60} has no usable price at one end of that range; give it a proxy that has")
    return _losses(state, np.nan_to_num(moves))


def _losses(state: BookState, moves: Floats) -> dict[str, float]:
    """Return the loss of each leg that is held. It is NaN for one that cannot be valued."""
    losses = 0.0 - state.exposure.gains_by_leg(moves[np.newaxis])[0]
    losses[~state.exposure.is_valued] = np.nan
    is_held = state.holdings.amounts != 0
    return dict(zip(state.factors.named(is_held), losses[is_held].tolist(), strict=True))
