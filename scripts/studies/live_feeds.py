"""Do the limits hold on live feeds? The series are those of docs/validation.md, under `streams/`."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from monitor import Monitor
from studies.markdown import print_table
from studies.released import ROOT

DATA = Path(os.environ.get("TAILMON_TEST_DATA", ROOT.parent / "shared" / "data"))
LEVELS = (0.99, 0.999)
SETTLING = 1100  # ticks at the start of a series that are not judged
FEWEST_IN_AN_HOUR = 1000
INTRADAY = "shares", "crypto", "fx"


def read(*folders: str) -> dict[str, pd.Series]:
    found = {}
    for file in (file for folder in folders for file in sorted((DATA / "streams" / folder).glob("*.csv.gz"))):
        table = pd.read_csv(file)
        times = pd.to_datetime(table["time"], format="ISO8601", utc=True)
        found[f"{file.parent.name}/{file.name.removesuffix('.csv.gz')}"] = pd.Series(table["value"].to_numpy(), times)
    return found


def daily_returns() -> dict[str, np.ndarray]:
    from arch.data import nasdaq, sp500, wti

    banks = pd.read_csv(DATA / "banks_daily.csv")
    prices = {name: each.load()["Adj Close"] for name, each in (("sp500", sp500), ("nasdaq", nasdaq))}
    prices |= {"wti": wti.load()["DCOILWTICO"]} | {name: banks[name] for name in ("GS", "MS", "TROW")} | read("daily")
    returns = {name: np.diff(np.log(each.dropna().to_numpy())) for name, each in prices.items()}
    return returns | {"BMW": pd.read_csv(DATA / "bmw_returns.csv")["log_return"].to_numpy()}


@dataclass
class Judged:
    """The rows after the first 1,100 that had a limit."""

    rows: pd.DataFrame

    def __post_init__(self) -> None:
        if isinstance(self.rows.index, pd.DatetimeIndex):
            gaps = self.rows.index.to_series().diff()
            self.rows = self.rows.assign(reopens=gaps >= max(3 * gaps.median(), pd.Timedelta("30min")))
        self.rows = self.rows.iloc[SETTLING:].dropna(subset=["limit_0.99"])

    def counts(self, level: float, after_closures: bool = False) -> np.ndarray:
        """The breaches, and the number expected."""
        breached = (self.rows[self.rows["reopens"]] if after_closures else self.rows)[f"breach_{level}"]
        return np.array([breached.sum(), len(breached) * (1 - level)])

    def error_by_hour(self) -> float:
        hours = self.rows["breach_0.99"].groupby(self.rows.index.hour).agg(["mean", "size"])
        return float(np.sqrt(((hours["mean"][hours["size"] >= FEWEST_IN_AN_HOUR] / 0.01 - 1) ** 2).mean()))


def ratio(series: list[Judged], level: float, after_closures: bool = False) -> float:
    breaches, expected = sum(each.counts(level, after_closures) for each in series)
    return breaches / expected if expected else np.nan


def _intraday_figures(series: list[Judged], has_closures: bool) -> list[str]:
    figures = [ratio(series, level) for level in LEVELS]
    figures.append(float(np.mean([each.error_by_hour() for each in series])))
    after_closures = f"{ratio(series, 0.999, after_closures=True):.2f}" if has_closures else ""
    return [*(f"{figure:.2f}" for figure in figures), after_closures]


def _intraday() -> None:
    table = []
    for folder in INTRADAY:
        judged = {name: Judged(Monitor(kind="price").update_many(prices)) for name, prices in read(folder).items()}
        for name, series in judged.items():
            table.append([name, *_intraday_figures([series], has_closures=False)])  # too few to tell
        pooled = _intraday_figures(list(judged.values()), has_closures=folder != "crypto")
        table.append([f"**all of {folder}**", *pooled])
    print_table("Intraday prices", ["series", "99%", "99.9%", "error by hour", "after closures, 99.9%"], table)


def libspot_ratio(losses: np.ndarray) -> float:
    import libspot

    spot = libspot.Spot(q=0.01, level=0.95, max_excess=100, discard_anomalies=0)
    try:
        spot.fit(losses[:SETTLING])
    except RuntimeError:
        return np.nan
    breaches = 0
    for loss in losses[SETTLING:].tolist():
        if loss > spot.anomaly_threshold:
            breaches += 1
        spot.step(loss)
    return breaches / (0.01 * (len(losses) - SETTLING))


def _metrics() -> None:
    found = {}
    for name, losses in read("metrics").items():
        ours, plain = (Judged(Monitor(drift=on, calibrate=on).update_many(losses)) for on in (True, False))
        found[name] = [ratio([ours], 0.99), ratio([plain], 0.99), libspot_ratio(losses.to_numpy(float, copy=True))]
    table = [[name, *(f"{each:.2f}" for each in ratios)] for name, ratios in found.items()]
    within = (np.abs(np.array(list(found.values())) - 1) <= 0.25).sum(axis=0)
    table.append(["**within 0.75 to 1.25**", *(f"{count} of {len(found)}" for count in within)])
    print_table("Metrics, at 99%", ["series", "`drift` and `calibrate`", "neither", "libspot"], table)


def largest_measure(prices: pd.Series, filter: str) -> float:
    """Over the series' largest move."""
    monitor = Monitor(kind="price", filter=filter)
    rows = monitor.update_many(prices)
    measures = rows[[f"{name}_{level}" for name in monitor.settings["measures"] for level in LEVELS]]
    return float(measures.max(axis=None) / np.abs(np.diff(np.log(prices))).max())


