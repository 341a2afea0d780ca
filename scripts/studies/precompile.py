"""Compile every kernel into the cache, in one process. Otherwise each test process would compile them for itself."""

import gc

import numpy as np
import pandas as pd

from monitor import Book, Monitor, estimate
from monitor.engine.keys import compile_for
from monitor.estimators.choose_k import RULES
from monitor.estimators.measures.gini import safe_p_of
from monitor.estimators.registry import MEASURES
from monitor.incidents.habits import compile_signs
from monitor.settings.keyed import KeyedSettings


def main() -> None:
    gc.set_threshold(200_000)  # compiling makes millions of objects, and few of them are garbage
    values = 1 + np.random.default_rng(0).pareto(3, 600)
    compile_for(KeyedSettings({"kind": "price", "measures": list(MEASURES)}, {"*": {"k": "auto"}}))
    compile_for(KeyedSettings({"kind": "price"}, {"*": {"filter": "garch"}}))
    compile_signs()
    monitor = Monitor()
    monitor.update_many(values)
    monitor.update(1.0)
    for rule in RULES:
        estimate(values, "cvar_pot", k=rule)
    safe_p_of(0.3, 50)
    Book({"a": 1}).update_many(pd.DataFrame({"a": values}))


if __name__ == "__main__":
    main()
