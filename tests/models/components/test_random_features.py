"""What holds for every plant, whatever it uses. HUBDISPATCH_SEEDS=2000 tries more of them."""

import os

import pytest

from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outcomes import schedule_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.learnt import has_learnt
from hubdispatch.models.solvers.methods import methods_for
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.plant import SimulatedPlant
from tests.models.random_features import featured_case
from tests.models.random_plants import EXTRA_STEPS
from tests.models.test_random_plants import EXACT_METHODS, checked_plan, follow

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("HUBDISPATCH_SEEDS", "12"))))


def test_the_methods_prove_the_same_optimum(seed):
    case = featured_case(seed)
    model, snapshot = DispatchModel(case.plant, learns=has_learnt(case.snapshot)), case.snapshot
    instance = model.instance(snapshot)
    problem, optima = instance.problem, []
    for method in EXACT_METHODS:
        solution = methods_for(Options(method, gap=0.0))[0].solve(problem, None)
        assert violations(case.plant, snapshot, model.schedule(instance, solution.x)) == []
        optima.append(solution.objective)
    slack = 1e-4 + 1e-10 * abs(problem.cost).max()  # a penalty magnifies the solver's rounding
    assert optima == pytest.approx([optima[0]] * len(optima), rel=1e-6, abs=slack)


def test_every_cycle_has_a_plan_that_the_devices_can_follow(seed):
    case = featured_case(seed)
    plant, states = case.plant, case.states
    planner = Planner(plant, Options("auto"))
    for cycle in range(EXTRA_STEPS // 2):
        snapshot = take_snapshot(plant, case.start + cycle * plant.step, states)
        plan = checked_plan(plant, planner, snapshot, "auto")
        follow(plant, snapshot, plan, plant.steps)
        states = follow(plant, snapshot, plan, 1)


def test_the_rules_give_a_plan_that_verifies_and_that_the_devices_can_follow(seed):
    case = featured_case(seed)
    plan = fallback_plan(case.plant, case.snapshot, None)
    assert violations(case.plant, case.snapshot, plan.schedule) == []
    follow(case.plant, case.snapshot, plan, case.plant.steps)


def test_the_simulated_plant_keeps_its_rules_under_commands_meant_for_another_time(seed):
    case = featured_case(seed)
    plant, snapshot = case.plant, case.snapshot
    later = take_snapshot(plant, case.start + 3 * plant.step, plant.initial_states())
    traces = fallback_plan(plant, later, None).schedule.components
    simulated, outcomes = SimulatedPlant(plant, case.states), []
    for t in range(plant.steps):
        now = take_snapshot(plant, case.start + t * plant.step, {}, steps=1)
        commands = {name: trace.command(plant.steps - 1 - t) for name, trace in traces.items()}
        outcomes.append(simulated.step(now, commands))
    # A command may stop a unit in its must-run window.
    found = violations(plant, snapshot, schedule_of(outcomes))
    assert [text for text in found if "must run" not in text] == []
