"""The base of every table of settings: strict about names, and plain about what is wrong."""

import typing
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeAlias

import pydantic
from pydantic_core import ErrorDetails

from monitor.errors import SettingsError
from monitor.estimators.registry import suggest
from monitor.settings import values

Duration: TypeAlias = Annotated[str, pydantic.BeforeValidator(values.duration)]
Address: TypeAlias = Annotated[str, pydantic.BeforeValidator(values.address)]
Several = pydantic.BeforeValidator(values.several)


def within(place: str, text: str) -> str:
    """Put the name of a place, if there is one, before a text."""
    return f"{place}: {text}" if place else text


class Model(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def of(cls, given: Mapping[str, Any], place: str = "") -> Self:
        """Check the given values, and make the model. An error starts with `place`, which says where they came from."""
        try:
            return cls.model_validate(dict(given))
        except pydantic.ValidationError as error:
            raise SettingsError(within(place, _describe(error.errors()[0]))) from None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_names(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for name, value in given.items():
                field = cls.model_fields.get(name)
                if field is None:
                    raise ValueError(f"unknown setting {name!r}. {suggest(str(name), cls.model_fields)}")
                # Pydantic would take true for the number 1.
                takes_bool = field.annotation is bool or bool in typing.get_args(field.annotation)
                if isinstance(value, bool) and not takes_bool:
                    raise ValueError(f"{name} cannot be {str(value).lower()}")
        return given


def _describe(error: ErrorDetails) -> str:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])[1:]
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "must be given"
    else:
        cause = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.80}"
    return within(path, cause)
