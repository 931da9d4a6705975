"""A component's flows by its model, at the output that the meters show."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.reading_checks import IDLE_SHARE
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.components.commitment_checks import RunRecord
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.plan import DEAD, Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.studies.audit.meters import Meters, known_or


def by_model(
    plant: Plant, name: str, flows: Mapping[str, Array], power: Array, at: Snapshot, meters: Meters
) -> Trace:
    """Its flows are NaN in the steps in which `flows` and `power` do not settle what it did."""
    component, state = plant.components[name], at.states[name]
    if unit := plant.with_curves(name):
        return _machine(unit.as_learnt(state), name, flows, power, at, meters)
    power = known_or(flows[component.nodes[0]], power)
    if link := component.transfer:
        kept = 1 - link.loss

        def far_end(flow: Array) -> Array:
            return np.where(flow > 0, -flow / kept, -flow * kept)

        power = known_or(power, far_end(flows[link.origin]))
        return Trace({link.to: power, link.origin: far_end(power)}, power)
    running = np.nan_to_num(power) > IDLE_SHARE * on.most if (on := component.switching) else None
    modelled = {node: power.copy() for node in component.nodes}
    for t in np.flatnonzero(~np.isnan(power)).tolist() if component.nodes[1:] else ():
        free = State(level=state.level, running=None if running is None else bool(running[t]))
        action = component.respond(Command(power[t], free.running), at, t, free)
        for node in component.nodes[1:]:
            modelled[node][t] = action.flows[node]
    return Trace(modelled, power, running)


def output_by_other_flows(unit: Unit, flows: Mapping[str, Array], at: Snapshot) -> Array:
    """The output at which a single curve has one of the flows that are known."""
    output, part = np.full(at.steps, np.nan), unit.parts[0]
    if unit.parts[1:] or unit.steered:
        return output
    points = part.with_weather({n: flow[:, None] for n, flow in part.points.items()}, at)
    outputs = np.vstack([np.zeros(at.steps), points[part.first]])
    for node in (node for node in points if node != part.first):
        sign = -1 if node in part.inputs else 1
        sizes = np.vstack([np.zeros(at.steps), sign * points[node]])
        if (np.diff(sign * part.points[node]) > 0).all():
            for t in np.flatnonzero(np.isnan(output) & ~np.isnan(flows[node])):
                output[t] = np.interp(sign * flows[node][t], sizes[:, t], outputs[:, t])
    return output


def _machine(
    unit: Unit, name: str, flows: Mapping[str, Array], power: Array, at: Snapshot, meters: Meters
) -> Trace:
    modes, said = unit.switching.modes, meters.get("running", name)
    power = known_or(power, np.where(said == 0, 0.0, np.nan))
    outputs = np.array([np.maximum(known_or(flows[p.first], power), 0.0) for p in unit.parts])
    highest = np.nan_to_num(outputs).max(axis=0)
    idle = IDLE_SHARE * unit.switching.most if unit.switching.least else tolerance(0)
    is_known = (highest > idle) | ~np.isnan(outputs).any(axis=0)
    for node in unit.steered:
        is_known &= (highest <= idle) | ~np.isnan(flows[node])
    running = _as_next(np.where(np.isnan(said), highest > idle, said >= 0.5), is_known)
    record = RunRecord(unit, Trace({}, highest, running), at, at.states[name])
    # Only a signal of its own shows a unit in its start delay.
    dead = np.where(np.isnan(said) | ((record.dead == 1) & (highest > 0)), 0.0, record.dead)
    drawn = record.start_fuel()
    net = {node: flow + drawn.get(node, 0.0) for node, flow in flows.items()}
    options = [
        _on_curve(unit, part, np.nan_to_num(output), net, running, 1 - dead, at)
        for part, output in zip(unit.parts, outputs, strict=True)
    ]
    misfits = np.array([np.nansum([abs(net[n] - o[n]) for n in net], axis=0) for o in options])
    misfits[np.isnan(outputs)] = np.inf
    for i, mode in enumerate(modes):
        misfits[i, (meters.get("mode", name, mode) >= 0.5) & ~np.isnan(outputs[i])] = -1.0
    chosen, steps = misfits.argmin(axis=0), np.arange(at.steps)
    modelled = {
        node: np.array([option[node] for option in options])[chosen, steps] - drawn.get(node, 0.0)
        for node in unit.nodes
    }
    mean = np.where(is_known, np.nan_to_num(outputs[chosen, steps]), np.nan)
    return Trace(
        flows={node: np.where(is_known, flow, np.nan) for node, flow in modelled.items()},
        power=mean / np.where(dead < 1, 1 - dead, 1.0),
        running=running,
        details={DEAD: dead} if dead.any() else {},
        mode=[modes[i] if on else "" for i, on in zip(chosen, running, strict=True)]
        if modes
        else None,
    )


def _on_curve(
    unit: Unit,
    part: Characteristic,
    mean: Array,
    flows: Mapping[str, Array],
    running: Mask,
    live: Array,
    at: Snapshot,
) -> dict[str, Array]:
    """Beyond either end of the curve, as when it ran for a part of a step, all is in proportion."""
    capacity, share = part.factors(at)[0], np.where(live > 0, live, 1.0)
    output = np.clip(mean / share, capacity * part.span[0], capacity * part.span[1])
    steered = {node: np.nan_to_num(flows[node]) / share for node in unit.nodes}
    asked = Trace(steered, np.nan_to_num(output))
    on_curve = part.with_weather(part.rated_along(replace(asked, steered=unit.steered), at), at)
    scale = np.divide(mean, output, out=running * live, where=output > 0)
    scaled = {node: scale * on_curve.get(node, 0.0) for node in unit.nodes}
    return scaled | {part.first: mean}


def _as_next(running: Mask, is_known: Mask) -> Mask:
    """A gap takes the state of the step after it, so that no start is booked for it."""
    known = np.flatnonzero(is_known)
    if not known.size:
        return running
    return running[known.take(known.searchsorted(np.arange(len(running))), mode="clip")]
