"""One daemon's part in the election: the round that keeps its lease, campaigns and resigns."""

import math
import time
from collections.abc import Callable

from hubdispatch.adapters.election import keys as kv
from hubdispatch.adapters.election.failures import EtcdError
from hubdispatch.adapters.election.gateway import Gateway, Json
from hubdispatch.adapters.election.keys import Entry, Keys
from hubdispatch.adapters.election.reader import StateReader
from hubdispatch.adapters.election.writer import StateWriter

TTL = 3
ROUND_SECONDS = 0.25
_MARGIN = 0.2  # for clocks that differ in rate, and for a setpoint on its way
_RESIGN_SECONDS = 0.3  # for the holder to stop, before another may start
_FIT, _UNFIT = b"fit ", b"unfit "
_RELEASED = b"released"  # in `last_write`: the holder stopped before its key went
_CLOCK = getattr(time, "CLOCK_BOOTTIME", None)  # unlike the monotonic one, it counts a suspend


def now() -> float:
    return time.monotonic() if _CLOCK is None else time.clock_gettime(_CLOCK)


class Candidate:
    """One thread does the rounds. Others may set `fit`, and read the other attributes.

    It calls `hold_until` with the time of `now` up to which no other daemon can command.
    """

    def __init__(
        self,
        gateway: Gateway,
        keys: Keys,
        name: str,
        reader: StateReader,
        writer: StateWriter,
        hold_until: Callable[[float], None],
    ) -> None:
        self.fit: bool | None = None  # None until it stands
        self.holder: str | None = None
        self.sees_fit_other = False
        self.answered_at = -math.inf
        self._gateway, self._keys, self._name = gateway, keys, name.encode()
        self._reader, self._writer, self._hold_until = reader, writer, hold_until
        self._lease = 0
        self._holder_lasts_until = -math.inf
        self._revision = 0
        self._held: Entry | None = None
        self._resigned: Entry | None = None
        self._delete_at = -math.inf
        self._campaign_from = -math.inf

    def round(self, node: int) -> float:
        """Gives the seconds until the next round, or raises `EtcdError`."""
        keys, sent = self._keys, now()
        refreshed = self._refresh(node)
        if refreshed is None:
            return 0.0
        answer = self._gateway.post(node, "kv/range", kv.below(keys.election))
        found = kv.entries(answer)
        commander, last_write = found.get(keys.commander), found.get(keys.last_write)
        own = commander if commander and commander.lease == self._lease else None
        self._observe(found, int(answer["header"]["revision"]))

        if own is None:
            self._lose()
        elif own != self._resigned:
            # Without `last_write` nothing can be stored, and only a campaign makes it anew.
            if (not self.fit and self.sees_fit_other) or last_write is None:
                self._resign(own)
                return 0.0
            # A deposed leader of etcd still confirms refreshes, which its successor never sees.
            if refreshed["header"].get("raft_term") != answer["header"].get("raft_term"):
                return 0.0
            self._hold(own, sent + TTL - _MARGIN)

        self._declare(node, found)
        if own is not None:
            return self._hand_over(node, own) if own == self._resigned else ROUND_SECONDS
        self._follow_holder(node, commander, last_write)
        written = last_write.modified if last_write else 0
        if not self._reader.catch_up(node, written):
            return 0.0
        if commander is None and self._may_campaign():
            self._campaign(node, written)
            return 0.0
        return ROUND_SECONDS

    def leave(self, node: int) -> None:
        """Gives up the commander key, if it has that, and then its lease."""
        if not self._lease:
            return
        try:
            self._release(node, [kv.has_lease(self._keys.commander, self._lease)])
        except EtcdError as error:
            if not error.is_refusal:
                raise
        self._gateway.post(node, "lease/revoke", {"ID": self._lease})

    def _refresh(self, node: int) -> Json | None:
        """None if the lease is gone."""
        if not self._lease:
            self._lease = int(self._gateway.post(node, "lease/grant", {"TTL": TTL})["ID"])
        answer = self._gateway.post(node, "lease/keepalive", {"ID": self._lease})
        if int(answer.get("TTL", 0)) > 0:
            return answer
        self._lease = 0
        self._lose()
        return None

    def _observe(self, found: dict[str, Entry], revision: int) -> None:
        others = {key: entry for key, entry in found.items() if entry.lease != self._lease}
        commander = others.get(self._keys.commander)
        self.holder = commander.value.decode(errors="replace") if commander else None
        self.sees_fit_other = any(
            key.startswith(self._keys.candidates) and entry.value.startswith(_FIT)
            for key, entry in others.items()
        )
        self.answered_at = now()
        if revision < self._revision:  # etcd was emptied or restored
            self._reader.forget_revisions()
        self._revision = revision

    def _hold(self, commander: Entry, until: float) -> None:
        if commander != self._held:
            self._lose()
        self._held = commander
        self._writer.write_under(commander)
        self._hold_until(until)

    def _lose(self) -> None:
        self._hold_until(-math.inf)
        self._held = None
        self._writer.write_under(None)

    def _resign(self, commander: Entry) -> None:
        """Final for this key, since a request to delete it may arrive at any later time."""
        self._hold_until(-math.inf)
        self._resigned, self._delete_at = commander, now() + _RESIGN_SECONDS

    def _hand_over(self, node: int, commander: Entry) -> float:
        if (left := self._delete_at - now()) > 0:
            return min(left, ROUND_SECONDS)
        self._release(node, kv.is_still(self._keys.commander, commander))
        return 0.0

    def _release(self, node: int, conditions: list[Json]) -> None:
        steps = [
            {"request_delete_range": kv.at(self._keys.commander)},
            kv.put(self._keys.last_write, _RELEASED),
        ]
        self._gateway.post(node, "kv/txn", {"compare": conditions, "success": steps})

    def _follow_holder(self, node: int, commander: Entry | None, last_write: Entry | None) -> None:
        """Puts off the campaign if the key went before its lease ran out, and was not released.

        Its holder may then still count on it. etcd 3.4.23 revokes leases that are in use when its
        former leader wakes from a freeze.
        """
        sent = now()
        if commander is not None:
            answer = self._gateway.post(node, "lease/timetolive", {"ID": commander.lease})
            if (seconds := int(answer.get("TTL", 0))) >= 0:  # whole ones, or −1 if it is gone
                self._holder_lasts_until = sent + min(seconds, TTL)
            return
        if last_write and last_write.value == _RELEASED:
            self._campaign_from = -math.inf
        elif sent < self._holder_lasts_until:
            self._campaign_from = sent + TTL
        self._holder_lasts_until = -math.inf

    def _declare(self, node: int, found: dict[str, Entry]) -> None:
        key = f"{self._keys.candidates}{self._lease:x}"
        value = (_FIT if self.fit else _UNFIT) + self._name
        if key not in found or found[key].value != value:
            self._gateway.post(node, "kv/txn", {"success": [kv.put(key, value, self._lease)]})

    def _may_campaign(self) -> bool:
        if self.fit is None or now() < self._campaign_from:
            return False
        return self.fit or not self.sees_fit_other

    def _campaign(self, node: int, written: int) -> None:
        """Wins only with all of the state fetched. The next round shows whether it did."""
        keys = self._keys
        request = {
            "compare": [kv.is_absent(keys.commander), kv.is_unchanged(keys.last_write, written)],
            "success": [
                kv.put(keys.commander, self._name, self._lease),
                kv.put(keys.last_write, kv.write_number(0)),
            ],
        }
        self._gateway.post(node, "kv/txn", request)
