import numpy as np
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.outcomes import schedule_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.models.times import parse_time
from hubdispatch.models.verifier import violations
from tests.models.random_plants import random_case
from tests.support import ROOT, START, make_plant, shared


def by_rules(plant, start=START, steps=None):
    snapshot = take_snapshot(plant, start, plant.initial_states(), steps=steps)
    schedule = schedule_of(RuleBasedController(Layout(plant), snapshot).run())
    assert violations(plant, snapshot, schedule) == []
    return schedule


def power(schedule, name):
    return pytest.approx(schedule.components[name].power.tolist(), abs=1e-6)


def unserved(schedule):
    return sum(node.unserved.sum() for node in schedule.nodes.values())


def test_the_cheapest_unit_of_each_hour_goes_first():
    text = """
    horizon: 3h
    nodes: {power: {}, gas: {}, heat: {}}
    components:
      grid: {type: grid, node: power, buy_price: spot}
      gas: {type: grid, node: gas, buy_price: 0.1}
      house: {type: load, node: heat, demand: demand}
      boiler: {type: converter, inputs: {gas: [0, 100]}, outputs: {heat: [0, 100]}}
      pump: {type: converter, inputs: {power: [0, 20]}, outputs: {heat: [0, 60]}}
    """
    schedule = by_rules(make_plant(text, spot=[0.2, 0.2, 0.4], demand=[50, 80, 50]))
    assert power(schedule, "pump") == [50, 60, 0]
    assert power(schedule, "boiler") == [0, 20, 50]


def test_pv_is_used_then_stored_then_sold_and_curtailed_at_a_negative_price():
    text = """
    horizon: 4h
    nodes: {power: {}}
    components:
      grid: {type: grid, node: power, buy_price: 0.3, sell_price: feed_in}
      site: {type: load, node: power, demand: 4}
      pv: {type: source, node: power, available: sun}
      battery: {type: storage, node: power, capacity: 5}
    """
    schedule = by_rules(make_plant(text, sun=[10, 10, 0, 0], feed_in=[0.1, -0.1, 0.1, 0.1]))
    assert power(schedule, "pv") == [10, 4, 0, 0]
    assert power(schedule, "battery") == [-5, 0, 4, 1]
    assert power(schedule, "grid") == [-1, 0, 0, 3]


def test_a_chp_under_its_minimum_cycles_through_the_whole_store_however_dear_power_is():
    plant = make_plant("""
    horizon: 14h
    nodes: {power: {}, gas: {}, heat: {}}
    components:
      grid: {type: grid, node: power, buy_price: 1}
      gas: {type: grid, node: gas, buy_price: 0.05}
      site: {type: load, node: power, demand: 100}
      house: {type: load, node: heat, demand: 10}
      tank: {type: storage, node: heat, capacity: 40}
      chp:
        {type: converter, inputs: {gas: [40, 80]}, outputs: {heat: [20, 40], power: [15, 30]},
         start_cost: 5}
    """)
    assert power(by_rules(plant), "chp") == [20] * 4 + [0] * 4 + [20] * 4 + [0] * 2


def test_the_store_is_filled_for_a_peak_that_the_units_cannot_meet():
    text = """
    horizon: 4h
    nodes: {gas: {}, heat: {}}
    components:
      gas: {type: grid, node: gas, buy_price: 0.1}
      house: {type: load, node: heat, demand: demand}
      tank: {type: storage, node: heat, capacity: 100}
      boiler: {type: converter, inputs: {gas: [0, 100]}, outputs: {heat: [0, 100]}}
    """
    assert unserved(by_rules(make_plant(text, demand=[50, 80, 140, 110]))) == 0


def test_a_battery_shaves_a_billed_peak():
    text = """
    horizon: 6h
    nodes: {power: {}}
    components:
      grid: {type: grid, node: power, buy_price: 0.2, demand_charge: 10, initial: {peak: 120}}
      site: {type: load, node: power, demand: demand}
      battery: {type: storage, node: power, capacity: 50}
    """
    schedule = by_rules(make_plant(text, demand=[80, 80, 80, 150, 80, 80]))
    assert schedule.components["grid"].power.max() <= 120


@pytest.mark.parametrize(
    ("name", "short"), [("too-cold", 30), ("weak-connection", 30), ("pipe-as-dump", 0)]
)
def test_only_what_cannot_be_served_stays_unserved(name, short):
    schedule = by_rules(load_plant_file(ROOT / "tests/cases" / f"{name}.yaml").plant)
    assert unserved(schedule) == pytest.approx(short)
    assert not any(node.dumped.any() for node in schedule.nodes.values())


def test_a_unit_that_loses_money_ramps_down_and_stops_after_its_minimum_run():
    plant = load_plant_file(ROOT / "tests/cases/carried-commitment.yaml").plant
    assert power(by_rules(plant), "engine") == [90, 80, 70, 0, 0]


@pytest.mark.parametrize(
    ("path", "start", "steps"),
    [
        ("branch/branch-5.yaml", "2026-01-12", 12),
        ("branch/branch-5-quarter.yaml", "2026-01-12", 12),
        ("real/campus.yaml", "2016-07-30", 96),
        ("real/district.yaml", "2020-07-13", 288),
    ],
)
def test_reference_plants_are_served_in_full(path, start, steps):
    plant = load_plant_file(shared(f"cases/{path}")).plant
    schedule = by_rules(plant, parse_time(start), steps)
    assert unserved(schedule) == 0
    if "chp" in schedule.components:
        assert np.diff(schedule.components["chp"].running).sum() <= 4


def test_the_rules_verify_on_random_plants():
    for seed in range(300):
        case = random_case(seed)
        schedule = schedule_of(RuleBasedController(Layout(case.plant), case.snapshot).run())
        assert violations(case.plant, case.snapshot, schedule) == [], seed
