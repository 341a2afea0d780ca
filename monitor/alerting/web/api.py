"""The routes under /v1."""

import time as wall
from contextlib import nullcontext
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from monitor.alerting import incidents, queries
from monitor.alerting.batches import MOST_TICKS, read_batch
from monitor.alerting.service import Refused, Service
from monitor.alerting.web import shapes
from monitor.settings.monitor import SEVERITIES, Severity
from monitor.settings.values import seconds

MOST_SILENCES = 1000
_MOST_TAKEN_AT_ONCE = 1000

router = APIRouter(prefix="/v1", responses=shapes.refusals(401, 403, 413, 422, 503))


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Running = Annotated[Service, Depends(_service)]
Cursor = Annotated[int | None, Query(ge=0, lt=2**62, description="The `next` of the page before")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Number = Annotated[int, Path(ge=0, lt=2**62)]


def _only(page: queries.Page, what: str) -> Any:
    if not page["items"]:
        raise Refused(404, f"there is no such {what}")
    return page["items"][0]


@router.post(
    "/ticks",
    response_model=shapes.Taken,
    responses=shapes.refusals(409),
    openapi_extra={"requestBody": shapes.TICKS_BODY},
)
async def take_ticks(
    request: Request,
    idempotency_key: Annotated[str | None, Header(min_length=1, max_length=200)] = None,
    skip_bad: Annotated[bool, Query(description="Take the good ticks, and list the rest")] = False,
    history: Annotated[bool, Query(description="These are past ticks: store their alerts, and page nobody")] = False,
) -> Response:
    """Take a batch, oldest first. A 2xx reply means that it is on disk; any other, that none of it was taken."""
    service, body = await _service(request), await request.body()
    try:
        batch = read_batch(body)
    except ValueError as error:
        cause = str(error)[:200].encode(errors="backslashreplace").decode()
        await run_in_threadpool(service.note_unreadable_batch, cause)
        raise Refused(422, f'{cause}. Send a list such as [{{"key": "WTI", "value": 78.5}}]') from None
    if len(batch.ticks) > MOST_TICKS:
        raise Refused(413, f"a batch holds at most {MOST_TICKS:,} ticks")
    once = (idempotency_key, body) if idempotency_key else None
    # Handing a small batch to a thread and back would add a tenth to its time.
    with service.if_free() if len(batch.ticks) <= _MOST_TAKEN_AT_ONCE else nullcontext(False) as is_free:
        reply = service.take_ticks(batch, skip_bad, history, once) if is_free else None
    reply = reply or await run_in_threadpool(service.take_ticks, batch, skip_bad, history, once)
    return Response(reply, media_type="application/json")


@router.get("/status", response_model=shapes.Status)
def status(service: Running) -> Any:
    """Counts, and anything that keeps the service from doing its job."""
    with service.database.reading() as sql:
        return queries.counts(sql, wall.time()) | {
            "mode": "standalone" if service.monitor_settings else "kafka",
            "series_without_limit": service.without_limit,
            "troubles": service.troubles(),
            "rejected_ticks": sum(service.rejects.counts.values()),
            "receivers": [receiver.name for receiver in service.settings.receivers],
        }


@router.get("/keys", response_model=shapes.Keys)
def list_keys(
    service: Running, key: str | None = None, search: str | None = None, cursor: Cursor = None, limit: Limit = 100
) -> Any:
    """Each key and tail with its current levels: first any that lack a limit, and then the nearest to theirs."""
    with service.reading_series(key) as (sql, series):
        return queries.keys(sql, series, search, cursor or 0, limit)


@router.delete("/keys", status_code=204, responses=shapes.refusals(404))
def forget_key(service: Running, key: str) -> None:
    """Retire a key: drop its window and estimates, and end its incidents. Its alerts stay."""
    if not service.forget(key):
        raise Refused(404, "there is no such key")


@router.get("/history", response_model=shapes.Page[shapes.Row], responses=shapes.refusals(404))
def history(
    service: Running, key: str, tail: shapes.Tail | None = None, cursor: Cursor = None, limit: Limit = 500
) -> Any:
    """A key's latest rows of estimates, oldest first. The next page goes further back."""
    with service.reading_series(key) as (sql, series):
        page = queries.history(sql, series, tail, cursor, limit, service.settings.history_ticks)
    if page is None:
        raise Refused(404, "there is no such key")
    return page


@router.get("/alerts", response_model=shapes.Page[shapes.StoredAlert])
def list_alerts(
    service: Running,
    key: str | None = None,
    severity: Severity | None = None,
    incident: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Any:
    """Newest first."""
    conditions = {"key = ?": key, "severity = ?": severity and SEVERITIES.index(severity), "incident = ?": incident}
    with service.database.reading() as sql:
        return queries.alerts(sql, conditions, cursor, limit)


@router.get("/incidents", response_model=shapes.Page[shapes.Incident])
def list_incidents(
    service: Running,
    state: Literal["open", "resolved"] | None = None,
    key: str | None = None,
    severity: Severity | None = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Any:
    """Newest first."""
    conditions = {"key = ?": key, "severity = ?": severity and SEVERITIES.index(severity)}
    if state:
        conditions[f"resolved IS {'NOT ' * (state == 'resolved')}NULL AND ?"] = 1
    with service.database.reading() as sql:
        return queries.incidents(sql, wall.time(), conditions, cursor, limit)


@router.post("/incidents/{number}/acknowledge", response_model=shapes.Incident, responses=shapes.refusals(400, 404))
def acknowledge(service: Running, number: Number, body: shapes.Acknowledgement | None = None) -> Any:
    """Say that someone is on it. An escalation still notifies."""
    with service.database.writing() as sql:
        incidents.acknowledge(sql, wall.time(), number, body.by if body else "")
        return _only(queries.incidents(sql, wall.time(), {"id = ?": number}, None, 1), "incident")


@router.get("/silences", response_model=shapes.Page[shapes.Silence])
def list_silences(service: Running, expired_too: bool = False, cursor: Cursor = None, limit: Limit = 100) -> Any:
    """Newest first."""
    with service.database.reading() as sql:
        return queries.silences(sql, {"expires > ?": None if expired_too else wall.time()}, cursor, limit)


@router.post("/silences", response_model=shapes.Silence, status_code=201, responses=shapes.refusals(400, 409))
def add_silence(service: Running, body: shapes.NewSilence) -> Any:
    """Notify nobody of these keys for a while. An incident that outlasts the silence notifies then."""
    now = wall.time()
    with service.database.writing() as sql:
        if sql.execute("SELECT count(*) FROM silences WHERE expires > ?", (now,)).fetchone()[0] >= MOST_SILENCES:
            raise Refused(409, f"at most {MOST_SILENCES:,} silences can be in force; use a wider pattern")
        row = body.pattern, body.comment, body.by, now, now + seconds(body.duration)
        number = sql.execute("INSERT INTO silences VALUES (NULL, ?, ?, ?, ?, ?)", row).lastrowid
        return _only(queries.silences(sql, {"id = ?": number}, None, 1), "silence")


@router.delete("/silences/{number}", response_model=shapes.Silence, responses=shapes.refusals(404))
def end_silence(service: Running, number: Number) -> Any:
    """Let it expire now."""
    with service.database.writing() as sql:
        sql.execute("UPDATE silences SET expires = min(expires, ?) WHERE id = ?", (wall.time(), number))
        return _only(queries.silences(sql, {"id = ?": number}, None, 1), "silence")


@router.get("/notifications", response_model=shapes.Page[shapes.Notification])
def list_notifications(
    service: Running,
    state: Literal["pending", "delivered", "failed"] | None = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Any:
    """The outbox, newest first."""
    with service.database.reading() as sql:
        return queries.notifications(sql, {"state = ?": state}, cursor, limit)


@router.post("/notifications/{name}/retry", response_model=shapes.Notification, responses=shapes.refusals(404, 409))
def retry(service: Running, name: str) -> Any:
    """Try an undelivered one again now, under the same id."""
    with service.database.writing() as sql:
        found = _only(queries.notifications(sql, {"id = ?": name}, None, 1), "notification")
        if found["state"] == "delivered":
            raise Refused(409, "it has been delivered")
        if all(receiver.name != found["receiver"] for receiver in service.settings.receivers):
            raise Refused(409, "its receiver is no longer configured")
        sql.execute(
            "UPDATE notifications SET state = 'pending', attempts = 0, due = 0, queued = ? WHERE id = ?",
            (wall.time(), name),
        )
        return _only(queries.notifications(sql, {"id = ?": name}, None, 1), "notification")
