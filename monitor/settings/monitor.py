"""The settings of one monitor. docs/settings.md describes each."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from monitor.estimators.measure import Spec
from monitor.estimators.ranks import share_of
from monitor.estimators.registry import parse_measure
from monitor.estimators.sample import POT_TAIL
from monitor.settings import values
from monitor.settings.base import Duration, Model, Several

Severity: TypeAlias = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
Kind: TypeAlias = Literal["price", "return", "log-return", "pnl", "loss"]

Level: TypeAlias = Annotated[float, BeforeValidator(values.level)]
MeasureText: TypeAlias = Annotated[str, BeforeValidator(values.measure)]
Horizon: TypeAlias = Annotated[str, BeforeValidator(values.horizon)]
TailSize: TypeAlias = Annotated[int | float | str, PlainValidator(values.tail_size)]

DEFAULT_MEASURES = ("var", "xes", "cvar", "var_pot", "cvar_pot", "tgv")
DEFAULT_FRACTIONS = 0.05, 0.10  # of k and pot_k
_DEFAULT_WARMUP = 250
_MOST_LEVELS = 32
_MOST_MEASURES = 64
_MOST_RULES = 64
_MOST_HORIZONS = 8


@dataclass(frozen=True)
class Method:
    """How the estimates are made. docs/settings.md describes each field."""

    k: int | float | str
    pot_k: int | float | str
    tail_index: str
    rho: float | str | None
    tau: float
    interval: str
    confidence: float


class _Growing(Model):
    """A model that has gained fields since it was first pickled."""

    as_first_released: ClassVar[dict[str, Any]] = {}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        lacking = {name: value for name, value in self.as_first_released.items() if name not in state["__dict__"]}
        state["__dict__"] |= lacking
        state["__pydantic_fields_set__"] |= lacking.keys()
        super().__setstate__(state)


class Rule(_Growing):
    """Alert on a loss beyond a measure at a level, rarer than `once_in`, or `above` an amount.

    With both a level and `above`, alert as the measure itself rises above the amount.
    """

    as_first_released: ClassVar[dict[str, Any]] = {"once_in": None, "above": None}

    measure: MeasureText = "var"
    level: Level | None = None
    once_in: Duration | None = None
    above: float | None = None
    severity: Severity | None = None

    @property
    def is_on_estimate(self) -> bool:
        return self.above is not None and self.level is not None

    @property
    def gravity(self) -> Severity:
        """The severity in force: the one that was given, or else one that suits how rare a crossing is."""
        if self.severity:
            return self.severity
        if self.above is not None:
            return "warning"
        if self.level is None:
            is_yearly = values.nanoseconds(self.once_in or "") >= values.nanoseconds("365d")
            return "critical" if is_yearly else "warning"
        if self.level >= 0.999:
            return "critical"
        return "warning" if self.level >= 0.99 else "info"

    def spelled_out(self) -> dict[str, Any]:
        unused = {"measure"} if self.level is None else set()
        return self.model_dump(exclude_none=True, exclude=unused) | {"severity": self.gravity}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.once_in is not None and (self.level is not None or self.above is not None or self.measure != "var"):
            raise ValueError("once_in takes the place of level, and goes with no above and no measure but var")
        if self.level is None and self.once_in is None and (self.above is None or "measure" in self.model_fields_set):
            raise ValueError("level must be given, unless the rule is on the loss alone, with once_in or above")
        if self.above is None and not parse_measure(self.measure).is_loss_level:
            raise ValueError(
                f"{self.measure!r} is not a loss level, so no loss can cross it. Try 'cvar + 0.5 * tgv', or add above"
            )
        return self


class Estimation(_Growing):
    """What a stream and a whole sample have in common."""

    levels: tuple[Level, ...] = (0.99, 0.999)
    measures: tuple[MeasureText, ...] = DEFAULT_MEASURES
    k: TailSize = DEFAULT_FRACTIONS[0]
    pot_k: TailSize = DEFAULT_FRACTIONS[1]
    tail_index: Literal["hill", "hill_rb", "moment"] = "hill"
    rho: Annotated[float | str | None, PlainValidator(values.rho)] = None
    tau: float = Field(0.5, ge=-10, le=10)
    interval: Literal["none", "default", "paper"] = "none"
    confidence: float = Field(0.95, ge=0.5, le=0.9999)

    @field_validator("levels", "measures", mode="wrap")
    @classmethod
    def _distinct_list(cls, given: Any, validate: Any, info: Any) -> tuple[Any, ...]:
        most = _MOST_LEVELS if info.field_name == "levels" else _MOST_MEASURES
        listed = values.several(given)
        if not 0 < len(listed) <= most:
            raise ValueError(f"give from 1 to {most} of them, not {len(listed)}")
        return tuple(dict.fromkeys(validate(listed)))

    @field_validator("interval", mode="before")
    @classmethod
    def _none_is_a_word(cls, given: Any) -> Any:
        return "none" if given is None else given

    def spec(self, text: str) -> Spec:
        """Return what a measure's text means under these settings."""
        return parse_measure(text)

    @property
    def method(self) -> Method:
        return Method(self.k, self.pot_k, self.tail_index, self.rho, self.tau, self.interval, self.confidence)


