"""What holds for mapped signals on every protocol, each against its real counterpart."""

import re
import struct
import time

import pytest

from tests.modbus_device import ScriptedDevice
from tests.proxy import Proxy
from tests.waiting import wait_for

EXPIRY = 7
BOILER = "setpoint/boiler/power: {<boiler>, scale: 0.5, on_expiry: 3.5}"
LEVEL = "telemetry/tank/level: {<level>, scale: 0.5, offset: 1}"


class Topics:
    """Equipment on topics of its own, behind Mosquitto."""

    def __init__(self, request):
        self._broker, self._connect = map(request.getfixturevalue, ["broker", "connect"])
        self._peer, self.port = self._connect(self._broker), self._broker.port

    def section(self, _port):
        return ""

    def point(self, name):
        return f"topic: plc/{name}"

    def set(self, name, value):
        self._peer.publish(f"/plc/{name}", value)

    def written(self, name):
        return self._peer.heard(f"/plc/{name}")

    def restart(self):
        self._broker.stop()
        self._broker.start()
        self._peer = self._connect(self._broker)


class Registers:
    def __init__(self, request):
        pytest.importorskip("pymodbus")
        self._device, self._addresses = ScriptedDevice(), {}
        self.port = self._device.port
        request.addfinalizer(self._device.stop)

    def section(self, port):
        return f"modbus: {{plc: {{host: 127.0.0.1, port: {port}}}}}"

    def _address(self, name):
        return self._addresses.setdefault(name, 2 * len(self._addresses))

    def point(self, name):
        return f"device: plc, address: {self._address(name)}, type: int32"

    def set(self, name, value):
        words = struct.unpack(">2H", struct.pack(">i", value))
        self._device.holding.update(enumerate(words, self._address(name)))

    def written(self, name):
        own = (w.values for w in self._device.writes[:] if w.address == self._address(name))
        return [struct.unpack(">i", struct.pack(">2H", *words))[0] for words in own]

    def restart(self):
        self._device.stop()
        self._device.forget()
        self._device.writes.clear()
        self._device.start()


class Nodes:
    def __init__(self, request):
        self._plc, self._names = request.getfixturevalue("plc"), set()
        self.port, self.set, self.written = self._plc.port, self._plc.set, self._plc.written

    def section(self, port):
        return f"opcua: {{plc: {{url: 'opc.tcp://127.0.0.1:{port}', security: none}}}}"

    def point(self, name):
        if name not in self._names:
            self._names.add(name)
            self._plc.add(name, 0, "Int32")
        return f"device: plc, node: 'ns=2;s={name}'"

    def restart(self):
        self._plc.stop()
        for name in self._names:
            self.set(name, 0)
        self._plc.writes.clear()
        self._plc.start()


@pytest.fixture(params=[Topics, Registers, Nodes], ids=["mqtt", "modbus", "opcua"])
def equipment(request):
    return request.param(request)


@pytest.fixture
def network(equipment):
    with Proxy(equipment.port, keep_log=False) as proxy:
        yield proxy


@pytest.fixture
def wire(equipment, network, open_side):
    """The daemon's side for these signals, in which `<name>` stands for a point's place."""

    def wire(*signals):
        text = re.sub(r"<(\w+)>", lambda name: equipment.point(name[1]), "\n  ".join(signals))
        sections = f"{equipment.section(network.port)}\nsignals:\n  {text}\n"
        return open_side(sections, network.port if isinstance(equipment, Topics) else None)

    return wire


def holds(equipment, name, value):
    return wait_for(lambda: equipment.written(name)[-1:] == [value])


def let_pass(daemon, equipment):
    """Until readings have made the way, and so would a write."""
    for _ in range(3):
        raw = len(daemon.values("telemetry/tank/level")) + 1
        equipment.set("level", raw)
        wait_for(lambda raw=raw: daemon.values("telemetry/tank/level")[-1:] == [raw / 2 + 1])


def test_readings_arrive_scaled_and_an_unusable_one_is_named(wire, equipment):
    power = "telemetry/boiler/power: {<power>, lookup: [[0, 0], [10, 20], [20, 90]]}"
    daemon = wire(LEVEL, power)
    equipment.set("level", 80)
    equipment.set("power", 15)
    wait_for(lambda: 41 in daemon.values("telemetry/tank/level"))
    wait_for(lambda: 55 in daemon.values("telemetry/boiler/power"))
    equipment.set("power", 30)
    daemon.alarm("telemetry/boiler/power", "30 is outside the `lookup`")
    assert daemon.values("telemetry/boiler/power")[-1] == 55
    equipment.set("power", 10)
    wait_for(lambda: 20 in daemon.values("telemetry/boiler/power") and not daemon.alarms())


