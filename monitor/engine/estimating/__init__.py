"""Running the formulas of `monitor.estimators` on a sorted sample, and choosing their parameters."""
