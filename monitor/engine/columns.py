"""Where the loop writes each number of a row, and what it notes of a tick."""

# The limits come next, then the breaches, then the measures.
LOSS, GAMMA, K, POT_K, VOLATILITY, TICK, RULE, RULE_LIMIT, PROBABILITY, FIRST_LIMIT = range(10)

TAKEN, SKIPPED, FIRST_VALUE, UNCHANGED_RUN = range(4)
TICK_NOTES = ("", "skipped_nan", "first_value", "unchanged_run")


def column_name(measure: str, level: float) -> str:
    return f"{measure}_{level}"


def column_type(name: str) -> type:
    """Of a column in a file or a message. In the loop's output all are floats."""
    return bool if name.startswith("breach_") else int if name in ("tick", "k", "pot_k") else float
