"""What an override may ask, for how long it acts, and what is said of its effect."""

import pickle

import pytest

from hubdispatch.models.components.converter import Unit
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.override_effects import override_effects
from tests.runtime.bench import Bench, at

PLANT = """
version: 1
name: test
step: 15min
horizon: 2h
series:
  demand: {scale: 1000}
  sun: {start: 2026-01-12T12:00:00Z, values: [20, 20, 80, 80, 80, 80, 80, 80, 80, 80, 80, 80]}
nodes: {heat: {dump: true}, cold: {dump: true}, gas: {}, power: {dump: true}, shed: {dump: true}}
components:
  house: {type: load, node: heat, demand: demand}
  gas: {type: grid, node: gas, buy_price: 0.1}
  grid: {type: grid, node: power, buy_price: 0.3, max_import: 400}
  heater: {type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 100]}}
  unit: UNIT
"""
CURVE = "type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [9, 90]}"
TANK = "type: storage, node: heat, capacity: 100, min_level: 10, max_charge: 60, max_discharge: 40"
PV = "type: source, node: power, available: sun"
SHEDDABLE = "type: sheddable_load, node: power, demand: 88, share: 0.5, shed_price: 5"
SHIFTABLE = "type: shiftable_load, node: power, demand: demand, max_power: 88"
FLEET = "type: deadline_load, node: power, energy: 40, max_power: 88, window: {hours: 13:00-18:00}"
CABLE = "type: link, from: power, to: shed, max_flow: 100, loss: 0.07"
TURBINE = (
    "type: operating_map, inputs: {gas: [50, 100, 60, 120]}, "
    "outputs: {power: [20, 40, 20, 40], heat: [0, 0, 30, 30]}"
)
REVERSIBLE = (
    "type: multi_mode, modes: {warm: {inputs: {power: [5, 20]}, outputs: {heat: [15, 60]}}, "
    "cool: {inputs: {power: [5, 10]}, outputs: {cold: [15, 30]}}}"
)


@pytest.fixture
def bench_with(tmp_path):
    def bench_with(unit, **options):
        (tmp_path / "plant.yaml").write_text(PLANT.replace("UNIT", f"{{{unit}}}"))
        return Bench(tmp_path / "plant.yaml", **options)

    return bench_with


def order(bench, clock="12:01:00", **fields):
    """What is published in the turn that takes the order in."""
    end = {} if "until" in fields else {"duration": "90min"}
    bench.post("override/unit", id="a", **end | fields)
    return bench.turn(clock)


def tick(bench, clock):
    bench.post("clock", time=at(clock))
    return bench.turn(clock)["setpoint/unit"]["power"]


@pytest.mark.parametrize(("duration", "steps"), [("15min", 1), ("5min", 1), ("30min", 2)])
def test_in_lockstep_the_time_counts_from_the_next_step(bench_with, duration, steps):
    bench, clocks = bench_with(CURVE, lockstep=True), ["12:15:00", "12:30:00", "12:45:00"]
    tick(bench, "12:00:00")
    effect = order(bench, power=77, duration=duration)["reply"]["override"]
    assert [tick(bench, clock) == pytest.approx(77) for clock in clocks] == [
        step < steps for step in range(3)
    ]
    assert (effect["start"], effect["until"]) == (at(clocks[0]), at(clocks[steps]))


def test_in_lockstep_a_step_that_is_not_answered_yet_counts(bench_with):
    bench = bench_with(CURVE, lockstep=True)
    tick(bench, "12:00:00")
    bench.post("clock", time=at("12:15:00"))
    assert order(bench, power=77, duration="15min")["setpoint/unit"]["power"] == pytest.approx(77)
    assert tick(bench, "12:30:00") == pytest.approx(50)


def test_an_override_that_can_act_in_no_step_is_refused(bench_with):
    bench = bench_with(CURVE, lockstep=True)
    tick(bench, "12:00:00")
    assert "12:15:00" in order(bench, power=77, until=at("12:15:00"))["reply"]["refused"]


def test_the_part_of_a_second_that_has_passed_is_not_taken_off(bench_with):
    sent = order(bench_with(CURVE), "12:01:00.9", power=77, duration="1s")
    assert sent["reply"]["override"]["until"] == at("12:01:02")


