"""What it costs to move each unit away from its plan, at the plan's own prices."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.controller.realtime.correction import trace_of
from hubdispatch.controller.realtime.slacks import RealtimeLayout
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.step_balance import EPS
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
