"""The routes for incidents."""

import time as wall
from sqlite3 import Connection
from typing import Annotated, Any

from fastapi import APIRouter, Query

from monitor.alerting.service import require_room, stored_row
from monitor.alerting.store import timeline
from monitor.alerting.views import queries
from monitor.alerting.web import shapes
from monitor.alerting.web.requests import (
    USUAL_REFUSALS,
    Cursor,
    IncidentFilter,
    Limit,
    Number,
    Running,
    only,
)

router = APIRouter(prefix="/v1", responses=USUAL_REFUSALS)
_OF_AN_ACTION = shapes.refusals(400, 404, 409)


def _shown(sql: Connection, number: int) -> Any:
    return only(queries.incidents(sql, wall.time(), {"id = ?": number}, None, 1), "incident")


@router.get("/incidents", response_model=shapes.Page[shapes.Incident])
def list_incidents(service: Running, conditions: IncidentFilter, cursor: Cursor = None, limit: Limit = 100) -> Any:
    """Newest first. With a range, those that were open at some time in it."""
    with service.database.reading() as sql:
        return queries.incidents(sql, wall.time(), conditions, cursor, limit)


@router.get("/incidents/{number}", response_model=shapes.IncidentInFull, responses=shapes.refusals(404))
def get_incident(
    service: Running,
    number: Number,
    alerts: Annotated[int, Query(ge=0, le=1000, description="How many of its latest alerts the timeline has")] = 50,
) -> Any:
    """With its timeline of alerts, notifications and what people did, oldest first."""
    with service.database.reading() as sql:
        return _shown(sql, number) | {"timeline": timeline.entries(sql, stored_row(sql, number), alerts)}


@router.get("/incidents/{number}/history", response_model=shapes.Excerpt, responses=shapes.refusals(404))
def get_excerpt(service: Running, number: Number) -> Any:
    """The losses and limits around it, which are kept as long as it is."""
    with service.database.reading() as sql:
        incident = stored_row(sql, number)
    excerpt = service.excerpt(incident)
    return excerpt.page() if excerpt else {"kind": None, "tail": None, "items": []}


@router.post("/incidents/{number}/acknowledge", response_model=shapes.Incident, responses=shapes.refusals(400, 404))
def acknowledge(service: Running, number: Number, body: shapes.Acknowledgement | None = None) -> Any:
    """Say that someone is on it, and on its whole episode. An escalation, or a new critical loss, still notifies."""
    service.acknowledge(number, body.by if body else "")
    with service.database.reading() as sql:
        return _shown(sql, number)


@router.post("/incidents/{number}/unacknowledge", response_model=shapes.Incident, responses=_OF_AN_ACTION)
def unacknowledge(service: Running, number: Number, body: shapes.Signed) -> Any:
    """Say that nobody is on its episode after all. If that is critical, its reminders start again."""
    service.unacknowledge(number, body.by)
    with service.database.reading() as sql:
        return _shown(sql, number)


@router.post("/incidents/{number}/resolve", response_model=shapes.Incident, responses=_OF_AN_ACTION)
def resolve(service: Running, number: Number, body: shapes.Resolution) -> Any:
    """End it now, with its key's other incidents in its episode. A new cause opens a new incident."""
    service.resolve(number, body.by, body.text)
    with service.database.reading() as sql:
        return _shown(sql, number)


@router.post("/incidents/{number}/notes", response_model=shapes.Incident, status_code=201, responses=_OF_AN_ACTION)
def add_note(service: Running, number: Number, body: shapes.Note) -> Any:
    """Add a note to its timeline. Nobody is notified."""
    with service.database.writing() as sql:
        incident = _shown(sql, number)
        require_room(sql, number)
        timeline.add_entry(sql, wall.time(), number, "note", body.by, body.text)
        return incident
