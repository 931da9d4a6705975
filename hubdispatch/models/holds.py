"""What overrides and booked outages make a component do in the steps of a plan."""

import math
from collections.abc import Iterator

import numpy as np

from hubdispatch.models.checks import differs, flag
from hubdispatch.models.components.base import IDLE, Component
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Mask
from hubdispatch.models.snapshot import Command, Snapshot, State


def held_actions(component: Component, snapshot: Snapshot, state: State) -> dict[int, Action]:
    """By step. For a hold that begins later: the best that it can do, if it is made ready."""
    actions = {}
    ordered = state.held_steps(snapshot) | state.outage_steps(snapshot)
    for t in range(np.flatnonzero(ordered).max(initial=-1) + 1):
        present, time = state.during(snapshot, t), int(snapshot.times[t])
        command = IDLE
        if present.hold and time < present.hold.until:
            command = present.hold.command
        elif coming := [hold for hold in state.later_holds if time < hold.until]:
            command = _preparation(component, coming[0].command)
        action = component.respond(command, snapshot, t, present)
        state = component.advance(action, snapshot, t, state)
        if ordered[t]:
            actions[t] = action
    return actions


def _preparation(component: Component, command: Command) -> Command:
    """A machine gets to its power in good time, and a store makes room or fills up."""
    if component.store:
        return Command(math.copysign(math.inf, -command.power))
    return IDLE if component.is_exhaustible else command


def yielding_steps(component: Component, snapshot: Snapshot, state: State) -> Mask:
    """Those of later holds that a plan may fall short of, since the plant may lack the energy to
    make the component ready. No demand is to stay unserved for that."""
    if not (component.is_exhaustible and state.later_holds):
        return np.zeros(snapshot.steps, bool)
    return _later_steps(snapshot, state)


def _later_steps(snapshot: Snapshot, state: State) -> Mask:
    in_force = snapshot.times < (state.hold.until if state.hold else snapshot.start)
    return state.held_steps(snapshot) & ~in_force & ~state.outage_steps(snapshot)


def departs(component: Component, trace: Trace, snapshot: Snapshot, state: State) -> bool:
    """The verifier's view. A later hold may also be met from the state that the trace leads to,
    as it is under the rules, which make nothing ready."""
    held = held_actions(component, snapshot, state)
    wrong = _differing(component, trace, held)
    for t in np.flatnonzero(wrong & yielding_steps(component, snapshot, state)).tolist():
        power, (low, high) = trace.power[t : t + 1], sorted((0.0, held[t].power))
        wrong[t] = differs(power, power.clip(low, high))[0]
    if (wrong & ~_later_steps(snapshot, state)).any():
        return True
    responses = {}
    for t in range(np.flatnonzero(wrong).max(initial=-1) + 1):
        if wrong[t] and (hold := (present := state.during(snapshot, t)).hold):
            responses[t] = component.respond(hold.command, snapshot, t, present)
        state = component.advance(trace.action(t), snapshot, t, state)
    return bool(_differing(component, trace, responses).any())


def _differing(component: Component, trace: Trace, actions: dict[int, Action]) -> Mask:
    wrong, steps = np.zeros(len(trace.power), bool), list(actions)
    if not actions:
        return wrong
    powers = np.array([each.power * each.live for each in actions.values()])
    wrong[steps] = differs(trace.mean_power[steps], powers)
    if component.switching and component.switching.start_delay and trace.running is not None:
        # No flow shows that.
        wrong[steps] |= trace.running[steps] != [each.running for each in actions.values()]
    return wrong


def concerns(trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
    """Where a later hold will not get what it asks for, while there is time to change it."""
    if not state.later_holds:
        return
    asked = np.zeros(snapshot.steps)
    for hold in reversed(state.later_holds):
        asked[hold.steps(snapshot)] = hold.command.power
    missed = _later_steps(snapshot, state) & differs(trace.power, asked)
    yield from flag(missed, "will not have the power of its booked override", snapshot)
