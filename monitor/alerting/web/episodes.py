"""The routes for episodes, and for the map of the market."""

import time as wall
from sqlite3 import Connection
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Query, Response

from monitor.alerting.service import Refused
from monitor.alerting.views import queries
from monitor.alerting.views.market import market_map
from monitor.alerting.web import shapes
from monitor.alerting.web.requests import USUAL_REFUSALS, Cursor, Limit, Number, Running, only
from monitor.alerting.web.silences import add_silence
from monitor.incidents.incident import IncidentKind

router = APIRouter(prefix="/v1", responses=USUAL_REFUSALS)
_OF_AN_ACTION = shapes.refusals(400, 404, 409)


def _shown(sql: Connection, number: int) -> Any:
    return only(queries.episodes(sql, wall.time(), {"id = ?": number}, None, 1), "episode")


@router.get("/market", response_model=shapes.MarketMap)
def market(service: Running) -> Response:
    """Every key, with how far it has fallen. Silent ones come first, and then those that have fallen furthest."""
    with service.reading_series(None) as (sql, series):
        return Response(msgspec.json.encode(market_map(sql, series)), media_type="application/json")


@router.get("/episodes", response_model=shapes.Page[shapes.Episode])
def list_episodes(
    service: Running,
    state: Literal["open", "resolved"] | None = None,
    kind: Annotated[IncidentKind | None, Query(description="It has an incident of this kind")] = None,
    search: Annotated[str | None, Query(description="Part of one of its keys, in any case")] = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Any:
    """Newest first. `/v1/incidents?episode=ID` lists the incidents of one."""
    with_an_incident = "EXISTS (SELECT 1 FROM incidents WHERE episode = episodes.id AND {})".format
    conditions = {
        "resolved IS NULL AND ?": True if state == "open" else None,
        "resolved IS NOT NULL AND ?": True if state == "resolved" else None,
        with_an_incident("incidents.kind = ?"): kind,
        with_an_incident("instr(folded(incidents.key), ?)"): search.casefold() if search else None,
    }
    with service.database.reading() as sql:
        return queries.episodes(sql, wall.time(), conditions, cursor, limit)


@router.get("/episodes/{number}", response_model=shapes.Episode, responses=shapes.refusals(404))
def get_episode(service: Running, number: Number) -> Any:
    """One episode, as the list has it."""
    with service.database.reading() as sql:
        return _shown(sql, number)


@router.post("/episodes/{number}/acknowledge", response_model=shapes.Episode, responses=_OF_AN_ACTION)
def acknowledge_episode(service: Running, number: Number, body: shapes.Acknowledgement | None = None) -> Any:
    """Say that someone is on it, and so on each of its incidents."""
    get_episode(service, number)
    service.acknowledge(number, body.by if body else "")
    return get_episode(service, number)


@router.post("/episodes/{number}/unacknowledge", response_model=shapes.Episode, responses=_OF_AN_ACTION)
def unacknowledge_episode(service: Running, number: Number, body: shapes.Signed) -> Any:
    """Say that nobody is on it after all. If it is critical, its reminders start again."""
    get_episode(service, number)
    service.unacknowledge(number, body.by)
    return get_episode(service, number)


@router.post("/episodes/{number}/resolve", response_model=shapes.Episode, responses=_OF_AN_ACTION)
def resolve_episode(service: Running, number: Number, body: shapes.Resolution) -> Any:
    """End all of its incidents now, and tell those who heard of it."""
    get_episode(service, number)
    service.resolve(number, body.by, body.text, whole_episode=True)
    return get_episode(service, number)


@router.post("/episodes/{number}/silence", response_model=shapes.Silence, status_code=201, responses=_OF_AN_ACTION)
def silence_episode(service: Running, number: Number, body: shapes.SilenceTimes) -> Any:
    """Notify nobody of it for a while. Another episode of the same keys still pages."""
    if get_episode(service, number)["resolved"]:
        raise Refused(409, "it has been resolved already")
    return add_silence(service, body, "*", episode=number)
