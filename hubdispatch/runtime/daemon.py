"""Joins the dispatcher to a broker, a clock, the solver process and the store."""

import json
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, replace

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.host.clock import ticking
from hubdispatch.adapters.solver_process.checker import Checker
from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Hold
from hubdispatch.runtime.dispatcher import SPACING, CycleRecord, Dispatcher
from hubdispatch.runtime.events import Input
from hubdispatch.runtime.messages import Status, topic_root
from hubdispatch.runtime.outputs import Outputs
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.process_image import topic_of

log = logging.getLogger(__name__)

Observer = Callable[[CycleRecord, bool], None]  # a cycle, and whether its setpoints went out

MOST_SUBMITTED = 100_000
_SAVING_SECONDS = 0.1  # the longest that setpoints wait for the disk
_BROKER_SECONDS = 3.0  # the longest that Modbus devices wait for the broker at the start


def daemon_connection(broker: BrokerAddress, plant: Plant) -> Connection:
    topics = ("forecast/+", "telemetry/+", "override/+", "control", "clock")
    return Connection(broker, topic_root(plant), topics, announce=True)


@dataclass(frozen=True, eq=False)
class View:
    """The daemon at one instant. Nothing in it changes, so any thread may read it."""

    plant: Plant
    status: Status
    cycle: CycleRecord | None
    overrides: Mapping[str, Hold]


@dataclass(frozen=True, eq=False)
class Reload:
    """What takes over for a plant file that was read again."""

    dispatcher: Dispatcher
    worker: Worker
    recorded: RecordedPlant


