"""The service over HTTP on loopback, with one client that waits for each reply."""

import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import numpy as np

from monitor.clock import iso_text
from studies.cluster import Command, free_address, wait_until
from studies.markdown import print_table
from studies.timing import judged, race, student_losses, student_prices

BATCH = 1000
BATCHES = 100  # enough to hold each key's share of refits
ROUNDS = 3
FILLING = 1100
MANY_KEYS = 10_000
MANY_ALERTS = 1_000_000
OVERVIEW = (
    "status",
    "market",
    "episodes?state=open&limit=500",
    "keys?order=gravity&limit=50",
    "keys?order=nearness&limit=50",
    "keys?order=gravity&search=key-99&limit=50",
    "keys?order=gravity&feed=key-7",
    "alerts?limit=30",
    "alerts?key=key-7&since=2020-01-01T00:00:00&limit=1000",
    "incidents?search=key-99&limit=50",
    "incidents/7",
    "incidents/7/history",
    "history?key=key-7",
    *(f"incidents?state=open&severity={severity}&limit=50" for severity in ("critical", "warning", "info")),
)
_BARE = """
import sys, fastapi, pydantic, uvicorn
class Tick(pydantic.BaseModel):
    key: str
    value: float
    time: str
app = fastapi.FastAPI()
@app.post("/models")
async def models(ticks: list[Tick]):
    return {"accepted": len(ticks)}
@app.post("/plain")
async def plain(request: fastapi.Request):
    return {"accepted": len(await request.json())}
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="error")
"""


def _bodies(values: np.ndarray, prefix: str, size: int, start: int = 0) -> Iterator[bytes]:
    """`values` has a column for each key. `start` counts the ticks that went before."""
    flat = values.ravel()
    keys = values.shape[1]
    for first in range(0, len(flat), size):
        ticks = [
            {"key": f"{prefix}-{i % keys}", "value": value, "time": iso_text((1_600_000_000_000 + start + i) * 10**6)}
            for i, value in enumerate(flat[first : first + size].tolist(), first)
        ]
        yield json.dumps(ticks).encode()


@contextmanager
def _service(folder: Path, kind: str) -> Iterator[str]:
    address = free_address()
    flags = "--kind", kind, "--port", address.partition(":")[2], "--database", folder / "db"
    with closing(Command(folder, address, "serve", *flags)) as service:
        wait_until(lambda: service.answers("/healthz"), "the service", 300)
        yield service.url
        service.stop()


def _post(client: httpx.Client, url: str, bodies: Iterable[bytes]) -> None:
    for body in bodies:
        client.post(url, content=body, headers={"content-type": "application/json"}).raise_for_status()


def _ingest(client: httpx.Client, service: str, bare: str, kind: str, keys: int) -> list[object]:
    length = FILLING + ROUNDS * BATCHES * BATCH // keys
    values = student_prices(length, keys) if kind == "price" else student_losses(length * keys).reshape(length, keys)
    _post(client, f"{service}/v1/ticks", _bodies(values[:FILLING], f"of{keys}", 50_000))
    bodies = _bodies(values[FILLING:], f"of{keys}", BATCH, FILLING * keys)
    rounds = [[next(bodies) for _ in range(BATCHES)] for _ in range(ROUNDS)]
    fresh = iter(rounds)
    ours, models, plain = race(
        {
            "ours": lambda: _post(client, f"{service}/v1/ticks", next(fresh)),
            "models": lambda: _post(client, f"{bare}/models", rounds[0]),
            "plain": lambda: _post(client, f"{bare}/plain", rounds[0]),
        },
        ROUNDS,
    ).values()
    verdict = judged(plain / ours, 0.2, at_most=False) if keys == BATCH else [f"{plain / ours:.2f}", "", ""]
    return [keys, f"{BATCH * BATCHES / ours:,.0f}", f"{models / ours:.2f}", *verdict]


def _overview(client: httpx.Client, folder: Path) -> list[list[str]]:
    with _service(folder, "loss") as url:
        losses = student_losses(260 * MANY_KEYS).reshape(-1, MANY_KEYS)
        _post(client, f"{url}/v1/ticks", _bodies(losses, "key", 50_000))
        client.post(f"{url}/v1/ticks", json=[{"key": f"key-{i}", "value": 5 + i / 500} for i in range(MANY_KEYS)])
    with closing(sqlite3.connect(folder / "db")) as sql, sql:
        while missing := MANY_ALERTS - sql.execute("SELECT count(*) FROM alerts").fetchone()[0]:
            columns = "key, tail, tick, measure, level, severity, incident, received, message, moment"
            sql.execute(
                f"INSERT INTO alerts (id, {columns}) SELECT hex(randomblob(16)), {columns} FROM alerts LIMIT ?",
                [missing],
            )
    with _service(folder, "loss") as url:
        status = client.get(f"{url}/v1/status").json()
        rows = []
        print(f"\n{status['keys']:,} keys, {status['alerts']:,} alerts, open incidents: {status['open_incidents']}")
        for path in OVERVIEW:
            times = []
            for _ in range(21):
                began = time.perf_counter()
                client.get(f"{url}/v1/{path}").raise_for_status()
                times.append(1000 * (time.perf_counter() - began))
            rows.append([f"`/v1/{path}`", f"{np.median(times):.0f}"])
    return rows


def run() -> None:
    address = free_address()
    with (
        tempfile.TemporaryDirectory() as first,
        tempfile.TemporaryDirectory() as second,
        httpx.Client(timeout=300) as client,
        subprocess.Popen([sys.executable, "-c", _BARE, address.partition(":")[2]]) as bare,
    ):
        try:
            rows = []
            for kind, sizes in (("loss", (1000,)), ("price", (1, 10, 100, 1000))):
                Path(first, kind).mkdir()
                with _service(Path(first, kind), kind) as url:
                    rows += [[kind, *_ingest(client, url, f"http://{address}", kind, keys)] for keys in sizes]
        finally:
            bare.kill()
        header = [
            "kind",
            "keys in a batch",
            "ticks a second",
            "over a bare route with a model",
            "over a bare `request.json()`",
            "aim",
            "met",
        ]
        print_table(f"Ingest at the default settings, in batches of {BATCH:,} ticks", header, rows)
        print_table("What the dashboard asks for", ["request", "median ms"], _overview(client, Path(second)))
