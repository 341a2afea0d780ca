"""The breaches' record in plain words."""

from monitor.backtesting import clustering, coverage
from monitor.compiled.arrays import Ints
from monitor.words.wording import count

SIZE = 0.05
_FEWEST_TO_TELL = 5


def _is_clustered(at: Ints, n: int) -> bool:
    """Two tests share the chance of a false finding. Breaches that are too evenly spread are no cluster."""
    (calm, _), (_, twice) = counts = coverage.transitions(at, n)
    adjacent = coverage.independence(at, n).p_value < SIZE / 2 and twice * calm > counts[0, 1] * counts[1, 0]
    return bool(adjacent) or clustering.bunches(at, n, SIZE / 2)


def verdict(at: Ints, n: int, level: float) -> str:
    if not n:
        return "no loss has met a limit yet"
    expected = n * (1 - level)
    text = f"{count(len(at), 'breach', 'breaches')} where {expected:{',.1f' if expected >= 1 else '.2g'}} were expected"
    if coverage.binomial(at, n, level).p_value < SIZE:
        text += ": too many, so the limit is too low" if len(at) > expected else ": too few, so the limit is too high"
    elif expected < _FEWEST_TO_TELL:
        return f"{text}; too few to tell"
    if len(at) < _FEWEST_TO_TELL:
        return f"{text}; too few to tell whether they cluster"
    return f"{text}; {'they come in clusters' if _is_clustered(at, n) else 'no sign of clustering'}"
