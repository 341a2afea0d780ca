"""Every measure by name, and the reading of texts such as `tgv:p=0.5`."""

import difflib
import functools
import re
from collections.abc import Callable, Iterable

from monitor.errors import SettingsError
from monitor.estimators.measure import Measure, Spec
from monitor.estimators.measures import expectile, gini, pot, quantile, tail_moments, wang

MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        *quantile.MEASURES,
        *tail_moments.MEASURES,
        *expectile.MEASURES,
        *pot.MEASURES,
        *gini.MEASURES,
        *wang.MEASURES,
    )
}

_GINI_SHORTFALL = re.compile(r"cvar\s*\+\s*([^\s*]+)\s*\*\s*tgv")


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the closest known one, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(names)}."


@functools.lru_cache(maxsize=1024)
def parse_measure(text: str, filtered: bool = False) -> Spec:
    """Read a text such as `tgv:p=0.5` into a measure and the values of all its parameters.

    A default may depend on whether the losses are `filtered` by their volatility.
    """
    written = _GINI_SHORTFALL.fullmatch(text.strip())
    name, _, rest = (f"gini_shortfall:lambda={written[1]}" if written else text).partition(":")
    measure = MEASURES.get(name.strip())
    if measure is None:
        raise SettingsError(f"unknown measure {name!r}. {suggest(name, MEASURES)}")
    given: dict[str, float | str] = {}
    for pair in filter(None, re.split("[,:]", rest)):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key not in measure.parameters:
            hint = suggest(key, measure.parameters) if measure.parameters else "It takes none."
            raise SettingsError(f"{measure.name} has no parameter {key!r}. {hint}")
        if key in given:
            raise SettingsError(f"in {text!r}, {key} is given twice")
        try:
            given[key] = measure.parameters[key].parse(value)
        except SettingsError as error:
            raise SettingsError(f"in {text!r}, {key} {error}") from None
    values = {key: parameter.default for key, parameter in measure.parameters.items()}
    if filtered:
        values |= measure.defaults_if_filtered
    values |= given
    fault = measure.check(values)
    if fault:
        raise SettingsError(f"in {text!r}, {fault}")
    return Spec(text, measure, values)


def register_distortion(name: str, distortion: Callable[[float], float]) -> None:
    """Make your own distortion function a measure, with the parameters `method` and `power`.

    It must rise continuously from `G(0) = 0` to `G(1) = 1`. Register it in each process that uses it,
    also before restoring a snapshot.

    >>> from monitor import estimate
    >>> register_distortion("cube_root", lambda t: t ** (1 / 3))
    >>> estimate([(1000 / i) ** 0.1 for i in range(1, 1001)], "cube_root", 0.999).status
    'ok'
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise SettingsError(f"a measure's name is lower-case letters, digits and underscores, not {name!r}")
    if name in _BUILT_IN:
        raise SettingsError(f"{name!r} is a built-in measure; choose another name")
    MEASURES[name] = wang.own_distortion(name, distortion)
    parse_measure.cache_clear()


_BUILT_IN = frozenset(MEASURES)
