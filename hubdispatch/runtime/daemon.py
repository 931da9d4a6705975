"""The daemon's loop. Each turn goes through the phases of `Phase`, in one thread."""

import json
import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Hold
from hubdispatch.runtime.dispatcher import SPACING, Dispatcher
from hubdispatch.runtime.event_queue import EventQueue, Reload
from hubdispatch.runtime.events import Event
from hubdispatch.runtime.messages import Status, Tick
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.ports import Field, Publisher, Solver
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.setpoint_outputs import SetpointOutputs
from hubdispatch.runtime.shift_service import ShiftService

log = logging.getLogger(__name__)

Observer = Callable[[CycleRecord, bool], None]  # a cycle, and whether its setpoints went out

_SAVING_SECONDS = 0.1  # the longest that setpoints wait for the disk
_BROKER_SECONDS = 3.0  # the longest that other field links wait for the broker at the start


class Phase(Enum):
    """In their order. A turn in which no cycle is due has no `DECIDE` and no `RECORD`."""

    READ = "reading events"
    SAVE = "saving what they changed"
    DECIDE = "deciding the step"
    WRITE = "sending or withdrawing setpoints"
    REPORT = "reporting its status"
    RECORD = "recording the cycle"
    BACKGROUND = "starting background work"


@dataclass(frozen=True, eq=False)
class View:
    """The daemon at one instant. Nothing in it changes, so any thread may read it."""

    plant: Plant
    status: Status
    cycle: CycleRecord | None
    overrides: Mapping[str, Hold]


