"""The savings so far, in a file of their own, so that no setpoint waits for them."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.adapters.state.database import set_aside
from hubdispatch.studies.audit.running import Tally

log = logging.getLogger(__name__)

SAVINGS = "savings.json"


@dataclass(frozen=True)
class Tallies:
    """Part of the stored format."""

    currency: str
    live: Tally = field(default_factory=Tally)  # the plant against the rules
    shadow: Tally = field(default_factory=Tally)  # the plans against the plant


class TallyFile:
    def __init__(self, folder: Path) -> None:
        self._path, self._has_failed = folder / SAVINGS, False

    def read(self, currency: str) -> Tallies:
        """A file that cannot go on is kept under another name."""
        try:
            stored = loads(Tallies, self._path.read_bytes())
            if stored.currency == currency:
                return stored
            problem = f"is in {stored.currency}"
        except FileNotFoundError:
            return Tallies(currency)
        except (OSError, ValueError) as error:
            problem = f"cannot be read ({error})"
        with suppress(OSError):
            problem += f", and is kept as {set_aside(self._path)}"
        log.warning("%s %s; the saving counts from now", self._path, problem)
        return Tallies(currency)

    def write(self, tallies: Tallies) -> None:
        """A crash leaves the old file or the new one."""
        new = self._path.with_suffix(".new")
        try:
            with new.open("wb") as file:
                file.write(dumps(tallies))
                file.flush()
                os.fsync(file.fileno())
            new.replace(self._path)
        except OSError as error:
            if not self._has_failed:
                log.warning("%s cannot be written (%s); check the disk", self._path, error.strerror)
            self._has_failed = True
        else:
            self._has_failed = False
