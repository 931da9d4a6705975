"""Plants whose optimum is known from elsewhere: by derivation, or from a published result."""

import json

import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import METHODS, Options
from hubdispatch.models.times import parse_time
from tests.support import ROOT, START, shared

SMALL = {  # cost, and unserved energy
    "carried-commitment": (86.0, 0),
    "convex-chp": (53.0, 0),
    "feed-in-above-retail": (-1.6, 0),
    "full-battery": (-0.2, 0),
    "paid-to-consume": (2.0, 0),
    "peak-already-paid": (162.5, 0),
    "pipe-as-dump": (2.5, 0),
    "start-limit": (3900.0, 0),
    "stop-limit": (150_190_000.0, 0),
    "too-cold": (16.0, 30),
    "weak-connection": (2.0, 30),
}


def check_optimum(path, start, options, cost, unserved):
    plant = load_plant_file(path).plant
    plan = Planner(plant, options).plan(take_snapshot(plant, start, plant.initial_states()))
    assert plan.method == options.method
    assert plan.cost == pytest.approx(cost, rel=1e-4)
    missing = sum(node.unserved.sum() for node in plan.schedule.nodes.values()) * plant.hours
    assert missing == pytest.approx(unserved, abs=1e-4)
    assert bool(plan.warnings) == bool(unserved), plan.warnings
    return plan


def check_reference(name, method):
    expected = json.loads(shared("cases/expected.json").read_text())[name]
    path, start = shared(f"cases/{name}"), parse_time(expected["at"])
    plan = check_optimum(path, start, Options(method, gap=0.0), expected["cost"], 0)
    assert plan.status == "optimal"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SMALL)
def test_a_small_trap_is_solved_exactly(name, method):
    path = ROOT / "tests" / "cases" / f"{name}.yaml"
    plan = check_optimum(path, START, Options(method, gap=0.0), *SMALL[name])
    assert (plan.status, plan.gap) == ("optimal", 0.0)


@pytest.mark.parametrize("name", SMALL)
def test_a_small_trap_is_solved_by_default(name):
    check_optimum(ROOT / "tests" / "cases" / f"{name}.yaml", START, Options(), *SMALL[name])


@pytest.mark.parametrize("method", METHODS)
def test_a_day_of_25_hours_on_real_prices(method):
    check_reference("small/clock-change.yaml", method)


def test_three_days_of_a_district_cost_what_was_published():
    check_reference("real/district-3-days.yaml", "auto")


@pytest.mark.slow
def test_a_campus_year_with_demand_charges():
    check_reference("real/campus-year.yaml", "auto")
