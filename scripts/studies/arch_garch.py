"""Limits from the GARCH models of the `arch` package, as an outside rival to the defaults."""

import warnings

import numpy as np
import pandas as pd

MODELS = {
    "`arch`: GARCH(1,1), normal": {"o": 0, "dist": "normal"},
    "`arch`: GJR-GARCH(1,1), Student's t": {"o": 1, "dist": "t"},
}
WINDOW = 1000
REFIT = 100
_PER_CENT = 100  # the unit in which its optimiser works best


def limits(losses: pd.Series, first: int, levels: tuple[float, ...], model: dict[str, object]) -> pd.DataFrame:
    """Return a column of limits for each level, from the loss at place `first` on. Each uses only earlier losses."""
    from arch import arch_model

    returns = -_PER_CENT * losses.to_numpy()
    found = np.full((len(returns), len(levels)), np.nan)
    for start in range(first, len(returns), REFIT):
        oldest = max(start - WINDOW, 0)
        with warnings.catch_warnings(action="ignore"):
            fitted = arch_model(returns[oldest:start], mean="Zero", rescale=False, **model).fit(disp="off")
        going_on = arch_model(returns[oldest : start + REFIT], mean="Zero", rescale=False, **model).fix(fitted.params)
        volatilities = going_on.conditional_volatility[start - oldest :]
        law = fitted.model.distribution
        shape = fitted.params.iloc[len(fitted.params) - law.num_params :]
        quantiles = -law.ppf(1 - np.array(levels), shape)
        found[start : start + REFIT] = np.outer(volatilities, quantiles) / _PER_CENT
    return pd.DataFrame(found, losses.index, levels)
