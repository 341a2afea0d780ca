"""What the routes share: the running service, paging, and the filters that a list and its export both take."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import Depends, Path, Query, Request

from monitor.alerting.service import Refused, Service
from monitor.alerting.views import queries
from monitor.alerting.web import shapes
from monitor.clock import LATEST, NO_TIME, SECOND
from monitor.incidents.incident import IncidentKind
from monitor.settings.monitor import SEVERITIES, Severity

USUAL_REFUSALS = shapes.refusals(401, 403, 413, 422, 503)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


async def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Running = Annotated[Service, Depends(service_of)]
Cursor = Annotated[int | None, Query(ge=0, lt=2**62, description="The `next` of the page before")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Number = Annotated[int, Path(ge=0, lt=2**62)]
Moment = Annotated[datetime | None, Query(description="An end of the range, which it includes. With no zone, in UTC")]


def only(page: queries.Page, what: str) -> Any:
    """Return the one item of a page, or refuse the request if it has none."""
    if not page["items"]:
        raise Refused(404, f"there is no such {what}")
    return page["items"][0]


def nanoseconds_of(moment: datetime) -> int:
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return min(max(since // timedelta(microseconds=1) * 1000, NO_TIME + 1), LATEST)


def _seconds(moment: datetime | None) -> float | None:
    return None if moment is None else nanoseconds_of(moment) / SECOND


def _span(since: Moment = None, until: Moment = None) -> tuple[int, int]:
    """Return a range in nanoseconds. Ticks without times are in it only if neither end is given."""
    if since is None and until is None:
        return NO_TIME, LATEST
    first = nanoseconds_of(since) if since else NO_TIME + 1
    last = nanoseconds_of(until) if until else LATEST
    return first, last


def _of_alerts(
    key: str | None = None,
    severity: Severity | None = None,
    incident: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
    since: Moment = None,
    until: Moment = None,
) -> dict[str, Any]:
    """Return SQL conditions on alerts, each with its parameter. One whose parameter is None does not apply."""
    conditions = {"key = ?": key, "severity = ?": severity and SEVERITIES.index(severity), "incident = ?": incident}
    return conditions | {"moment >= ?": _seconds(since), "moment <= ?": _seconds(until)}


def _of_incidents(
    state: Literal["open", "resolved"] | None = None,
    key: str | None = None,
    severity: Severity | None = None,
    kind: IncidentKind | None = None,
    episode: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
    search: Annotated[str | None, Query(description="Part of the key, in any case")] = None,
    since: Moment = None,
    until: Moment = None,
) -> dict[str, Any]:
    """Return SQL conditions on incidents, in the same form as `_of_alerts`."""
    return {
        "key = ?": key,
        "severity = ?": severity and SEVERITIES.index(severity),
        "kind = ?": kind,
        "episode = ?": episode,
        "resolved IS NULL AND ?": True if state == "open" else None,
        "resolved IS NOT NULL AND ?": True if state == "resolved" else None,
        "instr(folded(key), ?)": search.casefold() if search else None,
        "coalesce(resolved >= ?, 1)": _seconds(since),
        "opened <= ?": _seconds(until),
    }


Span = Annotated[tuple[int, int], Depends(_span)]
AlertFilter = Annotated[dict[str, Any], Depends(_of_alerts)]
IncidentFilter = Annotated[dict[str, Any], Depends(_of_incidents)]
