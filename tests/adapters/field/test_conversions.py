"""Signals in the plant's own terms, with values derived on paper."""

import os
from dataclasses import replace

import pytest
from jsonschema import Draft202012Validator

from hubdispatch.adapters.field.conversions import Conversions
from hubdispatch.adapters.field.counter_rate import CounterRate
from hubdispatch.adapters.field.raw_values import sample_of
from hubdispatch.adapters.field.served_devices import ServedDevices
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.plant_file.json_schema import plant_schema
from hubdispatch.adapters.plant_file.yaml_source import read_yaml
from hubdispatch.bootstrap.plant_check import checked_plant_file
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.snapshot import Command, Hold, State
from hubdispatch.runtime.messages import Setpoint
from tests.models.random_features import featured_case

NOW = 1_768_176_000
PLANT = """version: 1
name: test
step: 1min
horizon: 5min
series: {frost: {file: frost.csv}}
nodes: {heat: {}, power: {}, cold: {}}
components:
  house: {type: load, node: heat, demand: 20}
  grid: {type: grid, node: power, buy_price: 0.3, sell_price: 0.1}
  pump: {type: converter, inputs: {power: [5, 20]}, outputs: {heat: [15, 60]},
         capacity_factor: frost, ramp_up: 1, min_down: 1h}
  chiller: {type: converter, inputs: {power: [0, 20]}, outputs: {cold: [0, 58]}}
  pv: {type: source, node: power, available: 30}
  tank: {type: storage, node: heat, capacity: 100, max_charge: 20, max_discharge: 40,
         initial: {level: 50}}
modbus: {plc: {host: 127.0.0.1}}
signals:
"""
FROST = "time,frost\n2026-01-12T00:00Z,0.5\n2026-01-12T01:00Z,0.5\n"
FIRST_LINE = PLANT.count("\n") + 1
LAYERS = (
    "telemetry/tank/level: {temperatures: [{topic: a}, {topic: b}, {topic: c, scale: 0.1}], "
    "empty_at: 40, full_at: 80, volumes: [1, 1, 2]}"
)
AS_TEMPERATURE = (
    "setpoint/pump/power: {supply: {topic: s, min: 25, max: 70, on_expiry: 50}, "
    "return: {topic: r}, flow: {topic: f}, heat_capacity: 1.25}"
)


class Site:
    def __init__(self, path, signals, head=PLANT):
        path.with_name("frost.csv").write_text(FROST)
        path.write_text(head + "".join(f"  {line}\n" for line in signals))
        self.file = checked_plant_file(path)
        self.plant, self.wiring = self.file.plant, Wiring(self.file.sections)
        self.outlook = take_snapshot(self.plant, NOW, self.plant.initial_states())
        self.conversions = Conversions(self.wiring, self.plant)
        self.conversions.outlook = self.outlook

    def hear(self, after=0, **raws):
        """The values that these topics' payloads make."""
        points = [(n, p) for n, p in self.wiring.points.items() if p.topic in raws]
        samples = [sample_of(n, p, raws[p.topic], NOW + after) for n, p in points]
        self.wholes, self.problems = self.conversions.inbound(samples, NOW + after)
        return [sample.value for sample in self.wholes]

    def write(self, power, after=0, mode=None):
        name, point = next((n, p) for n, p in self.wiring.points.items() if n.is_output)
        times = {"time": NOW + after, "valid_until": NOW + after + 60, "mode": mode}
        setpoint = (
            None if power is None else Setpoint(power=power, sequence=1, source="plan", **times)
        )
        return self.conversions.encode(name, point, setpoint)


@pytest.fixture
def site(tmp_path):
    return lambda *signals, **more: Site(tmp_path / "plant.yaml", signals, **more)


def test_a_level_counts_each_layer_that_is_of_use(site):
    tank = site(LAYERS)
    assert tank.hear(a=80, b=60) == [] and not tank.problems
    assert tank.hear(c=300) == [25 + 12.5 + 0]
    assert tank.hear(c=500) == [25 + 12.5 + 12.5]


def test_a_cold_store_is_full_when_it_is_cold(site):
    tank = site("telemetry/tank/level: {temperatures: [{topic: a}], empty_at: 12, full_at: 4}")
    assert tank.hear(a=6) == [75]


