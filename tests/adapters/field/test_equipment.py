"""Loops over Modbus, over the equipment's own topics, and over TLS."""

import shutil
import signal
import subprocess
import threading

import pytest
from pymodbus.client import ModbusTcpClient

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.bootstrap.daemon import DaemonService, DaemonSettings
from tests.modbus_device import ScriptedDevice
from tests.support import ROOT
from tests.waiting import forecast, wait_for

MODBUS = """
modbus:
  plc: {host: 127.0.0.1, port: PORT, unit: 3, word_order: little, heartbeat: 0}
signals:
  setpoint/boiler/power: {device: plc, address: 10, type: float32, on_expiry: 0}
  setpoint/boiler/running: {device: plc, address: 1, table: coil}
  setpoint/tank/power: {device: plc, address: 12, scale: -0.1}
  telemetry/boiler/power: {device: plc, address: 0, table: input, type: int32, scale: 0.001}
  telemetry/tank/level: {device: plc, address: 2, table: input, type: float32, word_order: big}
"""
MIXED = """
modbus: {plc: {host: 127.0.0.1, port: PORT}}
signals:
  telemetry/tank/level:
    {temperatures: [{device: plc, address: 0}, {topic: tank/bottom}], empty_at: 40, full_at: 80}
  setpoint/tank/power: {device: plc, address: 2, share: true, scale: 0.01}
  setpoint/boiler/running: {topic: boiler/set, field: "on", on_expiry: 0}
  setpoint/boiler/power:
    supply: {topic: boiler/set, field: t, min: 20, max: 90, on_expiry: 60}
    return: {device: plc, address: 1}
    flow: {topic: boiler/m3h}
    heat_capacity: 1
"""
TOPICS = """
signals:
  forecast/demand: {topic: meter/heat, scale: 0.001, max_age: 1h}
  telemetry/tank/level: {topic: tank/state, field: data.soc, scale: 0.5}
  telemetry/boiler/available: {topic: tank/state, field: boiler, words: [FAULT, OK]}
  setpoint/tank/power: {topic: tank/set, scale: -0.001, on_expiry: 0}
  setpoint/heater/power: {topic: heater/set, field: cmd.kw}
  setpoint/heater/running: {topic: heater/set, field: cmd.state, words: [STOP, RUN]}
"""


def test_the_loop_closes_over_modbus(broker, connect, launch, plant_path):
    port, peer = free_port(), connect(broker)
    text = plant_path.read_text()
    plant_path.write_text(text + MODBUS.replace("PORT", str(port)))
    truth = plant_path.with_name("truth.yaml")
    truth.write_text(plant_path.read_text().replace("level: 50", "level: 77"))
    peer.publish("forecast/demand", forecast(), retain=True)
    daemon = launch("run", plant_path, "--broker", broker.url)
    peer.expect_alarm("modbus/plc", "does not answer")
    simulator = launch("simulate", truth, "--broker", broker.url, "--modbus")
    peer.expect("plan", lambda plan: plan["components"]["tank"]["level"][0] > 76)
    peer.publish("override/boiler", {"power": 45, "duration": "1h"})
    wait_for(lambda: "boiler 45, heater 0, tank 5\n" in simulator.stderr)
    assert all("level" not in reading for reading in peer.heard("telemetry/tank"))

    with ModbusTcpClient("127.0.0.1", port=port) as plc:

        def holding(address, count=1):
            return plc.read_holding_registers(address, count=count, device_id=3).registers

        assert holding(10, 3) == [0x0000, 0x4234, 65536 - 50]  # 45.0, low word first; and −5.0
        assert plc.read_coils(1, device_id=3).bits[0]
        beat = holding(0)
        wait_for(lambda: holding(0) != beat)
        plc.write_registers(12, [7], device_id=3)  # read-back puts it right
        wait_for(lambda: holding(12) == [65536 - 50])

        broker.stop()  # its devices need no broker
        sent = daemon.stderr.count(" sent ") - daemon.stderr.count("not sent")
        wait_for(lambda: daemon.stderr.count(" sent ") - daemon.stderr.count("not sent") > sent + 1)
        assert daemon.exit_status(signal.SIGTERM) == 0
        assert holding(10, 2) == [0, 0]
    wait_for(lambda: "(local)" in simulator.stderr.splitlines()[-1].partition("tank")[2])


