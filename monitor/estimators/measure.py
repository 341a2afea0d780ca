"""What a measure must supply, and a measure with its parameters settled."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from monitor.compiled.arrays import Floats
from monitor.errors import SettingsError
from monitor.estimators.sample import MAIN_TAIL, Estimator

Values: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """A number in a range, or one of some words, or either."""

    default: float | str
    words: tuple[str, ...] = ()
    low: float = math.nan
    high: float = math.nan
    ends: Literal["[]", "[)", "(]", "()"] = "[]"

    def parse(self, text: str) -> float | str:
        if text in self.words:
            return text
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        above = number >= self.low if self.ends[0] == "[" else number > self.low
        below = number <= self.high if self.ends[1] == "]" else number < self.high
        if above and below and math.isfinite(number):
            return number
        allowed = list(self.words)
        if self._takes_numbers:
            allowed.insert(0, f"a number in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}")
        raise SettingsError(f"must be {' or '.join(allowed)}, not {text!r}")

    def encode(self, value: float | str) -> float:
        """Turn a value into a number for the kernel.

        A word becomes its place among the words, or NaN if the parameter also takes numbers.
        """
        if not isinstance(value, str):
            return value
        return math.nan if self._takes_numbers else float(self.words.index(value))

    @property
    def _takes_numbers(self) -> bool:
        return not math.isnan(self.low)


def choice(*words: str) -> Parameter:
    """Make a parameter that is one of these words. The first is the default."""
    return Parameter(words[0], words)


def positive(default: float) -> Parameter:
    return Parameter(default, low=0, high=math.inf, ends="()")


def not_negative(default: float) -> Parameter:
    return Parameter(default, low=0, high=math.inf, ends="[)")


def share(default: float) -> Parameter:
    return Parameter(default, low=0, high=1)


# "auto" takes the `rho` setting.
RHO = Parameter("auto", ("auto",), -math.inf, 0, "()")


@dataclass(frozen=True)
class Measure:
    """A formula and its description. The estimator's `constants` are the parameters in order, then the table."""

    name: str
    formula: Callable[[Estimator], None]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    defaults_if_filtered: Values = field(default_factory=dict)  # where they differ from the parameters' own
    tail: int = MAIN_TAIL
    loss_level: bool = True  # a loss can be compared with it
    follows_var: Callable[[Values], bool] = lambda _: False  # it is no loss level, but is calibrated like one
    is_quantile: bool = False  # with no tail to speak of, the sample quantile is still an estimate of it
    every_tick: bool = False  # it depends on the whole window, not on the tail alone
    power: Callable[[Values], float] = lambda _: 1.0
    uses_rho: Callable[[Values], bool] = lambda _: False
    check: Callable[[Values], str | None] = lambda _: None  # what is wrong with these values together
    constants: Callable[[Values], Sequence[float]] | None = None  # in place of the parameters
    table: Callable[[Values, Sequence[int]], Floats] | None = None  # from the rank of each level
    memory: Callable[[Values, int], int] = lambda *_: 0  # floats kept between ticks, for a given k


@dataclass(frozen=True)
class Spec:
    """A measure as the user wrote it."""

    text: str
    measure: Measure
    values: Values

    @property
    def power(self) -> float:
        return self.measure.power(self.values)

    @property
    def is_loss_level(self) -> bool:
        return self.measure.loss_level and self.power == 1

    @property
    def is_calibrated(self) -> bool:
        return self.is_loss_level or self.measure.follows_var(self.values)

    @property
    def remembers(self) -> bool:
        return self.measure.memory(self.values, 2) > 0

    def constants(self) -> Sequence[float]:
        if self.measure.constants:
            return self.measure.constants(self.values)
        return [parameter.encode(self.values[name]) for name, parameter in self.measure.parameters.items()]


class Request(NamedTuple):
    """A measure, and the levels at which it is wanted."""

    spec: Spec
    levels: Sequence[float]
