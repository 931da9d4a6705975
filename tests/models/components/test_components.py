"""Each field against an optimum derived on paper, beside the optimum without that field."""

import pytest
import yaml

from hubdispatch.models.snapshot import Command, Hold, State
from tests.support import START, make_plant, plan_once

FIELDS = "field, without, with_it"


def site(demand, price, *, step="1h", head="", node="{}", **components):
    """A load and a grid at the node `site`, gas at 1 and a yard with power at 1 nearby."""
    parts = {
        "load": {"type": "load", "node": "site", "demand": "demand"},
        "grid": {"type": "grid", "node": "site", "buy_price": "price"},
        "gas": {"type": "grid", "node": "gas", "buy_price": 1},
        "yard": {"type": "grid", "node": "yard", "buy_price": 1},
    }
    for name, fields in components.items():
        parts[name] = parts.get(name, {})
        for text in [fields] if isinstance(fields, str) else fields:
            parts[name] |= yaml.safe_load(f"{{{text}}}")
    minutes = {"1h": 60, "30min": 30, "1d": 1440}[step] * len(demand)
    text = f"step: {step}\nhorizon: {minutes}min\n{head}\n"
    text += f"nodes: {{site: {node}, gas: {{}}, yard: {{}}}}\n"
    return make_plant(
        text + yaml.safe_dump({"components": parts}, sort_keys=False), demand=demand, price=price
    )


def costs(demand, price, name, base, field, *, step="1h", **others):
    """The optimum without a field of one component, and with it."""
    plants = (
        site(demand, price, step=step, **others, **{name: [base, added]}) for added in ("", field)
    )
    return pytest.approx([plan_once(plant).cost for plant in plants], abs=1e-6)


def test_a_value_is_scaled_and_then_offset():
    field = "demand: {series: demand, scale: 2, offset: 1}"
    assert costs([10, 20], [1, 2], "load", "", field) == [10 + 20 * 2, 21 + 41 * 2]


@pytest.mark.parametrize(
    FIELDS,
    [
        ("available: 4", 0, 6 * 3),
        ("cost: 2", 0, 10 * 2),
        ("cost: 5", 0, 10 * 3),  # dearer than the grid, so curtailed
        ("curtailable: false", 0, 5 * 1),  # 5 too many go out at a negative price
    ],
)
def test_source(field, without, with_it):
    base = "type: source, node: site, available: 15"
    assert costs([10], [3], "pv", base, field, grid="sell_price: -1") == [without, with_it]


@pytest.mark.parametrize(
    FIELDS,
    [
        ("sell_price: 1", 20, 20 - 20 * 1),
        ("sell_price: 1, max_export: 5", 20, 20 - 5 * 1),
        ("max_import: 4", 20, 4 * 2 + 6 * 5),
        ("demand_charge: 1", 20, 20 + 10 * 1),
        ("demand_charge: 4", 20, 10 * 5),  # 2 + 4 is more than the reserve's 5
        ("demand_charge: 4, initial: {peak: 7}", 20, 7 * 2 + 3 * 5),
        ("demand_charge: [2, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9]", 20, 20 + 10 * 2),
    ],
)
def test_grid(field, without, with_it):
    """10 are needed at a price of 2; then 20 of PV are left over."""
    others = {
        "pv": "type: source, node: site, available: {series: demand, scale: -2, offset: 20}",
        "reserve": "type: source, node: site, available: 100, cost: 5",
    }
    assert costs([10, 0], [2, 2], "grid", "", field, **others) == [without, with_it]


def test_co2_is_counted_on_imports_alone():
    pv = "type: source, node: site, available: 6"
    plant = site([10, 0], [2, 2], step="30min", grid="co2: 0.5, sell_price: 1", pv=pv)
    assert plan_once(plant).co2 == pytest.approx(4 * 0.5 * 0.5)


@pytest.mark.parametrize(
    "zone, expected", [("UTC", (30 - 8) * 1 + 20 * 3), ("America/Chicago", (30 - 8) * 1 + 10 * 3)]
)
def test_a_demand_charge_starts_anew_in_each_local_month(zone, expected):
    """Day 20 starts on 1 February in UTC, but still in January in Chicago."""
    grid = "demand_charge: [1, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], initial: {peak: 8}"
    plant = site([30] * 20 + [20, 10], [0] * 22, step="1d", head=f"timezone: {zone}", grid=grid)
    assert plan_once(plant).cost == pytest.approx(expected)


@pytest.mark.parametrize(
    FIELDS,
    [
        ("max_flow: 4", 10, 4 + 6 * 3),
        ("loss: 0.2", 10, 10 / 0.8),
        ("loss: 0.2, max_flow: 5", 10, 5 + 6 * 3),  # the limit is at the sending end
        ("from: site, to: yard", 10, 10 * 3),
        ("from: site, to: yard, reversible: true", 10, 10),
        ("from: site, to: yard, reversible: true, loss: 0.2, max_flow: 5", 10, 5 + 6 * 3),
    ],
)
def test_link(field, without, with_it):
    base = "type: link, from: yard, to: site"
    assert costs([10], [3], "cable", base, field) == [without, with_it]


STORE = "type: storage, node: site, capacity: 100, end_level: free"


