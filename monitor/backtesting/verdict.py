"""The breaches' record in plain words."""

from monitor.backtesting import clustering, coverage
from monitor.compiled.arrays import Ints
from monitor.words.wording import count

SIZE = 0.05
FEWEST_TO_TELL = 5
# Calibration makes the count of breaches right whatever the model. A sound model's factor stays within this of 1.
_FURTHEST_FACTOR = 1.25
_FURTHEST_FACTOR_BEYOND_99 = 1.5  # few breaches steer it there, and so it wanders more


def _is_clustered(at: Ints, n: int) -> bool:
    """Tell whether either of two tests finds clusters. They share the chance of a false finding."""
    (calm_calm, calm_breach), (breach_calm, breach_breach) = coverage.transitions(at, n)
    # Breaches that are too evenly spread also fail the test of independence, but they are no cluster.
    breach_invites_breach = breach_breach * calm_calm > calm_breach * breach_calm
    if breach_invites_breach and coverage.independence(at, n).p_value < SIZE / 2:
        return True
    return clustering.bunches(at, n, SIZE / 2)


def strained_factor(least: float, largest: float, level: float) -> float | None:
    """Return the calibration factor that lies further from 1, if that is too far for a sound model."""
    furthest = largest if largest * least >= 1 else least
    bound = _FURTHEST_FACTOR_BEYOND_99 if level > 0.99 else _FURTHEST_FACTOR
    return None if 1 / bound <= furthest <= bound else furthest


def remarks_on_calibration(least: float, largest: float, level: float) -> list[str]:
    """Return what a verdict should add, given how far the calibration factor went either way."""
    factor = strained_factor(least, largest, level)
    if factor is None:
        return []
    fault = "too low" if factor > 1 else "too high"
    return [f"calibration had to multiply the limit by {factor:.2f}, so the model's own limit was {fault}"]


def verdict(at: Ints, n: int, level: float) -> str:
    """Say whether the breaches at the places `at`, among n ticks, are the right number and whether they cluster."""
    if not n:
        return "no loss has met a limit yet"
    expected = n * (1 - level)
    expected_text = f"{expected:,.1f}" if expected >= 1 else f"{expected:.2g}"
    text = f"{count(len(at), 'breach', 'breaches')} where {expected_text} were expected"
    if coverage.binomial(at, n, level).p_value < SIZE:
        text += ": too many, so the limit is too low" if len(at) > expected else ": too few, so the limit is too high"
    elif expected < FEWEST_TO_TELL:
        return f"{text}; too few to tell"
    if len(at) < FEWEST_TO_TELL:
        return f"{text}; too few to tell whether they cluster"
    return f"{text}; {'they come in clusters' if _is_clustered(at, n) else 'no sign of clustering'}"
