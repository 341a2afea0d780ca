"""`tailmon demo --live`: a simulated market, streamed into a throwaway service. It is quiet, and then oil crashes."""

import itertools
import tempfile
import threading
import time as wall
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from monitor.alerting.delivery.receivers.receiver import Receiver, Sent
from monitor.alerting.ingest.batches import Batch, Tick
from monitor.alerting.service import Service
from monitor.alerting.web import server
from monitor.books.compiling import prepare_books
from monitor.cli import logs, terminal
from monitor.cli.flags import Flags
from monitor.clock import SECOND
from monitor.compiled.arrays import Floats
from monitor.engine.keys import compile_for
from monitor.errors import SettingsError
from monitor.incidents.habits import compile_signs
from monitor.settings.config import Config
from monitor.settings.service import ReceiverSettings

OIL, BOOK = "Oil (simulated)", "Energy (simulated)"
# Each one's last price, and its volatility in a second.
_MARKETS = {
    OIL: (80.0, 3e-4),
    "Diesel (simulated)": (2.5, 3e-4),
    "Gas (simulated)": (3.0, 4e-4),
    "Gold (simulated)": (2400.0, 1e-4),
    "Copper (simulated)": (4.4, 2e-4),
    "Wheat (simulated)": (6.0, 2e-4),
}
_POSITIONS = dict(zip(_MARKETS, (50_000, -600_000, 400_000), strict=False))
_HISTORY_SECONDS, _QUIET_SECONDS, _CRASH = 6 * 3600, 20, 0.12


class _Pager(Receiver):
    """The terminal stands in for a phone."""

    def send(self, body: bytes, sent: Mapping[int, Sent]) -> None:
        page = msgspec.json.decode(body)
        terminal.say()
        terminal.say(f"Page: {page['title']}", "bold red")
        terminal.say(page["text"])
        terminal.say(page["link"])


def _log_returns(rng: np.random.Generator, count: int) -> Floats:
    """Heavy-tailed, and with a factor that all share."""
    shocks = rng.standard_t(4, (count, len(_MARKETS) + 1))
    volatilities = np.array([volatility for _, volatility in _MARKETS.values()])
    return np.asarray(volatilities * (shocks[:, :1] + shocks[:, 1:]) / 2)


def _live_prices(rng: np.random.Generator, prices: Floats) -> Iterator[Floats]:
    for second in itertools.count(1):
        moves = np.exp(_log_returns(rng, 1)[0])
        if second == _QUIET_SECONDS:
            moves[0] = 1 - _CRASH
        prices = prices * moves
        yield prices


def _quoted(prices: Floats) -> Floats:
    """To about six digits."""
    steps = 10.0 ** (5 - np.floor(np.log10([price for price, _ in _MARKETS.values()])))
    return np.asarray(np.rint(prices * steps) / steps)


def _config(flags: Flags, folder: str, port: int | None) -> Config:
    service: dict[str, Any] = {"database": str(Path(folder, "demo.db"))} | ({} if port is None else {"port": port})
    books = {BOOK: {"positions": _POSITIONS, "every": "1s"}}
    keys = {"Gold*": {"horizons": ["tick", "1min"]}}
    return Config({"kind": "price", "service": service, "books": books, "keys": keys}, flags)


def run(flags: Flags, port: int | None) -> None:
    stop, rng = logs.stop_on_signals(), np.random.default_rng(1)
    last = np.array([price for price, _ in _MARKETS.values()])
    path = _log_returns(rng, _HISTORY_SECONDS).cumsum(axis=0)
    past = _quoted(last * np.exp(path - path[-1]))

    def stream(stop: threading.Event) -> None:
        for prices in _live_prices(rng, last):
            if stop.wait(1 - wall.time() % 1):
                return
            now = round(wall.time())
            service.take_ticks(
                Batch([Tick(*each, now) for each in zip(_MARKETS, _quoted(prices).tolist(), strict=True)])
            )

    with tempfile.TemporaryDirectory(prefix="tailmon-demo-") as folder:
        config = _config(flags, folder, port)
        try:
            listener, url = server.listen(config.service)
        except SettingsError:
            if port is not None:
                raise
            listener, url = server.listen(config.service.model_copy(update={"port": 0}))
        with listener:
            prepare_books(config.monitors)
            compile_for(config.monitors)
            compile_signs()
            with closing(Service(config.service.model_copy(update={"public_url": url}), config.monitors)) as service:
                times = (int(wall.time()) + np.arange(1 - len(past), 1)) * SECOND
                service.start_from({key: (prices, times) for key, prices in zip(_MARKETS, past.T, strict=True)})
                pager = ReceiverSettings(name="this terminal", type="webhook", url=(url,), keys=(OIL,))
                service.post.receivers.append(_Pager(pager))
                terminal.say(
                    f"Simulating {len(_MARKETS)} prices, a tick a second, and a book that holds three of them."
                )
                terminal.say(f"Oil will crash in {_QUIET_SECONDS} seconds. Pages about oil are printed here.")
                terminal.say(f"The dashboard is at {url} (Ctrl-C stops it).", "bold")
                server.serve(service, None, listener, [stream], stop)
