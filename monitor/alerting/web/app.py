"""The whole HTTP application: the API, health, metrics and the dashboard."""

import json
import logging
import sqlite3
from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.routing import Route
from starlette.types import ASGIApp

from monitor.alerting.service import Refused, Service
from monitor.alerting.web import api, books, episodes, exports, incidents, silences
from monitor.alerting.web.guard import Guard
from monitor.errors import SnapshotError
from monitor.incidents.summaries import HEADLINES, MEANINGS
from monitor.words import glossary

log = logging.getLogger("monitor.alerting")

_STATIC = Path(__file__).with_name("static")
_ROUTERS = api.router, episodes.router, incidents.router, silences.router, books.router, exports.router
_GAUGES = (
    *("keys", "silent_keys", "series_without_limit", "open_episodes", "unacknowledged"),
    *("pending_notifications", "failed_notifications"),
)


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        status = api.status(self._service)
        yield CounterMetricFamily("tailmon_service_ticks", "Ticks taken over HTTP", self._service.ticks_taken)
        yield CounterMetricFamily("tailmon_service_alerts", "Alerts stored", status["alerts"])
        for name in _GAUGES:
            yield GaugeMetricFamily(f"tailmon_service_{name}", name.replace("_", " ").capitalize(), status[name])
        yield GaugeMetricFamily("tailmon_service_troubles", "Things that keep it from its job", len(status["troubles"]))
        incidents = GaugeMetricFamily("tailmon_service_open_incidents", "Open incidents", labels=["severity"])
        for severity, count in status["open_incidents"].items():
            incidents.add_metric([severity], count)
        yield incidents
        rejected = CounterMetricFamily("tailmon_service_rejected_ticks", "Ticks rejected", labels=["reason"])
        for reason, count in self._service.rejects.counts.items():
            rejected.add_metric([reason], count)
        yield rejected


def _glossary_module() -> str:
    """Return the glossary as JavaScript, so that the dashboard and the terminal use the same words."""
    tables = {
        "MEASURES": glossary.MEASURES,
        "OWN_MEASURE": glossary.OWN_MEASURE,
        "STATUSES": glossary.STATUSES,
        "KINDS": {kind: (HEADLINES[kind], meaning) for kind, meaning in MEANINGS.items()},
    }
    return "".join(f"export const {name} = {json.dumps(table)};\n" for name, table in tables.items())


def build_app(service: Service, token: str | None) -> ASGIApp:
    # FastAPI's own pages of documentation would load scripts from the internet.
    app = FastAPI(
        title="tail-risk-monitor", version=metadata.version("tail-risk-monitor"), docs_url=None, redoc_url=None
    )
    app.state.service = service
    for router in _ROUTERS:
        app.include_router(router)
    registry = CollectorRegistry()
    registry.register(_Metrics(service))

    @app.exception_handler(Refused)
    async def refused(_: Request, error: Refused) -> Response:
        return JSONResponse(error.body, error.status)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        fault = error.errors()[0]
        detail = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        return JSONResponse({"detail": detail.encode(errors="backslashreplace").decode()}, 422)

    @app.exception_handler(405)
    async def wrong_method(request: Request, _: Exception) -> Response:
        """List the methods of every route at this path. Starlette would list those of the first alone."""
        every = (each for router in _ROUTERS for each in router.routes if isinstance(each, Route))
        routes = [each for each in every if each.path_regex.match(request.url.path)]
        allowed = ", ".join(sorted(method for each in routes for method in each.methods or ())) or "GET"
        return JSONResponse({"detail": f"use {allowed} here"}, 405, {"allow": allowed})

    @app.exception_handler(SnapshotError)
    @app.exception_handler(sqlite3.DatabaseError)
    async def cannot_store(_: Request, error: Exception) -> Response:
        log.error("the database failed", extra={"cause": str(error)})
        return JSONResponse({"detail": f"the database failed ({error}); nothing was taken, so send it again"}, 503)

    @app.get("/healthz", responses={503: {"description": "Something keeps the service from its job"}})
    async def health() -> Response:
        """Needs no token, and so gives no particulars; /v1/status has them."""
        troubled = bool(service.troubles())
        return JSONResponse({"status": "troubled" if troubled else "ok"}, 503 if troubled else 200)

    @app.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    def dashboard() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.get("/static/plotly.js", include_in_schema=False)
    def plotly() -> Response:
        return FileResponse(str(resources.files("plotly") / "package_data" / "plotly.min.js"))

    @app.get("/static/scale.js", include_in_schema=False)
    def scale() -> Response:
        return FileResponse(str(resources.files("monitor.data") / "scale.js"))

    @app.get("/static/glossary.js", include_in_schema=False)
    def terms() -> Response:
        return Response(_glossary_module(), media_type="text/javascript")

    app.mount("/static", StaticFiles(directory=_STATIC))
    return Guard(app, token, service.settings.public_url)
