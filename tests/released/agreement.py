"""How closely today's results must agree with a release's. Columns and fields that are new do not count."""

import math

import numpy as np
import pandas as pd

ROUNDING = 1e-9
GARCH_MEDIAN = 0.005  # a better optimiser may stop at a slightly different fit


def uses_garch(settings):
    return settings.get("filter", "none" if settings.get("kind", "loss") == "loss" else "garch") == "garch"


def with_released_filter(settings):
    """Name the filter that the releases took by default, since today's default is another."""
    is_market = "positions" in settings or settings.get("kind", "loss") != "loss"
    return {"filter": "garch"} | settings if is_market else settings


def without_tgv(fields):
    """Under a filter, the releases' `tgv` was too low. `test_to_the_bit.py` finds it under its other name."""
    if isinstance(fields, list):
        return [without_tgv(each) for each in fields]
    if isinstance(fields, dict):
        return {name: without_tgv(value) for name, value in fields.items() if not name.startswith("tgv")}
    return fields


def corrected(old, new):
    """Return a release's rows without its wrong results: a filter's `tgv`, and a Pareto fit that is out of range."""
    if "volatility" in old and old["volatility"].notna().any():
        old = old.drop(columns=old.filter(regex="^tgv").columns)
    if "status" in old and "status" in new and len(old) == len(new):
        is_refused = new["status"].str.contains(r"_pot[\w.]*: out_of_range").to_numpy()
        assert is_refused.sum() <= 0.05 * len(old)
        old = old.copy()
        for name in [*old.filter(like="_pot_"), "status"]:
            old.loc[is_refused, name] = new[name].to_numpy()[is_refused]
    return old


def assert_holds(new, old, place="", tolerance=0.0):
    """All that is in `old` is in `new`, at the same place."""
    if isinstance(old, pd.DataFrame):
        old = corrected(old, new)
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=tolerance, atol=0, obj=place)
    elif isinstance(old, dict):
        assert not old.keys() - new.keys(), place
        for name, value in old.items():
            assert_holds(new[name], value, f"{place}.{name}", tolerance)
    elif isinstance(old, list | tuple):
        assert len(new) == len(old), place
        for position, value in enumerate(old):
            assert_holds(new[position], value, f"{place}[{position}]", tolerance)
    elif isinstance(old, float):
        assert math.isclose(new, old, rel_tol=tolerance) or (math.isnan(new) and math.isnan(old)), place
    else:
        assert new == old, place


def assert_rows_agree(new, old, garch=False, place=""):
    assert old.filter(like="var_").notna().any(axis=None), f"{place} has no estimates to compare"
    if not garch:
        assert_holds(new, old, place, ROUNDING)
        return
    assert_holds(new, old.filter(["loss", "tail", "tick"]), place, ROUNDING)
    assert new.dtypes[old.columns].to_dict() == old.dtypes.to_dict(), place
    for name in corrected(old, new).select_dtypes("number"):
        ours, theirs = (rows[name].to_numpy(float)[old[name].notna()] for rows in (new, old))
        # An estimate that has gone missing is not close.
        close = np.isclose(ours, theirs, rtol=GARCH_MEDIAN, atol=0)
        assert not len(close) or close.mean() > 0.5, f"{place}: the median of {name} differs by 0.5% or more"


def assert_replays_agree(new, old, garch):
    """Both have rows and alerts by key. With GARCH, a loss near its limit may fall on either side."""
    assert new.keys() == old.keys()
    for key in old:
        assert_rows_agree(new[key]["estimates"], old[key]["estimates"], garch, key)
        if not garch:
            assert_holds(new[key]["alerts"], old[key]["alerts"], f"{key}.alerts", ROUNDING)
