"""The ways of auto for wide networks and for many units, on plants small enough to check them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.generated import START as BRANCH_START
from benchmarks.generated import generated_branch
from benchmarks.measuring import Case, run_loop
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Carried, Planner
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.solvers import auto, by_parts, search
from hubdispatch.models.solvers.by_parts import parts_of
from hubdispatch.models.solvers.exact import ReducedMilp
from hubdispatch.models.solvers.fix_and_optimise import fix_and_optimise
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.solvers.schedules.structure import Structure, structure_of
from tests.support import START, make_plant, plan_once


@pytest.fixture
def swept(monkeypatch):
    """Treats small networks as wide ones, and notes whether each sweep's result was taken."""
    results = []

    def solved(*arguments):
        results.append(by_parts.solved_by_parts(*arguments))
        return results[-1]

    def shrink(width):
        monkeypatch.setattr(search, "_LARGE_COLUMNS", 10)
        monkeypatch.setattr(by_parts, "_PART_WIDTH", width)
        monkeypatch.setattr(auto, "solved_by_parts", solved)
        return results

    return shrink


def test_only_links_are_cut_and_each_is_free_in_one_of_two_turns():
    plant = generated_branch(3)
    model = DispatchModel(plant)
    problem = model.instance(take_snapshot(plant, BRANCH_START, plant.initial_states())).problem
    blocks = [model.components[name].block for name in plant.components if "pipe" in name]
    links = [
        model.program.columns_of(v) for b in blocks for v in (b.variable_forward, b.variable_back)
    ]

    even, odd = (
        ~np.any([p.columns for p in parts_of(problem, 3, turn)], axis=0) for turn in (0, 1)
    )

    assert even.sum() == 2 * 2 * plant.steps  # two cuts, and two directions
    assert set(np.flatnonzero(even | odd)) <= set(np.ravel(links))
    assert not (even & odd).any()


def test_parts_cost_little_more_than_the_whole_and_repeat_exactly(swept):
    case = Case("branch", generated_branch(3), BRANCH_START, hours=4)
    whole = run_loop(case, Options())
    results = swept(80)

    loop = run_loop(case, Options())

    assert [solution is not None for solution, _ in results] == [True] * 4
    assert loop.unserved == 0
    # These parts hold two or three units each. Real ones are five times as wide, and lose less.
    assert np.mean(loop.planned_costs) <= 1.05 * np.mean(whole.planned_costs)
    last, again = loop.solved[-1], Planner(case.plant, Options())
    again.carried = Carried.from_bytes(last.before.to_bytes())
    assert again.plan(last.snapshot).cost == loop.planned_costs[-1]


@pytest.mark.parametrize(("tripped", "demand"), [(True, 10), (False, 100)], ids=["trip", "load"])
def test_a_part_in_need_is_served_across_the_cuts(swept, tripped, demand):
    lines = ["horizon: 3h", "nodes:", *(f"  n{i}: {{unserved_cost: 10}}" for i in range(9))]
    lines.append("components:")
    for i in range(9):
        lines.append(f"  house{i}: {{type: load, node: n{i}, demand: {10 if i else 'far'}}}")
        if i:
            ends = f"from: n{i - 1}, to: n{i}"
            lines.append(f"  pipe{i}: {{type: link, {ends}, loss: 0.02, reversible: true}}")
        if i % 3 == 1:
            lines.append(f"  boiler{i}: {{type: converter, outputs: {{n{i}: [5, 90]}}, cost: 0.1}}")
    plant, results = make_plant("\n".join(lines), far=[10] * 9), swept(11)
    planner, states = Planner(plant, Options()), plant.initial_states()
    for hour in (0, 1):  # the next cycle cuts midway between the boilers
        planner.plan(take_snapshot(plant, START + 3600 * hour, states))
    states["boiler1"] = replace(states["boiler1"], available=not tripped)
    surprised = make_plant("\n".join(lines), far=[demand] * 9)

    plan = planner.plan(take_snapshot(surprised, START + 7200, states))

    _, is_settled = results[-1]
    assert not is_settled
    assert sum(node.unserved.sum() for node in plan.schedule.nodes.values()) == 0


def test_fix_and_optimise_comes_near_the_optimum_of_many_units():
    random, lines = np.random.default_rng(3), ["horizon: 18h", "nodes: {power: {}}", "components:"]
    lines.append("  town: {type: load, node: power, demand: demand}")
    for i, size in enumerate(random.uniform(30, 120, 9)):
        lines.append(
            f"  unit{i}: {{type: converter, outputs: {{power: [{0.5 * size}, {size}]}},"
            f" cost: {random.uniform(0.04, 0.09)}, cost_per_hour: {0.02 * size},"
            f" start_cost: {0.15 * size}, min_up: {i % 4 + 1}h, ramp_up: {0.3 * size}}}"
        )
    plant = make_plant("\n".join(lines), demand=280 + 150 * np.sin(np.arange(18) / 2.2))
    snapshot = take_snapshot(plant, START, plant.initial_states())
    problem = DispatchModel(plant).instance(snapshot).problem
    relaxed = search.Search(problem).relax(None)

    x = fix_and_optimise(problem, relaxed, None, Options().deadline())

    optimum = ReducedMilp(Options("milp", gap=0.001)).solve(problem, None).objective
    assert problem.allows(x)
    assert x[problem.binary] == pytest.approx(x[problem.binary].round())
    assert relaxed.objective < 0.999 * optimum
    assert problem.objective(x) <= 1.01 * optimum


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_a_shortfall_beside_a_unit_that_is_out_of_service_is_planned(monkeypatch, method):
    """A lean LP leaves out that unit's columns, and its solution is then shorter than the plan."""
    monkeypatch.setattr(search, "_SMALL_COLUMNS", 1)
    plant = make_plant(
        """
        horizon: 3h
        nodes: {heat: {}}
        components:
          rooms: {type: load, node: heat, demand: 10}
          broken: {type: converter, outputs: {heat: [0, 8]}, cost: 0.1}
          heater: {type: converter, outputs: {heat: [0, 8]}, cost: 0.1}
        """
    )
    broken = replace(plant.initial_states()["broken"], available=False)

    plan = plan_once(plant, method, gap=None, states={"broken": broken})

    assert plan.schedule.nodes["heat"].unserved == pytest.approx(2)


def test_what_is_read_from_one_cycle_does_not_outlast_a_change_that_a_replay_would_see():
    plant = make_plant(
        """
        nodes: {here: {}, there: {}}
        components:
          rooms: {type: load, node: there, demand: 0.5}
          heater: {type: converter, outputs: {here: [0.4, 0.8]}}
          pipe: {type: link, from: here, to: there, max_flow: 1}
        """
    )
    model, states = DispatchModel(plant), plant.initial_states()
    for available in (False, True):
        states["pipe"] = replace(states["pipe"], available=available)
        problem = model.instance(take_snapshot(plant, START, states)).problem
        assert structure_of(problem).networks == Structure(problem).networks
