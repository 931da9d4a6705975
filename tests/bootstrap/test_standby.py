"""An active daemon and its standby: real processes, with etcd, Mosquitto and a Modbus device."""

import signal
import time
from contextlib import ExitStack, suppress
from itertools import pairwise

import httpx
import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.cli.main import main
from tests.modbus_device import ScriptedDevice
from tests.proxy import Proxy
from tests.waiting import PATIENCE, forecast, stamp, wait_for

EXPIRED = 999
SIGNALS = """
modbus: {plc: {host: 127.0.0.1, port: %d, heartbeat: 0}}
signals:
  setpoint/heater/power: {device: plc, address: 10, on_expiry: 999}
  setpoint/boiler/power: {topic: boiler/set, on_expiry: 999}
"""
WRITE_REGISTERS = 16


class Member:
    """A daemon with its own state directory, and its own links to the broker and the device."""

    def __init__(self, launch, plant_text, folder, etcd, to_broker, to_device):
        self.to_broker, self._to_device, port = to_broker, to_device, free_port()
        folder.mkdir()
        (folder / "plant.yaml").write_text(plant_text + SIGNALS % to_device.port)
        self._url = f"http://127.0.0.1:{port}/api"
        self.command = launch(
            *("run", folder / "plant.yaml", "--broker", f"mqtt://127.0.0.1:{to_broker.port}"),
            *("--etcd", etcd.url, "--state-dir", folder / "state", "--http", port),
        )
        self.signal = self.command.process.send_signal

    def hold(self, name, order):
        url = f"{self._url}/overrides/{name}"
        return httpx.put(url, json=order, trust_env=False, timeout=PATIENCE)

    def expect(self, mode, alarm=None):
        def has_come():
            with suppress(httpx.TransportError):
                status = httpx.get(f"{self._url}/status", trust_env=False).json()
                codes = [detail["code"] for detail in status["alarm_details"]]
                return status["mode"] == mode and alarm in (None, *codes)
            return False

        wait_for(has_come)

    def writes(self, since=0):
        """To the device."""
        return [data for data in _sent(self._to_device, since) if data[7] == WRITE_REGISTERS]

    def messages(self, since=0):
        """Of the kinds that only a commander publishes."""
        marks = b'"valid_until":"', b'"alarms"', b'"components"', b"boiler/set", b"online"
        return [data for data in _sent(self.to_broker, since) if any(m in data for m in marks)]


def _sent(proxy, since):
    return [
        each.data for each in proxy.log[:] if each.upstream and each.data and each.passed > since
    ]


@pytest.fixture
def device():
    with ScriptedDevice() as device:
        yield device


@pytest.fixture
def peer(broker, connect):
    return connect(broker)


@pytest.fixture
def start(broker, etcd, device, launch, plant_path, tmp_path):
    with ExitStack() as stack:

        def start(name):
            links = [stack.enter_context(Proxy(server.port)) for server in (broker, device)]
            return Member(launch, plant_path.read_text(), tmp_path / name, etcd, *links)

        yield start


@pytest.fixture
def pair(start, peer):
    """The commander and the standby."""
    peer.publish("forecast/demand", forecast(), retain=True)
    members = start("first"), start("second")
    active = wait_for(lambda: next((member for member in members if member.writes()), None))
    standby = members[active is members[0]]
    await_standby(peer)
    return active, standby


def await_standby(peer):
    """Until the commander, too, has had time to learn of it from etcd."""

    def next_claim():
        peer.expect_next("commander", lambda c: c["role"] == "standby" and c["eligible"])
        return time.monotonic()

    first = next_claim()  # those of a daemon that has just started may come in a burst
    wait_for(lambda: next_claim() - first > 1.5)


def order(peer, topic, payload):
    name = str(time.monotonic())
    peer.publish(topic, payload | {"id": name})
    assert "refused" not in peer.expect("reply", lambda reply: reply["id"] == name)


def test_a_standby_takes_over_with_what_only_the_commander_knew(start, peer, plant_path):
    text = plant_path.read_text().replace("[9, 90]}", "[9, 90]}, min_up: 1h")
    plant_path.write_text(text.replace("buy_price: 0.1", "buy_price: 0.1, demand_charge: 1000"))
    active = start("first")
    peer.expect("availability")
    peer.publish("forecast/demand", forecast())
    peer.expect("setpoint/boiler", lambda s: s["running"])
    peer.publish("telemetry/gas", {"time": stamp(), "power": 300})
    assert active.hold("heater", {"power": 41, "duration": "1h"}).status_code == 200
    standby = start("second")  # too late to have heard any of that
    standby.expect("standby")
    refusal = standby.hold("heater", {"power": 1, "duration": "1h"})
    assert refusal.is_client_error and "does not command" in refusal.text
    await_standby(peer)
    peer.expect_next("plan")
    assert not (standby.writes() or standby.messages())

    active.signal(signal.SIGKILL)
    peer.expect("availability", lambda word: word == "offline")
    before = peer.heard("setpoint/boiler")[-1]
    after = peer.expect("setpoint/boiler", lambda s: s["time"] > before["time"])
    assert after["sequence"] > before["sequence"]
    assert (after["running"], after["power"]) == (True, pytest.approx(9))  # only for its timer
    plan = peer.expect("plan", lambda plan: plan["time"][0] > before["time"])
    assert plan["components"]["heater"]["flows"]["heat"][0] == pytest.approx(41)
    assert plan["components"]["house"]["flows"]["heat"][0] == -50
    assert plan["cost"] < 1  # its 92 kW of gas set no new peak
    assert peer.heard("availability")[-1] == "online"


