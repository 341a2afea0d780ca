"""Reasons, in plain words, to doubt the estimates from a sample."""

import math

from monitor.compiled.arrays import Floats
from monitor.estimators.log_moments import positive_part
from monitor.estimators.sample import HILL, MOMENT
from monitor.estimators.tail_index import index_path

_FEWEST_IN_TAIL = 30
_FURTHEST_BEYOND_SAMPLE = 10


def cautions(ranked: Floats, k: int, level: float) -> list[str]:
    """Return a sentence for each reason to doubt an estimate at this level from the top k of these losses."""
    n = len(ranked)
    positive = positive_part(ranked)
    found = []
    if k < _FEWEST_IN_TAIL:
        found.append(f"The sample is small: the tail rests on {k} of {n:,} losses, so the estimates are rough.")
    if k >= len(positive):
        found.append(f"Only {len(positive):,} of the losses are above zero, too few for k = {k}. Is --kind right?")
    elif k:
        hill, moment = (index_path(positive[: k + 1], estimator, math.nan)[k] for estimator in (HILL, MOMENT))
        # Hill's estimate is positive for any data; the moment estimate need not be.
        if not moment > 0 or (moment < 0.1 and hill - moment > 2 / math.sqrt(k)):
            evidence = "its largest losses are tied" if math.isnan(moment) else f"its moment index is {moment:.2f}"
            found.append(
                f"The tail does not look heavy: {evidence}. var, cvar and xes assume a heavy tail and will "
                "overstate the risk; prefer var_pot and cvar_pot."
            )
    if 1 / (1 - level) > _FURTHEST_BEYOND_SAMPLE * n:
        found.append(
            f"The level {level} is too far out to trust: it is a loss in {1 / (1 - level):,.0f}, and the sample "
            f"has {n:,}. The figure is the model's word, not the data's."
        )
    return found
