"""The cost of an order, against figures derived on paper."""

from dataclasses import replace

import pytest

from hubdispatch.controller import preview
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.preview import difference
from hubdispatch.models.solvers.auto import Auto
from tests.models.test_holds import PLANT, held, out, plant_with
from tests.support import START, make_plant


def cost_of(plant, name, hold):
    snapshot = replace(take_snapshot(plant, START, plant.initial_states()), is_receding=True)
    return difference(plant, snapshot, name, replace(snapshot.states[name], bookings=(hold,)))


def test_an_outage_costs_what_the_tank_cannot_make_up_for():
    found = cost_of(plant_with(), "boiler", out(3, 5))
    assert found.money == pytest.approx(20 * (0.3 - 0.05) + 60 * 0.01)
    assert found.cost == pytest.approx(found.money, abs=0.002)
    assert found.summary[0] == "It costs 5.60 EUR more."
    assert found.energy == {"gas": -20, "boiler": -20, "grid": 20, "heater": 20}
    assert found.summary[1] == "tank holds up to 60 kWh more."
    assert "heater gives 20 kWh more." in found.summary
    assert not found.unserved


def test_emptying_a_store_is_no_gain():
    text = PLANT.replace("RULES", "cost: 0").replace("wear_cost: 0.01, end_level: free", "X")
    plant = make_plant(text.replace("X", "initial: {level: 60}"))
    found = cost_of(plant, "tank", held(-40, 5, 6))
    # It buys 40 kWh of gas for the tank, which are worth 98 % of that later.
    assert (found.money, found.cost) == pytest.approx((2, 0.04), abs=0.002)
    assert "what is left for later, as in stores, is worth 1.96 EUR more" in found.summary[1]


def test_unserved_demand_comes_first_and_is_no_saving():
    plant = make_plant(PLANT.replace("RULES", "cost: 0").replace("sell_price: 0", "max_import: 0"))
    found = cost_of(plant, "boiler", out(3, 5))
    assert found.unserved == {"heat": 20}
    assert found.money == pytest.approx(60 * 0.01 - 20 * 0.05)
    assert found.summary[0] == "It leaves 20 kWh more unserved at heat."
    assert found.summary[1].startswith("It costs 0.40 EUR less, which is no saving")


def test_lifting_a_rule_is_a_true_gain():
    plant = plant_with("must_run: true, cost: 1")
    # At its least, 10 kW, it pays 1.05 for heat that the heater makes for 0.30.
    assert cost_of(plant, "boiler", out(3, 5)).cost == pytest.approx(-20 * 0.75)


def test_a_poor_search_without_the_order_shows_no_gain(monkeypatch):
    plant = plant_with("start_cost: 1")

    class Poor(Auto):
        def solve(self, problem, start):
            """Unless it is told to, it never finds that the boiler should run."""
            upper = problem.upper.copy()
            upper[problem.binary] = len(problem.row_lower) > rows
            return replace(super().solve(replace(problem, upper=upper), start), bound=None)

    rows = preview.DispatchModel(plant).program.shape[0]
    monkeypatch.setattr(preview, "Auto", Poor)
    found = cost_of(plant, "boiler", held(40, 0, 6))
    assert (found.cost, found.money, found.energy) == (0, 0, {})
    assert found.summary[0] == "No further cost was found."
