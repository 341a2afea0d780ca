"""A copy of the database while the service runs, and putting one back."""

import os
import secrets
import sqlite3
import time as wall
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import filelock

from monitor.alerting.store.database import connect, first_damage, schema_version, sole_use_of
from monitor.errors import InputError

_PARTS = "", "-wal", "-shm"


@contextmanager
def _sound_copy(source: Path, beside: Path) -> Iterator[Path]:
    """One file, from one moment, checked and on disk."""
    draft = beside.with_name(f".{beside.name}.{secrets.token_hex(4)}.part")
    if not source.is_file():
        raise InputError(f"there is no database at {source}")
    try:
        with closing(connect(source, "ro")) as sql:
            if not schema_version(sql, source):
                raise sqlite3.DatabaseError("it is empty")
            sql.execute("VACUUM INTO ?", (str(draft.absolute()),))
        with closing(connect(draft, "ro")) as sql:
            if damage := first_damage(sql):
                raise sqlite3.DatabaseError(damage)
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        yield draft
    except (OSError, sqlite3.DatabaseError) as error:
        cause = str(error).partition(": /")[0] if isinstance(error, sqlite3.Error) else error.strerror
        raise InputError(f"cannot copy {source} to {beside}: {cause}") from None
    finally:
        draft.unlink(missing_ok=True)


def back_up(database: Path, target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists already; name a new file")
    with _sound_copy(database, target) as draft:
        draft.replace(target)


def restore(backup: Path, database: Path) -> Path | None:
    """Returns where the database that was there has been moved to."""
    aside = database.with_name(f"{database.name}.replaced-{wall.strftime('%Y%m%dT%H%M%S')}-{secrets.token_hex(2)}")
    with _sound_copy(backup, database) as draft:
        try:
            with sole_use_of(database):
                # An old write-ahead log would be laid over the restored file.
                for part in _PARTS:
                    if Path(f"{database}{part}").exists():
                        Path(f"{database}{part}").replace(f"{aside}{part}")
                draft.replace(database)
        except filelock.Timeout:
            raise InputError(f"a service is using {database}; stop it first") from None
    return aside if aside.exists() else None