class Daemon:
    """One thread does the work. Others use only `submit`, `view`, `is_responsive` and `close`."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        connection: Connection,
        observers: Sequence[Observer] = (),
        clock: Callable[[], float] = time.time,
        *,
        worker: Worker | None = None,
        persistence: StatePersistence | None = None,
        checker: Checker | None = None,
    ) -> None:
        self._dispatcher, self._connection = dispatcher, connection
        self._observers, self._clock = observers, clock
        self._worker, self._persistence, self._checker = worker, persistence, checker
        self._outputs = Outputs(connection, self.submit, clock)
        self._submitted: deque[tuple[Input | Reload, Future[list[str]]]] = deque()
        self._served = 0  # the connection that the last cycle was for
        self._asked = False  # a tick awaits its answer
        self._published: tuple[str, list[str]] | None = None  # the mode and the alarms
        self._logged: set[str] = set()
        self._began = self._turned = time.monotonic()
        self._reported = -math.inf
        self._eager = False  # something is being held back for a moment
        self.view = View(dispatcher.plant, dispatcher.status(clock(), []), None, {})

    def submit(self, given: Input | Reload) -> Future[list[str]]:
        """Hands over an input. The result is its problems, once the daemon has taken it in."""
        result: Future[list[str]] = Future()
        if len(self._submitted) >= MOST_SUBMITTED:
            result.set_result([f"refused: {MOST_SUBMITTED} inputs are waiting, which is the limit"])
        else:
            self._submitted.append((given, result))
            self._connection.wake()
        return result

    @property
    def is_responsive(self) -> bool:
        """False once the loop has stood still for longer than any cycle may take."""
        longest = 2 * self._dispatcher.timing.patience + 15
        return self._dispatcher.lockstep or time.monotonic() - self._turned < longest

    def run(self) -> None:
        """Works until it is closed."""
        connection = self._connection
        self._began = self._turned = time.monotonic()
        self._wire()
        connection.open()
        ticks = ticking(self._dispatcher.plant.step, connection.wake)
        with nullcontext() if self._dispatcher.lockstep else ticks:
            while not connection.closed:  # a clock that is set back silences the scheduler
                try:
                    self.turn(wait=SPACING if self._eager else self._until_due())
                    self._turned = time.monotonic()
                except Exception:  # if it keeps happening, the watchdog starves
                    log.exception("the daemon's loop failed")
                    time.sleep(SPACING)

    def close(self) -> None:
        self._outputs.close()
        self._connection.close()
        if self._persistence:
            self._persistence.save_history(self._dispatcher)
        if self._worker:
            self._worker.close()
        if self._checker:
            self._checker.close()

    def _until_due(self) -> float:
        step = self._dispatcher.plant.step
        return 1.0 if self._dispatcher.lockstep else min(step - self._clock() % step, 1.0)

    def _wire(self) -> None:
        image = self._dispatcher.image
        self._connection.expect(*image.topics())
        self._outputs.wire(image.wiring, image.plant.step)

    def turn(self, wait: float) -> None:
        """Takes in what has arrived, and runs a cycle if one is due."""
        connection = self._connection
        ready, connections = connection.ready, connection.connections
        reconnected = ready and self._served != connections
        now = self._listen(0.0 if reconnected or (ready and self._asked) else wait)
        dispatcher = self._dispatcher
        if self._worker:
            self._worker.tend()
        if self._checker and (gap := self._checker.tend()) is not None:
            dispatcher.note_gap(gap)
            self._published = None
        if reconnected:  # the broker may have lost what it held, and the plant its setpoints
            self._served, self._published = connections, None
        alone = self._outputs.has_devices and self._turned - self._began > _BROKER_SECONDS
        acting = (ready or self._served or alone) and now is not None
        asked, self._asked = self._asked, self._asked and not acting
        due = now is not None and (
            dispatcher.is_due(now) or (reconnected and not dispatcher.lockstep)
        )
        self._keep()
        if now is not None and acting and due:
            self._cycle(now)
            return
        if (
            now is not None and asked and dispatcher.last
        ):  # the tick came again: the answer was lost
            self._send(dispatcher.last)
        if now is not None:
            self._outputs.tend(now, commanding=dispatcher.image.mode == "live")
        self._report(self._clock() if now is None else now)

    def _now(self) -> float | None:
        if not self._dispatcher.lockstep:
            return self._clock()
        tick = self._dispatcher.image.tick
        return tick.time if tick else None

    def _listen(self, wait: float, now: float | None = None) -> float | None:
        """Hands over the inputs, and says what time it is. A flood gets a share of the step."""
        tick = self._dispatcher.image.tick
        messages = self._connection.receive(0.0 if self._submitted else wait)
        end = time.monotonic() + self._dispatcher.timing.fallback / 2
        now = self._now() if now is None else now
        for _ in range(len(self._submitted)):
            given, result = self._submitted.popleft()
            problems = self._reload(given) if isinstance(given, Reload) else self._take(given, now)
            if result.set_running_or_notify_cancel():
                result.set_result(problems)
        for count, message in enumerate(messages):
            self._take(message, now)
            if self._dispatcher.lockstep:
                now = self._now()
            elif count >= 2 * len(self._dispatcher.plant.components) and time.monotonic() > end:
                break
        self._asked |= self._dispatcher.image.tick is not tick
        return now

    def _take(self, given: Input, now: float | None) -> list[str]:
        image = self._dispatcher.image
        try:
            return image.receive(given, now)
        except Exception as error:  # no input may end the daemon
            log.exception("an input could not be handled")
            image.alarms.complain(topic_of(given), f"failed: {error!r}", now)
            return [f"failed: {error!r}"]

    def _reload(self, reload: Reload) -> list[str]:
        old, new = self._dispatcher, reload.dispatcher
        # A reload is the operator's way to say that a sensor is gone for good.
        new.resume(replace(old.memory(), heard={}))
        new.image.supervisor.tracker.adopt_readings(old.image.supervisor.tracker)
        new.image.restore_forecasts(old.image.deliveries)
        new.forecasting.restore(old.forecasting.history)
        new.image.changes.forecasts = old.image.changes.forecasts & new.image.deliveries.keys()
        new.image.alarms, new.image.tick = old.image.alarms, old.image.tick
        if self._worker:
            self._worker.close()
        if self._checker:
            self._checker.close()
        self._dispatcher, self._worker = new, reload.worker
        if self._persistence:
            self._persistence.plant = reload.recorded
        self._wire()
        log.info("the plant file was reloaded", extra={"event": "reload"})
        return []

    def _keep(self) -> None:
        """Stores what inputs have changed, and only then confirms the orders among them."""
        dispatcher, changes = self._dispatcher, self._dispatcher.image.changes
        if self._persistence and changes.forecasts:
            self._persistence.save_forecasts(dispatcher, changes.forecasts)
        if self._persistence and changes.state:
            self._persistence.save(dispatcher, _SAVING_SECONDS if changes.replies else 0.0)
        for reply in changes.replies:
            self._connection.publish("reply", reply.encode())
        changes.state, changes.forecasts, changes.replies = False, set(), []

    def _cycle(self, now: float) -> None:
        dispatcher, worker, step = self._dispatcher, self._worker, self._dispatcher.plant.step
        left = dispatcher.step_start(now) + step - now
        if self._checker:
            self._checker.cancel()
        if worker and dispatcher.lockstep:
            worker.wait_until_idle(60.0)  # simulated time waits for a new process
        elif worker:  # a cycle late in its step must not hold up the next
            worker.seconds_left = left + dispatcher.timing.fallback / 2
        record = dispatcher.cycle(now)
        start = worker.started_from if worker else None
        self._listen(0.0, now)  # a pause that came meanwhile counts
        if dispatcher is not self._dispatcher:  # as does a new plant file
            self._connection.wake()
            return
        sent = self._send(record)
        alarms = dispatcher.image.alarms
        if sent:
            self._asked = False
            alarms.mended("setpoints")
        elif self._persistence:
            self._persistence.save(dispatcher)
        wanted = record.setpoints and dispatcher.image.mode == "live" and self._connection.ready
        if wanted and not sent and left > step / 2:
            alarms.complain("setpoints", "were withheld: their step was over; check the host", now)
        self._report(now, always=True)
        if self._persistence:
            self._persistence.record(dispatcher, record, sent, start, self.view.status.alarms)
        for observer in self._observers:
            try:
                observer(record, sent)
            except Exception:  # looking on must not stop control
                log.exception("an observer failed")
        dispatcher.refit(now)  # only now, with the setpoints out
        if self._checker and worker and record.decision:
            self._checker.schedule(worker, record.decision.plan, left)
        self._connection.wake()  # the next step may have begun meanwhile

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
        now, reached = self._now(), set[str]()
        if now is not None and dispatcher.may_send(record, now):
            self._connection.publish("plan", plan, retain=True)
            reached = self._outputs.send(record.setpoints) if commands else reached
        if commands and not reached:  # only setpoints that went out move the plant
            supervisor.withdraw(snapshot)
        elif len(reached) < len(commands):
            dispatcher.commanded(snapshot, {name: commands[name] for name in reached})
        return bool(reached)

    def _troubles(self) -> list[str]:
        connection = self._connection
        troubles = [f"the broker denies {topic}; check its ACL" for topic in connection.refused]
        if self._worker and self._worker.trouble:
            troubles.append(self._worker.trouble)
        return troubles + (self._persistence.store.alarms if self._persistence else [])

    def _report(self, now: float, *, always: bool = False) -> None:
        """Between cycles at most a few times a second, so that junk cannot flood the log."""
        dispatcher = self._dispatcher
        self._eager = not (always or dispatcher.lockstep) and abs(now - self._reported) < SPACING
        if self._eager:
            return
        self._eager, self._reported = dispatcher.image.changes.outdated, now
        status = dispatcher.status(now, self._troubles())
        for alarm in status.alarms:
            if alarm not in self._logged:
                log.warning("%s", alarm, extra={"event": "alarm"})
        self._logged = set(status.alarms)
        news = always or (status.mode, status.alarms) != self._published
        if news and self._served:
            self._published = status.mode, status.alarms
            self._connection.publish("status", status.model_dump_json(), retain=True)
        if self._connection.trouble:  # it is in the log already, and cannot go through the broker
            alarms = [f"the broker {self._connection.trouble}", *status.alarms]
            status = status.model_copy(update={"alarms": alarms})
        overrides = dict(dispatcher.image.supervisor.overrides)
        self.view = View(dispatcher.plant, status, dispatcher.last, overrides)