def test_the_loop_closes_over_the_equipments_own_topics(broker, connect, launch, plant_path):
    plant_path.write_text(plant_path.read_text() + TOPICS)
    peer = connect(broker)
    peer.publish("/tank/state", {"data": {"soc": 2}}, retain=True)
    launch("run", plant_path, "--broker", broker.url)
    peer.expect_alarm("tank/state", "retained")
    peer.publish("/meter/heat", b"60\n")
    peer.publish("/tank/state", {"data": {"soc": 160}, "boiler": "fault"})
    peer.expect("/heater/set", lambda s: s == {"cmd": {"kw": 50, "state": "RUN"}})
    peer.expect("plan", lambda plan: 79 < plan["components"]["tank"]["level"][0] < 80)
    assert peer.heard("/tank/set")[-1] == -10_000
    peer.publish("/meter/heat", b"unavailable")
    peer.expect_alarm("meter/heat", "forecast/demand", "no usable number")
    peer.publish("control", {"mode": "paused"})
    wait_for(lambda: peer.heard("/tank/set")[-1] == 0)


@pytest.fixture
def certificates(tmp_path):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("openssl or mosquitto_passwd is not installed")

    def issue(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
        command = ["openssl", "req", "-x509", *key, *files, *options]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("ca", "-addext", "keyUsage=keyCertSign")
    issue("stranger")
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", *signed)
    return tmp_path


def test_the_loop_closes_over_tls_under_the_example_acl(
    stopped_broker, connect, launch, plant_path, certificates, monkeypatch
):
    broker, folder, port, secret = stopped_broker, certificates, free_port(), "s3cret @word"
    (folder / "passwords").write_text(f"hubdispatch:{secret}\nplant:{secret}\n")
    subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True)
    (folder / "password").write_text(secret + "\n")
    (folder / "acl").write_text(
        (ROOT / "deploy/mosquitto.acl").read_text().replace("workshop", "test")
    )
    with broker.config.open("a") as config:
        config.write(
            f"listener {port} 127.0.0.1\ncafile {folder}/ca.pem\ncertfile {folder}/broker.pem\n"
            f"keyfile {folder}/broker.key\nrequire_certificate true\n"
            f"password_file {folder}/passwords\nacl_file {folder}/acl\n"
        )
    broker.start()
    peer = connect(broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    identity = "--cert-file", folder / "client.pem", "--key-file", folder / "client.key"

    def over_tls(command, user, *options, authority="ca.pem"):
        url = f"mqtts://{user}@127.0.0.1:{port}"
        return launch(
            command, plant_path, "--broker", url, "--ca-file", folder / authority, *options
        )

    daemon = over_tls("run", "hubdispatch", *identity, "--password-file", folder / "password")
    monkeypatch.setenv("HUBDISPATCH_PASSWORD", secret)
    simulator = over_tls("simulate", "plant", *identity)
    wait_for(lambda: "boiler 40, heater 0, tank 10\n" in simulator.stderr)
    peer.expect("status", lambda status: "telemetry/tank" in status["ages"])

    refused = {
        "certificate verify failed": over_tls(
            "status", "plant", *identity, authority="stranger.pem"
        ),
        "certificate": over_tls("status", "plant"),
        "Not authorized": over_tls("status", "nobody", *identity),
    }
    for cause, command in refused.items():
        assert command.exit_status() == 1
        assert cause in command.stderr
    assert daemon.exit_status(signal.SIGTERM) == 0
    assert all(secret not in c.stderr for c in (daemon, simulator, *refused.values()))


def test_the_points_of_a_signal_may_lie_on_different_protocols(broker, connect, plant_path):
    peer, address = connect(broker), BrokerAddress("127.0.0.1", broker.port)
    peer.publish("forecast/demand", forecast(), retain=True)  # 50 kW
    with ScriptedDevice() as device:
        device.holding |= {0: 40, 1: 30}
        plant_path.write_text(plant_path.read_text() + MIXED.replace("PORT", str(device.port)))
        service = DaemonService(DaemonSettings(plant_path, address, solver_process=False))
        with service.serving():
            threading.Thread(target=service.run, daemon=True).start()
            peer.expect_alarm("boiler/power.supply", "flow has no fresh value", "plant.yaml:")
            assert peer.expect("/boiler/set") == {"t": 60, "on": 0}  # not half a command
            wait_for(lambda: device.holding.get(2) == 100)  # the tank's 10 kW
            peer.publish("/boiler/m3h", 2)
            peer.expect("/boiler/set", lambda sent: sent == {"t": 30 + 40 / 2, "on": 1})
            peer.publish("/tank/bottom", 40)  # as cold as its top
            peer.expect("/boiler/set", lambda sent: sent == {"t": 30 + 50 / 2, "on": 1})
            peer.expect_next("status", lambda now: "no fresh" not in str(now["alarms"]))
