"""Sizes and choices, against arithmetic, enumeration and the ordinary dispatch."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from benchmarks.catalogue_cases import catalogue_case
from hubdispatch.studies.design.goals import Goal
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import whole_span
from hubdispatch.studies.design.solving import Settings, solve
from tests.support import ROOT, make_plant, plan_once, shared

HEAT = """
nodes: {gas: {}, heat: {}}
components:
  house: {type: load, node: heat, demand: heat}
  gas: {type: grid, node: gas, buy_price: 0.1}
"""


def test_base_load_reaches_up_to_where_it_pays(write, run):
    # A kW of base load saves 0.1 an hour and costs 500 more: it needs 5,000 of 8,760 hours.
    path = write(
        HEAT
        + """
  base: {type: converter, inputs: {gas: [0, 1]}, outputs: {heat: [0, 1]}}
  peak: {type: converter, inputs: {gas: [0, 14]}, outputs: {heat: [0, 7]}}
design:
  sizes: {base: {cost_per_size: 510}, peak: {cost_per_size: 10}}
""",
        heat=[10, 20, 30, 40, 100],
    )
    result = run("design", path)
    assert result["sizes"] == {"base": 30, "peak": 70}
    assert result["costs"]["operation"] == approx(8760 / 5 * (0.1 * 120 + 0.2 * 80))
    assert (
        result["cost"] == approx(sum(result["costs"].values())) == approx(result["check"]["cost"])
    )
    assert (result["status"], result["gap"]) == ("optimal", 0)
    assert "scaled to a year" in result["warnings"][0]


def test_a_start_limit_grows_with_the_size(write, run):
    unit = "{type: converter, inputs: {gas: [1, 10]}, outputs: {heat: [1, 10]}, start_limit: 5}"
    design = "design: {sizes: {boiler: {cost_per_size: 10}}}"
    result = run("design", write(f"{HEAT}  boiler: {unit}\n{design}", heat=[0, 20, 30, 0]))
    assert result["sizes"] == {"boiler": approx(40)}  # without the limit, 30


def test_a_start_delay_asks_for_a_larger_size(write, run):
    unit = "{type: converter, inputs: {gas: [1, 10]}, outputs: {heat: [1, 10]}, start_delay: 15min}"
    design = "design: {sizes: {boiler: {cost_per_size: 10}}}"
    result = run("design", write(f"{HEAT}  boiler: {unit}\n{design}", heat=[0, 30, 20, 0]))
    assert result["sizes"] == {"boiler": approx(30 / 0.75)}
    assert result["cost"] == approx(result["check"]["cost"])


def test_money_is_an_annuity_and_upkeep(write, run):
    path = write(
        HEAT
        + """
  boiler: {type: boiler, fuel: gas, heat: heat, capacity: 3, efficiency: 1}
design:
  interest: 0.05
  sizes: {boiler: {cost_per_size: 90, fixed_cost: 1000, upkeep: 0.02, lifetime: 20, min: 100}}
""",
        heat=[10, 20],
    )
    result = run("design", path)
    assert (result["sizes"], result["investment"]) == ({"boiler": 100}, {"boiler": approx(10_000)})
    assert result["costs"]["annuity"] == approx(802.4259)
    assert result["costs"]["upkeep"] == approx(200)


UNITS = {
    "a": "{type: converter, inputs: {gas: [22, 30, 50]}, outputs: {heat: [15, 27, 40]}}",
    "b": "{type: converter, inputs: {gas: [60, 105]}, outputs: {heat: [50, 100]}}",
    "c": "{type: converter, inputs: {gas: [8, 34]}, outputs: {heat: [5, 25]}, cost_per_hour: 0.2}",
    "d": "{type: converter, inputs: {gas: [0, 120]}, outputs: {heat: [0, 70]}}",
}
PRICES = {"a": 2500, "b": 5200, "c": 900, "d": 1500}


def test_the_catalogue_choice_is_the_best_of_all_subsets(write, run):
    demand, costs = [8, 33, 61, 118, 47, 20], {}
    for chosen in product((0, 1), repeat=4):
        names = [name for name, built in zip(UNITS, chosen, strict=True) if built]
        text = "horizon: 6h" + HEAT + "".join(f"  {name}: {UNITS[name]}\n" for name in names)
        plan = plan_once(make_plant(text, heat=demand))
        if not plan.warnings:
            costs[tuple(names)] = plan.cost * 8760 / 6 + sum(map(PRICES.get, names))
    units = "".join(f"  {name}: {unit}\n" for name, unit in UNITS.items())
    catalogue = {name: {"cost": price} for name, price in PRICES.items()}
    path = write(f"{HEAT}{units}design: {{catalogue: {catalogue}}}", heat=demand)
    best = min(costs, key=costs.get)
    for method in ("auto", "fix-and-relax", "milp"):
        result = run("design", path, "--method", method)
        assert tuple(name for name, size in result["sizes"].items() if size) == best
        assert result["cost"] == approx(costs[best])
        assert result["cost"] * (1 - result["gap"]) <= costs[best] * (1 + 1e-9)


BENT = (
    HEAT
    + """
  engine: {type: converter, inputs: {gas: [0, 50, 100]}, outputs: {heat: [0, 20, 100]}}
  dear: {type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 100]}}
