"""All the tests and scores of one series of forecasts at one level."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from monitor.backtesting import clustering, coverage, scores, shortfall, timing
from monitor.backtesting.course import Course, course_of
from monitor.backtesting.outcome import Outcome
from monitor.backtesting.timing import Tally
from monitor.backtesting.verdict import verdict
from monitor.compiled.arrays import Floats
from monitor.engine.batch.checks import checked_floats
from monitor.errors import InputError
from monitor.frames.foreign import as_series
from monitor.interface import inputs
from monitor.settings.monitor import Estimation


@dataclass(frozen=True)
class Backtest:
    """How one series of forecasts fared at one level."""

    level: float
    ticks: int  # those with both a loss and a VaR
    breaches: int
    expected: float
    verdict: str
    traffic_light: str | None
    tests: Mapping[str, Outcome]  # each a statistic and a p_value
    scores: Mapping[str, float]  # means; lower is better
    _by_tick: Mapping[str, Floats] = field(repr=False, compare=False)
    # For intraday data. Each tally has ticks, breaches, the number expected and their ratio.
    by_hour: Mapping[int, Tally] | None = None  # in UTC
    after_closures: Tally | None = None
    calibration: tuple[float, float, float] | None = None  # the least, the last and the largest factor
    _course: Course | None = field(default=None, repr=False, compare=False)

    def against(self, rival: "Backtest") -> dict[str, Outcome]:
        """Compare each score that both have by a Diebold-Mariano test. It is negative where this one is better."""
        if rival.level != self.level or len(rival._by_tick["pinball"]) != len(self._by_tick["pinball"]):
            raise InputError("only backtests of the same losses at the same level can be compared")
        found = {}
        for name, ours in self._by_tick.items():
            if name not in rival._by_tick:
                continue
            theirs = rival._by_tick[name]
            both = ~np.isnan(ours + theirs)
            found[name] = scores.diebold_mariano(ours[both], theirs[both])
        return found

    def to_dict(self) -> dict[str, Any]:
        plain = {
            name: getattr(self, name) for name in ("level", "ticks", "breaches", "expected", "verdict", "traffic_light")
        }
        return plain | {
            "tests": outcomes_as_dict(self.tests),
            "scores": dict(self.scores),
            "by_hour": [{"hour": hour, **each._asdict()} for hour, each in (self.by_hour or {}).items()],
            "after_closures": self.after_closures and self.after_closures._asdict(),
            "calibration": self.calibration and dict(zip(("least", "last", "largest"), self.calibration, strict=True)),
        }


def outcomes_as_dict(outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    return {name: None if math.isnan(each.p_value) else each._asdict() for name, each in outcomes.items()}


def _aligned(losses: ArrayLike, forecasts: ArrayLike | None, name: str, n: int) -> Floats:
    """Check that there is a forecast beside each of the n losses, and return them. None gives NaN throughout."""
    if forecasts is None:
        return np.full(n, np.nan)
    forecasts = as_series(forecasts)
    if isinstance(losses, pd.Series) and isinstance(forecasts, pd.Series) and not losses.index.equals(forecasts.index):
        raise InputError(f"the losses and {name} have different indexes; align them first")
    values = checked_floats(forecasts)
    if len(values) != n:
        raise InputError(f"there are {n:,} losses, but {len(values):,} values of {name}")
    if np.count_nonzero(values < 0) > np.count_nonzero(values > 0):
        raise InputError(
            f"{name} is mostly negative, but a limit is a loss, and so positive; negate it (--negative-limits)"
        )
    return values


def backtest_forecasts(
    losses: ArrayLike,
    var: ArrayLike,
    level: float,
    *,
    cvar: ArrayLike | None = None,
    expectile: ArrayLike | None = None,
    xes: ArrayLike | None = None,
    tgv: ArrayLike | None = None,
    times: ArrayLike | None = None,
) -> Backtest:
    """Test forecasts made anywhere. Each stands beside the loss that it forecast; NaN is passed over.

    With `times`, or a Series that has them, intraday data are also tested by hour and after closures.

    >>> losses = np.random.default_rng(0).normal(size=2000)
    >>> backtest_forecasts(losses, np.full(2000, 2.326), 0.99).verdict
    '... breaches where 20.0 were expected; no sign of clustering'
    """
    losses = as_series(losses)
    level = Estimation.of({"levels": level}).levels[0]
    x = checked_floats(losses)
    limits = _aligned(losses, var, "var", len(x))
    shortfalls = _aligned(losses, cvar, "cvar", len(x))
    expectiles = _aligned(losses, expectile, "expectile", len(x))
    expectile_shortfalls = _aligned(losses, xes, "xes", len(x))
    spreads = _aligned(losses, tgv, "tgv", len(x))
    judged = ~np.isnan(x + limits)
    at = np.flatnonzero((x > limits)[judged])
    n = int(judged.sum())
    if not n:
        raise InputError("no loss has a limit to be tested against; is the history longer than the warm-up?")

    tests = {
        "binomial": coverage.binomial(at, n, level),
        "kupiec": coverage.kupiec(at, n, level),
        "independence": coverage.independence(at, n),
        "conditional_coverage": coverage.conditional_coverage(at, n, level),
        "duration": clustering.duration(at, n)[0],
        "dynamic_quantile": clustering.dynamic_quantile(at, limits[judged], level),
    }
    by_tick = {"pinball": scores.pinball(x, limits, level)}
    # These divide by the forecast, so it must be positive.
    used = judged & (shortfalls > 0)
    if used.any():
        tests["mcneil_frey"] = shortfall.mcneil_frey(x[used], limits[used], shortfalls[used])
        tests["acerbi_szekely"] = shortfall.acerbi_szekely(x[used], limits[used], shortfalls[used], level)
        by_tick["fissler_ziegel"] = scores.fissler_ziegel(x, limits, np.where(used, shortfalls, np.nan), level)
    used = judged & (expectiles > 0)
    if used.any():
        tests["identification"] = shortfall.identification(x[used], expectiles[used], level)
        by_tick["asymmetric_squared"] = scores.asymmetric_squared(x, np.where(used, expectiles, np.nan), level)
    used = judged & (expectile_shortfalls > 0)
    if used.any():
        tests["expectile_shortfall"] = shortfall.expectile_shortfall(x[used], expectile_shortfalls[used], level)
    used = judged & (spreads > 0)
    if used.any():
        tests["tail_spread"] = shortfall.tail_spread(x[used], limits[used], spreads[used])

    moments = inputs.times_of(times, losses.index if isinstance(losses, pd.Series) else None, len(x))
    by_hour, reopenings = ({}, None) if moments is None else timing.tallies(moments, judged, x > limits, level)
    return Backtest(
        level=level,
        ticks=n,
        breaches=len(at),
        expected=n * (1 - level),
        verdict="; ".join([verdict(at, n, level), *timing.remarks(by_hour, reopenings)]),
        traffic_light=coverage.traffic_light(at, n, level),
        tests=tests,
        scores={name: float(np.nanmean(each)) for name, each in by_tick.items()},
        _by_tick=by_tick,
        by_hour=by_hour or None,
        after_closures=reopenings,
        _course=course_of(moments, judged, at),
    )