@pytest.mark.slow
def test_a_booking_outlasts_a_takeover(pair, peer, broker, plant_path, capsys):
    start, until = stamp(-17), stamp(-21)
    common = str(plant_path), "--broker", f"mqtt://127.0.0.1:{broker.port}"
    times = "--from", start, "--until", until
    assert main(["override", *common, "heater", "--power", "41", *times]) == 0
    pair[0].signal(signal.SIGKILL)
    wait_for(pair[1].writes)
    assert main(["status", *common]) == 0
    shown = [each.replace("T", " ").replace("Z", " UTC") for each in (start, until)]
    assert capsys.readouterr().out.count("heater at 41 kW from {} until {}".format(*shown)) == 2
    peer.expect("plan", lambda plan: plan["components"]["heater"]["flows"]["heat"][0] > 40.9)
    assert start <= stamp() < until
    wait_for(lambda: not any("overridden" in text for text in peer.expect_next("status")["alarms"]))
    assert until <= stamp()


def test_a_frozen_commander_writes_nothing_after_its_thaw(pair, peer, device):
    active, standby = pair
    assert active.writes() and active.messages()
    peer.expect_next("status")  # between two cycles
    active.signal(signal.SIGSTOP)
    wait_for(standby.writes)
    thawed = time.time()
    active.signal(signal.SIGCONT)
    active.expect("standby")
    peer.expect_next("setpoint/boiler")
    assert active.command.exit_status(signal.SIGTERM) == 0
    assert (active.writes(thawed), active.messages(thawed)) == ([], [])
    assert EXPIRED not in device.written(10)
    assert peer.heard("availability")[-1] == "online"


@pytest.mark.slow
def test_a_pause_outlasts_a_takeover(start, peer):
    peer.publish("forecast/demand", forecast(), retain=True)
    active = start("first")
    peer.expect("setpoint/boiler")
    order(peer, "control", {"mode": "paused"})
    standby = start("second")
    await_standby(peer)
    setpoints = len(peer.heard("setpoint/boiler"))
    active.signal(signal.SIGKILL)
    standby.expect("paused")
    wait_for(standby.messages)
    assert peer.expect_next("status")["mode"] == "paused"
    assert (len(peer.heard("setpoint/boiler")), standby.writes()) == (setpoints, [])
    order(peer, "control", {"mode": "live"})
    wait_for(standby.writes)


def test_a_clean_stop_hands_over_and_only_the_last_withdraws(pair, peer, device):
    active, standby = pair
    assert active.command.exit_status(signal.SIGTERM) == 0
    wait_for(standby.writes)
    peer.expect_next("/boiler/set")
    assert EXPIRED not in [*device.written(10), *peer.heard("/boiler/set")]

    assert standby.command.exit_status(signal.SIGTERM) == 0
    assert device.holding[10] == EXPIRED
    wait_for(lambda: peer.heard("availability")[-1] == "offline")
    assert peer.heard("/boiler/set")[-1] == EXPIRED


def test_without_etcd_nobody_commands_until_it_is_back(pair, peer, device, etcd):
    etcd.stop()
    wait_for(lambda: device.holding[10] == peer.heard("/boiler/set")[-1] == EXPIRED)
    wait_for(lambda: peer.heard("availability")[-1] == "offline")
    for member in pair:
        member.expect("standby", alarm="etcd_lost")
    withdrawn = time.time()
    for _ in range(10):  # each claims twice a second, so this spans a step
        assert peer.expect_next("commander")["role"] == "standby"
    assert not any(member.writes(withdrawn) or member.messages(withdrawn) for member in pair)

    etcd.start()
    peer.expect_next("setpoint/boiler")
    wait_for(lambda: device.holding[10] != EXPIRED)
    assert peer.heard("availability")[-1] == "online"
    assert sum(bool(member.writes(withdrawn)) for member in pair) == 1


@pytest.mark.slow
def test_orders_from_a_run_without_etcd_outlast_its_return(
    broker, peer, etcd, launch, plant_path, tmp_path
):
    peer.publish("forecast/demand", forecast(), retain=True)
    alone = "run", plant_path, "--broker", broker.url, "--state-dir", tmp_path / "state"
    daemon = launch(*alone, "--etcd", etcd.url)
    peer.expect_next("setpoint/boiler")
    etcd.stop()  # when it starts again, it gives the dead holder's lease new time
    daemon.process.kill()
    daemon.process.wait(PATIENCE)
    daemon = launch(*alone)
    for _ in range(2):
        peer.expect_next("setpoint/boiler")
    peer.publish("control", {"mode": "paused"})
    wait_for(lambda: peer.heard("status")[-1]["mode"] == "paused")
    daemon.process.terminate()
    daemon.process.wait(PATIENCE)
    setpoints, statuses = len(peer.heard("setpoint/boiler")), len(peer.heard("status"))
    daemon = launch(*alone, "--etcd", etcd.url)
    wait_for(lambda: "etcd" in daemon.stderr)
    etcd.start()
    wait_for(lambda: len(peer.heard("status")) > statuses + 1)
    assert peer.heard("status")[-1]["mode"] == "paused"
    assert len(peer.heard("setpoint/boiler")) == setpoints


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_commander_that_loses_only_the_broker_gives_way(pair, peer, device, fault):
    active, standby = pair
    getattr(active.to_broker, fault)()
    wait_for(standby.writes)
    taken_over = time.time()
    active.expect("standby", alarm="broker_lost")
    peer.expect_next("setpoint/boiler")
    active.to_broker.resume()
    await_standby(peer)
    peer.expect_next("setpoint/boiler")
    assert active.writes(taken_over) == []
    assert all(a["sequence"] < b["sequence"] for a, b in pairwise(peer.heard("setpoint/boiler")))
    assert all(a["time"] <= b["time"] for a, b in pairwise(peer.heard("plan")))
    assert peer.heard("availability")[-1] == "online"
