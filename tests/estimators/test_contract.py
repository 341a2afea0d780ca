"""What every measure in the registry must do. A new one is picked up with no change here."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, estimate
from monitor.estimators import status
from monitor.estimators.registry import MEASURES, parse_measure
from tests.support.streams import STREAMS, pareto, stream


def variants(measure):
    """The defaults, and then each other word of each parameter."""
    yield measure.name
    for name, parameter in measure.parameters.items():
        yield from (f"{measure.name}:{name}={word}" for word in parameter.words if word != parameter.default)


TEXTS = [text for measure in list(MEASURES.values()) for text in variants(measure)]
TEXTS += [
    "tgv:p=0",
    "tgv:p=0.5",
    "tgv:p=0,method=indirect",
    "xes:method=ratio,beta=0.5",
    "dual_power:power=2",
]
LOSSES = pareto(2000, 0.15, seed=4) - 0.7
MISSING = status.NAMES[status.FIRST_MISSING :]

pytestmark = pytest.mark.parametrize("text", TEXTS)


def test_a_stream_equals_one_shot(text):
    levels = 0.8, 0.99, 0.9999
    rows = Monitor(window=500, measures=text, levels=levels, interval="default").update_many(LOSSES)
    compared = 0
    for end, level in itertools.product((250, 750, 2000), levels):
        found = estimate(LOSSES[max(0, end - 500) : end], text, level)
        streamed = [rows[f"{text}_{level}{part}"][end - 1] for part in ("", "_low", "_high")]
        assert streamed == pytest.approx([found.value, found.low, found.high], rel=1e-7, nan_ok=True)
        compared += math.isfinite(found.value)
    assert compared >= 5


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_it_scales_with_the_unit(text, unit):
    for level in (0.8, 0.999):
        plain = estimate(LOSSES, text, level, rho=-1)
        scaled = estimate(unit * LOSSES, text, level, rho=-1)
        factor = unit ** parse_measure(text).power
        expected = [factor * plain.value, factor * plain.low, factor * plain.high]
        assert [scaled.value, scaled.low, scaled.high] == pytest.approx(expected, rel=1e-7, abs=0)


def test_it_scales_with_the_volatility(text):
    plain, scaled = (
        Monitor(filter="ewma", measures=text, rho=-1).update_many(unit * stream("normal", 1500))[f"{text}_0.99"]
        for unit in (1, 8)
    )
    assert plain.notna().any()
    pd.testing.assert_series_equal(scaled, plain * 8 ** parse_measure(text).power, rtol=1e-12)


def test_it_grows_with_the_level(text):
    sample = pareto(5000, 0.25, seed=1)
    values = np.array([estimate(sample, text, level, rho=-1).value for level in (0.96, 0.99, 0.995, 0.999, 0.9995)])
    if text.startswith("tail_skewness"):  # a shape, the same at every level of a Pareto tail
        assert values == pytest.approx(values[0])
    elif text.startswith("stop_loss"):  # a premium, which falls as the retention rises
        assert (np.diff(values) < 0).all()
    else:
        assert (np.diff(values) > 0).all()


@pytest.mark.slow
def test_it_survives_a_snapshot(text):
    settings = {"window": 400, "measures": text, "levels": (0.8, 0.99), "interval": "default"}
    expected = Monitor(**settings).update_many(pd.Series(LOSSES))
    monitor = Monitor(**settings)
    parts = []
    for start in range(0, 2000, 130):
        parts.append(monitor.update_many(pd.Series(LOSSES)[start : start + 130]))
        monitor = Monitor.restore(monitor.snapshot())
    pd.testing.assert_frame_equal(pd.concat(parts), expected, check_exact=True)


def test_what_is_missing_has_a_reason(text):
    for name, level in itertools.product(STREAMS, (0.6, 0.999)):
        found = estimate(stream(name, 400), text, level)
        assert math.isnan(found.value) == (found.status in MISSING), name
        assert not math.isinf(found.value)
        assert not found.low > found.value, name
        assert not found.high < found.value, name
    assert estimate([1.0, 2.0, 3.0], text).status == "too_few_losses"
    if "sample" not in text:
        assert estimate(stream("only_gains", 400), text, 0.999).status == "threshold_not_positive"


def test_it_does_not_exist_for_too_heavy_a_tail(text):
    found = estimate(pareto(5000, 3), text, 0.999, rho=-1)
    always_exists = text.startswith(("var", "tail_quantile", "tgv:p=safe")) or "p=0," in f"{text},"
    assert found.status == ("ok" if always_exists else "tail_too_heavy")


def test_the_default_interval_is_positive_and_has_width_at_the_threshold(text):
    for level in (0.8, 0.9, 0.95, 0.9501, 0.99999):
        found = estimate(LOSSES, text, level, rho=-1)
        assert 0 <= found.low < found.value < found.high
