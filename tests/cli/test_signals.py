"""The point-to-point check, against a real broker and a Modbus device."""

import json

import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.cli.main import main
from hubdispatch.models.times import format_time
from tests.modbus_device import ScriptedDevice

REGISTERS = """
modbus: {plc: {host: 127.0.0.1, port: PORT, heartbeat: 9}}
signals:
  telemetry/tank/level:
    temperatures:
      - {device: plc, address: 0, scale: 0.1}
      - {device: plc, address: 1, scale: 0.1}
    empty_at: 40
    full_at: 80
  telemetry/boiler/power: {device: plc, address: 2}
  telemetry/boiler/running: {device: plc, address: 3, bit: 2}
  telemetry/gas/power: {counter: {device: plc, address: 4}, window: 15min}
  setpoint/boiler/power: {device: plc, address: 5, share: true, scale: 0.01, on_expiry: 0}
"""


@pytest.fixture
def device(plant_path):
    with ScriptedDevice() as device:
        device.holding |= {0: 800, 1: 600, 2: 45, 3: 4, 4: 1234, 5: 50}
        plant_path.write_text(plant_path.read_text() + REGISTERS.replace("PORT", str(device.port)))
        yield device


def checked(capsys, *arguments):
    status = main(["signals", *map(str, arguments), "--json"])
    findings = json.loads(capsys.readouterr().out)["signals"]
    assert status == any(each["doubts"] for each in findings)
    return {each["signal"].removeprefix("telemetry/"): each for each in findings}


def test_it_shows_each_signal_and_writes_nothing(device, plant_path, capsys):
    found = checked(capsys, plant_path)
    assert {name: (each["raw"], each["meaning"]) for name, each in found.items()} == {
        "tank/level": (None, "75 kWh, 75 % full"),
        "tank/level.temperatures[0]": (800, "80 °C"),
        "tank/level.temperatures[1]": (600, "60 °C"),
        "boiler/power": (45, "45 kW, given out"),
        "boiler/running": (4, "running"),
        "gas/power": (None, "takes 15min of readings"),
        "gas/power.counter": (1234, "1234 kWh"),
        "setpoint/boiler/power": (50, "50 % of today's capacity"),
    }
    assert not any(each["doubts"] for each in found.values())
    assert found["boiler/power"]["age"] >= 0
    assert found["boiler/running"]["where"] == "device: plc, address: 3, bit: 2"
    line = int(found["tank/level.temperatures[1]"]["line"].rpartition(":")[2])
    assert "address: 1," in plant_path.read_text().splitlines()[line - 1]
    assert {request.kind for request in device.requests} == {"read"}


@pytest.mark.parametrize(
    ("registers", "faults", "signal", "doubt"),
    [
        ({2: 65536 - 45}, {}, "boiler/power", "check its sign"),
        ({2: 4500}, {}, "boiler/power", "check its unit"),
        ({1: 8500}, {}, "tank/level.temperatures[1]", "850 °C is outside"),
        ({3: 0}, {}, "boiler/running", "inverted"),
        ({}, {4: 2}, "gas/power.counter", "illegal address"),
    ],
)
def test_a_doubt_stands_with_its_signal(
    device, plant_path, capsys, registers, faults, signal, doubt
):
    device.holding |= registers
    device.faults |= faults
    doubts = {name: each["doubts"] for name, each in checked(capsys, plant_path).items()}
    assert [name for name in doubts if doubts[name]] == [signal]
    assert doubt in doubts[signal][0]


def test_an_address_that_was_copied_is_doubted(device, plant_path, capsys):
    plant_path.write_text(plant_path.read_text().replace("address: 1,", "address: 0,"))
    assert "same point" in checked(capsys, plant_path)["tank/level.temperatures[0]"]["doubts"][0]


def test_a_device_that_is_away_is_named_once(device, plant_path, capsys):
    device.stop()
    assert main(["signals", str(plant_path)]) == 1
    out = capsys.readouterr().out
    assert out.count("does not answer") == 1 and "6 of 8 in doubt" in out


def test_topics(broker, connect, plant_path, capsys):
    plant_path.write_text(f"""{plant_path.read_text()}
signals:
  telemetry/tank/level: {{topic: tank, field: soc, time_field: at}}
  telemetry/tank/power: {{topic: tank, field: kw}}
  telemetry/boiler/power: {{topic: boiler}}
  telemetry/heater/power: {{topic: never}}
  forecast/demand: {{topic: tank, field: load, time_field: at}}
  setpoint/tank/power: {{topic: tank/set}}
""")
    peer = connect(broker)
    peer.publish("/tank", {"soc": 40, "kw": 3, "load": 0.05, "at": format_time(1e9)}, retain=True)
    peer.publish("/boiler", b"\x1b[2J[bold]", retain=True)
    found = checked(capsys, plant_path, "--broker", broker.url, "--wait", "3s")
    assert found["tank/level"]["age"] > 7e8 and "s old" in found["tank/level"]["doubts"][0]
    assert found["tank/power"]["meaning"] == "3 kW, discharging"
    assert "retained" in found["tank/power"]["doubts"][0]
    assert "\\u001b[2J[bold]" in found["boiler/power"]["doubts"][0]
    assert "nothing has come" in found["heater/power"]["doubts"][0]
    assert found["forecast/demand"]["meaning"] == "50"
    assert found["setpoint/tank/power"]["doubts"] == []
    assert {message.topic for message in peer._heard} == {"tank", "boiler"}

    assert main(["signals", str(plant_path)]) == 2
    assert "name their broker" in capsys.readouterr().err
    found = checked(
        capsys, plant_path, "--broker", f"mqtt://127.0.0.1:{free_port()}", "--wait", "1s"
    )
    assert "broker cannot be reached" in found["tank/level"]["doubts"][0]


def test_a_plant_without_mapped_signals_is_no_pass(plant_path, capsys):
    assert main(["signals", str(plant_path)]) == 2
    assert "no signal has" in capsys.readouterr().err
