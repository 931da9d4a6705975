"""Plans on what has been learnt of machines and stores."""

from dataclasses import replace

import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.continuation import valued
from hubdispatch.models.snapshot import Command
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.verifier import violations
from tests.models.components.sites import ENGINE, power, site
from tests.support import START

WORN = {"learnt_efficiency": 0.8, "learnt_capacity": 0.9}
TANK = "type: storage, node: power, capacity: 100, initial: {level: 16}"


def knowing(plant, time=START, **memories):
    states = plant.initial_states()
    states |= {name: replace(states[name], memory=memory) for name, memory in memories.items()}
    return take_snapshot(plant, time, states)


@pytest.mark.parametrize("method", ["auto", "milp", "standard"])
def test_a_worn_engine_gives_less_and_costs_more(method):
    plant = site(2, series={"power": 10, "price": [3, 2.4]}, engine=ENGINE)
    planner = Planner(plant, Options(method, 0.0))
    assert planner.plan(knowing(plant)).cost == pytest.approx(2 * 10 * 2)
    plan = planner.plan(knowing(plant, engine=WORN))  # its power now costs 2 / 0.8 = 2.5
    assert power(plan, "engine") == [9, 0]
    assert plan.cost == pytest.approx(9 * 2.5 + 1 * 3 + 10 * 2.4)
    assert "leaves its curve" in violations(plant, knowing(plant), plan.schedule)[0]


def test_the_plant_and_the_rules_follow_the_estimates():
    plant = site(series={"power": 10, "price": 3}, engine=ENGINE)
    snapshot, engine = knowing(plant, engine=WORN), plant.components["engine"]
    action = engine.respond(Command(10), snapshot, 0, snapshot.states["engine"])
    assert action.flows == pytest.approx({"power": 9, "gas": -22.5})
    assert fallback_plan(plant, snapshot, None).cost == pytest.approx(22.5 + 3)


@pytest.mark.parametrize(("capacity", "load", "setpoint"), [(1.2, 20, 10), (0.9, 3.6, 4)])
def test_a_setpoint_never_leaves_the_data_sheets_range(capacity, load, setpoint):
    plant = site(series={"power": load, "price": 3}, engine=ENGINE)
    controller = Controller(plant, Planner(plant, Options()))
    decision = controller.cycle(knowing(plant, engine={"learnt_capacity": capacity}))
    assert decision.commands["engine"].power == pytest.approx(setpoint)
    assert power(decision.plan, "engine") == [min(load, setpoint)]


def test_a_store_loses_what_has_been_learnt():
    tank = f"{TANK}, loss_per_hour: 0.1, end_level: free"
    plant = site(2, series={"power": [0, 20], "price": [9, 1]}, tank=tank)
    planner = Planner(plant, Options("auto", 0.0))
    assert power(planner.plan(knowing(plant)), "tank") == [0, 16 * 0.9**2]
    assert power(planner.plan(knowing(plant, tank={"learnt_loss": 0.5})), "tank") == [0, 4]


def test_the_continuation_values_a_level_as_if_the_estimates_were_the_plant_files():
    def worths(engine, tank, /, **memories):
        parts = {"engine": f"{ENGINE}, {engine}", "tank": f"{TANK}, {tank}"}
        plant = site(4, series={"power": 8, "price": 5}, **parts)
        return valued(plant, knowing(plant, **memories)).states["tank"].worths

    written = worths("efficiency_factor: 0.8, capacity_factor: 0.9", "loss_per_hour: 0.2")
    assert worths("", "", engine=WORN, tank={"learnt_loss": 0.2}) == pytest.approx(written)
    assert written == pytest.approx([0.98 * 0.8 * 2.5] * 3)  # discounted, kept, and then saved
