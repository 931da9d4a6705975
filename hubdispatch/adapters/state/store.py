"""Writes the state and the journal in a thread, so that no disk can stop control."""

import errno
import logging
import os
import sqlite3
import threading
import zlib
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hubdispatch.adapters.state import ORDERS_LOST, PULSE, database
from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.adapters.state.database import JOURNAL, STATE
from hubdispatch.adapters.state.entries import RecordedPlant, means_of
from hubdispatch.errors import InputError
from hubdispatch.models.times import DAY
from hubdispatch.runtime.records import Means, RecordedCycle

log = logging.getLogger(__name__)

MOST_UNWRITTEN = 200  # cycles that wait in memory for a disk to mend
_PRUNE_EVERY = 20  # cycles
_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Retention:
    seconds: int = 30 * DAY  # of cycles
    size: int = 1_000_000_000  # bytes of the journal
    history_seconds: int = 400 * DAY
    history_steps: int = 120_000


@dataclass(frozen=True, eq=False)
class _Entry:
    plant: RecordedPlant
    cycle: RecordedCycle
    start: bytes | None
    measured: Means


class Store:
    """The `StateStore` in a directory, whose lock it holds."""

    def __init__(self, folder: Path, retention: Retention | None = None) -> None:
        self.folder, self._retention = folder, retention or Retention()
        self._lock = _locked(folder)
        self._connections: dict[str, sqlite3.Connection] = {}
        self._failures: dict[str, str] = {}
        self._damage: dict[str, str] = {}
        self._state: dict[str, object] = {}  # all of it, to fill a new file
        self._dirty: set[str] = set()
        self._entries: deque[_Entry] = deque(maxlen=MOST_UNWRITTEN)
        self._lost = self._written = 0
        self._plants: set[str] = set()
        self._changed = threading.Condition()
        self._asked = self._state_done = self._all_done = 0
        self._closing = False
        self._pulse: bool | None = None
        self.stored: dict[str, bytes] = {}
        self._orders_unwritten = False
        self.loss = self._loss_so_far()
        try:
            self._attempt(STATE, self._load)
            if not self.loss and (self._damage or (STATE in self._failures and self._existed)):
                self.loss = f"{folder / STATE} " + (
                    "is damaged" if self._damage else "cannot be opened"
                )
            self._attempt(JOURNAL, lambda _: None)
        except InputError:
            self._release()
            raise
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    def _loss_so_far(self) -> str | None:
        """Looks before SQLite does, which would put a new file in the place of a lost one."""
        path = self.folder / STATE
        self._existed = any(os.path.lexists(self.folder / name) for name in (STATE, JOURNAL))
        if os.path.lexists(self.folder / ORDERS_LOST):
            return f"{path} was lost, or could not be written, in an earlier run"
        if not self._existed or (os.path.exists(path) and not database.is_blank(path)):
            return None
        self._mark_loss()
        return f"{path} is " + ("empty" if os.path.exists(path) else "missing")

    def _mark_loss(self) -> None:
        with suppress(OSError):  # an empty file finds room even on a full disk
            (self.folder / ORDERS_LOST).touch()

    @property
    def alarms(self) -> list[str]:
        alarms = [*self._failures.copy().values(), *self._damage.copy().values()]
        if self._state_done + MOST_UNWRITTEN < self._asked or self._lost:
            alarms.append("the journal cannot keep up, and misses cycles; check the disk")
        return alarms

    def read(self, kind: type[_Part], key: str) -> _Part:
        return loads(kind, self.stored[key])

    def put(self, parts: Mapping[str, object], wait: float = 0.0, *, orders: bool = False) -> bool:
        with self._changed:
            self._state |= parts
            self._dirty |= parts.keys()
            self._orders_unwritten |= orders
            ticket = self._ask()
            if wait and (orders or STATE not in self._failures):
                self._changed.wait_for(lambda: self._state_done >= ticket, wait)
            return self._state_done >= ticket and STATE not in self._failures

    def record(
        self, plant: RecordedPlant, cycle: RecordedCycle, start: bytes | None, measured: Means
    ) -> None:
        with self._changed:
            self._lost += len(self._entries) == MOST_UNWRITTEN
            self._entries.append(_Entry(plant, cycle, start, measured))
            self._ask()

    def pulse(self, *, is_well: bool = True) -> None:
        self._pulse = is_well

    def flush(self, seconds: float) -> bool:
        """Whether all that was handed over has been tried by then."""
        with self._changed:
            ticket = self._asked
            return self._changed.wait_for(lambda: self._all_done >= ticket, seconds)

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._ask()
        self._thread.join(3.0)

    def _ask(self) -> int:
        self._asked += 1
        self._changed.notify_all()
        return self._asked

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._asked > self._all_done, 1.0)
                ticket, last = self._asked, self._closing
                orders, self._orders_unwritten = self._orders_unwritten, False
            if self._dirty:
                self._attempt(STATE, self._write_state)
            if orders and STATE in self._failures:
                self._mark_loss()
            elif orders:
                self._attempt(STATE, database.checkpoint)
                with suppress(OSError):
                    (self.folder / ORDERS_LOST).unlink()
            with self._changed:
                self._orders_unwritten |= orders and STATE in self._failures
                self._state_done = ticket
                self._changed.notify_all()
            if self._entries:
                self._attempt(JOURNAL, self._write_entries)
            with self._changed:
                self._all_done = ticket
                self._changed.notify_all()
            if last:
                self._release()
                return
            if self._pulse is not None:
                path, is_well, self._pulse = self.folder / PULSE, self._pulse, None
                with suppress(OSError):
                    path.touch() if is_well else path.unlink()
                self._damage = {k: v for k, v in self._damage.items() if os.path.exists(k)}

    def _release(self) -> None:
        for name in list(self._connections):
            self._disconnect(name)
        with suppress(OSError):
            (self.folder / PULSE).unlink()
        if self._lock is not None:
            os.close(self._lock)

    def _disconnect(self, name: str) -> None:
        if connection := self._connections.pop(name, None):
            with suppress(sqlite3.Error):
                connection.close()

    def _attempt(self, name: str, work: Callable[[sqlite3.Connection], None]) -> None:
        """A failure leaves the work to be tried again, and an alarm until it succeeds."""
        path, aside = self.folder / name, None
        for _ in range(2):
            try:
                if name in self._connections and not path.exists():  # somebody deleted it
                    self._disconnect(name)
                    self._begin_anew()
                if name not in self._connections:
                    self._lock = _locked(self.folder) if self._lock is None else self._lock
                    self._connections[name] = database.open_for_writing(path)
                if aside:
                    database.salvage(aside, self._connections[name], name)
                work(self._connections[name])
                self._failures.pop(name, None)
                return
            except Exception as error:
                if isinstance(error, InputError) and not self._asked:
                    raise
                self._failures[name] = (
                    f"{path} cannot be written ({error}); a restart would lose what is new: "
                    "free some space, or check the directory's permissions and the disk"
                )
                if not database.is_damage(error):
                    return
                self._disconnect(name)
                if name == STATE and not self._asked:
                    self._mark_loss()
                with suppress(OSError):
                    aside = database.set_aside(path)
                    self._note_damage(aside, error)

    def _note_damage(self, aside: Path, error: Exception) -> None:
        self._damage[str(aside)] = (
            f"a stored file is damaged ({error}) and was kept as {aside}; a new one has what could "
            "be read. Move the old one away to clear this alarm"
        )
        self._begin_anew()

    def _begin_anew(self) -> None:
        self._plants.clear()
        with self._changed:
            self._dirty |= self._state.keys()

    def _load(self, connection: sqlite3.Connection) -> None:
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            error = sqlite3.DatabaseError("it fails SQLite's check")
            error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise error
        self.stored = dict(connection.execute("SELECT key, value FROM state"))

    def _write_state(self, connection: sqlite3.Connection) -> None:
        with self._changed:
            parts, self._dirty = {key: self._state[key] for key in self._dirty}, set()
        try:
            with connection:
                rows = [(key, dumps(part)) for key, part in parts.items()]
                connection.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", rows)
        except Exception:
            with self._changed:
                self._dirty |= parts.keys()
            raise

    def _write_entries(self, connection: sqlite3.Connection) -> None:
        entries = list(self._entries.copy())[: 1 if JOURNAL in self._failures else None]
        with connection:
            for entry in entries:
                self._write_entry(connection, entry)
                self._written += 1
                if self._written % _PRUNE_EVERY == 1:
                    self._prune(connection, entry.cycle.snapshot.start, entry.cycle.snapshot.step)
        self._plants |= {entry.plant.digest for entry in entries}
        with self._changed:
            while self._entries and self._entries[0] in entries:
                self._entries.popleft()
            self._lost = self._lost if self._entries else 0

    def _write_entry(self, connection: sqlite3.Connection, entry: _Entry) -> None:
        plant, time = entry.plant, entry.cycle.snapshot.start
        if plant.digest not in self._plants:
            connection.execute(
                "INSERT OR IGNORE INTO plants VALUES (?, ?)", (plant.digest, dumps(plant))
            )
        cycle, lines = zlib.compress(dumps(entry.cycle), 1), list(entry.measured.items())
        if entry.cycle.source != "correction":
            lines.append((time, means_of(entry.cycle)))
        connection.execute(
            "INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?)",
            (time, plant.digest, cycle, entry.start and _without_runs(entry.start)),
        )
        connection.executemany(
            "INSERT INTO history VALUES (?1, ?2) "
            "ON CONFLICT (time) DO UPDATE SET means = json_patch(means, ?2)",
            [(step, dumps(means).decode()) for step, means in lines],
        )

    def _prune(self, connection: sqlite3.Connection, now: int, step: int) -> None:
        """A row must be old by the clock and by count: a clock that jumps deletes nothing."""
        keep = self._retention
        connection.execute(
            "DELETE FROM cycles WHERE id <= (SELECT max(id) FROM cycles) - ? AND +time < ?",
            (max(keep.seconds // step, 1), now - keep.seconds),
        )
        if self._written % (50 * _PRUNE_EVERY) == 1:
            connection.execute(
                "DELETE FROM history WHERE time <= "
                "(SELECT time FROM history ORDER BY time DESC LIMIT 1 OFFSET ?)",
                (min(keep.history_seconds // step, keep.history_steps),),
            )
        used = (
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        oldest = (
            "DELETE FROM cycles WHERE id = (SELECT min(id) FROM cycles) "
            "AND id < (SELECT max(id) FROM cycles)"
        )
        while connection.execute(used).fetchone()[0] > keep.size:
            if not connection.execute(oldest).rowcount:
                break


def _without_runs(data: bytes) -> bytes:
    """A solver's start is mostly zeros, and zlib's quickest way is enough for those."""
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return compressor.compress(data) + compressor.flush()


def _locked(folder: Path) -> int | None:
    """Locks the directory itself, which needs no space; the lock ends with the process."""
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return None
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"--state-dir: {folder} cannot be used ({cause}); name a directory"
        ) from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise InputError(
            f"--state-dir: {folder} is in use by another daemon; stop it, or name another directory"
        ) from None
    return handle
