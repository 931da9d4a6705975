"""One correction, against moves derived by hand."""

import math
import os
import random
from dataclasses import replace

import pytest

from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.realtime.correction import Need, Situation, correct
from hubdispatch.controller.realtime.prices import move_prices
from hubdispatch.controller.realtime.slacks import RealtimeLayout
from hubdispatch.models.components.storage import Storage
from hubdispatch.models.equipment import Realtime
from hubdispatch.models.snapshot import Command, State
from hubdispatch.models.solvers.options import Options
from tests.models.random_features import featured_case
from tests.support import START, make_plant

# Power from the engine costs (2.5 × 0.1 − 1 × 0.125) = 0.125, with heat worth the boiler's 0.125.
SITE = """
step: 15min
horizon: 15min
realtime: {interval: 15s}
nodes: {power: {}, heat: {}, gas: {}}
components:
  site: {type: load, node: power, demand: 100}
  house: {type: load, node: heat, demand: 100}
  grid: {type: grid, node: power, buy_price: 0.1, sell_price: 0.01, max_import: 150}
  gas: {type: grid, node: gas, buy_price: 0.1}
  boiler: {type: converter, inputs: {gas: [0, 250]}, outputs: {heat: [0, 200]}}
  engine: {type: converter, inputs: {gas: [50, 125]}, outputs: {power: [20, 50], heat: [20, 50]},
           %s}
  battery: {type: storage, node: power, capacity: 100, max_charge: 40, max_discharge: 40,
            wear_cost: 0.1, end_level: 50, initial: {level: 50}}
"""
RUNNING = "must_run: true, initial: {running: true, output: 20}"


def situation_of(plant, snapshot):
    layout = RealtimeLayout(plant)
    decision = Controller(plant, Planner(plant, Options())).cycle(snapshot)
    prices, commands = move_prices(layout, snapshot, decision.plan), decision.commands
    return layout, Situation(snapshot.start + 1, snapshot.first(1), commands, commands, {}, prices)


def corrected(engine, need, states=None, **changes):
    plant = make_plant(SITE % engine)
    snapshot = take_snapshot(plant, START, plant.initial_states() | (states or {}))
    layout, situation = situation_of(plant, snapshot)
    correction = correct(layout, replace(situation, needs={"grid": need}, **changes))
    assert correction.violations == ()
    return {name: pytest.approx(c.power, abs=1e-6) for name, c in correction.commands.items()}


def test_the_cheapest_unit_moves_first_and_the_others_make_up_for_its_heat():
    # 30 kW more from the engine at 0.125, and the last 10 from the battery at 0.2.
    powers = corrected(RUNNING, Need(least=60, demand=210))
    assert powers == {"grid": 150, "gas": 125 + 62.5, "boiler": 50, "engine": 50, "battery": 10}


def test_a_store_stands_in_until_a_machine_has_followed():
    powers = corrected(RUNNING, Need(least=45, unsettled={"engine": (20, 20)}))
    assert (powers["engine"], powers["battery"]) == (45, 25)


def test_a_ramp_counts_by_the_interval():
    powers = corrected(f"{RUNNING}, ramp_up: 480", Need(least=45))  # 2 kW in 15 s
    assert (powers["engine"], powers["battery"]) == (22, 23)


def test_a_held_unit_stays():
    powers = corrected(RUNNING, Need(least=45), fixed=("engine",))
    assert (powers["engine"], powers["battery"]) == (20, 25)


@pytest.mark.parametrize(
    ("least", "rested", "switchable", "engine"),
    [(40, 7200, True, 0), (70, 7200, True, 30), (70, 600, True, 0), (70, 7200, False, 0)],
)
def test_a_unit_starts_last_and_only_if_it_may(least, rested, switchable, engine):
    states, switchable = {"engine": State(running=False, duration=rested)}, ("engine",) * switchable
    powers = corrected("min_down: 1h", Need(least=least), states, switchable=switchable)
    assert (powers["engine"], powers["battery"]) == (engine, 40)


def test_a_correction_that_fails_verification_leaves_the_plan(monkeypatch):
    plant = make_plant(SITE % "min_down: 1h")
    layout, situation = situation_of(plant, take_snapshot(plant, START, plant.initial_states()))
    respond = Storage.respond
    unlimited = plant.components["battery"].altered(max_discharge=None)
    monkeypatch.setattr(Storage, "respond", lambda _, *rest: respond(unlimited, *rest))
    correction = correct(layout, replace(situation, needs={"grid": Need(least=60)}))
    assert correction.violations[0].startswith("battery exceeds a power limit")
    assert correction.commands["battery"] == situation.planned["battery"]


def test_the_sun_is_curtailed_from_what_it_gives_now():
    plant = make_plant(
        """
        realtime: {interval: 1min}
        nodes: {power: {}}
        components:
          grid: {type: grid, node: power, buy_price: 0.3, sell_price: 0.1, max_export: 70}
          pv: {type: source, node: power, available: 60}
        """
    )
    layout, situation = situation_of(plant, take_snapshot(plant, START, plant.initial_states()))
    needs = {"grid": Need(most=-30, demand=-100)}
    commands = correct(layout, replace(situation, needs=needs, potentials={"pv": 100})).commands
    assert commands == {"grid": Command(-70), "pv": Command(70, mode="curtailed")}


@pytest.mark.parametrize("seed", range(int(os.environ.get("HUBDISPATCH_SEEDS", "3"))))
def test_on_any_plant_corrections_verify_and_replay(seed):
    case, dice = featured_case(seed), random.Random(seed)
    interval = math.gcd(case.plant.step, 60)
    plant = case.plant.model_copy(update={"realtime": Realtime(interval=f"{interval}s")})
    layout, situation = situation_of(plant, case.snapshot)
    fixed = tuple(name for name, state in case.states.items() if state.hold)
    situation = replace(situation, fixed=fixed, switchable=tuple(layout.switched))
    units = [name for name in situation.planned if name not in layout.slacks]
    unmoved = correct(layout, situation).commands
    assert [unmoved[name] for name in units] == [situation.planned[name] for name in units]
    size = max(abs(command.power) for command in situation.planned.values()) + 1
    for _ in range(10):
        needs = {name: dice.uniform(-size, size) for name in layout.slacks}
        situation = replace(situation, needs={n: Need(at, at) for n, at in needs.items()})
        correction = correct(layout, situation)
        assert correction.violations == ()
        assert correct(layout, loads(Situation, dumps(situation))).commands == correction.commands


def test_a_unit_that_may_not_stop_yet_comes_down_by_its_ramp():
    plant = make_plant(SITE % "min_up: 1h, ramp_down: 480")  # 2 kW in 15 s
    states = plant.initial_states() | {"engine": State(running=True, duration=900, power=50)}
    layout, situation = situation_of(plant, take_snapshot(plant, START, states))
    in_force = {**situation.planned, "engine": Command(50, True)}
    needs = {"grid": Need(most=-60)}
    correction = correct(
        layout, replace(situation, in_force=in_force, needs=needs, switchable=("engine",))
    )
    assert (correction.violations, correction.commands["engine"].power) == ((), pytest.approx(48))
