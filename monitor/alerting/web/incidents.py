"""The routes for incidents and silences."""

import time as wall
from sqlite3 import Connection, Row
from typing import Annotated, Any

from fastapi import APIRouter, Query

from monitor.alerting.service import Refused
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
    nanoseconds_of,
    only,
)
from monitor.clock import SECOND
from monitor.settings.service import OFF
from monitor.settings.values import seconds

MOST_SILENCES = 1000

router = APIRouter(prefix="/v1", responses=USUAL_REFUSALS)
_OF_AN_ACTION = shapes.refusals(400, 404, 409)


def _stored(sql: Connection, number: int) -> Row:
    row: Row | None = sql.execute("SELECT * FROM incidents WHERE id = ?", (number,)).fetchone()
    if row is None:
        raise Refused(404, "there is no such incident")
    return row


def _shown(sql: Connection, number: int) -> Any:
    return only(queries.incidents(sql, wall.time(), {"id = ?": number}, None, 1), "incident")


def _require_room(sql: Connection, number: int) -> None:
    if timeline.is_full(sql, number):
        raise Refused(409, f"an incident's timeline takes at most {timeline.MOST_ENTRIES:,} notes and changes")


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
        return _shown(sql, number) | {"timeline": timeline.entries(sql, _stored(sql, number), alerts)}


@router.get("/incidents/{number}/history", response_model=shapes.Excerpt, responses=shapes.refusals(404))
def get_excerpt(service: Running, number: Number) -> Any:
    """The losses and limits around it, which are kept as long as it is."""
    with service.database.reading() as sql:
        incident = _stored(sql, number)
    excerpt = service.excerpt(incident)
    return excerpt.page() if excerpt else {"kind": None, "tail": None, "items": []}


@router.post("/incidents/{number}/acknowledge", response_model=shapes.Incident, responses=shapes.refusals(400, 404))
def acknowledge(service: Running, number: Number, body: shapes.Acknowledgement | None = None) -> Any:
    """Say that someone is on it. An escalation, or a new critical loss, still notifies."""
    with service.acknowledging(number) as sql:
        timeline.acknowledge(sql, wall.time(), number, body.by if body else "")
        return _shown(sql, number)


@router.post("/incidents/{number}/unacknowledge", response_model=shapes.Incident, responses=_OF_AN_ACTION)
def unacknowledge(service: Running, number: Number, body: shapes.Signed) -> Any:
    """Say that nobody is on it after all. If it is critical, its reminders start again."""
    now = wall.time()
    wait = service.settings.remind_after
    reminded = [each.name for each in service.dispatcher.receivers if not each.tracks_incidents and wait != OFF]
    with service.acknowledging(number) as sql:
        _require_room(sql, number)
        timeline.unacknowledge(sql, now, number, body.by, reminded, now + (seconds(wait) if reminded else 0))
        return _shown(sql, number)


@router.post("/incidents/{number}/resolve", response_model=shapes.Incident, responses=_OF_AN_ACTION)
def resolve(service: Running, number: Number, body: shapes.Resolution) -> Any:
    """End it now, and tell those who heard of it. A new cause opens a new incident."""
    with service.database.reading() as sql:
        incident = _stored(sql, number)
    service.resolve(incident, body.by, body.text)
    with service.database.reading() as sql:
        return _shown(sql, number)


@router.post("/incidents/{number}/notes", response_model=shapes.Incident, status_code=201, responses=_OF_AN_ACTION)
def add_note(service: Running, number: Number, body: shapes.Note) -> Any:
    """Add a note to its timeline. Nobody is notified."""
    with service.database.writing() as sql:
        incident = _shown(sql, number)
        _require_room(sql, number)
        timeline.add_entry(sql, wall.time(), number, "note", body.by, body.text)
        return incident


@router.get("/silences", response_model=shapes.Page[shapes.Silence])
def list_silences(service: Running, expired_too: bool = False, cursor: Cursor = None, limit: Limit = 100) -> Any:
    """Those in force and those still to come, newest first."""
    with service.database.reading() as sql:
        return queries.silences(sql, {"expires > ?": None if expired_too else wall.time()}, cursor, limit)


@router.post("/silences", response_model=shapes.Silence, status_code=201, responses=shapes.refusals(400, 409))
def add_silence(service: Running, body: shapes.NewSilence) -> Any:
    """Notify nobody of these keys for a while. An incident that outlasts the silence notifies then."""
    now = wall.time()
    starts = nanoseconds_of(body.starts) / SECOND if body.starts else now
    if body.starts and starts + seconds(body.duration) <= now:
        raise Refused(409, "that silence would be over already; a time with no zone is in UTC")
    with service.database.writing() as sql:
        if sql.execute("SELECT count(*) FROM silences WHERE expires > ?", (now,)).fetchone()[0] >= MOST_SILENCES:
            raise Refused(409, f"at most {MOST_SILENCES:,} silences can be in force or to come; use a wider pattern")
        row = body.pattern, body.comment, body.by, now, starts + seconds(body.duration), starts
        number = sql.execute("INSERT INTO silences VALUES (NULL, ?, ?, ?, ?, ?, ?)", row).lastrowid
        return only(queries.silences(sql, {"id = ?": number}, None, 1), "silence")


@router.delete("/silences/{number}", response_model=shapes.Silence, responses=shapes.refusals(404))
def end_silence(service: Running, number: Number) -> Any:
    """Let it expire now, or call it off if it has not begun."""
    with service.database.writing() as sql:
        sql.execute("UPDATE silences SET expires = min(expires, ?) WHERE id = ?", (wall.time(), number))
        return only(queries.silences(sql, {"id = ?": number}, None, 1), "silence")
