import json
from itertools import permutations

import pytest

from hubdispatch.cli.main import main
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.carbon_tradeoff import CarbonTradeoff
from hubdispatch.studies.front import Point, front, undominated
from tests.support import START, make_plant, plan_once

TWO_SUPPLIES = """
version: 1
name: "=cmd()<u>"
step: 1h
horizon: 2h
nodes: {power: {}}
components:
  coal: {type: grid, node: power, buy_price: 0.1, co2: 1.0}
  wind: {type: grid, node: power, buy_price: 0.3, max_import: 8}
  site: {type: load, node: power, demand: 10}
"""
HEAT = """
horizon: 6h
nodes: {power: {}, gas: {}, heat: {}}
components:
  grid: {type: grid, node: power, buy_price: %s, co2: intensity}
  gas: {type: grid, node: gas, buy_price: %s, co2: 0.2}
  town: {type: load, node: heat, demand: demand}
  boiler: {type: converter, inputs: {gas: [30, 60, 115]}, outputs: {heat: [24, 55, 100]}}
  pump: {type: converter, inputs: {power: [10, 14, 25]}, outputs: {heat: [25, 50, 70]}, min_up: 2h}
  tank: {type: storage, node: heat, capacity: 40, loss_per_hour: 0.02, end_level: 10}
"""
SERIES = {
    "spot": [0.2, 0.3, 0.12, 0.35, 0.3, 0.15],
    "intensity": [0.3, 0.2, 0.9, 0.1, 0.5, 0.8],
    "demand": [40, 80, 60, 90, 30, 70],
}


def front_of(plant, count=7):
    snapshot = take_snapshot(plant, START, plant.initial_states())
    return front(CarbonTradeoff.of(plant, snapshot, Options()), count)


def test_no_point_dominates_and_the_ends_are_the_two_optima():
    plant = make_plant(HEAT % ("spot", 0.05), **SERIES)
    points = front_of(plant)
    assert len(points) >= 5
    assert not any(a.cost <= b.cost and a.burden <= b.burden for a, b in permutations(points, 2))
    assert points[0].cost == pytest.approx(plan_once(plant, "standard").cost, rel=1e-4)
    priced_in_co2 = make_plant(HEAT % ("intensity", 0.2), **SERIES)
    assert points[-1].burden == pytest.approx(plan_once(priced_in_co2, "standard").co2, rel=1e-4)


def test_of_equally_cheap_plans_the_cleanest_is_the_end():
    plant = make_plant(TWO_SUPPLIES.replace("0.3", "0.1"))
    assert [(p.cost, p.burden) for p in front_of(plant)] == [pytest.approx((2, 4))]


def test_co2_is_not_saved_by_leaving_demand_unserved_or_by_emptying_a_store():
    text = TWO_SUPPLIES.replace("power: {}", "power: {unserved_cost: 0.35}")
    plant = make_plant(
        text + "  battery: {type: storage, node: power, capacity: 9, initial: {level: 9}}"
    )
    plain = plan_once(plant).schedule.components["battery"].level[-1]
    assert plain < 9  # else holding it would be no different from ignoring `end_level`
    for point in front_of(plant, 3):
        plan = point.details["plan"]
        assert plan["nodes"]["power"]["unserved"] == [0, 0]
        assert plan["components"]["battery"]["level"][-1] >= plain - 1e-6


def test_dominated_and_equal_points_are_dropped():
    points = [Point(*pair) for pair in [(3, 5), (1, 9), (2, 9), (3, 4), (4, 4), (3, 4), (5, 1)]]
    assert [(p.cost, p.burden) for p in undominated(points)] == [(1, 9), (3, 4), (5, 1)]


@pytest.fixture
def pareto(tmp_path, capfd):
    def run(*flags, text=TWO_SUPPLIES):
        (tmp_path / "plant.yaml").write_text(text)
        status = main(["pareto", str(tmp_path / "plant.yaml"), "--workers", "1", *map(str, flags)])
        return status, *capfd.readouterr()

    return run


def test_the_command_gives_json_a_table_and_a_plot(pareto, tmp_path):
    status, out, _ = pareto("--points", 3, "--json")
    found = [(point["cost"], point["co2"]) for point in json.loads(out)["points"]]
    assert status == 0
    assert found == [pytest.approx(pair, rel=1e-5) for pair in [(2, 20), (3.6, 12), (5.2, 4)]]

    status, out, _ = pareto("--points", 3, "--csv", tmp_path / "front.csv")
    assert out.split("\n")[5].split()[:4] == ["2", "3.600", "12.0", "200.0"]  # 0.2 EUR a kg
    assert sum(row.count("o") for row in out.split("\n") if "|" in row) == 3
    assert len((tmp_path / "front.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("flags", "text", "message"),
    [
        (("--points", 1), TWO_SUPPLIES, "--points: 1 is not from 2"),
        (("--workers", 0), TWO_SUPPLIES, "--workers: 0 is out of range"),
        ((), TWO_SUPPLIES.replace(", co2: 1.0", ""), "give the grids `co2`"),
    ],
)
def test_bad_input_is_explained(pareto, flags, text, message):
    status, out, err = pareto(*flags, text=text)
    assert (status, out) == (2, "") and message in err
