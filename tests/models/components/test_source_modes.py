"""A source's setpoint caps it only where the plan, or an operator, means it to."""

from dataclasses import replace

import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.snapshot import Command, Hold, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.plant import SimulatedPlant
from tests.support import START, make_plant

SITE = """
step: 1h
horizon: 2h
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: price, sell_price: 0.05, max_export: 10}
  site: {type: load, node: power, demand: 50}
  pv: {type: source, node: power, available: sun}
"""


def outlook(sun, price=0.3, state=None):
    plant = make_plant(SITE, sun=[sun] * 2, price=[price] * 2)
    return plant, take_snapshot(plant, START, plant.initial_states() | {"pv": state or State()})


def commands(plant, snapshot):
    return Controller(plant, Planner(plant, Options())).cycle(snapshot).commands


@pytest.mark.parametrize(
    ("expected", "real", "price", "setpoint", "delivered"),
    [
        (20, 35, 0.3, Command(20, mode="normal"), 35),
        (0, 35, 0.3, Command(0, mode="normal"), 35),
        (20, 90, 0.3, Command(20, mode="normal"), 60),  # local control keeps the export limit
        (80, 90, 0.3, Command(60, mode="curtailed"), 60),
        (20, 35, -0.3, Command(0, mode="curtailed"), 0),
    ],
)
def test_more_sun_than_expected_is_used_unless_curtailed(
    expected, real, price, setpoint, delivered
):
    given = commands(*outlook(expected, price))
    assert (given["pv"].power, given["pv"].mode) == (pytest.approx(setpoint.power), setpoint.mode)
    plant, truth = outlook(real, price)
    outcome = SimulatedPlant(plant).step(truth, given, {})
    assert outcome.actions["pv"].power == pytest.approx(delivered)
    assert outcome.dumped == {"power": 0}


@pytest.mark.parametrize(
    ("state", "modes"),
    [
        (State(), ["normal", "normal"]),
        (State(hold=Hold(Command(30), START + 1)), ["curtailed", "normal"]),
        (State(available=False), ["curtailed", "curtailed"]),
    ],
)
def test_a_held_or_tripped_source_is_never_set_free(state, modes):
    plant, snapshot = outlook(20, state=state)
    for plan in (Planner(plant, Options()).plan(snapshot), fallback_plan(plant, snapshot, None)):
        assert list(plan.schedule.components["pv"].mode) == modes


def test_the_verifier_refuses_curtailment_in_mode_normal():
    plant, snapshot = outlook(80)
    schedule = Planner(plant, Options()).plan(snapshot).schedule
    freed = replace(schedule.components["pv"], mode=("normal", "curtailed"))
    wrong = replace(schedule, components={**schedule.components, "pv": freed})
    (found,) = violations(plant, snapshot, wrong)
    assert "is curtailed without being told to" in found
