"""A field protocol in one module: a device is a folder, and each of its signals a file."""

import threading
import time
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.raw_values import inbound_value, outbound_value
from hubdispatch.adapters.field.signals import Device, DeviceSignal, FieldProtocol
from hubdispatch.adapters.field.wiring import PROTOCOLS
from hubdispatch.adapters.plant_file.json_schema import plant_schema
from hubdispatch.adapters.plant_file.yaml_source import read_yaml
from hubdispatch.bootstrap.daemon import DaemonService, DaemonSettings
from hubdispatch.cli.main import main
from hubdispatch.runtime.events import Sample
from tests.waiting import wait_for


class Folder(Device):
    path: Path


class FileSignal(DeviceSignal):
    file: str

    def places(self, device):
        return [device.path / self.file]


class FileLink:
    def __init__(self, setup, submit):
        self._setup, self._submit, self._closed = setup, submit, threading.Event()
        threading.Thread(target=self._poll, daemon=True).start()

    def _poll(self):
        while not self._closed.wait(0.1):
            for name, signal in self._setup.inputs.items():
                raw = (self._setup.device.path / signal.file).read_text()
                self._submit(Sample(name, inbound_value(name, signal, raw), int(time.time())))

    def send(self, setpoints):
        for name, signal in self._setup.outputs.items():
            raw = outbound_value(name, signal, setpoints.get(name.owner))
            if not self._setup.may_send():
                return {name.owner: "failed" for name in self._setup.outputs}
            (self._setup.device.path / signal.file).write_text(str(raw))
        return {name.owner: "confirmed" for name in self._setup.outputs}

    def withdraw(self):
        return "failed" not in self.send({}).values()

    def abandon(self):
        pass

    def close(self):
        self._closed.set()


@pytest.fixture
def plant(plant_path, monkeypatch):
    monkeypatch.setitem(PROTOCOLS, "folders", FieldProtocol(Folder, FileSignal, FileLink))
    plant_path.write_text(f"""{plant_path.read_text()}
folders: {{plc: {{path: '{plant_path.parent}'}}}}
signals:
  forecast/demand: {{device: plc, file: demand}}
  telemetry/tank/level: {{device: plc, file: level}}
  setpoint/boiler/power: {{device: plc, file: boiler, scale: 0.1, on_expiry: 0}}
""")
    return plant_path


def test_the_daemon_reads_commands_and_lets_go_through_it(plant, broker):
    (plant.parent / "demand").write_text("0.05")
    (plant.parent / "level").write_text("0")  # so the boiler gives all 50 kW, not 40
    (boiler := plant.parent / "boiler").touch()
    address = BrokerAddress("127.0.0.1", broker.port)
    service = DaemonService(DaemonSettings(plant, address, solver_process=False))
    with service.serving():
        threading.Thread(target=service.run, daemon=True).start()
        wait_for(lambda: boiler.read_text() == "500")
    assert boiler.read_text() == "0"


def test_its_keys_are_in_the_schema(plant):
    validator, data = Draft202012Validator(plant_schema()), read_yaml(plant).data
    assert validator.is_valid(data)
    assert not validator.is_valid(data | {"folders": {"plc": {"paht": "a"}}})


@pytest.mark.parametrize(
    ("signal", "named"),
    [
        ("setpoint/heater/power: {device: plc, flie: a}", "did you mean 'file'"),
        ("setpoint/heater/power: {device: plc, file: boiler}", "where setpoint/boiler/power is"),
        ("setpoint/heater/power: {topic: a, file: a}", "`file` needs a `device`"),
        ("setpoint/heater/power: {device: plx, file: a}", "`opcua` or `folders`"),
    ],
)
def test_its_mistakes_are_named(plant, capsys, signal, named):
    plant.write_text(f"{plant.read_text()}  {signal}\n")
    assert main(["check", str(plant)]) == 2
    assert named in capsys.readouterr().err
