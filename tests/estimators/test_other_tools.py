"""Values that R packages, SciPy and the UPOT authors' code computed, converted to our conventions."""

import functools
import json
import math

import numpy as np
import pytest
from scipy import stats

from monitor import estimate
from monitor.compiled.compiler import kernel
from monitor.estimators import choose_k, rho
from monitor.estimators.goodness_of_fit import fit_and_test, p_value
from monitor.estimators.log_moments import positive_part
from monitor.oneshot import rank
from tests.support.needs import data_file, data_table

Z = stats.norm.ppf(0.975)


@kernel
def _rho_at(positive, tau, m):
    return rho.fixed_rho(positive, tau, m)


def fixed_rho(positive, tau, m):
    return _rho_at(positive, float(tau), m)


@functools.cache
def dataset(name):
    if name.startswith("bmw"):
        losses = rank(-data_table("bmw_returns.csv")["log_return"])
        return positive_part(losses) if name == "bmw_positive" else losses
    file = {"secura": "secura.csv", "danish": "danish_fire.csv", "soa": "soa_1991.csv"}[name]
    return rank(data_table(file).iloc[:, -1])


def cases(*methods):
    entries = json.loads(data_file("reference.json").read_text())["values"]
    found = [
        (dataset(entry["dataset"]), entry["args"], entry["value"]) for entry in entries if entry["method"] in methods
    ]
    assert found
    return found


def same(value, rel=1e-9):
    return pytest.approx(value, rel=rel)


def tolerance_of_their_optimiser(losses):
    return 1e-3 if losses[0] < 1 else 1e-5


def test_tail_indices():
    for losses, args, value in cases("ReIns.Hill"):
        assert estimate(losses, k=args["k"]).gamma == same(value)
    for losses, args, value in cases("ReIns.Moment"):
        assert estimate(losses, k=args["k"], tail_index="moment").gamma == same(value)


def test_hill_deviation():
    for losses, args, value in cases("ExtremeRisks.HTailIndex"):
        found = estimate(losses, "var", 0.9999, k=args["k"], interval="paper")
        half_width = (found.high / found.value - 1) / math.log(args["k"] / len(losses) / 1e-4)
        assert [found.gamma - half_width, found.gamma + half_width] == same(value["ci95"])


def test_quantiles():
    for losses, args, value in cases("ReIns.Quant"):
        k = args["k"]
        s = (k + 1) / ((args["n_used"] + 1) * args["p"])
        level = 1 - k / (len(losses) * max(s, 1))
        found = estimate(losses, "var", level, k=k)
        assert found.value * min(s, 1) ** found.gamma == same(value)


def extrapolated(losses, measure, args):
    """They extrapolate inward too, where we take the sample version; so go out to s = 1000 and come back."""
    k = args["k"]
    n = len(losses)
    found = estimate(losses, measure, 1 - k / n / 1000, k=k)
    return found.value * (k / n / (1 - args["level"]) / 1000) ** found.gamma, found


def test_interpolated_anchors():
    for losses, args, value in cases("ExtremeRisks.extQuantile"):
        ours, found = extrapolated(losses, "var", args)
        assert ours * args["anchor"] / found.threshold == same(value["estimate"])
    for losses, args, value in cases("ExtremeRisks.predExpectiles.QB"):
        ours, found = extrapolated(losses, "expectile:beta=1", args)
        assert ours * np.quantile(losses, 1 - args["k"] / len(losses)) / found.threshold == same(value)


def test_sample_expectiles():
    for losses, args, value in cases("Expectrem.expect", "scipy.expectile"):
        if len(losses) * (1 - args["tau"]) > 2:
            assert estimate(losses, "expectile", args["tau"], k=2).value == same(value)
    for losses, args, value in cases("ExtremeRisks.estExpectiles"):
        ours = estimate(losses, "expectile", args["tau"], k=args["k"]).value
        assert ours == same(value, tolerance_of_their_optimiser(losses))


