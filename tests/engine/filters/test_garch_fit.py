import numpy as np
import pytest
from arch import arch_model

from monitor import Monitor, estimate
from monitor.compiled.compiler import kernel
from monitor.engine.definitions.state import Filter
from monitor.engine.filters import garch_fit
from tests.support.needs import arch_prices
from tests.support.streams import stream

# In one process, so that the kernel below is compiled once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("garch")]


def losses_of(name):
    return -100 * np.diff(np.log(arch_prices(name).to_numpy()))


def model_of(losses):
    return arch_model(losses, mean="Zero", o=1, rescale=False)


@kernel
def _fit(filter, losses):
    return garch_fit.fit_garch(filter, losses, True)


def fit_garch(losses, last=None):
    fit = last or Filter()
    return fit if _fit(fit, np.array(losses)) else None


def as_arch(fit):
    return [fit.floor**2, fit.after_loss, fit.after_gain - fit.after_loss, fit.persistence]


@pytest.mark.parametrize("name", ["sp500", "nasdaq", "wti"])
def test_warm_started_fits_are_as_likely_as_archs(name):
    losses = losses_of(name)
    fit = None
    gaps = []
    for end in range(1000, len(losses), 500):
        model = model_of(losses[end - 1000 : end])
        fit = fit_garch(losses[end - 1000 : end], fit)
        theirs = model.fit(disp="off")
        gaps.append(theirs.loglikelihood - model.fix(as_arch(fit)).loglikelihood)
    assert max(gaps) < 0.01


@pytest.mark.parametrize("name", ["sp500", "wti"])
def test_the_streams_forecast_is_archs(name):
    losses = losses_of(name)[:3020]
    last = Monitor(filter="garch").update_many(losses).iloc[-1]
    theirs = model_of(losses[-1000:]).fit(disp="off")
    volatility = theirs.forecast().variance.iloc[-1, 0] ** 0.5
    assert last["volatility"] == pytest.approx(volatility, rel=2e-3)
    assert last["var_0.99"] == pytest.approx(volatility * estimate(theirs.std_resid).value, rel=5e-3)


@pytest.mark.parametrize("unit", [1e-8, 0.01, 1e8])
def test_it_does_not_depend_on_the_unit(unit):
    plain, scaled = (Monitor(filter="garch").update_many(each * losses_of("sp500"))["var_0.999"] for each in (1, unit))
    np.testing.assert_allclose(scaled, unit * plain, rtol=1e-7)


def test_a_failed_fit_keeps_the_last_good_one():
    fit = fit_garch(losses_of("sp500")[:1000])
    good = as_arch(fit)
    assert fit_garch(np.zeros(1000), fit) is None
    assert fit_garch(losses_of("wti")[:99], fit) is None
    assert as_arch(fit) == good
    assert good[0] > 0


@pytest.mark.parametrize(
    "name", ["zeros", "constant", "zero_one", "rising", "cauchy", "very_heavy", "huge_loss", "normal"]
)
def test_a_fit_is_absent_or_within_its_constraints(name):
    fit = fit_garch(stream(name, 1000))
    assert (fit is None) == (name == "zeros")
    assert fit is None or (
        min(fit.floor, fit.after_loss, fit.after_gain, fit.persistence) >= 0
        and (fit.after_loss + fit.after_gain) / 2 + fit.persistence <= 1 + 1e-12
    )
