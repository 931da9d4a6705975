"""Starts a module as a child process that ends with its parent."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import threading
import time
from typing import IO

SECRETS = re.compile(r"HUBDISPATCH_\w*PASSWORD|NOTIFY_SOCKET")
_PR_SET_PDEATHSIG = 1


def start_child(module: str) -> subprocess.Popen[bytes]:
    """Linux ties the child's life to the calling thread. The module calls `join_parent` first."""
    environment = {key: value for key, value in os.environ.items() if not SECRETS.fullmatch(key)}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    command = [sys.executable, "-P", "-m", module, str(os.getpid())]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def join_parent() -> tuple[IO[bytes], IO[bytes]]:
    """In the child: the pipes from the parent, and to it."""
    parent = int(sys.argv[1])
    if sys.platform == "linux":  # the kernel's way also ends a process that is stopped or hung
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not reach the pipe
    return sys.stdin.buffer, answers
