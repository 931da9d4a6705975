"""A slice of the benchmark against the optimum, and the plants on which a search once failed."""

import numpy as np
import pytest

from benchmarks.families import FAMILIES, generated_case
from benchmarks.measuring import Case, run_loop
from benchmarks.optimum import measure
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time
from tests.support import START, make_plant, shared

NEEDLESS_RESTART = """
step: 15min
horizon: 4h
nodes: {power: {}, heat: {}}
components:
  grid: {type: grid, node: power, buy_price: price}
  heater: {type: converter, inputs: {power: [8]}, outputs: {heat: [8]}, start_cost: 2}
  taps: {type: load, node: heat, demand: 2}
  tank: {type: storage, node: heat, capacity: 16, end_level: free, initial: {level: 2}}
"""


@pytest.mark.parametrize("family", FAMILIES)
def test_warm_plans_are_near_the_optimum(family):
    """Of the seeds kept out of tuning, the two with the fewest steps, which are proven soonest."""
    cases = sorted(
        (generated_case(family, seed, 13) for seed in range(5, 10)), key=lambda c: c.plant.steps
    )

    excesses = [measure(case, samples=2, seconds=1.0).excess for case in cases[:2]]

    assert max(excesses) <= 1.5
    assert np.mean(excesses) <= 0.5


def test_forecasts_are_exact_for_the_coming_step_and_revised_in_each_cycle():
    case = generated_case("switching", 0, 40)
    step, true = case.plant.step, case.plant.series["taps"]

    def errors(cycle):
        now = case.start + cycle * step
        seen = case.forecast(now)["taps"].values
        return seen / true.sample(now, step, len(seen)) - 1

    assert errors(0)[0] == errors(1)[0] == 0
    assert abs(errors(0)[1:] - errors(1)[:-1]).min() > 0
    assert 0.02 < np.std([errors(cycle)[-1] for cycle in range(40)]) < 0.2


def test_a_heater_that_has_started_in_free_hours_does_not_stop_and_start_again():
    plant = make_plant(NEEDLESS_RESTART, price=[0.3] * 4 + [0.0] * 12 + [0.3] * 24)

    assert run_loop(Case("restart", plant, START, hours=2), Options()).cost == pytest.approx(2)


@pytest.mark.parametrize("method", ["auto", pytest.param("mpcc", marks=pytest.mark.slow)])
def test_a_heat_pump_that_only_switches_runs_in_the_cheap_hours(method):
    if method == "mpcc":
        pytest.importorskip("casadi")
    plant = load_plant_file(shared("plants/small/small-1.yaml")).plant

    loop = run_loop(
        Case("small", plant, parse_time("2026-02-09T00:00Z"), hours=72), Options(method)
    )

    assert loop.cost <= 1.05 * 16.3  # a loop of warm-started MILPs
    assert loop.unserved == 0
