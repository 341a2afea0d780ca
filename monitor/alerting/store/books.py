"""What the service knows of books that workers hold, and what a leg's loss costs the books that hold it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Connection
from typing import Any, TypeAlias

import msgspec

from monitor.incidents.incident import AlertFields
from monitor.settings.values import without_horizon
from monitor.words.wording import Unit

Units: TypeAlias = Mapping[str, Mapping[str, float]]  # by book, and then by leg: the quantity times the multiplier


def store_books(sql: Connection, estimates: Iterable[Mapping[str, Any]]) -> None:
    latest = {each["key"]: each for each in estimates if each.get("holdings") is not None}
    sql.executemany(
        "INSERT OR REPLACE INTO books VALUES (?, ?)", [(key, msgspec.json.encode(each)) for key, each in latest.items()]
    )


def stored_books(sql: Connection) -> list[dict[str, Any]]:
    """Each one's last message of estimates."""
    return [msgspec.json.decode(message) for (message,) in sql.execute("SELECT message FROM books ORDER BY name")]


def stored_units(sql: Connection) -> Units:
    return {
        book["key"]: {leg["key"]: leg["quantity"] * leg["multiplier"] for leg in book["holdings"]}
        for book in stored_books(sql)
    }


def add_costs(alerts: Sequence[AlertFields], units: Units) -> None:
    """To an alert on a price that books hold, add `books`: what the move lost each of them."""
    for alert in alerts if units else ():
        leg, price = without_horizon(alert["key"]), alert.get("value")
        before = Unit(alert["kind"], alert["tail"]).price_before(alert["loss"], price)
        if before is not None and alert.get("estimate") is None:
            costs = {book: held.get(leg, 0.0) * (before - alert["value"]) for book, held in units.items()}
            if costs := {book: cost for book, cost in costs.items() if cost and math.isfinite(cost)}:
                alert["books"] = costs
