"""Each measure against its definition, worked out with SciPy."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from monitor import Monitor, SettingsError, estimate, register_distortion
from monitor.compiled.compiler import kernel
from monitor.estimators import choose_k, registry
from monitor.estimators.distortions import DISTORTIONS
from monitor.estimators.goodness_of_fit import fit_and_test, p_value
from monitor.estimators.pair_spread import pareto_spread
from tests.support import slow
from tests.support.needs import arch_prices
from tests.support.streams import pareto

Y = slow.falling(pareto(2000, 0.2, seed=8))
K = 100
LEVEL = 0.999
S = 50
U = Y[K]
GAMMA = slow.log_moment(Y, K, 1)
CUBIC = 1 / 6 - 0.3 / 2 + 0.3**2 / 2 + 0.2

# As printed in Table 1 of El Methni & Stupfler.
TABLE_1 = {
    "tail_quantile:beta=0.7": lambda x: 1.0 * (x >= 0.3),
    "tail_tvar:beta=0.7": lambda x: min(x / 0.3, 1),
    "proportional_hazard:alpha=0.6": lambda x: x**0.6,
    "dual_power:alpha=0.4": lambda x: 1 - (1 - x) ** 2.5,
    "maxminvar:alpha=2": lambda x: (1 - (1 - x) ** 2) ** 0.5,
    "maxminvar:alpha=0.5": lambda x: (1 - (1 - x) ** 0.5) ** 2,
    "minmaxvar:alpha=2": lambda x: 1 - (1 - x**0.5) ** 2,
    "gini_principle:alpha=0.7": lambda x: 1.7 * x - 0.7 * x**2,
    "denneberg:alpha=0.3": lambda x: 1.3 * x if x <= 0.5 else 0.3 + 0.7 * x,
    "exponential:r=3": lambda x: (1 - math.exp(-3 * x)) / (1 - math.exp(-3)),
    "exponential:r=0": lambda x: x,
    "logarithmic:r=3": lambda x: math.log(1 + 3 * x) / math.log(4),
    "square_root:r=3": lambda x: math.sqrt(1 + 3 * x) - 1,
    "s_inverse:delta=0.3,beta=0.2": lambda x: (x**3 / 6 - 0.15 * x**2 + (0.045 + 0.2) * x) / CUBIC,
    "wang_transform:alpha=0.8": lambda x: special.ndtr(special.ndtri(x) + special.ndtri(0.8)),
    "beta_transform:a=0.8,b=3": lambda x: stats.beta.cdf(x, 0.8, 3),
}


def value(text, level=LEVEL):
    return estimate(Y, text, level, k=K).value


def test_the_table_covers_every_distortion():
    assert {text.partition(":")[0] for text in TABLE_1} == set(DISTORTIONS)
    assert len(DISTORTIONS) == 14


@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize(("text", "distortion"), TABLE_1.items(), ids=TABLE_1)
def test_distortions(text, distortion, power):
    c = power * GAMMA
    area = integrate.quad(lambda t: distortion(t) * t ** (-c - 1), 0, 1, points=[0.3, 0.5], limit=200)[0]
    assert value(f"{text},method=ae,power={power}") == pytest.approx(S**c * U**power * (1 + c * area), rel=1e-6)
    weights = np.diff([distortion(i / K) for i in range(K + 1)])
    plug_in = Y[30] ** power if text.startswith("tail_quantile") else weights @ Y[:K] ** power
    assert value(f"{text},power={power}") == pytest.approx(S**c * plug_in, rel=1e-12)


@pytest.mark.parametrize("gamma", [0.01, 0.3, 0.66, 0.95])
def test_asymptotic_forms_match_the_closed_ones(gamma):
    losses = Y ** (gamma / GAMMA)
    var = estimate(losses, "var", LEVEL).value
    dual = estimate(losses, f"dual_power:alpha={1 / 3},method=ae", LEVEL).value
    assert dual == pytest.approx(var * 6 * math.gamma(1 - gamma) / math.gamma(4 - gamma), rel=1e-10)
    hazard = estimate(losses, "proportional_hazard:method=ae", LEVEL).value
    assert hazard == pytest.approx(var * 2 / 3 / (2 / 3 - gamma) if gamma < 2 / 3 else math.nan, rel=1e-10, nan_ok=True)


@pytest.mark.parametrize("method", ["pl", "ae"])
def test_table_2(method):
    def moment(a, s=S):
        return s ** (a * GAMMA) * (np.mean(Y[:K] ** a) if method == "pl" else U**a / (1 - a * GAMMA))

    var = U * S**GAMMA
    variance = moment(2) - moment(1) ** 2
    alpha = LEVEL
    beta = 0.9998
    h1 = 0.2
    h2 = 0.7
    w1 = h1 - (h2 - h1) * (1 - beta) / (beta - alpha)
    w2 = (h2 - h1) * (1 - alpha) / (beta - alpha)
    expected = {
        "cvar:": moment(1),
        "tail_moment:power=2.5": moment(2.5),
        "cvar_lambda:lambda=0.3": 0.3 * var + 0.7 * moment(1),
        "glue_var:h1=0.2,h2=0.7,ratio=5": w1 * moment(1, 5 * S) + w2 * moment(1) + (1 - w1 - w2) * var,
        "stop_loss:": (1 - LEVEL) * (moment(1) - var),
        "tail_variance:": variance,
        "tail_sd:lambda=2": moment(1) + 2 * math.sqrt(variance),
        "tail_skewness:": moment(3) / variance**1.5,
    }
    assert {text: value(f"{text},method={method}") for text in expected} == pytest.approx(expected, rel=1e-9)


def test_expectile_family():
    direct = stats.expectile(Y, 0.95)
    indirect = (1 / GAMMA - 1) ** -GAMMA * U
    weighted = (0.3 * indirect + 0.7 * direct) * S**GAMMA
    xes = integrate.fixed_quad(np.vectorize(lambda t: stats.expectile(Y, t)), 0.95, 1, n=300)[0] / 0.05
    assert value("expectile:beta=0.3") == pytest.approx(weighted)
    assert value("xes") == pytest.approx(xes * S**GAMMA, rel=1e-5)
    assert value("xes:method=asymptotic,beta=0.3") == pytest.approx(weighted / (1 - GAMMA))
    assert value("xes:method=ratio,beta=0.3") == pytest.approx(weighted * value("cvar") / value("var"))
    assert value("cvar_composite") == pytest.approx(value("xes", value("matching_level")))
    assert value("cvar_composite:method=ratio,beta=1") == pytest.approx(value("cvar"))


def test_bias_reduced_quantile():
    m1 = GAMMA
    m2 = slow.log_moment(Y, K, 2)
    rho = -0.7
    gamma = m1 / rho + (1 - 1 / rho) * m2 / (2 * m1)
    b = (m2 - 2 * m1**2) / (2 * m1)
    expected = U * S**gamma * (1 - b * (1 - rho) ** 2 / rho**2 * (1 - S**rho))
    assert value("var:method=bias_reduced,rho=-0.7") == pytest.approx(expected, rel=1e-12)


def test_upot_is_smooth_where_xi_and_rho_cancel():
    def upot(rho):
        return estimate(Y, "cvar_pot:method=upot_unguarded", LEVEL, rho=rho)

    rho = -estimate(Y, "var_pot", LEVEL).gamma
    assert upot(rho).gamma == pytest.approx(-rho)
    assert upot(rho).value == pytest.approx((upot(rho - 1e-5).value + upot(rho + 1e-5).value) / 2, rel=1e-7)


@kernel
def theta(p, gamma):
    return pareto_spread(p, gamma)


@pytest.mark.parametrize("gamma", [-0.6, -1e-6, 0.0, 2e-5, 0.3])
@pytest.mark.parametrize("p", [0.0, 0.5, 1.0, 2.0])
@pytest.mark.slow
def test_theta_is_the_spread_of_a_generalised_pareto_law(p, gamma):
    # Above the lesser of two draws, the greater is generalised Pareto again, with its scale stretched.
    def moment(function):
        return integrate.quad(
            lambda x: function(x) * stats.genpareto.pdf(x, gamma), 0, -1 / gamma if gamma < -0.1 else math.inf
        )[0]

    expected = (
        (moment(lambda x: x**p) * 2 / (2 - p * gamma)) ** (1 / p) if p else math.exp(moment(math.log) + gamma / 2)
    )
    assert theta(p, gamma) == pytest.approx(expected, rel=1e-6)


def test_gini_family():
    gamma, scale = slow.moment_estimate(Y, K)
    assert value("tgv:method=indirect") == pytest.approx(2 / (1 - gamma) / (2 - gamma) * scale * S**gamma)
    safe = 1 / (gamma + 2.326 * math.sqrt((1 + gamma**2) / K))
    assert value("tgv:p=safe") == pytest.approx(slow.pair_spread(Y[:K], safe) * S**gamma)
    assert value("cvar + 0.25 * tgv") == pytest.approx(value("cvar") + 0.25 * value("tgv"))
    assert estimate(Y.round(1), "tgv:p=0", LEVEL).status == "ties_left_out"


def test_self_consistency():
    y = Y[::4]
    discord = {
        k: abs(
            math.log(
                slow.pair_spread(y[:k], 0.5) * 4 ** slow.moment_estimate(y, k)[0] / slow.pair_spread(y[: k // 4], 0.5)
            )
        )
        for k in range(16, len(y) // 4 + 1)
    }
    assert estimate(y, "tgv:p=0.5", LEVEL, k="consistency").k == min(discord, key=discord.get)


def test_least_deviation():
    y = Y[::4]
    path = {k: y[:k].mean() * (k / 0.5) ** slow.log_moment(y, k, 1) for k in range(10, 167)}
    runs = [range(first, first + 34) for first in range(10, 167 - 33)]
    calmest = min(runs, key=lambda run: np.std([path[k] for k in run]))
    assert estimate(y, "cvar", LEVEL, k="deviation").k == sorted(calmest, key=path.get)[16]


def test_anderson_darling_p_values_are_uniform_under_the_null():
    samples = stats.genpareto.rvs(0.33, size=(2000, 200), random_state=np.random.default_rng(0))
    tested = [fit_and_test(np.append(slow.falling(sample), 0), 200) for sample in samples]
    assert stats.kstest([p_value(statistic, xi) for xi, statistic in tested], "uniform").pvalue > 0.01


@pytest.mark.parametrize("rule", choose_k.RULES)
def test_a_stream_chooses_k_again_on_schedule(rule):
    losses = pareto(1600, 0.4)
    k = Monitor(window=600, k=rule, refresh=200, measures="var").update_many(losses)["k"]
    for end in range(400, 1600, 200):
        assert set(k[end - 1 : end + 199]) == {estimate(losses[max(0, end - 600) : end], "var", 0.999, k=rule).k}
    assert k.nunique() > 2


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "MEASURES", dict(registry.MEASURES))
    yield
    registry.parse_measure.cache_clear()


@pytest.mark.usefixtures("own_registry")
class TestOwnDistortion:
    @pytest.mark.parametrize("method", ["pl", "ae"])
    def test_it_equals_the_built_in_one(self, method):
        register_distortion("mine", lambda t: 1 - (1 - t) ** 4)
        expected = value(f"dual_power:alpha=0.25,method={method}")
        assert value(f"mine:method={method}") == pytest.approx(expected, rel=1e-7)
        monitor = Monitor(window=2000, k=K, measures=f"mine:method={method}")
        assert monitor.update_many(Y[::-1]).iloc[-1][f"mine:method={method}_0.999"] == pytest.approx(expected, rel=1e-7)

    def test_its_order_bounds_the_tail(self):
        register_distortion("steep", lambda t: t**0.1)
        assert estimate(Y, "steep", LEVEL).status == "tail_too_heavy"

    def test_registering_again_takes_effect(self):
        found = []
        for exponent in (0.9, 0.5):
            register_distortion("mine", lambda t, exponent=exponent: t**exponent)
            found.append(Monitor(measures="mine").update_many(Y[::-1])["mine_0.99"].iloc[-1])
        assert found[0] < found[1]

    @pytest.mark.parametrize(
        ("name", "function", "message"),
        [
            ("half", lambda t: t / 2, r"G\(1\) = 1"),
            ("wavy", lambda t: t + math.sin(2 * math.pi * t), "never falls"),
            ("cvar", lambda t: t, "built-in"),
            ("a b", lambda t: t, "lower-case"),
        ],
    )
    def test_a_bad_one_is_refused(self, name, function, message):
        with pytest.raises(SettingsError, match=message):
            register_distortion(name, function)


@pytest.mark.parametrize("filter", ["none", "ewma", "garch"])
@pytest.mark.parametrize("name", ["sp500", "nasdaq", "wti"])
def test_cvar_pot_is_sane_on_every_window_of_real_returns(name, filter):
    measures = "var_pot", "cvar_pot", "cvar_pot:method=bpot"
    rows = Monitor(kind="price", filter=filter, measures=measures).update_many(arch_prices(name)).iloc[270:]
    for level in (0.99, 0.999):
        cvar = rows[f"cvar_pot_{level}"]
        plain = rows[f"cvar_pot:method=bpot_{level}"]
        said = rows["status"].str.extract(rf"cvar_pot(?:_{level})?: (\w+)")[0].fillna(rows["status"])
        assert set(said[cvar.isna()]) <= {"no_fit", "tail_too_heavy"}
        assert (cvar > rows[f"var_pot_{level}"])[cvar.notna()].all()
        assert (said[cvar.notna()] == np.where(cvar == plain, "uncorrected", "corrected")[cvar.notna()]).all()
        assert cvar.notna().mean() > 0.95


def test_a_measure_that_is_not_asked_for_is_never_computed():
    monitor = Monitor(measures="var")
    monitor.update_many(Y[::-1])
    measures = monitor._stream.measures
    assert len(measures.estimators) == 1
    assert np.isnan([(tail.xi, tail.rho) for tail in measures.sample.tails]).all()
    assert measures.sample.summed_up_to == 0


def test_where_every_fit_is_too_heavy_the_tests_take_the_highest_threshold():
    losses = (5000 / np.arange(1, 5001)) ** 1.2
    assert estimate(losses, "var_pot", 0.999, k="tests").k == 99


def test_upot_may_correct_a_fit_near_xi_1_by_any_factor():
    # Burr(0.38, 4), whose CVaR at 0.998 is 124.87. Its tail looks far heavier than it is.
    losses = ((np.arange(0.5, 50_000) / 50_000) ** -0.25 - 1) ** (1 / 0.38)
    upot, bpot = (estimate(losses, name, 0.998, k=4000) for name in ("cvar_pot", "cvar_pot:method=bpot"))
    assert upot.status == "corrected"
    assert upot.value < bpot.value / 4
    assert abs(math.log(upot.value / 124.87)) < math.log(bpot.value / 124.87)
