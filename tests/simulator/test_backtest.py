import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import InputError, NoPlanError
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.saving import saving_over_rules
from tests.support import START, make_plant


def site(end_level="free", spot=(0.1, 0.5, 0.1, 0.5, 0.1)):
    text = f"""
    horizon: 2h
    nodes: {{power: {{}}}}
    components:
      grid: {{type: grid, node: power, buy_price: spot}}
      site: {{type: load, node: power, demand: demand}}
      battery: {{type: storage, node: power, capacity: 10, max_charge: 4, end_level: {end_level}}}
    """
    return make_plant(text, spot=spot, demand=[10] * len(spot))


def run(plant, hours=4, planner=None, **options):
    controller = Controller(plant, planner or Planner(plant, Options(gap=0.0)))
    return backtest(plant, START, START + hours * HOUR, controller, **options)


def test_levels_carry_from_cycle_to_cycle():
    seen = []
    result = run(site(), progress=lambda *counts: seen.append(counts))
    assert result.plan.schedule.components["battery"].level == pytest.approx([4, 0, 4, 0])
    assert result.plan.cost == pytest.approx(2 * (14 * 0.1 + 6 * 0.5))
    assert (result.plan.status, result.plan.gap) == ("feasible", None)
    assert [cycle.time for cycle in result.cycles] == list(result.plan.times)
    assert seen == [(1, 4), (2, 4), (3, 4), (4, 4)]


def test_the_plant_pays_for_the_truth_and_not_for_the_forecast():
    plant = site()
    low = plant.series | {"demand": Series.regular(START, HOUR, [5] * 5)}
    schedule = run(plant, forecast=lambda time: low).plan.schedule
    assert schedule.components["grid"].power == pytest.approx([14, 6, 14, 6])


def test_a_trip_reaches_plant_and_controller():
    def trip(time, simulated):
        simulated.set_available("battery", time != START + 2 * HOUR)

    battery = run(site(), events=trip).plan.schedule.components["battery"]
    assert battery.power == pytest.approx([-4, 4, 0, 0])


def test_warnings_of_cycles_are_counted_and_the_spans_end_has_no_target():
    warnings = run(site(end_level=10, spot=[0.1] * 4), hours=1).plan.warnings
    assert len(warnings) == 1
    assert warnings[0].startswith("1 of 1 cycles warned")
    assert "ends 2 short" in warnings[0]


def test_a_backtest_of_fallbacks_says_so_once():
    class Broken:
        def prepare(self):
            pass

        def plan(self, snapshot):
            raise NoPlanError(f"no luck with {snapshot.start % 7} tries")

    plan = run(site(), hours=3, planner=Broken()).plan
    assert (plan.status, plan.method) == ("fallback", "rules")
    assert [warning[:13] for warning in plan.warnings] == ["3 of 3 cycles"]


def test_the_saving_is_what_the_rules_pay_more():
    plant = site()
    rules = backtest_rules(plant, START, START + 4 * HOUR)
    saving = saving_over_rules(plant, run(plant).plan, rules)
    assert (rules.cost, saving.amount, saving.share) == pytest.approx((12, 3.2, 3.2 / 12))


def test_energy_left_in_a_store_is_no_loss():
    plant = site(end_level=8, spot=[0.2] * 6)
    plan = run(plant).plan
    saving = saving_over_rules(plant, plan, backtest_rules(plant, START, START + 4 * HOUR))
    assert plan.cost > saving.rules_cost + 0.5
    assert saving.amount == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [(0, 6, "no data at 2026-01-12T05:00"), (-1, 2, "no data at 2026-01-11T23"), (2, 2, "empty")],
)
def test_a_span_that_the_data_does_not_cover_is_refused(first, last, message):
    with pytest.raises(InputError, match=message):
        backtest_rules(site(), START + first * HOUR, START + last * HOUR)


def test_a_component_without_a_command_runs_on_local_rules():
    plant = site()
    simulated = SimulatedPlant(plant)
    snapshot = take_snapshot(plant, START, simulated.states)
    assert simulated.step(snapshot, {"battery": Command(-3)}).actions["grid"].power == 13
    assert simulated.states["battery"].level == 3
    assert simulated.step(snapshot, {}).actions["battery"].power == 3


def test_tripping_an_unknown_component_names_a_known_one():
    with pytest.raises(InputError, match="did you mean 'battery'"):
        SimulatedPlant(site()).set_available("batery", False)


def test_a_span_may_reach_the_very_end_of_the_data():
    plan = run(site(), hours=5).plan
    assert plan.steps == 5
    assert all(warning.startswith("1 of 5 cycles warned") for warning in plan.warnings)
    assert "series spot has no data" in plan.warnings[0]