class Settings(Estimation):
    """A setting left as None depends on the others; the `..._in_force` properties give its value."""

    as_first_released: ClassVar[dict[str, Any]] = {
        "season": "none",
        "calibrate": False,
        "drift": False,
        "horizons": (values.TICK,),
        "calendar": None,
    }

    kind: Kind = "loss"
    differences: bool = False
    tail: Literal["lower", "upper", "both"] | None = None
    filter: Literal["none", "ewma", "garch", "blend"] | None = None
    decay: float = Field(0.94, ge=0.5, lt=1)
    window: Annotated[int | str, PlainValidator(values.window)] = 1000
    warmup: int | None = Field(None, ge=3, le=values.LARGEST_WINDOW)
    refresh: int | None = Field(None, ge=1, le=2**40)
    refit: int | None = Field(None, ge=1, le=2**40)
    season: Literal["auto", "none"] | None = None
    calibrate: bool | None = None
    drift: bool = False
    horizons: Annotated[tuple[Horizon, ...], Several, Field(min_length=1, max_length=_MOST_HORIZONS)] = (values.TICK,)
    rules: Annotated[tuple[Rule, ...], Field(max_length=_MOST_RULES)] | None = None
    calendar: Annotated[str | None, PlainValidator(values.calendar)] = None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        fields = state["__dict__"]
        is_of_first_release = "season" not in fields
        if is_of_first_release and fields["kind"] != "loss" and not fields["filter"]:
            fields["filter"] = "garch"  # the default then
        super().__setstate__(state)

    @property
    def tails(self) -> tuple[str, ...]:
        """The tails of the input that count as losses."""
        if self.tail == "both":
            return "lower", "upper"
        return (self.tail or self.usual_tail,)

    @property
    def meaning(self) -> str:
        """What the values are, as it would be written."""
        kind = f'kind = "{self.kind}"'
        return f"{kind} and differences = true" if self.differences else kind

    @property
    def has_levels(self) -> bool:
        """Whether the values are levels, as those of a book's leg must be."""
        return self.kind == "price" or self.differences

    @property
    def usual_tail(self) -> str:
        return "upper" if self.kind == "loss" else "lower"

    @property
    def filter_in_force(self) -> str:
        if self.filter:
            return self.filter
        if self.kind == "loss":
            return "garch" if self.drift else "none"  # on drifting metrics, GARCH forecasts better than the blend
        return "garch" if self.refit else "blend"

    def spec(self, text: str) -> Spec:
        return parse_measure(text, filtered=self.filter_in_force != "none")

    @property
    def season_in_force(self) -> str:
        return self.season or ("auto" if self.is_filtered_market else "none")

    @property
    def calibrate_in_force(self) -> bool:
        return self.is_filtered_market if self.calibrate is None else self.calibrate

    @property
    def is_filtered_market(self) -> bool:
        return self.kind != "loss" and self.filter_in_force != "none"

    @property
    def needs_times(self) -> bool:
        by_rarity = any(rule.once_in for rule in self.rules_in_force)
        return bool(self.duration) or self.horizons != (values.TICK,) or by_rarity

    @property
    def warmup_in_force(self) -> int:
        return self.warmup or min(_DEFAULT_WARMUP, self.count or _DEFAULT_WARMUP)

    @property
    def rules_in_force(self) -> tuple[Rule, ...]:
        return tuple(Rule(level=level) for level in self.levels) if self.rules is None else self.rules

    @property
    def count(self) -> int:
        """The window's length, or 0 if it is a duration."""
        return self.window if isinstance(self.window, int) else 0

    @property
    def duration(self) -> int:
        """The window's span in nanoseconds, or 0 if it is a count."""
        return values.nanoseconds(self.window) if isinstance(self.window, str) else 0

    def spelled_out(self) -> dict[str, Any]:
        """Return plain values with nothing left to a default, since a later release may change a default."""
        given = dict(self)
        if self.calendar is None:
            del given["calendar"]  # release 0.2.0 would refuse the name
        return given | {
            "tail": self.tail or self.tails[0],
            "filter": self.filter_in_force,
            "warmup": self.warmup_in_force,
            "season": self.season_in_force,
            "calibrate": self.calibrate_in_force,
            "rules": [rule.spelled_out() for rule in self.rules_in_force],
        }

    @field_validator("horizons")
    @classmethod
    def _shortest_first(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        by_span = {0 if text == values.TICK else values.nanoseconds(text): text for text in reversed(given)}
        return tuple(by_span[span] for span in sorted(by_span))

    @model_validator(mode="after")
    def _possible_together(self) -> Self:
        if self.differences and self.kind not in ("pnl", "loss"):
            raise ValueError("differences turns a running value into P&L, so it goes with kind 'pnl' or 'loss'")
        if not self.count:
            return self
        if self.warmup_in_force > self.count:
            raise ValueError(f"warmup = {self.warmup} is longer than the window; make it {self.count} or less")
        texts = (*self.measures, *(rule.measure for rule in self.rules or ()))
        uses_pot = any(parse_measure(text).measure.tail == POT_TAIL for text in texts)
        for name, k in (("k", self.k), ("pot_k", self.pot_k if uses_pot else "auto")):
            if isinstance(k, int) and k >= self.count:
                raise ValueError(
                    f"{name} = {k} must be below window = {self.count}: lower it "
                    f"(to {max(2, self.count // 10)}, say) or lengthen the window"
                )
            if isinstance(k, float) and share_of(self.count, k) < 2:
                raise ValueError(
                    f"{name} = {k} of window = {self.count} leaves fewer than 2 losses in the tail: "
                    "raise it or lengthen the window"
                )
        return self
