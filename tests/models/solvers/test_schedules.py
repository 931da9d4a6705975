"""The dynamic programmes, against enumeration and against proven optima."""

from itertools import groupby, product

import numpy as np
import pytest

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.solvers.exact import ReducedMilp
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.solvers.rescheduling import hubs_to_schedule, reschedule_hub
from hubdispatch.models.solvers.schedules.unit import UnitCosts
from hubdispatch.models.solvers.search import Search
from tests.support import START, make_plant

HOURS = np.arange(16)
SERIES = {
    "price": 0.2 + 0.15 * np.sin(HOURS / 1.7) + 0.01 * np.cos(3 * HOURS),
    "demand": 20 + 8 * np.cos(HOURS / 2.3),
}
SITE = """
horizon: 16h
nodes: {power: {}, gas: {}, heat: {}, far: {}}
components:
  grid: {type: grid, node: power, buy_price: price, sell_price: 0.02%(grid)s}
  gas_supply: {type: grid, node: gas, buy_price: 0.07}
  rooms: {type: load, node: heat, demand: demand}
  flats: {type: load, node: power, demand: 9}
  pipe: {type: link, from: far, to: heat, loss: 0.04}
  tank: {type: storage, node: heat, capacity: 130, loss_per_hour: 0.01, end_level: 40,
         initial: {level: 40}}
  %(more)s
"""
HEATER = "heater: {type: converter, inputs: {power: [15]}, outputs: {%s: [48]}, %s}"
ENGINE = """engine: {type: converter, inputs: {gas: [80]}, outputs: {power: [26], heat: [44]}, %s}
  boiler: {type: converter, inputs: {gas: [0, 60]}, outputs: {heat: [0, 54]}}"""
CASES = {
    "start cost": HEATER % ("heat", "start_cost: 2"),
    "minimum times": HEATER % ("heat", "min_up: 3h, min_down: 3h"),
    "begun run": HEATER % ("heat", "min_up: 3h, initial: {running: true, duration: 1h}"),
    "begun rest": HEATER % ("heat", "min_down: 2h, initial: {running: false, duration: 1h}"),
    "must run": HEATER % ("heat", "start_cost: 1, must_run: {hours: 02:00-04:00}"),
    "maintenance": HEATER % ("heat", "start_cost: 1, maintenance: {hours: 07:00-09:00}"),
    "few starts": HEATER % ("heat", "max_starts_per_day: 3, initial: {starts: 1}"),
    "cold starts": HEATER % ("heat", "start_cost: 0.2, cold_start: {after: 3h, cost: 4}"),
    "behind a pipe": HEATER % ("far", "start_cost: 2"),
    "two tanks": HEATER % ("heat", "start_cost: 2")
    + "\n  second: {type: storage, node: heat, capacity: 90, loss_per_hour: 0.01}",
    "export is worth less": ENGINE % "start_cost: 0.5",
    "start fuel": ENGINE % "start_fuel: {gas: 30}",
    "battery": ENGINE
    % "start_cost: 0.5"
    + "\n  battery: {type: storage, node: power, capacity: 30, max_charge: 15, max_discharge: 15,"
    " charge_efficiency: 0.9, end_level: free}",
    "two units": ENGINE % "start_cost: 0.5, min_up: 2h"
    + "\n  "
    + HEATER % ("heat", "start_cost: 1"),
    "exclusion": ENGINE % "start_cost: 0.5"
    + "\n  "
    + HEATER % ("heat", "start_cost: 1")
    + "\nrules: {either: {type: exclusive, units: [engine, heater]}}",
}


def problem_of(more, grid=""):
    plant = make_plant(SITE % {"more": more, "grid": grid}, **SERIES)
    return (
        DispatchModel(plant).instance(take_snapshot(plant, START, plant.initial_states())).problem
    )


def programmed(problem):
    """What the programme alone finds."""
    search = Search(problem)
    (hub,) = hubs_to_schedule(search)
    reschedule_hub(search, hub, search.relax(None))
    return search.solution


@pytest.mark.parametrize("case", CASES)
def test_a_hubs_programme_finds_the_optimum(case):
    problem = problem_of(CASES[case])
    optimum = ReducedMilp(Options("milp", gap=0.0)).solve(problem, None)

    found = programmed(problem)

    assert found.bound < optimum.objective - 0.05  # the relaxation does not give it away
    assert found.objective == pytest.approx(optimum.objective, rel=1e-3)


def test_a_hubs_programme_keeps_below_a_paid_peak():
    units = CASES["two units"]
    problem = problem_of(units, ", demand_charge: 10, initial: {peak: 20}")
    optimum = ReducedMilp(Options("milp", gap=0.0)).solve(problem, None)

    assert optimum.objective > programmed(problem_of(units)).objective + 0.5  # the peak binds
    assert programmed(problem).objective == pytest.approx(optimum.objective, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_a_units_schedule_is_the_best_of_all_that_keep_its_minimum_times(seed):
    random, steps = np.random.default_rng(seed), 9
    costs = UnitCosts(
        state_cost=1e6 * (random.random((2, steps)) < 0.08),
        switch_cost=random.uniform(0, 1, (2, steps)),
        running=random.normal(0, 1, steps),
        shortest=random.integers(1, 4, 2),
        was_on=bool(seed % 2),
        starts_allowed=np.full(steps, np.inf),
        count_goes_on=np.ones(steps, bool),
        cold_start=np.zeros((steps, 1)),
        rested=0,
    )

    def keeps_times(schedule):
        runs = [(on, len(list(run))) for on, run in groupby((costs.was_on, *schedule))]
        return all(length >= costs.shortest[int(on)] for on, length in runs[1:-1])

    every = filter(keeps_times, product((False, True), repeat=steps))
    least = min(costs.of(np.array(schedule)) for schedule in every)

    assert keeps_times(costs.best())
    assert costs.of(costs.best()) == pytest.approx(least)
    assert costs.cost_to_go()[int(costs.was_on), 0, 0] == pytest.approx(least)
