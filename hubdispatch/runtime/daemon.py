"""The daemon's loop. Each turn goes through the phases of `Phase`, in one thread."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from enum import Enum

from hubdispatch.controller.alarms import Alarm
from hubdispatch.runtime.authority import Authority
from hubdispatch.runtime.bid_service import BidService
from hubdispatch.runtime.dispatcher import SPACING, Dispatcher
from hubdispatch.runtime.event_queue import EventQueue, Reload
from hubdispatch.runtime.events import Event, NewForecast, NewOverride
from hubdispatch.runtime.messages import Control, Tick
from hubdispatch.runtime.order_desk import OrderDesk, PendingOrder
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.ports import Field, Publisher, Solver
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.sender import Sender
from hubdispatch.runtime.setpoint_outputs import SetpointOutputs
from hubdispatch.runtime.shift_service import ShiftService
from hubdispatch.runtime.status_reporter import Commanding, StatusReporter, View

log = logging.getLogger(__name__)

Observer = Callable[[CycleRecord, bool], None]  # a cycle, and whether its setpoints were confirmed

# The longest waits, in seconds.
_SAVING_ORDERS = 1.0  # of a reply for the disk
_CONNECTING = 0.5  # of a new commander's first cycle for its connection
_UNSTORED = "it is not stored yet; see the alarms"
_UNHEARD_CYCLES = 20  # that a predecessor may have numbered without the broker hearing of it


class Phase(Enum):
    """In their order. A turn in which no cycle is due has `CORRECT` in place of `DECIDE`."""

    FOLLOW = "following who commands"
    READ = "reading events"
    SAVE = "saving what they changed"
    DECIDE = "deciding the step"
    CORRECT = "correcting the setpoints"
    WRITE = "sending or withdrawing setpoints"
    REPORT = "reporting its status"
    RECORD = "recording the cycle"
    BACKGROUND = "starting background work"


class Daemon:
    """Owns all state. Other threads use only `events`, `view`, its `is_` flags and `close`."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        events: EventQueue,
        field: Field,
        publisher: Publisher,
        authority: Authority,
        persistence: StatePersistence,
        solver: Solver | None = None,
        shifts: ShiftService | None = None,
        bids: BidService | None = None,
        patience: float = 0.25,
    ) -> None:
        """`patience` is the longest that the loop stands still for the plan, or for receipts."""
        self._dispatcher, self.events, self._clock = dispatcher, events, dispatcher.clock
        self._publisher, self._authority, self._persistence = publisher, authority, persistence
        self._solver, self._shifts, self._bids = solver or Solver(), shifts, bids
        self._outputs, self._orders = SetpointOutputs(field, authority), OrderDesk(publisher)
        self._sender = Sender(self._outputs, publisher, persistence, events, patience)
        self._status = StatusReporter(publisher, dispatcher, self._clock.now() or time.time())
        self.observers: list[Observer] = []
        self.correction_observers: list[Observer] = []  # of those between two cycles
        self._phase = Phase.FOLLOW
        self._tenure = 0  # the one that this loop has taken note of
        self._connection = 0  # the number of the one that the last cycle was for
        self._session = 0  # in which the orders were heard that wait for a takeover
        self._unrecorded: tuple[CycleRecord, bytes | None] | None = None  # and its warm start
        self._took_over = self._turned = authority.monotonic()
        self._reported = -math.inf
        self._unconfirmed: tuple[str, ...] = ()  # of the last record's setpoints
        self._tick_pending = self._owes_cycle = self._orders_unsaved = False
        self._postponed = False  # a cycle or a status waits for `SPACING` to pass
        self._closed = False
        dispatcher.image.in_command = False

    @property
    def view(self) -> View:
        return self._status.view

    @property
    def is_responsive(self) -> bool:
        """False once the loop has stood still for longer than any cycle may take."""
        longest = self._clock.real_seconds(2 * self._dispatcher.timing.patience + 15)
        return self._authority.monotonic() - self._turned < longest

    @property
    def is_deciding(self) -> bool:
        """Whether setpoints are being worked out or sent."""
        return self._phase in (Phase.DECIDE, Phase.CORRECT, Phase.WRITE)

    def open(self) -> None:
        self._turned = self._authority.monotonic()
        self._outputs.connect(self._dispatcher.image.setup)
        self._authority.open(self._outputs, self.events.wake, lambda: self.is_responsive)
        self._publisher.open()

    def run(self) -> None:
        """Works until it is closed."""
        self.open()
        threading.Thread(target=self._authority.run, name="authority", daemon=True).start()
        with self._clock.ticking(self._dispatcher.plant.step, self.events.wake):
            while not self._closed:
                try:  # a clock that is set back silences its ticks, so the wait is limited too
                    left = self._seconds_left(now := self._clock.now() or 0)
                    book = self._dispatcher.image.supervisor.book
                    left = min(left, self._clock.real_seconds(book.seconds_left(now)))
                    if corrections := self._dispatcher.corrections:
                        left = min(left, self._clock.real_seconds(corrections.seconds_left(now)))
                    self.turn(wait=min(left, SPACING if self._postponed else 1.0))
                except Exception:  # if it keeps happening, the watchdog ends the daemon
                    log.exception("the daemon's loop failed in %s", self._phase.value)
                    time.sleep(SPACING)

    def close(self) -> None:
        self._authority.hand_over()
        self._closed, was_in_force = True, self._outputs.valid_until is not None
        self._outputs.close()
        if was_in_force and self._outputs.valid_until is None:
            self._persistence.save_withdrawal(self._dispatcher)
            self._authority.note_withdrawal()
        self._publisher.close()
        self._persistence.save_history(self._dispatcher)
        self._authority.close()
        self.events.wake()
        self._solver.close()

    def turn(self, wait: float) -> None:
        """Takes in what arrives within `wait` seconds, and runs a cycle if one is due."""
        is_starting = not (self._publisher.ready or self._authority.is_standby)
        if is_starting or self._unrecorded or self._orders.obeyed:  # no event says when that ends
            wait = min(wait, 0.1)
        self.events.wait(wait)
        self._follow()
        now = self._read(self._clock.now())
        if (gap := self._solver.poll()) is not None:
            self._dispatcher.note_gap(gap)
            self._status.outdate()
        ready, connections = self._publisher.ready, self._publisher.connections
        if ready and self._connection != connections:
            # The broker may have lost what it held, and the plant its setpoints.
            self._connection = connections
            self._owes_cycle |= self._clock.may_replan
            self._status.outdate()
        if now is None:
            self._save(time.time())
            self._report(time.time())
        else:
            self._act(now, ready)
        self._turned = self._authority.monotonic()

    def _act(self, now: float, ready: bool) -> None:
        dispatcher, authority = self._dispatcher, self._authority
        is_connected = ready or authority.monotonic() - self._took_over > _CONNECTING
        acting = is_connected if self._tenure else authority.is_standby
        was_pending, self._tick_pending = self._tick_pending, self._tick_pending and not acting
        due = self._owes_cycle or dispatcher.is_due(now)
        self._save(now)
        self._phase = Phase.WRITE
        if self._sender.delivery and not (acting and due):
            self._sender.delivery.advance(now)
        # Setpoints that are about to be replaced are not withdrawn first, which could stop a unit.
        if dispatcher.image.mode != "live" or (acting and not due):
            self._expire(now)
        if acting and due:
            self._cycle(now)
            return
        is_corrected = acting and self._correct(now)
        # A tick that comes again means that its answer was lost.
        is_owed = (
            acting
            and not is_corrected
            and (was_pending or dispatcher.last is self._sender.uncommitted)
        )
        if is_owed and dispatcher.last:
            self._write(dispatcher.last)
        self._conclude(now)
        self._phase = Phase.BACKGROUND
        if self._shifts:
            self._shifts.poll(dispatcher, now)
        if self._bids:
            self._bids.update(dispatcher)

    def _correct(self, now: float, *, is_replanning: bool = False) -> bool:
        """Sends a correction if one is due. A slow link first gets its time for the last."""
        self._phase, dispatcher, delivery = Phase.CORRECT, self._dispatcher, self._sender.delivery
        is_busy = delivery and delivery.is_under_way and not delivery.is_overdue(now)
        if is_busy and not self._clock.may_jump:
            return False
        if (proposal := dispatcher.propose(now, is_replanning=is_replanning)) is None:
            return False
        self._end_delivery()
        record = dispatcher.corrected(proposal)
        self._unrecorded = record, None
        self._write(record)
        return True

    def _while_solving(self) -> None:
        """The limits are held also while the solver's process works."""
        now = self._read(self._clock.now(), is_solving=True)
        if now is not None and self._tenure and self._tenure == self._authority.tenure:
            if self._sender.delivery:
                self._sender.delivery.advance(now)
            self._correct(now, is_replanning=True)
        self._phase = Phase.DECIDE

    def _seconds_left(self, now: float) -> float:
        """On the host, until the step ends."""
        dispatcher = self._dispatcher
        return self._clock.real_seconds(dispatcher.step_start(now) + dispatcher.plant.step - now)

    def _follow(self) -> None:
        """Takes in what other daemons have shared, and begins or ceases to command."""
        self._phase, authority, dispatcher = Phase.FOLLOW, self._authority, self._dispatcher
        tenure = authority.tenure  # first, so that all of a predecessor's state is there to take
        if tenure != self._tenure:
            self._end_delivery()
            self._orders.step_down()
            self._tenure, dispatcher.image.in_command = 0, False
        self._persistence.follow(dispatcher)
        if self._session != authority.session:
            if self._session:
                self._orders.forget_heard()
            self._session = authority.session
        refusal = None
        if authority.is_standby:
            if not (tenure or authority.may_send()) and authority.is_relieved:
                self._outputs.hand_on()
            commander = f"; give it to {name}" if (name := authority.commander) else ""
            refusal = f"this daemon does not command the plant{commander}"
        for taken in self._orders.review(dispatcher.image.taken, authority.monotonic(), refusal):
            dispatcher.image.mirror(taken.event)
        if tenure != self._tenure:
            self._take_over(tenure)
        self._obey_orders()

    def _take_over(self, tenure: int) -> None:
        dispatcher, image = self._dispatcher, self._dispatcher.image
        self._tenure, self._took_over = tenure, self._authority.monotonic()
        image.in_command = image.changes.state = True
        self._owes_cycle = dispatcher.last is not None
        if self._authority.sequence:
            dispatcher.continue_after(self._authority.sequence + _UNHEARD_CYCLES)
        self._outputs.valid_until = None if image.is_shadow else self._persistence.valid_until
        self._persistence.take_over(dispatcher, tenure)

    def _read(self, now: float | None, *, is_solving: bool = False) -> float | None:
        """Takes in events, for at most half the fallback's time, and gives the time after them."""
        self._phase, dispatcher = Phase.READ, self._dispatcher
        seconds = self._clock.real_seconds(dispatcher.timing.fallback / 2)
        least = 2 * len(dispatcher.plant.components)
        for event, answer in self.events.take(seconds, least, reloads=not is_solving):
            if isinstance(event, Control | NewOverride):
                self._orders.keep(PendingOrder(event, answer, self._authority.monotonic()))
                if not self._obey_orders(now):
                    self.events.wake()  # for its refusal
                continue
            problems = self._reload(event) if isinstance(event, Reload) else self._take(event, now)
            if self._dispatcher.image.changes.contracts:
                is_awaited = isinstance(event, NewForecast) and answer is not None
                problems += self._save_contracts(is_awaited=is_awaited)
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

    def _save_contracts(self, *, is_awaited: bool) -> list[str]:
        """At once, also during a solve. A sender who waits is answered only after that."""
        changes, wait = self._dispatcher.image.changes, self._saving_seconds() * is_awaited
        names, changes.contracts = changes.contracts, set()
        is_stored = self._persistence.save_forecasts(self._dispatcher, names, wait)
        return [_UNSTORED] if is_awaited and not is_stored else []

    def _saving_seconds(self) -> float:
        return min(_SAVING_ORDERS, self._clock.real_seconds(self._dispatcher.plant.step / 8))

    def _obey_orders(self, now: float | None = None) -> bool:
        """False if they must wait. After a freeze, another daemon may have taken later ones."""
        authority = self._authority
        if not (self._tenure and self._tenure == authority.tenure and authority.may_send()):
            return False
        for pending in self._orders.release():
            self._obey(pending, now or self._clock.now())
        return True

    def _obey(self, pending: PendingOrder, now: float | None) -> None:
        image = self._dispatcher.image
        if pending.answer is None:
            image.taken = {**image.taken, pending.topic: pending.digest}
        elif not pending.answer.set_running_or_notify_cancel():
            return  # its sender has given up
        pending.problems = tuple(self._take(pending.event, now))
        self._orders.obeyed.append(pending)
        self._orders_unsaved = True

    def _reload(self, reload: Reload) -> list[str]:
        self._end_delivery()
        reload.dispatcher.take_over(self._dispatcher)
        self._solver.close()
        self._dispatcher, self._solver = reload.dispatcher, reload.solver
        self._persistence.plant = reload.recorded
        self._outputs.connect(reload.dispatcher.image.setup)
        log.info("the plant file was reloaded", extra={"event": "reload"})
        return []

    def _save(self, now: float) -> None:
        """Stores what events have changed, and only then answers the orders among them."""
        self._phase, dispatcher, persistence = Phase.SAVE, self._dispatcher, self._persistence
        changes = dispatcher.image.changes
        persistence.save_forecasts(dispatcher, changes.forecasts)
        if self._orders_unsaved:
            is_shared = persistence.save(dispatcher, self._saving_seconds())
            self._orders_unsaved = bool(self._tenure) and not is_shared
        elif changes.state:
            persistence.save(dispatcher)
        changes.state, changes.forecasts = False, set()
        if self._orders.obeyed and not self._orders_unsaved:
            self._status.show_overrides(dispatcher, now)
            warning = None if persistence.is_stored else _UNSTORED
            self._orders.answer(self.view.outcome_of, warning, self._authority.monotonic())

    def _cycle(self, now: float) -> None:
        self._end_delivery()
        self._phase, dispatcher, left = Phase.DECIDE, self._dispatcher, self._seconds_left(now)
        self._owes_cycle = False
        # A cycle late in its step must not hold up the next.
        self._solver.before_cycle(left + dispatcher.timing.fallback / 2)
        has_time = dispatcher.corrections and not self._clock.may_jump
        with self._solver.meanwhile(self._while_solving if has_time else None):
            record = dispatcher.cycle(now)
        self._end_delivery()
        self._read(self._clock.now())  # a pause that came meanwhile counts
        if dispatcher is self._dispatcher:  # as does a new plant file
            self._unrecorded = record, self._solver.warm_start()
            self._write(record)
            self._expire(now)
            self._status.outdate()
            self._conclude(now, at_once=True)
            self._phase = Phase.BACKGROUND  # only now, with the setpoints out
            dispatcher.start_background_jobs(now)
            if self._shifts:
                self._shifts.update(dispatcher, now)
            if self._bids:
                self._bids.update(dispatcher)
            if record.decision:
                self._solver.after_cycle(record.decision.plan, left)
        self.events.wake()  # the next step may have begun meanwhile

    def _write(self, record: CycleRecord) -> None:
        self._phase = Phase.WRITE
        if self._sender.write(record, self._dispatcher, self._tenure):
            self._tick_pending = False

    def _expire(self, now: float) -> None:
        image, outputs = self._dispatcher.image, self._outputs
        if not self._tenure or image.is_shadow:
            return
        outputs.expire(now, commanding=image.mode == "live")
        if outputs.valid_until is None and self._persistence.valid_until is not None:
            self._persistence.valid_until, image.changes.state = None, True
            self.events.wake()

    def _conclude(self, now: float, *, at_once: bool = False) -> None:
        """Reports, and records the last cycle once it is known what has become of its setpoints."""
        delivery = self._sender.delivery
        is_known = not delivery or not delivery.is_under_way or delivery.is_overdue(now)
        if delivery and is_known:
            delivery.conclude()
        self._report(now, at_once=at_once)
        if is_known:
            self._record()
        if delivery and delivery.is_over:
            self._sender.delivery = None

    def _end_delivery(self) -> None:
        if self._sender.delivery:
            self._sender.delivery.conclude()
        self._record()
        self._sender.delivery = None

    def _record(self) -> None:
        if self._unrecorded is None:
            return
        self._phase, (record, start), self._unrecorded = Phase.RECORD, self._unrecorded, None
        record = replace(record, measured=self._dispatcher.image.supervisor.mean_readings())
        delivery, alarms = self._sender.delivery, self.view.status.alarms
        sent, confirmed = (delivery.is_sent, delivery.confirmed) if delivery else (False, [])
        is_meant = bool(self._tenure) and self._dispatcher.image.mode == "live"
        self._unconfirmed = tuple(sorted(record.setpoints.keys() - confirmed)) if is_meant else ()
        self._persistence.record(self._dispatcher, record, sent, start, alarms, confirmed)
        for observer in self.correction_observers if record.tracked else self.observers:
            try:
                observer(record, sent)
            except Exception:  # an observer must not stop control
                log.exception("an observer failed")

    def _report(self, now: float, *, at_once: bool = False) -> None:
        """Between cycles at most a few times a second, so that junk cannot flood the log."""
        self._phase, dispatcher, authority = Phase.REPORT, self._dispatcher, self._authority
        # A clock that stands still would postpone it for ever.
        self._postponed = not at_once and 0 < abs(now - self._reported) < SPACING
        if self._postponed:
            return
        self._postponed, self._reported = dispatcher.image.changes.outdated, now
        troubles = [*self._publisher.alarms(), *authority.alarms(), *self._outputs.alarms()]
        troubles += [Alarm("solver_failed", text) for text in self._solver.alarms()]
        troubles += self._bids.alarms(dispatcher, now) if self._bids else ()
        for text in store.alarms if (store := self._persistence.store) else ():
            troubles.append(Alarm("storage_failed", text, source=text.partition(" (")[0]))
        standby = not self._tenure and (authority.is_standby or authority.lease is not None)
        commanding = Commanding(
            authority.commander if standby else None,
            authority.standbys,
            authority.lease is not None,
            authority.needs_broker,
            self._unconfirmed,
        )
        self._status.report(dispatcher, now, troubles, commanding, standby=standby)
