"""One solver process, behind a thread so that a frozen one blocks nobody."""

import pickle
import subprocess
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from hubdispatch.adapters.solver_process.child import start_child
from hubdispatch.adapters.solver_process.pickling import send


class SolverProcess:
    """Its `events` are the module's answers, `idle` after each request, and at last `ended`."""

    def __init__(self, setup: bytes, module: str = __package__) -> None:
        self._module = module
        self.events: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._requests: SimpleQueue[object] = SimpleQueue()
        self._child: subprocess.Popen[bytes] | None = None
        self._killed = False
        self._requests.put(setup)
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)
        self._thread.start()

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    @property
    def has_died(self) -> bool:
        return self._child is not None and self._child.poll() is not None

    def ask(self, request: object) -> None:
        self._requests.put(request)

    def kill(self, wait: float = 0.0) -> None:
        self._killed = True
        if self._child:
            self._child.kill()
        self._requests.put(None)
        self._thread.join(wait)

    def _run(self) -> None:
        """The child is started here, because Linux ties its life to the thread that starts it."""
        try:
            child = self._child = start_child(self._module)
        except OSError as error:
            self.events.put(("ended", f"could not start: {error}"))
            return
        assert child.stdin and child.stdout
        with suppress(Exception):  # however the talk breaks off, the child is replaced
            while not self._killed and (request := self._requests.get()) is not None:
                send(child.stdin, request)
                kind = None
                while kind != "idle":
                    kind, content = pickle.load(child.stdout)
                    self.events.put((kind, content))
        child.kill()
        for pipe in (child.stdin, child.stdout):
            with suppress(OSError):
                pipe.close()
        self.events.put(("ended", f"ended with status {child.wait()}"))
