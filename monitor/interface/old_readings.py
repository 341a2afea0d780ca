"""Opening the pickle of a `Reading` from release 0.1.0, which knows this module as `monitor.stream.layout`."""

from typing import Any

from monitor.engine.definitions.plan import plan_for as layout_for

__all__ = ["layout_for", "slots_of_an_old_reading"]

_FIXED_PLACES = {"gamma": 1, "k": 2, "pot_k": 3, "volatility": 4}
_LOSS = 0
_TICK = 5
_FIRST_LIMIT = 10


def slots_of_an_old_reading(old: dict[str, Any]) -> dict[str, Any]:
    """Turn the pickled attributes of such a reading into those that a `Reading` has today."""
    plan = old["_layout"]
    numbers = old["_row"]
    variable = [*plan.limit_columns, *plan.breach_columns, *plan.measure_columns]
    places = {"loss": _LOSS} | {name: _FIRST_LIMIT + i for i, name in enumerate(variable)}
    places |= {name: place for name, place in _FIXED_PLACES.items() if name in plan.places}
    shown = {"key": old["key"], "tail": plan.tail, "tick": int(numbers[_TICK]), "alerts": old["alerts"]}
    return shown | {"status": plan.status_text(old["_codes"]), "_places": places, "_numbers": numbers}
