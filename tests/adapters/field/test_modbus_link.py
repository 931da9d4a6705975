"""A Modbus link against a device that is slow, reboots, refuses or keeps silent."""

import threading
from itertools import count

import pytest

from hubdispatch.adapters.field.devices.link import DeviceLink
from hubdispatch.adapters.field.modbus.connection import ModbusConnection
from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.raw_values import outbound_value
from hubdispatch.adapters.field.signals import DeviceSetup
from hubdispatch.runtime.events import Sample, SetAlarm
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName
from tests.modbus_device import ScriptedDevice
from tests.waiting import wait_for

BEAT, EXPIRY = 0, 999
A, B, C = 1, 2, 3  # the outputs of the components a, b and c
X, Y, Z = 11, 12, 13  # inputs
OWNERS = dict(zip(range(1, 6), "abcde", strict=True)) | {X: "x", Y: "y", Z: "z"}


class Rig:
    """A link, and the daemon's side of it."""

    def __init__(self, device, outputs=(A,), inputs=(), read_back=True, **keys):
        def signals(pattern, addresses, **more):
            return {
                SignalName.parse(pattern.format(OWNERS[address])): RegisterSignal(
                    device="plc", address=address, **more
                )
                for address in addresses
            }

        self.device, self.now, self.allowed, self.wakes, self.events = device, 0, True, 0, []
        keys = {"poll": 0.02, "timeout": 20} | keys  # a plant file has whole seconds only
        setup = DeviceSetup(
            "plc",
            ModbusDevice(host="127.0.0.1", port=device.port).model_copy(update=keys),
            signals("telemetry/{}/power", inputs),
            signals("setpoint/{}/power", outputs, on_expiry=EXPIRY, read_back=read_back),
            step=1,
            encode=outbound_value,
            may_send=lambda: self.allowed,
            wake=self._wake,
        )
        self.link = DeviceLink(
            setup, ModbusConnection(setup.device), self.events.append, lambda: self.now
        )

    def _wake(self):
        self.wakes += 1

    def send(self, lasting=9, **powers):
        times = {"time": int(self.now), "valid_until": int(self.now) + lasting}
        self.setpoints = {
            name: Setpoint(power=power, sequence=1, source="plan", **times)
            for name, power in powers.items()
        }
        return self.link.send(self.setpoints)

    def expect(self, **receipts):
        wait_for(lambda: self.link.send(self.setpoints) == receipts)

    def confirm(self, **powers):
        self.send(**powers)
        self.expect(**dict.fromkeys(powers, "confirmed"))

    def alarms(self, code):
        """The standing ones, as their sentences and components."""
        last = {e.source: e for e in self.events[:] if isinstance(e, SetAlarm) and e.code == code}
        return {f"{e.source} {e.text}": e.component for e in last.values() if e.text}

    def alarm(self, code):
        (sentence,) = wait_for(lambda: self.alarms(code))
        return sentence

    def samples(self, owner):
        return [e.value for e in self.events[:] if isinstance(e, Sample) and e.name.owner == owner]

    def let_pass(self, address, kind="read", times=5):
        before = self.device.asked(address, kind)
        wait_for(lambda: self.device.asked(address, kind) >= before + times)


@pytest.fixture
def device():
    with ScriptedDevice() as device:
        yield device


@pytest.fixture
def rig(device):
    made = []

    def make(*arguments, **keys):
        made.append(Rig(device, *arguments, **keys))
        return made[-1]

    yield make
    device.stop()
    for each in made:
        each.link.close()


def hold_next(device, kind=None):
    """Keeps the device's next request waiting. Gives the events of its arrival and release."""
    arrived, release = threading.Event(), threading.Event()

    def hold(exchange):
        if kind in (None, exchange.kind) and not arrived.is_set():
            arrived.set()
            release.wait(30)

    device.on_request = hold
    return arrived, release


def test_a_setpoint_is_pending_until_it_is_read_back(device, rig):
    arrived, release = hold_next(device, "read")
    plc = rig()
    assert plc.send(a=5, elsewhere=1) == {"a": "pending"}
    wait_for(arrived.is_set)
    assert (device.holding[A], plc.link.send(plc.setpoints), plc.wakes) == (5, {"a": "pending"}, 0)
    release.set()
    wait_for(lambda: plc.wakes)
    assert plc.link.send(plc.setpoints) == {"a": "confirmed"}


