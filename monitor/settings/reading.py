"""How to read a history file. docs/files.md describes each setting."""

import codecs
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import field_validator

from monitor.settings.base import Model, Several
from monitor.settings.values import several

ALL_TABLES = "all"


class ReadOptions(Model):
    columns: Annotated[tuple[int | str, ...], Several] = ()
    all_columns: bool = False
    time_column: int | str | None = None
    key_column: int | str | None = None
    sheet: str | None = None
    table: int | str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    percent: bool = False
    gap_codes: Annotated[tuple[str, ...], Several] = ()
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    timezone: str | None = None
    skip_bad_rows: bool = False

    @field_validator("gap_codes", mode="before")
    @classmethod
    def _as_texts(cls, given: Any) -> list[str]:
        return [str(code).strip() for code in several(given)]

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if not name:
            return name
        try:
            "".encode(name).decode(name)  # which fails for a codec that is not for text, such as hex
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r}; try one such as utf-8, cp1252 or cp932") from None

    @field_validator("separator", mode="before")
    @classmethod
    def _one_character(cls, given: Any) -> Any:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(given), given)
        if isinstance(given, str) and (len(given) != 1 or not given.isascii() or given in '"\r\n\0'):
            raise ValueError(f"must be one character, 'tab' or 'space', not {given!r}")
        return given

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and zoneinfo.ZoneInfo(name).key
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"unknown time zone {name!r}; write it like America/New_York") from None