def test_a_setpoint_is_confirmed_only_once_it_has_arrived(wire, equipment, network):
    daemon = wire(BOILER)
    daemon.confirm(boiler=20)
    holds(equipment, "boiler", 40)
    network.stall()
    daemon.send(boiler=30)
    assert all(daemon.receipts() != {"boiler": "confirmed"} for _ in range(1000))
    assert equipment.written("boiler") == [40]
    network.resume()
    daemon.expect(boiler="confirmed")
    holds(equipment, "boiler", 60)


def test_on_expiry_is_written_once_when_setpoints_are_withdrawn(wire, equipment):
    daemon = wire(BOILER, LEVEL, "setpoint/heater/power: {<heater>}")
    daemon.confirm(boiler=20, heater=5)
    wait_for(daemon.link.withdraw)
    let_pass(daemon, equipment)
    assert daemon.link.withdraw()
    assert (equipment.written("boiler"), equipment.written("heater")) == ([40, EXPIRY], [5])


def test_nothing_is_written_without_the_right_to_send_or_after_abandoning(wire, equipment):
    daemon = wire(BOILER, LEVEL)
    daemon.allowed = False
    daemon.send(boiler=10)
    daemon.expect(boiler="failed")
    assert not daemon.link.withdraw()
    let_pass(daemon, equipment)
    assert not daemon.link.withdraw()
    daemon.link.abandon()
    daemon.allowed = True
    let_pass(daemon, equipment)
    daemon.confirm(boiler=20)
    daemon.link.abandon()
    let_pass(daemon, equipment)
    daemon.link.close()
    assert equipment.written("boiler") == [40]


def test_no_stale_setpoint_follows_a_reconnection(wire, equipment, network):
    daemon = wire(BOILER, LEVEL)
    daemon.confirm(boiler=20)
    network.cut()
    assert not daemon.is_confirmed(boiler=30) and not daemon.is_confirmed(boiler=35)
    assert not daemon.link.withdraw()
    network.resume()
    wait_for(daemon.link.withdraw)
    daemon.await_broker()
    let_pass(daemon, equipment)
    assert equipment.written("boiler") == [40, EXPIRY]


def test_it_recovers_from_a_restart_of_the_other_side(wire, equipment):
    daemon = wire(BOILER, LEVEL)
    daemon.confirm(boiler=20)
    equipment.restart()
    wait_for(lambda: daemon.is_confirmed(boiler=20) and equipment.written("boiler"))
    daemon.await_broker()
    let_pass(daemon, equipment)
    assert set(equipment.written("boiler")) == {40} and not daemon.alarms()


def test_readings_in_the_plants_own_terms(wire, equipment):
    daemon = wire(
        "telemetry/tank/level: {temperatures: [{<top>}, {<low>}], empty_at: 40, full_at: 80}",
        "telemetry/boiler/power: {flow: {<flow>}, supply: {<top>}, return: 50, heat_capacity: 1}",
        "telemetry/boiler/running: {<status>, bit: 2}",
        "telemetry/boiler/available: {<status>, bit: 0, scale: -1, offset: 1}",
        "telemetry/gas/power: {counter: {<meter>, scale: 0.001}, window: 1s}",
    )
    for name, value in {"top": 80, "low": 50, "flow": 2, "status": 0b101}.items():
        equipment.set(name, value)
    wanted = {"tank/level": 62.5, "boiler/power": 60, "boiler/running": 1, "boiler/available": 0}
    wait_for(lambda: all(daemon.values(f"telemetry/{n}")[-1:] == [v] for n, v in wanted.items()))
    start = time.monotonic()

    def counted():
        equipment.set("meter", round(1000 * (time.monotonic() - start)))  # 1 kWh a second
        return daemon.values("telemetry/gas/power")[-1:] == [pytest.approx(3600, rel=0.2)]

    wait_for(counted)


def test_setpoints_in_the_plants_own_terms(wire, equipment):
    daemon = wire(
        "setpoint/boiler/power: {<share>, share: true, scale: 0.01, deadband: 0.05}",
        "setpoint/heater/power:",
        "  {supply: {<supply>, min: 30, max: 90}, return: {<back>}, flow: 2, heat_capacity: 1}",
    )
    equipment.set("back", 40)

    def has_followed():  # once the return's temperature is known
        is_confirmed = daemon.is_confirmed(boiler=45, heater=50)
        return not daemon.alarms() and is_confirmed and 65 in equipment.written("supply")

    wait_for(has_followed)
    daemon.confirm(boiler=47, heater=50)
    daemon.confirm(boiler=72, heater=50)
    holds(equipment, "share", 80)
    assert set(equipment.written("share")) == {50, 80}
