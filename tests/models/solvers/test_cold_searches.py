"""A warm plan that has drifted from the relaxation is set against a cold one."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.measuring import Case, run_loop
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers import auto
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time
from tests.support import ROOT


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
    monkeypatch.setattr(auto, "_better_of", lambda warm, cold: calls.append(cold) or warm)
    planner = Planner(plant, Options())
    planner.carried = replace(last, memory=memory)
    planner.plan(solved.snapshot)
    assert len(calls) == searches
    if searches:  # or every later cycle would search again
        assert planner.carried.memory["lowest_gap"] > 0
