"""The routes under /v1/books."""

import math
import re
import time as wall
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fastapi import APIRouter

from monitor.alerting.ingest.monitors import Monitors
from monitor.alerting.service import Refused, Service
from monitor.alerting.store.books import stored_books
from monitor.alerting.web import shapes
from monitor.alerting.web.requests import Running
from monitor.books.keeper import Keeper
from monitor.books.live import LiveBook
from monitor.clock import NO_TIME, iso_text
from monitor.errors import InputError, SettingsError
from monitor.interface.results import last_reading
from monitor.settings.positions import Trade, trade_of

router = APIRouter(prefix="/v1/books", responses=shapes.refusals(401, 403, 409, 413, 422, 503))

_ESTIMATE = re.compile(r"(?!(?:limit|breach|calibration|judged|breaches|repeats)_0).*_0\.\d+(_low|_high)?")
_CVAR = re.compile(r"cvar_0\.\d+")


def _finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {name: number if math.isfinite(number) else None for name, number in numbers.items()}


def _described(keeper: Keeper) -> dict[str, Any]:
    """Describe a book that this service keeps, in the shape of `shapes.Book`."""
    state = keeper.state
    reading = last_reading(keeper.now())
    plan = state.stream.plan
    levels = plan.settings.levels if "cvar" in plan.settings.measures else ()
    return {
        "name": keeper.key,
        "valued": None if state.last_time == NO_TIME else iso_text(state.last_time),
        "status": reading.status,
        "positions": {leg: amount for leg, amount in state.positions.amounts.items() if amount},
        "estimates": _finite({name: reading[name] for name in plan.measure_columns}),
        "contributions": {str(level): _finite(keeper.contributions(level)) for level in levels},
        "holdings": keeper.holdings(),
    }


def _reported(message: Mapping[str, Any]) -> dict[str, Any]:
    """Describe a book that a worker keeps, from its last message, in the shape of `shapes.Book`."""
    holdings = message["holdings"]
    estimates = {name: value for name, value in message.items() if _ESTIMATE.fullmatch(name)}
    return {
        "name": message["key"],
        "valued": message["time"],
        "status": message["status"],
        "positions": {leg["key"]: leg["quantity"] for leg in holdings},
        "estimates": estimates,
        "contributions": {
            name.removeprefix("cvar_"): {
                leg["key"]: None if cvar is None or leg["share"] is None else cvar * leg["share"] for leg in holdings
            }
            for name, cvar in estimates.items()
            if _CVAR.fullmatch(name)
        },
        "holdings": holdings,
    }


def _book(monitors: Monitors, name: str) -> LiveBook:
    if book := monitors.book(name):
        return book
    raise Refused(404, "there is no such book; each needs a table [books.NAME] in the configuration")


@contextmanager
def _trade_from(service: Service, body: shapes.Positions) -> Iterator[Trade]:
    try:
        trade = trade_of(body.model_dump(exclude_unset=True)["positions"], body.multipliers)
        assert service.monitor_settings
        for leg in trade.quantities:
            service.monitor_settings.check_leg(leg)
        yield trade
    except (InputError, SettingsError) as error:
        raise Refused(422, str(error)) from None


@router.get("", response_model=shapes.Page[shapes.Book])
def list_books(service: Running) -> Any:
    """Each with its positions, its estimates for the next valuation, and its legs' parts in `cvar`."""
    if service.monitor_settings is None:
        with service.database.reading() as sql:
            return {"items": list(map(_reported, stored_books(sql))), "next": None}
    with service.own_monitors() as (_, monitors):
        return {"items": [_described(book.keeper) for book in monitors.books()], "next": None}


@router.put("/{name}/positions", response_model=shapes.Book, responses=shapes.refusals(400, 404))
def set_positions(service: Running, name: str, body: shapes.Positions) -> Any:
    """Hold these and no others, as if traded at the last valuation. A 2xx reply means that they are on disk."""
    with service.own_monitors() as (sql, monitors), _trade_from(service, body) as trade:
        book = _book(monitors, name)
        book.trade(trade, wall.time())
        monitors.store(sql)
        return _described(book.keeper)


@router.post("/{name}/what-if", response_model=shapes.Book, responses=shapes.refusals(400, 404))
def what_if(service: Running, name: str, body: shapes.Positions) -> Any:
    """The book as it would be with these positions. Nothing changes."""
    with service.own_monitors() as (_, monitors), _trade_from(service, body) as trade:
        return _described(_book(monitors, name).keeper.trial(trade))
