"""The search for shifts, and its command."""

import json
import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hubdispatch.bootstrap.studies import shift_case
from hubdispatch.cli.main import main
from hubdispatch.models.solvers.options import Options
from hubdispatch.simulator.network.shifting import Period
from hubdispatch.studies.front import front
from hubdispatch.studies.shift import genetic
from hubdispatch.studies.shift.case import Scorer
from hubdispatch.studies.shift.linearised import linearised
from hubdispatch.studies.shift.study import ShiftTradeoff, best_shifts
from tests.simulator.network.town import NODES, PIPES, load_town, write_town
from tests.support import ROOT, START

DEAR_STARTS = {
    "boiler": {
        "type": "converter",
        "inputs": {"gas": [100, 2000]},
        "outputs": {"heat": [80, 1800]},
        "start_cost": 4,
    },
    "tank": {"type": "storage", "node": "heat", "capacity": 60, "initial": {"level": 30}},
}
CLEAN_BASE = {"wood": {"type": "grid", "node": "wood", "buy_price": 0.03, "co2": 0.05}}


def run_json(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("objective", "changes"),
    [
        ("cost", {}),
        pytest.param("cost", {"components": DEAR_STARTS}, marks=pytest.mark.slow),
        ("co2", {"components": CLEAN_BASE}),
        ("peak", {"pipes": PIPES + "school,café,300,37.2,0.2\n"}),
    ],
)
def test_the_default_method_matches_exhaustive_search(tmp_path, objective, changes):
    case = shift_case(load_town(tmp_path, **changes), START)
    scorer, study = Scorer(case, objective, Options(gap=0)), best_shifts(case, objective, Options())
    everything = product(*(each.shifts for each in case.shiftable))
    trials = [scorer.full_trial(np.array(shifts)) for shifts in everything]
    best = min(trials, key=lambda trial: trial.score)
    figure = best.load.max() if objective == "peak" else getattr(scorer.plan(best), objective)
    assert len(trials) == 64 > study.trials
    assert study.shifted.figures[objective] == pytest.approx(figure, rel=1e-6)
    assert figure < 0.99 * study.unshifted.figures[objective]


def test_good_shifts_are_not_lost_to_a_hasty_dispatch(tmp_path, monkeypatch):
    case = shift_case(load_town(tmp_path, components=DEAR_STARTS), START)
    scorer = Scorer(case, "peak", Options())
    plain, quick_trial = scorer.unshifted(), scorer.quick_trial

    def hastily(shifts, near):
        trial = quick_trial(shifts, near)
        x = trial.solution.x + 1e4 * (trial.problem.resort > 0)
        score = trial.score + trial.problem.penalties(x).sum()
        return replace(trial, solution=replace(trial.solution, x=x), score=score)

    monkeypatch.setattr(scorer, "quick_trial", hastily)
    assert linearised(scorer, plain).load.max() < 0.9 * plain.load.max()


def test_the_example_lowers_cost_and_peak(capsys, tmp_path):
    example, report = ROOT / "examples/demand-response.yaml", tmp_path / "report.html"
    result = run_json(capsys, "shift", example, "--report", report)
    assert list(result) == ["shifts", "cost", "co2", "peak", "unshifted"]
    assert len(result["shifts"]) == 58 and set(result["shifts"].values()) <= {*range(-30, 1, 5)}
    unshifted = result["unshifted"]
    assert result["cost"] < unshifted["cost"] - 10 and result["peak"] < 0.95 * unshifted["peak"]
    assert unshifted["cost"] == pytest.approx(run_json(capsys, "plan", example)["cost"], rel=1e-5)
    for scenario in ("rules", "optimised supply", "optimised supply with shifting"):
        assert f'"{scenario}"' in report.read_text("utf-8")


def test_no_shift_gains_from_less_heat_or_colder_pipes(tmp_path):
    """The horizon begins and ends in the thick of the demand."""
    loaded, start = load_town(tmp_path), START + 5 * 3600
    case, town = shift_case(loaded, start), loaded.networks["town"]
    feeder, lacked = case.feeders["town"], []
    for shift in (-3600, 1800):
        shifts = {building.name: shift for building in town.buildings}
        for building in town.buildings:
            own = feeder.conditions.demand[building.node]
            assert feeder.demand(building, shift).sum() == pytest.approx(own.sum())
        period = Period(start, case.snapshot.end, shifts)
        real = town.load(loaded.plant.series, period.start, period.end, [period])
        charged, real = feeder.fed(shifts).load, real.sample(start, 1800, 24)
        assert charged == pytest.approx(real, rel=0.01)
        lacked.append(charged.sum() / real.sum() - 1)
    assert min(lacked) > -1e-5 and max(lacked) > 1e-4


