"""Where the loop writes each number of a row, and what it notes of a tick."""

LOSS = 0
GAMMA = 1
K = 2
POT_K = 3
VOLATILITY = 4
TICK = 5
SEASON = 6
DRIFT = 7
SURGE = 8
FALL = 9
FALL_SECONDS = 10
FALL_SCORE = 11
FALL_RARITY = 12
ALERTS = 13  # how many the row has
PACE = 14  # seconds a tick

# These are written only where there are alerts.
RULE = 15  # the place of the rule that the loss crossed, or -1 if only estimates crossed rules
RULE_LIMIT = 16
PROBABILITY = 17
VALUE = 18
BY_DEFAULT = 19  # 1 if the rules are the default ones

UNDONE_TICKS = 20  # written only where the note is UNDONE
FIXED_COUNT = 21  # every row has the numbers above, whatever the settings
# The limits start here. Then come the breaches, the measures, the calibration's factors, each limit's score so far,
# and the estimates that crossed a rule. `Plan` works out their places.
FIRST_LIMIT = FIXED_COUNT
SCORES = ("judged", "breaches", "repeats")  # fields of a `Level`

# A row's note, which is the first of its codes.
TAKEN = 0
SKIPPED = 1  # the value was a gap
FIRST_VALUE = 2  # an opening price, which has no loss
UNCHANGED_RUN = 3
UNDONE = 4  # the tick showed that a wild move was a bad print
OPEN_BAR = 5  # a bar alerts before it has closed
PACE_CHANGED = 6  # the tick showed that ticks now come far faster or slower
NO_ROW = 7  # a horizon has nothing to tell of this tick
TICK_NOTES = ("", "skipped_nan", "first_value", "unchanged_run", "bad_print_undone", "open_bar", "pace_changed")


def column_name(measure: str, level: float) -> str:
    return f"{measure}_{level}"


def column_type(name: str) -> type:
    """Return the type that a column has in a file or a message. In the loop's output all are floats."""
    if name in ("tick", "k", "pot_k", "warmup_ticks") or name.partition("_0.")[0] in SCORES:
        return int
    return bool if name.startswith("breach_") else float
