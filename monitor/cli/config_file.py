"""Reading a TOML configuration."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from monitor.errors import InputError, SettingsError
from monitor.files.formats.text import Text
from monitor.files.formats.unpacking import explaining_damage
from monitor.settings.config import Config

_MOST_MEBIBYTES = 4


def load_config(path: Path | None, flags: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Config:
    """Make a command's configuration. The flags win over the file, if there is one, and the file over the defaults."""
    settings = dict(defaults or {})
    if path is None:
        return Config(settings, flags)
    settings.update(_read_toml(path))
    return Config(settings, flags, str(path))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with explaining_damage(), path.open("rb") as file:
            if path.stat().st_size > _MOST_MEBIBYTES * 2**20:
                raise InputError(f"a configuration is at most {_MOST_MEBIBYTES} MiB")
            text = b"".join(Text(file).blocks()).decode()
            # Text pasted from a web page often has no-break spaces, which TOML refuses.
            return tomllib.loads(text.replace("\u00a0", " "))
    except InputError as error:
        raise SettingsError(f"{path}: {error}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