design: {sizes: {engine: {cost_per_size: 100, max: 200}}}
"""
)
BENT_DEMAND = np.array([10, 14, 25, 31, 40, 44, 90, 100])


def _least_cost_on_the_bent_curve():
    """By trying sizes and outputs."""
    sizes = np.arange(1, 200.1, 0.5)[:, None, None]
    output = np.minimum(sizes, BENT_DEMAND[:, None]) * np.linspace(0, 1, 101)
    gas = sizes * np.interp(output / sizes, [0, 0.2, 1], [0, 0.5, 1])
    gas = gas + 2 * (BENT_DEMAND[:, None] - output)
    return (876 * gas.min(axis=2).mean(axis=1) + 100 * sizes.ravel()).min()


@pytest.mark.parametrize(("method", "error"), [("milp", 1e-4), ("fix-and-relax", 0.01)])
def test_part_load_counts_in_a_unit_of_free_size(write, run, method, error):
    gap = ["--gap", 0] * (method == "milp")
    result = run("design", write(BENT, heat=BENT_DEMAND), "--method", method, *gap)
    least = _least_cost_on_the_bent_curve()
    assert result["cost"] == approx(least, rel=error)
    assert result["cost"] * (1 - result["gap"]) <= least * (1 + 1e-4)
    assert result["check"]["cost"] == approx(result["cost"], rel=1e-4)


def test_a_finer_grid_of_triangles_errs_less(write, run):
    path, errors = write(BENT, heat=BENT_DEMAND), []
    for intervals in (1, 5):
        result = run("design", path, "--triangle-grid", intervals)
        errors.append(abs(result["cost"] / result["check"]["cost"] - 1))
    assert errors[0] > 0.05
    assert errors[1] < errors[0] / 2


ANY_PLANT = """
nodes: {gas: {}, power: {}, heat: {dump: true}, cold: {}, far: {}}
components:
  house: {type: load, node: heat, demand: heat}
  shop: {type: load, node: power, demand: 60}
  office: {type: load, node: cold, demand: {series: heat, scale: -0.3, offset: 45}}
  gas: {type: grid, node: gas, buy_price: 0.05}
  grid: {type: grid, node: power, buy_price: price, sell_price: 0.02, demand_charge: 3}
  heat_supply: {type: grid, node: heat, buy_price: 0.2}
  cold_supply: {type: grid, node: cold, buy_price: 0.2}
  waste: {type: source, node: far, available: 500}
