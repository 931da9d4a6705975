import math

import pytest
from pytest import approx

from hubdispatch.models.snapshot import Command, State
from tests.simulator.dynamics.rig import Rig, column

ON, OFF, GAS = Command(80.0, True), Command(0.0, False), Command(0.0)


def boiler(departure="", keys="", load=0, **options):
    """It turns 2 kW of gas into 1 kW of heat, from 20 to 100 kW."""
    text = f"""
nodes: {{heat: {{dump: true}}, gas: {{}}}}
components:
  house: {{type: load, node: heat, demand: {load}}}
  gas: {{type: grid, node: gas, buy_price: 0.1}}
  boiler: {{type: converter, inputs: {{gas: [40, 200]}}, outputs: {{heat: [20, 100]}}, {keys}}}
"""
    return Rig(text, f"{{boiler: {{{departure}}}}}", **options)


def test_a_setpoint_is_clipped_to_the_range_and_the_other_flows_are_reported():
    rig = boiler()
    readings = rig.run(boiler=Command(0.0, True), gas=GAS) + rig.run(boiler=Command(500.0), gas=GAS)
    assert column(readings, "boiler") == [20, 100]
    assert column(readings, "boiler", "flows") == [{"gas": -40}, {"gas": -200}]
    assert column(readings, "gas") == [40, 200]
    assert column(readings, "gas", "flows") == [None, None]


def test_a_lag_closes_the_same_share_of_the_gap_in_each_sub_step_and_a_stop_is_prompt():
    rig = boiler("lag: 15min")
    readings = rig.run(2, boiler=ON, gas=GAS) + rig.run(boiler=OFF, gas=GAS)
    assert column(readings, "boiler") == approx([80 * (1 - 1 / math.e), 80 * (1 - math.e**-2), 0])
    assert readings[0]["gas"].power == approx(160 * (1 - 1 / math.e))


@pytest.mark.parametrize(
    "departure, powers", [("", [0, 0, 80, 80]), ("start_delay: 18min", [0, 64, 80, 80])]
)
def test_during_its_start_delay_a_machine_runs_and_gives_nothing(departure, powers):
    readings = boiler(departure, "start_delay: 30min").run(4, boiler=ON, gas=GAS)
    assert column(readings, "boiler") == powers
    assert column(readings, "boiler", "running") == [True] * 4


def test_a_failed_start_is_paid_for_and_tried_again_later():
    rig = boiler("failed_starts: 1, retry_after: 30min", "start_cost: 5")
    readings = rig.run(4, boiler=ON, gas=GAS)
    assert column(readings, "boiler", "running") == [True, False, False, True]
    assert column(readings, "boiler") == [0] * 4
    assert (rig.result().cost, rig.result().starts) == (10, {"boiler": 2})


def test_wear_takes_more_input_and_caps_the_output():
    rig = boiler("efficiency: 0.8, capacity: 0.9")
    readings = rig.run(boiler=ON, gas=GAS) + rig.run(boiler=Command(100.0), gas=GAS)
    assert column(readings, "boiler") == approx([80, 90])
    assert column(readings, "gas") == approx([200, 225])


def test_a_machine_keeps_its_ramp():
    rig = boiler(keys="ramp_up: 80, initial: {running: true, output: 20}")
    assert column(rig.run(4, boiler=ON, gas=GAS), "boiler") == approx([40, 60, 80, 80])


def test_the_fuel_of_a_start_is_drawn_over_a_step():
    readings = boiler(keys="start_fuel: {gas: 10}").run(5, boiler=ON, gas=GAS)
    assert column(readings, "gas") == approx([170, 170, 170, 170, 160])


def test_starts_count_when_they_happen():
    rig = boiler(keys="start_cost: 3")
    for command in ON, OFF, ON, OFF:
        rig.run(boiler=command, gas=GAS)
    assert rig.result().cost == approx(2 * 3 + 0.5 * 160 * 0.1)


def test_local_control_waits_for_a_start_too():
    rig = boiler(keys="start_delay: 30min", load=50, local_control=True)
    assert column(rig.run(4, boiler=OFF, gas=GAS), "boiler") == approx([0, 0, 50, 50])
    assert rig.result().breaches.unserved["heat"] == approx(25)


def test_without_a_setpoint_the_rules_serve_the_load():
    assert column(boiler(load=50).run(2), "boiler") == approx([50, 50])


def test_a_machine_whose_input_is_gone_stops():
    rig = boiler(load=50)
    rig.simulated.states["gas"] = State(available=False)
    assert column(rig.run(boiler=ON, gas=GAS), "boiler") == [0]
