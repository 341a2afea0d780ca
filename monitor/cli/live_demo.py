"""`tailmon demo --live`: several eras of the bundled series, streamed side by side into a throwaway service."""

import tempfile
import threading
from contextlib import closing
from pathlib import Path

from monitor.alerting.batches import Batch, Tick
from monitor.alerting.service import Service
from monitor.alerting.web import server
from monitor.cli import logs, terminal
from monitor.cli.flags import Flags
from monitor.errors import SettingsError
from monitor.files.series import read_series
from monitor.settings.config import Config

# Each starts shortly before a storm.
_ERAS = {
    "WTI 1991": "1990-11-15",
    "WTI 1995": "1995-05-01",
    "WTI 1998": "1998-02-02",
    "WTI 2001": "2001-08-15",
    "WTI 2005": "2004-11-01",
    "WTI 2008": "2008-08-15",
    "WTI 2011": "2011-02-01",
    "WTI 2014": "2014-07-01",
}
_DAYS_A_SECOND = 3


def run(flags: Flags, file: Path, credit: str, port: int | None) -> None:
    stop, prices = logs.stop_on_signals(), read_series(file)
    ticks = {key: [Tick(key, price, str(day)) for day, price in prices.items()] for key in _ERAS}
    starts = {key: len(prices[:start]) for key, start in _ERAS.items()}
    with tempfile.TemporaryDirectory(prefix="tailmon-demo-") as folder:
        table = {
            "database": str(Path(folder, "demo.db")),
            "quiet_period": "45s",
            "silent_after": "never",
            "max_age": "100y",
        }
        config = Config({"kind": "price", "service": table | ({} if port is None else {"port": port})}, flags)
        try:
            listener, url = server.listen(config.service)
        except SettingsError:
            if port is not None:
                raise
            listener, url = server.listen(config.service.model_copy(update={"port": 0}))

        def stream(stop: threading.Event) -> None:
            for day in range(len(prices)):
                if stop.wait(1 / _DAYS_A_SECOND):
                    return
                service.take_ticks(
                    Batch([ticks[key][start + day] for key, start in starts.items() if start + day < len(prices)])
                )

        with listener, closing(Service(config.service, config.monitors)) as service:
            for key, start in starts.items():
                service.take_ticks(Batch(ticks[key][max(start - 1500, 0) : start]), is_history=True)
            terminal.say(f"Streaming {len(_ERAS)} eras of {credit}, {_DAYS_A_SECOND} days a second.")
            terminal.say(f"The dashboard is at {url} (Ctrl-C stops it).", "bold")
            server.serve(service, None, listener, [stream], stop)
