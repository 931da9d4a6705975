"""Sends a record's setpoints: stored first, behind their plan, and only while their step runs."""

import json
import time

from hubdispatch.runtime.delivery import Delivery
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.ports import Publisher
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.setpoint_outputs import SetpointOutputs

# The longest waits, in seconds.
_SAVING = 0.1  # of setpoints for the disk
_SIMULATED_PLAN = 5.0  # of setpoints for their plan, where the plant waits too


class Sender:
    def __init__(
        self,
        outputs: SetpointOutputs,
        publisher: Publisher,
        persistence: StatePersistence,
        events: EventQueue,
        patience: float,
    ) -> None:
        self._outputs, self._publisher, self._persistence = outputs, publisher, persistence
        self._events, self._patience = events, patience
        self.delivery: Delivery | None = None
        self.uncommitted: CycleRecord | None = None  # its setpoints wait for etcd

    def write(self, record: CycleRecord, dispatcher: Dispatcher, tenure: int) -> bool:
        """True if the setpoints are on their way."""
        self.uncommitted = None
        image, step = dispatcher.image, dispatcher.plant.step
        if self._send(record, dispatcher, tenure):
            image.alarms.resolve("setpoints")
            return True
        if record.snapshot and (image.mode == "live" or not image.in_command):
            image.supervisor.withdraw(record.in_force)
        self._persistence.save(dispatcher)
        wanted = record.setpoints and image.mode == "live" and self._publisher.ready
        is_overtaken = image.supervisor.book.is_outdated(dispatcher.clock.now() or record.now)
        if (
            wanted
            and not (self.uncommitted or is_overtaken)
            and record.now - record.start < step / 2
        ):
            text = "were withheld: their step was over; check the host"
            image.alarms.report("setpoints_withheld", "setpoints", text, record.now)
        return False

    def _send(self, record: CycleRecord, dispatcher: Dispatcher, tenure: int) -> bool:
        """The plan goes first, so that whoever has a setpoint also has the plan behind it."""
        mode = dispatcher.image.mode
        if not (record.decision and record.snapshot and tenure) or mode == "paused":
            return False
        plan = None if record.tracked else json.dumps(record.decision.plan.to_json())
        if mode == "live" and not self._commit(record, dispatcher):
            self.uncommitted = record
            dispatcher.image.supervisor.withdraw(record.in_force)
            text = "were withheld: etcd has not stored them, so a successor would not know of them"
            dispatcher.image.alarms.report("setpoints_withheld", "setpoints", text, record.now)
            return False
        # The second look at the clock can only withhold setpoints, never change them.
        if (now := dispatcher.clock.now()) is None or not dispatcher.may_send(record, now):
            return False
        patience = min(self._patience, dispatcher.plant.step / 8)
        if plan:
            self._publisher.publish_plan(
                plan, _SIMULATED_PLAN if dispatcher.clock.may_jump else patience
            )
        if mode != "live":
            return False
        delivery = self.delivery = Delivery(record, dispatcher, self._outputs, tenure)
        end = time.monotonic() + patience
        while True:
            delivery.advance(dispatcher.clock.now() or now)
            if not delivery.is_under_way or time.monotonic() >= end:
                return True
            self._events.wait(end - time.monotonic())

    def _commit(self, record: CycleRecord, dispatcher: Dispatcher) -> bool:
        """Stores setpoints first, so that no crash forgets a start that the plant has seen."""
        assert record.snapshot and record.decision
        persistence = self._persistence
        dispatcher.commanded(record.in_force, record.decision.commands)
        dispatcher.image.supervisor.tracker.await_receipts()
        persistence.valid_until = max(
            (s.valid_until for s in record.setpoints.values()), default=None
        )
        return persistence.save(dispatcher, min(_SAVING, dispatcher.timing.fallback))
