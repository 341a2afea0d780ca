"""The engine against its peers, at window 1,000 on Student-t(4) losses, and on prices with such returns."""

import time
import warnings
from collections.abc import Callable

import libspot
import numpy as np
import pandas as pd
import pyextremes
from river.stats import RollingQuantile
from scipy import stats

from monitor import Monitor, MonitorGroup
from monitor.storage import snapshot
from studies.markdown import print_table
from studies.timing import judged, race, student_losses, student_prices

WINDOW = 1000
TICKS = 200_000
REFITS = 20
LOSSES = student_losses(WINDOW + TICKS)
FIRST = LOSSES[:WINDOW]
REST = LOSSES[WINDOW:]
START = pd.Timestamp("2024-01-01")
PRICES = pd.Series(student_prices(WINDOW + TICKS)[:, 0], pd.date_range(START, periods=WINDOW + TICKS, freq="min"))
# Each stretch of rounds is long enough for every key to choose rho again.
KEYS = 2000
ROUNDS = 500
MOST_KEYS = 100_000
FEWER_ROUNDS = 400
FILLING = 1100


def _market() -> None:
    monitor = Monitor(kind="price")
    monitor.update_many(PRICES.iloc[:WINDOW])
    monitor.update_many(PRICES.iloc[WINDOW:])


class _Feed:
    """A group at the market default with full windows, which takes one tick for each key a round."""

    def __init__(self) -> None:
        filling = student_prices(FILLING, KEYS)
        self.names = [f"key-{i}" for i in range(KEYS)]
        self.prices = filling[-1]
        self.minute = FILLING
        self.group = MonitorGroup(kind="price")
        self.group.update_many(pd.DataFrame(filling, PRICES.index[:FILLING], self.names))

    def widen(self, count: int) -> None:
        """The new keys start as copies, since filling so many windows would take ten minutes."""
        keys = self.group._keys
        stored = [snapshot.save(name, keys[name][0]) for name in self.names]
        for number in range(KEYS, count):
            self.names.append(f"key-{number}")
            keys[self.names[-1]] = [snapshot.load(stored[number % KEYS])[1]]
        self.prices = np.resize(self.prices, count)

    def rounds(self, count: int) -> np.ndarray:
        """Return the seconds that each round takes."""
        spent = []
        for _ in range(count):
            self.prices = self.prices * np.exp(1e-4 * student_losses(len(self.names), self.minute))
            times = np.full(len(self.names), (START + pd.Timedelta(minutes=self.minute)).to_datetime64())
            began = time.perf_counter()
            self.group.update_many(self.names, self.prices, times)
            spent.append(time.perf_counter() - began)
            self.minute += 1
        return np.array(spent)


def _many_keys(values: list[float]) -> list[list[object]]:
    feed = _Feed()
    rows = []
    for keys, rounds, turns in ((KEYS, ROUNDS, 3), (MOST_KEYS, FEWER_ROUNDS, 1)):
        if keys > KEYS:
            feed.widen(keys)
        ours = []
        spots = []
        for _ in range(turns):
            spots.append(race({"": lambda: _stepping(_spot().step, values)}, 3)[""])
            ours.append(feed.rounds(rounds))
        spent = min(ours, key=np.sum)
        per_tick = spent.mean() / keys
        ratio = per_tick / (min(spots) / TICKS)
        stall = spent.max() / spent.mean()
        times = f"{1e6 * per_tick:.2f}", f"{1000 * spent.max():,.0f}"
        rows.append([f"{keys:,}", rounds, *times, *judged(ratio, 4), *judged(stall, 5)])
    return rows


def _primed(**settings: object) -> Monitor:
    monitor = Monitor(**settings)
    monitor.update_many(FIRST)
    return monitor


def _spot() -> libspot.Spot:
    spot = libspot.Spot(q=1e-3, level=0.95, max_excess=100, discard_anomalies=0)
    spot.fit(FIRST)
    return spot


def _stepping(step: Callable[[float], object], values: list[float]) -> None:
    for value in values:
        step(value)


def _river(values: list[float]) -> None:
    quantile = RollingQuantile(0.99, WINDOW)
    for value in values:
        quantile.update(value)
        quantile.get()


def _scipy_refits() -> None:
    for end in range(WINDOW, WINDOW + REFITS):
        ranked = np.sort(LOSSES[end - WINDOW : end])[::-1]
        stats.genpareto.fit(ranked[:100] - ranked[100], floc=0)


def _pyextremes_refits() -> None:
    series = pd.Series(LOSSES[: WINDOW + REFITS], pd.date_range("2000", periods=WINDOW + REFITS))
    for end in range(WINDOW, WINDOW + REFITS):
        window = series.iloc[end - WINDOW : end]
        with warnings.catch_warnings(action="ignore"):
            model = pyextremes.EVA(window)
            model.get_extremes("POT", threshold=window.quantile(0.9), r="1h")
            model.fit_model(distribution="genpareto")
            model.get_return_value(1000, return_period_size="1D")


def _each_call(step: Callable[[float], object], values: list[float]) -> np.ndarray:
    """Microseconds, with what reading the clock takes."""
    clock = time.perf_counter_ns
    times = []
    for value in values:
        start = clock()
        step(value)
        times.append(clock() - start)
    return np.array(times) / 1e3


def run() -> None:
    values = REST.tolist()
    quick = {
        "`update_many`, `var` at one level": lambda: _primed(measures="var", levels=0.999).update_many(REST),
        "`update_many`, six measures at two levels": lambda: _primed().update_many(REST),
        "libspot, stepped from Python": lambda: _stepping(_spot().step, values),
        "pandas `rolling().quantile()`": lambda: pd.Series(REST).rolling(WINDOW).quantile(0.99),
        "river `RollingQuantile`": lambda: _river(values),
        "`update_many`, the default for market data": _market,
    }
    slow = {"SciPy refit on each tick": _scipy_refits, "pyextremes refit on each tick": _pyextremes_refits}
    cost = {name: 1e6 * spent / (TICKS if name in quick else REFITS) for name, spent in race(quick | slow).items()}
    var, six, spot, rolling, _, market, scipy, _ = cost.values()
    ours = _each_call(_primed().update, values)
    theirs = _each_call(_spot().step, values)
    cost |= {
        "one `update`, six measures: median": np.median(ours),
        "one `update`, six measures: p99": np.quantile(ours, 0.99),
    }
    cost |= {
        "one libspot step: median": np.median(theirs),
        "one libspot step: p99": np.quantile(theirs, 0.99),
    }
    print_table("Microseconds a tick", ["", "time"], ([name, f"{each:,.2f}"] for name, each in cost.items()))
    print_table(
        "Ratios",
        ["", "ratio", "aim", "met"],
        [
            ["the default for market data over libspot", *judged(market / spot, 1.7)],
            ["six measures with no filter over libspot", *judged(six / spot, 1)],
            ["`var` alone over libspot", *judged(var / spot, 0.6)],
            ["six measures over pandas", *judged(six / rolling, 8)],
            ["SciPy refit over six measures", *judged(scipy / six, 2000, at_most=False)],
            ["median `update` over libspot's mean step", *judged(np.median(ours) / spot, 25)],
            ["median `update` over libspot's median step", *judged(np.median(ours) / np.median(theirs), 25)],
        ],
    )
    header = ["keys", "rounds", "microseconds a tick", "slowest round, ms"]
    header += ["a tick over libspot", "aim", "met", "slowest round over the mean", "aim", "met"]
    print_table("One tick for each key, at the default for market data", header, _many_keys(values))
