"""Why an estimate is missing, or what is worth knowing about one that is there."""

OK = 0
CORRECTED = 1
UNCORRECTED = 2
TIES_LEFT_OUT = 3

# From here on there is no value.
FIRST_MISSING = 4
WARMING_UP = 4
TOO_FEW_LOSSES = 5
THRESHOLD_NOT_POSITIVE = 6
TAIL_TOO_HEAVY = 7
TAIL_NOT_HEAVY = 8
TIED_TAIL = 9
NO_FIT = 10
NO_RHO = 11
UNSTABLE_CORRECTION = 12
OVERFLOW = 13
OUT_OF_RANGE = 14

NAMES = (
    "ok",
    "corrected",
    "uncorrected",
    "ties_left_out",
    "warming_up",
    "too_few_losses",
    "threshold_not_positive",
    "tail_too_heavy",
    "tail_not_heavy",
    "tied_tail",
    "no_fit",
    "no_rho",
    "unstable_correction",
    "overflow",
    "out_of_range",
)
