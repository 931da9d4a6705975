"""Intraday quotes. Gas costs 0.04, so heat from the boiler costs 0.05."""

from math import nan

import pytest

from benchmarks.quotes import PROHIBITIVE, outcomes, trading_plant
from hubdispatch.controller.markets.quotes import quotes
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.solvers.options import Options
from tests.support import START, make_plant

TIES = 5e-5  # what the small costs that break ties may add to a price
BOILER = "boiler: {type: converter, inputs: {gas: [0, 500]}, outputs: {heat: [0, 400]}}"
CHP = "chp: {type: converter, inputs: {gas: [0, 250]}, outputs: {power: [0, 100], heat: [0, 125]}}"
PUMP = "pump: {type: converter, inputs: {power: [0, 100]}, outputs: {heat: [0, 300]}}"
HEATER = "heater: {type: converter, inputs: {power: [0, 200]}, outputs: {heat: [0, 200]}}"
# An hour costs 6 at the least power, and 10 at the most.
ENGINE = "engine: {type: converter, inputs: {gas: [150, 250]}, outputs: {power: [50, 100]}, %s}"
BATTERY = (
    "battery: {type: storage, node: power, capacity: 100, max_charge: 40, max_discharge: 40,"
    " charge_efficiency: 0.8, discharge_efficiency: 1, end_level: 50, initial: {level: 50}}"
)


def town(demand):
    return f"town: {{type: load, node: heat, demand: {demand}}}"


def quoted(power, traded, *parts, spot=0.1, short=5, long=-5, grid="", minutes=60, **series):
    """The quotes of the first two steps. `traded` is the position."""
    fees = "buy_price: 0, sell_price: 0"
    market = f"price: {spot}, position: traded, intraday: later"
    market += f", short_price: {short}, long_price: {long}"
    entries = (
        f"grid: {{type: grid, node: power, {grid or fees}, market: {{{market}}}}}",
        "gas: {type: grid, node: gas, buy_price: 0.04}",
        *parts,
    )
    nodes = {node: {} for node in ("power", "gas", "heat") if node in "".join(entries)}
    text = f"""
        step: {minutes}min
        horizon: {minutes * len(traded)}min
        nodes: {nodes}
        components: {{{", ".join(entries)}}}
    """
    plant = make_plant(text, **{"traded": traded, "later": [nan]} | series)
    snapshot = take_snapshot(plant, START, plant.initial_states())
    return quotes(plant, "grid", snapshot, power, range(min(len(traded), 2)), Options()).steps


def prices(*arguments, step=0, **more):
    quote = quoted(*arguments, **more)[step]
    return pytest.approx((quote.buy, quote.sell), abs=TIES)


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_chp_is_priced_by_the_heat_that_it_replaces(minutes):
    cost = (250 * 0.04 - 125 * 0.05) / 100
    assert prices(20, [-50], CHP, BOILER, town(200), minutes=minutes) == (cost, cost)


def test_a_premium_lowers_both_prices():
    grid = "buy_price: 0.07, sell_price: 0.01"
    assert prices(20, [-50], CHP, BOILER, town(200), grid=grid) == (0.0275, 0.0275)


def test_a_store_passes_a_trade_on_to_an_open_step_less_its_losses():
    assert prices(10, [0, nan], BATTERY) == (0.1 * 0.8, 0.1 / 0.8)


def test_a_store_passes_nothing_on_to_a_step_that_is_held():
    assert prices(10, [0, 0], BATTERY) == (0, None)  # what is left at the end is worth nothing


def test_a_tank_moves_the_heat_to_where_it_replaces_the_boiler():
    tank = BATTERY.replace("battery", "tank").replace("node: power", "node: heat")
    cost = (50 * 0.04 - 25 * 0.8 * 0.05) / 20
    assert prices(20, [0, 0], CHP, BOILER, tank, town("heat"), heat=[0, 100]) == (None, cost)


@pytest.mark.parametrize(("minutes", "price"), [(60, (6 + 3) / 50), (15, (1.5 + 3) / 12.5)])
def test_a_start_is_paid_by_the_one_step(minutes, price):
    assert prices(50, [0], ENGINE % "start_cost: 3", minutes=minutes) == (None, price)


