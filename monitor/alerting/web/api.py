"""The routes for ticks, keys, alerts and notifications."""

import time as wall
from sqlite3 import Connection
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Header, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from monitor.alerting.ingest.batches import MOST_TICKS, read_batch
from monitor.alerting.service import Refused, Service
from monitor.alerting.store.series import Columns
from monitor.alerting.views import overview, queries
from monitor.alerting.web import shapes
from monitor.alerting.web.requests import USUAL_REFUSALS, AlertFilter, Cursor, Limit, Running, Span, only, service_of
from monitor.incidents.calendars import calendar_warnings

_MOST_TAKEN_AT_ONCE = 1000

router = APIRouter(prefix="/v1", responses=USUAL_REFUSALS)


def place_of(series: Columns, tail: str | None) -> int:
    """Return the place of a key's series with this tail, or of its first if no tail is named."""
    for place, own in enumerate(series["tail"]):
        if tail in (None, own):
            return place
    raise Refused(404, "there is no such key")


def _names_of_books(sql: Connection, service: Service) -> list[str]:
    if settings := service.monitor_settings:
        return [book.name for book in settings.books]
    return [name for (name,) in sql.execute("SELECT name FROM books ORDER BY name")]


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
    service = await service_of(request)
    body = await request.body()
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
    reply = None
    if len(batch.ticks) <= _MOST_TAKEN_AT_ONCE:
        with service.if_free() as is_free:
            if is_free:
                reply = service.take_ticks(batch, skip_bad, history, once)
    if reply is None:
        reply = await run_in_threadpool(service.take_ticks, batch, skip_bad, history, once)
    return Response(reply, media_type="application/json")


@router.get("/status", response_model=shapes.Status)
def status(service: Running) -> Any:
    """Counts, and anything that keeps the service from doing its job."""
    with service.database.reading() as sql:
        return queries.counts(sql, wall.time()) | {
            "mode": "standalone" if service.monitor_settings else "kafka",
            "series_without_limit": service.without_limit,
            "silent_keys": service.silent_keys,
            "budgets": service.budgets,
            "warnings": calendar_warnings(service.settings.keyed.calendars(), wall.time()),
            "troubles": service.troubles(),
            "rejected_ticks": sum(service.rejects.counts.values()),
            "books": _names_of_books(sql, service),
            "receivers": [receiver.name for receiver in service.dispatcher.receivers],
        }


@router.get("/keys", response_model=shapes.Keys)
def list_keys(
    service: Running,
    key: str | None = None,
    search: str | None = None,
    feed: Annotated[str | None, Query(description="A key, with all of its horizons")] = None,
    order: overview.Order = "nearness",
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Any:
    """Each key and tail with its current levels.

    By `nearness`: first any that lack a limit, and then the nearest to theirs. By `gravity`: first those with an open
    incident, gravest first; then any that lack a limit; and then by name.
    """
    page = slice(cursor or 0, (cursor or 0) + limit)
    with service.reading_series(key) as (sql, series):
        return overview.list_keys(sql, series, service.standing, order, search, feed, page)


@router.delete("/keys", status_code=204, responses=shapes.refusals(404))
def forget_key(service: Running, key: str) -> None:
    """Retire a key: drop its window and estimates, and end its incidents. Its alerts stay."""
    if not service.forget(key):
        raise Refused(404, "there is no such key")


@router.get("/history", response_model=shapes.Page[shapes.Row], responses=shapes.refusals(404))
def history(
    service: Running, key: str, span: Span, tail: shapes.Tail | None = None, cursor: Cursor = None, limit: Limit = 500
) -> Any:
    """A key's latest rows of estimates, oldest first. The next page goes further back."""
    with service.reading_series(key) as (sql, series):
        return queries.history(sql, series, place_of(series, tail), service.settings.history_ticks, cursor, limit, span)


@router.get("/alerts", response_model=shapes.Page[shapes.StoredAlert])
def list_alerts(service: Running, conditions: AlertFilter, cursor: Cursor = None, limit: Limit = 100) -> Any:
    """Newest first. The range is of the ticks' own times."""
    with service.database.reading() as sql:
        return queries.alerts(sql, conditions, cursor, limit)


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
        found = only(queries.notifications(sql, {"id = ?": name}, None, 1), "notification")
        if found["state"] == "delivered":
            raise Refused(409, "it has been delivered")
        if all(receiver.name != found["receiver"] for receiver in service.settings.receivers):
            raise Refused(409, "its receiver is no longer configured")
        sql.execute(
            "UPDATE notifications SET state = 'pending', attempts = 0, due = 0, queued = ? WHERE id = ?",
            (wall.time(), name),
        )
        return only(queries.notifications(sql, {"id = ?": name}, None, 1), "notification")
