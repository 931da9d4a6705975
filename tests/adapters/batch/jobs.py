"""Jobs for worker processes, which import them by name."""

import os
import signal
from pathlib import Path

from hubdispatch.errors import InputError


def square(number):
    if number < 0:
        raise InputError("below zero")
    return number * number


def killed_once(job):
    """The first process to get a marked job dies in the middle of it."""
    function, inner, mark = job
    if mark and not Path(mark).exists():
        Path(mark).write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return function(inner)
