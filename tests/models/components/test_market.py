"""A grid that is held to a position, against the settlement's formula written anew."""

import itertools

import numpy as np
import pytest
import yaml
from scipy.optimize import Bounds, LinearConstraint, milp

from hubdispatch.models.solvers.options import METHODS
from tests.models.components.sites import by_rules, closed_loop, power
from tests.support import make_plant, plan_once

HELD = """
horizon: 4h
nodes: {power: {}, gas: {}}
components:
  grid:
    {type: grid, node: power, buy_price: 0, sell_price: 0, max_import: 800, max_export: 800,
     market: {price: spot, position: traded, short_price: 0.25, long_price: 0.02}}
  gas_supply: {type: grid, node: gas, buy_price: 0.04}
  engine: {type: converter, inputs: {gas: [0, 2500]}, outputs: {power: [0, 1000]}}
"""


def held(traded=(-600, -600, 0), spot=(0.15, 0.05, 0.15, 0.15), text=HELD, **series):
    """The engine's power costs 0.10."""
    return make_plant(text, spot=spot, traded=traded, **series)


@pytest.mark.parametrize("method", METHODS)
def test_it_delivers_what_was_sold_rests_on_nothing_and_trades_freely_when_open(method):
    plan = plan_once(held(), method)
    assert plan.cost == pytest.approx(-30 + 30 + 0 - 40, abs=1e-3)
    assert plan.schedule.components["grid"].power == pytest.approx([-600, -600, 0, -800], abs=0.01)


def test_a_position_is_never_extended():
    """Neither over a hole, nor past its end, nor from the day before."""
    plant = held([-600, np.nan, -600], 60 * [0.15], HELD.replace("horizon: 4h", "horizon: 26h"))
    expected = [-600, -800, -600, *23 * [-800]]
    assert power(plan_once(plant), "grid") == expected
    assert power(closed_loop(plant, 26), "grid") == expected


def test_the_rules_are_settled_by_the_same_formula():
    plan = by_rules(held(spot=4 * [0.05]))
    assert power(plan, "grid") == 4 * [0]
    assert plan.cost == pytest.approx(2 * 600 * (0.25 - 0.05))


STEPS, HOURS, GAS, LEAST, MOST, START_COST, CO2 = 4, 0.5, 0.04, 20, 60, 0.3, 0.5