def test_a_broken_or_silent_sensor_ends_the_level_and_is_named(site):
    tank = site(LAYERS)
    assert tank.hear(a=80, b=80, c=800) == [100]
    assert tank.hear(1, b=850) == []
    assert "temperatures[1]: 850 °C is outside" in tank.problems[0]
    assert tank.hear(2, a=80) == []  # the last good value of the broken one is gone
    assert tank.hear(3, b=40) == [75]
    assert tank.hear(902, a=80, b=40) == []
    assert "temperatures[2] has no fresh value" in tank.problems[0]


def test_a_silent_point_is_not_kept_fresh_by_the_others(site):
    keys = "flow: {topic: f}, supply: {topic: s}, return: {topic: r, max_age: 1h}"
    meter = site(f"telemetry/pump/power: {{{keys}}}")
    meter.hear(f=1, s=50, r=40)
    assert meter.hear(600, s=60) and meter.wholes[0].time == NOW
    assert meter.hear(700, f=1) and meter.wholes[0].time == NOW + 600  # `return` may be slow


def test_a_point_from_the_future_is_refused(site):
    tank = site(LAYERS)
    name, point = next(iter(tank.wiring.points.items()))
    problems = tank.conversions.inbound([sample_of(name, point, 80, NOW + 3600)], NOW)[1]
    assert "lies in the future" in problems[0]
    assert tank.hear(b=80, c=800) == []


@pytest.mark.parametrize(("unit", "power"), [("kW", 46.4), ("MW", 0.0464)])
def test_power_from_flow_and_spread(site, unit, power):
    meter = site(
        "telemetry/pump/power: {flow: {topic: f, scale: 0.06}, supply: {topic: s}, return: 35}",
        head=f"power_unit: {unit}\n{PLANT}",
    )
    assert meter.hear(f=100 / 1.5, s=45) == [pytest.approx(power)]  # 4 m³/h × 10 K × 1.16


def test_power_from_two_counters_and_from_one_of_an_input(site):
    meters = site(
        "telemetry/grid/power: {counter: {topic: i}, reverse_counter: {topic: e, scale: 0.001}}",
        "telemetry/pump/flow/power: {counter: {topic: p, scale: -1}, window: 2min}",
    )
    assert meters.hear(i=1000, e=5000, p=10) == []
    assert meters.hear(60, i=1001, e=5250, p=10.5) == [pytest.approx(60 - 15)]
    assert meters.hear(120, i=1001, e=5750, p=10.5) == pytest.approx([-30, -15])


@pytest.mark.parametrize(
    ("energies", "powers"),
    [
        ([65534, 65535, 0, 1, 2], [None, 60, None, 60, 60]),  # it wraps
        ([500, 501, 0, 503, 504], [None, 60, None, 60, 60]),  # it reads 0 once
        ([500, 501, 0, 0, 0, 505], [None, 60, None, None, None, 60]),  # or while it reboots
        ([500, 501, 500.999, 501, 502], [None, 60, None, 0, 60]),
    ],
)
def test_a_counter_that_falls_makes_no_spike(energies, powers):
    rate = CounterRate(60, 900)
    assert [rate.add(60 * i, each) for i, each in enumerate(energies)] == pytest.approx(powers)


def test_what_keeps_falling_is_no_counter(site):
    meter = site("telemetry/grid/power: {counter: {topic: i}}")
    assert [meter.hear(60 * i, i=500 - i) for i in range(3)] == [[], [], []]
    assert "keeps falling" in meter.problems[0]


