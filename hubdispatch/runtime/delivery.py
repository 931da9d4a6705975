"""One cycle's setpoints on their way. "Sent" means confirmed; the rest is dropped and alarmed."""

from hubdispatch.errors import first_and_count
from hubdispatch.models.times import format_time
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.ports import Receipt
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.setpoint_outputs import SetpointOutputs

_LONGEST = 10.0  # seconds that the verdict on a cycle waits for its receipts


class Delivery:
    def __init__(
        self, record: CycleRecord, dispatcher: Dispatcher, outputs: SetpointOutputs, tenure: int
    ) -> None:
        self._record, self._dispatcher = record, dispatcher
        self._outputs, self._tenure = outputs, tenure
        self._setpoints = dict(record.setpoints)  # a new object, so that links send it anew
        self._receipts: dict[str, Receipt] = dict.fromkeys(self._setpoints, "queued")
        self._followed = set(self._setpoints)  # the components that the estimate takes to obey
        self._attempted: set[str] = set()
        self._began: float | None = None
        self.is_over = False

    @property
    def confirmed(self) -> list[str]:
        return [name for name, receipt in self._receipts.items() if receipt == "confirmed"]

    @property
    def is_confirmed(self) -> bool:
        return len(self.confirmed) == len(self._receipts)

    @property
    def is_sent(self) -> bool:
        """All were confirmed; or, without the broker, all that go to a device."""
        return bool(self._attempted) and self._attempted <= set(self.confirmed)

    @property
    def is_under_way(self) -> bool:
        return not self.is_over and not {"queued", "pending"}.isdisjoint(self._receipts.values())

    def is_overdue(self, now: float) -> bool:
        return self._began is not None and now - self._began > _LONGEST

    def advance(self, now: float) -> None:
        """Sends what links have held back, and collects receipts, for as long as the step runs."""
        dispatcher, receipts = self._dispatcher, None
        self._began = now if self._began is None else self._began
        is_wanted = dispatcher.may_send(self._record, now) and dispatcher.image.mode == "live"
        if is_wanted and not self.is_over:
            receipts = self._outputs.send(self._setpoints, self._record.in_force, self._tenure)
        if receipts is not None:
            self._receipts = {name: receipts.get(name, "failed") for name in self._setpoints}
            self._attempted = set(receipts)
        self.is_over = receipts is None or self.is_confirmed

    def conclude(self) -> None:
        """Brings the estimate and the alarm into line with the receipts so far."""
        dispatcher, record = self._dispatcher, self._record
        assert record.snapshot and record.decision
        # One that is not confirmed may have arrived, and a start must never be forgotten.
        followed = {
            n for n, receipt in self._receipts.items() if receipt not in ("failed", "queued")
        }
        if followed != self._followed:
            self._followed, dispatcher.image.changes.state = followed, True
            commands = {n: c for n, c in record.decision.commands.items() if n in followed}
            if commands:
                dispatcher.commanded(record.in_force, commands)
            else:
                dispatcher.image.supervisor.withdraw(record.in_force)
        if dispatcher.image.supervisor.tracker.note_receipts(followed):
            dispatcher.image.changes.state = True
        alarms, source = dispatcher.image.alarms, "the setpoints"
        if self.is_confirmed:
            alarms.resolve(source)
            return
        missing = [name for name, receipt in self._receipts.items() if receipt != "confirmed"]
        text = (
            f"for {format_time(record.start)} were not confirmed: {first_and_count(missing)}; "
            "check the link, and that the broker's ACL lets the daemon write and read their topics"
        )
        component = missing[0] if len(missing) == 1 else None
        alarms.report("setpoints_unconfirmed", source, text, record.now, component)
