"""The runtime's `Lease`, on etcd."""

import logging
import math
import os
import threading
from collections.abc import Callable, Mapping
from typing import TypeVar

from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.election.candidate import Candidate, now
from hubdispatch.adapters.election.failures import EtcdError
from hubdispatch.adapters.election.gateway import Gateway
from hubdispatch.adapters.election.keys import Keys
from hubdispatch.adapters.election.parts import AUTHOR_BYTES, unpack
from hubdispatch.adapters.election.reader import StateReader
from hubdispatch.adapters.election.writer import StateWriter

log = logging.getLogger(__name__)

_T = TypeVar("_T")

_SILENCE = 1.0  # seconds without an answer that count as trouble
_RETRY_SECONDS = 0.1  # after each node has failed
_REFUSED_SECONDS = 1.0  # likewise, for a cause that needs an operator: each login costs etcd a hash
_FLUSH_SECONDS = 0.2
_CLOSE_SECONDS = 1.0


class EtcdLease:
    def __init__(self, cluster: EtcdCluster, plant_name: str, own_name: str) -> None:
        self.tenure = 0
        self.holder: str | None = None
        self.trouble: str | None = None
        self.has_successor = False
        self._cluster, self._keys = cluster, Keys(plant_name)
        self._gateway = Gateway(cluster)
        author = os.urandom(AUTHOR_BYTES)
        self._reader = StateReader(self._gateway, self._keys, author)
        self._writer = StateWriter(self._gateway, self._keys, author)
        self._candidate = Candidate(
            self._gateway, self._keys, own_name, self._reader, self._writer, self._hold_until
        )
        self._holds_until = -math.inf
        self._wake: Callable[[], None] = lambda: None
        self._failures: dict[int, EtcdError] = {}  # by node, since the last good round
        self._succeeded_at = now()
        self._reported: object = (0, False, None, None, False, 0)
        self._due = threading.Event()
        self._closing = self._stopped = False
        self._thread: threading.Thread | None = None

    def seconds_left(self) -> float:
        return 0.0 if self._closing else max(0.0, self._holds_until - now())

    def stand(self, *, fit: bool) -> None:
        if fit != self._candidate.fit:
            self._candidate.fit = fit
            self._due.set()

    def put(self, parts: Mapping[str, object], wait: float = 0.0) -> bool:
        tenure = self.tenure
        return self.seconds_left() > 0 and self._writer.put(parts, wait) and tenure == self.tenure

    def take(self) -> dict[str, bytes]:
        return self._reader.take()

    def read(self, kind: type[_T], part: bytes) -> _T:
        return unpack(kind, part)

    def open(self, wake: Callable[[], None]) -> None:
        self._wake, self._succeeded_at = wake, now()
        self._thread = threading.Thread(target=self._run, name="election", daemon=True)
        self._thread.start()
        threading.Thread(target=self._writer.run, name="shared state", daemon=True).start()

    def close(self) -> None:
        end = now() + _CLOSE_SECONDS
        self._closing = True
        self._writer.flush(_FLUSH_SECONDS)
        self._writer.stop()
        self._stopped = True
        self._due.set()
        if self._thread:
            self._thread.join(end - now())

    def _run(self) -> None:
        failures = 0
        while not self._stopped:
            self._due.clear()
            node = self._gateway.node
            try:
                pause = self._round(node)
                self._succeeded_at, failures = now(), 0
                self._failures.clear()
            except EtcdError as error:
                log.debug("etcd's node %d failed: %s", node + 1, error)
                self._gateway.move_on(node)
                self._note(node, error)
                failures += 1
                pause = 0.0 if failures % self._gateway.node_count else self._retry_seconds()
            self._report()
            if not self._stopped:
                self._due.wait(pause)
        self._leave()

    def _round(self, node: int) -> float:
        try:
            return self._candidate.round(node)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise EtcdError(repr(error), foreign=True) from error

    def _note(self, node: int, error: EtcdError) -> None:
        """A known cause stands while the node listens, since it shows in only some attempts."""
        earlier = self._failures.get(node)
        if earlier is None or error.has_known_cause or "connection refused" in error.detail:
            self._failures[node] = error

    def _retry_seconds(self) -> float:
        refused = all(error.has_known_cause for error in self._failures.values())
        return _REFUSED_SECONDS if refused else _RETRY_SECONDS

    def _hold_until(self, until: float) -> None:
        """The time changes last, so that whoever sees it also sees what goes with it."""
        self._update_others()
        before, is_ahead = self._holds_until, until > now()
        had_run_out = before <= now()
        if is_ahead and had_run_out:
            self.tenure += 1
        self._holds_until = until
        if is_ahead and not had_run_out and before <= now():  # it ran out between those lines
            self.tenure += 1
        self._wake_if_changed()

    def _update_others(self) -> None:
        candidate = self._candidate
        self.holder = candidate.holder
        self.has_successor = candidate.sees_fit_other and now() - candidate.answered_at < _SILENCE

    def _report(self) -> None:
        self._update_others()
        error = self._writer.refusal
        if self._failures and now() - self._succeeded_at >= _SILENCE:
            errors = [self._failures[node] for node in sorted(self._failures)]
            error = max(errors, key=lambda error: error.has_known_cause)
        trouble = error.explain(self._cluster, self._keys.prefix) if error else None
        if trouble != self.trouble:
            if trouble:
                log.warning("etcd %s", trouble)
            else:
                log.info("etcd answers again")
            self.trouble = trouble
        self._wake_if_changed()

    def _wake_if_changed(self) -> None:
        holds, arrivals = self.seconds_left() > 0, self._reader.arrivals
        state = self.tenure, holds, self.holder, self.trouble, self.has_successor, arrivals
        if state != self._reported and not self._closing:
            self._reported = state
            self._wake()

    def _leave(self) -> None:
        for _ in range(self._gateway.node_count):
            node = self._gateway.node
            try:
                self._candidate.leave(node)
                break
            except EtcdError:
                self._gateway.move_on(node)
        self._gateway.close()
