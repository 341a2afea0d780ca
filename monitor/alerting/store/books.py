"""What the service knows of books that workers hold, and what a leg's loss costs the books that hold it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Connection
from typing import Any, TypeAlias

import msgspec

from monitor.incidents.incident import AlertFields
from monitor.settings.values import without_horizon
from monitor.words.wording import Unit

Units: TypeAlias = Mapping[str, Mapping[str, float]]  # by book, and then by leg: what a rise of 1 in its price gains


def store_books(sql: Connection, estimates: Iterable[Mapping[str, Any]]) -> None:
    """Store each book's latest message among these. Only a book's messages have holdings."""
    latest = {message["key"]: message for message in estimates if message.get("holdings") is not None}
    rows = [(name, msgspec.json.encode(message)) for name, message in latest.items()]
    sql.executemany("INSERT OR REPLACE INTO books VALUES (?, ?)", rows)


def stored_books(sql: Connection) -> list[dict[str, Any]]:
    """Return each book's last message of estimates, in the order of their names."""
    return [msgspec.json.decode(message) for (message,) in sql.execute("SELECT message FROM books ORDER BY name")]


def stored_units(sql: Connection) -> Units:
    """Return what each of the workers' books gains when a leg's price rises by 1."""
    units = {}
    for book in stored_books(sql):
        units[book["key"]] = {leg["key"]: _per_point(leg) for leg in book["holdings"]}
    return units


def _per_point(leg: Mapping[str, Any]) -> float:
    if "per_point" in leg:
        return float(leg["per_point"] or 0)
    return float(leg["quantity"] * leg["multiplier"])  # release 0.2.0 had only quantities


def add_costs(alerts: Sequence[AlertFields], units: Units) -> None:
    """Add the field `books` to each alert on a price that books hold. It says what the move lost each of them."""
    if not units:
        return
    for alert in alerts:
        price = alert.get("value")
        price_before = Unit(alert["kind"], alert["tail"]).price_before(alert["loss"], price)
        is_about_an_estimate = alert.get("estimate") is not None
        if price_before is None or is_about_an_estimate:
            continue
        leg = without_horizon(alert["key"])
        fall = price_before - alert["value"]
        costs = {}
        for book, held in units.items():
            cost = held.get(leg, 0.0) * fall
            if cost != 0 and math.isfinite(cost):
                costs[book] = cost
        if costs:
            alert["books"] = costs
