"""A real daemon closes the loop over encrypted OPC UA."""

import re
import shlex
import signal
import subprocess

import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.adapters.field.opcua.keys import PASSWORD_VARIABLE
from tests.waiting import forecast, wait_for

pytest.importorskip("asyncua")

SECTIONS = """
opcua:
  plc: {url: "opc.tcp://127.0.0.1:PORT", user: ems, heartbeat: "ns=2;s=beat"}
signals:
  setpoint/boiler/power: {device: plc, node: "ns=2;s=boiler", on_expiry: 0}
  setpoint/boiler/running: {device: plc, node: "ns=2;s=run"}
  telemetry/tank/level: {device: plc, node: "nsu=urn:maker:plc;s=level", max_rate: 1e6}
"""


@pytest.fixture
def peer(broker, connect, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret")
    peer = connect(broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    return peer


def follow(remedy):
    subprocess.run(shlex.split(re.search("run `(cp .+?)`", remedy)[1]), check=True)


def test_it_survives_bad_quality_a_refused_write_and_a_restart(
    plc, broker, peer, launch, plant_path
):
    text = plant_path.read_text().replace("step: 2s", "step: 1s")
    plant_path.write_text(text + SECTIONS.replace("PORT", str(plc.port)))
    plc.add("boiler", 0.0, "Float")
    plc.add("run", False, "Boolean")
    plc.add("beat", 0, "UInt16")
    plc.add("level", 77.0)
    own = plant_path.parent / "pki/client.der"
    plc.admits = lambda *shown: shown == ("ems", "s3cret", own.read_bytes())
    daemon = launch("run", plant_path, "--broker", broker.url)
    alarm = peer.expect_alarm("opcua/plc", "certificate is not trusted")
    assert not plc.writes
    follow(alarm)
    wait_for(lambda: (plc.value("boiler"), plc.value("run")) == (40, True) and plc.value("beat"))
    assert PASSWORD_VARIABLE not in daemon.solver().environ()

    plc.refusals["boiler"] = "BadOutOfRange"
    plc.set("level", 0.0)  # so the boiler has to give all 50 kW
    peer.expect_alarm("setpoint/boiler/power", "BadOutOfRange", "plant.yaml:")
    plc.set("level", 60.0, "BadSensorFailure")
    peer.expect_alarm("telemetry/tank/level", "BadSensorFailure")
    plc.refusals.clear()
    wait_for(lambda: plc.value("boiler") == 50)

    plc.stop()
    plc.set("run", False)
    plc.set("level", 60.0)
    plc.start()
    wait_for(lambda: (plc.value("boiler"), plc.value("run")) == (40, True))
    assert daemon.exit_status(signal.SIGTERM) == 0
    assert plc.value("boiler") == 0 and "s3cret" not in daemon.stderr


@pytest.mark.slow
def test_it_closes_with_the_simulator_and_is_replayed_without_the_keys(
    broker, peer, launch, plant_path
):
    plant_path.write_text(plant_path.read_text() + SECTIONS.replace("PORT", str(free_port())))
    state = plant_path.with_name("state")
    daemon = launch("run", plant_path, "--broker", broker.url, "--state-dir", state)
    for is_first in True, False:
        simulator = launch("simulate", plant_path, "--broker", broker.url, "--devices")
        if is_first:
            follow(wait_for(lambda run=simulator: "run `cp" in run.stderr and run.stderr))
        wait_for(lambda run=simulator: "boiler 40, heater 0, tank 10\n" in run.stderr)
        simulator.process.kill()
        peer.expect_alarm("opcua/plc", "does not answer")
    assert daemon.exit_status(signal.SIGTERM) == 0
    plant_path.with_name("pki").rename(plant_path.with_name("gone"))
    assert launch("replay", state).exit_status() == 0
