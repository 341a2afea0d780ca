"""Each statistic against another library, and each test against forecasts known to be right or wrong."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import vartests
from arch.univariate import backtest as arch
from scipy import optimize, signal, stats
from scipy.stats import binomtest

from monitor import InputError, backtest_forecasts
from monitor.backtesting import clustering, coverage, scores
from monitor.backtesting.verdict import verdict

LEVEL = 0.99
LAW = stats.t(5)
VAR = LAW.ppf(LEVEL)
CVAR = LAW.expect(lambda x: x, lb=VAR, conditional=True)
EXPECTILE = optimize.brentq(lambda e: (2 * LEVEL - 1) * LAW.expect(lambda x: x - e, lb=e) - (1 - LEVEL) * e, 0.1, 9)


def market(n, seed):
    """Losses whose volatility wanders, and that volatility."""
    rng = np.random.default_rng(seed)
    volatility = np.exp(signal.lfilter([0.12], [1, -0.98], rng.normal(size=n)))
    return volatility * rng.standard_t(5, n), volatility


@pytest.mark.parametrize(
    ("seed", "n", "multiple"), [(0, 3000, 1), (1, 3000, 0.5), (2, 300, 1), (3, 300, 0.1), (4, 500, 99)]
)
@pytest.mark.parametrize("tracking", [True, False])
def test_against_arch_and_vartests(seed, n, multiple, tracking):
    losses, volatility = market(n, seed)
    limits = multiple * VAR * (volatility if tracking else np.ones(n))
    found = backtest_forecasts(losses, limits, LEVEL)
    hits = (losses > limits).astype(int)
    for name, theirs in {
        "kupiec": arch.kupiec_pof(-losses, limits, 0.01),
        "independence": arch.christoffersen_independence(-losses, limits),
        "conditional_coverage": arch.christoffersen_conditional_coverage(-losses, limits, 0.01),
    }.items():
        assert found.tests[name] == pytest.approx((theirs.stat, theirs.pval), abs=1e-9), name
    assert found.traffic_light == arch.traffic_light(-losses, limits).zone
    assert found.tests["kupiec"].statistic == pytest.approx(vartests.kupiec_test(hits, LEVEL)["statistic"])
    exact = vartests.binomial_test(hits, LEVEL, alternative="two-sided")
    assert found.tests["binomial"].p_value == pytest.approx(exact["p-value"], abs=1e-9)
    if hits.sum() >= 3:
        assert found.tests["duration"].statistic == pytest.approx(vartests.duration_test(hits)["statistic"], abs=1e-5)


def test_basels_published_zones():
    zones = [coverage.traffic_light(np.arange(breaches), 250, 0.99) for breaches in (4, 5, 9, 10)]
    assert zones == ["green", "yellow", "yellow", "red"]


@pytest.mark.parametrize("constant", [True, False])
def test_dynamic_quantile_is_the_regression(constant):
    losses, volatility = market(800, 5)
    losses[[0, 2, 3, 798, 799]] = 99
    limits = np.full(800, 1.5) if constant else 1.5 * volatility**0.5
    hits = pd.Series(losses > limits) - 0.05
    regressors = np.column_stack([np.ones(800), limits, *(hits.shift(lag) for lag in range(1, 5))])[4:]
    fitted = regressors @ np.linalg.lstsq(regressors, hits[4:])[0]
    assert clustering.dynamic_quantile(np.flatnonzero(losses > limits), limits, 0.95).statistic == pytest.approx(
        fitted @ fitted / 0.05 / 0.95
    )


def test_shortfall_statistics_and_diebold_mariano():
    losses, volatility = market(3000, 6)
    right, flat = (
        backtest_forecasts(losses, VAR * each, LEVEL, cvar=CVAR * each) for each in (volatility, np.ones(3000))
    )
    ratios = (losses / (CVAR * volatility))[losses > VAR * volatility]
    assert right.tests["mcneil_frey"].statistic == pytest.approx(vartests.zero_mean_test(ratios - 1)["statistic"])
    assert right.tests["acerbi_szekely"].statistic == pytest.approx(1 - ratios.sum() / 30)
    differences = scores.pinball(losses, VAR * volatility, LEVEL) - scores.pinball(losses, np.full(3000, VAR), LEVEL)
    theirs = sm.OLS(differences, np.ones(3000)).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    assert right.against(flat)["pinball"] == pytest.approx((theirs.tvalues[0], theirs.pvalues[0]))


def test_the_truth_has_the_least_of_each_score():
    losses = LAW.ppf((np.arange(400_000) + 0.5) / 400_000)

    def means(var=1, cvar=1, expectile=1):
        ones = np.ones(len(losses))
        return np.array(
            [
                scores.pinball(losses, var * VAR * ones, LEVEL).mean(),
                scores.asymmetric_squared(losses, expectile * EXPECTILE * ones, LEVEL).mean(),
                scores.fissler_ziegel(losses, var * VAR * ones, cvar * CVAR * ones, LEVEL).mean(),
            ]
        )

    for factor in (0.97, 1.03):
        assert (means(var=factor, expectile=factor) > means()).all()
        assert means(cvar=factor)[2] > means()[2]


def rejections(forecast, runs):
    """The share of simulated markets in which each test rejects at 5%."""
    found = []
    for seed in range(runs):
        losses, volatility = market(2500, seed)
        scale, shortfall = forecast(volatility)
        result = backtest_forecasts(
            losses, VAR * scale, LEVEL, cvar=CVAR * shortfall * scale, expectile=EXPECTILE * scale
        )
        noise = np.exp(0.2 * np.random.default_rng([seed, 1]).normal(size=(2, 2500)))
        one, other = (scores.pinball(losses, VAR * each, LEVEL) for each in noise * [scale, volatility])
        outcomes = {**result.tests, "diebold_mariano": scores.diebold_mariano(one, other)}
        found.append({name: outcome.p_value < 0.05 for name, outcome in outcomes.items()})
    return pd.DataFrame(found).mean()


@pytest.mark.slow
def test_every_test_holds_its_size():
    shares = rejections(lambda volatility: (volatility, 1), 500)
    assert len(shares) == 10
    assert (shares < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 500)).all(), shares
    assert (shares > 0.005).all(), shares


@pytest.mark.parametrize(
    ("forecast", "names"),
    [
        (
            lambda volatility: (0.75 * volatility, 1),
            "binomial kupiec conditional_coverage acerbi_szekely identification",
        ),
        (lambda volatility: (np.ones_like(volatility), 1), "independence duration dynamic_quantile diebold_mariano"),
        (lambda volatility: (volatility, 0.8), "mcneil_frey"),
    ],
    ids=["too low", "blind to volatility", "thin shortfall"],
)
@pytest.mark.slow
def test_every_test_has_power(forecast, names):
    shares = rejections(forecast, 50)[names.split()]
    assert (shares > 0.5).all(), shares


def test_the_duration_test_holds_its_size_with_many_breaches():
    rng = np.random.default_rng(0)
    p_values = [
        clustering.duration(np.sort(rng.choice(300_000, 3000, replace=False)), 300_000)[0].p_value for _ in range(200)
    ]
    assert np.mean(np.array(p_values) < 0.05) < 0.1


@pytest.mark.parametrize(
    ("at", "n", "level", "words"),
    [
        ([40, 95, 260, 300, 470, 520, 700], 730, 0.99, "7 breaches where 7.3 were expected; no sign of clustering"),
        ([40, 41, 42, 43, 45, 46, 700], 730, 0.99, "7 breaches where 7.3 were expected; they come in clusters"),
        ([40], 730, 0.999, "1 breach where 0.73 were expected; too few to tell"),
        (
            [],
            2000,
            0.99,
            "0 breaches where 20.0 were expected: too few, so the limit is too high; "
            "too few to tell whether they cluster",
        ),
        (
            range(0, 730, 20),
            730,
            0.99,
            "37 breaches where 7.3 were expected: too many, so the limit is too low; no sign of clustering",
        ),
    ],
)
def test_verdicts(at, n, level, words):
    assert verdict(np.array(at, int), n, level) == words


@pytest.mark.parametrize(
    ("var", "level", "message"),
    [
        ([1.0], 0.99, "3 losses, but 1 values"),
        ([-1.0] * 3, 0.99, "mostly negative"),
        ([np.nan] * 3, 0.99, "no loss has a limit"),
        (pd.Series([1.0] * 3, [2, 1, 0]), 0.99, "different indexes"),
    ],
)
def test_forecasts_that_cannot_be_right_are_refused(var, level, message):
    with pytest.raises(InputError, match=message):
        backtest_forecasts(pd.Series([0.1, 0.2, 0.3]), var, level)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99, 0.999])
@pytest.mark.parametrize("n", [1, 7, 99, 250, 100_000])
def test_the_binomial_test_is_scipys(n, level):
    expected = round(n * (1 - level))
    for seen in {0, n, *np.clip(expected + np.array([-60, -9, -2, -1, 0, 1, 2, 9, 60]), 0, n).tolist()}:
        theirs = binomtest(seen, n, 1 - level).pvalue
        assert coverage.binomial(np.arange(seen), n, level).p_value == pytest.approx(theirs, rel=1e-7, abs=1e-200)
