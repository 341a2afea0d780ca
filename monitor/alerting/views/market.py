"""The whole market at a glance: how far each key has fallen, and what is wrong with it."""

import math
from sqlite3 import Connection
from typing import Any

import msgspec
import numpy as np

from monitor.alerting.store.series import Columns
from monitor.settings.monitor import SEVERITIES
from monitor.settings.values import without_horizon
from monitor.words.wording import Unit, is_relative

_DIGITS = 5  # of a share, which keeps the reply for 10,000 keys short


def market_map(sql: Connection, series: Columns) -> dict[str, list[Any]]:
    """Return a list for each field of the map, with a place for each key. The keys that have fallen furthest lead."""
    falls = _falls_now(series)
    severities: dict[str, int] = {}
    for key, severity, stored in sql.execute("SELECT key, severity, fall FROM incidents WHERE resolved IS NULL"):
        feed = without_horizon(key)
        severities[feed] = max(severities.get(feed, 0), severity)
        fall = msgspec.json.decode(stored or b"null")
        # A key that has crashed stays marked while its incident is open, though its fall may have stopped.
        if fall and feed in falls and is_relative(fall["kind"]):
            share = float(Unit(fall["kind"], fall["tail"]).real(fall["loss"]))
            if share > falls[feed][0]:
                falls[feed] = share, fall["seconds"]
    silent = {without_horizon(key) for key in series["key"][series["is_silent"]].tolist()}

    keys = sorted(falls, key=lambda key: (key not in silent, -falls[key][0], -severities.get(key, -1), key))
    return {
        "keys": keys,
        "falls": [round(falls[key][0], _DIGITS) if falls[key][0] >= 0 else None for key in keys],
        "seconds": [falls[key][1] for key in keys],
        "severities": [SEVERITIES[severities[key]] if key in severities else None for key in keys],
        "silent": [key in silent for key in keys],
    }


def _falls_now(series: Columns) -> dict[str, tuple[float, float | None]]:
    """Return each key's deeper fall as a share of its price, and its seconds. The share is -1 if it has none."""
    shares = np.full(len(series["key"]), -1.0)
    for kind, tail in set(zip(series["kind"].tolist(), series["tail"].tolist(), strict=True)):
        own = (series["kind"] == kind) & (series["tail"] == tail) & np.isfinite(series["fall"])
        if is_relative(kind):
            shares[own] = np.minimum(Unit(kind, tail).real(series["fall"][own]), 1e6)
    falls: dict[str, tuple[float, float | None]] = {}
    for key, share, seconds in zip(
        series["key"].tolist(), shares.tolist(), series["fall_seconds"].tolist(), strict=True
    ):
        feed = without_horizon(key)
        if feed not in falls or share > falls[feed][0]:
            falls[feed] = share, seconds if math.isfinite(seconds) else None
    return falls