@pytest.mark.parametrize("read_back", [True, False])
def test_an_unchanged_setpoint_is_confirmed_by_an_answer_and_not_written(device, rig, read_back):
    plc = rig(read_back=read_back, poll=60)
    plc.confirm(a=5)
    assert plc.send(a=5) == {"a": "pending"}
    plc.expect(a="confirmed")
    assert device.written(A) == [5]
    device.stop()
    plc.send(a=5)
    plc.expect(a="failed")


@pytest.mark.parametrize(
    ("key", "fault", "receipt", "named"),
    [
        (B, 2, "failed", "the device refuses with code 2 (illegal address)"),
        (B, 4, "failed", "code 4 (device failure)"),
        (B, 10, "failed", "code 10 (gateway path unavailable)"),
        (B, 11, "unconfirmed", "code 11 (gateway target failed to respond)"),
        (B, "silent", "unconfirmed", "no answer in 0.3 s"),
        (B, "drop", "unconfirmed", "closes the connection"),
        (B, "ignore", "failed", "wrote [6] but read back [0]"),
        (("read", B), 2, "unconfirmed", "cannot be read back"),
    ],
)
def test_an_output_fails_alone_until_a_retry_succeeds(device, rig, key, fault, receipt, named):
    device.faults[key] = fault
    plc = rig((A, B, C), timeout=0.3)
    plc.send(a=5, b=6, c=7)
    plc.expect(a="confirmed", b=receipt, c="confirmed")
    sentence = plc.alarm("signal_failed")
    assert sentence.startswith("modbus/plc setpoint/b/power: ") and named in sentence
    assert (plc.alarms("signal_failed")[sentence], plc.alarms("device_unreachable")) == ("b", {})
    device.faults.clear()
    plc.expect(a="confirmed", b="confirmed", c="confirmed")
    wait_for(lambda: not plc.alarms("signal_failed"))


def test_the_heartbeat_vouches_only_for_valid_setpoints_that_were_written(device, rig):
    def beats():
        plc.let_pass(X, times=2)
        before = device.holding.get(BEAT)
        plc.let_pass(X)
        return device.holding.get(BEAT) != before

    plc = rig(inputs=[X], heartbeat=BEAT)
    assert (beats(), device.writes) == (False, [])  # as in shadow: not even `on_expiry`
    plc.confirm(a=5)
    assert beats() and device.writes[0].address == A
    assert plc.send(a=40_000) == {"a": "failed"}
    assert "does not fit int16" in plc.alarm("signal_failed")
    assert (beats(), device.holding[A]) == (False, EXPIRY)
    device.faults[A] = 3
    plc.send(a=6)
    assert not beats()
    device.faults.clear()
    plc.expect(a="confirmed")
    plc.now = 9
    wait_for(lambda: device.holding[A] == EXPIRY)
    assert not beats()


def test_no_heartbeat_vouches_for_a_value_that_expired_before_it_was_replaced(device, rig):
    plc = rig((A, B), [X], heartbeat=BEAT)
    plc.confirm(a=5, b=6)
    plc.allowed = False  # as in a freeze, after which the heartbeat is overdue
    plc.let_pass(X)
    plc.now, before = 8, len(device.writes)
    plc.send(a=7, b=8)
    plc.now, plc.allowed = 10, True
    wait_for(lambda: len(device.writes) >= before + 3)
    assert [write.address for write in device.writes[before : before + 3]] == [A, B, BEAT]