@pytest.mark.parametrize(
    FIELDS,
    [
        ("capacity: 4", 10, 4 + 6 * 5),
        ("capacity: 12, min_level: 4", 10, 8 + 2 * 5),
        ("max_charge: 3", 10, 3 + 7 * 5),
        ("max_discharge: 2", 10, 2 + 8 * 5),
        ("charge_efficiency: 0.8", 10, 10 / 0.8),
        ("discharge_efficiency: 0.5", 10, 10 / 0.5),
        ("charge_efficiency: 0.5, max_charge: 10", 10, 10 + 5 * 5),  # limits are at the node
        ("discharge_efficiency: 0.5, max_discharge: 4", 10, 8 + 6 * 5),
        ("loss_per_hour: 0.2", 10, 10 / 0.8),
        ("end_level: 7", 10, 17),
        ("end_level: [7, 9]", 10, 17),
        ("initial: {level: 6}", 10, 4),
    ],
)
def test_storage(field, without, with_it):
    """Power costs 1; then 10 are needed at a price of 5."""
    assert costs([0, 10], [1, 5], "store", STORE, field) == [without, with_it]


def test_storage_losses_compound_by_the_hour():
    found = costs([0, 10], [1, 5], "store", STORE, "loss_per_hour: 0.36", step="30min")
    assert found == [5, 5 / 0.8]


def test_the_top_of_an_end_band_binds():
    assert costs([0], [-1], "store", STORE, "end_level: [0, 30]") == [-100, -30]


ENGINE = "type: converter, inputs: {gas: [8, 20]}, outputs: {site: [4, 10]}"
RUNNING = "initial: {running: true}"


@pytest.mark.parametrize(
    FIELDS,
    [
        ("cost: 1", 50, 50 + 20 * 1),
        ("start_cost: 3", 50, 50 + 2 * 3),
        ("start_cost: 15", 50, 54 + 15),  # idles through the cheap hour
        (f"start_cost: 3, {RUNNING}", 50, 50 + 3),
        ("stop_cost: 3", 50, 50 + 3),
        ("stop_cost: 15", 50, 54),
        ("min_up: 2h", 50, 54),
        ("min_up: 61min", 50, 54),
        ("min_down: 2h", 50, 54),
        ("min_down: 2h, initial: {running: false, duration: 1h}", 50, 50 + 10 + 20),
        ("ramp_up: 1", 50, 50),  # a start is no ramp
        ("ramp_down: 1", 50, 50),
        ("min_up: 3h, ramp_up: 2", 50, 54 + 4),  # 8 in the cheap hour, to be at 10 after it
        ("min_up: 3h, ramp_down: 1", 50, 54 + 5),
        ("ramp_up: 2, initial: {running: true, output: 5}", 50, 50 + 3 * (5 - 2)),
        (f"ramp_up: 2, {RUNNING}", 50, 50),  # from an unknown output
    ],
)
def test_converter(field, without, with_it):
    """The engine's power costs 2 and the grid's 5, 1, 5: 20 + 10 + 20, or 54 if it never stops."""
    assert costs([10] * 3, [5, 1, 5], "engine", ENGINE, field) == [without, with_it]


def test_ramps_are_per_hour():
    field = "ramp_up: 4, initial: {running: true, output: 5}"
    assert costs([10], [5], "engine", ENGINE, field, step="30min") == [10, (7 * 2 + 3 * 5) / 2]


@pytest.mark.parametrize("method", ["standard", "milp", "auto"])
@pytest.mark.parametrize(
    "gas, demand, expected",
    [
        ([4, 6, 20], 7, 6),  # convex
        ([4, 14, 16], 7, 14),  # concave: the chord would give 10
        ([4, 14, 16], 5.5, 9),
        ([4, 14, 16], 3, 3 * 9),  # below the minimum load
    ],
)
def test_a_converter_keeps_to_its_curve(gas, demand, expected, method):
    engine = f"type: converter, inputs: {{gas: {gas}}}, outputs: {{site: [4, 7, 10]}}"
    assert plan_once(site([demand], [9], engine=engine), method).cost == pytest.approx(expected)


def test_dump_lets_a_unit_run_above_the_demand():
    plants = (site([3], [9], node=node, engine=ENGINE) for node in ("{}", "{dump: true}"))
    closed, open_ = map(plan_once, plants)
    assert (closed.cost, open_.cost) == pytest.approx((3 * 9, 8))
    assert open_.schedule.nodes["site"].dumped == pytest.approx([1])
    assert not open_.warnings


def test_demand_is_shed_where_that_is_cheaper_and_the_penalty_is_no_cost():
    assert plan_once(site([10, 10], [2, 9])).cost == pytest.approx(110)
    plan = plan_once(site([10, 10], [2, 9], node="{unserved_cost: 5}"))
    assert plan.cost == pytest.approx(20)
    assert plan.schedule.nodes["site"].unserved == pytest.approx([0, 10])


@pytest.mark.parametrize(
    "part",
    [
        ENGINE,
        f"{ENGINE}, min_up: 4h, ramp_down: 1, initial: {{running: true, duration: 1h, output: 9}}",
        f"{STORE}, initial: {{level: 50}}",
        "type: source, node: site, available: 10, curtailable: false",
        "type: link, from: yard, to: site",
        "type: grid, node: site, buy_price: 1",
    ],
)
def test_a_component_out_of_service_does_nothing(part):
    plant = site([10], [5], part=part)
    before = plant.initial_states()["part"]
    tripped = State(False, before.level, before.running, before.duration, before.power)
    assert plan_once(plant).cost <= 20 + 1e-6
    assert plan_once(plant, states={"part": tripped}).cost == pytest.approx(50)


def test_a_held_command_binds_until_it_ends():
    plant = site([10] * 3, [5] * 3, engine=ENGINE)
    held = State(running=False, hold=Hold(Command(6), START + 3601))
    plan = plan_once(plant, states={"engine": held})
    assert plan.schedule.components["engine"].power == pytest.approx([6, 6, 10])
