"""The list of keys: which come first, and how each stands."""

import math
import re
import time as wall
from collections.abc import Callable, Iterable, Mapping
from sqlite3 import Connection
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from monitor.alerting.store.history import HistoryReader, rows_kept
from monitor.alerting.store.incidents import clock_text
from monitor.alerting.store.series import Columns
from monitor.alerting.store.silences import Silences
from monitor.alerting.views.queries import Page, incident_item
from monitor.backtesting.running import expected_repeats, finding
from monitor.backtesting.timing import Tally
from monitor.compiled.arrays import Flags, Ints
from monitor.settings.values import without_horizon
from monitor.words.advice import why_no_limit
from monitor.words.glossary import status_in_words
from monitor.words.rarity import once_in

Order: TypeAlias = Literal["nearness", "gravity"]
Standing: TypeAlias = Callable[[str, str], Mapping[str, Any]]  # by key and tail; see Monitors.standing

# The field that counts the losses judged at a level, such as judged_0.99.
_JUDGED = re.compile(r"judged_(0\.\d{1,16})")
# Within a severity: losses before other troubles, those furthest past their limit first.
_GRAVEST_FIRST = (
    "ORDER BY severity DESC, kind IN ('breach', 'fall') DESC,"
    " json_extract(CAST(alert AS TEXT), '$.loss') / max(json_extract(CAST(alert AS TEXT), '$.limit'), 1e-300) DESC,"
    " weight DESC, id DESC"
)


def list_keys(
    sql: Connection,
    series: Columns,
    standing_of: Standing,
    order: Order,
    search: str | None,
    feed: str | None,
    page: slice,
) -> Page:
    """Return one page of the series that match `search` and `feed`, in this order, with how each stands."""
    if search or feed:
        series = _matching(series, search or "", feed or "")
    lacks_limit = np.array([why_no_limit(status) is not None for status in series["status"].tolist()], bool)
    if order == "gravity":
        places = _by_gravity(sql, series, lacks_limit)
    else:
        places = _sorted_places(~lacks_limit, -series["nearness"], series["id"])

    history = HistoryReader(sql)
    silences = Silences(sql, wall.time())
    items = []
    for place in places[page].tolist():
        row = {name: column.item(place) for name, column in series.items()}
        items.append(_described(sql, history, silences, row, standing_of))
    next_cursor = page.stop if page.stop < len(places) else None
    return {"items": items, "next": next_cursor, "total": len(places)}


def _matching(series: Columns, search: str, feed: str) -> Columns:
    """Keep the series whose keys contain `search`, in any case, and that belong to `feed` if one is named."""
    search = search.casefold()
    feed = without_horizon(feed)
    keys = series["key"].tolist()
    matches = [search in key.casefold() and (not feed or without_horizon(key) == feed) for key in keys]
    is_kept = np.array(matches, bool)
    return {name: column[is_kept] for name, column in series.items()}


def _sorted_places(*criteria: ArrayLike) -> Ints:
    """Return the places in rising order of the first criterion. Each further one breaks the ties that are left."""
    return np.lexsort([np.asarray(criterion) for criterion in reversed(criteria)])


def _ranks_of(names: Iterable[str]) -> dict[str, int]:
    """Number the distinct names in the order in which they first come."""
    return {name: rank for rank, name in enumerate(dict.fromkeys(names))}


def _by_gravity(sql: Connection, series: Columns, lacks_limit: Flags) -> Ints:
    """Return the series' places: first the feeds with open incidents, gravest first, then those that lack a limit.

    A feed's horizons and tails stay together. Calm feeds go by name, so that the list stands still.
    """
    keys = series["key"].tolist()
    feeds = [without_horizon(key) for key in keys]
    troubled = [key for (key,) in sql.execute(f"SELECT key FROM incidents WHERE resolved IS NULL {_GRAVEST_FIRST}")]
    unwatched_rank = len(troubled)
    calm_rank = unwatched_rank + 1

    key_ranks = _ranks_of(troubled)
    feed_ranks = _ranks_of(without_horizon(key) for key in troubled)
    for place in np.flatnonzero(lacks_limit).tolist():
        feed_ranks.setdefault(feeds[place], unwatched_rank)
    name_ranks = _ranks_of(sorted(feeds, key=str.casefold))
    has_horizon = series["key"] != np.array(feeds, object)
    return _sorted_places(
        [feed_ranks.get(feed, calm_rank) for feed in feeds],
        [name_ranks[feed] for feed in feeds],
        [key_ranks.get(key, calm_rank) for key in keys],
        has_horizon,
        series["id"],
    )


def _described(
    sql: Connection, history: HistoryReader, silences: Silences, row: Mapping[str, Any], standing_of: Standing
) -> dict[str, Any]:
    """Return one series as the API lists it."""
    incident = _gravest_incident(sql, silences, row["key"])
    (latest,), _ = history.latest_rows(row["id"], rows_kept(row["rows_written"], keep=1), limit=1)
    # Where workers hold the windows, the series' latest row has these fields.
    standing = standing_of(row["key"], row["tail"]) or latest
    return {
        "key": row["key"],
        "tail": row["tail"],
        "kind": row["kind"],
        "tick": row["tick"],
        "status": row["status"],
        "status_in_words": status_in_words(row["status"]),
        "nearness": None if math.isnan(row["nearness"]) else row["nearness"],
        "no_limit": why_no_limit(row["status"]),
        "warmup_ticks": standing.get("warmup_ticks"),
        "held": _limits_held(standing, latest),
        "silent": row["is_silent"],
        "received": clock_text(row["received"]),
        "open_severity": incident["severity"] if incident else None,
        "incident": incident,
        "latest": latest,
    }


def _gravest_incident(sql: Connection, silences: Silences, key: str) -> dict[str, Any] | None:
    query = f"SELECT * FROM incidents WHERE key = ? AND resolved IS NULL {_GRAVEST_FIRST} LIMIT 1"
    row = sql.execute(query, (key,)).fetchone()
    return None if row is None else incident_item(row, silences)


def _limits_held(standing: Mapping[str, Any], latest: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Give the verdict on each level's limit, and the figures behind it, from the lowest level up."""
    seconds_a_tick = standing.get("seconds_a_tick") or math.nan
    records = []
    for name in standing:
        match = _JUDGED.fullmatch(name)
        if match is None:
            continue
        level_text = match[1]
        level = float(level_text)
        ticks = standing[name] or 0
        breaches = standing.get(f"breaches_{level_text}") or 0
        tally = Tally(ticks, breaches, expected=ticks * (1 - level))
        repeats = standing.get(f"repeats_{level_text}") or 0
        factor = latest.get(f"calibration_{level_text}")
        record = {
            "level": level,
            **tally._asdict(),
            "repeats": repeats,
            "expected_repeats": expected_repeats(tally),
            "calibration": factor,
            **finding(level, tally, repeats, factor or 1.0)._asdict(),
            "promised": once_in(1 / (1 - level), seconds_a_tick),
        }
        records.append(record)
    return sorted(records, key=lambda record: record["level"])