def test_a_slow_device_gets_the_newest_setpoints_and_nothing_starves(device, rig):
    plc, powers = rig(range(1, 6), [X, Y], heartbeat=BEAT), count(1)
    newest, overtaken = [], []

    def command(exchange):  # a step passes with each request, and two make a setpoint expire
        if exchange.kind == "write" and exchange.address != BEAT:
            overtaken.append(exchange.values[0] != newest[-1])
        plc.now += 1
        newest.append(next(powers))
        plc.send(lasting=2, **dict.fromkeys("abcde", newest[-1]))

    wait_for(lambda: plc.samples("y"))
    newest.append(0)
    device.delay, device.on_request = 0.1, command
    read = len(plc.samples("y"))
    wait_for(lambda: all(len(device.written(address)) >= 2 for address in range(6)))
    wait_for(lambda: len(plc.samples("y")) > read + 1)
    assert not any(overtaken) and all(write.values != (EXPIRY,) for write in device.writes)
    assert "too slow for the step of 1 s" in plc.alarm("device_slow")
    assert "lengthen `step`" in plc.alarm("device_slow")
    device.delay = 0
    wait_for(lambda: not plc.alarms("device_slow"))


@pytest.mark.parametrize("fault", [4, 10, 11, "silent", "drop"])
@pytest.mark.parametrize("seen_on", [X, BEAT, A])
def test_one_fault_anywhere_has_everything_written_again(device, rig, fault, seen_on):
    keys = {X: {"inputs": [X]}, BEAT: {"heartbeat": BEAT}, A: {}}[seen_on]
    plc = rig((A, B), read_back=False, timeout=0.3, **keys)
    plc.confirm(a=5, b=6)
    device.forget()
    device.faults[seen_on] = [fault]
    wait_for(lambda: (device.holding.get(A), device.holding.get(B)) == (5, 6))


def test_a_reboot_behind_a_gateway_is_named_and_mended(device, rig):
    plc = rig((A, B), [X], read_back=False)
    plc.confirm(a=5, b=6)
    device.faults["all"] = 11
    sentence = plc.alarm("device_unreachable")
    assert sentence.startswith(f"modbus/plc at 127.0.0.1:{device.port} does not answer")
    assert "code 11 (gateway target failed to respond)" in sentence
    device.forget()
    device.faults.clear()
    wait_for(lambda: device.holding == {A: 5, B: 6} and not plc.alarms("device_unreachable"))
    assert not any(getattr(event, "code", "") == "signal_failed" for event in plc.events)


def test_a_reconnect_has_everything_written_again_unless_it_is_the_devices_habit(device, rig):
    plc = rig(inputs=[X], read_back=False, poll=0.2)
    plc.confirm(a=5)
    for _ in range(8):
        seen = len(plc.samples("x"))
        wait_for(lambda seen=seen: len(plc.samples("x")) > seen)
        device.disconnect()
    assert 1 < len(device.written(A)) < 7


def test_a_lost_value_that_is_read_back_has_the_others_written_again(device, rig):
    plc = rig((A, B))
    plc.confirm(a=5, b=0)
    plc.let_pass(A)
    device.forget()
    wait_for(lambda: device.holding == {A: 5, B: 0})


@pytest.mark.parametrize("fault", [2, 11, "silent", "drop"])
@pytest.mark.parametrize(("address", "kind"), [(B, "write"), (X, "read")])
def test_a_lasting_fault_does_not_wear_out_the_other_registers(device, rig, fault, address, kind):
    device.faults[address] = fault
    plc = rig((A, B), [X, Y], read_back=False, timeout=0.2)
    plc.send(a=5, b=6)
    plc.let_pass(address, kind, times=4)
    assert 1 <= len(device.written(A)) <= 2


def test_a_device_that_answers_only_writes_is_confirmed_by_one(device, rig):
    device.faults["read", A] = "silent"
    plc = rig(read_back=False, timeout=0.3)
    plc.confirm(a=5)
    plc.let_pass(A, times=2)
    plc.confirm(a=5)
    assert not plc.alarms("device_unreachable") and not plc.alarms("signal_failed")


def test_silent_inputs_fail_alone_and_are_named(device, rig):
    device.faults = {X: "silent", Y: "silent"}
    device.holding[Z] = 1
    plc = rig((), [X, Y, Z], timeout=0.3)
    wait_for(lambda: sorted(plc.alarms("signal_failed").values()) == ["x", "y"])
    assert min(plc.alarms("signal_failed")).startswith("modbus/plc telemetry/x/power: no answer")
    assert set(plc.samples("z")) == {1} and not plc.alarms("device_unreachable")
    del device.faults[Y]
    wait_for(lambda: plc.samples("y") and list(plc.alarms("signal_failed").values()) == ["x"])
    plc.link.close()
    assert not plc.alarms("signal_failed")


