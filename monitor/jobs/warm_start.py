"""History that fills a new key's window before its first live tick."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import Floats, Ints
from monitor.engine.keys import MOST_KEYS, Keys
from monitor.errors import InputError
from monitor.files.history import History, Piece
from monitor.files.inputs import checked_ticks
from monitor.settings.config import Config

log = logging.getLogger("monitor.jobs")

EVERY_SERIES = "*"
_TOO_MANY_KEYS = f"a history file holds at most {MOST_KEYS:,} keys"


def named_pieces(history: History, key: str | None) -> list[Piece]:
    """Return the file's series under their own names, or its only one under `key`."""
    history.prefix = key or ""
    pieces = history.whole()
    if key and [piece.key for piece in pieces] != [key]:
        raise InputError(f"{history.name} holds series of its own naming, so they cannot all be called {key!r}")
    return pieces


def load_history(files: Mapping[str, str], config: Config) -> tuple[dict[str, tuple[Floats, Ints]], list[History]]:
    """Return each key's values and times, and the files that they came from.

    `files` maps a key to its file, or "*" to a file that names its own series. A key's own file overrides that one.
    """
    series = {}
    read = []
    for key, file in sorted(files.items(), key=lambda pair: pair[0] != EVERY_SERIES):
        with History(Path(file), config.reading, config.kind_of) as history:
            pieces = named_pieces(history, None if key == EVERY_SERIES else key)
            checked_ticks(Keys(config.monitors.__getitem__, MOST_KEYS, _TOO_MANY_KEYS), history, pieces)
            for piece in pieces:
                times = np.full(len(piece.values), NO_TIME) if piece.times is None else piece.times
                series[piece.key] = piece.values, times
        read.append(history)
    return series, read


def logged_history(files: Mapping[str, str], config: Config) -> dict[str, tuple[Floats, Ints]]:
    """Load history as `load_history` does, and write to the log how each file was read."""
    series, read = load_history(files, config)
    for each in read:
        log.info(
            "read history", extra={"account": each.describe(), "warnings": each.warnings(), "keys": list(series)[:20]}
        )
    return series
