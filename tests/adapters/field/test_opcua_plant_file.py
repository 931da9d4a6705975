"""The section `opcua` in the plant file, and in the commands that need no server."""

import sys

import pytest

from hubdispatch.adapters.field.opcua.protocol import OPCUA
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.bootstrap.plant_check import checked_plant_file
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from tests.adapters.field.daemon_side import PLANT

DEVICE_LINE, SIGNAL_LINE = PLANT.count("\n") + 2, PLANT.count("\n") + 6
URL = "url: opc.tcp://127.0.0.1"


def plant_with(folder, device=URL, first="ns=2;s=a", second="ns=2;s=b"):
    (path := folder / "plant.yaml").write_text(f"""{PLANT}opcua:
  plc: {{{device}}}
  same: {{url: "opc.tcp://LOCALHOST:4840/path"}}
signals:
  setpoint/boiler/power: {{device: plc, node: "{first}"}}
  setpoint/heater/power: {{device: same, node: "{second}"}}
""")
    return path


@pytest.mark.parametrize(
    ("device", "named"),
    [
        ("url: http://127.0.0.1", "does not start with opc.tcp://"),
        ("url: 127.0.0.1:4840", "does not start with opc.tcp://"),
        ("url: 'opc.tcp://:4840'", "names no host"),
        ("url: opc.tcp://127.0.0.1:99999", 'write it like "opc.tcp://'),
        ("url: opc.tcp://ems:s3cret@127.0.0.1", "holds no user or password"),
        (f"{URL}, user: ems, password: s3cret", "password_file"),
        (f"{URL}, password_file: a", "add `user`"),
        (f"{URL}, security: sign", "sign_and_encrypt"),
        (f"{URL}, security: none, trusted: a", "has no effect with `security: none`"),
        (f"{URL}, certificate: a", "give both, or neither"),
        (f"{URL}, heartbeat: 7", "is no node id"),
    ],
)
def test_a_mistake_in_a_device_is_named_with_its_line(tmp_path, capsys, device, named):
    assert main(["check", str(plant_with(tmp_path, device))]) == 2
    said = capsys.readouterr().err
    assert f"plant.yaml:{DEVICE_LINE}" in said and named in said and "s3cret" not in said


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("i=1", "hp.set", "is no node id"),
        ("i=1", "ns=2;s=", "is no node id"),
        ("i=1", "ns=70000;i=1", "at most 65535"),
        ("i=1", "ns=2;i=hp", "write `s=` for a name"),
        ("i=1", "ns=2;i=4294967296", "not a whole number below"),
        ("i=1", "ns=2;g=12", "not a GUID"),
        ("i=1", "ns=2;b=*", "not Base64"),
        ("i=7", "ns=00;i=007", "is written where setpoint/boiler/power is"),
        ("ns=2;s=a", "nsu=urn:a;s=a", "is written where"),
        ("nsu=urn%3Aa;s=a", "nsu=urn:a;s=a", "is written where"),
        (f"g={'AB' * 16}", f"g={'ab' * 4}-abab-abab-abab-{'ab' * 6}", "is written where"),
    ],
)
def test_a_mistake_in_a_node_is_named_with_its_line(tmp_path, capsys, first, second, named):
    assert main(["check", str(plant_with(tmp_path, URL, first, second))]) == 2
    said = capsys.readouterr().err
    assert f"plant.yaml:{SIGNAL_LINE}" in said and named in said


def test_a_setpoint_may_not_take_the_heartbeats_node(tmp_path):
    with pytest.raises(InputError, match="where the heartbeat of plc is"):
        checked_plant_file(plant_with(tmp_path, f"{URL}, heartbeat: ns=2;s=b"))


def test_a_plan_needs_neither_the_library_nor_the_certificates(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    keys = f"{URL}, certificate: a.pem, private_key: a.key, user: ems, password_file: b"
    path = plant_with(tmp_path, keys, "ns=2;i=1", "ns=3;i=1")
    assert main(["plan", str(path)]) == 0 and list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match=r"\[opcua\]"):
        Wiring(checked_plant_file(path).sections).require_libraries()


def test_the_simulator_serves_only_loopback(tmp_path):
    pytest.importorskip("asyncua")
    file = checked_plant_file(plant_with(tmp_path, "url: opc.tcp://plc.invalid"))
    with pytest.raises(InputError, match=f"plant.yaml:{DEVICE_LINE}: .* serves only loopback"):
        OPCUA.open_server([Wiring(file.sections).device_setup("plc", file)])
