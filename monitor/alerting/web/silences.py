"""The routes for silences."""

import time as wall
from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter

from monitor.alerting.service import Refused, Service
from monitor.alerting.views import queries
from monitor.alerting.web import shapes
from monitor.alerting.web.requests import USUAL_REFUSALS, Cursor, Limit, Number, Running, nanoseconds_of, only
from monitor.clock import SECOND
from monitor.settings.values import seconds

MOST_SILENCES = 1000

router = APIRouter(prefix="/v1", responses=USUAL_REFUSALS)


def add_silence(
    service: Service, body: shapes.SilenceTimes, pattern: str, kinds: Sequence[str] = (), episode: int | None = None
) -> Any:
    """Store a silence, and return it as the API shows it."""
    now = wall.time()
    starts = nanoseconds_of(body.starts) / SECOND if body.starts else now
    expires = starts + seconds(body.duration)
    if body.starts and expires <= now:
        raise Refused(409, "that silence would be over already; a time with no zone is in UTC")
    with service.database.writing() as sql:
        if sql.execute("SELECT count(*) FROM silences WHERE expires > ?", (now,)).fetchone()[0] >= MOST_SILENCES:
            raise Refused(409, f"at most {MOST_SILENCES:,} silences can be in force or to come; use a wider pattern")
        row = pattern, body.comment, body.by, now, expires, starts, " ".join(kinds) or None, episode
        number = sql.execute("INSERT INTO silences VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row).lastrowid
        return only(queries.silences(sql, {"id = ?": number}, None, 1), "silence")


@router.get("/silences", response_model=shapes.Page[shapes.Silence])
def list_silences(service: Running, expired_too: bool = False, cursor: Cursor = None, limit: Limit = 100) -> Any:
    """Those in force and those still to come, newest first."""
    with service.database.reading() as sql:
        return queries.silences(sql, {"expires > ?": None if expired_too else wall.time()}, cursor, limit)


@router.post(
    "/silences", response_model=shapes.Silence, status_code=201, responses=shapes.refusals(400, 409), name="add_silence"
)
def silence_keys(service: Running, body: shapes.NewSilence) -> Any:
    """Notify nobody of these keys for a while. An incident that outlasts the silence notifies then."""
    return add_silence(service, body, body.pattern, body.kinds or ())


@router.delete("/silences/{number}", response_model=shapes.Silence, responses=shapes.refusals(404))
def end_silence(service: Running, number: Number) -> Any:
    """Let it expire now, or call it off if it has not begun."""
    with service.database.writing() as sql:
        sql.execute("UPDATE silences SET expires = min(expires, ?) WHERE id = ?", (wall.time(), number))
        return only(queries.silences(sql, {"id = ?": number}, None, 1), "silence")
