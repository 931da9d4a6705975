"""The most output in the first and the last step of a run, against optima derived on paper."""

from dataclasses import replace

import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.scaling import Scaling
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.reasons import explain
from hubdispatch.errors import InputError
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.solvers.options import METHODS, Options
from hubdispatch.models.solvers.schedules.structure import structure_of
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.plant import SimulatedPlant
from tests.models.components.sites import (
    ENGINE,
    by_rules,
    closed_loop,
    cost,
    objections,
    power,
    site,
)
from tests.support import START, make_plant, plan_once

AT_FULL_LOAD = "initial: {running: true, output: 10}"
PRICES = [0, 5, 5, 5, 0, 0]
# The power of each costs 2, from 4 to 10.
MACHINES = {
    "converter": ENGINE,
    "preset": "type: boiler, fuel: gas, heat: power, capacity: 10, min_load: 0.4, efficiency: 0.5",
    "modes": "type: multi_mode, modes: {"
    "low: {inputs: {gas: [8, 10]}, outputs: {power: [4, 5]}}, "
    "high: {inputs: {gas: [8, 20]}, outputs: {power: [4, 10]}}}",
    "map": "type: operating_map, inputs: {gas: [8, 20, 21]}, "
    "outputs: {power: [4, 10, 10], heat: [0, 0, 1]}",
}


def workshop(rules, prices=PRICES, hours=None, machine=ENGINE, **others):
    series = {"power": [10] * len(prices), "price": prices}
    return site(hours or len(prices), "", series, engine=f"{machine}, {rules}", **others)


def planned(plant, **changes):
    states = plant.initial_states()
    states["engine"] = replace(states["engine"], **changes)
    snapshot = take_snapshot(plant, START, states)
    plan = Planner(plant, Options("auto", 0.0)).plan(snapshot)
    assert violations(plant, snapshot, plan.schedule) == []
    return snapshot, plan


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize(
    "rules, extra",
    [
        # Each unit held back in a dear hour loses 3. An hour at its minimum in a free one costs 8.
        ("start_limit: 8", 6),
        ("start_limit: 5", 8),
        ("stop_limit: 9", 3),
        ("start_limit: 8, stop_limit: 4", 6 + 8),
    ],
)
def test_the_optimum(rules, extra, machine, method):
    plant = workshop(rules, machine=MACHINES[machine])
    snapshot = take_snapshot(plant, START, plant.initial_states())
    plan = Planner(plant, Options(method, 0.0)).plan(snapshot)
    assert (plan.method, plan.cost) == (method, pytest.approx(60 + extra))


@pytest.mark.parametrize("key", ["start", "stop"])
def test_the_verifier_refuses_the_optimum_without_a_limit(key):
    lenient = workshop("")
    assert cost(lenient) == 60
    assert f"above its {key} limit" in objections(workshop(f"{key}_limit: 8"), lenient)


@pytest.mark.parametrize("key", ["start_limit", "stop_limit"])
def test_the_search_does_not_take_its_programme_for_exact(key):
    plant = workshop(f"{key}: 8")
    instance = DispatchModel(plant).instance(take_snapshot(plant, START, plant.initial_states()))
    assert [unit.has_ramps for unit in structure_of(instance.problem).units] == [True]


def test_a_run_of_one_step_keeps_both():
    assert power(plan_once(workshop("start_limit: 9, stop_limit: 8", [0, 5, 0])), "engine") == [
        0,
        8,
        0,
    ]


@pytest.mark.parametrize(
    "rules, outputs",
    [
        (AT_FULL_LOAD, [4, 0, 0, 0]),
        (f"{AT_FULL_LOAD}, ramp_down: 2", [8, 6, 4, 0]),
        ("initial: {running: true, output: 5}", [0, 0, 0, 0]),
        ("initial: {running: true}", [0, 0, 0, 0]),
        (f"{AT_FULL_LOAD}, maintenance: {{hours: '00:00-01:00'}}", [0, 0, 0, 0]),
        (f"{AT_FULL_LOAD}, ramp_down: 2, maintenance: {{hours: '01:00-02:00'}}", [8, 0, 0, 0]),
        (f"{AT_FULL_LOAD}, capacity_factor: 0", [0, 0, 0, 0]),
    ],
)
def test_a_stop_depends_on_the_output_before_the_plan(rules, outputs):
    plant = workshop(f"stop_limit: 5, {rules}", [0] * 4)
    for plan in (plan_once(plant), by_rules(plant)):
        assert (power(plan, "engine"), plan.warnings) == (outputs, ())


def test_both_are_carried_from_cycle_to_cycle():
    plant = workshop("start_limit: 6, stop_limit: 5", hours=1)
    assert power(closed_loop(plant, 6), "engine") == [0, 6, 10, 10, 4, 0]


def test_it_comes_down_in_time_for_maintenance_that_lies_beyond_the_horizon():
    rules = f"stop_limit: 5, ramp_down: 2, maintenance: {{hours: '04:00-05:00'}}, {AT_FULL_LOAD}"
    assert power(closed_loop(workshop(rules, [5] * 5, hours=1), 5), "engine") == [10, 9, 7, 5, 0]
    assert power(by_rules(workshop(rules, [5] * 5)), "engine") == [10, 9, 7, 5, 0]
    lenient = workshop(rules.replace("stop_limit: 5, ", ""), [5] * 5)
    assert "above its stop limit" in objections(workshop(rules, [5] * 5), lenient)


