"""Where the loop writes each number of a row, and what it notes of a tick."""

LOSS, GAMMA, K, POT_K, VOLATILITY, TICK, SEASON, DRIFT, SURGE, ALERTS = range(10)
PACE = 10  # seconds a tick
# Written only where there are alerts. RULE is -1 if none of them is for the loss.
RULE, RULE_LIMIT, PROBABILITY, VALUE, BY_DEFAULT = range(11, 16)
UNDONE_TICKS = 16  # written only where the note is UNDONE
# The limits; then the breaches, the measures, the calibration's factors, each limit's score so far, and the
# estimates that crossed a rule.
FIRST_LIMIT = 17

TAKEN, SKIPPED, FIRST_VALUE, UNCHANGED_RUN, UNDONE, OPEN_BAR, NO_ROW = range(7)
TICK_NOTES = ("", "skipped_nan", "first_value", "unchanged_run", "bad_print_undone", "open_bar")


def column_name(measure: str, level: float) -> str:
    return f"{measure}_{level}"


def column_type(name: str) -> type:
    """Of a column in a file or a message. In the loop's output all are floats."""
    if name in ("tick", "k", "pot_k", "warmup_ticks") or name.startswith(("judged_", "breaches_")):
        return int
    return bool if name.startswith("breach_") else float
