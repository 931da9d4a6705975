"""Stochastic and robust plans, on cases that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Carried, Planner
from hubdispatch.models.solvers.methods import methods_for
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.uncertainty.futures import Futures, FuturesModel
from hubdispatch.models.uncertainty.joining import Risk, join
from tests.models.random_plants import random_case
from tests.support import START, make_plant

# Energy bought now costs 1 and can be stored. Bought later it costs more; left over, it is lost.
NEWSVENDOR = """
horizon: {steps}h
nodes: {{power: {{}}}}
components:
  grid: {{type: grid, node: power, buy_price: price}}
  site: {{type: load, node: power, demand: demand}}
  battery: {{type: storage, node: power, capacity: 100, end_level: free}}
"""
# The base boiler covers the forecast. Beyond it, only a reserve that is running helps.
RESERVE = """
horizon: 2h
nodes: {heat: {unserved_cost: 10}}
components:
  site: {type: load, node: heat, demand: demand}
  base: {type: converter, outputs: {heat: [0, 10]}, cost: 1}
  reserve: {type: converter, outputs: {heat: [1, 10]}, cost: 1, start_cost: START}
"""


def plan(plant, futures, method="auto", gap=0.0, **options):
    snapshot = take_snapshot(plant, START, plant.initial_states())
    snapshot = replace(snapshot, scenarios={n: np.array(v, float) for n, v in futures.items()})
    found = Planner(plant, Options(method, gap, **options)).plan(snapshot)
    assert not any("no plan" in warning for warning in found.warnings)
    return found


def stored(later_price, futures, steps=2, **options):
    later = steps - 1
    series = {"price": [1] + [later_price] * later, "demand": [0] + [10] * later}
    plant = make_plant(NEWSVENDOR.format(steps=steps), **series)
    return plan(plant, {"demand": futures}, **options).schedule.components["battery"].level[0]


@pytest.mark.parametrize(("later_price", "level"), [(1.2, 4), (2, 10), (4, 20)])
def test_a_stochastic_plan_stores_the_newsvendors_quantile(later_price, level):
    found = stored(later_price, [[0, 4], [0, 20]], uncertainty="stochastic")
    assert found == pytest.approx(level)


@pytest.mark.parametrize(
    ("cvar", "weight", "level"), [(0, 0.5, 10), (0.7, 0.2, 10), (0.7, 0.3, 20)]
)
def test_cvar_guards_against_the_dearest_scenario(cvar, weight, level):
    # The dearest of three weighs w + (1 − w) / 3, and at twice the price that must pass a half.
    options = {"uncertainty": "stochastic", "cvar": cvar, "cvar_weight": weight}
    assert stored(2, [[0, 4], [0, 20]], **options) == pytest.approx(level)


@pytest.mark.parametrize(("budget", "level"), [(0, 30), (0.5, 34), (1, 38), (2, 43), (99, 45)])
def test_a_robust_plan_covers_the_worst_steps_within_its_budget(budget, level):
    band = [[0, 9, 9, 9], [0, 12, 15, 18]]
    assert stored(2, band, 4, uncertainty="robust", budget=budget) == pytest.approx(level)


@pytest.mark.parametrize(("method", "gap"), [("auto", None), ("milp", 0.0), ("standard", 0.0)])
@pytest.mark.parametrize(
    ("uncertainty", "start_cost", "starts"),
    [(None, 20, False), ("stochastic", 20, True), ("stochastic", 30, False), ("robust", 30, True)],
)
def test_a_reserve_is_committed_for_all_futures(method, gap, uncertainty, start_cost, starts):
    # It saves 8 × (10 − 1) = 72 in one future of three.
    plant = make_plant(RESERVE.replace("START", str(start_cost)), demand=[10, 10])
    found = plan(plant, {"demand": [[10, 5], [10, 18]]}, method, gap, uncertainty=uncertainty)
    assert found.schedule.components["reserve"].running[1] == starts
    assert found.cost == pytest.approx(20 + start_cost * starts)


def test_a_robust_plan_answers_a_future_that_only_its_commitment_makes_bad():
    text = RESERVE.replace("START", "5").replace("2h", "3h").replace("[1, 10]", "[1, 1000]")
    plant = make_plant(text, demand=[2, 2, 10])
    found = plan(plant, {"demand": [[2, 2, 10], [8, 8, 13]]}, uncertainty="robust", budget=1)
    assert found.schedule.components["reserve"].running[2]


@pytest.mark.parametrize("seed", range(2, 9))
def test_random_plants_under_uncertainty(seed):
    case = random_case(seed)
    plant, snapshot = case.plant, case.snapshot
    random = np.random.default_rng(seed)
    futures = {n: v * random.uniform(0.8, 1.2, (2, len(v))) for n, v in snapshot.series.items()}
    uncertain = replace(snapshot, scenarios=futures)

    plain = Planner(plant, Options()).plan(snapshot).to_json()
    alone = replace(snapshot, scenarios={name: paths[:0] for name, paths in futures.items()})
    assert Planner(plant, Options(uncertainty="stochastic")).plan(alone).to_json() == plain
    assert (
        Planner(plant, Options(uncertainty="robust", budget=0)).plan(uncertain).to_json() == plain
    )

    for options in (Options(uncertainty="stochastic", cvar=0.5), Options(uncertainty="robust")):
        planner = Planner(plant, options)
        for _ in range(2):  # the second is warm; each is verified
            assert not any("no plan" in warning for warning in planner.plan(uncertain).warnings)
            planner.carried = Carried.from_bytes(planner.carried.to_bytes())


@pytest.mark.parametrize("risk", [None, Risk(0.6, 0.5)])
def test_copies_of_one_future_have_its_optimum(risk):
    compared = 0
    for case in map(random_case, range(2, 12)):
        model, method = FuturesModel(case.plant), methods_for(Options("milp", 0.0))[0]
        instance = model.instance(case.snapshot)
        alone = method.solve(instance.problem, None)
        if instance.problem.penalties(alone.x).any():
            continue  # those weigh less in other futures
        problem = join([Futures(model, case.snapshot, None).of(instance)] * 3, risk).problem
        assert (np.diff(problem.columns.step) >= 0).all()
        assert (problem.columns.family[problem.columns.successor] == problem.columns.family).all()
        assert method.solve(problem, None).objective == pytest.approx(alone.objective, 1e-5, 1e-5)
        compared += 1
    assert compared >= 2
