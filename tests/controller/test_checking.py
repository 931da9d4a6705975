from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.controller import planner as planning
from hubdispatch.controller.checking import Solved, check_plan
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.sampling import Sampler
from tests.poor_plans import PLANT, POOR_GAP, poor_planner
from tests.support import START, make_plant

SITE = make_plant(PLANT)
SECONDS = 60


def solve(planner, plant, start=START, **changes):
    snapshot = replace(take_snapshot(plant, start, plant.initial_states()), **changes)
    before = planner.carried
    planner.plan(snapshot)
    return Solved(snapshot, before, planner.carried)


@pytest.mark.parametrize("method", ["auto", "milp", "standard", "mpcc"])
def test_a_poor_plan_gets_its_true_gap_and_the_next_cycle_a_better_start(method):
    planner = poor_planner(SITE, Options(method))
    solved = solve(planner, SITE)
    check = check_plan(planner, solved, SECONDS)
    assert (check.objective, check.best, check.bound) == pytest.approx((24, 8, 8), rel=1e-3)
    assert (check.excess, check.gap) == pytest.approx((POOR_GAP, POOR_GAP), rel=1e-3)
    assert planner.carried is solved.after
    assert check.better.memory.keys() >= solved.after.memory.keys()

    planner.carried = check.better
    again = check_plan(planner, solve(planner, SITE, START + HOUR), SECONDS)
    assert (again.excess, again.better) == (0, None)
    assert again.gap == pytest.approx(0, abs=1e-3)


def test_a_warm_cycle_is_checked_on_the_problem_that_it_solved(monkeypatch):
    solutions, carried = [], planning.Carried.of
    monkeypatch.setattr(planning.Carried, "of", lambda *a: solutions.append(a[1]) or carried(*a))
    tank = "  tank: {type: storage, node: heat, capacity: 50, initial: {level: 10}}"
    plant = make_plant(PLANT.replace("demand: 30", "demand: 20") + tank)
    planner = Planner(plant, Options())
    solve(planner, plant)
    check = check_plan(planner, solve(planner, plant, START + HOUR), SECONDS)
    assert check.objective == pytest.approx(solutions[1].objective, rel=1e-9)


def test_without_time_nothing_is_claimed():
    planner = poor_planner(SITE, Options())
    check = check_plan(planner, solve(planner, SITE), 0.0)
    assert (check.gap, check.excess, check.better) == (None, 0, None)


def test_a_plan_that_fails_verification_is_not_counted_as_better(monkeypatch):
    planner = poor_planner(SITE, Options())
    solved = solve(planner, SITE)
    monkeypatch.setattr(planning, "violations", lambda *_: ["a flaw"])
    check = check_plan(planner, solved, SECONDS)
    assert (check.excess, check.better) == (0, None)


def test_a_shortfall_that_saves_a_start_is_no_better_plan():
    plant = make_plant("""
        nodes: {heat: {dump: true}, gas: {}}
        components:
          house: {type: load, node: heat, demand: 0.001}
          gas: {type: grid, node: gas, buy_price: 0.1}
          boiler: {type: converter, inputs: {gas: [10]}, outputs: {heat: [9]}, start_cost: 1000}
    """)
    planner = Planner(plant, Options("milp", gap=0.0))
    check = check_plan(planner, solve(planner, plant), SECONDS)
    assert check.objective > 1000
    assert (check.gap, check.better) == (0, None)


@pytest.mark.parametrize("uncertainty", ["stochastic", "robust"])
def test_a_stochastic_plan_has_a_bound_and_a_robust_one_none(uncertainty):
    plant = make_plant(PLANT.replace("demand: 30", "demand: heat"), heat=[40] * 4)
    planner = poor_planner(plant, Options(uncertainty=uncertainty))
    solved = solve(planner, plant, scenarios={"heat": np.array([[35.0] * 4, [45.0] * 4])})
    check = check_plan(planner, solved, SECONDS)
    if uncertainty == "robust":
        assert check is None
    else:
        assert check.gap == pytest.approx(0.5, abs=0.01)
        assert len(check.better.x) == len(solved.after.x)


@pytest.mark.parametrize(("count", "hours"), [(0, []), (2, [1, 4]), (9, range(6))])
def test_a_sample_is_evenly_spread(count, hours):
    times = range(START, START + 6 * HOUR, HOUR)
    sampler = Sampler(poor_planner(SITE, Options()), times, count)
    backtest(SITE, START, times.stop, Controller(SITE, sampler))
    sample = sampler.check(SECONDS)
    assert [check.time for check in sample.checks] == [times[hour] for hour in hours]
    assert (sample.to_json()["gap"] is None) == (not count)
