"""What a running plant did in one step: as measured, and else as it was told."""

from collections.abc import Mapping
from dataclasses import replace

from hubdispatch.controller.estimation.reading_checks import IDLE_SHARE
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.base import Component
from hubdispatch.models.learnt import learnt_in
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State


def metered_step(
    plant: Plant, step: Snapshot, commands: Mapping[str, Command], supervisor: Supervisor
) -> StepOutcome:
    """`supervisor` has moved on past the step. Flows beside `power` follow from the curves."""
    means = {name: mean for start, name, mean in supervisor.mean_powers() if start == step.start}
    measured = {n for n, heard in supervisor.heard.items() if heard.get("power", 0) > step.start}
    told, did = {}, {}
    for name, component in plant.components.items():
        before, after = step.states[name], supervisor.tracker.states[name]
        command = commands.get(name) or component.default_command(step, 0, before)
        told[name] = action = component.respond(command, step, 0, before)
        tracked = after.power if component.takes_commands or name in measured else None
        power = means.get(name, action.power if tracked is None else tracked)
        running = after.running
        only_power = name in measured and "running" not in supervisor.heard[name]
        if only_power and component.switching:
            running = power > IDLE_SHARE * component.switching.most
        machine = component.switching
        if machine and machine.start_delay and running and (action.live < 1 or not power):
            if name in means or not action.live < 1:
                action = _starting(component, command, step, before, power)
        elif running != action.running or abs(power - action.power) > tolerance(abs(power)):
            action = Action({component.nodes[0]: power}, power)
            if component.switching or len(component.nodes) > 1:  # whatever its rules say
                command = replace(command, power=power, running=running)
                unbound = State(level=before.level, running=running, memory=learnt_in(before))
                action = component.respond(command, step, 0, unbound)
        did[name] = action
    dumped = dict.fromkeys(plant.nodes, 0.0)
    for node, attached in plant.attached.items():
        surplus, meant = (sum(each[name].flows[node] for name in attached) for each in (did, told))
        if not all(plant.components[name].takes_commands or name in measured for name in attached):
            surplus = min(surplus, meant)  # more is likelier a wrong forecast of a load
        dumped[node] = max(surplus, 0.0) * plant.nodes[node].dump
    did = {n: replace(a, level=supervisor.tracker.states[n].level) for n, a in did.items()}
    return StepOutcome(did, dict.fromkeys(plant.nodes, 0.0), dumped)


def _starting(
    machine: Component, command: Command, step: Snapshot, before: State, mean: float
) -> Action:
    """A machine that had output for a part of the step at most, by its mean power."""
    unbound = State(running=True, memory=learnt_in(before))
    full = machine.respond(replace(command, running=True), step, 0, unbound)
    live = max(mean, 0.0) / full.power if full.power else 0.0
    flows = {node: live * flow for node, flow in full.flows.items()}
    return replace(full, flows=flows, power=live * full.power)
