"""Local control, through the simulated plant that runs on it."""

import random
from dataclasses import replace

import pytest

from hubdispatch.controller.outcomes import planned_gaps, schedule_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.plant import SimulatedPlant
from tests.models.random_plants import random_case
from tests.support import START, make_plant

BOILER_HOUSE = """
nodes: {gas: {}, heat: {}}
components:
  gas: {type: grid, node: gas, buy_price: 0.1}
  house: {type: load, node: heat, demand: demand}
  tank: {type: storage, node: heat, capacity: 20, initial: {level: 10}}
  boiler: {type: converter, inputs: {gas: [25, 125]}, outputs: {heat: [20, 100]}}
  standby: {type: converter, inputs: {gas: [20, 100]}, outputs: {heat: [10, 50]}}
"""
FOR_60 = {"gas": 75, "tank": 0, "boiler": 60, "standby": 0}


def run_step(plant, powers, states=None, planned=None):
    """The verified outcome of one step; a command left out is zero."""
    simulated = SimulatedPlant(plant, states)
    snapshot = take_snapshot(plant, START, simulated.states)
    commands = {name: Command(powers.get(name, 0.0)) for name in plant.components}
    outcome = simulated.step(snapshot, commands, planned)
    assert violations(plant, snapshot.first(1), schedule_of([outcome])) == []
    return outcome


def powers(outcome, *names):
    return pytest.approx([outcome.actions[name].power for name in names])


@pytest.mark.parametrize(
    ("demand", "tank", "boiler", "standby", "gas", "unserved"),
    [
        (60, 0, 60, 0, 75, 0),
        (65, 5, 60, 0, 75, 0),
        (90, 10, 80, 0, 100, 0),
        (140, 10, 100, 30, 185, 0),
        (200, 10, 100, 50, 225, 40),
        (30, -10, 40, 0, 50, 0),
    ],
)
def test_a_wrong_forecast_is_met_by_store_then_unit_then_standby(
    demand, tank, boiler, standby, gas, unserved
):
    outcome = run_step(make_plant(BOILER_HOUSE, demand=[demand]), FOR_60)
    assert powers(outcome, "tank", "boiler", "standby", "gas") == [tank, boiler, standby, gas]
    assert outcome.unserved["heat"] == pytest.approx(unserved)
    assert outcome.dumped["heat"] == 0


def test_a_unit_stops_when_its_minimum_has_nowhere_to_go():
    outcome = run_step(make_plant(BOILER_HOUSE, demand=[4]), FOR_60)
    assert powers(outcome, "tank", "boiler", "gas") == [4, 0, 0]
    assert outcome.dumped["heat"] == 0


def test_rounding_starts_nothing_and_is_not_unserved():
    plant = make_plant(BOILER_HOUSE, demand=[110.00005])
    outcome = run_step(plant, {"gas": 125, "tank": 10, "boiler": 100})
    assert not outcome.actions["standby"].running
    assert outcome.unserved["heat"] == 0


def test_a_held_unit_is_not_moved():
    plant = make_plant(BOILER_HOUSE, demand=[90])
    held = replace(plant.initial_states()["boiler"], hold=Hold(Command(50), START + 1))
    outcome = run_step(plant, FOR_60, {"boiler": held})
    assert powers(outcome, "tank", "boiler", "standby") == [10, 50, 30]


def test_a_planned_shortfall_stays_and_only_the_error_is_made_up():
    outcome = run_step(make_plant(BOILER_HOUSE, demand=[68]), FOR_60, planned={"heat": -5})
    assert powers(outcome, "tank") == [3]
    assert outcome.unserved["heat"] == pytest.approx(5)


def test_a_full_link_is_bypassed_and_losses_count():
    plant = make_plant("""
    nodes: {works: {}, street: {}}
    components:
      supply: {type: grid, node: works, buy_price: 0.1}
      houses: {type: load, node: street, demand: 25}
      new: {type: link, from: works, to: street, max_flow: 10, loss: 0.1}
      old: {type: link, from: street, to: works, loss: 0.2, reversible: true}
    """)
    assert powers(run_step(plant, {}), "new", "old", "supply") == [9, -20, 30]


def test_a_unit_without_fuel_stops_within_its_minimum_run():
    plant = make_plant("""
    nodes: {gas: {}, heat: {}}
    components:
      gas: {type: grid, node: gas, buy_price: 0.1, max_import: 10}
      house: {type: load, node: heat, demand: 40}
      boiler:
        {type: converter, inputs: {gas: [25, 125]}, outputs: {heat: [20, 100]}, min_up: 4h,
         initial: {running: true, duration: 1h}}
    """)
    outcome = run_step(plant, {"gas": 50, "boiler": 40})
    assert powers(outcome, "boiler", "gas") == [0, 0]
    assert outcome.unserved == pytest.approx({"gas": 0, "heat": 40})


@pytest.mark.parametrize("seed", range(40))
def test_a_plans_first_step_is_reproduced(seed):
    case = random_case(seed)
    plan = Planner(case.plant, Options()).plan(case.snapshot)
    traces = plan.schedule.components
    commands = {name: trace.command(0) for name, trace in traces.items()}
    simulated = SimulatedPlant(case.plant, case.states)
    outcome = simulated.step(case.snapshot, commands, planned_gaps(plan))
    assert powers(outcome, *traces) == [trace.power[0] for trace in traces.values()]
    for name, node in plan.schedule.nodes.items():
        gap = node.dumped[0] - node.unserved[0]
        assert outcome.dumped[name] - outcome.unserved[name] == pytest.approx(gap, abs=1e-3)


def test_no_commands_make_the_plant_do_the_impossible():
    for seed in range(300):
        case, dice = random_case(seed), random.Random(seed)
        snapshot = case.snapshot
        commands = {
            name: Command(dice.uniform(-1, 1) * c.reach(c.nodes[0], snapshot, case.states[name]))
            for name, c in case.plant.components.items()
            if dice.random() < 0.8
        }
        outcome = SimulatedPlant(case.plant, case.states).step(snapshot, commands)
        assert violations(case.plant, snapshot.first(1), schedule_of([outcome])) == [], seed
