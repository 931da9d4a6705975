"""Signals of several points, across a reload and across links."""

from contextlib import closing

from tests.adapters.field.daemon_side import DaemonSide
from tests.modbus_device import ScriptedDevice
from tests.waiting import wait_for

SECTIONS = """modbus: {plc: {host: 127.0.0.1, port: PORT}}
signals:
  setpoint/boiler/running: {device: plc, address: 1, on_expiry: 0}
  setpoint/boiler/power:
    supply: {topic: set, min: 30, max: 85}
    return: {device: plc, address: 0}
    flow: 1
  telemetry/tank/level: {device: plc, address: 2}
"""
START = {"power": 11.6, "running": True}


def test_a_unit_is_not_started_while_another_link_lacks_its_temperature(tmp_path):
    with ScriptedDevice() as device:
        device.holding |= {0: 999, 1: 0, 2: 50}
        sections = SECTIONS.replace("PORT", str(device.port))
        with closing(DaemonSide(tmp_path / "plant.yaml", sections)) as daemon:
            assert not daemon.is_confirmed(boiler=START)
            daemon.alarm("boiler/running", "power.return has no fresh value")
            assert device.holding[1] == 0


def test_a_reload_keeps_the_return_that_a_setpoint_rests_on(tmp_path):
    with ScriptedDevice() as device:
        device.holding |= {0: 40, 1: 0, 2: 50, 3: 0}
        sections = SECTIONS.replace("PORT", str(device.port))
        sections = sections.replace("topic: set", "device: plc, address: 3")
        with closing(DaemonSide(tmp_path / "plant.yaml", sections, poll=600)) as daemon:
            wait_for(lambda: daemon.values("telemetry/tank/level"))
            wait_for(lambda: daemon.is_confirmed(boiler=START))
            assert daemon.field.connect(daemon.file, [daemon.link])[0][0] is daemon.link
            assert daemon.is_confirmed(boiler=START | {"power": 23.2})
            assert (device.holding[1], device.holding[3]) == (1, 60)