def sparse_losses(share: float, count: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    has_loss = rng.random(count) < share
    return np.where(has_loss, 1 + rng.pareto(2, count), 0.0)


def harm_of_a_bad_print(prices: pd.Series, at: int, factor: float) -> tuple[float, bool]:
    """By what factor the limits are off ten ticks later, and whether a halving then is critical."""
    clean = prices.iloc[: at + 11]
    spoilt = clean * np.where(np.arange(len(clean)) == at, factor, 1)
    limits = []
    monitor = Monitor()
    for each in (clean, spoilt):
        monitor = Monitor(kind="price")
        limits.append(monitor.update_many(each)[[f"limit_{level}" for level in LEVELS]].iloc[-1])
    alerts = monitor.update(clean.iloc[-1] / 2, prices.index[at + 11]).alerts
    return float(np.exp(np.abs(np.log(limits[1] / limits[0])).max())), [each.severity for each in alerts] == [
        "critical"
    ]


def _the_rest() -> None:
    daily = [Judged(Monitor(kind="log-return").update_many(each)) for each in daily_returns().values()]
    table = [[f"{len(daily)} daily series, pooled, at {level:.1%}", f"{ratio(daily, level):.2f}"] for level in LEVELS]
    prices = read(*INTRADAY, "ticks", "daily")
    for filter in ("blend", "none"):
        largest = max(largest_measure(each, filter) for each in prices.values())
        table.append(
            [f"Largest measure over the largest move, of {len(prices)} series, filter {filter}", f"{largest:.0f}"]
        )
    for share in (0.01, 0.04):
        rows = Monitor().update_many(sparse_losses(share, 200_000, 0))
        lacking = rows["limit_0.999"][SETTLING:].isna().sum()
        table.append(
            [
                f"Pareto losses on {share:.0%} of ticks, at 99.9%",
                f"{ratio([Judged(rows)], 0.999):.2f}; {lacking} ticks with no limit",
            ]
        )
    del prices["daily/vix"]  # which can halve in earnest
    harms = [harm_of_a_bad_print(each, at, by) for each in prices.values() for at in (2000, 5003) for by in (100, 0.1)]
    alerting = f"a halving is critical in {sum(alerts for _, alerts in harms)} of {len(harms)}"
    table.append(
        ["Limits ten ticks after a bad print over the clean ones, at worst", f"{max(harms)[0]:.2f}; {alerting}"]
    )
    franc = Monitor(kind="price").update_many(prices["fx/eurchf_1h"][:"2015-01-15"])
    rise = franc["var_0.99"].iloc[-1] / franc["var_0.99"][:"2015-01-14"].iloc[-1]
    undone = franc["status"]["2015-01-15":].str.contains("undone").sum()
    table.append(["The franc's VaR after 15 January 2015 over that before", f"{rise:,.0f}; {undone} ticks undone"])
    print_table("The rest", ["", "figure"], table)


def require_data() -> None:
    if not (DATA / "streams").is_dir():
        raise SystemExit("This needs the data sets of docs/validation.md; set TAILMON_TEST_DATA to their folder.")


def run(*_: object) -> None:
    """The data are given, so there is nothing to replicate or to seed."""
    require_data()
    _intraday()
    _metrics()
    _the_rest()