class Drawn:
    """A seeded plant: a load, an engine, a heater that dumps, a battery, and a grid's market."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)

        def some(values, share, otherwise):
            return np.where(rng.random(STEPS) < share, values, otherwise)

        def prices(low, high):
            return rng.uniform(low, high, STEPS).round(3)

        self.load = rng.integers(0, 40, STEPS)
        self.spot = prices(-0.1, 0.25)
        self.short, self.long = self.spot + prices(-0.06, 0.15), self.spot - prices(-0.06, 0.15)
        self.traded = some(some(rng.integers(-90, 90, STEPS), 0.85, 0), 0.8, np.nan)
        self.later = some(rng.integers(-30, 30, STEPS), 0.5 * (seed % 2), np.nan)
        self.later_price = some(prices(-0.1, 0.3), 0.7, np.nan)
        self.fee = rng.choice([0, 0.02, 0.07])
        self.premium = rng.choice([None, 0.0, 0.01, 0.09])
        self.max_import, self.max_export = (int(most) for most in rng.integers(40, 80, 2))
        self.is_unlimited = seed % 5 == 4
        self.charge = rng.choice([0, 0, 0.05])
        self.cap = HOURS * CO2 * rng.integers(40, 100) if seed % 3 == 0 else None

    def plant(self):
        market = {"price": "spot", "position": "traded", "short_price": "short"}
        market |= {"long_price": "long", "intraday": "later", "intraday_price": "later_price"}
        grid = {"type": "grid", "node": "power", "buy_price": float(self.fee), "market": market}
        grid |= {"co2": CO2} | ({"demand_charge": float(self.charge)} if self.charge else {})
        grid |= {} if self.premium is None else {"sell_price": self.premium}
        if not self.is_unlimited:
            grid |= {"max_import": self.max_import, "max_export": self.max_export}
        fields = yaml.safe_load(f"""
            step: 30min
            horizon: 2h
            nodes: {{power: {{}}, gas: {{}}, heat: {{dump: true}}}}
            components:
              load: {{type: load, node: power, demand: load}}
              gas: {{type: grid, node: gas, buy_price: {GAS}}}
              heater: {{type: converter, inputs: {{power: [0, 60]}}, outputs: {{heat: [0, 60]}}}}
              battery: {{type: storage, node: power, capacity: 20, max_charge: 15,
                        max_discharge: 15, initial: {{level: 10}}, end_level: free}}
              engine: {{type: converter, inputs: {{gas: [{2.5 * LEAST}, {2.5 * MOST}]}},
                       outputs: {{power: [{LEAST}, {MOST}]}}, start_cost: {START_COST}}}
            """)
        fields["components"]["grid"] = grid
        if self.cap:  # the horizon gets its share of the day's
            fields["carbon"] = {"cap": float(self.cap) * 24 / (STEPS * HOURS), "per": "day"}
        names = ("load", "spot", "short", "long", "traded", "later", "later_price")
        return make_plant(yaml.safe_dump(fields), **{name: getattr(self, name) for name in names})

    def position(self, t):
        return self.traded[t] + np.nan_to_num(self.later[t])

    def money(self, t, flow):
        """Per hour. An intraday trade moves the position, and is paid at its own price."""
        money = self.fee * max(flow, 0) - (self.premium or 0) * max(-flow, 0)
        later = np.nan_to_num(self.later[t])
        money += later * (self.spot[t] if np.isnan(self.later_price[t]) else self.later_price[t])
        if np.isnan(self.traded[t]):
            return money + self.spot[t] * (flow - later)
        off = flow - self.position(t)
        money += self.spot[t] * self.traded[t]
        return money + self.short[t] * max(off, 0) - self.long[t] * max(-off, 0)

    def optimum(self):
        """A MILP in which each step's flow lies on one straight piece of `money`."""
        costs, bounds, whole, rows = [], [], [], []

        def variable(low, high, cost=0.0, is_whole=False):
            costs.append(cost), bounds.append((low, high)), whole.append(is_whole)
            return len(costs) - 1

        top, bottom = (500, -500) if self.is_unlimited else (self.max_import, -self.max_export)
        bottom = 0 if self.premium is None else bottom
        peak, was_on, drawn, imports = variable(0, top, self.charge), variable(0, 0), {}, {}
        for t in range(STEPS):
            bend = np.clip(np.nan_to_num(self.position(t)), bottom, top)
            flow, chosen = {}, {}
            for ends in itertools.pairwise(sorted({bottom, 0, bend, top})):
                piece = variable(0, 1, is_whole=True)
                weights = {variable(0, 1, HOURS * self.money(t, end)): end for end in ends}
                rows.append((dict.fromkeys(weights, 1) | {piece: -1}, 0, 0))
                flow, chosen = flow | weights, chosen | {piece: 1}
            on, output = variable(0, 1, is_whole=True), variable(0, MOST, HOURS * 2.5 * GAS)
            heater, battery = variable(0, 60), variable(-15, 15)
            bought = {weight: max(end, 0) for weight, end in flow.items()}
            drawn, imports = drawn | {battery: HOURS}, imports | bought
            rows += [
                (chosen, 1, 1),
                ({output: 1, on: -LEAST}, 0, np.inf),
                ({output: 1, on: -MOST}, -np.inf, 0),
                ({variable(0, 1, START_COST): 1, on: -1, was_on: 1}, 0, np.inf),
                (flow | {output: 1, heater: -1, battery: 1}, self.load[t], self.load[t]),
                (drawn, -10, 10),
                (bought | {peak: -1}, -np.inf, 0),
            ]
            was_on = on
        rows.append((imports, 0, self.cap / HOURS / CO2 if self.cap else np.inf))
        terms, lows, highs = zip(*rows, strict=True)
        matrix = [[row.get(i, 0) for i in range(len(costs))] for row in terms]
        return milp(
            costs,
            constraints=LinearConstraint(matrix, lows, highs),
            integrality=whole,
            bounds=Bounds(*zip(*bounds, strict=True)),
            options={"mip_rel_gap": 0},
        ).fun

    def cost_of(self, plan):
        flow, engine = (plan.schedule.components[name] for name in ("grid", "engine"))
        starts = np.diff(engine.running.astype(int), prepend=0).clip(0).sum()
        hourly = sum(map(self.money, range(STEPS), flow.power)) + 2.5 * GAS * engine.power.sum()
        return HOURS * hourly + START_COST * starts + self.charge * max(flow.power.max(), 0)


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(s, marks=pytest.mark.slow) for s in range(quick, slow))]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", seeds(10, 60))
def test_seeded_plants_reach_the_optimum_of_the_formula(seed, method):
    drawn = Drawn(seed)
    plan, best = plan_once(drawn.plant(), method), drawn.optimum()
    assert plan.warnings == ()
    assert plan.cost == pytest.approx(drawn.cost_of(plan), abs=1e-6)
    if method == "mpcc" and plan.status != "optimal":  # a local method
        assert plan.cost >= best - 1e-3
    else:
        assert plan.cost == pytest.approx(best, abs=2e-3)
