"""Who would be paged? The intraday series are replayed with the defaults, and so are healthy simulated feeds."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from monitor.engine.batch.ticks import Ticks
from monitor.engine.keys import Keys
from monitor.interface.alerts import alert_fields_in
from monitor.jobs.rehearsal import Paging, PastIncident, Rehearsal
from monitor.settings.config import Config
from studies import live_feeds
from studies.markdown import print_table

CRISES = {"fx/eurchf_1h": "2015-01-15", "crypto/btc_1m": "2021-05-19", "crypto/btc_1h": "2020-03-12"}
CRISES |= {"shares/spy_1m": "2020-03-09"}
MONTH = pd.Timedelta(days=365.25 / 12)
_CHUNK = 100_000

Prices = dict[str, pd.Series] | Iterable[tuple[str, pd.Series]]


def incidents_of(prices: dict[str, pd.Series], chunk: int = _CHUNK, **settings: object) -> list[PastIncident]:
    return rehearsed(prices, chunk, **settings).incidents


def rehearsed(prices: Prices, chunk: int = _CHUNK, **settings: object) -> Paging:
    config = Config({"kind": "price", **settings}, {})
    rehearsal = Rehearsal(config.service)
    for key, own in prices.items() if isinstance(prices, dict) else prices:
        keys = Keys(config.monitors.__getitem__, 1, "")
        values = own.to_numpy()
        times = pd.DatetimeIndex(own.index).as_unit("ns").asi8
        for start in range(0, len(own), chunk):
            rows = keys.run(Ticks.of_one_key(key, values[start : start + chunk], times[start : start + chunk]))
            rehearsal.take(rows, alert_fields_in(rows))
    return rehearsal.finish()


def months(prices: pd.Series) -> float:
    return (prices.index[-1] - prices.index[0]) / MONTH


def open_on(incidents: list[PastIncident], key: str, day: str) -> list[PastIncident]:
    start = pd.Timestamp(day).value
    end = (pd.Timestamp(day) + pd.Timedelta(days=1)).value
    return [each for each in incidents if each.key == key and each.opened < end and (each.resolved or end) > start]


def healthy(keys: int, ticks: int, gap: str, rng: np.random.Generator) -> dict[str, pd.Series]:
    """Prices whose returns are Student's t with four degrees of freedom."""
    times = pd.date_range("2026-01-05", periods=ticks, freq=gap)
    return {f"k{i}": pd.Series(100 * np.exp(np.cumsum(1e-4 * rng.standard_t(4, ticks))), times) for i in range(keys)}


def _kinds(incidents: list[PastIncident]) -> str:
    return ", ".join(f"{number} {kind}" for kind, number in Counter(each.kind for each in incidents).most_common())


def run(replications: int | None, rng: np.random.Generator) -> None:
    prices = live_feeds.read(*live_feeds.INTRADAY)
    incidents = incidents_of(prices)
    groups = {key: (months(own), [each for each in incidents if each.key == key]) for key, own in prices.items()}
    groups["all"] = sum(map(months, prices.values())), incidents
    print_table(
        "Intraday series",
        ["series", "months", "incidents a month", "pages a month", "kinds"],
        [
            [key, f"{span:.1f}", f"{len(own) / span:.2f}", f"{sum(each.pages for each in own) / span:.2f}", _kinds(own)]
            for key, (span, own) in groups.items()
        ],
    )
    print_table(
        "Crises",
        ["series", "day", "open that day"],
        [
            [key, day, ", ".join(f"{each.severity} {each.kind}" for each in open_on(incidents, key, day))]
            for key, day in CRISES.items()
        ],
    )
    rows = []
    runs = replications or 50
    for name, ticks, gap in (("1 a second for 8 hours", 28_800, "1s"), ("100 a second for 2 minutes", 12_000, "10ms")):
        found = [incidents_of(healthy(20, ticks, gap, rng)) for _ in range(runs)]
        counts = np.array(list(map(len, found)))
        every = [each for own in found for each in own]
        rows.append([name, f"{counts.mean():.2f}", f"{(counts > 1).sum()} of {runs}", _kinds(every)])
    print_table("Healthy feeds", ["20 keys", "incidents a run", "runs with more than one", "kinds"], rows)
