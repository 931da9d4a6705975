"""The MPCC method. Warm cycles start from a plan that is wrong, so IPOPT has to do the deciding."""

import itertools
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.problem import Choices, Start
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.solvers.exact import ReducedMilp
from hubdispatch.models.solvers.options import Deadline, Options
from hubdispatch.models.verifier import violations
from tests.models.random_plants import random_case
from tests.models.test_cases import SMALL
from tests.models.test_random_plants import follow
from tests.support import ROOT, START, make_plant

pytest.importorskip("casadi")

from hubdispatch.models.solvers.mpcc import ipopt
from hubdispatch.models.solvers.mpcc.complementarities import Complementarities
from hubdispatch.models.solvers.mpcc.method import Mpcc

# The engine's heat costs 0.10 to 0.15, from 40 kW on; the heater's costs 0.30.
ENGINE = """
horizon: %dh
nodes: {heat: {carrier: heat}, gas: {carrier: gas}}
components:
  gas_supply: {type: grid, node: gas, buy_price: 0.1}
  heater: {type: grid, node: heat, buy_price: 0.3, max_import: %d}
  site: {type: load, node: heat, demand: demand}
  engine: {type: converter, inputs: {gas: [60, 90, 100]}, outputs: {heat: [40, 70, 100]}}
"""


def engine_plant(demand, steps, heater=500):
    return make_plant(ENGINE % (steps, heater), demand=demand)


def problem_of(plant, cycle=0, states=None):
    snapshot = take_snapshot(plant, START + cycle * plant.step, states or plant.initial_states())
    return DispatchModel(plant).instance(snapshot).problem


def optimum(problem):
    return ReducedMilp(Options("milp", gap=0.0)).solve(problem, None)


def after(solution, elapsed=1):
    return Start(solution.x, solution.memory, elapsed)


def loop(plant, cycles, states=lambda cycle: {}):
    planner = Planner(plant, Options("mpcc"))
    for cycle in range(cycles):
        known = plant.initial_states() | states(cycle)
        yield planner.plan(take_snapshot(plant, START + cycle * plant.step, known))


@pytest.mark.parametrize(
    "cells",
    [
        [(0,), (1,)],
        [(0, 1), (1, 2), (2, 3), (3, 4)],
        [(0, 1, 3), (1, 3, 4), (1, 2, 4), (2, 4, 5)],
        [(0, 1), (1, 2), (3, 4)],
    ],
    ids=["exclusive", "curve", "triangles", "modes"],
)
def test_the_pairs_hold_just_where_the_disjunction_does(cells):
    members = np.arange(np.max(cells) + 1)
    shape = np.array([np.isin(members, cell) for cell in cells])
    choices = Choices(members[None], shape, len(members) > 2, np.zeros(1, int))
    problem = problem_of(engine_plant([50], 1))
    problem = replace(problem, choices=(choices,), binary=np.zeros_like(problem.binary))
    pairs = Complementarities.of(problem)
    for support in itertools.product((0.0, 1.0), repeat=len(members)):
        x = np.zeros(len(problem.cost))
        x[members] = support
        assert np.minimum(*pairs.sides(x)).any() == choices.violated(x).any(), support


@pytest.mark.parametrize("steps", [2, 12])
def test_ipopt_decides_each_new_step(steps, monkeypatch):
    demand = [55] * steps + [20, 85, 0, 130, 38, 55]
    plans = loop(engine_plant(demand, steps), 7)
    next(plans)
    monkeypatch.delattr(ReducedMilp, "solve")
    last = [(plan.method, plan.schedule.components["engine"].power[-1]) for plan in plans]
    assert last == [("mpcc", pytest.approx(power)) for power in (0, 85, 0, 100, 0, 55)]


def test_a_unit_that_is_needed_a_little_is_started():
    """The relaxed engine is a tenth on, and nothing but a last resort lies in the nearer way."""
    plant = make_plant(
        (ENGINE % (2, 50))
        .replace("buy_price: 0.3", "buy_price: 0.01")
        .replace("carrier: heat", "carrier: heat, unserved_cost: 10"),
        demand=[30, 30, 60],
    )
    _, plan = loop(plant, 2)
    assert plan.method == "mpcc"
    assert plan.schedule.components["engine"].power == pytest.approx([0, 40])
    assert not plan.schedule.nodes["heat"].unserved.any()


def test_a_unit_trips_and_returns():
    plant = make_plant(
        (ENGINE % (4, 0))
        + "  spare: {type: converter, inputs: {gas: [90, 200]}, outputs: {heat: [40, 100]}}",
        demand=[80] * 8,
    )
    tripped = {"engine": replace(plant.initial_states()["engine"], available=False)}
    _, without, back = loop(plant, 3, lambda cycle: tripped if cycle == 1 else {})
    assert (without.method, back.method) == ("mpcc", "mpcc")
    assert without.schedule.components["spare"].power == pytest.approx([80] * 4)
    assert back.schedule.components["engine"].power == pytest.approx([80] * 4)