def test_a_lack_of_fuel_stops_it_with_a_warning():
    plant = workshop(f"stop_limit: 5, {AT_FULL_LOAD}", [5, 5], gas="max_import: 1")
    for plan in (plan_once(plant), by_rules(plant)):
        assert power(plan, "engine") == [0, 0]
        assert ["breaks its stop limit" in warning for warning in plan.warnings] == [True]


def test_a_trip_stops_it():
    _, plan = planned(workshop(f"stop_limit: 5, {AT_FULL_LOAD}", [5, 5]), available=False)
    assert (power(plan, "engine"), plan.warnings) == ([0, 0], ())


@pytest.mark.parametrize("held, outputs", [(10, [10, 10, 4, 0]), (0, [4, 0, 0, 0])])
def test_it_comes_down_after_a_held_command_and_under_one(held, outputs):
    plant = workshop(f"stop_limit: 5, {AT_FULL_LOAD}", [0] * 4)
    _, plan = planned(plant, hold=Hold(Command(held), START + 7200))
    assert power(plan, "engine") == outputs


@pytest.mark.parametrize("machine", MACHINES)
def test_the_simulated_unit_keeps_both(machine):
    plant = workshop("start_limit: 6, stop_limit: 5", machine=MACHINES[machine])
    simulated, snapshot = SimulatedPlant(plant), take_snapshot(plant, START, {}, steps=1)
    run, stop = Command(10, True, "high" if machine == "modes" else None), Command(10, False)
    outcomes = [simulated.step(snapshot, {"engine": c}) for c in (run, run, stop, stop)]
    assert [each.actions["engine"].power for each in outcomes] == pytest.approx([6, 10, 5, 0])


@pytest.mark.parametrize("sent, read, runs_on", [(5, 5.1, False), (5, 7, True), (5.1, 5.1, True)])
def test_a_meters_error_does_not_keep_it_running(sent, read, runs_on):
    plant = workshop(f"stop_limit: 5, {AT_FULL_LOAD}")
    engine, snapshot = plant.components["engine"], take_snapshot(plant, START, {})
    action = engine.respond(Command(sent), snapshot, 0, engine.initial_state())
    state = engine.advance(replace(action, power=read), snapshot, 0, engine.initial_state())
    assert engine.respond(Command(0), snapshot, 1, state).running == runs_on


@pytest.mark.parametrize(
    "rules, prices, kind, words",
    [
        (f"stop_limit: 5, {AT_FULL_LOAD}", [0, 0], "stop_limit", "come down to 5 kW"),
        ("start_limit: 6", [5, 5], "pays", "its start limit allows no more"),
        ("stop_limit: 9", [5, 0], "pays", "its stop limit allows no more"),
    ],
)
def test_the_reason_names_the_limit(rules, prices, kind, words):
    plant = workshop(rules, prices)
    reason = explain(plant, *planned(plant))["engine"]
    assert reason.kind == kind and words in reason.text


def test_they_grow_with_a_designed_unit():
    scaled = Scaling(2, ()).component({"start_limit": 6, "stop_limit": 5})
    assert scaled == {"start_limit": 12, "stop_limit": 10}


@pytest.mark.parametrize(
    "machine, rules, words",
    [
        ("converter", "start_limit: 3", "below the minimum load, 4, .* write 4 or more"),
        ("preset", "stop_limit: 0.5", "below the minimum load, 4, .* write 4 or more"),
        ("modes", "stop_limit: 3", "of one of its modes"),
        ("map", "start_limit: 0", "below the minimum load"),
        ("converter", "stop_limit: 5, ramp_down: 0", "could never come down"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused_at_its_line(tmp_path, machine, rules, words):
    head = "version: 1\nname: a\nstep: 1h\nhorizon: 1h\nnodes: {gas: {}, power: {}, heat: {}}\n"
    path = tmp_path / "plant.yaml"
    path.write_text(f"{head}components:\n  engine: {{{MACHINES[machine]},\n    {rules}}}\n")
    with pytest.raises(InputError, match=rf":8\b.*engine\.{rules.split(':')[0]}.*{words}"):
        load_plant_file(path)


def test_a_start_that_draws_on_its_own_output_follows_its_plan():
    # The start takes 4 kWh of heat, so the unit makes 14 kW for the 10 that are asked.
    plant = make_plant(
        """
        nodes: {heat: {}, cold: {}, gas: {}}
        components:
          gas: {type: grid, node: gas, buy_price: 1}
          house: {type: load, node: heat, demand: 10}
          unit:
            type: multi_mode
            start_fuel: {heat: 4}
            modes:
              heating: {inputs: {gas: [5, 20]}, outputs: {heat: [5, 20]}}
              cooling: {inputs: {heat: [5, 20]}, outputs: {cold: [3, 12]}}
        """
    )
    trace = plan_once(plant).schedule.components["unit"]
    snapshot = take_snapshot(plant, START, plant.initial_states())
    did = plant.components["unit"].respond(trace.command(0), snapshot, 0, snapshot.states["unit"])
    assert did.flows == pytest.approx({"heat": 10, "gas": -14, "cold": 0})