@pytest.mark.parametrize(
    ("unit", "fields", "words"),
    [
        (PV, {"power": -50}, "power -50 is below 0"),
        ("type: source, node: power, available: 70", {"power": 71}, "outside 0 to 70"),
        ("type: wind, node: power, capacity: 90, wind_speed: sun", {"power": 91}, "0 to 90"),
        (SHEDDABLE, {"power": -500}, "outside -88 to 0"),
        (SHEDDABLE.replace("88", "demand"), {"power": 5}, "power 5 is above 0"),
        (SHIFTABLE, {"power": -500}, "outside -88 to 0"),
        (FLEET, {"power": -500}, "outside -88 to 0"),
        (FLEET, {"power": 5}, "outside -88 to 0"),
        ("type: grid, node: shed, buy_price: 1, max_import: 9", {"power": -1}, "outside 0 to 9"),
        (TANK, {"power": -61}, "outside -60 to 40"),
        (CABLE, {"power": 94}, "outside 0 to 93"),
        (CABLE, {"power": 5, "flows": {"power": 5}}, "outside -100 to 0"),
        (REVERSIBLE, {"power": 31, "mode": "cool"}, "outside 0 to 30"),
        (TURBINE, {"power": 30, "flows": {"heat": 31}}, "at heat 31 is outside 0 to 30"),
        (TURBINE, {"power": 30, "flows": {"gas": 80}}, "outside -120 to 0"),
    ],
)
def test_what_a_component_can_never_do_is_refused_with_its_range(bench_with, unit, fields, words):
    bench = bench_with(unit)
    assert words in order(bench, **fields)["reply"].get("refused", "")
    assert not bench.daemon.view.overrides


RUNNING = "initial: {running: true, duration: 16min, output: 20}"
RESTING = "initial: {running: false, duration: 16min}"


@pytest.mark.parametrize("before", ["nothing", "this step", "the last step", "lockstep"])
@pytest.mark.parametrize(
    ("unit", "fields", "words"),
    [
        (f"{CURVE}, min_up: 1h, {RUNNING}", {"power": 0}, "minimum run"),
        (f"{CURVE}, min_down: 1h, {RESTING}", {"power": 50}, "minimum rest"),
        (f"{CURVE}, ramp_up: 40, {RUNNING}", {"power": 90}, "ramp"),
        (f"{TANK}, initial: {{level: 12}}", {"power": 40}, "minimum level"),
        (PV, {"power": 50}, "available"),
    ],
)
def test_the_reply_agrees_with_the_setpoint_whatever_came_before(
    bench_with, before, unit, fields, words
):
    bench = bench_with(unit, lockstep=before == "lockstep")
    if before == "lockstep":
        tick(bench, "12:00:00")
    elif before != "nothing":
        bench.turn("12:00:00" if before == "the last step" else "12:15:00")
    sent = order(bench, "12:16:00", **fields)
    effect = sent["reply"]["override"]
    power = tick(bench, "12:15:00") if before == "lockstep" else sent["setpoint/unit"]["power"]
    assert (effect["asked"], effect["given"]) == (fields["power"], pytest.approx(power, abs=1e-5))
    assert words in effect["reason"]
    bench.turn("12:16:01")
    shown = bench.daemon.view.effects["unit"].model_dump(mode="json")
    assert shown == effect | {"start": None}


@pytest.mark.parametrize(
    ("unit", "fields", "given", "words", "until"),
    [
        (CURVE, {"power": 50}, 50, None, None),
        (CURVE, {"running": True}, 9, None, None),
        (CABLE, {"power": 93}, 93, None, None),
        (SHIFTABLE.replace("88", "20"), {"power": -45}, -45, None, None),  # its demand is 50
        (CURVE, {"power": 5}, 9, "minimum load", None),
        (f"{CURVE}, min_up: 1h, {RUNNING}", {"power": 0}, 9, "minimum run", "12:45:00"),
        (f"{CURVE}, min_up: 5h, {RUNNING}", {"power": 0}, 9, "minimum run", "16:45:00"),
        (f"{CURVE}, min_down: 1h, {RESTING}", {"power": 5}, 0, "minimum rest", "12:45:00"),
        (f"{CURVE}, ramp_up: 40, {RUNNING}", {"power": 50}, 30, "ramp", "12:30:00"),
        (f"{CURVE}, start_ramp: 80", {"power": 50}, 20, "ramp", "12:30:00"),
        (f"{CURVE}, maintenance: {{hours: 11:00-13:00}}", {"power": 50}, 0, "maint", "13:00:00"),
        (f"{CURVE}, start_limit: 20", {"power": 50}, 20, "start limit", "12:15:00"),
        (f"{CURVE}, stop_limit: 10, {RUNNING}", {"power": 0}, 9, "stop limit", "12:15:00"),
        (
            f"{CURVE}, stop_limit: 10, maintenance: {{hours: 12:15-13:00}}",
            {"power": 50},
            10,
            "before its maintenance",
            "13:00:00",
        ),
        (f"{CURVE}, capacity_factor: 0.5", {"power": 80}, 45, "no more", None),
        (f"{TANK}, initial: {{level: 95}}", {"power": -60}, -20, "capacity", None),
        (PV, {"power": 50}, 20, "available", "12:30:00"),
        (f"{PV}, curtailable: false", {"power": 0}, 20, "cannot be curtailed", None),
        (SHEDDABLE, {"power": 0}, -44, "cannot be shed", None),
        (FLEET, {"power": -20}, 0, "cannot take more", "13:00:00"),
        (TURBINE, {"power": 30, "flows": {"heat": 20}}, 30, None, None),
        (TURBINE, {"power": 40, "flows": {"gas": -50}}, 40, "flow at gas is -100 kW", None),
        (
            f"{REVERSIBLE}, change_needs_stop: true, {RUNNING}",
            {"power": 20, "mode": "cool"},
            0,
            "mode",
            "12:15:00",
        ),
    ],
)
def test_the_reply_says_what_is_given_why_and_until_when(
    bench_with, unit, fields, given, words, until
):
    sent = order(bench_with(unit), "12:00:00", **fields)
    effect = sent["reply"]["override"]
    assert (effect["given"], sent["setpoint/unit"]["power"]) == pytest.approx((given, given))
    assert words in effect["reason"] if words else effect["reason"] is None
    assert (effect["reason_until"], effect["until"]) == (until and at(until), at("13:30:00"))


