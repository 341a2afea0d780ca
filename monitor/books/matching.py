"""Whether a book's keys match those of its prices. A mistyped one would leave a risk out."""

from collections.abc import Collection

from monitor.books.positions import Positions
from monitor.errors import InputError
from monitor.settings.positions import nearest


def check_keys(positions: Positions, known: Collection[str]) -> list[str]:
    """Raise `InputError` if a key that the positions need is not `known`.

    A bare quantity or a multiplier may be for a key that is still to come. For those this returns warnings.
    """
    for keys in positions.rates_wanted():
        if not any(key in known for key in keys):
            wanted = " or ".join(map(repr, keys))
            raise InputError(
                f"there are no prices for the exchange rate {wanted}. Add them, or name their key in rates"
            )
    warnings = []
    for leg, amount in positions.amounts.items():
        terms = positions.terms.get(leg)
        if amount and terms and terms.proxy and terms.proxy not in known:
            raise InputError(f"there are no prices for the proxy {terms.proxy!r:.60}.{nearest(terms.proxy, known)}")
        has_a_stand_in = terms and terms.proxy and terms.unit != "quantity"
        if not amount or leg in known or positions.is_cash(leg) or has_a_stand_in:
            continue
        if terms:
            raise InputError(f"there are no prices for {leg!r:.60}.{nearest(leg, known)}")
        warnings.append(f"there are no prices for {leg!r:.60}, so its risk is left out.{nearest(leg, known)}")
    return warnings + unused_multipliers(positions, known)


def unused_multipliers(positions: Positions, known: Collection[str]) -> list[str]:
    """Return a warning for each multiplier whose key is neither among the positions nor `known`."""
    unused = [key for key in positions.multipliers if key not in positions.amounts and key not in known]
    return [f"the multiplier of {key!r:.60} matches no leg.{nearest(key, positions.amounts)}" for key in unused]