def test_a_late_reply_is_not_taken_for_the_next_request(device, rig):
    device.holding.update({X: 1, Y: 2})
    device.faults[X] = ["late"]
    plc = rig((), [X, Y], timeout=0.3)
    wait_for(lambda: plc.samples("x") and plc.samples("y"))
    assert (set(plc.samples("x")), set(plc.samples("y"))) == ({1}, {2})


def test_a_dead_device_costs_one_time_out_for_each_command(device, rig):
    device.faults["all"] = "silent"
    plc = rig((A, B, C), [X, Y, Z], timeout=0.2, poll=60)
    plc.alarm("device_unreachable")
    plc.send(a=5, b=6, c=7)
    plc.expect(a="unconfirmed", b="failed", c="failed")
    assert len(device.requests) == 3
    device.faults.clear()
    plc.confirm(a=5, b=6, c=7)


@pytest.mark.parametrize("order", ["send", "withdraw"])
def test_outputs_go_before_the_inputs_that_are_left(device, rig, order):
    arrived, release = hold_next(device)
    plc = rig((A, B), [X, Y, Z], read_back=False)
    wait_for(arrived.is_set)
    plc.send(a=5, b=6) if order == "send" else plc.link.withdraw()
    release.set()
    wait_for(lambda: plc.samples("z"))
    assert [request.address for request in device.requests[:3]] == [X, A, B]


def test_a_new_link_withdraws_once_and_keeps_trying(device, rig):
    device.stop()
    plc = rig((A, B), [X])
    assert not plc.link.withdraw()
    plc.alarm("device_unreachable")
    assert (plc.link.withdraw(), plc.wakes) == (False, 0)
    device.start()
    wait_for(lambda: plc.wakes)
    assert plc.link.withdraw()
    device.faults[X] = [11]
    plc.let_pass(X)
    assert plc.link.withdraw() and device.written(A) == device.written(B) == [EXPIRY]


def test_what_has_expired_is_not_withdrawn_again(device, rig):
    plc = rig(inputs=[X])
    plc.confirm(a=5)
    plc.now = 9
    plc.let_pass(X)
    assert plc.link.withdraw() and device.written(A) == [5, EXPIRY]
    plc.confirm(a=5)
    wait_for(plc.link.withdraw)
    assert device.written(A) == [5, EXPIRY, 5, EXPIRY]


@pytest.mark.parametrize("withdrawing", [False, True])
def test_an_abandoned_link_only_reads(device, rig, withdrawing):
    plc = rig((A, B), [X], heartbeat=BEAT)
    arrived, release = hold_next(device, "write")
    plc.link.withdraw() if withdrawing else plc.send(a=5, b=6)
    wait_for(arrived.is_set)
    plc.link.abandon()
    release.set()
    plc.now = 9
    plc.let_pass(X)
    assert [write.address for write in device.writes] == [A]
    device.holding[A] = 70  # by the other daemon
    plc.confirm(a=5, b=6)
    assert device.holding[A] == 5


def test_may_send_is_asked_before_every_write(device, rig):
    plc = rig((A, B), [X], heartbeat=BEAT)
    device.on_request = lambda exchange: exchange.values and setattr(plc, "allowed", False)
    plc.send(a=5, b=6)
    plc.expect(a="confirmed", b="failed")
    plc.allowed = True
    plc.expect(a="confirmed", b="confirmed")
    plc.let_pass(X)  # no heartbeat
    plc.now = 9
    plc.let_pass(X)  # no `on_expiry`
    assert not plc.link.withdraw()
    plc.link.close()
    assert [write.address for write in device.writes] == [A, B]


def test_closing_finishes_a_withdrawal_and_reads_nothing_more(device, rig):
    device.faults[A] = 2
    plc = rig((A, B, C), [X], poll=60)
    wait_for(lambda: plc.samples("x"))
    device.delay = 0.05
    plc.link.withdraw()
    plc.link.close()
    assert (device.holding, device.asked(X)) == ({B: EXPIRY, C: EXPIRY}, 1)