def test_what_arrived_since_the_last_cycle_counts(bench_with):
    bench = bench_with(PV)
    bench.turn("12:00:00")
    bench.post("forecast/sun", start=at("12:00:00"), step="1h", values=[33])
    sent = order(bench, power=50)
    assert sent["reply"]["override"]["given"] == pytest.approx(sent["setpoint/unit"]["power"]) == 33

    bench = bench_with(f"{TANK}, initial: {{level: 90}}")
    bench.turn("12:00:00")
    bench.post("telemetry/unit", time=at("12:00:50"), level=15)
    sent = order(bench, power=40)
    assert sent["reply"]["override"]["given"] == pytest.approx(sent["setpoint/unit"]["power"])
    assert sent["reply"]["override"]["given"] < 40


def test_a_trip_is_named(bench_with):
    bench = bench_with(CURVE)
    order(bench, power=50)
    bench.post("telemetry/unit", time=at("12:02:00"), available=False)
    assert bench.turn("12:02:00")["setpoint/unit"]["power"] == 0
    effect = bench.daemon.view.effects["unit"]
    assert (effect.asked, effect.given, effect.reason) == (50, 0, "It is out of service.")


def test_an_override_that_the_plant_cannot_feed_is_shown_as_set_aside(bench_with):
    bench = bench_with("type: link, from: power, to: shed")
    power = order(bench, power=500)["setpoint/unit"]["power"]
    effect = bench.daemon.view.effects["unit"]
    assert effect.given == pytest.approx(power) == 0
    assert "set aside" in effect.reason


@pytest.mark.parametrize("mode", ["paused", "shadow", "waiting"])
def test_nothing_is_given_while_nothing_is_commanded(bench_with, mode):
    bench = bench_with(CURVE, forecast=mode != "waiting")
    if mode != "waiting":
        bench.post("control", mode=mode)
    sent = order(bench, power=50)
    assert "setpoint/unit" not in sent
    for effect in (sent["reply"]["override"], bench.daemon.view.effects["unit"].model_dump()):
        assert effect["given"] is None
        assert mode in effect["reason"]


def test_a_standby_gives_nothing(bench_with):
    bench = bench_with(CURVE)
    order(bench, power=50)
    bench.dispatcher.image.in_command = False
    effect = override_effects(bench.dispatcher, parse_time(at("12:02:00")))["unit"]
    assert effect.given is None
    assert "standby" in effect.reason


def test_looking_ahead_changes_nothing_and_never_raises(bench_with, monkeypatch):
    bench = bench_with(CURVE)
    order(bench, power=5)
    bench.post("telemetry/unit", time=at("12:02:00"), power=10)
    bench.turn("12:02:00")
    tracker, later = bench.dispatcher.image.supervisor.tracker, parse_time(at("12:15:00"))

    def kept():
        return pickle.dumps({key: v for key, v in vars(tracker).items() if key != "_plant"})

    before = kept()
    assert override_effects(bench.dispatcher, later)["unit"].given == 9
    assert kept() == before
    monkeypatch.setattr(Unit, "respond", lambda *_: 1 / 0)
    assert "not known" in override_effects(bench.dispatcher, later)["unit"].reason
