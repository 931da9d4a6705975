"""Where setpoints leave the daemon, and where they are withdrawn.

Whatever was commanded is withdrawn when its owner lets go: when it expires, on a pause, on a stop,
and when a reload takes its signal away. A successor takes on that duty with the plant.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.authority import Authority
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.ports import Field, FieldLink, Receipt, worst_receipt

_OVERDUE_SECONDS = 5.0  # until a withdrawal that is not confirmed raises an alarm


class SetpointOutputs:
    """`let_go`, `abandon` and `close` may come from other threads."""

    def __init__(self, field: Field, authority: Authority) -> None:
        self._field, self._authority = field, authority
        self._links: Sequence[FieldLink] = ()
        self._retired: Sequence[FieldLink] = ()  # to the places that a reload has taken away
        # Of the setpoints that equipment may hold; 0 while they are being withdrawn.
        self.valid_until: int | None = None
        self._step = 0
        self._withdrawing_since: float | None = None
        self._lock = threading.Lock()
        self._closed = False

    def connect(self, setup: PlantSetup) -> None:
        with self._lock:
            if self._closed:
                return
            commanded = self._links if self.valid_until is not None else ()
            if self._retired and self.valid_until is None:  # the new file may take a place back
                self.valid_until = 0
            self._links, self._retired = self._field.connect(setup, [*commanded, *self._retired])
            self._step, self._authority.needs_broker = setup.plant.step, self._field.needs_broker
            if self._may_write:
                self._withdraw_retired()

    @property
    def _may_write(self) -> bool:
        return bool(self._authority.tenure) and not self._closed

    def send(
        self, setpoints: Mapping[str, Setpoint], step: Snapshot, tenure: int
    ) -> dict[str, Receipt] | None:
        """The receipts so far; call it again with the same object to ask. None after `tenure`."""
        with self._lock:
            if not self._may_write or tenure != self._authority.tenure:
                return None
            self.valid_until = max((s.valid_until for s in setpoints.values()), default=None)
            self._field.outlook = step
            receipts: dict[str, Receipt] = {}
            for link in self._links:
                for name, receipt in link.send(setpoints).items():
                    receipts[name] = worst_receipt(receipt, receipts.get(name))
            return receipts

    def expire(self, now: float, *, commanding: bool) -> None:
        """Equipment that cannot read `valid_until` is told when its setpoints have ended."""
        with self._lock:
            if not self._may_write:
                return
            self._withdraw_retired()
            until = self.valid_until
            # They have also ended if the clock was set back by over a step.
            if until is not None and not (commanding and until - 3 * self._step < now < until):
                self._withdraw()
            if not self._retired and self.valid_until != 0:
                self._withdrawing_since = None
            elif self._withdrawing_since is None:
                self._withdrawing_since = self._authority.monotonic()

    def _withdraw(self) -> None:
        told = [link.withdraw() for link in self._links]
        self.valid_until = None if all(told) else 0

    def _withdraw_retired(self) -> None:
        told = [link for link in self._retired if link.withdraw()]
        self._retired = [link for link in self._retired if link not in told]
        for link in told:
            link.close()

    def let_go(self) -> None:
        with self._lock:
            if self.valid_until is not None and not self._closed:
                self._withdraw()

    def abandon(self) -> None:
        with self._lock:
            for link in (*self._links, *self._retired):
                link.abandon()
            self._withdrawing_since = None

    def hand_on(self) -> None:
        """Another daemon commands, so what the equipment holds is no longer this one's."""
        self.valid_until = None

    def alarms(self) -> Iterator[Alarm]:
        since = self._withdrawing_since
        if since is not None and self._authority.monotonic() - since > _OVERDUE_SECONDS:
            text = "`on_expiry` has not reached all equipment, which may still hold old setpoints"
            yield Alarm("withdrawal_unconfirmed", f"{text}; check its link")

    def close(self) -> None:
        """Nothing is sent after it."""
        with self._lock:
            if self._closed:
                return
            is_owed = self._may_write and self.valid_until is not None
            self._closed = True
            if is_owed:
                self._withdraw()
            for link in (*self._links, *self._retired):
                link.close()
            if is_owed and all(link.withdraw() for link in self._links):
                self.valid_until = None
