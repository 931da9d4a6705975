"""Fetches the parts of the state that other daemons have stored."""

import threading
import time

from hubdispatch.adapters.election.gateway import Gateway
from hubdispatch.adapters.election.keys import Keys, at, below, entries

_SECONDS_PER_ROUND = 0.2
_TIMEOUT = 1.0


class StateReader:
    def __init__(self, gateway: Gateway, keys: Keys, author: bytes) -> None:
        self.arrivals = 0
        self._gateway, self._keys, self._author = gateway, keys, author
        self._fetched: dict[str, int] = {}  # each key's mod_revision
        self._complete_at: int | None = None
        self._untaken: dict[str, bytes] = {}
        self._lock = threading.Lock()

    def catch_up(self, node: int, last_write: int) -> bool:
        """Fetches for a short while. True once all is there up to the revision `last_write`."""
        if last_write == self._complete_at:
            return True
        listed = self._gateway.post(node, "kv/range", below(self._keys.state) | {"keys_only": True})
        end = time.monotonic() + _SECONDS_PER_ROUND
        changed = [k for k, e in entries(listed).items() if e.modified != self._fetched.get(k)]
        # The longest unfetched first, so that a part that changes often holds up no other.
        for key in sorted(changed, key=lambda key: self._fetched.get(key, 0)):
            if time.monotonic() > end:
                return False
            self._fetch(node, key)
        self._complete_at = last_write
        return True

    def forget_revisions(self) -> None:
        self._fetched.clear()
        self._complete_at = None

    def take(self) -> dict[str, bytes]:
        with self._lock:
            parts, self._untaken = self._untaken, {}
        return parts

    def _fetch(self, node: int, key: str) -> None:
        entry = entries(self._gateway.post(node, "kv/range", at(key), _TIMEOUT)).get(key)
        if entry is None:
            return
        self._fetched[key] = entry.modified
        if not entry.value.startswith(self._author):
            with self._lock:
                self._untaken[key.removeprefix(self._keys.state)] = entry.value
            self.arrivals += 1
