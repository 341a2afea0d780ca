"""One SQLite file in WAL mode: one writer at a time, and readers that never wait for it."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import filelock

from monitor.alerting import schema
from monitor.errors import SettingsError, SnapshotError

# The page size holds for a new file only. A batch's rows are long, and each page costs two writes.
_PRAGMAS = (
    "page_size = 16384",
    "journal_mode = WAL",
    "synchronous = FULL",
    "foreign_keys = ON",
    "cache_size = -65536",
    "secure_delete = FAST",
)


class Database:
    def __init__(self, path: Path) -> None:
        self._path, self._lock = path.absolute(), threading.RLock()
        try:
            with ExitStack() as stack:
                # Two services on one file would each deliver everything.
                stack.enter_context(filelock.FileLock(f"{self._path}.lock", blocking=False, thread_local=False))
                self._writer = stack.enter_context(closing(self._connect()))
                self._migrate()
                self._stack = stack.pop_all()
        except filelock.Timeout:
            raise SettingsError(f"another service is using {path}; stop it, or name another --database") from None
        except (OSError, sqlite3.DatabaseError) as error:
            raise SettingsError(f"cannot use the database {path}: {error}") from None

    def close(self) -> None:
        with self._lock:
            self._stack.close()

    @contextmanager
    def writing(self, on_failure: Callable[[BaseException], None] = lambda _: None) -> Iterator[sqlite3.Connection]:
        """A transaction, on disk when the block ends. `on_failure` runs before anyone else may write."""
        with self._lock:
            self._writer.execute("BEGIN IMMEDIATE")
            try:
                yield self._writer
                self._writer.commit()
            except BaseException as error:
                on_failure(error)
                self._writer.rollback()
                raise

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view."""
        with closing(self._connect()) as reader:
            reader.execute("BEGIN")
            yield reader

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._path, timeout=30, isolation_level=None, check_same_thread=False)
        connection.row_factory = sqlite3.Row
        return connection

    def _migrate(self) -> None:
        sql = self._writer
        owner, version = (sql.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        if owner != schema.APPLICATION_ID and sql.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise sqlite3.DatabaseError("it belongs to another program")
        if version > len(schema.MIGRATIONS):
            raise SnapshotError(
                f"{self._path} has schema version {version}, newer than this release's {len(schema.MIGRATIONS)}; "
                "upgrade tail-risk-monitor"
            )
        for setting in _PRAGMAS:
            sql.execute(f"PRAGMA {setting}")
        for number, script in enumerate(schema.MIGRATIONS[version:], version + 1):
            stamp = f"PRAGMA user_version = {number}; PRAGMA application_id = {schema.APPLICATION_ID};"
            sql.executescript(f"BEGIN IMMEDIATE; {script}; {stamp} COMMIT;")
