"""Questions to a state directory, from any thread or process, also while the daemon writes."""

import json
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hubdispatch.adapters.state.codec import loads
from hubdispatch.adapters.state.database import JOURNAL, STATE, reading
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.records import RecordedCycle

ALL_TIME = 2**62


def stored_parts(folder: Path) -> dict[str, bytes]:
    """The state by key, as of one instant."""
    path = folder / STATE
    if not path.is_file():
        raise InputError(f"--state-dir: there is no {path}; name the --state-dir of a `run`")
    try:
        with reading(path) as connection:
            return dict(connection.execute("SELECT key, value FROM state"))
    except sqlite3.Error as error:
        raise InputError(
            f"--state-dir: {path} cannot be read ({error}); check its permissions, and the "
            "daemon's alarms"
        ) from None


class Journal:
    def __init__(self, path: Path) -> None:
        """`path` is a state directory, or a journal file such as one that was set aside."""
        self.path = path / JOURNAL if path.is_dir() else path

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        if not self.path.is_file():
            raise InputError(f"{self.path}: no such file; name the --state-dir of a `run`")
        try:
            with reading(self.path) as connection:
                yield connection
        except InputError:
            raise
        except (sqlite3.Error, zlib.error, ValueError) as error:
            raise InputError(f"{self.path} cannot be read ({error}); use a copy of it") from None

    def span(self) -> tuple[int, int] | None:
        """The starts of the first and the last recorded step."""
        with self._open() as connection:
            first, last = connection.execute("SELECT min(time), max(time) FROM cycles").fetchone()
        return None if first is None else (first, last)

    def cycles(
        self, start: int = -ALL_TIME, end: int = ALL_TIME
    ) -> Iterator[tuple[RecordedPlant, RecordedCycle, bytes | None]]:
        """The cycles of the steps that start in a span, as they ran, with the solver's start."""
        with self._open() as connection:
            plants = {
                digest: loads(RecordedPlant, stored)
                for digest, stored in connection.execute("SELECT * FROM plants").fetchall()
            }
            query = "SELECT id FROM cycles WHERE time >= ? AND time < ? ORDER BY id"
            # One short read each: a long one would keep the daemon's log from being folded in.
            for number in connection.execute(query, (start, end)).fetchall():
                rows = connection.execute(
                    "SELECT plant, cycle, start FROM cycles WHERE id = ?", number
                )
                for digest, cycle, carried in rows.fetchall():
                    if digest in plants:
                        recorded = loads(RecordedCycle, zlib.decompress(cycle))
                        yield plants[digest], recorded, carried and zlib.decompress(carried)

    def snapshots(self, start: int, end: int) -> dict[int, Snapshot]:
        """What the first cycle of each step in a span knew, by the step's start."""
        query = "SELECT min(id) FROM cycles WHERE time >= ? AND time < ? GROUP BY time"
        found = {}
        with self._open() as connection:
            for number in connection.execute(query, (start, end)).fetchall():
                rows = connection.execute("SELECT cycle FROM cycles WHERE id = ?", number)
                for (stored,) in rows.fetchall():
                    cycle = loads(RecordedCycle, zlib.decompress(stored))
                    found[cycle.snapshot.start] = cycle.snapshot
        return found

    def last_plant(self) -> tuple[str, str] | None:
        """The name and the power unit of the plant that was recorded last."""
        with self._open() as connection:
            row = connection.execute("SELECT plant FROM plants ORDER BY rowid DESC").fetchone()
            fields = row and json.loads(loads(RecordedPlant, row[0]).description)
        return fields and (str(fields["name"]), fields.get("power_unit", "kW"))

    def history(self, start: int, end: int, step: int) -> dict[str, Series]:
        """One value a step, NaN where there is none, under these names:

        `forecast/<series>`, as the step was planned; `setpoint/<component>`, if it went out;
        `level/<component>`, at the step's start; `power/<component>`, the mean of its readings,
        and `flow/<component>/<node>`, that of another flow. Where they apply, there are also
        `available/<component>`, as 0; `mode/<component>/<mode>`, as 1, if it went out and is not
        `normal`; and `setpoint/<component>/<node>`, for a flow that a setpoint gives.
        """
        with self._open() as connection:
            query = "SELECT time, means FROM history WHERE time >= ? AND time < ? ORDER BY time"
            rows = [(t, json.loads(means)) for t, means in connection.execute(query, (start, end))]
        if not rows:
            return {}
        times = np.array([time for time, _ in rows])
        edges = np.union1d(times, np.minimum(times + step, np.append(times[1:], ALL_TIME)))
        columns: dict[str, list[float]] = defaultdict(lambda: [np.nan] * (len(edges) - 1))
        for index, (_, means) in zip(edges.searchsorted(times).tolist(), rows, strict=True):
            for name, value in means.items():
                columns[name][index] = value
        return {name: Series(edges, np.array(values)) for name, values in columns.items()}
