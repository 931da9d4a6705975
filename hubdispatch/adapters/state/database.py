"""One SQLite file: its version, and what happens when it is damaged."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from hubdispatch.errors import InputError

FORMAT = 1
STATE, JOURNAL = "state.sqlite", "journal.sqlite"
TABLES: Mapping[str, Mapping[str, str]] = {
    STATE: {"state": "key TEXT PRIMARY KEY, value BLOB NOT NULL"},
    JOURNAL: {
        "plants": "digest TEXT PRIMARY KEY, plant BLOB NOT NULL",
        "history": "time INTEGER PRIMARY KEY, means BLOB NOT NULL",
        "cycles": "id INTEGER PRIMARY KEY, time INTEGER NOT NULL, plant TEXT NOT NULL, "
        "cycle BLOB NOT NULL, start BLOB",
    },
}
_SALVAGED = ("state", "plants", "history")  # cycles are too many; they stay in the damaged file


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    garbled = str(error).startswith(("no such table", "no such column", "unsupported file format"))
    return garbled or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _check_format(connection: sqlite3.Connection, path: Path) -> int:
    found: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this version of hubdispatch reads up to {FORMAT}; "
            "upgrade hubdispatch, or name another --state-dir"
        )
    return found


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Works beside the daemon, and changes nothing."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    with closing(sqlite3.connect(uri, uri=True)) as connection:
        _check_format(connection, path)
        yield connection


def is_blank(path: Path) -> bool:
    """Whether SQLite would take the file for a new one, as when it has lost its log."""
    with suppress(sqlite3.Error, InputError), reading(path) as connection:
        return not _check_format(connection, path)
    return False


def checkpoint(connection: sqlite3.Connection) -> None:
    """Moves the log into the file itself, and has the disk write it."""
    connection.execute("PRAGMA wal_checkpoint(PASSIVE)")


def open_for_writing(path: Path) -> sqlite3.Connection:
    try:
        return _open(path, "NORMAL")
    except sqlite3.OperationalError:
        if path.name != STATE:
            raise
        return _open(path, "EXCLUSIVE")  # needs no shared-memory file, so it opens on a full disk


def _open(path: Path, locking: str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=1.0, check_same_thread=False)
    try:
        connection.execute(f"PRAGMA locking_mode = {locking}")
        version = _check_format(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA journal_size_limit = 8000000")
        if not version:
            with connection:
                connection.execute("BEGIN")
                for table, columns in TABLES[path.name].items():
                    connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
                if path.name == JOURNAL:
                    connection.execute("CREATE INDEX IF NOT EXISTS cycles_by_time ON cycles (time)")
                connection.execute(f"PRAGMA user_version = {FORMAT}")
            checkpoint(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def set_aside(path: Path) -> Path:
    """Renames a damaged file, with its log. Nothing is deleted."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def salvage(damaged: Path, connection: sqlite3.Connection, name: str) -> None:
    """Copies the rows that can still be read."""
    for table in TABLES[name].keys() & _SALVAGED:
        with connection, suppress(sqlite3.Error, InputError), reading(damaged) as old:
            for row in old.execute(f"SELECT * FROM {table}"):
                connection.execute(f"INSERT OR IGNORE INTO {table} VALUES (?, ?)", row)
