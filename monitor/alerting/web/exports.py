"""Lists as CSV files, with the moves also as people count them."""

import csv
import io
import time as wall
from collections.abc import Iterable, Mapping
from typing import Any

from fastapi import APIRouter, Response

from monitor.alerting.service import Refused
from monitor.alerting.views import queries
from monitor.alerting.web import shapes
from monitor.alerting.web.api import place_of
from monitor.alerting.web.requests import USUAL_REFUSALS, AlertFilter, IncidentFilter, Running, Span
from monitor.jobs.output import spreadsheet_safe
from monitor.words.wording import Unit, is_relative

MOST_ROWS = 100_000
_OF_AN_ALERT = (
    *("time", "key", "tail", "severity", "loss_percent", "limit_percent", "price_before", "value", "loss", "limit"),
    *("estimate", "measure", "level", "return_period", "once_in_seconds", "kind", "tick", "incident", "received", "id"),
)
_OF_AN_INCIDENT = (
    *("id", "key", "kind", "severity", "opened", "resolved", "summary", "events", "pages"),
    *("acknowledged", "acknowledged_by", "resolved_by", "resolution", "episode"),
)


class CsvResponse(Response):
    media_type = "text/csv"


router = APIRouter(prefix="/v1", default_response_class=CsvResponse)
# A refusal is JSON, as on every other route.
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"description": each["description"], "content": {"application/json": {"schema": {"type": "object"}}}}
    for status, each in (USUAL_REFUSALS | shapes.refusals(404)).items()
}


def _whole(page: queries.Page) -> list[dict[str, Any]]:
    if len(page["items"]) > MOST_ROWS:
        raise Refused(413, f"an export has at most {MOST_ROWS:,} rows; narrow it with since and until")
    return list(page["items"])


def _as_file(name: str, columns: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> Response:
    text = io.StringIO()
    header = list(columns)
    writer = csv.writer(text)
    writer.writerow(map(spreadsheet_safe, header))
    for row in rows:
        writer.writerow(spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in map(row.get, header))
    # The mark tells a spreadsheet that this is UTF-8.
    contents = text.getvalue().encode("utf-8-sig", "backslashreplace")
    return CsvResponse(contents, headers={"content-disposition": f'attachment; filename="{name}.csv"'})


def _percentages(row: Mapping[str, Any], unit: Unit) -> dict[str, float | None]:
    """Return a row's loss and limits as real moves in percent, if they are shares of a position."""
    if not is_relative(unit.kind):
        return {}
    names = [name for name in row if name in ("loss", "limit") or name.startswith("limit_")]
    return {f"{name}_percent": None if row[name] is None else 100 * float(unit.real(row[name])) for name in names}


def _for_people(alert: dict[str, Any]) -> dict[str, Any]:
    unit = Unit(alert["kind"], alert["tail"])
    if alert.get("estimate") is not None:
        return alert
    before = unit.price_before(alert["loss"], alert.get("value"))
    return alert | _percentages(alert, unit) | {"price_before": before and float(f"{before:.12g}")}


@router.get("/history.csv", responses=_REFUSALS)
def export_history(service: Running, key: str, span: Span, tail: shapes.Tail | None = None) -> Response:
    """A key's rows of estimates, oldest first."""
    with service.reading_series(key) as (sql, series):
        place = place_of(series, tail)
        page = queries.history(sql, series, place, service.settings.history_ticks, None, MOST_ROWS + 1, span)
    unit = Unit(series["kind"][place], series["tail"][place])
    rows = [
        {"time": row["time"], "key": key, "tail": unit.tail} | _percentages(row, unit) | row for row in _whole(page)
    ]
    return _as_file("history", dict.fromkeys(["time", "key", "tail", *(name for row in rows for name in row)]), rows)


@router.get("/alerts.csv", responses=_REFUSALS)
def export_alerts(service: Running, conditions: AlertFilter) -> Response:
    """Oldest first."""
    with service.database.reading() as sql:
        alerts = _whole(queries.alerts(sql, conditions, None, MOST_ROWS + 1))
    return _as_file("alerts", _OF_AN_ALERT, map(_for_people, reversed(alerts)))


@router.get("/incidents.csv", responses=_REFUSALS)
def export_incidents(service: Running, conditions: IncidentFilter) -> Response:
    """Oldest first."""
    with service.database.reading() as sql:
        incidents = _whole(queries.incidents(sql, wall.time(), conditions, None, MOST_ROWS + 1))
    return _as_file("incidents", _OF_AN_INCIDENT, reversed(incidents))
