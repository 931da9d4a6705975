"""What it costs to move each unit away from its plan, at the plan's own prices."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.controller.outcomes import trace_of
from hubdispatch.controller.realtime.holding import FlowPrice
from hubdispatch.controller.realtime.slacks import RealtimeLayout, has_position
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.step_balance import EPS
from hubdispatch.models.capabilities import Store
from hubdispatch.models.checks import differs
from hubdispatch.models.chp_bonus import ChpBonus
from hubdispatch.models.components.base import Component
from hubdispatch.models.plan import Plan
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import HOUR

_MADE_UP_WITHIN = 6 * HOUR  # what a store gives, or a load puts off


def move_prices(
    layout: RealtimeLayout, snapshot: Snapshot, plan: Plan
) -> dict[str, dict[str, float]]:
    """By component and node: what one more unit of energy for that node costs."""
    merit, step = Merit(layout, snapshot), snapshot.first(1)
    at_nodes = {node: _node_prices(node, plan, merit) for node in layout.plant.nodes}
    prices = {}
    for name, component in layout.plant.components.items():
        node, store, supply = component.nodes[0], component.store, component.supply
        is_passive = (store and store.passive) or (supply and not supply.curtailable)
        if (
            is_passive
            or name in layout.slacks
            or component.transfer
            or not component.takes_commands
        ):
            continue
        if component.switching:
            mode = plan.schedule.components[name].command(0).mode
            now = {node: float(at_nodes[node][0]) for node in component.nodes}
            prices[name] = _machine_prices(component, mode, step, snapshot.states[name], now)
        elif offer := merit.offer(name, node):
            prices[name] = {node: float(offer.price[0])}
        else:
            later = float(np.median(at_nodes[node][: snapshot.whole_steps(_MADE_UP_WITHIN)]))
            prices[name] = {node: later / store.round_trip + store.wear_cost if store else later}
    return prices


def flow_prices(
    layout: RealtimeLayout,
    snapshot: Snapshot,
    plan: Plan,
    of_moves: Mapping[str, Mapping[str, float]],
) -> dict[str, FlowPrice]:
    """Of all that may move for a position; none if no grid has one. A machine's is its bonus."""
    plant = layout.plant
    held = [name for name in plant.tariffs if has_position(plant.components[name])]
    if not held:
        return {}
    merit, prices = Merit(layout, snapshot), {}
    for name, component in plant.components.items():
        node, tariff, store = component.nodes[0], component.tariff, component.store
        if component.switching or not (name in of_moves or name in layout.slacks):
            continue
        if tariff:
            # Nothing watches the position or the peak of a grid that is no slack.
            if name in layout.slacks or not (name in held or tariff.demand_charge):
                buy, sell = tariff.full_price(snapshot), tariff.full_sell_price(snapshot)
                prices[name] = FlowPrice(node, float(buy[0]), float(sell[0]))
        elif component.supply or (not store and merit.offer(name, node)):
            prices[name] = FlowPrice(node, of_moves[name][node], of_moves[name][node])
        else:
            worths = _node_prices(node, plan, merit)
            for grid in held:
                if layout.networks[plant.components[grid].nodes[0]] is layout.networks[node]:
                    worths = _without_bend(worths, plant.components[grid], snapshot, plan, grid)
            steps = 1 if name in layout.slacks else snapshot.whole_steps(_MADE_UP_WITHIN)
            giving = taking = float(np.median(worths[:steps]))
            if store:
                is_idle = abs(plan.schedule.components[name].power[0]) <= EPS
                giving, taking = _store_prices(store, giving, is_idle=is_idle)
            prices[name] = FlowPrice(node, giving, taking)
    for rule in plant.rules.values():
        if isinstance(rule, ChpBonus):
            rate = -float(rule.rate(snapshot)[0])
            prices |= dict.fromkeys(rule.units, FlowPrice(rule.power, rate, rate))
    return prices


def _without_bend(
    prices: Array, grid: Component, snapshot: Snapshot, plan: Plan, name: str
) -> Array:
    """Where a plan is on its position, it is as likely to end short as long."""
    assert grid.tariff and grid.tariff.market
    steps, flow = len(prices), plan.schedule.components[name].power
    held = grid.tariff.market.position_in(snapshot)
    buy, sell = grid.tariff.full_price(snapshot), grid.tariff.full_sell_price(snapshot)
    between = np.where(held.power > 0, buy, sell) - held.price
    between += (held.short_price + held.long_price) / 2
    is_on = held.is_held[:steps] & ~differs(flow, held.power[:steps])
    return np.where(is_on, between[:steps], prices)


def _store_prices(store: Store, worth: float, *, is_idle: bool) -> tuple[float, float]:
    """Moving an idle store adds a whole cycle. Otherwise giving and taking each bear half."""
    share = 1.0 if is_idle else 0.5
    kept, wear = store.round_trip**share, share * store.wear_cost
    return worth / kept + wear, (worth - wear) * kept


def _node_prices(node: str, plan: Plan, merit: Merit) -> Array:
    """A fallback has no prices, and a penalty leaves some unknown."""
    prices = plan.schedule.nodes[node].price
    if prices is None:
        return merit.estimates.price(node)
    if np.isnan(prices).any():
        return np.where(np.isnan(prices), merit.estimates.price(node)[: len(prices)], prices)
    return prices


def _machine_prices(
    machine: Component, mode: str | None, step: Snapshot, state: State, at_nodes: dict[str, float]
) -> dict[str, float]:
    """price[n] = (Δcost − Σ price[m] × Δflow[m] over the other nodes m) / Δflow[n]

    Δ is from minimum to full load, or from standstill if those are the same.
    """
    running = replace(state, running=True, duration=math.inf, power=None, hold=None)
    low, high = (machine.respond(Command(p, True, mode), step, 0, running) for p in (0.0, math.inf))
    traces = map(trace_of, (low, high))
    costs = [sum(float(m[0]) for m in machine.costs(t, step, running).values()) for t in traces]
    share = float(high.power - low.power > EPS)
    changes = {node: flow - share * low.flows[node] for node, flow in high.flows.items()}
    net = (costs[1] - share * costs[0]) / step.hours
    net -= sum(at_nodes[node] * change for node, change in changes.items())
    return {n: at_nodes[n] + net / change for n, change in changes.items() if abs(change) > EPS}
