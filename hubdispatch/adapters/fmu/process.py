"""An FMU in a process of its own, so that its crash or its hang ends in a message."""

import os
import pickle
import re
import signal
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty
from typing import Any

from hubdispatch.adapters.fmu.job import FILES, LOG, Job, Value, Variable
from hubdispatch.adapters.solver_process.process import SolverProcess
from hubdispatch.models.times import format_duration, format_time

_LOG_LINES, _LOG_BYTES, _LONGEST_LINE = 8, 2**14, 300
_PYTHON_SECONDS = 30  # for the process to start, which is no time of the FMU's
_CLOSING_SECONDS = 2
_RETRY = "try a shorter `step` or the other `interface`, or mend the model"
_FAILURES = {  # what the FMU did, and the remedy
    "ended": ("crashed ({})", "that is a fault in its own code: try it in the tool that made it"),
    "hung": ("gave no answer within {}", "if it is only slow, raise `timeout`"),
    "failed": ("failed ({})", _RETRY),
    "discarded": ("did not complete a step ({})", _RETRY),
    "terminated": ("asked to end the simulation", "shorten the run, or remove the model's cause"),
    "unloadable": ("could not be loaded ({})", "install what it lacks, or export it again"),
}


class FmuError(ChildProcessError):
    """An FMU cannot go on. The text says which, when, what it logged and what to do."""


class FmuProcess:
    """`place` is the line of the `fmu` section. Call `start` first, and `close` in any case."""

    def __init__(self, path: Path, job: Job, timeout: int, place: str) -> None:
        self._path, self._job, self._timeout, self._place = path, job, timeout, place
        self._when = "while starting"
        self._elapsed = 0  # seconds
        self._in_call = threading.Lock()
        self._is_sound = False
        self._process = SolverProcess(pickle.dumps(job), __package__)

    def start(self) -> list[Value]:
        """The watched variables after the FMU's initialisation."""
        return self._answer(self._timeout + _PYTHON_SECONDS)

    def advance(
        self, time: int, writes: Mapping[Variable, Value]
    ) -> tuple[list[float], list[Value]]:
        """The watched variables' means over the sub-step from `time`, and their last values."""
        self._when = f"at {format_time(time)}, {self._elapsed} s into the run"
        self._elapsed += self._job.stepping.sub_step
        return self._call("advance", writes)

    def read(self, variables: Sequence[Variable]) -> list[Value]:
        return self._call("read", variables)

    def _call(self, method: str, content: object) -> Any:
        with self._in_call:
            if not self._is_sound:
                raise FmuError(f"the FMU {self._path} has been stopped")
            self._process.ask((method, content))
            return self._answer(self._timeout)

    def _answer(self, seconds: float) -> Any:
        self._is_sound = False
        try:
            kind, content = self._process.events.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        except Empty:
            failure = "hung", format_duration(self._timeout)
        else:
            result, failure = content if kind == "idle" else (None, ("ended", _ending(content)))
            if failure is None:
                self._is_sound = True
                return result
        what, remedy = _FAILURES[failure[0]]
        if remedy == _RETRY and not self._elapsed:
            remedy = "check its `parameters`, and give its inputs start values there"
        raise self.error(what.format(self._shown(failure[1])), remedy)

    def error(self, what: str, remedy: str, place: str | None = None) -> FmuError:
        """`what` goes on from the FMU's name."""
        lines = [f"{place or self._place}: the FMU {self._path} {what} {self._when}; {remedy}"]
        if logged := self._last_lines():
            lines += ["The end of its log:", *(f"  {line}" for line in logged)]
        return FmuError("\n".join(lines))

    def _last_lines(self) -> list[str]:
        try:
            with (self._job.folder / LOG).open("rb") as log:
                log.seek(max(log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
                lines = log.read(_LOG_BYTES).decode(errors="replace").splitlines()
        except OSError:
            return []
        return [self._shown(line) for line in lines if line.strip()][-_LOG_LINES:]

    def _shown(self, text: str) -> str:
        """Without the passing folder, and without what a terminal would obey."""
        text = text.replace(f"{self._job.folder / FILES}/", "").rstrip()[:_LONGEST_LINE]
        return "".join(letter if letter.isprintable() else " " for letter in text)

    def close(self) -> None:
        """Any thread may call it, also while another waits for the FMU."""
        try:
            if self._in_call.acquire(blocking=False):
                was_sound, self._is_sound = self._is_sound, False
                self._in_call.release()
                if was_sound:
                    self._process.ask(("close", None))
                    with suppress(Empty):
                        self._process.events.get(timeout=_CLOSING_SECONDS)
        finally:
            if pid := self._process.pid:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(pid, signal.SIGKILL)
            self._process.kill(wait=5.0)


def _ending(text: str) -> str:
    if status := re.fullmatch(r"ended with status (-?\d+)", text):
        number = int(status[1])
        return f"it exited with status {number}" if number >= 0 else f"{signal.strsignal(-number)}"
    return f"its process {text}"