def test_a_coarse_counter_is_averaged_and_an_old_reading_is_not_used():
    rate = CounterRate(600, 900)
    powers = [rate.add(time, time // 60) for time in range(0, 3600, 5)]  # a kWh each minute
    assert set(powers[:120]) == {None}
    assert powers[120:] == pytest.approx([60] * 600, abs=6)  # one count in a window
    assert rate.add(7200, 1000) is None
    assert rate.add(0, 1001) is None  # the clock was set back


def test_a_lookup_table_holds_in_both_directions_and_nowhere_else(site):
    tank = site("telemetry/tank/level: {topic: t, lookup: [[20, 100], [12, 30], [4, 0]]}")
    assert [tank.hear(t=raw) for raw in (8, 16, 3.9)] == [[15], [65], [0]]
    with pytest.raises(ValueError, match="0 is outside the `lookup` table's 4 to 20"):
        tank.hear(t=0)
    valve = site("setpoint/chiller/power: {topic: t, lookup: [[10, 0], [8, 29], [0, 58]]}")
    assert [valve.write(power) for power in (0, 14.5, 43.5, 58.0000001)] == [10, 9, 4, 0]
    with pytest.raises(ValueError, match="outside"):
        valve.write(60)


def test_bits_of_a_status_word_and_numbers_of_states(site):
    pump = site(
        "telemetry/pump/running: {topic: w, bit: 0}",
        "telemetry/pump/available: {topic: w, bit: 15, scale: -1, offset: 1}",
        "telemetry/chiller/running: {topic: s, lookup: [[0, 0], [1, 0], [2, 1], [3, 1], [4, 0]]}",
    )
    assert [pump.hear(w=word) for word in (1, 2.0, -32768, "0x8001")] == [
        [True, True],
        [False, True],
        [False, False],
        [True, False],
    ]
    assert [pump.hear(s=state)[0] for state in range(5)] == [False, False, True, True, False]
    with pytest.raises(ValueError, match="between a row that is on and one that is off"):
        site("telemetry/pump/available: {topic: s, lookup: [[1, 1], [3, 1], [9, 0]]}").hear(s=8)
    for word in (1.5, "on", True, None, float("nan")):
        with pytest.raises(ValueError, match="whole number"):
            pump.hear(w=word)


@pytest.mark.parametrize(
    ("owner", "power", "percent"),
    [
        ("pump", 15, 50),
        ("pump", 0, 0),
        ("pump", 31, 100),
        ("tank", 10, 25),
        ("tank", -10, -50),
        ("pv", 3, 10),
    ],
)
def test_a_share_is_of_todays_capacity_whatever_ramps_and_locks_say(site, owner, power, percent):
    unit = site(f"setpoint/{owner}/power: {{topic: t, share: true, scale: 0.01}}")
    locked = unit.outlook.states | {"pump": State(running=False, duration=0, power=0)}
    unit.conversions.outlook = replace(unit.outlook, states=locked)
    assert unit.write(power) == percent


def test_a_share_is_of_the_commanded_mode(site):
    modes = {
        "heating": {"inputs": {"power": [5, 20]}, "outputs": {"heat": [15, 60]}},
        "cooling": {"inputs": {"power": [5, 20]}, "outputs": {"cold": [10, 40]}},
    }
    both = f"  both: {{type: multi_mode, change_needs_stop: true, modes: {modes}}}\n"
    head = PLANT.replace("  pv:", f"{both}  pv:")
    unit = site("setpoint/both/power: {topic: t, share: true}", head=head)
    assert [unit.write(30, mode=mode) for mode in modes] == [0.5, 0.75]
    pv = site("setpoint/pv/power: {topic: t, share: true}")
    assert [pv.write(0, mode=mode) for mode in ("normal", "curtailed")] == [1, 0]


def test_a_setpoint_as_a_temperature(site):
    pump = site(AS_TEMPERATURE)
    assert (pump.write(0), pump.write(None)) == (25, 50)
    with pytest.raises(ValueError, match=r"power\.flow has no fresh value"):
        pump.write(30)
    assert pump.hear(r=40, f=2) == []
    assert [pump.write(power) for power in (30, 100)] == [52, 70]  # 30 kW ÷ (1.25 × 2 m³/h) = 12 K
    pump.hear(f=0)
    assert pump.write(30) == 70
    with pytest.raises(ValueError, match="no fresh value"):
        pump.write(30, after=901)


def test_a_reload_forgets_only_what_was_read_from_a_point_that_has_changed(site):
    meter = "telemetry/grid/power: {counter: {topic: i}}"
    plant = site(AS_TEMPERATURE, meter)
    plant.hear(r=40, f=2, i=100)
    after = site(AS_TEMPERATURE.replace("topic: r", "topic: r, scale: 0.1"), meter)
    plant.conversions.reload(after.wiring, after.plant)
    assert plant.hear(60, i=101) == [pytest.approx(60)]
    with pytest.raises(ValueError, match=r"power\.return has no fresh value"):
        plant.write(30)


def test_a_chiller_is_asked_for_a_lower_temperature(site):
    keys = "supply: {topic: s, min: 5, max: 20}, return: 12, flow: 10, scale: -1"
    chiller = site(f"setpoint/chiller/power: {{{keys}}}")
    assert [chiller.write(power) for power in (58, 0)] == [7, 20]


def test_a_deadband_holds_back_small_changes_but_no_start_stop_or_drift(site):
    tank = site("setpoint/tank/power: {topic: t, deadband: 2, on_expiry: 0}")
    asked = [10, 11, 11.9, 12.1, 1, 0, 0.5, -0.5, -1, None]
    assert [tank.write(power) for power in asked] == [10, 10, 10, 12.1, 1, 0, 0.5, -0.5, -0.5, 0]


def test_a_deadband_keeps_no_value_that_has_ended(site):
    tank = site("setpoint/tank/power: {topic: t, deadband: 2, on_expiry: 0}")
    assert [tank.write(power) for power in (10, None, 11)] == [10, 0, 11]
    assert tank.write(12, after=3600) == 12  # another daemon has commanded meanwhile
    assert [tank.write(power, after=3600) for power in (1, 1e-10)] == [1, 1e-10]


def test_a_deadband_holds_back_no_change_of_mode_and_no_override(site):
    pv = site("setpoint/pv/power: {topic: t, share: true, deadband: 0.2}")
    assert [pv.write(27, mode=mode) for mode in ("normal", "curtailed", "normal")] == [1, 0.9, 1]
    tank = site("setpoint/tank/power: {topic: t, deadband: 2}")
    assert tank.write(10) == 10
    held = replace(tank.outlook.states["tank"], hold=Hold(Command(9), NOW + 600))
    tank.conversions.outlook = replace(tank.outlook, states={"tank": held})
    assert tank.write(9) == 9


@pytest.mark.parametrize(("factor", "asked", "written"), [(0.5, 29, 30), (0.48, 28.8, 28.8)])
def test_a_deadband_keeps_no_value_beyond_todays_limits(site, factor, asked, written):
    head = PLANT.replace(", ramp_up: 1, min_down: 1h", "")
    pump = site("setpoint/pump/power: {topic: t, deadband: 2}", head=head)
    assert pump.write(30) == 30
    frost = pump.outlook.series["frost"] * 0 + factor
    pump.conversions.outlook = replace(pump.outlook, series={"frost": frost})
    assert pump.write(asked) == written


class Registers:
    """A `PointServer` that only holds values."""

    def __init__(self):
        self.inputs, self.outputs = {}, {}

    def put(self, values):
        self.inputs |= values

    def written(self):
        return self.outputs


def test_a_simulated_device_shows_what_the_daemon_reads_back(site):
    at = "{{device: plc, address: {}}}".format
    plant = site(
        f"telemetry/tank/level: {{temperatures: [{at(0)}, {at(1)}], empty_at: 40, full_at: 80}}",
        f"telemetry/grid/power: {{counter: {at(2)}, reverse_counter: {at(3)}}}",
        f"telemetry/pump/power: {{flow: {at(4)}, supply: {at(5)}, return: {at(6)}}}",
        f"telemetry/chiller/power: {{flow: {at(7)}, supply: 6, return: {at(8)}, scale: -1}}",
        "telemetry/pump/running: {device: plc, address: 9, bit: 1}",
        "telemetry/pump/available: {device: plc, address: 9, bit: 2, scale: -1, offset: 1}",
        "setpoint/pump/power: {supply: {device: plc, address: 10, min: 20, max: 70}, "
        f"flow: {at(4)}, return: {at(6)}}}",
        "setpoint/tank/power: {device: plc, address: 11, share: true}",
    )
    registers, points = Registers(), plant.wiring.points
    devices = ServedDevices(plant.wiring, plant.plant, [registers])
    for time in (NOW, NOW + 60):
        powers = {"grid": -12, "pump": 25, "chiller": 30}
        readings = {name: Reading(time, running=True, power=p) for name, p in powers.items()}
        devices.report(readings | {"tank": Reading(time, level=70)}, plant.outlook, time)
        samples = [sample_of(n, points[n], raw, time) for n, raw in registers.inputs.items()]
        wholes, problems = plant.conversions.inbound(samples, time)
    assert not problems
    assert {str(each.name).removeprefix("telemetry/"): each.value for each in wholes} == {
        "tank/level": 70,
        "pump/running": True,
        "pump/available": True,
    } | {f"{name}/power": pytest.approx(power) for name, power in powers.items()}
    shown = {(points[name].address, raw) for name, raw in registers.inputs.items()}
    assert len(shown) == 10 and {(0, 80), (1, 56), (9, 2)} <= shown  # one value for each register

    for told in ({"pump": 28, "tank": -5}, {"pump": 0, "tank": 30}):
        for name in (name for name in points if name.is_output):
            sent = Setpoint(
                time=NOW, valid_until=NOW, sequence=1, power=told[name.owner], source="plan"
            )
            registers.outputs[name] = plant.conversions.encode(name, points[name], sent)
        followed = {name: each.power for name, each in devices.commands(plant.outlook, NOW).items()}
        assert followed == pytest.approx(told)


def test_the_schema_knows_them(site):
    path = site(LAYERS, AS_TEMPERATURE, "telemetry/grid/power: {counter: {topic: c}}").file.path
    validator, data = Draft202012Validator(plant_schema()), read_yaml(path).data
    assert validator.is_valid(data)
    data["signals"]["telemetry/tank/level"]["ful_at"] = 3
    assert not validator.is_valid(data)


@pytest.mark.parametrize(
    ("signal", "named"),
    [
        (LAYERS.replace("level", "power"), "for a store's level"),
        (LAYERS.replace("[1, 1, 2]", "[1, 2]"), "give 3, one a sensor"),
        (LAYERS.replace("80", "40"), "the same as `empty_at`"),
        (LAYERS.replace("topic: b", "topik: b"), "did you mean 'topic'"),
        (LAYERS.replace("topic: b", "max: 9"), "add a `topic` or a `device`"),
        (LAYERS.replace("topic: b", "topic: b, max_rate: 9"), "limit of the whole signal"),
        (LAYERS.replace("topic: b", "device: plx, address: 1"), r"\[1\]: unknown device"),
        (LAYERS.replace("volumes", "volume"), "did you mean 'volumes'"),
        ("telemetry/tank/level: {topic: t, empty_at: 4}", "needs a signal with `temperatures`"),
        ("telemetry/tank/level: {counter: {topic: t}}", "is for a power"),
        ("telemetry/grid/power: {topic: t, counter: true}", "move it into `counter`"),
        ("telemetry/grid/power: {counter: {topic: t}, window: 0s}", "1s or more"),
        ("setpoint/tank/power: {counter: {topic: t}}", "cannot be written"),
        ("telemetry/pump/power: {flow: 1, supply: 2, return: 1}", "all three are numbers"),
        ("telemetry/pump/power: {flow: {topic: f}, supply: 2}", "`return` is missing"),
        ("telemetry/pump/power: {flow: {topic: f}, supply: 2, return: 2}", "always 0"),
        (AS_TEMPERATURE.replace("min: 25, ", ""), "add `min` and `max`"),
        (AS_TEMPERATURE.replace("on_expiry: 50", "on_expiry: 0"), "is a temperature here"),
        (AS_TEMPERATURE.replace("pump", "tank"), "more or less output"),
        (AS_TEMPERATURE.replace("topic: r", "topic: r, deadband: 1"), "is for setpoints"),
        ("telemetry/tank/level: {topic: t, bit: 1}", "`bit` is for reading"),
        ("setpoint/pump/running: {topic: t, bit: 1}", "`bit` is for reading"),
        ("telemetry/pump/running: {device: plc, address: 1, bit: 16}", "bits 0 to 15"),
        ("telemetry/pump/running: {device: plc, address: 1, table: coil, bit: 1}", "one bit"),
        ("setpoint/pump/running: {topic: t, deadband: 1}", "only a power"),
        ("setpoint/grid/power: {topic: t, share: true}", "no limit"),
        ("setpoint/pump/power: {topic: t, share: true, on_expiry: 50}", "0.5 for 50 %"),
        ("setpoint/pump/power: {topic: t, lookup: [[2, 15], [10, 60]]}", "have to write 0"),
        ("setpoint/pump/power: {topic: t, lookup: [[0, 0], [1, 70], [2, 60]]}", "only rise"),
        ("telemetry/tank/level: {topic: t, lookup: [[0, 0], [0, 1]]}", "same raw value"),
        ("telemetry/tank/level: {topic: t, lookup: [[0, 0], [1, 1]], scale: 2}", "in place of"),
        ("telemetry/tank/level: {variable: t}", "section `fmu`"),
    ],
)
def test_a_mistake_is_named_with_its_line(site, signal, named):
    with pytest.raises(InputError, match=rf"plant\.yaml:{FIRST_LINE + 1}: signals\..*{named}"):
        site("telemetry/pv/power: {topic: fine}", signal)


def test_no_command_is_beyond_todays_capacity_on_random_plants():
    checked = 0
    for seed in range(int(os.environ.get("HUBDISPATCH_SEEDS", "12"))):
        case = featured_case(seed)
        plan, snapshot = fallback_plan(case.plant, case.snapshot, None), case.snapshot
        for name, trace in plan.schedule.components.items():
            component, command = case.plant.components[name], trace.command(0)
            if component.takes_commands and not component.tariff and abs(command.power) > 1e-6:
                most = component.capacity_for(command, snapshot, snapshot.states[name])
                assert abs(command.power) <= most * (1 + 1e-6), (seed, name, component.type)
                checked += 1
    assert checked > 5
