import re

import pytest

from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.modbus.registers import from_registers, to_registers
from hubdispatch.adapters.field.mqtt.keys import TopicSignal
from hubdispatch.adapters.field.mqtt.mapped_topics import render, stamp_of
from hubdispatch.adapters.field.raw_values import outbound_value
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.errors import InputError
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName
from tests.support import ROOT

DEVICE = ModbusDevice(host="127.0.0.1")


@pytest.mark.parametrize(
    ("kind", "order", "value", "words"),
    [
        ("int16", "big", -2, [0xFFFE]),
        ("uint16", "big", 65535, [0xFFFF]),
        ("int32", "big", -65536, [0xFFFF, 0]),
        ("uint32", "little", 0x12345678, [0x5678, 0x1234]),
        ("float32", "big", 1.5, [0x3FC0, 0]),
        ("float64", "little", 1.0, [0, 0, 0, 0x3FF0]),
    ],
)
def test_registers_by_type_and_word_order(kind, order, value, words):
    signal = RegisterSignal(device="d", address=0, type=kind, word_order=order)
    assert to_registers(value, signal, DEVICE) == words
    assert from_registers(words, signal, DEVICE) == value


def test_a_value_is_never_wrapped_nor_a_swapped_float_read_as_zero():
    with pytest.raises(ValueError, match="does not fit int16"):
        to_registers(32768, RegisterSignal(device="d", address=0), DEVICE)
    with pytest.raises(ValueError, match="word_order"):
        from_registers([0, 0x4234], RegisterSignal(device="d", address=0, type="float32"), DEVICE)


def test_mode_and_flows_reach_topics_and_registers():
    times = {"time": 0, "valid_until": 9, "sequence": 1, "source": "plan"}
    setpoint = Setpoint(power=3, mode="cool", flows={"heat": 4}, **times)
    mode, flow = map(SignalName.parse, ("setpoint/a/mode", "setpoint/a/flow/heat"))
    signals = {
        mode: TopicSignal(topic="t", field="m"),
        flow: TopicSignal(topic="t", field="f", scale=2),
    }
    raws = {name: outbound_value(name, signal, setpoint) for name, signal in signals.items()}
    assert render(signals, raws) == '{"m": "cool", "f": 2}'
    assert (
        outbound_value(
            mode, RegisterSignal(device="d", address=0, words=("heat", "cool")), setpoint
        )
        == 1
    )


def test_stamps_in_seconds_milliseconds_or_iso():
    stamps = 1_768_176_000, 1_768_176_000_500, "2026-01-12T01:00:00"
    assert {stamp_of(stamp, "Europe/Berlin") for stamp in stamps} == {1_768_176_000}


@pytest.mark.parametrize(
    ("signals", "named"),
    [
        ("telemetry/tnak/level: {topic: t}", "did you mean 'tank'"),
        ("telemetry/tank/soc: {topic: t}", "unknown field"),
        ("telemetry/boiler/level: {topic: t}", "has no `level`"),
        ("telemetry/tank/level: {topic: 'a/#'}", "without"),
        ("telemetry/tank/level: {scale: 2}", "only limits"),
        ("telemetry/tank/level: {device: plx, address: 1}", "unknown device"),
        ("telemetry/tank/level: {topik: t, field: a}", "did you mean 'topic'"),
        ("telemetry/tank/level: {topic: t, address: 1}", "`address` needs a `device`"),
        ("telemetry/tank/level: {device: plc, address: 1, field: a}", "`field` needs a `topic`"),
        ("telemetry/tank/level: {device: plc, address: 1, topic: t}", "remove one"),
        ("telemetry/tank/level: {device: plc, topic: null}", "`address` is missing"),
        ("setpoint/house/power: {topic: t}", "no setpoints"),
        ("setpoint/tank/power: {device: plc, address: 1, table: input}", "cannot be written"),
        ("setpoint/tank/power: {device: plc, address: 4, type: float32}", "heartbeat of plc"),
        ("setpoint/tank/power: {topic: t}, setpoint/gas/power: {topic: t}", "shares its topic"),
    ],
)
def test_a_wrong_map_is_named(plant_path, signals, named):
    devices = "modbus: {plc: {host: 127.0.0.1, heartbeat: 5}}"
    plant_path.write_text(f"{plant_path.read_text()}{devices}\nsignals: {{{signals}}}\n")
    with pytest.raises(InputError, match=named):
        plant_file = load_plant_file(plant_path)
        Wiring(plant_file.sections).check(plant_file)


@pytest.mark.parametrize("page", ["equipment.md", "safety.md", "signals.md"])
def test_the_maps_in_the_docs_fit_the_first_plant(tmp_path, page):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        path = tmp_path / "plant.yaml"
        path.write_text((ROOT / "examples/first-plant.yaml").read_text() + block)
        plant_file = load_plant_file(path)
        assert list(Wiring(plant_file.sections).problems(plant_file.plant)) == []


@pytest.mark.parametrize("device", ["null", "''"])
def test_an_empty_device_is_none(plant_path, device):
    signals = f"signals: {{telemetry/tank/level: {{topic: t, device: {device}}}}}"
    plant_path.write_text(plant_path.read_text() + signals)
    assert load_plant_file(plant_path).sections["signals"] == {
        "telemetry/tank/level": TopicSignal(topic="t")
    }


def test_a_metered_flow_names_another_node_of_a_machine(plant_path):
    names = "boiler/flow/gas", "boiler/flow/heat", "boiler/flow/gass", "tank/flow/heat"
    signals = "".join(f"  telemetry/{name}: {{topic: m/{name}}}\n" for name in names)
    plant_path.write_text(f"{plant_path.read_text()}signals:\n{signals}")
    loaded = load_plant_file(plant_path)
    assert [text for _, text in Wiring(loaded.sections).problems(loaded.plant)] == [
        "its flow at 'heat' is its power; write telemetry/boiler/power",
        "it has no flow at 'gass'; did you mean 'gas'?",
        "a storage reports no further flows; map its `power`",
    ]
