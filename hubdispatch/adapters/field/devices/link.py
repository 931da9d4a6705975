"""One device, served by a thread of its own so that a silent one delays nothing else."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from hubdispatch.adapters.field.devices.alarms import DeviceAlarms
from hubdispatch.adapters.field.devices.connection import Connection, Packed, RequestError
from hubdispatch.adapters.field.devices.inputs import Inputs
from hubdispatch.adapters.field.devices.outputs import Outputs
from hubdispatch.adapters.field.devices.requests import (
    Probe,
    ReadBack,
    ReadInput,
    Request,
    Write,
)
from hubdispatch.adapters.field.devices.schedule import Schedule
from hubdispatch.adapters.field.signals import DeviceSetup, Submit
from hubdispatch.runtime.events import Event
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.ports import Receipt

log = logging.getLogger(__name__)

_LONGEST_CLOSE = 5.0  # seconds


class DeviceLink:
    """The thread makes one request at a time, and chooses each from the newest setpoints.

    All state is under one lock, which is never held while the device is awaited.
    """

    def __init__(
        self,
        setup: DeviceSetup[Any, Any],
        connection: Connection[Any],
        submit: Submit,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._setup, self._submit, self._clock = setup, submit, clock
        self._connection, self._title = connection, f"{connection.section}/{setup.name}"
        self._withdrawing = self._closing = self._closed = False
        self._announced: tuple[Mapping[str, Receipt], bool] = {}, False
        self._lock = threading.RLock()
        self._news = threading.Event()
        self._inputs = Inputs(setup.inputs, self._submit_if_open, clock, self._lock, self._announce)
        self._outputs = Outputs(setup, connection.pack)
        only_observes = any(name.is_output for name in setup.inputs)
        self._schedule = Schedule(
            setup,
            self._outputs,
            time.monotonic(),
            polls_inputs=not connection.subscribe(self._inputs),
            beats=connection.has_heartbeat and not only_observes,
        )
        self._health = self._schedule.health
        self._alarms = DeviceAlarms(setup, connection, submit)
        self._thread = threading.Thread(target=self._run, name=self._title, daemon=True)
        self._thread.start()

    def send(self, setpoints: Mapping[str, Setpoint]) -> Mapping[str, Receipt]:
        with self._lock:
            if setpoints is not self._outputs.setpoints:
                self._withdrawing = False
                self._outputs.command(setpoints)
                self._note_change()
            return self._outputs.receipts()

    def withdraw(self) -> bool:
        with self._lock:
            if not self._withdrawing:
                self._withdrawing = True
                self._outputs.withdraw()
                self._note_change()
            return self._outputs.is_withdrawn

    def abandon(self) -> None:
        with self._lock:
            self._withdrawing = False
            self._outputs.abandon()
            self._note_change()

    def close(self) -> None:
        """Waits a bounded time for `on_expiry` to be written. No write begins after that."""
        with self._lock:
            self._closing = True
        self._news.set()
        requests = len(self._setup.outputs) + 1  # one may be under way
        self._thread.join(min(self._setup.device.timeout * requests + 1, _LONGEST_CLOSE))
        with self._lock:
            self._closed = True
            self._alarms.clear()

    def _submit_if_open(self, event: Event) -> None:
        if not self._closed:
            self._submit(event)

    def _note_change(self) -> None:
        self._schedule.renew(time.monotonic())
        self._expire_if_due()
        self._announced = self._answers()  # the caller gets these itself
        self._news.set()

    def _answers(self) -> tuple[Mapping[str, Receipt], bool]:
        return self._outputs.receipts(), self._withdrawing and self._outputs.is_withdrawn

    def _expire_if_due(self) -> None:
        until = self._outputs.valid_until
        if until is not None and self._clock() >= until:
            self._outputs.expire()
            self._schedule.renew(time.monotonic())
        if not self._health.slowness:  # a slow device is always behind, and has its alarm
            self._outputs.forget_expired(self._clock())

    def _run(self) -> None:
        while not self._closing:
            try:
                pause = self._take_turn()
            except Exception:  # without the thread, not even `on_expiry` would be written
                log.exception("the device %s failed", self._title)
                pause = self._schedule.poll
            self._news.wait(pause)
            self._news.clear()
        self._finish_withdrawal()
        self._connection.close()

    def _take_turn(self) -> float:
        """Makes the next request, if one is due. Gives the seconds to wait."""
        with self._lock:
            self._expire_if_due()
            turn, until = self._schedule.next(time.monotonic()), self._outputs.valid_until
            self._announce()
        if isinstance(turn, Request):
            self._attempt(turn)
            return 0.0
        pause = self._schedule.poll
        if turn is None:
            self._connect_only()
        else:
            pause = min(pause, turn - time.monotonic())
        return pause if until is None else min(pause, until - self._clock())

    def _announce(self) -> None:
        if self._closed:  # the alarms may be a successor's by now
            return
        self._alarms.update(self._schedule, self._inputs.problems)
        if (answers := self._answers()) != self._announced:
            self._announced = answers
            self._setup.wake()

    def _finish_withdrawal(self) -> None:
        with self._lock:
            self._expire_if_due()
            writes = [w for w in self._schedule.needed_writes() if not w.output.in_force]
        writes.sort(key=lambda write: write.is_unanswered)
        for _ in range(2):  # the first may only find out that the connection is gone
            writes = [write for write in writes if not self._closed and not self._attempt(write)]

    def _open(self) -> None:
        if self._connection.open():
            with self._lock:
                self._outputs.repack()
                self._schedule.renew(time.monotonic())

    def _connect_only(self) -> None:
        """With nothing to ask, a wrong address still gets its alarm."""
        self._connection.close_if_broken()
        try:
            self._open()
            outage = None
        except RequestError as error:
            outage = error
        with self._lock:
            self._health.outage = outage
            self._announce()

    def _attempt(self, request: Request) -> bool:
        """True if the request was made, and has succeeded."""
        age = self._connection.close_if_broken()
        with self._lock:
            if age is not None and self._health.note_close(age):
                self._outputs.forget_written()
        began, found, error = time.monotonic(), None, None
        try:
            self._open()
            began = time.monotonic()
            if isinstance(request, ReadInput | ReadBack | Probe):
                if not self._begin_read(request):
                    return False
                point = request if isinstance(request, ReadInput) else request.output
                found = self._connection.read(point.signal)
            elif not self._write(request):
                return False
        except RequestError as failure:
            error = failure
        with self._lock:
            self._record(request, found, error, began)
        return error is None

    def _begin_read(self, request: Request) -> bool:
        with self._lock:
            if not self._closing:
                self._begin(request)
            return not self._closing

    def _write(self, request: Request) -> bool:
        """The value is chosen only now, since connecting can take long."""
        allowed = self._setup.may_send()
        with self._lock:
            self._expire_if_due()
            if not allowed:
                self._schedule.withhold(time.monotonic())
                for write in self._schedule.needed_writes():
                    write.output.miss(may_take_effect=False)
                return False
            if self._closed:
                return False
            if isinstance(request, Write):
                if (value := request.output.begin_write()) is None:
                    return False
                send = partial(self._connection.write, request.output.signal, value)
            elif self._outputs.allows_heartbeat:
                send = partial(self._connection.beat)
            else:
                return False
            self._begin(request)
        send()
        return True

    def _begin(self, request: Request) -> None:
        self._schedule.begin(request)
        self._outputs.begin_request()

    def _record(
        self, request: Request, found: Packed, error: RequestError | None, began: float
    ) -> None:
        now, was_unanswered = time.monotonic(), request.is_unanswered
        may_have_rebooted = self._health.note(request, error, began, now)
        if isinstance(request, Write):
            if error:
                request.output.fail_write(may_take_effect=error.may_take_effect)
                # A connection that broke while idle shows only now, so try again at once.
                request.is_new |= error.kind == "dropped" and not was_unanswered
            else:
                request.output.acknowledge()
        elif isinstance(request, ReadBack) and not error:
            may_have_rebooted |= request.output.compare(found)
        elif isinstance(request, ReadInput) and not error:
            self._take_input(request, found)
        for back in self._schedule.read_backs:
            output = back.output
            if (back.error or (back is request and error)) and output.awaits_read_back:
                output.miss(may_take_effect=True)
        if may_have_rebooted:
            self._outputs.forget_written()
        if self._health.outage:
            self._outputs.miss_all()
        elif error is None or error.kind == "refused":
            self._outputs.note_answer()
        self._schedule.end(request, now, unanswered_again=was_unanswered and request.is_unanswered)

    def _take_input(self, request: ReadInput, found: Packed) -> None:
        try:
            self._inputs.take(request.name, self._connection.unpack(request.signal, found))
        except ValueError as error:
            self._inputs.refuse(request.name, str(error))
