"""Reading a TOML configuration."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from monitor.errors import InputError, SettingsError
from monitor.files.formats.text import Text
from monitor.files.formats.unpacking import explaining_damage
from monitor.settings.config import Config

_LARGEST = 2**22


def load_config(path: Path | None, flags: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Config:
    if path is None:
        return Config(defaults or {}, flags)
    try:
        with explaining_damage(), path.open("rb") as file:
            if path.stat().st_size > _LARGEST:
                raise InputError(f"a configuration is at most {_LARGEST >> 20} MiB")
            # Text pasted from a web page often has no-break spaces, which TOML refuses.
            written = tomllib.loads(b"".join(Text(file).blocks()).decode().replace("\u00a0", " "))
    except InputError as error:
        raise SettingsError(f"{path}: {error}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    return Config({**(defaults or {}), **written}, flags, str(path))
