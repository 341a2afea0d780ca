"""Whether a service with these settings could start on its database, found out without changing it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from monitor.alerting.ingest.monitors import stored_ledger
from monitor.alerting.store.database import connect, first_damage, schema_version
from monitor.errors import SettingsError
from monitor.settings.keyed import KeyedSettings
from monitor.settings.service import ServiceSettings
from monitor.words.wording import count


def describe_database(settings: ServiceSettings, monitors: KeyedSettings | None) -> str:
    """Raises if it could not. Another service may be using the file."""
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
            return f"{path} is whole, with {count(len(stored_ledger(sql, monitors, settings).keys), 'key')}"
    except sqlite3.DatabaseError as error:
        raise SettingsError(f"cannot use the database {path}: {error}") from None