"""
CHP = "fuel: gas, power: power, heat: heat, capacity: 200"
CURVE = "electric_efficiency: {0.4: 0.25, 0.7: 0.35, 1: 0.36}, thermal_efficiency: 0.5"
KINDS = {
    "rules": f"{{type: engine_chp, {CHP}, {CURVE}, start_cost: 3, stop_cost: 1, cost_per_hour: 2, "
    "min_up: 2h, start_fuel: {gas: 30}, must_run: {hours: '01:00-02:00'}}",
    "map": f"{{type: turbine_chp, {CHP}, {CURVE}, supplementary_firing: {{capacity: 150}}}}",
    "modes": "{type: heat_pump, power: power, heat: heat, min_load: 0.5, cop: 3, "
    "capacity: {series: price, table: {0: 150, 0.4: 200}}, "
    "cooling: {cold: cold, capacity: 90, cop: 4}}",
    "store": "{type: storage, node: power, capacity: 200, min_level: 40, max_charge: 60, "
    "charge_efficiency: 0.9, loss_per_hour: 0.01, initial: {level: 100}, end_level: [50, 150]}",
    "link": "{type: link, from: far, to: heat, max_flow: 200, loss: 0.1, reversible: true}",
    "grid": "{type: grid, node: power, buy_price: 0.1, sell_price: 0.09, max_import: 200, "
    "max_export: 40, demand_charge: 9}",
    "wind": "{type: wind, node: power, capacity: 200, wind_speed: {series: heat, scale: 0.1}, "
    "power_curve: {3: 0, 12: 200}, curtailable: false}",
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_scaled_component_costs_what_its_written_entry_does(write, run, kind):
    """The optimiser scales rows, and the file scales a data sheet."""
    series = {"heat": [20, 90, 140, 60, 30, 10], "price": [0.03, 0.3, 0.35, 0.2, 0.02, 0.04]}
    costs = []
    for size in (40, 74):
        sizes = f"{{x: {{cost_per_size: 0, min: {size}, max: {size}, required: true}}}}"
        path = write(f"{ANY_PLANT}  x: {KINDS[kind]}\ndesign: {{sizes: {sizes}}}", **series)
        result = run("design", path, "--gap", 0)
        assert result["sizes"] == {"x": size}
        assert result["check"]["cost"] == approx(result["cost"], rel=1e-4)
        costs.append(result["cost"])
    assert costs[0] != approx(costs[1], rel=1e-3)


@pytest.mark.parametrize("method", ["fix-and-relax", "milp"])
def test_plant_rules_count_machines_whatever_their_size(write, run, method):
    path = write(
        HEAT
        + """
  a: {type: boiler, fuel: gas, heat: heat, capacity: 10, efficiency: 1}
  b: {type: boiler, fuel: gas, heat: heat, capacity: 10, efficiency: 0.99}
rules: {one: {type: exclusive, units: [a, b]}}
design: {sizes: {a: {cost_per_size: 1, max: 60}, b: {cost_per_size: 2, max: 500}}}
""",
        heat=[50, 100],
    )
    assert run("design", path, "--method", method)["sizes"]["b"] == 100


def test_a_reserve_is_built_as_well(write, run):
    path = write(
        HEAT
        + """
  boiler: {type: boiler, fuel: gas, heat: heat, capacity: 100, efficiency: 1}
  tank: {type: storage, node: heat, capacity: 100, max_discharge: 50}
rules: {spare: {type: reserve, node: heat, power: 30, units: tank}}
design: {sizes: {tank: {cost_per_size: 1}}}
""",
        heat=[50, 50],
    )
    assert run("design", path)["sizes"] == {"tank": 60}


def test_limits_and_a_cap_on_co2_hold(write, run):
    text = """
nodes: {power: {}}
components:
  shop: {type: load, node: power, demand: 10}
  grid: {type: grid, node: power, buy_price: 0.1, co2: 1}
  pv: {type: source, node: power, available: sun}
  wind: {type: source, node: power, available: 0.5}
carbon: {cap: 43800, per: year}
design:
  sizes: {pv: {cost_per_size: 500}, wind: {cost_per_size: 900}}
  limits: {roof: {per_size: {pv: 5}, max: 20}}
"""
    result = run("design", write(text, sun=[0, 1, 1, 0]))
    assert result["sizes"] == {"pv": 4, "wind": 6}
    assert result["check"]["co2"] == approx(43800)


def test_fix_and_relax_is_near_the_optimum_and_its_gap_is_true():
    site = catalogue_case(7, steps=8, models=4)
    operation = Operation(site, whole_span(site))
    quick = solve(operation, Goal(), Settings("fix-and-relax"))
    best = solve(operation, Goal(), Settings("fix-and-relax", gap=0.001))
    assert best.gap <= 0.001 + 1e-9
    assert quick.bound <= best.objective <= quick.objective <= 1.0065 * best.objective


@pytest.mark.slow
def test_the_district_heating_tutorial_of_oemof_is_reproduced(run):
    shared("data/oemof-district-heating/input_data.csv")
    result = run("design", ROOT / "benchmarks/cases/district-sizing.yaml")
    assert result["sizes"] == approx({"boiler": 10.23, "heat_pump": 5.99, "store": 98.7}, rel=0.01)
    assert result["cost"] == approx(1_238_517, rel=0.01)
    assert result["check"]["cost"] == approx(result["cost"], rel=0.001)


TWO_BOILERS = (
    HEAT
    + """
  good: {type: boiler, fuel: gas, heat: heat, capacity: 100, efficiency: 0.9, min_load: 0.3}
  poor: {type: boiler, fuel: gas, heat: heat, capacity: 1, efficiency: 0.5}
