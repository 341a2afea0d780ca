"""The papers' figures, to the printed digits."""

import pytest

from monitor import estimate
from monitor.estimators.measures.gini import safe_p_of
from tests.support.needs import data_table

LEVELS = 0.98, 0.99, 0.995, 0.999


@pytest.fixture(scope="module")
def secura():
    return data_table("secura.csv")["size"] / 1000


@pytest.fixture(scope="module")
def soa():
    return data_table("soa_1991.csv")["size"]


@pytest.mark.parametrize(
    ("tail_index", "tau", "k", "gamma"),
    [
        ("hill", 0.5, 54, 0.292),
        ("hill_rb", 1, 81, 0.263),
        ("hill_rb", 0.75, 77, 0.262),
        ("hill_rb", 0.5, 77, 0.261),
        ("hill_rb", 0.25, 77, 0.260),
        ("hill_rb", 0, 77, 0.258),
    ],
)
def test_el_methni_stupfler_table_7(secura, tail_index, tau, k, gamma):
    found = estimate(secura, k="auto", tail_index=tail_index, tau=tau)
    assert (found.k, round(found.gamma, 3)) == (k, gamma)


def test_secura_rho(secura):
    assert round(estimate(secura, k=77, tail_index="hill_rb").rho, 3) == -1.064


@pytest.mark.parametrize(
    ("measure", "printed"),
    [
        ("var", (4989, 5978, 7163, 10899)),
        ("cvar:method=ae", (6750, 8087, 9690, 14744)),
        ("cvar", (6864, 8224, 9854, 14993)),
    ],
)
def test_el_methni_stupfler_table_9(secura, measure, printed):
    assert (
        tuple(round(estimate(secura, measure, level, k=77, tail_index="hill_rb").value) for level in LEVELS) == printed
    )


@pytest.mark.parametrize(("method", "printed"), [("ae", (21.092, 12.636, 3.8452)), ("pl", (22.459, 13.455, 4.0944))])
def test_stop_loss_premiums_of_table_9(secura, method, printed):
    # The paper worked out its row for 0.98 from figures that it had already rounded.
    found = [
        estimate(secura, f"stop_loss:method={method}", level, k=77, tail_index="hill_rb").value for level in LEVELS[1:]
    ]
    assert [float(f"{value:.5g}") for value in found] == list(printed)


def test_the_papers_interval_of_table_9(secura):
    found = estimate(secura, "var", 0.99, k=77, tail_index="hill_rb", interval="paper")
    assert (round(found.low), round(found.high)) == (3673, 8283)


def test_daouia_girard_stupfler_on_soa(soa):
    def value(measure):
        return estimate(soa, measure, 0.99999, k=222).value

    assert round(value("cvar")) == 6_379_418
    assert round(value("cvar_composite:method=asymptotic,beta=1")) == 6_427_613
    assert round(value("matching_level"), 7) == 0.9999941


def test_troop_godin_yu_on_soa(soa):
    found = estimate(soa, "cvar_pot:rho=-0.210", 0.998, k=6063, interval="paper")
    assert (round(found.value), round(found.high - found.value), found.status) == (
        854_196,
        48_382,
        "corrected",
    )


def test_automatic_threshold_and_rho_on_soa(soa):
    found = estimate(soa, "cvar_pot", 0.998, k="auto")
    assert (found.k, found.rho) == (6063, pytest.approx(-0.210, abs=0.002))


def test_gardes_girard_on_danish():
    claims = data_table("danish_fire.csv")
    years = {year: part["loss"] for year, part in claims.groupby(claims["date"].str[:4])}
    found = {year: estimate(losses, k=len(losses) // 6, tail_index="moment") for year, losses in years.items()}
    assert (round(found["1983"].gamma, 3), round(found["1980"].gamma, 3)) == (0.299, 0.806)
    assert round(min(safe_p_of(each.gamma, each.k) for each in found.values()), 3) == 0.724


@pytest.mark.parametrize("k", [None, "auto"])
def test_guarded_upot_is_sane_on_danish(k):
    losses = data_table("danish_fire.csv")["loss"]
    assert 100 < estimate(losses, "cvar_pot", 0.998, k=k).value < 200
    assert round(estimate(losses, "cvar:method=sample", 0.998).value) == 137


@pytest.mark.parametrize(("bank", "printed"), [("GS", 0.445), ("MS", 0.817)])
def test_daouia_girard_stupfler_table_1(bank, printed):
    # The prices are not the authors' own, and the paper does not print its k.
    losses = data_table("banks_weekly_loss.csv")[bank]
    assert estimate(losses, "cvar_composite", 1 - 1 / 522, k="deviation").value == pytest.approx(printed, rel=0.05)
