"""The process that runs an FMU. It talks to its parent in pickles, as the solver's does."""

import ctypes
import os
import pickle
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from typing import Any

from hubdispatch.adapters.fmu.instance import DISCARD, Instance, TerminatedError, Writes
from hubdispatch.adapters.fmu.job import FILES, LOG, Job, Variable
from hubdispatch.adapters.solver_process.child import join_parent

_LONGEST_LOG = 2**20  # bytes
_KEPT_LOG = 2**14
_UNBUFFERED = 2


class _Runner:
    """Its methods are the parent's requests."""

    def start(self, job: Job) -> list[Any]:
        self._job, self._log = job, _log_to(job.folder / LOG)
        os.environ["TMPDIR"] = str(job.folder)  # so that the FMU's own files go with it
        stepping, files = job.stepping, str(job.folder / FILES)
        self._stride, self._strides = stepping.step / (1 + stepping.is_halved), count(1)
        if job.model.interface == "co_simulation":
            self._instance = Instance(job.model, files, job.start_values)
        else:
            from hubdispatch.adapters.fmu.model_exchange import IntegratedInstance

            longest = float(stepping.sub_step)
            self._instance = IntegratedInstance(job.model, files, job.start_values, longest)
        return self.read(job.watched)

    def advance(self, writes: Writes) -> tuple[list[float], list[Any]]:
        """The watched variables' means over a sub-step, and their values at its end."""
        stepping, watched, samples = self._job.stepping, self._job.watched, []
        if writes:
            self._instance.write(writes)
        for _ in range(int(stepping.sub_step / stepping.step)):
            self._take_stride()
            samples.append(self.read(watched))
            if stepping.is_halved:
                self._take_stride()
        if os.fstat(self._log).st_size > _LONGEST_LOG:
            kept = os.pread(self._log, _KEPT_LOG, os.fstat(self._log).st_size - _KEPT_LOG)
            os.ftruncate(self._log, 0)
            os.write(self._log, kept)
        means = [sum(column) / len(samples) for column in zip(*samples, strict=True)]
        return means, self.read(watched) if stepping.is_halved else samples[-1]

    def _take_stride(self) -> None:
        """Its end is counted from the start, so that no rounding adds up."""
        end = self._job.model.start_time + float(next(self._strides) * self._stride)
        self._instance.advance(end, float(self._stride))

    def read(self, variables: Sequence[Variable]) -> list[Any]:
        return self._instance.read(variables)

    def close(self, _: None) -> None:
        self._instance.close()


def _log_to(path: os.PathLike[str]) -> int:
    """All that the FMU prints goes to a file at once, where it outlasts a crash."""
    log = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
    os.dup2(log, 1)
    os.dup2(log, 2)
    sys.stdout = sys.stderr
    with suppress(ValueError):  # the C library names it otherwise
        library = ctypes.CDLL(None)
        library.setvbuf(ctypes.c_void_p.in_dll(library, "stdout"), None, _UNBUFFERED, 0)
    return log


def _failure(error: Exception) -> tuple[str, str]:
    """Its kind, as `process` words it, and the particulars."""
    if isinstance(error, TerminatedError):
        return "terminated", ""
    text = str(error).rstrip(".") or repr(error)
    if getattr(error, "status", None) == DISCARD:
        return "discarded", text
    is_unloadable = "shared library" in text or "undefined symbol" in text
    return "unloadable" if is_unloadable else "failed", text


def main() -> None:
    pipe, answers = join_parent()
    os.setsid()  # whatever the FMU starts is in this group, and ends with it
    requests = os.fdopen(os.dup(pipe.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    runner, method, content = _Runner(), "start", pickle.loads(pickle.load(requests))
    answer: tuple[Any, tuple[str, str] | None]
    while True:
        try:
            answer = getattr(runner, method)(content), None
        except Exception as error:
            answer = None, _failure(error)
        pickle.dump(("idle", answer), answers)
        answers.flush()
        method, content = pickle.load(requests)


if __name__ == "__main__":
    try:
        main()
    except (EOFError, BrokenPipeError):  # the parent has gone
        os._exit(0)
