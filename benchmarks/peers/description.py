"""Restates a plant and a snapshot in the few parts that all peers have."""

import numpy as np

from benchmarks.peers.isolated.case import Case, Demand, Line, Store, Trade, Unit
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.converter import Converter
from hubdispatch.models.components.grid import Grid
from hubdispatch.models.components.link import Link
from hubdispatch.models.components.load import Load
from hubdispatch.models.components.source import Source
from hubdispatch.models.components.storage import Storage
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.verifier import node_demand

# Any other field is refused: dropping it would time the peers on a different problem.
_CARRIED_OVER: dict[type[Component], str] = {
    Load: "node demand_value",
    Source: "node available cost",
    Grid: "node buy_price sell_price max_import max_export co2",
    Link: "origin to max_flow loss reversible",
    Storage: "node capacity min_level max_charge max_discharge charge_efficiency "
    "discharge_efficiency loss_per_hour end_level",
    Converter: "inputs outputs cost start_cost",
}


def describe(plant: Plant, snapshot: Snapshot) -> Case:
    case = Case(snapshot.step, snapshot.steps, list(plant.nodes))
    for name, component in plant.components.items():
        state = snapshot.states[name]
        _refuse_the_unmodelled(name, component, state)
        if state.available or isinstance(component, Load):
            _add(case, name, component, snapshot, state)
    for name, node in plant.nodes.items():
        if node.dump:
            case.outlets.append(Trade(f"{name} dump", name, [0.0] * case.steps))
        demand = node_demand(plant, name, snapshot)
        if node.unserved_cost is not None and demand.any():
            price = [node.unserved_cost] * case.steps
            case.supplies.append(Trade(f"{name} unserved", name, price, demand.tolist(), True))
    return case


def _refuse_the_unmodelled(name: str, component: Component, state: State) -> None:
    kind = type(component)
    if kind not in _CARRIED_OVER:
        raise InputError(f"{name}: the peers' models have no {component.type}; leave it out")
    known = {"type", "initial", *_CARRIED_OVER[kind].split()}
    extra = [
        key
        for key, field in kind.model_fields.items()
        if key not in known
        and getattr(component, key) != field.get_default(call_default_factory=True)
    ]
    if state.hold:
        extra.append("held command")
    if isinstance(component, Converter) and not component.inputs:
        extra.append("converter without inputs")
    if extra:
        raise InputError(f"{name}: the peers' models have no {', '.join(extra)}; leave it out")


def _add(case: Case, name: str, part: Component, snapshot: Snapshot, state: State) -> None:
    def each_step(limit: float | None) -> list[float] | None:
        return None if limit is None else [limit] * case.steps

    match part:
        case Load():
            case.demands.append(Demand(name, part.node, snapshot.value(part.demand_value).tolist()))
        case Source():
            most = np.maximum(snapshot.value(part.available), 0.0).tolist()
            case.supplies.append(Trade(name, part.node, snapshot.value(part.cost).tolist(), most))
        case Grid():
            price = snapshot.value(part.buy_price).tolist()
            case.supplies.append(Trade(name, part.node, price, each_step(part.max_import)))
            if part.sell_price is not None:
                price = (-snapshot.value(part.sell_price)).tolist()
                export = Trade(f"{name} export", part.node, price, each_step(part.max_export))
                case.outlets.append(export)
        case Link():
            case.lines.append(Line(name, part.origin, part.to, part.loss, part.max_flow))
            if part.reversible:
                back = Line(f"{name} back", part.to, part.origin, part.loss, part.max_flow)
                case.lines.append(back)
        case Storage():
            case.stores.append(_store(name, part, snapshot.hours, state))
        case Converter():
            inputs = {node: list(points) for node, points in part.inputs.items()}
            outputs = {node: list(points) for node, points in part.outputs.items()}
            price = snapshot.value(part.cost).tolist()
            case.units.append(
                Unit(name, inputs, outputs, price, part.start_cost, bool(state.running))
            )


def _store(name: str, store: Storage, hours: float, state: State) -> Store:
    end = 0.0 if isinstance(store.end_level, str) else store.end_level
    low, high = end if isinstance(end, tuple) else (end, store.capacity)
    level = store.min_level if state.level is None else state.level
    unlimited = store.capacity / hours / store.charge_efficiency  # fills it in one step
    return Store(
        name,
        store.node,
        capacity=store.capacity,
        min_level=store.min_level,
        level=min(max(level, store.min_level), store.capacity),
        end_low=max(low, store.min_level),
        end_high=min(high, store.capacity),
        max_charge=unlimited if store.max_charge is None else store.max_charge,
        max_discharge=unlimited if store.max_discharge is None else store.max_discharge,
        charge_efficiency=store.charge_efficiency,
        discharge_efficiency=store.discharge_efficiency,
        loss_per_hour=store.loss_per_hour,
    )