def test_a_change_of_price_reopens_its_step():
    """Without that, the penalty would outweigh the small gain and keep the engine on."""
    text = (ENGINE % (3, 500)).replace("buy_price: 0.3", "buy_price: price")
    first, second = (
        make_plant(text, demand=[100] * 4, price=[0.12, 0.12, price, 0.12])
        for price in (0.12, 0.09)
    )
    start = after(Mpcc(Options("mpcc")).solve(problem_of(first), None))
    problem = problem_of(second, 1)
    assert Mpcc(Options("mpcc")).solve(problem, start).objective == pytest.approx(10 + 9 + 10)


def test_a_hold_adds_rows_for_some_cycles():
    plant = engine_plant([80] * 8, 4)
    hold = Hold(Command(50.0), START + 3 * plant.step)
    held = {"engine": replace(plant.initial_states()["engine"], hold=hold)}
    plans = list(loop(plant, 4, lambda cycle: held if cycle in (1, 2) else {}))
    assert {plan.method for plan in plans} == {"mpcc"}
    powers = [plan.schedule.components["engine"].power[0] for plan in plans]
    assert powers == pytest.approx([80, 50, 50, 80])


@pytest.mark.parametrize("name", SMALL)
def test_a_small_trap_is_solved_without_the_milp(name):
    problem = problem_of(load_plant_file(ROOT / "tests" / "cases" / f"{name}.yaml").plant)
    blank = Start(np.zeros(len(problem.cost)), {}, problem.steps)
    solution = Mpcc(Options("mpcc")).solve(problem, blank)
    assert solution.objective == pytest.approx(optimum(problem).objective, rel=1e-6)
    assert not any(choices.violated(solution.x).any() for choices in problem.choices)


def test_a_last_resort_that_the_relaxation_avoids_is_left_to_auto():
    plant = engine_plant([50, 50, 20], 2, heater=0)
    first, second = loop(plant, 2)
    assert (first.method, second.method) == ("mpcc", "auto")
    assert any("method mpcc gave no plan" in warning for warning in second.warnings)


def test_the_first_plan_is_the_milps_where_ipopt_fails(monkeypatch):
    monkeypatch.setitem(ipopt._OPTIONS, "max_iter", 0)
    first, second = loop(engine_plant([50, 80, 20], 2), 2)
    assert (first.method, second.method) == ("milp", "auto")
    assert first.schedule.components["engine"].power == pytest.approx([50, 80])


def test_ipopt_stops_at_the_deadline(monkeypatch):
    plant = engine_plant([50, 80, 20], 2)
    start, method = after(optimum(problem_of(plant))), Mpcc(Options("mpcc"))
    monkeypatch.setattr(Deadline, "left", 0.0)
    with pytest.raises(NoPlanError, match="time allowed"):
        method.solve(problem_of(plant, 1), start)
    (solver,) = method._ipopt._built.values()
    assert solver.stats()["return_status"] == "User_Requested_Stop"


def test_the_start_is_all_that_a_cycle_inherits():
    plant, method = engine_plant([50, 80, 20, 90, 45, 30], 4), Mpcc(Options("mpcc"))
    solution = method.solve(problem_of(plant), None)
    start = after(method.solve(problem_of(plant, 1), after(solution)))
    problem, built = problem_of(plant, 2), dict(method._ipopt._built)
    seasoned, fresh = method.solve(problem, start), Mpcc(Options("mpcc")).solve(problem, start)
    assert np.array_equal(seasoned.x, fresh.x)
    assert np.array_equal(seasoned.memory["row_duals"], fresh.memory["row_duals"])
    assert method._ipopt._built.keys() == built.keys()


def test_most_cycles_of_random_plants_are_its_own():
    methods = []
    for seed in range(20, 32):
        case = random_case(seed)
        plant, states, planner = case.plant, case.states, Planner(case.plant, Options("mpcc"))
        for cycle in range(3):
            snapshot = take_snapshot(plant, case.start + cycle * plant.step, states)
            plan = planner.plan(snapshot)
            assert not any("verification" in warning for warning in plan.warnings), seed
            assert violations(plant, snapshot, plan.schedule) == []
            states = follow(plant, snapshot, plan, 1)
            methods.append(plan.method)
    assert methods.count("mpcc") >= 0.75 * len(methods)


def test_ipopt_prints_nothing_and_reads_no_option_file(tmp_path):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\n")
    plant = ROOT / "tests" / "cases" / "convex-chp.yaml"
    command = ["plan", plant, "--at", "2026-01-12T00:00:00Z", "--method", "mpcc", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "hubdispatch", *command], cwd=tmp_path, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout)["method"] == "mpcc"
