"""The breaches' record in plain words."""

from monitor.backtesting import clustering, coverage
from monitor.compiled.arrays import Ints
from monitor.words.wording import count

SIZE = 0.05
_FEWEST_TO_TELL = 5


def _is_clustered(at: Ints, n: int) -> bool:
    """Tell whether either of two tests finds clusters. They share the chance of a false finding."""
    (calm_calm, calm_breach), (breach_calm, breach_breach) = coverage.transitions(at, n)
    # Breaches that are too evenly spread also fail the test of independence, but they are no cluster.
    breach_invites_breach = breach_breach * calm_calm > calm_breach * breach_calm
    if breach_invites_breach and coverage.independence(at, n).p_value < SIZE / 2:
        return True
    return clustering.bunches(at, n, SIZE / 2)


def verdict(at: Ints, n: int, level: float) -> str:
    """Say whether the breaches at the places `at`, among n ticks, are the right number and whether they cluster."""
    if not n:
        return "no loss has met a limit yet"
    expected = n * (1 - level)
    expected_text = f"{expected:,.1f}" if expected >= 1 else f"{expected:.2g}"
    text = f"{count(len(at), 'breach', 'breaches')} where {expected_text} were expected"
    if coverage.binomial(at, n, level).p_value < SIZE:
        text += ": too many, so the limit is too low" if len(at) > expected else ": too few, so the limit is too high"
    elif expected < _FEWEST_TO_TELL:
        return f"{text}; too few to tell"
    if len(at) < _FEWEST_TO_TELL:
        return f"{text}; too few to tell whether they cluster"
    return f"{text}; {'they come in clusters' if _is_clustered(at, n) else 'no sign of clustering'}"
