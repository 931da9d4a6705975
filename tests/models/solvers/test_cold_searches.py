"""A warm plan that has drifted from the relaxation is set against a cold one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.measuring import Case, run_loop
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.planner import Planner
from hubdispatch.models.problem import ignore
from hubdispatch.models.solvers import auto
from hubdispatch.models.solvers.options import Deadline, Options
from hubdispatch.models.times import parse_time
from tests.support import ROOT, START, make_plant


@pytest.fixture(scope="module")
def hospital():
    """Its plant, and the cycle of Friday 04:00, whose horizon reaches into Saturday."""
    plant = load_plant_file(ROOT / "examples/trigeneration.yaml").plant
    case = Case("hospital", plant, parse_time("2026-05-14T12:00", plant.timezone), hours=17)
    return plant, run_loop(case, Options()).solved[-1]


def test_a_weekdays_pattern_is_not_carried_into_the_weekend(hospital):
    plant, solved = hospital
    cold = Planner(plant, Options())
    cold.plan(solved.snapshot)
    problem = cold.task_behind(solved.snapshot, solved.before, solved.after).problem
    # By small moves alone, the warm plan costs 3 % more.
    assert problem.objective(solved.after.x) < 1.015 * problem.objective(cold.carried.x)


@pytest.mark.parametrize(
    ("carried", "lowest_gap", "searches"),
    [("before", -1.0, 1), ("before", 1.0, 0), ("before", None, 0), ("after", -1.0, 0)],
    ids=["risen", "fallen", "stored by an older version", "an extra cycle"],
)
def test_only_a_new_step_with_a_risen_gap_searches(
    hospital, monkeypatch, carried, lowest_gap, searches
):
    plant, solved = hospital
    last, calls = getattr(solved, carried), []
    memory = {name: array for name, array in last.memory.items() if name != "lowest_gap"}
    if lowest_gap is not None:
        memory["lowest_gap"] = np.array(lowest_gap)
    monkeypatch.setattr(auto._Cycle, "_better_of", lambda _, warm: calls.append(warm) or warm)
    planner = Planner(plant, Options())
    planner.carried = replace(last, memory=memory)
    planner.plan(solved.snapshot)
    assert len(calls) == searches
    if searches:  # or every later cycle would search again
        assert planner.carried.memory["lowest_gap"] > 0


def test_an_extra_solve_leaves_the_lowest_gap_alone(hospital):
    plant, solved = hospital
    planner = Planner(plant, Options())
    memory = {**solved.after.memory, "lowest_gap": np.array(0.9)}
    planner.carried = replace(solved.after, memory=memory)
    planner.plan(solved.snapshot)
    assert planner.carried.memory["lowest_gap"] == 0.9


@pytest.fixture
def below_minimum_load():
    """One hour's demand is less than the pump can give, though the relaxation serves it."""
    text = """
    horizon: 12h
    nodes: {heat: {}, power: {}}
    components:
      grid: {type: grid, node: power, buy_price: price}
      load: {type: load, node: heat, demand: demand}
      pump: {type: converter, inputs: {power: [20, 40]}, outputs: {heat: [60, 100]}, ramp_up: 300}
    """
    demand = [20 if hour == 11 else 80 for hour in range(30)]
    return Case("pump", make_plant(text, price=np.linspace(0.3, 0.1, 30), demand=demand), START, 6)


def test_a_known_shortfall_is_no_drift(below_minimum_load, monkeypatch):
    calls = []
    monkeypatch.setattr(auto._Cycle, "_better_of", lambda _, warm: calls.append(warm) or warm)
    loop = run_loop(below_minimum_load, Options())
    assert all(each.after.memory["penalties"].any() for each in loop.solved)
    assert not calls


def test_a_cheaper_cold_plan_with_a_new_shortfall_is_not_taken(below_minimum_load):
    solved = run_loop(below_minimum_load.lasting(1), Options()).solved[0]
    planner = Planner(below_minimum_load.plant, Options())
    problem = planner.task_behind(solved.snapshot, solved.before, solved.after).problem
    dear = SimpleNamespace(search=SimpleNamespace(best=SimpleNamespace(objective=1e12)))
    assert auto._Cycle(problem, None, Deadline(60), ignore)._better_of(dear) is dear