def test_extreme_expectiles():
    for losses, args, value in cases("Expectrem.extExpect.direct"):
        assert extrapolated(losses, "expectile", args)[0] == same(value)
    for losses, args, value in cases("ExtremeRisks.predExpectiles.LAWS"):
        assert extrapolated(losses, "expectile", args)[0] == same(value, tolerance_of_their_optimiser(losses))
    for losses, args, value in cases("ExtremeRisks.estExtLevel"):
        assert estimate(losses, "matching_level", args["level"], k=args["k"]).value == same(value, 1e-12)


@pytest.mark.parametrize(("method", "measure"), [("direct", "cvar"), ("indirect", "cvar:method=ae")])
def test_expected_shortfall(method, measure):
    compared = 0
    for losses, args, value in cases(f"Expectrem.extES.{method}"):
        ours, found = extrapolated(losses, measure, args)
        # Their interval shows the tail index that they used, which on one data set at one k is not Hill's.
        log_s = math.log(args["k"] / len(losses) / (1 - args["level"]))
        theirs = math.log(value["ci95"][1] / value["estimate"]) * math.sqrt(args["k"]) / Z / log_s
        if args["anchor_is_order_stat_n_minus_k"] and abs(theirs) == same(found.gamma):
            assert ours == same(value["estimate"])
            compared += 1
    assert compared >= 20


def test_pareto_fits_are_at_least_as_likely():
    for losses, args, value in cases("scipy.genpareto.fit", "ReIns.GPDmle"):
        k = args["n_excesses"]
        found = estimate(losses, "var_pot", 1 - k / len(losses) / 10, k=k)
        sigma = (found.value - found.threshold) * found.gamma / (10**found.gamma - 1)
        ours = -stats.genpareto.logpdf(losses[:k] - losses[k], found.gamma, scale=sigma).sum()
        assert value["neg_loglik"] - 1e-3 < ours < value["neg_loglik"] + 1e-8
        assert found.gamma == pytest.approx(value["xi"], abs=2e-3)


def test_rho():
    for losses, args, value in cases("upot.rho_est"):
        assert fixed_rho(losses, args["tau"], args["m"]) == same(-abs(value), 1e-8)
    for losses, args, value in cases("Expectrem.mop.rho_beta"):
        ours = [fixed_rho(positive_part(losses), tau, int(args["n_used"] ** 0.999)) for tau in (0, 1)]
        assert same(value["rho"]) in ours


def test_anderson_darling():
    for losses, args, value in cases("eva.gpdAd"):
        k = args["n_excesses"]
        xi, statistic = fit_and_test(np.append(losses[:k], losses[k] + value["internal_shift"]), k)
        assert statistic == same(value["statistic"], 0.02)
        assert p_value(statistic, xi) == pytest.approx(value["p_value"], abs=0.025)


def test_forward_stop():
    for _, _, value in cases("eva.gpdAd+pSeqStop"):
        rejected = [i for i, mean in enumerate(value["ForwardStop"]) if mean <= 0.1]
        assert choose_k.forward_stop(value["p_value"]) == (min(rejected[-1] + 1, 19) if rejected else 0)


def test_the_upot_authors_code():
    for losses, args, value in cases("upot.cvar_ad"):
        row = value["BPOT_row"]
        n = len(losses)
        assert estimate(losses, "cvar:method=sample", args["alpha"]).value == same(value["sample_average"])
        assert choose_k.ordered_tests(losses) == row["k"]
        # Their code extrapolates from the nominal percentile.
        level = 1 - (1 - args["alpha"]) * row["k"] / n / (1 - row["percentile"])
        assert estimate(losses, "cvar_pot:method=bpot", level, k=row["k"]).value == same(value["BPOT"], 1e-3)
        if value["UPOT"] is not None:
            found = estimate(
                losses,
                "cvar_pot:method=upot_unguarded",
                level,
                k=row["k"],
                rho=value["rho"],
                interval="paper",
            )
            assert (found.value, found.gamma) == same((value["UPOT"], value["xi"]), 1e-3)
            found = estimate(losses, found.measure, args["alpha"], k=row["k"], rho=value["rho"], interval="paper")
            assert found.high - found.low == same(value["ci95"][1] - value["ci95"][0], 1e-3)
