"""A `FieldLink` to a device. It keeps its registers by the real link's own bookkeeping."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from benchmarks.four_rules.scheduler import Event
from hubdispatch.adapters.field.devices.outputs import Outputs
from hubdispatch.adapters.field.modbus.registers import to_registers
from hubdispatch.adapters.field.signals import DeviceSetup
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.ports import Receipt

if TYPE_CHECKING:
    from benchmarks.four_rules.process import Process

_POLL = 0.5  # seconds


class DeviceLink:
    def __init__(self, process: "Process", setup: DeviceSetup) -> None:
        self._process, self._setup, self._link = process, setup, process.host.device
        self._scheduler = scheduler = process.site.scheduler
        self._outputs = Outputs(
            setup, lambda _, signal, raw: to_registers(raw, signal, setup.device)
        )
        self._news, self._ended = Event(scheduler), Event(scheduler)
        self._withdrawing = self._closing = False
        scheduler.spawn(self._run, process)

    def send(self, setpoints: Mapping[str, Setpoint]) -> Mapping[str, Receipt]:
        if setpoints is not self._outputs.setpoints:
            self._withdrawing = False
            self._process.site.judge.note_command(self._process, setpoints["heater"])
            self._outputs.command(setpoints)
            self._news.set()
        return self._outputs.receipts()

    def withdraw(self) -> bool:
        if not self._withdrawing:
            self._withdrawing = True
            self._outputs.withdraw()
            self._news.set()
        return self._outputs.is_withdrawn

    def abandon(self) -> None:
        self._withdrawing = False
        self._outputs.abandon()

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self._ended.wait(2.0)

    def _run(self) -> None:
        while not self._closing:
            self._news.clear()
            before = self._outputs.receipts(), self._outputs.is_withdrawn
            self._serve()
            if before != (self._outputs.receipts(), self._outputs.is_withdrawn):
                self._setup.wake()
            self._news.wait(_POLL)
        self._serve()
        self._ended.set()

    def _serve(self) -> None:
        outputs, process = self._outputs, self._process
        if outputs.valid_until is not None and process.host.time() >= outputs.valid_until:
            outputs.expire()
        if not self._link.is_up:
            outputs.forget_written()
            outputs.miss_all()
            return
        outputs.begin_request()
        for output in outputs:
            if output.wanted in (None, output.held) or (self._closing and output.in_force):
                continue
            if not self._setup.may_send():
                output.miss(may_take_effect=False)
                continue
            setpoint = outputs.setpoints[output.name.owner] if output.in_force else None
            (value,) = output.begin_write()
            process.site.judge.note_write(process, output.signal.address, value, setpoint)
            self._scheduler.sleep(self._link.latency)
            output.acknowledge()
            output.compare([value])
        outputs.note_answer()