def test_a_step_that_bridges_two_runs_saves_a_start():
    assert prices(50, [-50, 0, -50], ENGINE % "start_cost: 3", step=1) == (None, (6 - 3) / 50)


def test_the_prices_cross_where_part_load_is_dear():
    assert prices(50, [-50], ENGINE % "start_cost: 3") == ((6 + 3) / 50, (10 - 6) / 50)


def test_a_minimum_time_adds_its_loss_in_the_open_steps():
    sell = quoted(50, [0, nan], ENGINE % "min_up: 2h", spot=0.02)[0].sell
    assert sell == pytest.approx((6 + 6 - 50 * 0.02) / 50)


UNDELIVERABLE = {
    "beyond the machine": (20, [-90], CHP, BOILER, town(200)),
    "below the least load": (20, [0], ENGINE % "start_cost: 0"),
    "no use for the heat": (20, [-50], CHP, BOILER, town(70)),
    "heat would be unserved": (20, [50], PUMP, town(150)),
    "the next step is held": (50, [0, 0], ENGINE % "min_up: 2h"),
}


@pytest.mark.parametrize("case", UNDELIVERABLE)
def test_what_cannot_be_delivered_has_no_price(case):
    assert quoted(*UNDELIVERABLE[case])[0].sell is None


@pytest.mark.parametrize(
    ("position", "grid"), [(-50, "sell_price: 0, max_export: 60"), (0, "max_import: 900")]
)
def test_the_connection_limits_a_sale(position, grid):
    parts = CHP, BOILER, town(200)
    assert quoted(20, [position], *parts, grid=f"buy_price: 0, {grid}")[0].sell is None


def test_a_fee_above_the_worth_of_the_heat_gives_a_negative_price():
    grid = "buy_price: 0.07, sell_price: 0"
    assert prices(20, [50], HEATER, BOILER, town(150), grid=grid, spot=-0.03) == (-0.02, -0.02)


def test_an_open_step_is_quoted_from_its_planned_flow():
    (quote,) = quoted(20, [nan], HEATER, BOILER, town(150), spot=-0.03)
    assert (quote.position, quote.planned, quote.buy) == (None, pytest.approx(150), None)
    assert quote.sell == pytest.approx(0.05)


def test_a_purchase_that_closes_an_imbalance_is_worth_its_price():
    parts = CHP, BOILER, town(200)
    assert prices(20, [-50], *parts, spot=0.02, short=0.03, long=0.01) == (0.03, 0.0375)


def test_a_sale_of_a_surplus_is_worth_its_price():
    parts = CHP, BOILER, town(200)
    assert prices(20, [-50], *parts, spot=0.07, short=0.08, long=0.06) == (0.0375, 0.06)


def test_a_new_peak_counts():
    grid = "buy_price: 0, sell_price: 0, demand_charge: 2, initial: {peak: 60}"
    found = prices(20, [50], HEATER, BOILER, town(150), grid=grid)
    assert found == (0.05 - 2 * 10 / 20, 0.05)


def test_earlier_trades_count():
    (quote,) = quoted(20, [-50], CHP, BOILER, town(200), later=[-40])
    assert (quote.position, quote.sell) == (-90, None)


@pytest.mark.parametrize("seed", [2, pytest.param(1, marks=pytest.mark.slow)])
def test_a_plan_with_the_trade_booked_at_its_quote_costs_the_same(seed):
    plant, snapshot = trading_plant(seed, 9, PROHIBITIVE)
    found = outcomes(plant, snapshot, range(6), Options(gap=0.0))
    assert [each.quoted is None for each in found] == [each.adds_imbalance for each in found]
    gains = [each.gain for each in found if each.quoted is not None]
    assert len(gains) > 5 and gains == pytest.approx([0] * len(gains), abs=TIES)


def test_a_machine_may_be_switched_far_from_the_trade():
    """The store delivers. The engine can refill it only in the last step, which needs heat."""
    engine = (ENGINE % "start_cost: 3").replace("100]}", "100], heat: [60, 120]}")
    store = BATTERY.replace("40", "50").replace("0.8", "1")
    sell = quoted(50, [0] * 72, engine, store, BOILER, town("heat"), heat=[0] * 71 + [60])[0].sell
    assert sell == pytest.approx((6 + 3 - 60 * 0.05) / 50, abs=TIES)
