"""`tailmon demo --live`: a simulated market, streamed into a throwaway service. It is quiet, and then crashes."""

import functools
import itertools
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.alerting.delivery.dispatcher import Dispatcher
from monitor.alerting.delivery.receivers.receiver import Receiver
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
from monitor.settings.service import ReceiverSettings, ServiceSettings


class _Market(NamedTuple):
    price: float  # where its history ends, and the live ticks start
    volatility: float  # in a second


_OIL = "Oil (simulated)"
_DIESEL = "Diesel (simulated)"
_GAS = "Gas (simulated)"
_MARKETS = {
    _OIL: _Market(80.0, 3e-4),
    _DIESEL: _Market(2.5, 3e-4),
    _GAS: _Market(3.0, 4e-4),
    "Gold (simulated)": _Market(2400.0, 1e-4),
    "Copper (simulated)": _Market(4.4, 2e-4),
    "Wheat (simulated)": _Market(6.0, 2e-4),
    **{f"Share {number:02} (simulated)": _Market(20.0 + 7 * number, 1e-4) for number in range(1, 43)},
}
_STARTING_PRICES = np.array([market.price for market in _MARKETS.values()])
_VOLATILITIES = np.array([market.volatility for market in _MARKETS.values()])

_BOOK = "Energy (simulated)"
_POSITIONS = {_OIL: 50_000, _DIESEL: -600_000, _GAS: 400_000}

_HISTORY_SECONDS = 5 * 3600
_QUIET_SECONDS = 20
_CRASH_OF_OIL = 0.12  # the share of its price that it loses, all at once
_CRASH_OF_THE_REST = 0.02, 0.08  # the least and the most that each of the others loses
_COURSE_OF_THE_CRASH = 0.5, 0.2, 0.15, 0.1, 0.05  # how much of that goes in each second
_SPARED = "Gold (simulated)", "Wheat (simulated)"


class _Pager(Receiver):
    """A receiver that prints each page, so that the terminal stands in for a phone."""

    sends_records = False

    def send(self, body: bytes) -> None:
        page = msgspec.json.decode(body)
        terminal.say()
        terminal.say(f"Page: {page['title']}", "bold red")
        terminal.say(page["text"])
        terminal.say(page["link"])


def _log_returns(rng: np.random.Generator, seconds: int) -> Floats:
    """Draw heavy-tailed returns, with a row for each second and a column for each market. All share one factor."""
    shocks = rng.standard_t(4, (seconds, len(_MARKETS) + 1))
    shared = shocks[:, :1]
    separate = shocks[:, 1:]
    return np.asarray(_VOLATILITIES * (shared + separate) / 2)


def _quoted(prices: Floats) -> Floats:
    """Round each market's prices to about six digits."""
    scales = 10.0 ** (5 - np.floor(np.log10(_STARTING_PRICES)))
    return np.asarray(np.rint(prices * scales) / scales)


def _past_prices(rng: np.random.Generator) -> Floats:
    """Draw a history that ends at the starting prices, with a row for each second."""
    walk = _log_returns(rng, _HISTORY_SECONDS).cumsum(axis=0)
    return _quoted(_STARTING_PRICES * np.exp(walk - walk[-1]))


def _live_prices(rng: np.random.Generator) -> Iterator[Floats]:
    """Yield every market's price for one second after another, without end. They crash once."""
    prices = _STARTING_PRICES
    kept = np.where(np.isin(list(_MARKETS), (_OIL, *_SPARED)), 1, 1 - rng.uniform(*_CRASH_OF_THE_REST, len(prices)))
    for second in itertools.count(1):
        moves = np.exp(_log_returns(rng, 1)[0])
        if second == _QUIET_SECONDS:
            moves[list(_MARKETS).index(_OIL)] = 1 - _CRASH_OF_OIL
        if 0 <= second - _QUIET_SECONDS < len(_COURSE_OF_THE_CRASH):
            moves *= kept ** _COURSE_OF_THE_CRASH[second - _QUIET_SECONDS]
        prices = prices * moves
        yield _quoted(prices)


def _feed(service: Service, rng: np.random.Generator, stop: threading.Event) -> None:
    """Give the service a tick of each market on every whole second, until `stop` is set."""
    for prices in _live_prices(rng):
        until_the_next_second = 1 - time.time() % 1
        if stop.wait(until_the_next_second):
            return
        now = round(time.time())
        ticks = [Tick(key, price, now) for key, price in zip(_MARKETS, prices.tolist(), strict=True)]
        service.take_ticks(Batch(ticks))


def _start_from(past: Floats, service: Service) -> None:
    """Fill the service's windows with the past prices, dated so that the last are of this second."""
    times = (int(time.time()) + np.arange(1 - len(past), 1)) * SECOND
    service.start_from({key: (prices, times) for key, prices in zip(_MARKETS, past.T, strict=True)})


def _config(flags: Flags, folder: str, port: int | None) -> Config:
    service: dict[str, Any] = {"database": str(Path(folder, "demo.db"))}
    if port is not None:
        service["port"] = port
    books = {_BOOK: {"positions": _POSITIONS, "every": "1s"}}
    keys = {"Gold*": {"horizons": ["tick", "1min"]}}
    return Config({"kind": "price", "service": service, "books": books, "keys": keys}, flags)


def _listen(settings: ServiceSettings, any_port_will_do: bool) -> tuple[socket.socket, str]:
    """Return a socket and its URL. If the settings' port is taken and any will do, the system chooses one."""
    try:
        return server.listen(settings)
    except SettingsError:
        if not any_port_will_do:
            raise
        return server.listen(settings.model_copy(update={"port": 0}))


def run(flags: Flags, port: int | None) -> None:
    """Serve the dashboard on the simulated market, until a signal stops it."""
    stop = logs.stop_on_signals()
    rng = np.random.default_rng(1)
    past = _past_prices(rng)

    with tempfile.TemporaryDirectory(prefix="tailmon-demo-") as folder:
        config = _config(flags, folder, port)
        listener, url = _listen(config.service, any_port_will_do=port is None)
        with listener:
            prepare_books(config.monitors)
            compile_for(config.monitors)
            compile_signs()
            settings = config.service.model_copy(update={"public_url": url})
            dispatcher = Dispatcher(settings)
            dispatcher.receivers.append(_Pager(ReceiverSettings(name="this terminal", type="webhook", url=(url,))))
            with closing(Service(settings, config.monitors, dispatcher)) as service:
                _start_from(past, service)
                _introduce(url)
                server.serve(service, None, listener, [functools.partial(_feed, service, rng)], stop)


def _introduce(url: str) -> None:
    terminal.say(f"Simulating {len(_MARKETS)} prices, a tick a second, and a book that holds three of them.")
    terminal.say(f"The market will crash in {_QUIET_SECONDS} seconds. Every page is printed here.")
    terminal.say(f"The dashboard is at {url} (Ctrl-C stops it).", "bold")
