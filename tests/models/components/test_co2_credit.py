"""A credit for the CO2 that exports displace."""

import pytest
from pydantic import ValidationError

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.carbon_tradeoff import CarbonTradeoff
from hubdispatch.studies.front import front
from hubdispatch.studies.goals import Span
from tests.models.components.sites import ENGINE, by_rules, closed_loop, site
from tests.models.components.test_varying_limits import METHODS, reason
from tests.support import START, plan_once

CREDIT = "co2_credit: 1"


def exporter(credit, head=""):
    """A kWh from the engine costs 2 and emits 0.4 kg. It sells for 1.5."""
    grid = f"sell_price: 1.5, co2: 1, {credit}"
    return site(1, head, {"price": 9}, grid=grid, gas="co2: 0.2", engine=ENGINE)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("credit", "expected"), [(CREDIT, (20 - 15 - 12, -6)), ("", (0, 0))])
def test_a_carbon_price_pays_for_the_credit(method, credit, expected):
    plan = plan_once(exporter(credit, "carbon: {price: 2}"), method)
    assert (plan.cost, plan.co2) == pytest.approx(expected, abs=1e-4)


def test_the_rules_and_the_reasons_count_it():
    plant = exporter(CREDIT, "carbon: {price: 2}")
    assert by_rules(plant).co2 == pytest.approx(-6)
    assert "at 3.5 " in reason(plant, "grid").text


def capped(credit, per):
    """The first hour's 10 kg pass the cap of 4, unless 6 kWh are sold at a loss in the last."""
    series = {"price": 1, "power": [10] + 47 * [0], "sun": 23 * [0] + 25 * [20]}
    head = f"carbon: {{cap: 4, per: {per}}}"
    pv = "type: source, node: power, available: sun"
    return site(24, head, series, grid=f"co2: 1, sell_price: -1, {credit}", pv=pv)


def test_a_later_export_makes_up_for_an_import_under_a_cap():
    plan = plan_once(capped(CREDIT, "day"))
    assert (plan.cost, plan.co2, plan.warnings) == (pytest.approx(16), pytest.approx(4), ())
    assert "6 kg above its cap" in plan_once(capped("", "day")).warnings[0]


def test_cycles_remember_the_credit():
    plant = exporter(CREDIT, "carbon: {price: 2, cap: 100, per: day}")
    assert closed_loop(plant, 2).co2 == pytest.approx(-12)
    snapshot, grid = take_snapshot(plant, START, plant.initial_states()), plant.components["grid"]
    action = plan_once(plant).schedule.components["grid"].action(0)
    assert grid.advance(action, snapshot, 0, snapshot.states["grid"]).memory["co2"] == -10


def test_the_cleanest_dispatch_exports():
    """As the shift study and the front find it."""
    plant = exporter(CREDIT)
    snapshot = take_snapshot(plant, START, plant.initial_states())
    assert Span.of(DispatchModel(plant), snapshot).best(Options(), "co2").co2 == pytest.approx(-6)
    points = front(CarbonTradeoff.of(plant, snapshot, Options()), 3)
    figures = [figure for point in points for figure in (point.cost, point.burden)]
    assert figures == pytest.approx([0, 0, 2.5, -3, 5, -6], abs=1e-3)


def test_a_credit_without_exports_is_refused():
    with pytest.raises(ValidationError, match="add a `sell_price`"):
        site(series={"price": 1}, grid=CREDIT)
