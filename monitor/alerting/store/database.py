"""One SQLite file in WAL mode: one writer at a time, and readers that never wait for it."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import filelock

from monitor.alerting.store import schema
from monitor.errors import SettingsError, SnapshotError

# The page size holds for a new file only. A batch's rows are long, and each page costs two writes.
_PRAGMAS = (
    "page_size = 16384",
    "journal_mode = WAL",
    "synchronous = FULL",
    "foreign_keys = ON",
    "cache_size = -65536",
    "secure_delete = FAST",
    "wal_autocheckpoint = 4000",
    "journal_size_limit = 134217728",
)
_CHECKPOINT_SECONDS = 0.25


def connect(path: Path, mode: str = "rw") -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    connection = sqlite3.connect(address, timeout=30, isolation_level=None, check_same_thread=False, uri=True)
    connection.row_factory = sqlite3.Row
    return connection


def schema_version(sql: sqlite3.Connection, path: Path) -> int:
    """0 for an empty file. One that this release cannot use is refused."""
    owner, version = (sql.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    if owner != schema.APPLICATION_ID and sql.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise sqlite3.DatabaseError("it belongs to another program")
    if version > len(schema.MIGRATIONS):
        raise SnapshotError(
            f"{path} has schema version {version}, newer than this release's {len(schema.MIGRATIONS)}; "
            "upgrade tail-risk-monitor"
        )
    return int(version)


def first_damage(sql: sqlite3.Connection) -> str | None:
    """It reads the whole file."""
    (finding,) = sql.execute("PRAGMA quick_check(1)").fetchone()
    return None if finding == "ok" else " ".join(finding.replace("*** in database main ***", "").split())


def sole_use_of(path: Path) -> filelock.BaseFileLock:
    """Two services on one file would each deliver everything."""
    return filelock.FileLock(f"{path.absolute()}.lock", blocking=False, thread_local=False)


class Database:
    def __init__(self, path: Path) -> None:
        self.path, self._lock = path.absolute(), threading.RLock()
        self._changes = 0
        self.failure: str | None = None  # of the last write that failed, until one as large is known to work
        self.damage: str | None = None  # which never passes
        try:
            with ExitStack() as stack:
                stack.enter_context(sole_use_of(path))
                self._writer = stack.enter_context(closing(connect(self.path, "rwc")))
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
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                yield self._writer
                self._writer.commit()
                self._changes = self._writer.total_changes
            except BaseException as error:
                self._note(error)
                on_failure(error)
                self._writer.rollback()
                raise

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view."""
        try:
            with closing(connect(self.path)) as reader:
                reader.execute("BEGIN")
                yield reader
        except sqlite3.DatabaseError as error:
            self._note(error)
            raise

    @contextmanager
    def if_free(self) -> Iterator[bool]:
        """If nobody is writing, nobody else can until this ends."""
        is_free = self._lock.acquire(blocking=False)
        try:
            yield is_free
        finally:
            if is_free:
                self._lock.release()

    def keep_log_short(self, stop: threading.Event) -> None:
        """Copy the write-ahead log into the file beside the writer, which then has little of that left to do."""
        copied = -1
        while not stop.wait(_CHECKPOINT_SECONDS):
            if copied != self._changes:
                copied = self._changes
                with suppress(sqlite3.Error), closing(connect(self.path)) as sql:  # the writer would meet it too
                    sql.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _note(self, error: BaseException) -> None:
        if isinstance(error, sqlite3.DatabaseError):
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                self.damage = str(error)
            else:
                self.failure = str(error)

    def _migrate(self) -> None:
        sql = self._writer
        version = schema_version(sql, self.path)
        for setting in _PRAGMAS:
            sql.execute(f"PRAGMA {setting}")
        for number, script in enumerate(schema.MIGRATIONS[version:], version + 1):
            stamp = f"PRAGMA user_version = {number}; PRAGMA application_id = {schema.APPLICATION_ID};"
            sql.executescript(f"BEGIN IMMEDIATE; {script}; {stamp} COMMIT;")
