"""The silences that are in force."""

from collections.abc import Mapping
from sqlite3 import Connection, Row
from typing import Any

from monitor.settings.keyed import covers


class Silences:
    """The silences that are in force at one moment. It is false if there are none."""

    def __init__(self, sql: Connection, now: float) -> None:
        query = "SELECT * FROM silences WHERE starts <= :now AND expires > :now ORDER BY expires DESC"
        self._rows = sql.execute(query, {"now": now}).fetchall()
        self.ids = {row["id"] for row in self._rows}
        # When the silence of each episode that has one of its own expires. The latest is written last.
        self.episodes: dict[int, float] = {row["episode"]: row["expires"] for row in self._rows[::-1] if row["episode"]}

    def __bool__(self) -> bool:
        return bool(self._rows)

    def until(self, incident: Row | Mapping[str, Any]) -> float | None:
        """Return when the last of the silences that cover an incident expires, or None if none covers it."""
        for row in self._rows:
            is_of_its_kind = row["kinds"] is None or incident["kind"] in row["kinds"].split()
            is_of_its_episode = row["episode"] in (None, incident["episode"])
            if is_of_its_kind and is_of_its_episode and covers(row["pattern"], incident["key"]):
                expires: float = row["expires"]
                return expires
        return None
