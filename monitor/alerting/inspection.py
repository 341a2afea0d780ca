"""Whether a service with these settings could start on its database, found out without changing it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from monitor.alerting.ingest.monitors import stored_ledger
from monitor.alerting.store.database import connect, first_damage, require_sqlite, schema_version
from monitor.errors import SettingsError
from monitor.settings.keyed import KeyedSettings
from monitor.settings.service import ServiceSettings
from monitor.words.wording import count


def describe_database(settings: ServiceSettings, monitors: KeyedSettings | None) -> str:
    """Say in a few words how the database stands, or raise if a service could not use it. One may be running on it."""
    require_sqlite()
    path = Path(settings.database)
    if not os.access(path.absolute().parent, os.W_OK):
        raise SettingsError(f"cannot use the database {path}: its folder is missing, or may not be written to")
    if not path.exists():
        return f"{path} will be made"
    try:
        with closing(connect(path, "ro")) as sql:
            sql.execute("BEGIN")
            is_empty = not schema_version(sql, path)
            if damage := first_damage(sql):
                raise sqlite3.DatabaseError(f"it is damaged ({damage})")
            if is_empty or monitors is None:
                return f"{path} is whole"
            ledger = stored_ledger(sql, monitors, settings)
            return f"{path} is whole, with {count(len(ledger.keys), 'key')}"
    except sqlite3.DatabaseError as error:
        raise SettingsError(f"cannot use the database {path}: {error}") from None