def test_buildings_keep_to_their_own_ranges(tmp_path, capsys):
    nodes = NODES.replace("scale", "scale,earlier_min,later_min").replace("200", "200,0,0")
    path = write_town(tmp_path, nodes=nodes.replace("120", "120,45,0"))
    assert run_json(capsys, "shift", path)["shifts"].items() >= {("flats", 0), ("school", -30)}


def test_a_cost_that_rises_to_cure_a_shortfall_is_explained(tmp_path, capsys):
    small = {"type": "converter", "inputs": {"gas": [0, 600]}, "outputs": {"heat": [0, 500]}}
    path = write_town(tmp_path, components={"boiler": small}, network={"later": "0min"})
    assert main(["shift", str(path), "--json"]) == 0
    assert "without shifts: heat:" in capsys.readouterr().err


def test_nothing_shifts_where_nothing_is_gained(tmp_path, capsys):
    flat = {name: {"start": "2026-01-12", "values": [1] * 48} for name in ("morning", "noon")}
    result = run_json(capsys, "shift", write_town(tmp_path, series=flat), "--objective", "peak")
    assert not any(result.pop("shifts").values())
    assert result.pop("unshifted") == result


def test_two_networks_share_one_peak(tmp_path, capsys):
    more = {"more": {"type": "load", "node": "heat", "demand": "b"}}
    path = write_town(tmp_path, components=more, network={"earlier": "30min", "later": "0min"})
    (tmp_path / "b.csv").write_text("node,kind,demand,scale\nw,plant\nhall,building,morning,300")
    (tmp_path / "b2.csv").write_text(PIPES.splitlines()[0] + "\nw,hall,100,70,0.3")
    other = "{nodes: b.csv, pipes: b2.csv, supply_temperature: 70, spread: 20, later: 1h}"
    path.write_text(path.read_text().replace("networks:\n", f"networks:\n  b: {other}\n"))
    result = run_json(capsys, "shift", path, "--objective", "peak")
    assert result["shifts"]["hall"] > 0 and len(result["shifts"]) == 4
    assert result["unshifted"]["peak"] > 1500 > 1.3 * result["peak"]


def test_the_genetic_algorithm_repeats_with_its_seed(tmp_path, capsys, monkeypatch):
    pytest.importorskip("pymoo")
    monkeypatch.setattr(genetic, "POPULATION", 8)
    monkeypatch.setattr(genetic, "GENERATIONS", 4)
    path = write_town(tmp_path, network={"shift_step": "5min"})
    first, again, other = (
        run_json(capsys, "shift", path, "--method", "ga", "--seed", seed) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first["cost"] < first["unshifted"]["cost"]


def test_the_front_with_shifting_ends_in_the_two_optima(tmp_path):
    case = shift_case(load_town(tmp_path), START)
    points = front(pickle.loads(pickle.dumps(ShiftTradeoff.of(case, Options()))), 4)
    cheapest, cleanest = (best_shifts(case, aim, Options()).shifted for aim in ("cost", "co2"))
    assert len(points) == 4 and points[0].details["shifts"] == cheapest.minutes
    assert points[0].cost == pytest.approx(cheapest.plan.cost)
    assert points[-1].burden == pytest.approx(cleanest.plan.co2, rel=1e-4)
    assert not any(p.details["plan"]["warnings"] for p in points)


@pytest.mark.parametrize(
    ("changes", "flags", "said"),
    [
        (
            {"networks": {}, "series": {"town": {"start": "2026-01-12", "values": [1]}}},
            [],
            "feeds no",
        ),
        ({"network": {"earlier": "0min", "later": "10min"}}, [], "no building may shift"),
        ({}, ["--at", "2025-01-01"], "has no data at 2025-01-01"),
        ({}, ["--report", "pipes.csv"], "is an input"),
        ({}, ["--method", "ga", "--seed", "-1"], "--seed"),
    ],
)
def test_what_cannot_be_shifted_is_refused(tmp_path, capsys, monkeypatch, changes, flags, said):
    monkeypatch.chdir(tmp_path)
    assert main(["shift", str(write_town(tmp_path, **changes)), *flags]) == 2
    assert said in capsys.readouterr().err
