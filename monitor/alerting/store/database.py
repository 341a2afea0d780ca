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
_OLDEST_SQLITE = (3, 32)  # which brought iif()
_CHECKPOINT_SECONDS = 0.25
_PRIMARY_CODE_MASK = 0xFF  # the low byte of SQLite's extended result code is the primary one


def require_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        oldest = ".".join(map(str, _OLDEST_SQLITE))
        raise SettingsError(f"the service needs SQLite {oldest} or later, but this Python has {sqlite3.sqlite_version}")


def connect(path: Path, mode: str = "rw") -> sqlite3.Connection:
    """Open a connection that starts no transaction by itself. `mode` is "ro", "rw", or "rwc" to create the file."""
    address = f"{path.absolute().as_uri()}?mode={mode}"
    connection = sqlite3.connect(address, timeout=30, isolation_level=None, check_same_thread=False, uri=True)
    connection.row_factory = sqlite3.Row
    return connection


def schema_version(sql: sqlite3.Connection, path: Path) -> int:
    """Return how many migrations the file has had, or 0 if it is empty. Raise if this release cannot use it."""
    (application_id,) = sql.execute("PRAGMA application_id").fetchone()
    (version,) = sql.execute("PRAGMA user_version").fetchone()
    if application_id != schema.APPLICATION_ID and sql.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise sqlite3.DatabaseError("it belongs to another program")
    if version > len(schema.MIGRATIONS):
        raise SnapshotError(
            f"{path} has schema version {version}, newer than this release's {len(schema.MIGRATIONS)}; "
            "upgrade tail-risk-monitor"
        )
    return int(version)


def first_damage(sql: sqlite3.Connection) -> str | None:
    """Describe the first fault in the file, or return None if it is sound. This reads the whole file."""
    (finding,) = sql.execute("PRAGMA quick_check(1)").fetchone()
    if finding == "ok":
        return None
    words = finding.replace("*** in database main ***", "").split()
    return " ".join(words)


def sole_use_of(path: Path) -> filelock.BaseFileLock:
    """Return the lock that keeps a second service off the file, since two would each deliver everything."""
    return filelock.FileLock(f"{path.absolute()}.lock", blocking=False, thread_local=False)


class Database:
    """The open database. It gives out transactions, and remembers what has gone wrong in them."""

    def __init__(self, path: Path) -> None:
        require_sqlite()
        self.path = path.absolute()
        self.failure: str | None = None  # of the last write that failed, until one as large is known to work
        self.damage: str | None = None  # which never passes
        self._lock = threading.RLock()
        self._committed_changes = 0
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
        """Run a transaction that is on disk when the block ends. `on_failure` runs before anyone else may write."""
        with self._lock:
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                yield self._writer
                self._writer.commit()
                self._committed_changes = self._writer.total_changes
            except BaseException as error:
                self._note_error(error)
                on_failure(error)
                self._writer.rollback()
                raise

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Give a connection of its own, which sees the database as it was at its first read."""
        try:
            with closing(connect(self.path)) as reader:
                reader.execute("BEGIN")
                yield reader
        except sqlite3.DatabaseError as error:
            self._note_error(error)
            raise

    @contextmanager
    def if_free(self) -> Iterator[bool]:
        """Say whether nobody is writing. If so, no other thread can write until the block ends."""
        is_free = self._lock.acquire(blocking=False)
        try:
            yield is_free
        finally:
            if is_free:
                self._lock.release()

    def keep_log_short(self, stop: threading.Event) -> None:
        """Copy the write-ahead log into the file beside the writer, which then has little of that left to do."""
        copied_changes = -1
        while not stop.wait(_CHECKPOINT_SECONDS):
            if copied_changes == self._committed_changes:
                continue
            copied_changes = self._committed_changes
            # An error can be ignored here, since the writer would meet it too.
            with suppress(sqlite3.Error), closing(connect(self.path)) as sql:
                sql.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _note_error(self, error: BaseException) -> None:
        """Remember an error of SQLite's, as lasting damage or as a failure that may pass."""
        if not isinstance(error, sqlite3.DatabaseError):
            return
        code = getattr(error, "sqlite_errorcode", 0) & _PRIMARY_CODE_MASK
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            self.damage = str(error)
        else:
            self.failure = str(error)

    def _migrate(self) -> None:
        """Apply the settings, and then each migration that the file lacks, in a transaction of its own."""
        sql = self._writer
        version = schema_version(sql, self.path)
        for setting in _PRAGMAS:
            sql.execute(f"PRAGMA {setting}")
        for new_version, script in enumerate(schema.MIGRATIONS[version:], start=version + 1):
            stamp = f"PRAGMA user_version = {new_version}; PRAGMA application_id = {schema.APPLICATION_ID};"
            sql.executescript(f"BEGIN IMMEDIATE; {script}; {stamp} COMMIT;")