"""
)


def test_a_huge_max_counts_as_none(write, run):
    price = {"cost_per_size": 10, "fixed_cost": 100, "max": 10**9}
    sizes = {"good": price | {"fixed_cost": 5000}, "poor": price}
    path = write(f"{TWO_BOILERS}design: {{sizes: {sizes}}}", heat=[20, 90, 70, 60])
    assert run("design", path)["sizes"] == {"good": 90, "poor": 20}


def test_a_model_that_dwarfs_the_demand_is_refused(write, refused):
    text = TWO_BOILERS.replace("capacity: 100,", "capacity: 100000000,")
    path = write(text + "design: {sizes: {good: {cost_per_size: 10}}}", heat=[20, 90])
    assert "demand peaks at 90; only its proportions count" in refused("design", path)


def test_rounding_a_size_breaks_no_limit(write, run):
    sizes = {name: {"cost_per_size": 10} for name in ("good", "poor")}
    limits = "{room: {per_size: {good: 3}, max: 100}}"
    path = write(f"{TWO_BOILERS}design: {{sizes: {sizes}, limits: {limits}}}", heat=[40, 90])
    assert 100 - 1e-6 < 3 * run("design", path)["sizes"]["good"] <= 100


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("", 12 * 40),
        ("billing_interval: 2h", 12 * 25),
        ("billing_interval: 2h, demand_period: year", 25),
    ],
)
def test_a_design_pays_the_demand_charge_by_its_terms(write, run, terms, expected):
    path = write(
        f"""
nodes: {{power: {{}}}}
components:
  works: {{type: load, node: power, demand: works}}
  grid: {{type: grid, node: power, buy_price: 0, demand_charge: 1, {terms}}}
  battery: {{type: storage, node: power, capacity: 1}}
design:
  sizes: {{battery: {{cost_per_size: 1000}}}}
""",
        works=[40, 0, 30, 20],
    )
    result = run("design", path)
    expected *= 1 if "year" in terms else 365 / 12 / 31  # January stands for all months
    assert result["cost"] == approx(expected) == approx(result["check"]["cost"])


@pytest.mark.parametrize(
    ("capacity", "size"), [("room", 4), ("{series: room, table: {0: 0, 5: 5}}", 20)]
)
def test_a_store_whose_capacity_varies_is_sized_for_its_narrowest_hour(write, run, capacity, size):
    # It has to carry 8 kWh through the second hour, in which a unit of it holds 2.
    path = write(
        f"""
nodes: {{power: {{}}}}
components:
  works: {{type: load, node: power, demand: works}}
  grid: {{type: grid, node: power, buy_price: 0.1, max_import: allowed}}
  battery: {{type: storage, node: power, capacity: {capacity}}}
design:
  sizes: {{battery: {{cost_per_size: 1}}}}
""",
        works=[0, 0, 8, 0],
        allowed=[50, 50, 0, 50],
        room=[5, 2, 5, 5],
    )
    result = run("design", path)
    assert result["sizes"] == {"battery": approx(size)}
    assert result["cost"] == approx(result["check"]["cost"])


def test_a_design_meets_a_cap_by_the_credit_for_its_exports(write, run):
    # Each night emits 12 kg, and a unit of sun is credited with 12 a day.
    path = write(
        """
nodes: {power: {}}
carbon: {cap: 6, per: day}
components:
  works: {type: load, node: power, demand: works}
  grid: {type: grid, node: power, buy_price: 0.1, sell_price: 0, co2: 1, co2_credit: 1}
  pv: {type: source, node: power, available: sun}
design:
  sizes: {pv: {cost_per_size: 100}}
""",
        works=12 * [1] + 12 * [0],
        sun=12 * [0] + 12 * [1],
    )
    result = run("design", path)
    assert result["sizes"] == {"pv": approx(0.5)}
    assert result["check"]["co2"] == approx(6 * 365)
