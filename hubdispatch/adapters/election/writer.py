"""Stores the holder's parts of the state, in a thread that the lease's refresh never waits for."""

import itertools
import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field

from hubdispatch.adapters.election.failures import EtcdError
from hubdispatch.adapters.election.gateway import TIMEOUT, Gateway
from hubdispatch.adapters.election.keys import Entry, Keys, is_less, is_still, put, write_number
from hubdispatch.adapters.election.parts import pack

log = logging.getLogger(__name__)

_BATCH_BYTES = 200_000  # a larger part goes alone
_BATCH_PARTS = 100  # etcd takes 128 operations in a transaction
_BYTES_PER_SECOND = 1_000_000  # the least that is expected of the network and etcd
_RETRY_SECONDS = 0.1  # after each node has failed
_REFUSED_SECONDS = 1.0
_TOO_LARGE = ("request is too large", "larger than max")


@dataclass(eq=False)
class _Call:
    """A `put` that is waiting."""

    missing: set[str]
    failed: bool = False


@dataclass(eq=False)
class _Write:
    key: str
    part: object
    calls: list[_Call] = field(default_factory=list)
    packed: bytes | None = None


class StateWriter:
    def __init__(self, gateway: Gateway, keys: Keys, author: bytes) -> None:
        self.refusal: EtcdError | None = None  # since the last write that went through
        self._gateway, self._keys, self._author = gateway, keys, author
        self._changed = threading.Condition()
        self._commander: Entry | None = None
        self._pending: dict[str, _Write] = {}
        self._numbers = itertools.count(1)
        self._skipped: set[str] = set()
        self._stopped = False

    def write_under(self, commander: Entry | None) -> None:
        """Names the commander key that fences the writes. Those for an earlier one are dropped."""
        with self._changed:
            if commander != self._commander:
                self._commander, self.refusal = commander, None
                self._settle(list(self._pending.values()), stored=False)

    def put(self, parts: Mapping[str, object], wait: float) -> bool:
        call = _Call(set(parts))
        with self._changed:
            if self._commander is None:
                return False
            for key, part in parts.items():
                # Whoever waits for an older value is served by this one.
                calls = self._pending[key].calls if key in self._pending else []
                calls = [older for older in calls if not older.failed]
                self._pending[key] = _Write(key, part, [*calls, call] if wait > 0 else calls)
            self._changed.notify_all()
            self._changed.wait_for(lambda: call.failed or not call.missing, wait)
            call.failed = bool(call.missing)
            return not call.failed

    def flush(self, wait: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._pending, wait)

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self.write_under(None)
            self._changed.notify_all()

    def run(self) -> None:
        failures = 0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pending or self._stopped)
                commander, writes = self._commander, list(self._pending.values())
                awaited = [write for write in writes if _is_awaited(write)]
                if self._stopped or commander is None:
                    return
            batch = self._batch(awaited or writes, may_yield=not awaited)
            if not batch or self._store(commander, batch):
                failures = 0
                continue
            failures += 1
            with self._changed:
                for write in batch:  # to the back, so that it holds up no other
                    if write.key in self._pending:
                        self._pending[write.key] = self._pending.pop(write.key)
                if failures % self._gateway.node_count == 0:
                    self._changed.wait(_REFUSED_SECONDS if self.refusal else _RETRY_SECONDS)

    def _batch(self, writes: list[_Write], *, may_yield: bool) -> dict[_Write, bytes]:
        """The first of the writes that fit in one request, packed."""
        batch: dict[_Write, bytes] = {}
        size = 0
        for write in writes[:_BATCH_PARTS]:
            packed = self._packed(write)
            with self._changed:
                if may_yield and any(map(_is_awaited, self._pending.values())):
                    return {}
            if packed is not None:
                size += len(packed)
                if batch and size > _BATCH_BYTES:
                    break
                batch[write] = packed
        return batch

    def _packed(self, write: _Write) -> bytes | None:
        if write.packed is None:
            try:
                write.packed = pack(self._author, write.part)
            except Exception as error:  # the other parts must still be written
                self._skip(write, str(error))
        return write.packed

    def _skip(self, write: _Write, cause: str) -> None:
        if write.key not in self._skipped:
            log.warning("the state's %r is not shared with a standby: %s", write.key, cause)
        self._skipped.add(write.key)
        with self._changed:
            if self._pending.get(write.key) is write:
                self._settle([write], stored=False)

    def _store(self, commander: Entry, batch: dict[_Write, bytes]) -> bool:
        keys, node = self._keys, self._gateway.node
        # A request that timed out may still arrive. By then, its number is too low.
        number = write_number(next(self._numbers))
        request = {
            "compare": [*is_still(keys.commander, commander), is_less(keys.last_write, number)],
            "success": [
                put(keys.last_write, number),
                *(put(keys.state + write.key, packed) for write, packed in batch.items()),
            ],
        }
        timeout = TIMEOUT + sum(map(len, batch.values())) / _BYTES_PER_SECOND
        try:
            answer = self._gateway.post(node, "kv/txn", request, timeout)
        except EtcdError as error:
            if any(words in error.detail for words in _TOO_LARGE):
                largest = max(batch, key=lambda write: len(batch[write]))
                self._skip(largest, "it is larger than etcd's max-request-bytes; raise that")
                return False
            self._gateway.move_on(node)
            with self._changed:
                if error.is_refusal and commander == self._commander:
                    self.refusal = error
            return False
        with self._changed:
            self.refusal = None
            if answer.get("succeeded") and commander == self._commander:
                self._settle(list(batch), stored=True)
                self._skipped -= {write.key for write in batch}
                return True
        return False  # the next round finds the key gone, and drops the writes

    def _settle(self, writes: list[_Write], *, stored: bool) -> None:
        for write in writes:
            if self._pending.get(write.key) is write:
                del self._pending[write.key]
            for call in write.calls:
                if stored:
                    call.missing.discard(write.key)
                else:
                    call.failed = True
        self._changed.notify_all()


def _is_awaited(write: _Write) -> bool:
    return any(not call.failed and write.key in call.missing for call in write.calls)
