"""The list of keys: which come first, and how each stands."""

import math
import re
import time as wall
from collections.abc import Callable, Iterable, Mapping
from sqlite3 import Connection
from typing import Any, Literal, TypeAlias

import numpy as np

from monitor.alerting.store.history import HistoryReader, rows_kept
from monitor.alerting.store.incidents import Silences, clock_text, incident_record
from monitor.alerting.store.series import Columns
from monitor.alerting.views.queries import Page
from monitor.backtesting.timing import Tally
from monitor.compiled.arrays import Flags, Ints
from monitor.settings.values import without_horizon
from monitor.words.advice import why_no_limit
from monitor.words.glossary import status_in_words
from monitor.words.rarity import once_in

Order: TypeAlias = Literal["nearness", "gravity"]
Standing: TypeAlias = Callable[[str, str], Mapping[str, Any]]  # by key and tail; see Monitors.standing

_FEWEST_EXPECTED_TO_TELL = 5
_JUDGED = re.compile(r"judged_(0\.\d{1,16})")
# Within a severity: losses before other troubles, those furthest past their limit first.
_GRAVEST_FIRST = (
    "ORDER BY severity DESC, kind = 'breach' DESC, json_extract(CAST(alert AS TEXT), '$.loss')"
    " / max(json_extract(CAST(alert AS TEXT), '$.limit'), 1e-300) DESC, id DESC"
)


def _places_in(names: Iterable[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(dict.fromkeys(names))}


def _by_gravity(sql: Connection, series: Columns, feeds: list[str], lacking: Flags) -> Ints:
    """A feed's horizons and tails stay together. Calm feeds go by name, so that the list stands still."""
    troubled = [key for (key,) in sql.execute(f"SELECT key FROM incidents WHERE resolved IS NULL {_GRAVEST_FIRST}")]
    own_ranks, ranks = _places_in(troubled), _places_in(map(without_horizon, troubled))
    unwatched, calm = len(troubled), len(troubled) + 1
    for place in np.flatnonzero(lacking).tolist():
        ranks.setdefault(feeds[place], unwatched)
    by_name = _places_in(sorted(feeds, key=str.casefold))
    criteria = (
        [ranks.get(feed, calm) for feed in feeds],
        [by_name[feed] for feed in feeds],
        [own_ranks.get(key, calm) for key in series["key"].tolist()],
        series["key"] != np.array(feeds, object),
        series["id"],
    )
    return np.lexsort(np.array(criteria[::-1], np.int64))


def _matching(names: list[str], search: str, feed: str) -> Flags:
    return np.array([search in name.casefold() and (not feed or without_horizon(name) == feed) for name in names], bool)


def _verdict(tally: Tally) -> str:
    if tally.ticks and tally.is_off():
        return "too_many" if tally.ratio > 1 else "too_few"
    return "held" if tally.expected >= _FEWEST_EXPECTED_TO_TELL else "too_early"


def _limits_held(standing: Mapping[str, Any]) -> list[dict[str, Any]]:
    found = []
    for match in filter(None, map(_JUDGED.fullmatch, standing)):
        level, ticks = float(match[1]), standing[match[0]] or 0
        tally = Tally(ticks, standing.get(f"breaches_{match[1]}") or 0, ticks * (1 - level))
        rate = once_in(1 / (1 - level), standing.get("seconds_a_tick") or math.nan)
        found.append({"level": level, **tally._asdict(), "verdict": _verdict(tally), "promised": rate})
    return sorted(found, key=lambda each: each["level"])


def _described(
    sql: Connection, history: HistoryReader, silences: Silences, row: Mapping[str, Any], standing_of: Standing
) -> dict[str, Any]:
    gravest = f"SELECT * FROM incidents WHERE key = ? AND resolved IS NULL {_GRAVEST_FIRST} LIMIT 1"
    incident = next(map(incident_record, sql.execute(gravest, (row["key"],))), None)
    incident = incident and incident | {"silenced_until": clock_text(silences.until(row["key"]))}
    (latest,), _ = history.latest_rows(row["id"], rows_kept(row["rows_written"], 1), 1)
    standing = standing_of(row["key"], row["tail"]) or latest
    return {name: row[name] for name in ("key", "tail", "kind", "tick", "status")} | {
        "status_in_words": status_in_words(row["status"]),
        "nearness": None if math.isnan(row["nearness"]) else row["nearness"],
        "no_limit": why_no_limit(row["status"]),
        "warmup_ticks": standing.get("warmup_ticks"),
        "held": _limits_held(standing),
        "received": clock_text(row["received"]),
        "open_severity": incident and incident["severity"],
        "incident": incident,
        "latest": latest,
    }


def list_keys(
    sql: Connection,
    series: Columns,
    standing_of: Standing,
    order: Order,
    search: str | None,
    feed: str | None,
    page: slice,
) -> Page:
    lacking = np.array([why_no_limit(status) is not None for status in series["status"].tolist()], bool)
    if search or feed:
        kept = _matching(series["key"].tolist(), (search or "").casefold(), without_horizon(feed or ""))
        series, lacking = {name: column[kept] for name, column in series.items()}, lacking[kept]
    if order == "gravity":
        places = _by_gravity(sql, series, list(map(without_horizon, series["key"].tolist())), lacking)
    else:
        places = np.lexsort((series["id"], -series["nearness"], ~lacking))
    rows = zip(*(column[places[page]].tolist() for column in series.values()), strict=True)
    history, silences = HistoryReader(sql), Silences(sql, wall.time())
    items = [_described(sql, history, silences, dict(zip(series, row, strict=True)), standing_of) for row in rows]
    return {"items": items, "next": page.stop if page.stop < len(places) else None, "total": len(places)}