class Daemon:
    """Owns all state. Other threads use only `events`, `view`, `is_responsive` and `close`."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        events: EventQueue,
        field: Field,
        publisher: Publisher,
        solver: Solver | None = None,
        persistence: StatePersistence | None = None,
        shifts: ShiftService | None = None,
    ) -> None:
        self._dispatcher, self.events, self._clock = dispatcher, events, dispatcher.clock
        self._field, self._publisher, self._outputs = field, publisher, SetpointOutputs(field)
        self._solver, self._persistence, self._shifts = solver or Solver(), persistence, shifts
        self.observers: list[Observer] = []
        self._phase = Phase.READ
        self._connection = 0  # the number of the one that the last cycle was for
        self._tick_pending = False
        self._published: tuple[str, list[str]] | None = None  # the mode and the alarms
        self._logged: set[str] = set()
        self._began = self._turned = time.monotonic()
        self._reported = -math.inf
        self._postponed = False  # a cycle or a status waits for `SPACING` to pass
        self._closed = False
        status = dispatcher.status(self._clock.now() or time.time(), [])
        self.view = View(dispatcher.plant, status, None, {})

    @property
    def is_responsive(self) -> bool:
        """False once the loop has stood still for longer than any cycle may take."""
        longest = self._clock.real_seconds(2 * self._dispatcher.timing.patience + 15)
        return time.monotonic() - self._turned < longest

    def open(self) -> None:
        self._began = self._turned = time.monotonic()
        self._outputs.connect(self._dispatcher.image.setup)
        self._publisher.open()

    def run(self) -> None:
        """Works until it is closed."""
        self.open()
        with self._clock.ticking(self._dispatcher.plant.step, self.events.wake):
            while not self._closed:
                try:  # a clock that is set back silences its ticks, so the wait is limited too
                    left = self._seconds_left(self._clock.now() or 0)
                    self.turn(wait=SPACING if self._postponed else min(left, 1.0))
                    self._turned = time.monotonic()
                except Exception:  # if it keeps happening, the watchdog ends the daemon
                    log.exception("the daemon's loop failed in %s", self._phase.value)
                    time.sleep(SPACING)

    def close(self) -> None:
        self._closed = True
        self._outputs.close()
        self._publisher.close()
        self.events.wake()
        if self._persistence:
            self._persistence.save_history(self._dispatcher)
        self._solver.close()

    def turn(self, wait: float) -> None:
        """Takes in what arrives within `wait` seconds, and runs a cycle if one is due."""
        ready, connections = self._publisher.ready, self._publisher.connections
        reconnected = ready and self._connection != connections
        if not ready:  # no event says when it is
            wait = min(wait, 0.1)
        self.events.wait(0.0 if reconnected or (ready and self._tick_pending) else wait)
        now = self._read(self._clock.now())
        dispatcher = self._dispatcher
        if (gap := self._solver.poll()) is not None:
            dispatcher.note_gap(gap)
            self._published = None
        if reconnected:  # the broker may have lost what it held, and the plant its setpoints
            self._connection, self._published = connections, None
        if now is None:
            self._save()
            self._report(time.time())
            return
        alone = not self._field.needs_broker and self._turned - self._began > _BROKER_SECONDS
        acting = ready or self._connection or alone
        was_pending, self._tick_pending = self._tick_pending, self._tick_pending and not acting
        due = dispatcher.is_due(now) or (reconnected and self._clock.may_replan)
        self._save()
        if acting and due:
            self._cycle(now)
            return
        self._phase = Phase.WRITE
        if was_pending and dispatcher.last:  # the tick came again, so the answer was lost
            self._send(dispatcher.last)
        self._outputs.expire(now, commanding=dispatcher.image.mode == "live")
        self._report(now)
        self._phase = Phase.BACKGROUND
        if self._shifts:
            self._shifts.poll(dispatcher, now)

    def _seconds_left(self, now: float) -> float:
        """On the host, until the step ends."""
        dispatcher = self._dispatcher
        return self._clock.real_seconds(dispatcher.step_start(now) + dispatcher.plant.step - now)

    def _read(self, now: float | None) -> float | None:
        """Takes in events, for at most half the fallback's time, and gives the time after them."""
        self._phase, dispatcher = Phase.READ, self._dispatcher
        seconds = self._clock.real_seconds(dispatcher.timing.fallback / 2)
        for event, answer in self.events.take(seconds, least=2 * len(dispatcher.plant.components)):
            problems = self._reload(event) if isinstance(event, Reload) else self._take(event, now)
            if answer and answer.set_running_or_notify_cancel():
                answer.set_result(problems)
            if isinstance(event, Tick) and (changes := self._dispatcher.image.changes).ticked:
                now, self._tick_pending, changes.ticked = event.time, True, False
        return now

    def _take(self, event: Event, now: float | None) -> list[str]:
        image = self._dispatcher.image
        try:
            return image.receive(event, now)
        except Exception as error:  # no input may end the daemon
            log.exception("an input could not be handled")
            image.report(event, [f"failed: {error!r}"], now)
            return [f"failed: {error!r}"]

    def _reload(self, reload: Reload) -> list[str]:
        reload.dispatcher.take_over(self._dispatcher)
        self._solver.close()
        self._dispatcher, self._solver = reload.dispatcher, reload.solver
        if self._persistence:
            self._persistence.plant = reload.recorded
        self._outputs.connect(reload.dispatcher.image.setup)
        log.info("the plant file was reloaded", extra={"event": "reload"})
        return []

    def _save(self) -> None:
        """Stores what events have changed, and only then confirms the orders among them."""
        self._phase, dispatcher = Phase.SAVE, self._dispatcher
        changes = dispatcher.image.changes
        if self._persistence and changes.forecasts:
            self._persistence.save_forecasts(dispatcher, changes.forecasts)
        if self._persistence and changes.state:
            self._persistence.save(dispatcher, _SAVING_SECONDS if changes.replies else 0.0)
        for reply in changes.replies:
            self._publisher.publish("reply", reply.encode())
        changes.state, changes.forecasts, changes.replies = False, set(), []

    def _cycle(self, now: float) -> None:
        self._phase, dispatcher, left = Phase.DECIDE, self._dispatcher, self._seconds_left(now)
        # A cycle late in its step must not hold up the next.
        self._solver.before_cycle(left + dispatcher.timing.fallback / 2)
        record = dispatcher.cycle(now)
        self._read(now)  # a pause that came meanwhile counts
        if dispatcher is self._dispatcher:  # as does a new plant file
            sent = self._write(record)
            self._report(now, always=True)
            self._record(record, sent)
            self._phase = Phase.BACKGROUND  # only now, with the setpoints out
            dispatcher.start_background_jobs(now)
            if self._shifts:
                self._shifts.update(dispatcher, now)
            if record.decision:
                self._solver.after_cycle(record.decision.plan, left)
        self.events.wake()  # the next step may have begun meanwhile

    def _write(self, record: CycleRecord) -> bool:
        self._phase, dispatcher = Phase.WRITE, self._dispatcher
        image, step = dispatcher.image, dispatcher.plant.step
        if self._send(record):
            self._tick_pending = False
            image.alarms.resolve("setpoints")
            return True
        if self._persistence:
            self._persistence.save(dispatcher)
        wanted = record.setpoints and image.mode == "live" and self._publisher.ready
        if wanted and record.now - record.start < step / 2:
            text = "were withheld: their step was over; check the host"
            image.alarms.report("setpoints_withheld", "setpoints", text, record.now)
        return False

    def _send(self, record: CycleRecord) -> bool:
        """The plan goes first, so that whoever has a setpoint also has the plan behind it."""
        dispatcher, snapshot = self._dispatcher, record.snapshot
        supervisor, mode = dispatcher.image.supervisor, dispatcher.image.mode
        if record.decision is None or snapshot is None or mode == "paused":
            return False
        commands = record.decision.commands if mode == "live" else {}
        plan = json.dumps(record.decision.plan.to_json())
        if commands:  # stored first, so that a crash cannot forget a start that the plant has seen
            dispatcher.commanded(snapshot, commands)
            if self._persistence:
                self._persistence.save(dispatcher, min(_SAVING_SECONDS, dispatcher.timing.fallback))
        # The second look at the clock can only withhold setpoints, never change them.
        now, reached = self._clock.now(), set[str]()
        if now is not None and dispatcher.may_send(record, now):
            self._publisher.publish("plan", plan, retain=True)
            reached = self._outputs.send(record.setpoints) if commands else reached
        if commands and not reached:  # only setpoints that went out move the plant
            supervisor.withdraw(snapshot)
        elif len(reached) < len(commands):
            dispatcher.commanded(snapshot, {name: commands[name] for name in reached})
        return bool(reached)

    def _record(self, record: CycleRecord, sent: bool) -> None:
        self._phase = Phase.RECORD
        if self._persistence:
            start, alarms = self._solver.warm_start(), self.view.status.alarms
            self._persistence.record(self._dispatcher, record, sent, start, alarms)
        for observer in self.observers:
            try:
                observer(record, sent)
            except Exception:  # an observer must not stop control
                log.exception("an observer failed")

    def _report(self, now: float, *, always: bool = False) -> None:
        """Between cycles at most a few times a second, so that junk cannot flood the log."""
        self._phase, dispatcher, publisher = Phase.REPORT, self._dispatcher, self._publisher
        # A clock that stands still would postpone it for ever.
        self._postponed = not always and 0 < abs(now - self._reported) < SPACING
        if self._postponed:
            return
        self._postponed, self._reported = dispatcher.image.changes.outdated, now
        troubles = [
            Alarm("broker_denies", f"the broker denies {t}; check its ACL", source=t)
            for t in publisher.refused
        ]
        troubles += [Alarm("solver_failed", text) for text in self._solver.alarms()]
        if self._persistence:
            troubles += [Alarm("storage_failed", text) for text in self._persistence.store.alarms]
        if publisher.trouble:
            troubles.insert(0, Alarm("broker_lost", f"the broker {publisher.trouble}"))
        status = dispatcher.status(now, troubles)
        for alarm in status.alarms:
            if alarm not in self._logged:
                log.warning("%s", alarm, extra={"event": "alarm"})
        self._logged = set(status.alarms)
        news = always or (status.mode, status.alarms) != self._published
        if news and self._connection:
            self._published = status.mode, status.alarms
            publisher.publish("status", status.model_dump_json(), retain=True)
        overrides = dict(dispatcher.image.supervisor.overrides)
        self.view = View(dispatcher.plant, status, dispatcher.last, overrides)
