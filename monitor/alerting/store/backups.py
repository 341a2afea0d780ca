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

_FILE_SUFFIXES = ("", "-wal", "-shm")  # of a database itself, of its write-ahead log, and of that log's index


@contextmanager
def _sound_copy(source: Path, beside: Path) -> Iterator[Path]:
    """Copy a database, as of one moment, to a temporary file next to `beside`. The copy is checked and on disk."""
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
        if isinstance(error, sqlite3.Error):
            cause: str | None = str(error).partition(": /")[0]  # without the draft's path
        else:
            cause = error.strerror
        raise InputError(f"cannot copy {source} to {beside}: {cause}") from None
    finally:
        draft.unlink(missing_ok=True)


def back_up(database: Path, target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists already; name a new file")
    with _sound_copy(database, target) as draft:
        draft.replace(target)


def restore(backup: Path, database: Path) -> Path | None:
    """Put a copy of the backup in the database's place. Return where the old database is kept, if there was one."""
    moment = wall.strftime("%Y%m%dT%H%M%S")
    aside = database.with_name(f"{database.name}.replaced-{moment}-{secrets.token_hex(2)}")
    with _sound_copy(backup, database) as draft:
        try:
            with sole_use_of(database):
                _move_database(database, aside)
                draft.replace(database)
        except filelock.Timeout:
            raise InputError(f"a service is using {database}; stop it first") from None
    return aside if aside.exists() else None


def _move_database(source: Path, target: Path) -> None:
    """Move a database with its write-ahead log, which would otherwise be laid over the next file in its place."""
    for suffix in _FILE_SUFFIXES:
        file = Path(f"{source}{suffix}")
        if file.exists():
            file.replace(f"{target}{suffix}")
