"""One device, served by a thread of its own so that a silent one delays nothing else."""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from hubdispatch.adapters.field.modbus.alarms import DeviceAlarms
from hubdispatch.adapters.field.modbus.connection import Connection, RequestError
from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.modbus.outputs import Outputs, Words
from hubdispatch.adapters.field.modbus.registers import from_registers
from hubdispatch.adapters.field.modbus.requests import (
    Heartbeat,
    ReadBack,
    ReadInput,
    Request,
    Write,
    direction_of,
)
from hubdispatch.adapters.field.modbus.schedule import Schedule
from hubdispatch.adapters.field.raw_values import inbound_value
from hubdispatch.adapters.field.signals import DeviceSetup, Submit
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.ports import Receipt

log = logging.getLogger(__name__)

_LONGEST_CLOSE = 5.0  # seconds


class ModbusLink:
    """The thread makes one request at a time, and chooses each from the newest setpoints.

    All state is under one lock, which is never held while the device is awaited.
    """

    def __init__(
        self,
        setup: DeviceSetup[ModbusDevice, RegisterSignal],
        submit: Submit,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._setup, self._submit, self._clock = setup, submit, clock
        self._connection = Connection(setup.device)
        self._outputs = Outputs(setup.outputs, setup.device)
        self._schedule = Schedule(setup, self._outputs, time.monotonic())
        self._health = self._schedule.health
        self._alarms = DeviceAlarms(setup.name, setup.device, submit)
        self._beat = 0
        self._withdrawing = self._closing = self._closed = False
        self._announced: tuple[Mapping[str, Receipt], bool] = {}, False
        self._lock = threading.RLock()
        self._news = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"modbus {setup.name}", daemon=True)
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

    def _run(self) -> None:
        while not self._closing:
            try:
                pause = self._take_turn()
            except Exception:  # without the thread, not even `on_expiry` would be written
                log.exception("the Modbus device %s failed", self._setup.name)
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
        self._alarms.update(self._schedule)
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

    def _connect_only(self) -> None:
        """With nothing to ask, a wrong `host` or `port` still gets its alarm."""
        self._connection.close_if_broken()
        try:
            self._connection.open()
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
        began, found, error = time.monotonic(), [], None
        try:
            self._connection.open()
            began = time.monotonic()
            if direction_of(request) == "write":
                if not self._write(request):
                    return False
            elif (words := self._read(request)) is None:
                return False
            else:
                found = words
        except RequestError as failure:
            error = failure
        with self._lock:
            self._record(request, found, error, began)
        return error is None

    def _read(self, request: Request) -> Words | None:
        with self._lock:
            if self._closing:
                return None
            self._begin(request)
        return self._connection.read(request.signal)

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
            if self._closed or (words := self._words_for(request)) is None:
                return False
            self._begin(request)
        self._connection.write(request.signal, words)
        return True

    def _words_for(self, request: Request) -> Words | None:
        if isinstance(request, Write):
            return request.output.begin_write()
        if not (isinstance(request, Heartbeat) and self._outputs.allows_heartbeat):
            return None
        self._beat = self._beat % 32767 + 1  # fits a signed register too, and is never 0
        return [self._beat]

    def _begin(self, request: Request) -> None:
        self._schedule.begin(request)
        self._outputs.begin_request()

    def _record(
        self, request: Request, found: Words, error: RequestError | None, began: float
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

    def _take_input(self, request: ReadInput, found: Words) -> None:
        name, signal = request.name, request.signal
        try:
            value = inbound_value(name, signal, from_registers(found, signal, self._setup.device))
        except ValueError as error:
            request.unusable = str(error)
            return
        request.unusable = None
        if not self._closed:
            self._submit(Sample(name, value, int(self._clock())))
